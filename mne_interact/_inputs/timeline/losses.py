"""Neighbouring events that Epochs have lost to rejection, selection or other folds."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._logging import log
from ..._messages import remedy, warn
from ..._numerics import spans
from ..epochs import ReadEpochs
from ..samples import is_fold
from .grouping import nearest_sample
from .recordings import Recording

_TOLERATED = 0.01  # share of epochs; a few always lie beside a block's start trigger


class Skips(NamedTuple):
    """Where a recording's epochs skip events of the list that they were cut from."""

    # Both are (n_epochs,) bool.
    block_ends: np.ndarray  # a long run of events is skipped next to the epoch
    beside_short: np.ndarray  # a few events are skipped that probably overlap the epoch


def find_skips(items: Sequence[ReadEpochs], overlapping: bool) -> Skips:
    """Find the ends of blocks, as of a fold, and epochs beside other skipped events.

    Events beyond a block of epochs are unknown, but lie further out than the block's
    outermost epoch. Their responses can therefore spoil only that epoch's window.
    """
    size = len(items[0].log.reasons)
    rows = np.concatenate([item.log.rows for item in items])
    ends, beside = np.zeros((2, len(rows)), bool)
    if len(rows) < 2 or any(len(item.log.reasons) != size for item in items):
        return Skips(ends, beside)
    skipped = items[0].log.skipped.copy()
    skipped[rows] = False
    order = np.argsort(rows)
    gaps = np.diff(np.r_[0, skipped.cumsum()[rows[order]], skipped.sum()])
    long = (gaps >= max(5, 0.01 * size)) & overlapping
    ends[order] = long[:-1] | long[1:]
    if ends.mean() > 0.25:
        ends[:] = long[:] = False
    short = (gaps[1:-1] > 0) & ~long[1:-1]
    if not all(is_fold(item.epochs) for item in items):
        beside[order] = _probably_overlapped(items, order, short, gaps[1:-1] == 0)
    elif overlapping and short.mean() > 0.05:
        warn(
            "This fold's epochs overlap, and it skips events between them. If those "
            "have responses, the fit and the score are biased, and other folds share "
            "samples with it. Use BlockKFold."
        )
    return Skips(ends, beside)


def _probably_overlapped(
    items: Sequence[ReadEpochs],
    order: np.ndarray,
    short: np.ndarray,
    adjacent: np.ndarray,
) -> np.ndarray:
    """Mark the epochs, sorted by ``order``, that a skipped event probably overlaps."""
    length = len(items[0].epochs.times)
    positions = np.concatenate([item.positions for item in items])
    distances = np.abs(np.diff(positions[order]))
    codes = np.concatenate([item.epochs.events[:, 2] for item in items])[order]
    touched = np.zeros(len(order), bool)
    for side in (slice(-1), slice(1, None)):
        # Where adjacent events are known, do they usually overlap epochs of this code?
        overlaps = pd.Series(distances[adjacent] < length)
        usual = overlaps.groupby(codes[side][adjacent]).mean()
        usual = usual.reindex(codes[side]).to_numpy(float) > 0.5
        touched[side] |= short & ((distances < 2 * length - 1) | usual)
    return touched


def warn_of_lost_neighbours(
    recordings: Sequence[Recording],
    skips: Sequence[Skips],
    window: tuple[int, int],
    overlapping: bool,
) -> None:
    """Warn of epochs that contain responses to events that the model lacks."""
    advice = remedy(
        "Pass the full list as events (and metadata), or fit the Raw.",
        cli="Pass the full list as --events, or the continuous recording.",
    )
    n_untimed = sum(recording.known.n_untimed for recording in recordings)
    if n_untimed and overlapping:
        warn(
            f"{n_untimed} epochs were rejected and their times are unknown, so their "
            f"responses stay in the epochs that they overlap. {advice}"
        )
    n_touched = n_beside = n_epochs = 0
    for recording, (is_end, beside_short) in zip(recordings, skips, strict=True):
        onsets = nearest_sample(recording.positions[recording.known.own_event])
        lost, order = nearest_sample(recording.known.deselected), np.argsort(onsets)
        # Events between blocks do no harm: the samples that they reach are left out.
        ends = np.r_[True, is_end[order], True]
        after = np.searchsorted(onsets[order], lost)
        reach = spans.around(lost[~(ends[after] & ends[after + 1])], window)
        n_touched += int(np.count_nonzero(spans.count_inside(onsets, window, reach)))
        n_beside += 0 if recording.known.is_complete else int(beside_short.sum())
        n_epochs += len(onsets)
    if n_touched:
        (warn if n_touched > _TOLERATED * n_epochs else log)(
            f"{n_touched} of {n_epochs} epochs overlap events of the same names that "
            f"are not among the epochs, so those responses stay in. {advice}"
        )
    if n_beside:
        (warn if n_beside > _TOLERATED * n_epochs else log)(
            f"{n_beside} of {n_epochs} epochs lie close to events that a selection or "
            "event_id left out. Their onsets are unknown, so any responses to these "
            f"neighbours stay in. {advice}"
            + remedy(
                " Pass conditions as a list, not through concatenate_epochs.", cli=""
            )
        )
