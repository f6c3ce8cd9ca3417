"""A mixed model's estimating equations, split by the levels of one column."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ..._numerics.batched import matrix_power
from ..._numerics.influences import wishart_spread
from ..._numerics.noisiness import Noisiness
from ..._numerics.resampling import CrossedFlips, SignFlips, WeightedFlips
from ..._numerics.skew import Skew, heaviest_axis
from .fitting import MixedSolution
from .structure import Grouping, Structure
from .sums import Sums

_MOST_ITEMS = 256  # more are flipped in sets
_ALONE = 0.1  # of a contrast's variance, which a robust error would overlook


@dataclass(frozen=True)
class UnitEquations:
    """The equations of each level, for the structure's orthonormal fixed effects.

    They are weighted by the unit's own random effects, at their typical size over all
    points. Any weights give a valid test; these give a more powerful one.
    """

    grams: np.ndarray  # (n_units, p, p)
    scores: np.ndarray  # (n_units, p, n_points) for the residuals from ``beta``
    beta: np.ndarray  # (p, n_points)
    weighted: np.ndarray  # (n_rows, p) V⁻¹ X

    @classmethod
    def of(
        cls, structure: Structure, sums: Sums, solution: MixedSolution, unit: int
    ) -> "UnitEquations":
        """Split by the structure's unit of that index."""
        codes, fixed = structure.units[unit], structure.fixed
        grams, weighted, live = _by_level(codes, fixed, fixed), fixed, ~solution.flat
        scores = sums.by_unit[unit].reshape(structure.n_fixed, len(grams), -1)
        scores = scores.swapaxes(0, 1)
        for i, grouping in enumerate(structure.groupings):
            if np.array_equal(grouping.codes, codes) and live.any():
                typical = relative_covariances(structure, solution, i)[live].mean(
                    axis=0
                )
                own = _by_level(codes, grouping.columns, grouping.columns)
                cross = _by_level(codes, fixed, grouping.columns)
                gain = cross @ np.linalg.solve(
                    np.eye(len(typical)) + typical @ own,
                    np.broadcast_to(typical, own.shape),
                )
                products = sums.products[slice(*structure.edges[i : i + 2])]
                products = products.reshape(*grouping.shape, -1).swapaxes(0, 1)
                grams, scores = (
                    grams - gain @ cross.swapaxes(1, 2),
                    scores - gain @ products,
                )
                weighted = weighted - np.einsum(
                    "tpk,tk->tp", gain[codes], grouping.columns
                )
                break
        return cls(grams, scores * live, sums.least_squares * live, weighted)

    def flips(
        self, rows: np.ndarray, variances: np.ndarray, share: np.ndarray | float = 1.0
    ) -> SignFlips:
        """Prepare to flip the units, as `SignFlips.of_regression` does."""
        return SignFlips.of_regression(
            self.grams, self.scores, self.beta, rows, variances, share
        )

    def influences(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Weigh the equations for the whitened contrasts, as `flips` does.

        Returns the weights (q, p), the estimates (q, n_points), and the influence of
        each unit's residuals (n_units, q, n_points).
        """
        inverse = np.linalg.inv(self.grams.sum(axis=0))
        rows = np.linalg.solve(np.linalg.cholesky(rows @ inverse @ rows.T), rows)
        weights, step = rows @ inverse, inverse @ self.scores.sum(axis=0)
        parts = weights @ self.scores - weights @ self.grams @ step
        return weights, rows @ (self.beta + step), parts

    def noisiness(self, rows: np.ndarray, n_times: int) -> Noisiness:
        """Tell how much each unit counts in the contrasts, and how much it varies."""
        weights, _, parts = self.influences(rows)
        loads, (shares, left) = weights @ self.grams @ weights.T, self._shares(weights)
        squares = np.square(parts).sum(axis=1) / left[:, None]
        return Noisiness(loads, left / shares, squares.reshape(len(left), -1, n_times))

    def skew(self, rows: np.ndarray, columns: np.ndarray, n_times: int) -> Skew:
        """Give the units' residuals, and their signed part in the contrasts.

        A unit's sign is its pull on the first of the model's ``columns`` (p, p) that
        the contrast compares between units: on the intercept, for two groups' means.
        """
        weights, _, parts = self.influences(rows)
        axis = heaviest_axis(weights @ self.grams @ weights.T)
        shares, left = self._shares(axis[None] @ weights)
        pulls = axis @ weights @ self.grams @ columns
        norms = np.einsum("pc,upr,rc->uc", columns, self.grams, columns, optimize=True)
        fits = (pulls**2 / (norms.clip(0) + 1e-9 * norms.max(axis=0))).sum(axis=0)
        signs = np.sign(pulls[:, np.argmax(fits >= 0.8 * fits.max())])
        is_told = left > 1e-8 * shares.max()
        scales = np.where(is_told, signs / np.sqrt(left), 0.0)
        residuals = np.tensordot(axis, parts, (0, 1)) * scales[:, None]
        return Skew.of(
            residuals.reshape(len(signs), -1, n_times), signs * np.sqrt(shares), is_told
        )

    def rests_on_one(self, rows: np.ndarray) -> bool:
        """Tell whether the contrasts need an effect that only one unit can tell."""
        root = matrix_power(self.grams.sum(axis=0), -0.5, floor=1e-300)
        leverages, axes = np.linalg.eigh(root @ self.grams @ root)
        own = axes.swapaxes(1, 2)[leverages > 1 - 1e-8]  # (n, p)
        contrasts = linalg.polar(root @ rows.T)[0]
        return bool(np.square(own @ contrasts).sum() > _ALONE)

    def _shares(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give each unit's part of the variance, and what its residuals keep of it."""
        pulls, inverse = weights @ self.grams, np.linalg.inv(self.grams.sum(axis=0))
        shares = np.einsum("uqp,qp->u", pulls, weights).clip(1e-100)
        absorbed = np.einsum("uqp,uqp->u", pulls @ inverse, pulls)
        return shares, (shares - absorbed).clip(1e-100)


def relative_covariances(
    structure: Structure, solution: MixedSolution, index: int
) -> np.ndarray:
    """Give a grouping's covariance over the residual's, for its rescaled columns."""
    back = np.linalg.inv(structure.transforms[index])
    variance = np.where(solution.flat, np.inf, solution.variance)[:, None, None]
    return (
        back @ (solution.random_covariances[structure.order[index]] / variance) @ back.T
    )


def predicted_effects(
    structure: Structure, solution: MixedSolution, index: int
) -> np.ndarray:
    """Give a grouping's effects for its rescaled columns, (n_effects, n_points)."""
    back = np.linalg.inv(structure.transforms[index])
    effects = back @ solution.random_effects[structure.order[index]]
    return effects.reshape(len(effects), -1).T


def crossing(structure: Structure, unit: int) -> list[int]:
    """List the groupings with a level that several of the unit's levels share."""
    codes = structure.units[unit]
    return [
        i
        for i, grouping in enumerate(structure.groupings)
        if len(np.unique(grouping.codes * (codes.max() + 1) + codes))
        > grouping.shape[1]
    ]


def crossed_flips(
    structure: Structure,
    sums: Sums,
    solution: MixedSolution,
    equations: UnitEquations,
    rows: np.ndarray,
    variances: np.ndarray,
    items: Sequence[int],
) -> CrossedFlips:
    """Prepare to flip the units together with the levels of the groupings ``items``.

    What all subjects share of an item does not show in their scatter. Each item's mean
    residuals tell its part, scaled so that all have the variance that the model found.
    """
    weights, estimates, parts = equations.influences(rows)
    by_trial = equations.weighted @ weights.T
    found = [_item_parts(structure, sums, solution, by_trial, i) for i in items]
    own_variance = np.square(parts).sum(axis=(0, 1)) * len(parts) / (len(parts) - 1)
    total = own_variance + sum(own.variance for own in found) + 1e-300
    flips = [
        WeightedFlips.of(
            centred.swapaxes(1, 2),
            (estimates * (variance / total)).T,
            shares[:, None],
            len(shares) - 1,
        )
        for centred, shares, variance, _ in found
    ]
    # An item's variance is found beside the noise of its trials, which blurs it.
    blur = sum(
        2 * own.variance * np.minimum(own.noise, total - own.variance) / own.df
        for own in found
    )
    return CrossedFlips(
        equations.flips(rows, variances, own_variance / total),
        flips,
        blur / total / total,
    )


class _ItemParts(NamedTuple):
    centred: np.ndarray  # (n, q, n_points)
    shares: np.ndarray  # (n, q, q)
    variance: np.ndarray  # (n_points,) that the model gives the items
    noise: np.ndarray  # (n_points,) that their mean residuals have beyond it

    @property
    def df(self) -> float:
        q = self.shares.shape[1]
        return max(q * (q + 1) / wishart_spread(self.shares).sum().clip(1e-9) - 1, 1.0)


def _item_parts(
    structure: Structure,
    sums: Sums,
    solution: MixedSolution,
    by_trial: np.ndarray,
    index: int,
) -> _ItemParts:
    grouping = structure.groupings[index]
    loads = _by_level(grouping.codes, by_trial, grouping.columns)  # (n, q, k)
    covariances = relative_covariances(structure, solution, index)
    covariances = covariances * solution.variance[:, None, None]
    variance = np.tensordot(covariances, np.einsum("iqk,iql->kl", loads, loads))
    own = _by_level(grouping.codes, grouping.columns, grouping.columns)
    weights = loads @ np.linalg.pinv(own, 1e-10, hermitian=True)
    parts = weights @ _residual_sums(structure, sums, solution, index, grouping)
    shares = weights @ loads.swapaxes(1, 2)
    sets = np.arange(len(shares)) % _MOST_ITEMS
    merge = sparse.csr_array((np.ones(len(sets)), (sets, np.arange(len(sets)))))
    parts, shares = (
        (merge @ a.reshape(len(sets), -1)).reshape(-1, *a.shape[1:])
        for a in (parts, shares @ np.linalg.pinv(shares.sum(axis=0), 1e-10))
    )
    parts -= shares @ parts.sum(axis=0)
    sizes = np.einsum("iqq->i", shares) / shares.shape[1]
    seen = np.einsum("i,iqn,iqn->n", 1 / (1 - sizes.clip(max=0.99)), parts, parts)
    variance = variance * (seen > 0)
    parts *= np.sqrt(variance.clip(0) / (seen + 1e-300))
    return _ItemParts(parts, shares, variance, (seen - variance).clip(0))


def _residual_sums(
    structure: Structure,
    sums: Sums,
    solution: MixedSolution,
    index: int,
    grouping: Grouping,
) -> np.ndarray:
    """Compute Zᵀ r (n_levels, k, n_points), where r lacks all other effects."""
    own = grouping.matrix().T
    step = (
        np.linalg.solve(structure.fixed_transform, solution.beta.T) - sums.least_squares
    )
    products = sums.products[slice(*structure.edges[index : index + 2])]
    products = products - own @ structure.fixed @ step
    for i, other in enumerate(structure.groupings):
        if i != index:
            products -= (own @ other.matrix()) @ predicted_effects(
                structure, solution, i
            )
    return products.reshape(*grouping.shape, -1).swapaxes(0, 1)


def _by_level(codes: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    total = np.zeros((codes.max() + 1, first.shape[1], second.shape[1]))
    np.add.at(total, codes, first[:, :, None] * second[:, None])
    return total
