"""The report and the files on a BIDS study."""

from __future__ import annotations

import tempfile
from argparse import Namespace
from pathlib import Path

import mne
import pandas as pd

from .._group.estimator import GroupModel
from .._inputs.aliases import Label
from .._messages import listing, warn
from .._results.pointwise import PointwiseResult
from .._views import GroupView, view_of
from ..viz._report import add_background, add_findings
from ..viz._sections import Section
from .bids import open_study
from .files import without_position
from .options import describe_filters, make_regressor, printed_warnings, read_event_id

_MAX_TESTS = 24


def output_paths(out: Path) -> list[Path]:
    """Name the waveforms, the model and the table beside a report."""
    return [
        out.with_name(out.stem + end)
        for end in ("-ave.fif", "-model.h5", "-summary.tsv")
    ]


def add_study(report: mne.Report, args: Namespace) -> None:
    """Fit all subjects, test every term, and write the files."""
    model = GroupModel(
        make_regressor(args),
        between=args.between or "1",
        items=args.items,
        on_error="drop",
        n_jobs=args.n_jobs,
        verbose=True,
    )
    with printed_warnings() as notes, tempfile.TemporaryDirectory() as scratch:
        study = open_study(args.files[0], args, Path(scratch))
        for subject, reason in study.failures.items():
            warn(f"Left out subject {subject!r}: {reason}")
        if len(study.raws) < 2:
            raise ValueError(
                f"A study needs at least two subjects, but {len(study.raws)} can be "
                "used. For one person, name the files instead of the folder."
            )
        model.fit(
            study.raws,
            participants=study.participants,
            events=study.events,
            event_id=read_event_id(args.event_id),
        )
        model.subjects_ = _with_failures(model.subjects_, study.failures)
        results = _test_all(model)
    _write_files(model, results, args.out)
    add_findings(Section(report, "Waveforms"), model)
    for result in results:
        add_findings(Section(report, "Tests"), result)
    section = Section(report, "The analysis")
    used = model.subjects_.index[model.subjects_["n_samples"] > 0]
    runs = [run for subject in used for run in study.raws[subject]]
    if notes:
        section.text("Warnings", notes)
    data = f"The task {study.task}: {len(runs)} runs of {len(used)} subjects."
    tests = "Each test is corrected over its own points, but not for the other tests."
    section.text(
        "Data",
        [
            data,
            *describe_filters(args, all(run.info["highpass"] for run in runs)),
            tests,
        ],
    )
    add_background(section, model, ())


def _with_failures(table: pd.DataFrame, failures: dict[Label, str]) -> pd.DataFrame:
    """Add a row to ``subjects_`` for each subject whose files could not be opened."""
    table = table.copy()
    for subject, reason in failures.items():
        row = table.iloc[0].map(lambda value: type(value)())
        table.loc[subject] = row.mask(row.index == "left_out", reason)
    return table.sort_index()


def _test_all(model: GroupModel) -> list[PointwiseResult]:
    view: GroupView = view_of(model)
    terms, others = view.terms()
    questions, results = [(t, b) for b in [None, *others] for t in terms], []
    if len(questions) > _MAX_TESTS:
        warn(
            f"Only the first {_MAX_TESTS} of {len(questions)} tests are run. Choose "
            "events with --event-id."
        )
    for term, between in questions[:_MAX_TESTS]:
        try:
            results.append(_corrected(model.test(term, between)))
        except ValueError as error:
            warn(f"{term!r} is not tested. {error}")
    return results


def _corrected(result: PointwiseResult) -> PointwiseResult:
    try:
        return result.correct("cluster", random_state=0)
    except ValueError:
        corrected = result.correct("cluster", adjacency=False, random_state=0)
        unknown = without_position(result.info)
        warn(
            f"The first subject has no position for {listing(unknown, 4)}, so clusters "
            "do not join channels. Add the positions to electrodes.tsv, beside a "
            "coordsystem.json."
        )
        return corrected


def _write_files(model: GroupModel, results: list[PointwiseResult], out: Path) -> None:
    evokeds, saved, summary = output_paths(out)
    mne.write_evokeds(evokeds, list(model.evokeds_.values()), overwrite=True)
    model.save(saved, overwrite=True)
    parts = {result.comment: result.summary() for result in results}
    table = (
        pd.concat(parts, names=["test"]).reset_index("test")
        if parts
        else pd.DataFrame()
    )
    for column in {"test", "channel"} & set(table):
        # A spreadsheet would run text that starts like a formula.
        table[column] = (
            table[column].astype(str).str.replace(r"^(?=[=+@\-\t\r])", "'", regex=True)
        )
    table.to_csv(summary, sep="\t", index=False)
