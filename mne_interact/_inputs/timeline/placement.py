"""Epochs back on the clock of the recording that they were cut from."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import mne
import numpy as np

from ..._logging import log
from ..._messages import remedy, warn
from ..._numerics import spans
from ..._numerics.spans import Reader
from ..aliases import Label
from ..channels import baselined_types
from ..epochs import ReadEpochs
from ..events.records import GivenEvents, ReadingNotes
from ..gate import Data, join_tables
from ..windows import baseline_lags, locate_baseline
from .clock import SEGMENT_STRIDE, Clock, PlacedEpochs, Signal, Timeline
from .grouping import in_phase, nearest_sample
from .losses import Skips, find_skips, warn_of_lost_neighbours
from .recordings import Recording, find_recordings, read_items
from .stitching import ROUNDING, compare, constant_steps, stitch
from .streams import epoch_streams, find_relation, read_predictors
from .timing import advice


def epochs_timeline(
    data: Data, given: GivenEvents, reject: Mapping[str, float] | None, overlap: bool
) -> Timeline:
    """Lay epochs out where they were recorded or, without ``overlap``, in a row."""
    first, info = data.sources[0].inst, data.layout.info
    items = read_items(data, reject, overlap)
    window, time_shift, baseline_window = epoch_lags(first)
    baselined = _baselined(items, info, window, baseline_window)
    baseline_window = _true_baseline(items, baselined, window, baseline_window)
    predictors = read_predictors(items, data.predictors) if data.predictors else None
    relation = "recording"
    if given.need == "none" and predictors is not None:
        relation = find_relation(items, predictors)
    are_apart = relation != "recording"
    overlap &= not are_apart
    recordings = find_recordings(items, given, overlap)
    onsets, own_event, epoch_rows, crossing, marked = _place(items, recordings, window)
    table = join_tables(
        [recording.known.events.table for recording in recordings],
        [data.sources[recording.members[0]] for recording in recordings],
    )
    epochs = [epoch for item in items for epoch in item.data]
    passed = np.concatenate([item.usable for item in items])
    usable = passed & ~marked
    if not usable.any():
        raise ValueError(
            "Every epoch exceeds reject. Raise its limits (SI units)."
            if not passed.any()
            else "Every epoch touches a BAD row of events. Check their durations "
            "(seconds)."
        )
    n_omitted = {
        "not in event_id": sum(r.known.events.n_unnamed for r in recordings),
        "rejected, time unknown": sum(r.known.n_untimed for r in recordings),
    }
    is_end = np.zeros(len(epochs), bool)
    shifted = baselined & (first.baseline is not None)
    if overlap:
        positions = np.concatenate([r.positions for r in recordings])[own_event]
        starts = onsets[own_event] + window[0]
        stretches, signals, shifted = _join(
            epochs, starts, positions, usable, shifted, baselined
        )
        overlapping = len(stretches) < usable.sum()
        if given.need != "none":
            ends = _block_ends(items, recordings, given, window, overlapping)
            is_end[np.concatenate(epoch_rows)] = np.concatenate(ends)
        beyond = spans.intersect(crossing, spans.union(stretches))
        unusable = {"beyond a boundary": beyond}
    else:
        n_omitted["no epoch"] = len(onsets) - len(np.unique(own_event))
        table, own_event = table.iloc[own_event], np.arange(len(epochs))
        spacing = SEGMENT_STRIDE if are_apart else len(first.times)
        onsets = _order_in_time(items) * spacing
        in_time = np.flatnonzero(usable)[np.argsort(onsets[usable])]
        stretches = onsets[in_time, None] + window
        signals, unusable = [epochs[i] for i in in_time], {}
    for reason, left_out in (("BAD annotation", marked), ("reject", ~passed)):
        unusable[reason] = spans.subtract(
            spans.around(onsets[own_event[left_out]], window), spans.union(stretches)
        )
    placed = PlacedEpochs(
        [item.data for item in items],
        own_event,
        usable,
        window,
        time_shift,
        first.baseline,
        baseline_window,
        has_offsets=overlap and bool(shifted.any()),
        as_recorded=~shifted,
        block_ends=onsets[own_event[is_end]],
    )
    signal = Signal(stretches, [_reader(signal) for signal in signals], info["nchan"])
    notes = ReadingNotes.joined(r.known.events.notes for r in recordings)
    streams = None
    if predictors is not None:
        starts = onsets[own_event] + window[0]
        streams = epoch_streams(data.predictors, predictors, starts, relation == "runs")
    sfreq = info["sfreq"]
    return Timeline(
        sfreq, onsets, table, signal, unusable, n_omitted, placed, (), notes, streams
    )


class _Placed(NamedTuple):
    """All recordings on one timeline. Arrays over epochs keep the input's order."""

    onsets: np.ndarray  # (n_events,)
    own_event: np.ndarray  # (n_epochs,)
    epoch_rows: list[np.ndarray]  # per recording, the indices of its epochs
    crossing: np.ndarray  # the spans of epochs that lie across a boundary
    marked: np.ndarray  # (n_epochs,) bool: touches a BAD span of the user's events


