"""Statistics of resampled studies, from each unit's summaries and without refitting.

A resampler draws rows that each describe one study, the observed one first, and turns
rows into statistics (n_rows, n_points): t for one contrast, F for several.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from math import comb
from typing import Any, Protocol

import numpy as np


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
    the restricted wild cluster bootstrap. For a mean it is the one-sample permutation t
    test.
    """

    # Each is (n_units, k, n_points): a unit's part in the contrasts' estimates; in the
    # refit, in an orthonormal basis of what that changes; and the first in that basis.
    estimates: np.ndarray
    refits: np.ndarray
    overlaps: np.ndarray
    squares: np.ndarray  # (n_points,) the variance, if the refit changed nothing
    unit_df: float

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
    def of_means(cls, values: np.ndarray) -> "SignFlips":
        """Test that the units' values (n_units, q, n_points) have a mean of zero."""
        scaled = values / np.sqrt(len(values))
        return cls.of_equals(values, scaled, scaled)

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
        scores = scores - grams @ _constrained_step(
            grams, scores, 1 / variances, rows, change
        )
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
        return replace(self, **_at(self, points))

    def statistics(self, rows: np.ndarray) -> np.ndarray:
        """Compute each row's statistic at every point."""
        return _studentise(*self.moments(rows))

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
class WeightedFlips:
    """Flipping the signs of units that hold unequal, known shares of an estimate.

    A study's variance is Σ |part - share × total|² / (1 - share), kept as its terms.
    """

    parts: np.ndarray  # (n_units, q, n_points) under the null model; they sum to it
    weighted: np.ndarray  # (n_units, q, n_points)
    squares: np.ndarray  # (n_points,)
    spread: np.ndarray  # (q, q, n_points)
    # The unflipped study's least variance, where more is known than its units show.
    observed_variance: np.ndarray  # (n_points,)
    unit_df: float

    @classmethod
    def of(
        cls,
        residuals: np.ndarray,
        estimates: np.ndarray,
        shares: np.ndarray,
        unit_df: float,
        observed_variance: np.ndarray | float = 0.0,
    ) -> "WeightedFlips":
        """Test ``estimates`` (..., q), given the ``residuals`` (n_units, ..., q).

        Their ``shares`` (n_units, ..., q, q) sum to the identity, and may broadcast.
        """
        *shape, q = estimates.shape
        factors = 1 / (1 - (np.einsum("...qq->...", shares) / q).clip(max=0.99))
        parts = residuals + np.einsum("u...qr,...r->u...q", shares, estimates)
        scaled = shares * factors[..., None, None]
        weighted = np.einsum("u...qr,u...q->u...r", scaled, parts)
        spread = np.einsum("u...qr,u...qs->...rs", scaled, shares)

        def points_last(array: np.ndarray) -> np.ndarray:
            return np.ascontiguousarray(array.reshape(len(array), -1, q).swapaxes(1, 2))

        return cls(
            points_last(parts),
            points_last(weighted),
            np.einsum("u...,u...q,u...q->...", factors, parts, parts).ravel(),
            np.broadcast_to(spread, (*shape, q, q))
            .reshape(-1, q, q)
            .transpose(1, 2, 0),
            np.broadcast_to(observed_variance, shape).ravel(),
            unit_df,
        )

    @property
    def df(self) -> tuple[int, float]:
        """The nominal degrees of freedom."""
        return self.parts.shape[1], self.parts.shape[1] * self.unit_df

    def draw(
        self, n_permutations: int, rng: np.random.Generator, signed: bool = False
    ) -> np.ndarray:
        """Draw signs."""
        return _draw_signs(len(self.parts), n_permutations, rng, signed)

    def at(self, points: np.ndarray) -> "WeightedFlips":
        """Keep some points."""
        return replace(self, **_at(self, points))

    def statistics(self, rows: np.ndarray) -> np.ndarray:
        """Compute each row's statistic at every point."""
        total, variance = self.moments(rows)
        unflipped = np.ptp(rows, axis=1) == 0
        variance[unflipped] = np.maximum(variance[unflipped], self.observed_variance)
        return _studentise(total, variance)

    def moments(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Compute the estimates (n_rows, q, n_points), and their summed variance."""
        total = np.tensordot(rows, self.parts, 1)
        cross = np.einsum("qsn,rsn->rqn", self.spread, total)
        cross -= 2 * np.tensordot(rows, self.weighted, 1)
        variance = self.squares + np.einsum("rqn,rqn->rn", total, cross)
        return total, np.maximum(variance, 1e-14 * self.squares + 1e-300)


@dataclass(frozen=True)
class CrossedFlips:
    """Flipping subjects and items together; each holds a part of the estimate."""

    subjects: SignFlips
    items: Sequence[WeightedFlips]
    # By point, how much the true 1 / df exceeds that of the flips.
    extra_spread: np.ndarray | None = None

    @property
    def df(self) -> tuple[int, float]:
        """The nominal degrees of freedom."""
        return self.subjects.df

    def draw(
        self, n_permutations: int, rng: np.random.Generator, signed: bool = False
    ) -> np.ndarray:
        """Draw the subjects' signs, then the items'."""
        return _draw_signs(self._edges[-1], n_permutations, rng, signed)

    def at(self, points: np.ndarray) -> "CrossedFlips":
        """Keep some points."""
        extra = None if self.extra_spread is None else self.extra_spread[points]
        return CrossedFlips(
            self.subjects.at(points), [own.at(points) for own in self.items], extra
        )

    def statistics(self, rows: np.ndarray) -> np.ndarray:
        """Compute each row's statistic at every point."""
        first, *others = np.split(rows, self._edges[:-1], axis=1)
        total, variance = self.subjects.moments(first)
        for flips, signs in zip(self.items, others, strict=True):
            own_total, own_variance = flips.moments(signs)
            total, variance = total + own_total, variance + own_variance
        if self.extra_spread is not None:
            # To first order, a quantile of t is z (1 + (z² + 1) / (4 df)).
            squares = np.einsum("rqn,rqn->rn", total, total) / variance
            flipped = np.ptp(rows, axis=1)[:, None] > 0
            variance /= np.square(1 + flipped * self.extra_spread * (squares + 1) / 4)
        return _studentise(total, variance)

    @property
    def _edges(self) -> np.ndarray:
        return np.cumsum(
            [len(self.subjects.estimates), *(len(own.parts) for own in self.items)]
        )


@dataclass(frozen=True)
class GroupShuffles:
    """Permuting which units belong to the first of two groups."""

    values: np.ndarray  # (n_units, n_points), centred, with the first group first
    n_first: int
    equal_var: bool

    @property
    def df(self) -> tuple[int, float]:
        """The nominal degrees of freedom."""
        return 1, len(self.values) - 2

    def at(self, points: np.ndarray) -> "GroupShuffles":
        """Keep some points."""
        return replace(self, values=self.values[:, points])

    def draw(
        self, n_permutations: int, rng: np.random.Generator, signed: bool = False
    ) -> np.ndarray:
        """Draw indicators of the first group."""
        units = np.arange(len(self.values))
        if comb(len(units), self.n_first) <= n_permutations:
            return np.array(
                [np.isin(units, c) for c in combinations(units, self.n_first)], float
            )
        observed = (units < self.n_first).astype(float)
        return np.vstack(
            [observed, rng.permuted(np.tile(observed, (n_permutations - 1, 1)), axis=1)]
        )

    def statistics(self, rows: np.ndarray) -> np.ndarray:
        """Compute each row's t at every point."""
        a, b = self.n_first, len(self.values) - self.n_first
        sums, squares = rows @ self.values, np.square(self.values)
        total = squares.sum(axis=0)
        if self.equal_var:
            variance = (
                (total - sums**2 * (1 / a + 1 / b)) * (1 / a + 1 / b) / (a + b - 2)
            )
        else:
            first = rows @ squares
            variance = (first - sums**2 / a) / (a * a - a) + (
                total - first - sums**2 / b
            ) / (b * b - b)
        return (
            sums
            * (1 / a + 1 / b)
            / np.sqrt(np.maximum(variance, 1e-14 * total + 1e-300))
        )


def _constrained_step(
    grams: np.ndarray,
    scores: np.ndarray,
    weights: np.ndarray,
    rows: np.ndarray,
    change: np.ndarray,
) -> np.ndarray:
    """Solve the units' weighted equations, given that ``rows @ step = change``."""
    n_units, n_channels = weights.shape
    scores = scores.reshape(n_units, rows.shape[1], n_channels, -1)
    change = change.reshape(len(rows), n_channels, -1).swapaxes(0, 1)
    inverse = np.linalg.inv(np.tensordot(weights, grams, (0, 0)))
    step = inverse @ np.einsum("uc,upct->cpt", weights, scores)
    directions = inverse @ rows.T
    step += directions @ np.linalg.solve(rows @ directions, change - rows @ step)
    return step.swapaxes(0, 1).reshape(rows.shape[1], -1)


def _at(flips: SignFlips | WeightedFlips, points: np.ndarray) -> dict[str, Any]:
    return {k: a[..., points] for k, a in vars(flips).items() if k != "unit_df"}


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
