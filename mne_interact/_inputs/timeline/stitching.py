"""Joining overlapping epochs, and checking that their shared samples agree."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._numerics import spans

# Relative size of differences that single-precision files can explain.
ROUNDING = 1e-3
_EXACT = 1e-12
_MAX_PAIRS = 100


@dataclass(frozen=True)
class Agreement:
    """How well pairs of epochs agree where they coincide."""

    size: float  # RMS difference beyond a constant, relative to the signal's RMS
    # Per pair: 0 if the two change alike from sample to sample, about 1 if unrelated.
    mismatch: np.ndarray
    weights: np.ndarray  # per pair: how much change there was to compare

    @property
    def mean_mismatch(self) -> float:
        """The mismatch over all pairs; NaN without evidence."""
        if not self.weights.sum() > 0:
            return np.nan
        return float(np.average(self.mismatch, weights=self.weights))


def compare(
    earlier: Sequence[np.ndarray], later: Sequence[np.ndarray], shifts: np.ndarray
) -> Agreement:
    """Compare up to 100 pairs of epochs, whose onsets are ``shifts`` samples apart."""
    chosen = np.flatnonzero(shifts < earlier[0].shape[1] - 1) if len(shifts) else shifts
    if not len(chosen):
        return Agreement(0.0, np.empty(0), np.empty(0))
    chosen = chosen[np.unique(np.linspace(0, len(chosen) - 1, _MAX_PAIRS).astype(int))]
    n_times = earlier[0].shape[1]
    by_pair = [earlier[i].var(axis=1) + later[i].var(axis=1) for i in chosen]
    variance = np.mean(by_pair, axis=0)
    live = variance > 0
    scale = np.sqrt(variance[live, None] / 2)
    difference, mismatch, change = np.zeros((3, len(chosen)))
    for k, i in enumerate(chosen):
        first = earlier[i][live, shifts[i] :] / scale
        second = later[i][live, : n_times - shifts[i]] / scale
        difference[k] = (first - second).var(axis=1).sum() * first.shape[1]
        # Steps rather than levels: drifts make unrelated signals look alike.
        first, second = np.diff(first), np.diff(second)
        mismatch[k] = np.square(first - second).sum()
        change[k] = np.square(first).sum() + np.square(second).sum()
    n_values = max((n_times - shifts[chosen]).sum() * live.sum(), 1)
    informative = change > ROUNDING**2
    return Agreement(
        float(np.sqrt(difference.sum() / n_values)),
        mismatch[informative] / change[informative],
        change[informative],
    )


def constant_steps(
    epochs: Sequence[np.ndarray], starts: np.ndarray
) -> tuple[np.ndarray, bool]:
    """Find the offsets (n_epochs, n_channels) that align each epoch with the previous.

    Also tells whether the aligned epochs agree exactly, checking 3 samples per pair.
    """
    (n_channels, n_times), shifts = epochs[0].shape, np.diff(starts).tolist()
    pairs = [(i, shift) for i, shift in enumerate(shifts, start=1) if shift < n_times]
    probes = np.zeros((2, len(epochs), 3, n_channels))
    for i, shift in pairs:
        stride = max((n_times - shift - 1) // 2, 1)
        shared = epochs[i - 1][:, shift::stride][:, :3].T
        if len(shared) < 3:
            probes[:, i] = np.nan
            continue
        probes[0, i], probes[1, i] = shared, epochs[i][:, ::stride][:, :3].T
    differences = probes[0] - probes[1]
    sizes = np.nanmean(np.abs(probes), axis=(0, 1, 2))
    is_exact = not (np.ptp(differences, axis=1) > _EXACT * sizes).any()
    steps = differences.mean(axis=1)
    for i, shift in pairs:
        if not is_exact or np.isnan(steps[i, 0]):
            difference = epochs[i - 1][:, shift:] - epochs[i][:, : n_times - shift]
            steps[i] = difference.mean(axis=1)
    return steps, is_exact


def stitch(
    epochs: Sequence[np.ndarray],
    starts: np.ndarray,
    steps: np.ndarray | None,
    is_exact: bool = False,
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Join sorted epochs into connected stretches, averaging the shared samples."""
    n_channels, n_times = epochs[0].shape
    stretches = spans.merge(starts, starts + n_times, join=False)
    signals = []
    for start, (low, high) in zip(
        stretches[:, 0], np.searchsorted(starts, stretches), strict=True
    ):
        if high - low == 1:
            signals.append(epochs[low])
            continue
        constants = np.zeros((high - low, n_channels))
        if steps is not None:
            constants = steps[low:high].cumsum(axis=0)
            constants -= constants.mean(axis=0)
        places = (starts[low:high] - start).tolist()
        join = _copied if is_exact else _averaged
        signals.append(join(epochs[low:high], places, constants[:, :, None]))
    return stretches, signals


def _copied(
    epochs: Sequence[np.ndarray], places: list[int], constants: np.ndarray
) -> np.ndarray:
    n_channels, n_times = epochs[0].shape
    signal = np.empty((n_channels, places[-1] + n_times))
    stops = [*places[1:], places[-1] + n_times]
    for epoch, start, stop, constant in zip(
        epochs, places, stops, constants, strict=True
    ):
        np.add(epoch[:, : stop - start], constant, out=signal[:, start:stop])
    return signal


def _averaged(
    epochs: Sequence[np.ndarray], places: list[int], constants: np.ndarray
) -> np.ndarray:
    n_channels, n_times = epochs[0].shape
    total = np.zeros((n_channels, places[-1] + n_times))
    count = np.zeros(places[-1] + n_times)
    for epoch, start, constant in zip(epochs, places, constants, strict=True):
        total[:, start : start + n_times] += epoch + constant
        count[start : start + n_times] += 1
    total /= count
    return total
