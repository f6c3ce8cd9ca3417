"""Continuous recordings, and bare event lists, on the timeline."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ..._numerics import spans
from ..._numerics.spans import Reader
from .. import tables
from ..channels import channel_indices, not_finite, rejection_limits
from ..events.reader import apply_rules, read_raw_events
from ..events.records import GivenEvents, ReadingNotes
from ..events.rows import given_rows
from ..gate import Data, join_tables
from ..sources import Source, distribute
from .clock import Clock, Signal, Timeline
from .streams import raw_streams

_REJECT_SECONDS = 1.0


def raw_timeline(
    data: Data, given: GivenEvents, reject: Mapping[str, float] | None
) -> Timeline:
    """Lay Raw runs out, cut at their boundaries, without reading more than needed."""
    sources, ch_names = data.sources, data.layout.info.ch_names
    clock, sfreq = Clock(), sources[0].inst.info["sfreq"]
    onsets, by_run, runs, readers, bad, rejected = [], [], [], [], [], []
    for source, for_run in zip(sources, per_run(sources, given), strict=True):
        raw, picks = source.inst, channel_indices(source, ch_names)
        first, stop = raw.first_samp, raw.first_samp + raw.n_times
        events, annotated, listed = read_raw_events(source, for_run)
        by_run.append(events)
        marks = annotated | listed
        breaks = marks.boundaries
        breaks = breaks[(breaks > first) & (breaks < stop)]
        place = clock.add_run(breaks)
        segments = np.column_stack([np.r_[first, breaks], np.r_[breaks, stop]])
        onsets.append(place(events.samples))
        runs.append(_placed(segments, place))
        read = source.raw_reader(picks)
        readers += [_shifted(read, start - first) for start in segments[:, 0]]
        marked = spans.intersect(marks.bad, segments)
        bad.append(_placed(marked, place))
        if reject is not None:
            steps = spans.split(segments, int(np.ceil(_REJECT_SECONDS * sfreq)))
            unmarked = spans.subtract(steps, marked)
            noisy = _exceeding(source, unmarked, reject, data.predictors)
            rejected.append(_placed(noisy, place))
    table = join_tables([run.table for run in by_run], sources)
    return Timeline(
        sfreq,
        np.concatenate(onsets),
        table,
        Signal(np.concatenate(runs), readers, len(ch_names)),
        {"BAD annotation": spans.union(*bad), "reject": spans.union(*rejected)},
        {"not in event_id": sum(e.n_unnamed for e in by_run)},
        runs=runs,
        streams=raw_streams(data, runs, spans.union(*bad)) if data.predictors else None,
        notes=ReadingNotes.joined(run.notes for run in by_run),
    )


def planned_timeline(given: GivenEvents, sfreq: float) -> Timeline:
    """Put event lists without data on a timeline, taking all signal to be usable."""
    if not np.isfinite(sfreq) or sfreq <= 0:
        raise ValueError(f"sfreq must be a positive rate in Hz, got {sfreq!r}.")
    events = given.events
    several = isinstance(events, list | tuple) and all(np.ndim(e) != 1 for e in events)
    n_runs = len(tables.as_list(events)) if several else 1
    sources = [Source(None, None, i) for i in range(n_runs)]
    clock, by_run, onsets, bad = Clock(), [], [], []
    for for_run in per_run(sources, given):
        run, marks = apply_rules(given_rows(for_run.events, for_run, sfreq), for_run)
        by_run.append(run)
        place = clock.add_run(marks.boundaries)
        onsets.append(place(run.samples))
        bad.append(_placed(marks.bad, place))
    table = join_tables([run.table for run in by_run], sources)
    everywhere = Signal(np.array([[-(2**60), 2**60]]), (), 0)
    return Timeline(
        sfreq,
        np.concatenate(onsets),
        table,
        everywhere,
        {"BAD annotation": spans.union(*bad)},
        notes=ReadingNotes.joined(run.notes for run in by_run),
    )


def locate_not_finite(data: Data, timeline: Timeline, kept: np.ndarray) -> ValueError:
    """Make the error that locates the first NaN or infinity in the kept signal."""
    read = timeline.signal.reader(kept)
    for source, segments in zip(data.sources, timeline.runs, strict=True):
        elapsed = 0
        for start, stop in spans.split(segments, 2**14):
            broken = ~np.isfinite(read(start, stop))
            if broken.any():
                time = (elapsed + broken.any(axis=0).argmax()) / timeline.sfreq
                return not_finite(
                    data.layout.info.ch_names,
                    np.asarray(broken.any(axis=1)),
                    f"first at {time:.3f} s of {source.name}. Cover them with BAD "
                    "annotations (mne.preprocessing.annotate_nan)",
                )
            elapsed += stop - start
    return ValueError("The signal overflows floating point. Rescale it.")


def per_run(sources: Sequence[Source], given: GivenEvents) -> list[GivenEvents]:
    """Split the arguments by run. Only ``event_id`` may be shared between runs."""
    for name in ("events", "metadata") if len(sources) > 1 else ():
        value = getattr(given, name)
        if value is not None and not distribute(value, sources, name):
            raise ValueError(
                f"There are {len(sources)} runs, so {name} must be a list with one "
                "entry for each."
            )
    return given.by_source(sources)


def _placed(
    pieces: np.ndarray, place: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Move spans that cross no boundary onto the timeline."""
    return pieces + (place(pieces[:, 0]) - pieces[:, 0])[:, None]


def _shifted(read_raw: Reader, origin: int) -> Reader:
    def read(start: int, stop: int) -> np.ndarray:
        """Read samples. The result may be a view of the user's array."""
        data = read_raw(int(origin + start), int(origin + stop))
        if np.iscomplexobj(data):
            raise TypeError("The signal is complex. Pass its real part or envelope.")
        return data.astype(float, copy=False)

    return read


def _exceeding(
    source: Source,
    steps: np.ndarray,
    reject: Mapping[str, float],
    predictors: Sequence[str],
) -> np.ndarray:
    limits = rejection_limits(source.info, reject, predictors)
    picks = np.flatnonzero(np.isfinite(limits))
    if not len(picks):
        return spans.EMPTY
    read = _shifted(source.raw_reader(picks), -source.inst.first_samp)
    too_large = [(np.ptp(read(*step), axis=1) > limits[picks]).any() for step in steps]
    return steps[np.array(too_large, bool)]
