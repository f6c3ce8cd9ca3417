"""Fixed effects, with Satterthwaite's degrees of freedom as in lmerTest."""

from dataclasses import replace

import numpy as np

from ... import _thresholds as thresholds
from ..._inference.dof import bounded_df, typical_df
from ..._inference.wald import Estimate
from .fitting import MixedSolution


def model_estimate(solution: MixedSolution, rows: np.ndarray, n_times: int) -> Estimate:
    """Estimate independent contrasts (q, p), with the model's own covariance."""
    variance = (solution.variance * ~solution.flat)[:, None, None]
    covariance = rows @ solution.covariance @ rows.T * variance
    return Estimate(
        (solution.beta @ rows.T).reshape(-1, n_times, len(rows)),
        covariance.reshape(-1, n_times, len(rows), len(rows)),
        contrast_df(solution, rows).reshape(-1, n_times),
        effective_nave(solution, rows[0]),
        expects_flat=True,  # the fit has warned
    )


def contrast_df(solution: MixedSolution, rows: np.ndarray) -> np.ndarray:
    """Give the denominator's degrees of freedom at each point.

    F is the mean of q uncorrelated t². Its df make their expectations agree (Fai &
    Cornelius 1996).
    """
    unscaled, vectors = np.linalg.eigh(rows @ solution.covariance @ rows.T)
    weights = rows.T @ vectors  # (n, p, q)
    moved = solution.uncertainty @ weights[:, None]
    relative = np.einsum("npq,njpq->njq", weights, moved) / unscaled[:, None]
    each = 1 / (1 / solution.dof + np.square(relative).sum(axis=1))
    # A t² with at most 2 df has no expectation.
    excess = (2 / np.maximum(each - 2, 1e-300)).mean(axis=1)
    return np.where(np.ptp(each, axis=1) < 1e-8, each.mean(axis=1), 2 + 2 / excess)


def steady_df(solution: MixedSolution, rows: np.ndarray, n_times: int) -> np.ndarray:
    """Give degrees of freedom (n_rows, n_times) that change smoothly with the data.

    Where a fit misses a variance, lmerTest's jump from the subjects' to the trials'.
    By the expected information they do not, as in Kenward and Roger's method.
    """
    if (expected := solution.expected_uncertainty) is not None:
        solution = replace(solution, uncertainty=expected)
    return contrast_df(solution, rows).reshape(-1, n_times)


def pooled_df(solution: MixedSolution, df: np.ndarray) -> np.ndarray:
    """Bound ``df`` (n_rows, n_times) by what is typical of each row."""
    typical = typical_df(df, ~solution.flat.reshape(df.shape))
    return bounded_df(df, typical, thresholds.MIXED_SLACK)


def effective_nave(solution: MixedSolution, weights: np.ndarray) -> float:
    """Count the independent trials whose average would be as precise."""
    variance = np.tensordot(solution.covariance, np.outer(weights, weights))
    typical = np.median(variance if solution.flat.all() else variance[~solution.flat])
    return 1 / typical if typical else 1.0
