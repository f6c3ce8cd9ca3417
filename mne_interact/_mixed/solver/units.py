"""A mixed model's estimating equations, split by the levels of one column."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from ... import _thresholds as thresholds
from ..._inference.items import ItemScatter
from ..._inference.noisiness import Noisiness
from ..._inference.resampling import SignFlips
from ..._inference.skew import Skew, heaviest_axis
from ..._numerics.batched import matrix_power
from .fitting import MixedSolution
from .structure import Structure
from .sums import Sums

_MOST_ITEMS = 256  # more are flipped in sets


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
                typical = relative_covariances(structure, solution, i)[live].mean(0)
                random = _by_level(codes, grouping.columns, grouping.columns)
                cross = _by_level(codes, fixed, grouping.columns)
                gain = cross @ np.linalg.solve(
                    np.eye(len(typical)) + typical @ random,
                    np.broadcast_to(typical, random.shape),
                )
                products = sums.products[slice(*structure.edges[i : i + 2])]
                products = products.reshape(*grouping.shape, -1).swapaxes(0, 1)
                grams = grams - gain @ cross.swapaxes(1, 2)
                scores = scores - gain @ products
                weighted = fixed - np.einsum(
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
        influences = weights @ self.scores - weights @ self.grams @ step
        return weights, rows @ (self.beta + step), influences

    def noisiness(self, rows: np.ndarray, n_times: int) -> Noisiness:
        """Tell how much each unit counts in the contrasts, and how much it varies."""
        weights, _, influences = self.influences(rows)
        loads, (shares, left) = weights @ self.grams @ weights.T, self._shares(weights)
        squares = np.square(influences).sum(axis=1) / left[:, None]
        return Noisiness(loads, left / shares, squares.reshape(len(left), -1, n_times))

    def skew(
        self, rows: np.ndarray, columns: np.ndarray, variances: np.ndarray, n_times: int
    ) -> Skew:
        """Give the units' residuals, and their signed part in the contrasts.

        A unit's sign is that of its weight in the first of the model's ``columns``
        (p, p) that the contrast compares between units: the intercept, for two groups.
        ``variances`` (n_units,) are those of their groups, relative to all.
        """
        weights, _, influences = self.influences(rows)
        axis = heaviest_axis(weights @ self.grams @ weights.T)
        shares, left = self._shares(axis[None] @ weights)
        loadings = axis @ weights @ self.grams @ columns
        norms = np.einsum("pc,upr,rc->uc", columns, self.grams, columns, optimize=True)
        fits = (loadings**2 / (norms.clip(0) + 1e-9 * norms.max(axis=0))).sum(axis=0)
        signs = np.sign(loadings[:, np.argmax(fits >= 0.8 * fits.max())])
        is_told = left > 1e-8 * shares.max()
        scales = np.where(is_told, signs / np.sqrt(left * variances), 0.0)
        residuals = np.tensordot(axis, influences, (0, 1)) * scales[:, None]
        return Skew.of(
            residuals.reshape(len(signs), -1, n_times),
            signs * np.sqrt(shares * variances),
            is_told,
        )

    def rests_on_one(self, rows: np.ndarray) -> bool:
        """Tell whether the contrasts need an effect that only one unit can tell."""
        root = matrix_power(self.grams.sum(axis=0), -0.5, floor=1e-300)
        leverages, axes = np.linalg.eigh(root @ self.grams @ root)
        solitary = axes.swapaxes(1, 2)[leverages > 1 - 1e-8]  # (n, p)
        contrasts = linalg.polar(root @ rows.T)[0]
        return bool(np.square(solitary @ contrasts).sum() > thresholds.ONE_UNIT_SHARE)

    def _shares(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give each unit's part of the variance, and what its residuals keep of it."""
        loadings, inverse = weights @ self.grams, np.linalg.inv(self.grams.sum(axis=0))
        shares = np.einsum("uqp,qp->u", loadings, weights).clip(1e-100)
        absorbed = np.einsum("uqp,uqp->u", loadings @ inverse, loadings)
        return shares, (shares - absorbed).clip(1e-100)


