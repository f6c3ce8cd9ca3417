"""Statistics of resampled studies, from each unit's summaries and without refitting.

A resampler draws rows that each describe one study, the observed one first, and turns
rows into statistics (n_rows, n_points): t for one contrast, F for several.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce, singledispatch
from operator import add
from typing import Any, Protocol

import numpy as np

from .._numerics.batched import matrix_power


class Resampler(Protocol):
    """A way to resample a study under its null hypothesis."""

    @property
    def df(self) -> tuple[int, float]:
        """The nominal degrees of freedom, which only set the cluster threshold."""

    def draw(
        self, n_permutations: int, rng: np.random.Generator, signed: bool = False
    ) -> np.ndarray:
        """Draw that many rows, or all that exist; ``signed`` if a test has one tail."""

    def at(self, points: np.ndarray) -> "Resampler":
        """Keep some points."""

    def statistics(self, rows: np.ndarray) -> np.ndarray:
        """Compute each row's statistic at every point."""


@dataclass(frozen=True)
class SignFlips:
    """Flipping the signs of whole units' residuals from the null model.

    Each resampled estimate gets its own unit-robust standard error, which makes this
    the restricted wild cluster bootstrap (Cameron, Gelbach & Miller 2008). For a mean
    it is the one-sample permutation t test. With signs s, that error's square is
    ``squares - 2 (s @ overlaps) (s @ refits) + (s @ refits)²``.
    """

    # Each is (n_units, k, n_points). A refit changes the residuals in k directions.
    estimates: np.ndarray  # each unit's part in the contrasts, so k is q here
    refits: np.ndarray  # its part in that change, in an orthonormal basis
    overlaps: np.ndarray  # its residuals' projection on that basis
    squares: np.ndarray  # (n_points,) the variance, if the refit changed nothing
    unit_df: float
    # The observed study's least variance, where more is known than its units show.
    observed_variance: np.ndarray | None = None

    @classmethod
    def of_equals(
        cls, estimates: np.ndarray, refits: np.ndarray, overlaps: np.ndarray
    ) -> "SignFlips":
        """Scale the variance as if all units had the same leverage."""
        factor = len(estimates) / (len(estimates) - 1)
        squares = np.einsum("iqn,iqn->n", estimates, estimates) * factor
        root = np.sqrt(factor)
        return cls(
            estimates, refits * root, overlaps * root, squares, len(estimates) - 1
        )

    @classmethod
    def of_regression(
        cls,
        grams: np.ndarray,
        scores: np.ndarray,
        beta: np.ndarray,
        rows: np.ndarray,
        variances: np.ndarray,
        share: np.ndarray | float = 1.0,
    ) -> "SignFlips":
        """Test ``rows @ β = 0`` in a regression whose equations add up over units.

        ``grams`` (n_units, p, p) are their matrices, and ``scores`` (n_units, p,
        n_points) their right-hand sides for the residuals from any ``beta`` (p,
        n_points). The units get that ``share`` of each point's estimate. The null
        model weighs them by their relative ``variances`` (n_units, n_channels).
        """
        inverse = np.linalg.inv(grams.sum(axis=0))
        rows = np.linalg.solve(np.linalg.cholesky(rows @ inverse @ rows.T), rows)
        weights, step = rows @ inverse, inverse @ scores.sum(axis=0)
        change = (1 - share) * (rows @ (beta + step)) - rows @ beta
        by_channel = scores.reshape(*scores.shape[:2], variances.shape[1], -1)
        null_step = constrained_fit(
            np.tensordot(1 / variances, grams, (0, 0)),
            np.einsum("uc,upct->cpt", 1 / variances, by_channel),
            rows,
            change.reshape(len(rows), variances.shape[1], -1).swapaxes(0, 1),
        )
        scores = scores - grams @ null_step.swapaxes(0, 1).reshape(len(inverse), -1)
        left, values, right = np.linalg.svd(
            (weights @ grams).reshape(-1, len(inverse)), full_matrices=False
        )
        live = values > 1e-9 * values[0]
        left = left[:, live].reshape(len(grams), len(rows), -1)
        estimates = weights @ scores
        return cls.of_equals(
            estimates,
            (values[live, None] * right[live] @ inverse) @ scores,
            left.swapaxes(1, 2) @ estimates,
        )

    @classmethod
    def of_shares(
        cls,
        residuals: np.ndarray,
        estimates: np.ndarray,
        shares: np.ndarray,
        unit_df: float,
        observed_variance: np.ndarray | None = None,
    ) -> "SignFlips":
        """Test ``estimates`` (..., q), given the ``residuals`` (n_units, ..., q).

        The units' ``shares`` (n_units, ..., q, q) of the estimate are known, sum to the
        identity, and may broadcast. The variance is HC2's,
        ``Σ |part - share × total|² / (1 - share)``.
        """
        q = estimates.shape[-1]
        factors = 1 / (1 - (np.einsum("...qq->...", shares) / q).clip(max=0.99))
        parts = residuals + np.einsum("u...qr,...r->u...q", shares, estimates)
        scaled = shares * factors[..., None, None]
        gram = np.einsum("u...qr,u...qs->...rs", scaled, shares)
        refits = np.einsum("...qr,u...r->u...q", matrix_power(gram, 0.5), parts)
        overlaps = np.einsum(
            "u...qr,u...q->u...r", scaled @ matrix_power(gram, -0.5), parts
        )
        parts_of, refits, overlaps = (
            np.ascontiguousarray(array.reshape(len(array), -1, q).swapaxes(1, 2))
            for array in (parts, refits, overlaps)
        )
        squares = np.einsum("u...,u...q,u...q->...", factors, parts, parts).ravel()
        return cls(parts_of, refits, overlaps, squares, unit_df, observed_variance)

    @property
    def df(self) -> tuple[int, float]:
        """The nominal degrees of freedom."""
        return self.estimates.shape[1], self.estimates.shape[1] * self.unit_df

    def draw(
        self, n_permutations: int, rng: np.random.Generator, signed: bool = False
    ) -> np.ndarray:
        """Draw signs."""
        return _draw_signs(len(self.estimates), n_permutations, rng, signed)

    def at(self, points: np.ndarray) -> "SignFlips":
        """Keep some points."""
        kept: dict[str, Any] = {
            name: array[..., points]
            for name, array in vars(self).items()
            if isinstance(array, np.ndarray)
        }
        return replace(self, **kept)

    def statistics(self, rows: np.ndarray) -> np.ndarray:
        """Compute each row's statistic at every point."""
        total, variance = self.moments(rows)
        if self.observed_variance is not None:
            observed = np.ptp(rows, axis=1) == 0
            variance[observed] = np.maximum(variance[observed], self.observed_variance)
        return _studentise(total, variance)

    def moments(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Compute the estimates (n_rows, q, n_points), and their summed variance."""
        total, refit, overlap = (
            np.tensordot(rows, a, 1)
            for a in (self.estimates, self.refits, self.overlaps)
        )
        overlap *= -2
        overlap += refit
        variance = np.einsum("rkn,rkn->rn", refit, overlap) + self.squares
        return total, np.maximum(variance, 1e-14 * self.squares + 1e-300)


@dataclass(frozen=True)
class MeanFlips:
    """`SignFlips` for a plain mean, whose variance follows from its sum."""

    values: np.ndarray  # (n_units, q, n_points); each point's squares sum to 1, or 0

    @classmethod
    def of(cls, values: np.ndarray) -> "MeanFlips":
        """Test that the units' values (n_units, q, n_points) have a mean of zero."""
        norms = np.sqrt(np.einsum("uqn,uqn->n", values, values))
        return cls(np.divide(values, np.where(norms > 0, norms, 1.0), order="C"))

    @property
    def df(self) -> tuple[int, float]:
        """The nominal degrees of freedom."""
        n_units, q = self.values.shape[:2]
        return q, q * (n_units - 1)

    def draw(
        self, n_permutations: int, rng: np.random.Generator, signed: bool = False
    ) -> np.ndarray:
        """Draw signs."""
        return _draw_signs(len(self.values), n_permutations, rng, signed)

    def at(self, points: np.ndarray) -> "MeanFlips":
        """Keep some points."""
        return MeanFlips(self.values[..., points])

    def statistics(self, rows: np.ndarray) -> np.ndarray:
        """Compute each row's statistic at every point."""
        n_units, q = self.values.shape[:2]
        # Scaled so that F is explained / (n - explained / (n - 1)).
        total = np.tensordot(rows * np.sqrt(n_units - 1), self.values, 1)
        explained = np.einsum("rqn,rqn->rn", total, total)
        variance = np.multiply(
            explained, -1 / (n_units - 1), out=None if q > 1 else explained
        )
        variance += n_units
        np.maximum(variance, 1e-14 * n_units, out=variance)
        if q > 1:
            return np.divide(explained, variance, out=variance)
        return np.divide(total[:, 0], np.sqrt(variance, out=variance), out=variance)


@dataclass(frozen=True)
class CrossedFlips:
    """Flipping subjects and items together; each holds a part of the estimate."""

    factors: Sequence[SignFlips]  # the subjects first
    df_cost: np.ndarray  # (n_points,) by how much the true 1 / df exceeds the flips'

    @property
    def df(self) -> tuple[int, float]:
        """The nominal degrees of freedom."""
        return self.factors[0].df

    def draw(
        self, n_permutations: int, rng: np.random.Generator, signed: bool = False
    ) -> np.ndarray:
        """Draw the subjects' signs, then the items'."""
        return _draw_signs(self._edges[-1], n_permutations, rng, signed)

    def at(self, points: np.ndarray) -> "CrossedFlips":
        """Keep some points."""
        return CrossedFlips([f.at(points) for f in self.factors], self.df_cost[points])

    def statistics(self, rows: np.ndarray) -> np.ndarray:
        """Compute each row's statistic at every point."""
        signs = np.split(rows, self._edges[:-1], axis=1)
        totals, variances = zip(
            *map(SignFlips.moments, self.factors, signs), strict=True
        )
        total, variance = reduce(add, totals), reduce(add, variances)
        # To first order, a quantile of t is z (1 + (z² + 1) / (4 df)).
        squares = np.einsum("rqn,rqn->rn", total, total) / variance
        flipped = np.ptp(rows, axis=1)[:, None] > 0
        variance /= np.square(1 + flipped * self.df_cost * (squares + 1) / 4)
        return _studentise(total, variance)

    @property
    def _edges(self) -> np.ndarray:
        return np.cumsum([len(flips.estimates) for flips in self.factors])


@dataclass(frozen=True)
class SomePoints:
    """Some points of a resampler that computes all at once."""

    whole: Resampler
    points: np.ndarray

    @property
    def df(self) -> tuple[int, float]:
        """The nominal degrees of freedom."""
        return self.whole.df

    def draw(
        self, n_permutations: int, rng: np.random.Generator, signed: bool = False
    ) -> np.ndarray:
        """Draw the whole one's rows."""
        return self.whole.draw(n_permutations, rng, signed)

    def at(self, points: np.ndarray) -> "SomePoints":
        """Keep some points."""
        return SomePoints(self.whole, self.points[points])

    def statistics(self, rows: np.ndarray) -> np.ndarray:
        """Compute each row's statistic at every point."""
        return self.whole.statistics(rows)[:, self.points]


# A map's points, and their statistics. Each row's times stay together and in order.
SparseMap = tuple[np.ndarray, np.ndarray]


@singledispatch
def exceeding(
    resampler: Resampler, rows: np.ndarray, threshold: float
) -> list[SparseMap]:
    """Give each row's statistics whose size exceeds ``threshold``."""
    maps = resampler.statistics(rows)
    points = [np.flatnonzero(np.abs(values) > threshold) for values in maps]
    return [(at, values[at]) for at, values in zip(points, maps, strict=True)]


@exceeding.register
def _exceeding_of_means(
    flips: MeanFlips, rows: np.ndarray, threshold: float
) -> list[SparseMap]:
    """Compute t only where the sum is large, since the two grow together."""
    n_units, q, n_points = flips.values.shape
    if q > 1:
        return exceeding.dispatch(object)(flips, rows, threshold)
    sums = (rows @ flips.values[:, 0]).ravel()
    least = threshold * np.sqrt(n_units / (n_units - 1 + threshold**2))
    nodes = np.flatnonzero((sums > least) | (sums < -least))
    sums = sums[nodes]
    t = sums * np.sqrt((n_units - 1) / np.maximum(n_units - sums**2, 1e-14 * n_units))
    starts = np.searchsorted(nodes, n_points * np.arange(len(rows) + 1)).tolist()
    spans = map(slice, starts, starts[1:])
    return [(nodes[span] - i * n_points, t[span]) for i, span in enumerate(spans)]


def constrained_fit(
    grams: np.ndarray, products: np.ndarray, rows: np.ndarray, target: np.ndarray
) -> np.ndarray:
    """Fit a null model: solve ``grams @ β = products``, given ``rows @ β = target``.

    By channel, those are (p, p), (p, n) and (r, n); ``rows`` (r, p) serve all.
    """
    inverse = np.linalg.inv(grams)
    free, directions = inverse @ products, inverse @ rows.T
    return free + directions @ np.linalg.solve(rows @ directions, target - rows @ free)


def _draw_signs(
    n_units: int, n_rows: int, rng: np.random.Generator, signed: bool
) -> np.ndarray:
    """Draw signs. In a two-sided test, one unit may keep its own."""
    n_free = n_units - (not signed)
    if n_free <= 20:
        codes = rng.permutation(2**n_free - 1)[: n_rows - 1] + 1
        flipped = np.r_[0, codes][:, None] >> np.arange(n_units) & 1
    else:
        flipped = rng.integers(2, size=(n_rows, n_units))
        flipped[0] = 0
    return 1.0 - 2 * flipped


def _studentise(total: np.ndarray, variance: np.ndarray) -> np.ndarray:
    if total.shape[1] == 1:
        return total[:, 0] / np.sqrt(variance)
    return np.einsum("rqn,rqn->rn", total, total) / variance
