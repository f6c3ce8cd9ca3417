"""The p-values that corrections read, which must hold far below 0.05.

A df that is estimated at each point is highest where the error is too small. That
hardly shows at 0.05, but decides the far tail.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

if TYPE_CHECKING:
    from .pointwise import PointwiseResult

_FAR = 0.05  # the p below which one direction can decide an F test


def far_tail_p(result: PointwiseResult) -> np.ndarray:
    """Give the uncorrected p, raised where it would not hold far below 0.05."""
    if result._least_p is None:
        return result.p
    return np.fmax(result.p, result._least_p / (2 if result.tail else 1))


def as_f(result: PointwiseResult) -> np.ndarray:
    """Give a t or F test's statistic as F, (n_points,)."""
    return result.stat.ravel() ** (2 if result.stat_name == "t" else 1)


def with_least_p(result: PointwiseResult, p: np.ndarray) -> PointwiseResult:
    """Let corrections use the two-sided ``p`` (n_points,), where it is the larger."""
    return replace(result, _least_p=p.reshape(result.p.shape))


def steadied(
    result: PointwiseResult, df: np.ndarray, stat: np.ndarray | None = None
) -> PointwiseResult:
    """Let corrections use other ``df``; ``stat`` is their F, if it differs."""
    stat = as_f(result) if stat is None else stat
    return with_least_p(result, special.fdtrc(result.df_num, df, stat))


def steadied_hotelling(
    result: PointwiseResult, df: np.ndarray, weakest_df: np.ndarray
) -> PointwiseResult:
    """Do as `steadied` for a T² test, given its covariance's other ``df``.

    Far out, T² is decided by the sum of its contrasts that has the fewest df, as that
    of the smallest group: its ``weakest_df``.
    """
    q, own = result.df_num, result.df.ravel()
    wald = as_f(result) * (own + q - 1) / own
    joint = special.fdtrc(q, df - q + 1, wald * (df - q + 1) / df)
    square = (q * wald - (q - 1)).clip(0)  # less what the other sums add on average
    weakest = special.fdtrc(1, weakest_df.clip(1), square)
    return with_least_p(
        result, np.fmax(joint, np.minimum(weakest, np.maximum(joint, _FAR)))
    )


def steady_df(
    df: np.ndarray, live: np.ndarray, n_times: int, slack: float = 0.0
) -> np.ndarray:
    """Bound each ``df`` by the harmonic mean of its channel's ``live`` points.

    ``slack`` is a difference in 1 / df that is let pass.
    """
    typical = over_times(live / df, n_times) / over_times(live, n_times).clip(1e-9)
    return 1 / np.maximum(1 / df, typical - slack)


def over_times(points: np.ndarray, n_times: int) -> np.ndarray:
    """Replace each point (..., n_points) by the mean of its channel."""
    means = points.reshape(*points.shape[:-1], -1, n_times).mean(axis=-1)
    return np.repeat(means, n_times, axis=-1)
