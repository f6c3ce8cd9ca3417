"""Continuous predictors and durations: their checks, and their place in the design."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from .._inputs import tables
from .._inputs.agreement import check_scales
from .._inputs.timeline.clock import SEGMENT_STRIDE, Streams, Timeline
from .._messages import listing, warn
from .._numerics import spans
from .selections import Selection
from .solver.lagged import LaggedDesign
from .solver.streams import StreamDesign, boxcars


def read_durations(table: pd.DataFrame) -> pd.DataFrame:
    """Read the one column of a sustained response as seconds."""
    values = tables.to_numbers(tables.blank_missing(table.iloc[:, 0])).astype(float)
    if (wrong := (values < 0) | np.isinf(values)).any():
        raise ValueError(
            f"The durations in {values.name!r} are negative or infinite in "
            f"{tables.describe_rows(values.index[wrong])}: "
            f"{listing(values[wrong], 3)}. Correct them."
        )
    return values.to_frame()


def lengths_of(
    selection: Selection, durations: pd.Series, onsets: np.ndarray, timeline: Timeline
) -> np.ndarray:
    """Turn durations into samples. A missing duration is taken to be the longest."""
    typical, gaps = durations.median(), np.diff(np.unique(onsets)) / timeline.sfreq
    gaps = gaps[gaps < SEGMENT_STRIDE / 2 / timeline.sfreq]
    is_long = len(gaps) and typical > 5 * np.median(gaps)
    if typical >= 10 and (
        is_long or typical * timeline.sfreq > spans.size(timeline.signal.pieces)
    ):
        raise ValueError(
            f"The durations in {durations.name!r} are around {typical:g} s, far longer "
            f"than the time between the events of {selection.name!r}. They look like "
            "milliseconds: give seconds."
        )
    recorded = spans.size(timeline.signal.pieces) / timeline.sfreq
    if (long := durations > max(recorded, 100 * typical)).any():
        warn(
            f"The durations {listing(durations[long], 3)} in {durations.name!r} are "
            f"longer than the recording, and the others are around {typical:g} s. "
            "Check that they are in seconds."
        )
    seconds = durations.fillna(durations.max()).fillna(0).to_numpy()
    return to_samples(seconds, timeline.sfreq)


def to_samples(seconds: np.ndarray, sfreq: float) -> np.ndarray:
    """Round durations to whole samples."""
    return np.rint(seconds * sfreq).astype(np.int64)


def check_streams(streams: Streams | None) -> None:
    """Refuse a predictor that cannot be told from its run's constant."""
    if streams is not None and (constant := streams.ranges == 0).any():
        raise ValueError(
            f"The continuous predictors {listing(np.array(streams.names)[constant])} "
            "are constant in every run, so they predict nothing. Check those "
            "channels, or remove them from continuous."
        )


def check_like_fitted(streams: Streams | None, fitted: LaggedDesign) -> None:
    """Warn if new data's predictors seem to have other units than the fit's."""
    if streams is not None and isinstance(fitted, StreamDesign):
        ranges = np.ptp(fitted.streams[-len(streams.names) :], axis=1)
        check_scales({"the fit": ranges, "the new data": streams.ranges}, streams.names)


def filled_in(streams: Streams, margin: int) -> Streams:
    """Put the predictors at their means where they are unknown, near their pieces."""
    pieces = spans.union(streams.pieces)
    gaps = spans.intersect(streams.unknown, spans.widen(pieces, (-margin, margin + 1)))
    if not len(gaps):
        return streams
    whole = spans.union(pieces, gaps)
    had, samples = spans.samples_of(pieces), spans.samples_of(whole)
    known = streams.values[:, ~spans.contains(gaps, had)]
    values = np.repeat(known.mean(axis=1, keepdims=True), len(samples), axis=1)
    values[:, ~spans.contains(gaps, samples)] = known
    return replace(streams, pieces=whole, values=values)


def with_streams(
    events: LaggedDesign, selections: Sequence[Selection], timeline: Timeline
) -> LaggedDesign:
    """Add the sustained and continuous predictors; ``selections`` is by coefficient."""
    if all(selection.kind == "event" for selection in selections):
        return events
    given, onsets = timeline.streams, events.onsets
    lengths = {
        i: to_samples(events.values[:, i], timeline.sfreq)
        for i, selection in enumerate(selections)
        if selection.kind == "sustained"
    }
    pieces = spans.union(
        spans.EMPTY if given is None else given.pieces,
        *(spans.around(onsets, (0, length)) for length in lengths.values()),
        spans.around(onsets[:1], (0, 1)),  # so that there is always one
    )
    rows = [boxcars(onsets, length, pieces)[None] for length in lengths.values()]
    if given is not None and given.names:
        rows.append(given.values)
        if spans.size(pieces) > given.values.shape[1]:
            rows[-1] = np.zeros((len(given.values), spans.size(pieces)))
            known = spans.contains(spans.union(given.pieces), spans.samples_of(pieces))
            rows[-1][:, known] = given.values
    values = events.values * [selection.kind == "event" for selection in selections]
    streams = rows[0] if len(rows) == 1 else np.concatenate(rows)
    return StreamDesign(onsets, values, events.windows, pieces, streams)
