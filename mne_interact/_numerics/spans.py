"""Sets of samples, held as sorted, disjoint ``[start, stop)`` rows.

The cost of every operation follows the number of spans, never their length.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

# read(start, stop) -> signal of shape (n_channels, stop - start)
Reader = Callable[[int, int], np.ndarray]
# The first lag, and one past the last, which may differ by onset.
Window = tuple[int, int | np.ndarray] | np.ndarray

EMPTY = np.empty((0, 2), dtype=np.int64)


def merge(starts: np.ndarray, stops: np.ndarray, *, join: bool = True) -> np.ndarray:
    """Unite arbitrary spans. Those that merely touch stay apart unless ``join``."""
    starts, stops = np.asarray(starts, np.int64), np.asarray(stops, np.int64)
    starts, stops = starts[stops > starts], stops[stops > starts]
    if not len(starts):
        return EMPTY
    order = np.argsort(starts, kind="stable")
    starts, reach = starts[order], np.maximum.accumulate(stops[order])
    gap = starts[1:] > reach[:-1] if join else starts[1:] >= reach[:-1]
    return np.column_stack([starts[np.r_[True, gap]], reach[np.r_[gap, True]]])


def union(*sets: np.ndarray) -> np.ndarray:
    """Return the samples that are in any of the sets."""
    return merge(*np.concatenate([EMPTY, *sets]).T)


def around(onsets: np.ndarray, window: Window) -> np.ndarray:
    """Return the samples at the lags ``[window[0], window[1])`` from any onset."""
    return merge(onsets + window[0], onsets + window[1])


def ranges(starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Concatenate ``arange(start, stop)``; return the range indices and values."""
    counts = np.maximum(stops - starts, 0)
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(counts.sum()) + (starts - counts.cumsum() + counts)[owner]


def samples_of(spans: np.ndarray) -> np.ndarray:
    """List the samples of a set."""
    return ranges(*spans.T)[1]


def crossings(
    starts: np.ndarray, stops: np.ndarray, spans: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cut arbitrary intervals by ``spans``.

    Returns, for each piece that they share: the interval's index, the span's
    index, and the piece's ``[start, stop)``.
    """
    interval, span = ranges(
        np.searchsorted(spans[:, 1], starts, side="right"),
        np.searchsorted(spans[:, 0], stops, side="left"),
    )
    first = np.maximum(starts[interval], spans[span, 0])
    last = np.minimum(stops[interval], spans[span, 1])
    return interval, span, np.column_stack([first, last])


def intersect(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the samples that are in both sets."""
    return crossings(first[:, 0], first[:, 1], second)[2]


def subtract(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the samples of ``first`` that are not in ``second``."""
    limit = np.iinfo(np.int64)
    gaps = np.concatenate([[limit.min], second.ravel(), [limit.max]]).reshape(-1, 2)
    return intersect(first, gaps[gaps[:, 1] > gaps[:, 0]])


def size(spans: np.ndarray) -> int:
    """Count the samples of a set."""
    return int((spans[:, 1] - spans[:, 0]).sum())


def count_inside(onsets: np.ndarray, window: Window, spans: np.ndarray) -> np.ndarray:
    """Count the samples of each onset's window that lie in ``spans``."""
    event, _, pieces = crossings(onsets + window[0], onsets + window[1], spans)
    lengths = pieces[:, 1] - pieces[:, 0]
    return np.bincount(event, lengths, minlength=len(onsets)).astype(np.int64)


def contains(spans: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """Tell, for each sample, whether it is in the set."""
    return np.searchsorted(spans.ravel(), samples, side="right") % 2 == 1


def nearest(spans: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """Move each sample to the nearest one in the set."""
    following = np.searchsorted(spans[:, 1], samples, side="right")
    before, after = (
        samples.clip(spans[index, 0], spans[index, 1] - 1)
        for index in ((following - 1).clip(0), following.clip(max=len(spans) - 1))
    )
    return np.where(np.abs(before - samples) < np.abs(after - samples), before, after)


def split(spans: np.ndarray, longest: int) -> np.ndarray:
    """Cut spans into touching pieces of at most ``longest`` samples."""
    counts = -((spans[:, 0] - spans[:, 1]) // longest)
    span, piece = ranges(np.zeros_like(counts), counts)
    starts = spans[span, 0] + piece * longest
    return np.column_stack([starts, np.minimum(starts + longest, spans[span, 1])])


def batches(spans: np.ndarray, length: int) -> list[np.ndarray]:
    """Group successive spans into batches of about ``length`` samples."""
    filled = np.r_[0, np.diff(spans).cumsum()[:-1]] // length
    return np.split(spans, np.flatnonzero(np.diff(filled)) + 1)


def widen(spans: np.ndarray, window: Window) -> np.ndarray:
    """Return the samples at the lags ``[window[0], window[1])`` from any of a set."""
    return merge(spans[:, 0] + window[0], spans[:, 1] + window[1] - 1)


def sums(spans: np.ndarray, signal: np.ndarray, start: int) -> tuple[slice, np.ndarray]:
    """Sum a signal from ``start`` on, which is zero between the spans, within each.

    Returns the spans that it meets, and their sums (n_spans, n_channels).
    """
    low = np.searchsorted(spans[:, 1], start, "right")
    high = np.searchsorted(spans[:, 0], start + signal.shape[1])
    firsts = (spans[low:high, 0] - start).clip(0)
    lengths = np.diff(firsts, append=signal.shape[1])
    totals = np.empty((len(signal), len(firsts)))
    # A run of equal spans is one matrix product, which is far faster than reduceat.
    runs = np.flatnonzero(np.diff(lengths, prepend=-1, append=-1)).tolist()
    for first, stop in pairwise(runs):
        length = lengths[first]
        part = signal[:, firsts[first] : firsts[first] + (stop - first) * length]
        totals[:, first:stop] = part.reshape(len(signal), -1, length) @ np.ones(length)
    return slice(low, high), totals.T
