"""Corrections of p-values along time, which is the last axis."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view


def windowed_simes(p: np.ndarray, half_width: int) -> np.ndarray:
    """Combine each sample's ``2 * half_width + 1`` neighbours by Simes' rule."""
    half_width = min(half_width, p.shape[-1] - 1)
    ranks = np.arange(1, 2 * half_width + 2)
    corrected = np.empty(p.shape)
    for index in np.ndindex(p.shape[:-1]):
        # Infinity sorts last and never wins, which cuts the window short at the edges.
        padded = np.pad(p[index], half_width, constant_values=np.inf)
        windows = np.sort(sliding_window_view(padded, len(ranks)))
        corrected[index] = np.isfinite(windows).sum(axis=1) * (windows / ranks).min(
            axis=1
        )
    return corrected


def consecutive(p: np.ndarray, length: int) -> np.ndarray:
    """Find the smallest level at which a sample lies in a run of ``length``."""
    levels = sliding_window_view(p, length, axis=-1).max(axis=-1)
    padding = [(0, 0)] * (p.ndim - 1) + [(length - 1, length - 1)]
    padded = np.pad(levels, padding, constant_values=np.inf)
    return sliding_window_view(padded, length, axis=-1).min(axis=-1)


def runs(mask: np.ndarray) -> np.ndarray:
    """Find the ``[start, stop)`` of each run of true values in a row."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
