"""Correcting wrong onsets of epochs, from the samples that the epochs share.

Onsets go wrong in three ways: the events' sampling rate is lost, ``concatenate_epochs``
shifts them in blocks, or an epoched file or ``EpochsArray`` makes them up.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from ..._logging import log
from ..._messages import remedy, warn
from ..epochs import DropLog, ReadEpochs
from .relayout import find_layout, overlap_roughly
from .sharing import N_PROBES, SharedSamples, spread

_COMMON_RATES = [100.0, 125, 128, 160, 200, 250, 256, 300, 400, 500, 512, 600, 1000]
_COMMON_RATES += [1024, 1200, 1250, 2000, 2048, 2400, 2500, 4000, 4096, 5000, 8192]
_COMMON_RATES += [10000, 600.614990234375]
_BLOCK_GAP = 10.0  # the seconds that concatenate_epochs leaves between its inputs


def advice() -> str:
    """Say what to pass in place of epochs whose timing is lost."""
    return remedy(
        "Pass the continuous recording, or Epochs as they were cut from it. For plain "
        "averages, pass overlap=False.",
        cli="Pass the continuous recording. For plain averages, add --no-overlap.",
    )


def restore_timing(
    items: Sequence[ReadEpochs], eligible: np.ndarray, *, quiet: bool = False
) -> list[ReadEpochs]:
    """Check one subject's events against ``eligible`` channels, and correct them."""
    epochs = [epoch for item in items for epoch in item.data]
    search = SharedSamples(epochs, eligible)
    if len(epochs) < 2 or not search.is_possible:
        return list(items)
    owners = np.repeat(np.arange(len(items)), [len(item.data) for item in items])
    # The pieces of a fold are one object.
    objects = np.array(
        [i if len(item.data) > 1 else -1 for i, item in enumerate(items)]
    )
    items = list(items)
    for label in np.unique(objects):
        members = np.flatnonzero(objects == label)
        rows = np.flatnonzero(objects[owners] == label)
        if rate := _find_rate(search, [items[i] for i in members], rows):
            log(f"The shared samples show that the events count at {rate:g} Hz")
            for i in members:
                items[i] = replace(items[i], rate=rate)
    claimed = np.concatenate([item.positions for item in items])
    sfreq = items[0].epochs.info["sfreq"]
    # concatenate_epochs counts its gap at the epochs' rate, whatever the events' is.
    rate_ratio = min(sfreq / max(item.rate for item in items), 1)
    blocks = _blocks(claimed, objects[owners], _BLOCK_GAP * sfreq * rate_ratio)
    layout = find_layout(search, claimed, blocks, max(5 * sfreq, 2 * search.n_times))
    if layout is None:
        codes = np.concatenate([item.epochs.events[:, 2] for item in items])
        if not quiet and overlap_roughly(search, claimed, blocks, codes):
            warn(
                "Conditions overlap in time, but concatenate_epochs has moved their "
                "events apart, and filtering or resampling hides by how much. So "
                f"their overlap is not corrected. {advice()}"
            )
        return items
    positions, linked, is_whole = layout
    if not is_whole and not quiet:
        told = "only a part of the timing, as after decimation"
        if positions is None:
            told = "no consistent timing"
        warn(
            "Epochs share samples where their events say that they do not. Those tell "
            f"{told}, so some overlap is not corrected. {advice()}"
        )
    if positions is None:
        return items
    log("The events do not tell the epochs' timing, but their shared samples do")
    moved = np.isin(objects, objects[owners[linked]])
    rate = max(item.rate for item in items)
    for i in np.flatnonzero(moved):
        items[i] = _retimed(items[i], positions[owners == i], rate)
    return items


def warn_of_epoched_file(items: Sequence[ReadEpochs]) -> None:
    """Warn if an epoched file has lost events or onsets that cannot be recovered."""
    first, epochs = items[0], items[0].epochs
    if first.is_retimed:
        joined = [name for name in epochs.event_id if "/" in name]
        if joined and type(epochs).__name__ == "EpochsEEGLAB":
            warn(
                "MNE names an EEGLAB epoch after all events in it, as in "
                f"{joined[0]!r}. Only the event at each epoch's time 0 is modelled, "
                f"so any other response stays in. {advice()}"
            )
    elif lie_end_to_end(items) and not epochs.annotations:  # a Raw leaves annotations
        warn(
            f"By their events the epochs of {first.source.name} lie end to end, as in "
            "an epoched EEGLAB file, and no shared samples tell their real timing. "
            f"So overlap is not corrected. {advice()}"
        )


