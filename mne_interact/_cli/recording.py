"""The report on one person's files."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

import mne
from sklearn.base import clone

from .._inputs.aliases import EventKeywords
from .._inputs.gate import read_data
from .._inputs.sources import Source
from .._views import OverlapView, view_of
from ..viz._report import add_background, add_findings
from ..viz._sections import Section
from .files import prepared, read_file
from .options import describe_filters, make_regressor, printed_warnings, read_event_id

_MAX_COMPARISONS = 12


def add_recordings(report: mne.Report, args: Namespace) -> None:
    """Fit the files as runs, with and without overlap correction."""
    paths: Sequence[Path] = args.files
    given = EventKeywords(events=args.events, event_id=read_event_id(args.event_id))
    are_unique = len({path.name for path in paths}) == len(paths)
    with printed_warnings() as notes:
        runs = [prepared(read_file(path), args) for path in paths]
        sources = [
            Source(run, None, i, path.name if are_unique else str(path))
            for i, (run, path) in enumerate(zip(runs, paths, strict=True))
        ]
        data = read_data(sources, raw=True, one_baseline=True)
        model = make_regressor(args).fit(data, **given)
        view: OverlapView = view_of(model)
        if is_corrected := bool(view.count_overlapping()):
            plain = (
                clone(model).set_params(overlap=False, drift=None).fit(data, **given)
            )
    add_findings(
        Section(report, "Corrected waveforms" if is_corrected else "Waveforms"), model
    )
    if is_corrected:
        section = Section(report, "Beside the plain averages")
        # Some events may have no epochs.
        for name in [key for key in plain.evokeds_ if key in model.evokeds_][
            :_MAX_COMPARISONS
        ]:
            section.waveforms(
                name,
                {
                    "plain average": plain.evokeds_[name],
                    "corrected": model.evokeds_[name],
                },
            )
    else:
        print(f"Overlap: {view.describe_overlap()}.")
    section = Section(report, "The analysis")
    is_high_passed = not data.is_raw or all(run.info["highpass"] for run in runs)
    if notes:
        section.text("Warnings", notes)
    section.text(
        "Data",
        [", ".join(p.name for p in paths), *describe_filters(args, is_high_passed)],
    )
    add_background(section, model, ())
