"""Four measures of when a positive wave occurs, interpolated between samples.

Each takes waves (n_waves, n_times) and gives positions (n_waves,) in samples. One that
lies beyond the window is put on its edge, so that every resampled wave has a position.
"""

from collections.abc import Callable

import numpy as np


def _area(waves: np.ndarray, fraction: float) -> np.ndarray:
    positive = waves.clip(0)
    area = 2 * positive.cumsum(axis=1) - positive - positive[:, :1]  # by trapezoids
    level = fraction * area[:, -1]
    return _crossing(area, level, (area >= level[:, None]).argmax(axis=1))


def _onset(waves: np.ndarray, fraction: float) -> np.ndarray:
    level = fraction * waves.max(axis=1)
    return _crossing(waves, level, (waves >= level[:, None]).argmax(axis=1))


def _offset(waves: np.ndarray, fraction: float) -> np.ndarray:
    level, n_times = fraction * waves.max(axis=1), waves.shape[1]
    is_late = np.arange(n_times) > waves.argmax(axis=1)[:, None]
    has_fallen = is_late & (waves <= level[:, None])
    positions = _crossing(waves, level, has_fallen.argmax(axis=1))
    return np.where(has_fallen.any(axis=1), positions, n_times - 1.0)


def _peak(waves: np.ndarray, fraction: float) -> np.ndarray:
    """Find the top of the parabola through the largest sample and its neighbours."""
    top = waves.argmax(axis=1)
    inner = top.clip(1, waves.shape[1] - 2)
    before, at, after = (waves[np.arange(len(waves)), inner + i] for i in (-1, 0, 1))
    return top + (top == inner) * _ratio(after - before, 2 * (2 * at - before - after))


def _crossing(curves: np.ndarray, level: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Find where curves pass their level, just before the samples ``after``."""
    every = np.arange(len(curves))
    second, first = curves[every, after], curves[every, np.maximum(after - 1, 0)]
    return after - _ratio(second - level, second - first).clip(0, 1)


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return np.divide(above, below, out=np.zeros(len(above)), where=below != 0)


MEASURES: dict[str, Callable[[np.ndarray, float], np.ndarray]] = {
    "area": _area,
    "onset": _onset,
    "offset": _offset,
    "peak": _peak,
}