def lie_end_to_end(items: Sequence[ReadEpochs]) -> bool:
    """Tell whether the events are one epoch apart, as an epoched file's are."""
    length = len(items[0].epochs.times)
    places = np.concatenate([item.positions for item in items]) / length
    rows = np.concatenate([item.log.rows for item in items])
    gaps = np.diff(np.unique(places))
    if len(gaps) < 2:
        return False
    is_regular = np.abs(gaps - gaps.round()).max() < 1e-6 and gaps.min() < 1.5
    # An epoch with several events takes the position of its first event.
    in_slots = (
        len(rows) >= 20 and (np.abs(places - rows - 0.5) <= 0.5 + 1 / length).all()
    )
    return bool(is_regular or in_slots)


def _find_rate(
    search: SharedSamples, items: Sequence[ReadEpochs], rows: np.ndarray
) -> float | None:
    """Find the events' true sampling rate, if the signal contradicts the stated one."""
    samples = np.concatenate([item.events.samples for item in items])
    order = np.argsort(samples, kind="stable")
    distances = np.diff(samples[order])
    pairs = np.argsort(distances, kind="stable")[np.sum(distances == 0) :]
    pairs = pairs[: max(len(pairs) // 2, 20)]
    if len(pairs) < 5:
        return None
    pairs = pairs[spread(len(pairs), N_PROBES)]
    mismatch = search.mismatch(rows[order[pairs]], rows[order[pairs + 1]])
    best, sfreq = mismatch.argmin(axis=1), items[0].epochs.info["sfreq"]

    def score(rate: float) -> float:
        """Average the mismatch at the shifts that ``rate`` implies; inf if poor."""
        shifts = distances[pairs] * sfreq / rate
        nearest = np.rint(shifts).astype(int)
        valid = (nearest >= 2) & (nearest < mismatch.shape[1])
        valid &= np.abs(shifts - nearest) < 0.15
        errors = mismatch[valid, nearest[valid]]
        exact = errors[np.abs(shifts - nearest)[valid] < 1e-3] < 1e-6
        n_shifts = len(set(nearest[valid]))
        if len(exact) >= 3 and n_shifts >= 3 and exact.mean() > 0.9:
            return 0.0
        close = (np.abs(best - nearest)[valid] <= 1) & (errors < 0.35)
        return float(errors.mean()) if n_shifts >= 5 and close.mean() > 0.7 else np.inf

    if score(items[0].rate) < np.inf:
        return None
    scores = {rate: score(rate) for rate in [*sfreq * np.arange(1, 41), *_COMMON_RATES]}
    rate = min(scores, key=scores.__getitem__)
    return float(rate) if scores[rate] < np.inf else None


def _blocks(claimed: np.ndarray, objects: np.ndarray, gap: float) -> np.ndarray:
    """Label the blocks of epochs within which concatenation has kept the timing."""
    order = np.lexsort((claimed, objects))
    new = (np.diff(claimed[order]) >= gap) | (np.diff(objects[order]) != 0)
    blocks = np.empty(len(claimed), np.int64)
    blocks[order] = np.r_[0, new.cumsum()]
    return blocks


def _retimed(item: ReadEpochs, positions: np.ndarray, rate: float) -> ReadEpochs:
    item = replace(item, rate=rate)
    samples = np.rint(positions / item.position_of(np.ones(1))).astype(np.int64)
    joined = DropLog(item.log.rows, item.epochs.drop_log)
    return replace(
        item,
        events=replace(item.events, samples=samples),
        dropped=item.dropped[np.zeros(len(item.dropped.samples), bool)],
        log=_unfolded(joined, positions, len(item.epochs.times)),
        is_retimed=True,
    )


def _unfolded(joined: DropLog, positions: np.ndarray, n_times: int) -> DropLog:
    """Merge the drop logs that ``concatenate_epochs`` has joined end to end."""
    size, order = len(joined.reasons), np.argsort(positions, kind="stable")
    distances = np.diff(positions[order])
    close = (distances > 0) & (distances < n_times)
    for n_logs in (n for n in range(1, 65) if size % n == 0):
        n_events = size // n_logs
        rows = joined.rows % n_events
        steps = np.diff(rows[order])[close]
        if ((steps > 0) & (steps <= 20)).all():
            by_event = [joined.reasons[row::n_events] for row in range(n_events)]
            # Across the logs, "kept" outranks "rejected", which outranks "IGNORED".
            merged = [
                min(reasons, key=lambda r: (bool(r), tuple(r) == ("IGNORED",)))
                for reasons in by_event
            ]
            return DropLog(rows, merged)
    rejections = list(compress(joined.reasons, joined.rejected))
    return DropLog(np.argsort(order), [()] * len(order) + rejections)
