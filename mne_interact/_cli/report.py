"""The report on an analysis: the answer first, then the evidence, then the method."""

from __future__ import annotations

from collections.abc import Sequence

import mne

from .._logging import progress
from ..viz._conditions import choose_by_evidence
from ..viz._findings import clearest_channel
from ..viz._opening import (
    describe_answers,
    describe_sample,
    describe_smallest_p,
    describe_warnings,
)
from ..viz._questions import list_events
from ..viz._report import (
    MAX_FIGURES,
    add_background,
    add_conditions,
    add_result,
    add_verdicts,
    add_waveforms,
)
from ..viz._sections import Section
from .analysis import Analysis


def add_analysis(report: mne.Report, analysis: Analysis, notes: Sequence[str]) -> None:
    """Fill the report. ``notes`` are the warnings."""
    model, answers = analysis.model, analysis.answers
    section = Section(report, "Summary")
    sample, *losses = describe_sample(model) or [""]
    paragraphs = [f"{analysis.scope} {sample}", *losses]
    paragraphs += describe_smallest_p(model, len(answers))
    if not analysis.is_high_passed:
        paragraphs.append(
            "The recordings' headers name no high-pass filter. In unfiltered data, "
            "offsets and drifts distort overlapping responses: try --drift 0.1."
        )
        if all(evoked.baseline is None for evoked in model.evokeds_.values()):
            paragraphs[-1] += (
                " No baseline was subtracted either, so a waveform can differ from "
                "zero by an offset alone."
            )
    paragraphs += describe_warnings(notes)
    add_verdicts(section, list(answers.values()), describe_answers(answers), paragraphs)
    if notes:
        section.text("Warnings", notes)
    add_conditions(Section(report, "Conditions"), model, answers)
    section = Section(report, "Tests")
    for result in progress(answers.values(), "Drawing the tests", len(answers)):
        add_result(section, result)
    title = "Corrected waveforms" if analysis.plain else "Waveforms"
    add_waveforms(Section(report, title), model, notes)
    _add_plain_averages(Section(report, "Beside the plain averages"), analysis)
    section = Section(report, "The analysis")
    section.text("Data", analysis.about_data)
    add_background(section, model, list(answers.values()))


def _add_plain_averages(section: Section, analysis: Analysis) -> None:
    """Show what the correction changed, at the channel that its event is drawn at."""
    corrected, answers = analysis.model.evokeds_, analysis.answers
    channels = {result.comment: clearest_channel(result) for result in answers.values()}
    for event in list_events(analysis.model):
        for name in list(choose_by_evidence(event, answers))[:1]:
            channels |= {question.term: name for question in event.questions}
    # Some events may have no epochs.
    for key in [key for key in analysis.plain if key in corrected][:MAX_FIGURES]:
        evokeds = {"plain average": analysis.plain[key], "corrected": corrected[key]}
        section.waveforms(key, evokeds, channels.get(key.split("[")[0]))
