"""Units whose values have one long tail, as raw power has.

Unless the two sides of a contrast balance each other, its t then has a long tail too.
To second order, t + b t² is normal, and b is called the bend here. Few units tell their
skewness badly at one point, so it is pooled over time.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

_LIKELY, _CLEAR = 1.0, 2.5  # the z beyond which values count as skewed
_LOCAL = 0.4  # of the mean skewness; if half the channels have less, it is not shared
_FEWEST = 6  # units, below which the latter cannot be reached


@dataclass(frozen=True)
class Skew:
    """How skewed the units of one contrast are."""

    skewness: np.ndarray  # (n_channels,); 0 unless it is clear
    pulls: np.ndarray  # (n_units,) their signed weights in the estimate

    @classmethod
    def of(
        cls,
        residuals: np.ndarray,
        pulls: np.ndarray,
        weights: np.ndarray,
        is_expected: bool = False,
    ) -> "Skew":
        """Read standardised ``residuals`` (n_units, n_channels, n_times).

        The ``weights`` (n_units,) say how far each unit shows the shape that matters.
        Skew that ``is_expected``, as their trials have it, needs little evidence.
        """
        symmetric = cls(np.zeros(residuals.shape[1]), pulls)
        if np.count_nonzero(weights) < _FEWEST:
            return symmetric
        weights = weights / weights.sum()
        sizes = np.sqrt(np.tensordot(weights, np.square(residuals), 1))
        live = sizes > 0
        values = residuals / np.where(live, sizes, np.inf)
        # Most values lie on one side of the mean. Cubes would rest on a single unit.
        slope = np.tensordot(weights, np.abs(values), 1)
        votes = weights[:, None] * (values * slope - np.sign(values)).sum(axis=2)
        least = _LIKELY if is_expected else _CLEAR
        if not abs(votes.sum()) > least * np.linalg.norm(votes.sum(axis=1)):
            return symmetric
        cubes = np.einsum("u,uct,uct->c", weights, np.square(values), values)
        n_units = max(1 / np.square(weights).sum(), _FEWEST - 1)
        cubes *= n_units**2 / (n_units - 1) / (n_units - 2)  # which the fit has shrunk
        own, common = cubes / live.sum(axis=1).clip(1), cubes.sum() / live.sum()
        typical = np.quantile(own[live.any(axis=1)] * common, 0.5, method="lower")
        if typical < _LOCAL * common**2:  # as from one unit's broken channel
            is_clear = abs(votes.sum(axis=0)) > least * np.linalg.norm(votes, axis=0)
            return cls(own * is_clear, pulls)
        # A channel whose sample lacks the long tail is the one to give false findings.
        return cls(np.where(np.abs(own) > abs(common), own, common), pulls)

    @classmethod
    def of_trials(
        cls, skewness: np.ndarray, design: np.ndarray, rows: np.ndarray
    ) -> "Skew":
        """Weigh trials of known ``skewness`` as least squares does for the ``rows``."""
        norms = np.linalg.norm(design, axis=0).clip(1e-300)
        pulls = linalg.polar(np.linalg.pinv(design / norms).T @ (rows / norms).T)[0]
        return cls(skewness, pulls @ heaviest_axis(pulls[:, :, None] * pulls[:, None]))

    def bend(self, pooled_df: float | None = None) -> np.ndarray:
        """Give each channel's, for a robust error or for one that pools ``pooled_df``.

        The estimate's own skew bends t one way. An error that grows with the estimate
        bends it the other.
        """
        pulls = self.pulls / max(np.linalg.norm(self.pulls), 1e-300)
        shares = pulls**2 if pooled_df is None else 1 / max(len(pulls), pooled_df)
        return self.skewness * (np.sum(pulls * shares) / 2 - np.sum(pulls**3) / 6)


def heaviest_axis(loads: np.ndarray) -> np.ndarray:
    """Choose the sum of q contrasts that one unit weighs most in, as the most skewed.

    ``loads`` (n_units, q, q) are the units' parts of the whitened covariance.
    """
    sizes, axes = np.linalg.eigh(loads)
    return axes[sizes[:, -1].argmax(), :, -1]


def straighten(t: np.ndarray, bend: np.ndarray) -> np.ndarray:
    """Shrink each t that lies in its long tail. The short one is left as it is."""
    stretch = (-2 * bend * t).clip(1e-100)
    return t * (np.log1p(stretch) / stretch)
