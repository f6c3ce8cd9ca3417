"""Estimates from averages: ANOVA across subjects, and Welch's tests across trials.

Arrays end in (n_rows, n_times). ``rows`` (q, n_groups) contrast groups of one family.
"""

from collections.abc import Sequence

import numpy as np

from ..._inference.dof import wishart_spread
from ..._inference.wald import Estimate

# Residuals this small beside the data are rounding, and leave nothing to test.
_ROUNDING = 1e-24


def family_contrasts(families: Sequence[int]) -> np.ndarray:
    """Contrast each family's first group with its others."""
    identity, firsts = np.eye(len(families)), map(list(families).index, families)
    return np.array([identity[a] - identity[b] for b, a in enumerate(firsts) if a != b])


def one_way(samples: Sequence[np.ndarray], rows: np.ndarray) -> Estimate:
    """Contrast independent samples (n_i, ...), with the error variance of them all."""
    means = np.array([sample.mean(axis=0) for sample in samples])
    counts = np.array([len(sample) for sample in samples])
    within = np.sum([len(sample) * sample.var(axis=0) for sample in samples], axis=0)
    df = int(counts.sum()) - len(samples)
    variance = _unless_rounding(within, np.tensordot(counts, np.square(means), 1)) / df
    return _pooled(means, rows, counts, variance, df)


def repeated_measures(values: np.ndarray, rows: np.ndarray) -> Estimate:
    """Contrast groups within subjects, for ``values`` (n_groups, n_subjects, ...)."""
    n_subjects, contrasts = values.shape[1], orthonormal_contrasts(values, rows)
    squares = n_subjects * contrasts.var(axis=1).sum(axis=0)
    df = len(rows) * (n_subjects - 1)
    variance = _unless_rounding(squares, np.square(values).sum(axis=(0, 1))) / df
    return _pooled(values.mean(axis=1), rows, n_subjects, variance, df)


def orthonormal_contrasts(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Give each subject's contrasts (q, n_subjects, ...) in an orthonormal basis."""
    basis = np.linalg.solve(np.linalg.cholesky(rows @ rows.T), rows)
    return np.tensordot(basis, values, 1)


def sphericity(contrasts: np.ndarray) -> np.ndarray:
    """Compute Greenhouse and Geisser's ε for each row, from all its times."""
    centred = contrasts - contrasts.mean(axis=1, keepdims=True)
    scatter = np.einsum("qsct,rsct->cqr", centred, centred)
    sizes = np.einsum("cqq->c", scatter)
    scatter /= np.where(sizes > 0, sizes, 1)[:, None, None]
    return 1 / np.maximum(len(contrasts) * np.square(scatter).sum(axis=(1, 2)), 1)


def welch(
    values: np.ndarray, parts: np.ndarray, dfs: Sequence[int], scale: np.ndarray
) -> Estimate:
    """Give contrasts (..., q) the sum of independent covariances (n_parts, ..., q, q).

    Each has its own df. This is Johansen's (1980) test, which for q = 1 is Welch's.
    ``scale`` is the data's mean square.
    """
    q, total = values.shape[-1], parts.sum(axis=0)
    sizes = np.linalg.eigvalsh(total)
    flat = sizes[..., 0] <= np.maximum(_ROUNDING * scale, 1e-12 * sizes[..., -1])
    shares = np.linalg.inv(np.where(flat[..., None, None], np.eye(q), total)) @ parts
    spread = np.tensordot(0.5 / np.array(dfs), wishart_spread(shares), 1)
    spread[flat] = 1 / sum(dfs)
    inflation = (1 + (2 - 6 / (q + 2)) * spread / q) * ~flat
    df = q * (q + 2) / (3 * spread)
    return Estimate(values, total * inflation[..., None, None], df)


def _pooled(
    means: np.ndarray,
    rows: np.ndarray,
    counts: np.ndarray | int,
    variance: np.ndarray,
    df: int,
) -> Estimate:
    covariance = np.multiply.outer(variance, rows / counts @ rows.T)
    return Estimate(np.moveaxis(means, 0, -1) @ rows.T, covariance, df)


def _unless_rounding(squares: np.ndarray, scale: np.ndarray) -> np.ndarray:
    return np.where(squares > _ROUNDING * scale, squares, 0.0)
