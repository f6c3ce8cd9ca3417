"""Units that vary more than others, as a small group of patients may.

A few units tell their variance badly at one point, but well over many. So all that is
asked of them here is pooled over time.
"""

from dataclasses import dataclass

import numpy as np

from .. import _thresholds as thresholds
from .._numerics.batched import matrix_power
from .dof import scatter_df, weakest_df
from .fading import blend, fade

_QUIETEST = 1e-6  # of the mean variance


@dataclass(frozen=True)
class Noisiness:
    """What each unit adds to a test of q contrasts, and how much it varies."""

    loads: np.ndarray  # (n_units, q, q) its part of the covariance, if all vary alike
    free: np.ndarray  # (n_units,) the share of that which the fit leaves in residuals
    squares: np.ndarray  # (n_units, n_channels, n_times) standardised residuals²

    @property
    def shares(self) -> np.ndarray:
        """The units' shares of the variance, (n_units,)."""
        sizes = np.einsum("uqq->u", self.loads)
        return sizes / sizes.sum()

    def understatement(self) -> float:
        """Tell by what factor pooling understates the variance; 0 unless that is clear.

        It is clear if shuffling the units would not give it, or if it is large in both
        halves of the time: units that are noisier by chance do the same harm.
        """
        if len(sizes := self._sizes()) < 4:
            return 0.0
        shares, half = self.shares[self._counts], self.squares.shape[2] // 2
        uneven = shares / shares.sum() - 1 / len(shares)
        excess, chance = uneven @ sizes, sizes.std(ddof=1) * np.linalg.norm(uneven)
        halves = map(self._sizes, (slice(half), slice(half, None)))
        is_steady = half >= 4 and all(
            len(part) and uneven @ part > thresholds.EXCESS_STEADY for part in halves
        )
        is_clear = is_steady or excess > max(
            thresholds.EXCESS_CLEAR, thresholds.EXCESS_Z * chance
        )
        return float(1 + excess) if is_clear else 0.0

    def inflations(self) -> np.ndarray:
        """Give the `understatement` by channel where it matters, clear or not.

        Of several contrasts, the worst sum counts, since it decides the far tail.
        """
        if len(sizes := self._sizes()) < 4:
            return np.ones(self.squares.shape[1])
        squares = self.squares[self._counts].mean(axis=2)
        shares = self._whitened(None)[:, 0]
        uneven = shares - np.eye(shares.shape[1]) / len(shares)
        local, common = (
            np.linalg.eigvalsh(np.tensordot(relative, uneven, (0, 0)))[..., -1]
            for relative in (squares / squares.mean(axis=0).clip(1e-300), sizes)
        )
        return 1 + np.maximum(
            common * fade(common, thresholds.EXCESS_NOTICEABLE),
            local * fade(local, thresholds.EXCESS_LOCAL),
        )

    def variances(self, cells: np.ndarray) -> np.ndarray:
        """Give the units (n_units, n_channels) their ``cells``' relative variances.

        A cell's most influential units, as at the end of a skewed predictor, are a
        cell of their own. A channel takes its own variances or the mean over channels,
        whichever leaves fewer degrees of freedom.
        """
        counts, shares = self._counts, self.shares
        by_channel = np.ones(self.squares.shape[:2])
        sizes = self.squares[counts].mean(axis=2)
        if not (live := sizes.any(axis=0)).any():
            return by_channel
        cells, shares = cells[counts], shares[counts]
        mean_shares = _cell_means(cells, shares[:, None], np.ones(len(cells)))[:, 0]
        heavy = fade(shares / mean_shares, thresholds.HEAVY_UNIT)
        sizes = sizes[:, live] / sizes[:, live].mean(axis=0)
        relative = blend(
            _cell_means(cells, sizes, 1 - heavy),
            _cell_means(cells, sizes, heavy),
            heavy[:, None],
        )
        by_channel[np.ix_(counts, live)] = relative.clip(_QUIETEST)
        common = by_channel[:, live].mean(axis=1, keepdims=True)
        ratios = self.df(by_channel) / self.df(common)
        return blend(by_channel, common, fade(ratios, thresholds.OWN_VARIANCES))

    def null_variances(
        self, cells: np.ndarray, slack: tuple[float, float]
    ) -> np.ndarray:
        """Give the `variances` where they add over ``slack`` to 1 / df, and else 1.

        A null model that few noisy units pull towards themselves leaves them too small
        residuals, so that flipping those gives too small statistics.
        """
        variances = self.variances(cells)
        gain = 1 / self.weakest_df(variances) - 1 / self.weakest_df()
        return variances ** fade(gain, slack)

    def df(self, variances: np.ndarray | None = None) -> np.ndarray:
        """Approximate the scatter's degrees of freedom, as Welch did, by channel."""
        return scatter_df(self._whitened(variances), self.free[self._counts, None])

    def weakest_df(self, variances: np.ndarray | None = None) -> np.ndarray:
        """Give the df of the combination of contrasts that the fewest units decide."""
        return weakest_df(self._whitened(variances), self.free[self._counts, None])

    def _whitened(self, variances: np.ndarray | None) -> np.ndarray:
        """Give the counted units' shares of the covariance, (n, n_channels, q, q)."""
        parts = self.loads[self._counts, None]
        if variances is not None:
            parts = parts * variances[self._counts, :, None, None]
        whitener = matrix_power(parts.sum(axis=0), -0.5, floor=1e-300)
        return whitener @ parts @ whitener

    @property
    def _counts(self) -> np.ndarray:
        """Which units' residuals tell anything."""
        return self.shares * self.free > 1e-6 / len(self.free)

    def _sizes(self, times: slice = slice(None)) -> np.ndarray:
        """Average the counted units' squares, with all points weighing alike."""
        squares = self.squares[self._counts, :, times]
        squares = squares[:, squares.any(axis=0)]
        if not squares.size:
            return np.empty(0)
        return (squares / squares.mean(axis=0)).mean(axis=1)


def _cell_means(
    cells: np.ndarray, values: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Replace each row by the weighted mean of its cell."""
    codes = np.unique(cells, return_inverse=True)[1]
    sums = np.zeros((codes.max() + 1, values.shape[1]))
    np.add.at(sums, codes, values * weights[:, None])
    return (sums / np.bincount(codes, weights).clip(1e-300)[:, None])[codes]
