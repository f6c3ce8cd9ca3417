"""Functions of the interval between two events."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline

BASES = ("spline", "fourier", "legendre")


@dataclass(frozen=True)
class IntervalBasis:
    """A constant, then functions that are orthonormal over the fitted intervals."""

    kind: str
    size: int  # not counting the constant
    limits: tuple[float, float]
    knots: np.ndarray  # a spline's inner ones, between -1 and 1
    mean: np.ndarray
    transform: np.ndarray

    @classmethod
    def fit(cls, kind: str, size: int, intervals: np.ndarray) -> "IntervalBasis":
        """Span the intervals' range, with a spline's knots at their quantiles."""
        intervals = intervals if len(intervals) else np.zeros(1)
        limits = (float(intervals.min()), float(intervals.max()))
        scaled = _scaled(intervals, limits)
        quantiles = np.linspace(0, 1, max(size - 1, 2))[1:-1]
        knots = np.quantile(np.unique(scaled), quantiles)
        raw = _functions(kind, size, knots, scaled)
        _, spread, vectors = np.linalg.svd(raw - raw.mean(axis=0), full_matrices=False)
        spread /= np.sqrt(len(raw))
        # With too few distinct intervals, the surplus functions become zero columns.
        transform = np.zeros((size, size))
        live = np.flatnonzero(spread > 1e-10)
        transform[:, live] = vectors[live].T / spread[live]
        # The SVD's signs are arbitrary. Let a lone function rise with the interval.
        transform *= np.where(scaled @ (raw - raw.mean(axis=0)) @ transform < 0, -1, 1)
        return cls(kind, size, limits, knots, raw.mean(axis=0), transform)

    def __call__(self, intervals: np.ndarray) -> np.ndarray:
        """Evaluate at intervals within the limits, (n, 1 + size)."""
        scaled = _scaled(intervals, self.limits)
        raw = _functions(self.kind, self.size, self.knots, scaled)
        return np.column_stack([np.ones(len(raw)), (raw - self.mean) @ self.transform])


def _scaled(intervals: np.ndarray, limits: tuple[float, float]) -> np.ndarray:
    low, high = limits
    if high - low < 1e-9:
        return np.zeros(len(intervals))
    return (2 * (intervals - low) / (high - low) - 1).clip(-1, 1)


def _functions(kind: str, size: int, knots: np.ndarray, x: np.ndarray) -> np.ndarray:
    if kind == "legendre" or not size or not len(x):
        return np.polynomial.legendre.legvander(x, size)[:, 1:]
    if kind == "fourier":
        # The period is twice the range, or both ends would be forced to agree.
        index = np.arange(size)
        return np.sin(np.pi / 2 * (np.outer(x, index // 2 + 1) + index % 2))
    degree = min(size, 3)
    padded = np.r_[[-1.0] * (degree + 1), knots, [1.0] * (degree + 1)]
    return BSpline.design_matrix(x, padded, degree).toarray()[:, 1:]
