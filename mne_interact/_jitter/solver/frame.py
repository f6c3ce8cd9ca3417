"""The time axes of a fit: coarse bins, candidate shifts, and the component's splines.

All three scale with the window, so neither cost nor result depends much on the rate.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import BSpline

MIN_SAMPLES = 8  # in the window, which then has three splines
_BINS, _SHIFTS, _KNOT_INTERVALS = 20, 64, 10  # per length of the window
_FEWEST_SHIFTS = 10  # to either side


@dataclass(frozen=True)
class Frame:
    """Where the trials and the component lie, in samples from the event."""

    span: tuple[int, int]  # the trials' first lag, and one past their last
    window: tuple[int, int]  # the same of the component, at its mean latency
    max_shift: float

    @property
    def length(self) -> int:
        """The samples from the window's start to its end."""
        return self.window[1] - 1 - self.window[0]

    @cached_property
    def _kernel(self) -> np.ndarray:
        """A triangle, which keeps line noise from folding into the bins."""
        step = max(round(self.length / _BINS), 1)
        return np.convolve(np.ones(step), np.ones(step)) / step**2

    @cached_property
    def bins(self) -> np.ndarray:
        """The lags at the centres of the bins."""
        reach = len(self._kernel) // 2
        lags = np.arange(self.span[0] + reach, self.span[1] - reach)
        return lags[(lags - self.window[0]) % (reach + 1) == 0]

    @cached_property
    def binning(self) -> np.ndarray:
        """The weights (n_lags, n_bins) that average samples into bins."""
        places = np.arange(*self.span)[:, None] - self.bins + len(self._kernel) // 2
        return np.pad(self._kernel, 1)[(places + 1).clip(0, len(self._kernel) + 1)]

    @cached_property
    def inside(self) -> slice:
        """The bins in the window."""
        return self._bins_within(0.0)

    @cached_property
    def reach(self) -> slice:
        """The bins that the component can reach by shifting."""
        return self._bins_within(self.max_shift)

    @cached_property
    def shifts(self) -> np.ndarray:
        """The candidate shifts, evenly spaced from ``-max_shift`` to ``max_shift``."""
        count = max(round(self.max_shift * _SHIFTS / self.length), _FEWEST_SHIFTS)
        return np.linspace(-self.max_shift, self.max_shift, 2 * count + 1)

    @cached_property
    def _splines(self) -> BSpline:
        """Cubic B-splines that start and end flat at zero, so a shift makes no step."""
        n_intervals = min(_KNOT_INTERVALS, (self.length + 1) // 2)
        knots = np.linspace(self.window[0], self.window[1] - 1, n_intervals + 1)
        return BSpline(np.pad(knots, 3, "edge"), np.eye(n_intervals + 3)[:, 2:-2], 3)

    def splines(self, lags: np.ndarray, derivative: int = 0) -> np.ndarray:
        """Evaluate the splines at any lags, (..., n_splines)."""
        return self._splines(lags.clip(self.window[0], self.window[1] - 1), derivative)

    def binned_splines(self, lags: np.ndarray, derivative: int = 0) -> np.ndarray:
        """Average the splines over bins that are centred at any lags."""
        distinct, places = np.unique(lags, return_inverse=True)
        offsets = np.arange(len(self._kernel)) - len(self._kernel) // 2
        values = self._kernel @ self.splines(distinct[:, None] + offsets, derivative)
        return values[places.reshape(lags.shape)]

    @cached_property
    def shifted_splines(self) -> np.ndarray:
        """The splines in the bins of ``reach``, (n_shifts, n_bins, n_splines)."""
        return self.binned_splines(self.bins[self.reach] - self.shifts[:, None])

    def _bins_within(self, margin: float) -> slice:
        limits = self.window[0] - margin, self.window[1] - 0.5 + margin
        return slice(*np.searchsorted(self.bins, limits).tolist())