def _place(
    items: Sequence[ReadEpochs],
    recordings: Sequence[Recording],
    window: tuple[int, int],
) -> _Placed:
    edges = np.cumsum([0] + [len(item.data) for item in items])
    own_event, marked = np.empty(edges[-1], np.int64), np.zeros(edges[-1], bool)
    clock, n_events, onsets, epoch_rows, crossing = Clock(), 0, [], [], []
    for recording in recordings:
        members = recording.members
        rows = spans.ranges(edges[:-1][members], edges[1:][members])[1]
        samples = nearest_sample(recording.positions)
        epoched = recording.known.own_event
        onsets.append(clock.add_run(recording.boundaries)(samples))
        crossing.append(
            _beyond_boundaries(samples[epoched], onsets[-1][epoched], recording, window)
        )
        own_event[rows] = n_events + epoched
        marked[rows] = spans.count_inside(samples[epoched], window, recording.bad) > 0
        epoch_rows.append(rows)
        n_events += len(samples)
    return _Placed(
        np.concatenate(onsets), own_event, epoch_rows, spans.union(*crossing), marked
    )


def _order_in_time(items: Sequence[ReadEpochs]) -> np.ndarray:
    """Rank epochs by run and onset, so that tests' time blocks ignore input order."""
    runs: list[int] = []
    taken: dict[tuple[Label, int], tuple[int, set[int]]] = {}
    for i, item in enumerate(items):
        # Different parts of one list of events are one run.
        key = item.source.subject, len(item.log.reasons)
        rows = set(item.log.rows.tolist())
        if key not in taken or taken[key][1] & rows:
            taken[key] = i, set()
        taken[key][1].update(rows)
        runs += [taken[key][0]] * len(item.data)
    samples = np.concatenate([item.events.samples for item in items])
    return np.argsort(np.lexsort((samples, np.array(runs))))


def _block_ends(
    items: Sequence[ReadEpochs],
    recordings: Sequence[Recording],
    given: GivenEvents,
    window: tuple[int, int],
    overlapping: bool,
) -> list[np.ndarray]:
    """Mark each recording's epochs at the ends of blocks, and warn of other losses."""
    skips = []
    for recording in recordings:
        no_epochs = np.zeros(len(recording.known.own_event), bool)
        skip = Skips(no_epochs, no_epochs)
        if given.events is None or not recording.known.is_complete:
            skip = find_skips([items[i] for i in recording.members], overlapping)
        skips.append(skip)
    warn_of_lost_neighbours(recordings, skips, window, overlapping)
    return [skip.block_ends for skip in skips]


def _baselined(
    items: Sequence[ReadEpochs],
    info: mne.Info,
    window: tuple[int, int],
    baseline: tuple[int, int] | None,
) -> np.ndarray:
    """Tell which channels get a baseline: by MNE's rule, or as their signal shows."""
    baselined = baselined_types(info)
    if baseline is not None and not baselined.all() and baseline[0] >= window[0]:
        sample = np.concatenate([item.data[:40] for item in items[:20]])
        period = sample[:, :, slice(*np.subtract(baseline, window[0]))]
        if period.shape[2] > 1:
            spread = period.std(axis=2).mean(axis=0)
            offsets = np.abs(period.mean(axis=2)).max(axis=0)
            baselined = baselined | (offsets < 1e-4 * spread)
    return baselined


