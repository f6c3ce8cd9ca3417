"""From cross-products to the estimates of a mixed model, in the data's own units."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..._numerics import parallel
from .charts import Chart, list_blocks
from .criterion import Criterion, Objective
from .nested import NestedCriterion
from .newton import Optimum, optimise
from .starts import Reference
from .structure import Structure
from .sums import Sums

# lme4's threshold on a standard deviation over the residual's, for unit predictors.
_SINGULAR = 1e-4
_CHUNK_VALUES = 2**23


@dataclass(frozen=True)
class MixedSolution:
    """The estimates at every point. Points come first."""

    beta: np.ndarray  # (n, p)
    covariance: np.ndarray  # (n, p, p) of beta, over the residual variance
    uncertainty: np.ndarray  # (n, J, p, p) see `Optimum`
    expected_uncertainty: np.ndarray | None  # the same; None in older files
    variance: np.ndarray  # (n,) of the residual
    dof: int  # of that variance
    loglik: np.ndarray  # (n,)
    converged: np.ndarray  # (n,)
    singular: np.ndarray  # (n,)
    flat: np.ndarray  # (n,)
    random_covariances: list[np.ndarray]  # per grouping, (n, k, k)
    random_effects: list[np.ndarray]  # per grouping, (n, k, n_levels)
    is_identified: bool  # the design tells all variance parameters apart


def fit_mixed(
    structure: Structure,
    sums: Sums,
    reml: bool,
    n_jobs: int | None = None,
    progress: Callable[[Iterable[Optimum], int], Iterable[Optimum]] = lambda x, _: x,
) -> MixedSolution:
    """Fit every point by REML or ML."""
    if not structure.groupings:
        return _least_squares(structure, sums, reml)
    criterion, blocks = choose_criterion(structure, reml), list_blocks(structure)
    n_points = len(sums.flat)
    # Scale each point to a unit sum of squares. A flat point's fit is discarded.
    squares = np.where(sums.flat, 1.0, sums.squares)
    weights = ~sums.flat / np.sqrt(squares)
    reference = Reference(criterion, blocks)
    n_workers = parallel.count_workers(n_jobs)
    largest = max(_CHUNK_VALUES // criterion.values_per_point, 1)
    size = min(largest, -(-n_points // n_workers))
    # Equal chunks, and a multiple of the workers, so that none waits at the end.
    count = min(-(-n_points // (size * n_workers)) * n_workers, n_points)
    edges = np.linspace(0, n_points, count + 1).astype(int)
    chunks = [slice(*ends) for ends in pairwise(edges)]
    jobs = ((criterion, reference, sums.products[:, c] * weights[c]) for c in chunks)
    spread = parallel.in_threads if parallel.is_unconfigured(n_jobs) else parallel.run
    is_short = n_points <= criterion.batch_size // 4 and n_jobs is None
    parts = list(progress(spread(_fit_chunk, jobs, 1 if is_short else n_jobs), count))
    best = Optimum(
        **{k: np.concatenate([vars(p)[k] for p in parts]) for k in vars(parts[0])}
    )

    flat = sums.flat | (best.residual < 1e-10)
    variance = np.where(flat, 0.0, best.residual * squares / criterion.dof)
    chart = Chart(blocks, best.psi)
    smallest = np.concatenate(chart.deviations, axis=1).min(axis=1)
    covariances, effects = {}, {}
    scale = np.sqrt(squares) * ~sums.flat
    for i, root in enumerate(chart.grouping_roots()):
        root *= np.linalg.norm(root, axis=1, keepdims=True) >= _SINGULAR
        unscaled = structure.transforms[i] @ root
        scores = best.scores[:, slice(*structure.edges[i : i + 2])]
        scores = scores.reshape(n_points, *structure.groupings[i].shape)
        sigma2 = (best.residual * scale**2 / criterion.dof)[:, None, None]
        covariances[structure.order[i]] = unscaled @ unscaled.swapaxes(1, 2) * sigma2
        effects[structure.order[i]] = (
            unscaled @ root.swapaxes(1, 2) @ scores * scale[:, None, None]
        )
    transform = structure.fixed_transform
    deviance = best.deviance + criterion.dof * np.log(squares)
    return MixedSolution(
        beta=(best.beta * scale[:, None] + sums.least_squares.T) @ transform.T,
        covariance=_congruence(transform, best.covariance),
        uncertainty=_congruence(transform, best.uncertainty),
        expected_uncertainty=_congruence(transform, best.expected_uncertainty),
        variance=variance,
        dof=criterion.dof,
        loglik=_loglik(structure, deviance, reml, flat),
        converged=best.converged | flat,
        singular=(smallest < _SINGULAR) & ~flat,
        flat=flat,
        random_covariances=[covariances[i] for i in sorted(covariances)],
        random_effects=[effects[i] for i in sorted(effects)],
        is_identified=reference.is_identified,
    )


def choose_criterion(structure: Structure, reml: bool) -> Objective:
    """Choose the quickest way to compute a design's criterion."""
    if NestedCriterion.applies_to(structure):
        return NestedCriterion(structure, reml)
    return Criterion(structure, reml)


def _fit_chunk(
    criterion: Objective, reference: Reference, products: np.ndarray
) -> Optimum:
    points = criterion.split(products, np.ones(products.shape[1]))
    return optimise(criterion, reference, points)


def _congruence(transform: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """Compute T M Tᵀ for symmetric M, as two large products."""
    size = len(transform)
    half = (matrices.reshape(-1, size) @ transform.T).reshape(matrices.shape)
    whole = half.swapaxes(-1, -2).reshape(-1, size) @ transform.T
    return whole.reshape(matrices.shape)


def _loglik(
    structure: Structure, deviance: np.ndarray, reml: bool, flat: np.ndarray
) -> np.ndarray:
    dof = structure.n_rows - reml * structure.n_fixed
    constant = dof * (1 + np.log(2 * np.pi / dof))
    # REML depends on the fixed effects' scale, and lme4 reports it for the user's.
    constant -= 2 * reml * np.linalg.slogdet(structure.fixed_transform)[1]
    return np.where(flat, np.nan, -(deviance + constant) / 2)


def _least_squares(structure: Structure, sums: Sums, reml: bool) -> MixedSolution:
    transform, n_points = structure.fixed_transform, len(sums.flat)
    dof = structure.n_rows - structure.n_fixed
    squares = np.where(sums.flat, 1.0, sums.squares)
    deviance = (dof if reml else structure.n_rows) * np.log(squares)
    return MixedSolution(
        # In C order, as a file returns it: BLAS rounds differently for each layout.
        beta=np.ascontiguousarray(sums.least_squares.T @ transform.T),
        covariance=np.broadcast_to(
            transform @ transform.T, (n_points, *transform.shape)
        ),
        uncertainty=np.empty((n_points, 0, *transform.shape)),
        expected_uncertainty=None,
        variance=squares * ~sums.flat / dof,
        dof=dof,
        loglik=_loglik(structure, deviance, reml, sums.flat),
        converged=np.ones(n_points, bool),
        singular=np.zeros(n_points, bool),
        flat=sums.flat,
        random_covariances=[],
        random_effects=[],
        is_identified=True,
    )
