"""From the flags to a fitted model and its tests."""

from __future__ import annotations

import tempfile
from argparse import Namespace
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from sklearn.base import clone

from .. import _thresholds as thresholds
from .._group.estimator import GroupModel
from .._group.participants import read_participants
from .._inputs.adjacency import channel_adjacency
from .._inputs.aliases import EventKeywords, EventsArgument
from .._inputs.disk.bids import find_task
from .._inputs.disk.cleaning import without_position
from .._inputs.disk.study import Study, open_files, open_study, open_subject
from .._inputs.events.files import read_participants_file
from .._inputs.gate import read_data
from .._inputs.sources import Source
from .._logging import log_level, progress
from .._messages import held_warnings, listing, warn
from .._overlap.estimator import OverlapRegressor
from .._results.pointwise import PointwiseResult
from .._views import OverlapView, view_of
from ..viz._conditions import Answers
from ..viz._opening import counted, gist
from ..viz._questions import EventModel, list_events
from .options import choose_events, describe_filters, make_preparation, make_regressor

_MAX_TESTS = 24  # of the model's terms, and as many again of differences between names


@dataclass
class Analysis:
    """All that the report and the files are made from."""

    model: EventModel
    answers: Answers
    scope: str  # a sentence on what was analysed
    about_data: list[str]
    is_high_passed: bool
    plain: dict[str, mne.Evoked] = field(default_factory=dict)  # with overlap left in


def analyse_files(args: Namespace) -> Analysis:
    """Fit one person's files as runs."""
    model = make_regressor(args)
    sources, tables = open_files(args.files, args.events, make_preparation(model, args))
    return _analyse_runs(model, args, sources, tables)


def analyse_subject(args: Namespace) -> Analysis:
    """Fit the runs in the folder of one subject of a BIDS study."""
    model = make_regressor(args)
    task = find_task(args.files[0], args.task, args.datatype, args.processing)
    with tempfile.TemporaryDirectory() as scratch:
        sources, tables = open_subject(
            task, make_preparation(model, args), Path(scratch)
        )
        return _analyse_runs(model, args, sources, tables)


def _analyse_runs(
    model: OverlapRegressor,
    args: Namespace,
    sources: Sequence[Source],
    tables: EventsArgument,
) -> Analysis:
    """Fit one person, with and without overlap correction."""
    given = EventKeywords(
        events=tables, event_id=choose_events(model, args, sources, tables)
    )
    data = read_data(sources, model.picks, raw=True, one_baseline=True)
    view: OverlapView = view_of(model.fit(data, **given))
    plain = {}
    if view.count_overlapping():
        averages = clone(model).set_params(overlap=False, drift=None)
        plain = averages.fit(data, **given).evokeds_
    else:
        print(f"Overlap: {view.describe_overlap()}.")
    is_high_passed = not data.is_raw or _is_high_passed(sources, args)
    about_data = [
        ", ".join(source.name for source in sources),
        *describe_filters(args),
    ]
    if not _has_neighbours(data.layout.info):
        about_data.append(
            "The channels have no positions, so clusters do not join them."
        )
    scope = (
        f"One person, {counted(len(sources), 'run')}: the tests hold for this person, "
        "and not for people in general."
    )
    return Analysis(model, _test_all(model), scope, about_data, is_high_passed, plain)


def analyse_study(args: Namespace) -> Analysis:
    """Fit all subjects of a BIDS folder's task in one model."""
    root, regressor = args.files[0], make_regressor(args)
    model = GroupModel(
        regressor,
        between=args.between or "1",
        items=args.items,
        on_error="drop",
        n_jobs=args.n_jobs,
        verbose=True,
    )
    task = find_task(root, args.task, args.datatype, args.processing)
    participants = None
    if args.between and (path := root / "participants.tsv").exists():
        participants = read_participants_file(path, args.between)
    elif args.between:
        raise FileNotFoundError(f"--between needs {path}, which does not exist.")
    with tempfile.TemporaryDirectory() as scratch:
        study = open_study(task, make_preparation(regressor, args), Path(scratch))
        _check_subjects(study, participants, root)
        sources = [run for runs in study.runs.values() for run in runs]
        event_id = choose_events(regressor, args, sources, study.events)
        model.fit(
            study.runs,
            participants=participants,
            events=study.events,
            event_id=event_id,
        )
    model.subjects_ = _with_unopened(model.subjects_, study.left_out)
    used = model.subjects_.index[model.subjects_["left_out"] == ""]
    runs = [run for subject in used for run in study.runs[subject]]
    answers = _test_all(model)
    for result in list(answers.values())[:1]:
        if not _has_neighbours(result.info):
            warn(
                "The first subject has no position for "
                f"{listing(without_position(result.info), 4)}, so clusters do not join "
                "channels. Add the positions to electrodes.tsv, beside a "
                "coordsystem.json."
            )
    files = f"The task {task.name}: {len(runs)} runs of {len(used)} subjects."
    is_high_passed = _is_high_passed(runs, args)
    return Analysis(
        model,
        answers,
        f"The task is {task.name!r}.",
        [files, *describe_filters(args)],
        is_high_passed,
    )


