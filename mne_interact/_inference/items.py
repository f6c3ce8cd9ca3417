"""Items as a second random factor, crossed with the subjects.

What all subjects share of an item does not show in their scatter. Each method estimates
that variance in its own way. Its degrees of freedom and its resampling are here.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._numerics.batched import matrix_power
from .dof import combined_df, scatter_df
from .evidence import LinearMap
from .influences import UnitInfluences
from .resampling import CrossedFlips, SignFlips


@dataclass(frozen=True)
class ItemScatter:
    """The influences of items, or of sets of them, on q contrasts."""

    covariance: np.ndarray  # (n_rows, n_times, q, q) that the items add
    influences: np.ndarray  # (n_sets, n_rows, n_times, q), their trials' noise included
    shares: np.ndarray  # (n_sets, q, q) by the design; they sum to the identity
    leverage: float  # the mean share of an item's effect that the fit absorbs
    by_half: list[np.ndarray] | None = (
        None  # the influences in two halves of the subjects
    )
    is_mixture: bool = False  # whose covariance is a product between those halves

    @cached_property
    def variance(self) -> np.ndarray:
        """The trace of the covariance."""
        return np.einsum("rtqq->rt", self.covariance).clip(0)

    @property
    def df(self) -> float:
        """The covariance's degrees of freedom, if the influences had no noise."""
        return max((1 - self.leverage) * float(scatter_df(self.shares)), 1.0)

    def unit_influences(self, linear_map: LinearMap) -> UnitInfluences:
        """Describe one contrast. Without halves, the trials' noise stays in."""
        first, second = (
            linear_map.apply(half[..., 0], axis=1) / np.sqrt(1 - self.leverage)
            for half in self.by_half or [self.influences] * 2
        )
        noise = (first - second) / 2 if self.by_half else None
        return UnitInfluences("items", (first + second) / 2, self.df, noise)

    def share(self, total: np.ndarray) -> np.ndarray:
        """Give the items' share of a ``total`` variance."""
        return self.variance / (total + 1e-300)

    def df_with(self, subject_df: np.ndarray, total: np.ndarray) -> np.ndarray:
        """Give the degrees of freedom of the subjects' and the items' variance."""
        share = self.share(total)
        df = combined_df((1 - share, subject_df), (share, self.df))
        return 1 / (1 / df + self.noise_cost(total))

    def noise_cost(self, total: np.ndarray, at_extremes: bool = False) -> np.ndarray:
        """Compute what 1 / df gains because the items' variance is found beside noise.

        With shares s and n of the ``total``, (s + n)² / df is the uncertainty of what
        is seen, of which s² / df is counted already. The part n² / df matters at a
        map's extremes, which lie where noise has hidden the items' variance.

        A product between halves has a second n² / df, since the noise that it leaves
        out is itself estimated from the items alone. A mixture's map pays for that.
        """
        squares = np.einsum("irtq,irtq->rt", self.influences, self.influences)
        noise = (squares / (1 - self.leverage) - self.variance).clip(0)
        share = self.share(total)
        noise = np.minimum(noise / (total + 1e-300), 1 - share)
        items_vary = min(2 * float(np.median(share)), 1.0) if at_extremes else 0.0
        return (2 * share + (items_vary + self.is_mixture) * noise) * noise / self.df

    def map(self, linear_map: LinearMap) -> "ItemScatter":
        """Sum the points. Products between the halves leave out the noise."""
        # Without halves the noise stays in, which errs on the safe side.
        influences, first, second = (
            linear_map.apply(array, axis=1)
            for array in (self.influences, *(self.by_half or [self.influences] * 2))
        )
        products = np.einsum("irtq,irtk->rtqk", first, second) / (1 - self.leverage)
        covariance = matrix_power((products + products.swapaxes(2, 3)) / 2, 1.0)
        shares = linear_map.for_components(self.shares)
        by_half = self.by_half and [first, second]
        is_mixture = bool(by_half) and (self.is_mixture or not linear_map.is_mean)
        return ItemScatter(
            covariance, influences, shares, self.leverage, by_half, is_mixture
        )

    def flips(self, estimates: np.ndarray) -> SignFlips:
        """Flip influences that have the items' variance, and hold the ``estimates``."""
        influences = self._centred(self.influences)
        if self.by_half is not None:
            noise = self._centred(np.subtract(*self.by_half) / 2)
            influences = _denoised(influences, noise)
        leverages = np.einsum("iqq->i", self.shares) / influences.shape[3]
        factors = 1 / (1 - leverages.clip(max=0.99))
        seen = np.einsum("i,irtq,irtq->rt", factors, influences, influences)
        influences *= np.sqrt(self.variance / (seen + 1e-300))[..., None]
        shares = self.shares[:, None, None]
        return SignFlips.of_shares(influences, estimates, shares, self.df)

    def _centred(self, influences: np.ndarray) -> np.ndarray:
        total = influences.sum(axis=0)
        return influences - np.einsum("iqk,rtk->irtq", self.shares, total)


def flip_with_items(
    flip_subjects: Callable[[np.ndarray], SignFlips],
    subject_variance: np.ndarray,
    estimates: np.ndarray,
    factors: Sequence[ItemScatter],
) -> CrossedFlips:
    """Prepare to flip subjects and items together.

    Each holds the share of the ``estimates`` (n_rows, n_times, q) that it has of their
    variance. ``flip_subjects`` is given the subjects' share.
    """
    total = subject_variance + sum(items.variance for items in factors)
    shares = [items.share(total) for items in factors]
    flips = [
        items.flips(estimates * share[..., None])
        for items, share in zip(factors, shares, strict=True)
    ]
    cost = np.sum([items.noise_cost(total, at_extremes=True) for items in factors], 0)
    return CrossedFlips([flip_subjects(1 - np.sum(shares, 0)), *flips], cost.ravel())


def _denoised(influences: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Shrink each row's principal time courses by what the noise has of them.

    Noise is rougher than what items share, and would make resampled clusters too small.
    """
    signal_by_row, noise_by_row = (
        array.reshape(*array.shape[:2], -1).swapaxes(0, 1)
        for array in (influences, noise)
    )
    left, sizes, right = np.linalg.svd(signal_by_row, full_matrices=False)
    excess = sizes**2 - 2 * np.linalg.svd(noise_by_row, compute_uv=False) ** 2
    kept = np.sqrt(np.maximum(excess, 1e-3 * sizes**2))
    return ((left * kept[:, None]) @ right).swapaxes(0, 1).reshape(influences.shape)