def _true_baseline(
    items: Sequence[ReadEpochs],
    baselined: np.ndarray,
    window: tuple[int, int],
    baseline: tuple[int, int] | None,
) -> tuple[int, int] | None:
    if baseline is None or not baselined.any():
        return None
    picks = np.flatnonzero(baselined)[:8]
    sample = np.concatenate([item.data[:40, picks] for item in items[:20]])
    if moved := locate_baseline(sample, *np.subtract(baseline, window[0])):
        log(
            f"The baseline lies {moved} samples off epochs.baseline, as after "
            "shift_time"
        )
    return baseline[0] + moved, baseline[1] + moved


def epoch_lags(
    epochs: mne.BaseEpochs,
) -> tuple[tuple[int, int], float, tuple[int, int] | None]:
    """Return the epochs' lags, their offset from the grid, and the baseline's lags."""
    sfreq = epochs.info["sfreq"]
    start = round(epochs.times[0] * sfreq)
    shift = epochs.times[0] - start / sfreq
    baseline = epochs.baseline and baseline_lags(epochs.baseline, shift, sfreq)
    return (start, start + len(epochs.times)), shift, baseline


def _beyond_boundaries(
    samples: np.ndarray,
    onsets: np.ndarray,
    recording: Recording,
    window: tuple[int, int],
) -> np.ndarray:
    """Find the parts of epochs that lie across a boundary from their event."""
    limits = np.r_[-(2**34), recording.boundaries, 2**34]
    segment = np.searchsorted(limits, samples, side="right")
    start, stop = limits[segment - 1] - samples, limits[segment] - samples
    return spans.merge(
        np.r_[onsets + window[0], onsets + stop],
        np.r_[onsets + start, onsets + window[1]],
    )


def _join(
    epochs: Sequence[np.ndarray],
    starts: np.ndarray,
    positions: np.ndarray,
    usable: np.ndarray,
    shifted: np.ndarray,
    baselined: np.ndarray,
) -> tuple[np.ndarray, list[np.ndarray], np.ndarray]:
    """Stitch the usable epochs, after checking that they fit together.

    ``shifted`` marks the channels with a constant offset per epoch, and is returned
    with any more that show one. If one ``baselined`` channel does, all are marked.
    """
    order = np.flatnonzero(usable)[np.argsort(starts[usable], kind="stable")]
    epochs, starts = [epochs[i] for i in order], starts[order]
    # After decimation, only some neighbours were sampled at the same instants.
    exact = np.flatnonzero(in_phase(np.diff(positions[order])))
    shifts = np.diff(starts)[exact]
    agreement = compare(
        [epochs[i] for i in exact], [epochs[i + 1] for i in exact], shifts
    )
    if agreement.size > ROUNDING:
        unrelated = agreement.weights[agreement.mismatch > 0.7].sum()
        if unrelated > 0.25 * agreement.weights.sum():
            raise ValueError(
                "By their events the epochs overlap, but their signals there are "
                "unrelated. "
                + remedy(
                    "If they come from different recordings, pass one Epochs object "
                    "for each, as a list or a dict. Otherwise their events are not "
                    "the real onsets. ",
                    cli="",
                )
                + advice()
            )
        warn(
            f"Overlapping epochs disagree on their shared samples by "
            f"{agreement.size:.1%} of the signal (RMS), as after filtering, resampling "
            "or detrending each epoch. The samples are averaged. For an exact result, "
            "take those steps on the continuous recording."
        )
    steps, is_exact = constant_steps(epochs, starts)
    if not shifted.all() and agreement.size <= ROUNDING:
        spread = np.mean([epoch.std(axis=1) for epoch in epochs[:100]], axis=0)
        offset = (np.abs(steps[exact + 1]) > ROUNDING * spread).any(axis=0) & ~shifted
        if offset.any():
            log("The epochs differ by constants, so each stretch gets a free offset")
            shifted = shifted | offset | (baselined & (offset & baselined).any())
    # Samples can be copied, not averaged, only if no uncorrected offset remains.
    is_exact &= agreement.size < 1e-10 and not steps[:, ~shifted].any()
    steps = steps * shifted
    return *stitch(epochs, starts, steps if shifted.any() else None, is_exact), shifted


def _reader(signal: np.ndarray) -> Reader:
    return lambda start, stop: signal[:, start:stop]