def _is_high_passed(runs: Sequence[Source], args: Namespace) -> bool:
    return bool(args.drift) or all(run.info["highpass"] for run in runs)


def _check_subjects(
    study: Study, participants: pd.DataFrame | None, root: Path
) -> None:
    """Leave out those whom the table lacks, and name all who are left out."""
    for subject in list(study.runs):
        try:
            read_participants(participants, [subject])
        except ValueError:
            reason = "participants.tsv needs one row for this subject. Correct it."
            study.leave_out(subject, reason)
    reasons = pd.Series(study.left_out, dtype=object).sort_index()
    for reason, rows in reasons.groupby(reasons, sort=False):
        noun = "subject" + "s" * (len(rows) > 1)
        warn(f"Left out {noun} {listing(rows.index, 100)}: {reason}")
    if len(study.runs) < 2:
        raise ValueError(
            f"A study needs at least two subjects, but {len(study.runs)} can be used."
            + "".join(
                f" For one person, name the folder {root / s}." for s in study.runs
            )
        )


def _with_unopened(table: pd.DataFrame, reasons: dict[str, str]) -> pd.DataFrame:
    """Add a row to ``subjects_`` for each subject who never reached the fit."""
    table = table.copy()
    for subject, reason in reasons.items():
        row = table.iloc[0].map(lambda value: type(value)())
        table.loc[subject] = row.mask(row.index == "left_out", reason)
    return table.sort_index()


def _test_all(model: EventModel) -> Answers:
    """Test the differences between conditions, then the responses themselves."""
    every = [question for event in list_events(model) for question in event.questions]
    every.sort(key=lambda question: question.between is not None)
    chosen = [q for q in every if q.weights][:_MAX_TESTS]
    chosen += [q for q in every if not q.weights][:_MAX_TESTS]
    if len(chosen) < len(every):
        warn(
            f"Only the first {len(chosen)} of {len(every)} tests are run. Choose "
            "events with --event-id."
        )
    chosen.sort(key=lambda question: question.is_response)
    answers, warnings = {}, defaultdict(list)
    with log_level(True):
        steps = progress(chosen, "Testing", len(chosen))
    for question in steps:
        name = " × ".join(filter(None, [question.term, question.between]))
        with held_warnings() as held:
            try:
                answers[question] = _corrected(question.ask(model), model)
            except ValueError as error:
                held.append(f"There is no result. {error}")
        for message in dict.fromkeys(held):
            warnings[gist(message)].append((name.replace("−", "-"), message))
    for alike in warnings.values():
        names, messages = zip(*alike, strict=True)
        warn(
            f"In the test{'s' * (len(names) > 1)} of {listing(names, 6)}: {messages[0]}"
            + f" The list is that of {names[0]!r}, and varies between the tests."
            * (len(set(messages)) > 1)
        )
    return answers


def _corrected(result: PointwiseResult, model: EventModel) -> PointwiseResult:
    """Correct by clusters, unless a recording has too few events to resample."""
    is_single = not isinstance(model, GroupModel)
    if is_single and np.median(result.df) < thresholds.FEW_BLOCK_DF:
        return result.correct("holm")
    adjacency = None if _has_neighbours(result.info) else False
    try:
        return result.correct("cluster", adjacency=adjacency, random_state=0)
    except ValueError:  # the test found no blocks of time, and has warned of that
        if not is_single:
            raise
        return result.correct("holm")


def _has_neighbours(info: mne.Info) -> bool:
    try:
        return not without_position(info) or channel_adjacency(info, None) is not None
    except ValueError:
        return False
