"""Tests on averages: ANOVA across subjects, and Welch's tests across trials.

Arrays have the points last. Groups are compared only within their family.
"""

from collections.abc import Sequence

import numpy as np

# Residuals this small beside the data are rounding, and leave nothing to test.
_ROUNDING = 1e-24


def one_way(
    samples: Sequence[np.ndarray], families: np.ndarray
) -> tuple[np.ndarray, np.ndarray, int]:
    """Compare independent samples (n_i, n): F, the error variance, and its df."""
    means, counts = (
        np.array([s.mean(axis=0) for s in samples]),
        np.array([len(s) for s in samples]),
    )
    within = np.sum([len(s) * s.var(axis=0) for s in samples], axis=0)
    between = np.zeros(means.shape[1])
    for family in np.unique(families):
        own, weights = means[families == family], counts[families == family]
        between += weights @ np.square(own - np.average(own, 0, weights))
    df = int(counts.sum()) - len(samples)
    variance = _unless_rounding(within, counts @ np.square(means)) / df
    return _ratio(between / (len(samples) - len(set(families))), variance), variance, df


def repeated_measures(
    values: np.ndarray, families: np.ndarray
) -> tuple[np.ndarray, np.ndarray, int]:
    """Compare groups within subjects (n_groups, n_subjects, n), as `one_way` does."""
    effect = error = np.zeros(values.shape[2])
    for family in np.unique(families):
        own = values[families == family] - values[families == family].mean(axis=0)
        means = own.mean(axis=1, keepdims=True)
        effect = effect + own.shape[1] * np.square(means).sum(axis=(0, 1))
        error = error + np.square(own - means).sum(axis=(0, 1))
    df_num = len(values) - len(set(families))
    df = df_num * (values.shape[1] - 1)
    variance = _unless_rounding(error, np.square(values).sum(axis=(0, 1))) / df
    return _ratio(effect / df_num, variance), variance, df


def sphericity(contrasts: np.ndarray, n_times: int) -> np.ndarray:
    """Compute Greenhouse and Geisser's ε for each channel, from all its times.

    The ``contrasts`` (q, n_subjects, n_points) are orthonormal.
    """
    q, n_subjects = contrasts.shape[:2]
    centred = contrasts - contrasts.mean(axis=1, keepdims=True)
    centred = centred.reshape(q, n_subjects, -1, n_times)
    scatter = np.einsum("qsct,rsct->cqr", centred, centred)
    sizes = np.einsum("cqq->c", scatter)
    scatter /= np.where(sizes > 0, sizes, 1)[:, None, None]
    return 1 / np.maximum(q * np.square(scatter).sum(axis=(1, 2)), 1)


def welch(
    estimates: np.ndarray,
    parts: Sequence[np.ndarray],
    dfs: Sequence[int],
    scale: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Test that the ``estimates`` (q, n) are zero: F, its df, and where it is void.

    Their covariance is the sum of independent ``parts`` (q, q, n), each estimated with
    its own df. This is Johansen's (1980) test, which for q = 1 is Welch's. ``scale``
    is the data's mean square.
    """
    q, total = len(estimates), np.sum(parts, axis=0).transpose(2, 0, 1)
    values = np.linalg.eigvalsh(total)
    void = (values[:, 0] <= _ROUNDING * scale) | (values[:, 0] <= 1e-12 * values[:, -1])
    inverse = np.linalg.inv(np.where(void[:, None, None], np.eye(q), total))
    spread = np.zeros(len(void))
    for part, df in zip(parts, dfs, strict=True):
        share = inverse @ part.transpose(2, 0, 1)
        spread += (
            np.einsum("nab,nba->n", share, share) + np.einsum("naa->n", share) ** 2
        ) / (2 * df)
    spread[void] = 1 / sum(dfs)
    wald = np.einsum("an,nab,bn->n", estimates, inverse, estimates) * ~void
    return (
        wald / (q + 2 * spread - 6 * spread / (q + 2)),
        q * (q + 2) / (3 * spread),
        void,
    )


def _unless_rounding(squares: np.ndarray, scale: np.ndarray) -> np.ndarray:
    return np.where(squares > _ROUNDING * scale, squares, 0.0)


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return np.divide(top, bottom, out=np.zeros(top.shape), where=bottom > 0)