def relative_covariances(
    structure: Structure, solution: MixedSolution, index: int
) -> np.ndarray:
    """Give a grouping's covariance over the residual's, for its rescaled columns."""
    back = np.linalg.inv(structure.transforms[index])
    variance = np.where(solution.flat, np.inf, solution.variance)[:, None, None]
    covariances = solution.random_covariances[structure.order[index]]
    return back @ (covariances / variance) @ back.T


def predicted_effects(
    structure: Structure, solution: MixedSolution, index: int
) -> np.ndarray:
    """Give a grouping's effects for its rescaled columns, (n_effects, n_points)."""
    back = np.linalg.inv(structure.transforms[index])
    effects = back @ solution.random_effects[structure.order[index]]
    return effects.reshape(len(effects), -1).T


def fixed_step(structure: Structure, sums: Sums, solution: MixedSolution) -> np.ndarray:
    """Subtract least squares' orthonormal fixed effects from the model's."""
    beta = np.linalg.solve(structure.fixed_transform, solution.beta.T)
    return beta - sums.least_squares


def crossing(structure: Structure, unit: int) -> list[int]:
    """List the groupings with a level that several of the unit's levels share."""
    codes = structure.units[unit]
    return [
        i
        for i, grouping in enumerate(structure.groupings)
        if len(np.unique(grouping.codes * (codes.max() + 1) + codes))
        > grouping.shape[1]
    ]


def item_scatter(
    structure: Structure,
    sums: Sums,
    solution: MixedSolution,
    by_trial: np.ndarray,
    index: int,
    n_times: int,
) -> ItemScatter:
    """Describe a crossed grouping, given the trials' weights (n_rows, q) in contrasts.

    Its covariance is the model's. Each level's mean residuals give its influence.
    """
    grouping, q = structure.groupings[index], by_trial.shape[1]
    loads = _by_level(grouping.codes, by_trial, grouping.columns)  # (n, q, k)
    covariances = relative_covariances(structure, solution, index)
    covariances = covariances * solution.variance[:, None, None]
    covariance = np.tensordot(covariances, np.einsum("iqk,irl->klqr", loads, loads))
    grams = _by_level(grouping.codes, grouping.columns, grouping.columns)
    weights = loads @ np.linalg.pinv(grams, 1e-10, hermitian=True)
    influences = weights @ _residual_sums(structure, sums, solution, index)
    shares = weights @ loads.swapaxes(1, 2)
    sets = np.arange(len(shares)) % _MOST_ITEMS
    merge = sparse.csr_array((np.ones(len(sets)), (sets, np.arange(len(sets)))))
    influences, shares = (
        (merge @ a.reshape(len(sets), -1)).reshape(-1, *a.shape[1:])
        for a in (influences, shares @ np.linalg.pinv(shares.sum(axis=0), 1e-10))
    )
    influences -= shares @ influences.sum(axis=0)
    covariance *= influences.any(axis=(0, 1))[:, None, None]
    return ItemScatter(
        covariance.reshape(-1, n_times, q, q),
        influences.swapaxes(1, 2).reshape(len(shares), -1, n_times, q),
        shares,
        min(float(np.einsum("iqr,irq->", shares, shares)) / q, 0.99),
    )


def _residual_sums(
    structure: Structure, sums: Sums, solution: MixedSolution, index: int
) -> np.ndarray:
    """Compute Zᵀ r (n_levels, k, n_points), where r lacks all other effects."""
    grouping = structure.groupings[index]
    transposed, step = grouping.matrix().T, fixed_step(structure, sums, solution)
    products = sums.products[slice(*structure.edges[index : index + 2])]
    products = products - transposed @ structure.fixed @ step
    for i, other in enumerate(structure.groupings):
        if i != index:
            shared = transposed @ other.matrix()
            products -= shared @ predicted_effects(structure, solution, i)
    return products.reshape(*grouping.shape, -1).swapaxes(0, 1)


def _by_level(codes: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    total = np.zeros((codes.max() + 1, first.shape[1], second.shape[1]))
    np.add.at(total, codes, first[:, :, None] * second[:, None])
    return total
