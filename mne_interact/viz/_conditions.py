"""An event's conditions in one figure, at the channels with the strongest evidence."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from .._inputs.channels import good_or_all
from .._messages import held_warnings, listing
from .._results.pointwise import PointwiseResult
from ._canvas import Canvas
from ._common import color, mark_zero, plain, unit
from ._findings import ALPHA, clearest_channel, title_of
from ._questions import MAX_LINES, Event, Question
from ._uncertainty import band_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Answers = Mapping[Question, PointwiseResult]

_MAX_CHANNELS, _MAX_ROWS = 3, 4


def choose_by_evidence(event: Event, answers: Answers) -> dict[str, str]:
    """Choose an event's channels; give each with the test that speaks for it.

    Significant differences choose. Without any, the response itself does, since the
    largest of many chance differences would look like a finding.
    """
    asked = [question for question in event.questions if question in answers]
    ranked = sorted(asked, key=lambda question: answers[question].p.min())
    deciding = (
        [q for q in ranked if not q.is_response and answers[q].p.min() <= ALPHA]
        or [q for q in ranked if q.is_response][:1]
        or ranked[:1]
    )
    if not (results := [answers[question] for question in deciding]):
        return {}
    first = results[0]
    kinds = np.array(first.info.get_channel_types())[good_or_all(first.info)]
    candidates = [(result, None) for result in results]
    candidates[1:1] = [(first, kind) for kind in dict.fromkeys(kinds)]
    chosen: dict[str, str] = {}
    for result, kind in candidates:
        chosen.setdefault(clearest_channel(result, kind), title_of(result))
    return dict(list(chosen.items())[:_MAX_CHANNELS])


def draw_conditions(
    event: Event, channels: Mapping[str, str]
) -> tuple[Figure | None, str]:
    """Give each predictor a row, and each channel a column. Also give a caption."""
    rows, notes = {}, []
    for column, predict in list(event.conditions.items())[:_MAX_ROWS]:
        try:
            with held_warnings():  # the tests of the same waveforms have issued them
                rows[column] = predict()
        except ValueError as error:
            notes.append(f"{column!r} cannot be drawn. {error}")
    if not rows or not channels:
        return None, " ".join(notes)
    shape = len(rows), len(channels)
    canvas = Canvas(None, {}, shape, (5.5 + 2.6 * shape[1], 0.6 + 2.8 * shape[0]))
    for panels, (column, lines) in zip(canvas.axes, rows.items(), strict=True):
        shown = list(lines.items())[:MAX_LINES]
        if len(lines) > MAX_LINES:
            notes.append(f"Only the first {MAX_LINES} levels of {column!r} are drawn.")
        for panel, name in zip(panels, channels, strict=True):
            scale, label = unit(shown[0][1].info, name)
            handles = []
            for i, (_, result) in enumerate(shown):
                assert result.effect is not None
                values = result.effect.data[result.ch_names.index(name)] * scale
                band, look = band_of(result, name, 1 - ALPHA), {"color": color(i)}
                handles.append(canvas.line(panel, result.times, values, look, band))
            panel.set(
                title=plain(name), xlabel="Time (s)", ylabel=f"Amplitude ({label})"
            )
            mark_zero(panel)
        labels = [f" {plain(key)}" for key, _ in shown]
        panel.legend(
            handles, labels, frameon=False, loc="upper left", bbox_to_anchor=(1, 1)
        )
    canvas.title(event.name)
    if hidden := list(event.conditions)[_MAX_ROWS:]:
        notes.append(f"The predictors {listing(hidden)} are not drawn.")
    reasons = "; ".join(f"{name} for {test}" for name, test in channels.items())
    caption = (
        f"Drawn where the evidence is strongest: {reasons}. The bands are pointwise "
        "95% confidence intervals."
    )
    return canvas.figure, " ".join([caption, *notes])
