"""Standard errors clustered by subject: CR2, with the fitted model as working model.

The degrees of freedom are Satterthwaite's, and Hotelling's for several contrasts
(Pustejovsky & Tipton 2018). A subject's matrices differ from the identity only within
the span of its columns of [Z X], so all work is done in a basis of that span.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._inference.dof import wishart_spread
from ..._numerics.batched import matrix_power
from . import satterthwaite
from .fitting import MixedSolution
from .structure import Structure
from .sums import Sums
from .units import crossing, fixed_step, predicted_effects, relative_covariances

_CHUNK_VALUES = 2**22


@dataclass(frozen=True)
class _Cluster:
    """One subject, in an orthonormal basis of m dimensions."""

    fixed: np.ndarray  # (m, p)
    random: list[np.ndarray]  # for each nested grouping, (m, k, n_own_levels)
    residuals: np.ndarray  # (n_points, m) from the fixed effects and the crossed ones


@dataclass(frozen=True)
class ClusteredCovariance:
    """A covariance, and what subjects and crossed effects each add to 1 / df."""

    covariance: np.ndarray  # (n_points, q, q)
    subject_spread: np.ndarray  # (n_points,) of the subjects' scatter
    crossed_spread: np.ndarray | float = 0.0

    def df(self, kept: np.ndarray | float = 1.0) -> np.ndarray:
        """Compute Hotelling's df, with the subjects' df multiplied by ``kept``."""
        spread = self.subject_spread / kept + self.crossed_spread
        return np.nan_to_num(1 / np.maximum(spread, 1e-12))


def clustered_covariance(
    structure: Structure,
    sums: Sums,
    solution: MixedSolution,
    rows: np.ndarray,
    unit: int,
) -> ClusteredCovariance:
    """Compute the contrasts' covariance from the scatter of the ``unit``'s levels.

    Effects that cross the ``unit``, such as items', are taken out as predicted, and
    add the variance that the model gives them.
    """
    crossed, q = crossing(structure, unit), len(rows)
    nested = [i for i in range(len(structure.groupings)) if i not in crossed]
    clusters = _clusters(structure, sums, solution, unit, nested, crossed)
    ratios = [relative_covariances(structure, solution, i) for i in nested]
    size = sum(len(c.fixed) * (len(c.fixed) + structure.n_fixed) for c in clusters)
    step, n_points = max(_CHUNK_VALUES // (size * q), 1), len(solution.flat)
    contrasts = rows @ structure.fixed_transform
    chunks = [
        _sandwich(clusters, ratios, contrasts, slice(i, i + step))
        for i in range(0, n_points, step)
    ]
    scatter, working, df = (np.concatenate(a) for a in zip(*chunks, strict=True))
    scatter *= ~solution.flat[:, None, None]
    if not crossed:
        return ClusteredCovariance(scatter, 1 / df.clip(1e-9))
    extra = matrix_power(rows @ solution.covariance @ rows.T - working, 1.0)
    total = scatter + extra * solution.variance[:, None, None]
    share = np.einsum("nqr,nrq->n", np.linalg.pinv(total, hermitian=True), scatter) / q
    model_df = satterthwaite.contrast_df(solution, rows) + q - 1
    return ClusteredCovariance(
        total, share**2 / df.clip(1e-9), (1 - share).clip(0) / model_df
    )


def _clusters(
    structure: Structure,
    sums: Sums,
    solution: MixedSolution,
    unit: int,
    nested: Sequence[int],
    crossed: Sequence[int],
) -> list[_Cluster]:
    codes, p = structure.units[unit], structure.n_fixed
    step, scale = fixed_step(structure, sums, solution), np.sqrt(len(codes))
    offsets = [
        (structure.groupings[i].matrix(), predicted_effects(structure, solution, i))
        for i in crossed
    ]
    by_unit, clusters = sums.by_unit[unit].reshape(p, codes.max() + 1, -1), []
    matrices = [structure.groupings[i].matrix() for i in nested]
    for level in range(codes.max() + 1):
        trials = np.flatnonzero(codes == level)
        columns, products, shapes = [structure.fixed[trials]], [by_unit[:, level]], []
        for i, matrix in zip(nested, matrices, strict=True):
            k, n_levels = structure.groupings[i].shape
            levels = np.unique(structure.groupings[i].codes[trials])
            cols = np.arange(k)[:, None] * n_levels + levels
            columns.append(matrix[trials][:, cols.ravel()].toarray() / scale)
            products.append(sums.products[structure.edges[i] + cols.ravel()] / scale)
            shapes.append(cols.shape)
        basis, values, right = np.linalg.svd(np.hstack(columns), full_matrices=False)
        if not (live := values > 1e-9 * values[0]).any():
            continue
        basis = basis[:, live].T
        residuals = right[live] / values[live, None] @ np.concatenate(products)
        residuals -= basis @ columns[0] @ step
        for matrix, effects in offsets:
            residuals -= basis @ matrix[trials] @ effects
        random = [
            (basis @ z).reshape(-1, *shape) * scale
            for z, shape in zip(columns[1:], shapes, strict=True)
        ]
        clusters.append(_Cluster(basis @ columns[0], random, residuals.T))
    return clusters


def _sandwich(
    clusters: Sequence[_Cluster],
    ratios: Sequence[np.ndarray],
    rows: np.ndarray,
    points: slice,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Compute the robust covariance, the working one for unit noise, and the df."""
    n_points = len(clusters[0].residuals[points])
    covariances, weighted = [], []
    for cluster in clusters:
        covariance = np.tile(np.eye(len(cluster.fixed)), (n_points, 1, 1))
        for z, ratio in zip(cluster.random, ratios, strict=True):
            covariance += np.tensordot(ratio[points], np.einsum("akl,bjl->kjab", z, z))
        covariances.append(covariance)
        weighted.append(np.linalg.solve(covariance, cluster.fixed[None]))
    bread = np.linalg.inv(
        sum(c.fixed.T @ w for c, w in zip(clusters, weighted, strict=True))
    )
    contrasts, root = bread @ rows.T, np.linalg.cholesky(bread)
    parts, gross, absorbed = [], [], []
    for cluster, covariance, vinv_x in zip(
        clusters, covariances, weighted, strict=True
    ):
        # The symmetric matrix that gives the residuals the covariance of the errors.
        lower, fitted = np.linalg.cholesky(covariance), cluster.fixed @ root
        left = (
            lower.swapaxes(1, 2) @ (covariance - fitted @ fitted.swapaxes(1, 2)) @ lower
        )
        adjustment = lower @ matrix_power(left, -0.5, floor=1e-9) @ lower.swapaxes(1, 2)
        weights = (adjustment @ vinv_x @ contrasts).swapaxes(1, 2)
        parts.append(np.einsum("nqm,nm->nq", weights, cluster.residuals[points]))
        gross.append(weights @ covariance @ weights.swapaxes(1, 2))
        absorbed.append(weights @ fitted)
    df = _hotelling_df(np.stack(gross, axis=1), np.stack(absorbed, axis=1))
    return np.einsum("jnq,jnr->nqr", parts, parts), rows @ contrasts, df


def _hotelling_df(gross: np.ndarray, absorbed: np.ndarray) -> np.ndarray:
    """Match a Wishart's variance, for influences of covariance δ G_j - U_j U_kᵀ."""
    n_points, _, q, p = absorbed.shape
    uut = absorbed @ absorbed.swapaxes(2, 3)
    whitener = matrix_power((gross - uut).sum(axis=1), -0.5, floor=1e-300)[:, None]
    gross, uut = (whitener @ a @ whitener for a in (gross, uut))
    flat = (whitener @ absorbed).reshape(n_points, -1, q * p)
    pairs = (flat.swapaxes(1, 2) @ flat).reshape(n_points, q, p, q, p)
    spread = np.einsum("naxby,naxby->n", pairs, pairs + pairs.swapaxes(1, 3))
    spread += (wishart_spread(gross - uut) - wishart_spread(uut)).sum(axis=1)
    return q * (q + 1) / np.where(spread > 0, spread, np.inf)
