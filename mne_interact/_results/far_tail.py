"""The p-values that corrections read, which must hold far below 0.05.

A df that is estimated at each point is highest where the error is too small. That
hardly shows at 0.05, but decides the far tail. So does skew.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import special

from .._logging import log
from .._messages import listing, warn
from .._numerics.noisiness import Noisiness
from .._numerics.skew import Skew, straighten

if TYPE_CHECKING:
    from .pointwise import PointwiseResult

_FAR = 0.05  # the p below which one direction can decide an F test
# Bends that change a t of 4 by 4%, and at which 6.5% of true hypotheses are rejected.
_STRAIGHT, _BENT = 0.01, 0.06


class Bends(NamedTuple):
    """How skew bends a result's own statistic, and the robust one of resampling."""

    own: np.ndarray  # both have the result's shape
    robust: np.ndarray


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


def allow_for_noisy_units(
    result: PointwiseResult, noisiness: Noisiness, advice: str
) -> PointwiseResult:
    """Widen a pooled error for corrections, and warn if it is clearly too small."""
    if ratio := noisiness.understatement():
        warn(
            "The subjects that count most in this test, such as those of a small "
            f"group, vary more than the others. The errors are about {ratio**0.5:.1f} "
            f"times too small, and the uncorrected p with them. {advice}"
        )
    if (inflations := noisiness.inflations()).max() == 1:
        return result
    z = _deviates(result) / np.sqrt(_by_point(inflations, result))
    return with_least_p(result, 2 * special.ndtr(-z))


def allow_for_skew(
    result: PointwiseResult, *skews: Skew, is_pooled: bool = False
) -> PointwiseResult:
    """Do as `allow_for_bends`, with the strongest of the ``skews``.

    ``is_pooled`` says that the test's error takes all units to vary alike.
    """
    if not skews:
        return result
    skew = max(skews, key=lambda own: np.abs(own.bend()).mean())
    own = skew.bend(np.median(result.df) if is_pooled else None)
    return allow_for_bends(
        result, Bends(_by_point(own, result), _by_point(skew.bend(), result))
    )


def allow_for_bends(result: PointwiseResult, bends: Bends) -> PointwiseResult:
    """Let corrections straighten the statistic, and warn if ``p`` is affected."""
    if np.abs(bends.robust).max() < _STRAIGHT:
        return result
    bend = bends.own
    # A statistic without a sign may stem from the long tail.
    is_negative = result.stat < 0 if result.stat_name == "t" else bend > 0
    z = straighten(np.where(is_negative, -1, 1) * _deviates(result), bend)
    p = 2 * special.ndtr(-np.abs(z))
    if np.abs(bend).mean() > _BENT and ((result.p <= 0.05) & (p > 0.05)).any():
        is_bent = bend.reshape(len(result.ch_names), -1).any(axis=1)
        names = listing(np.array(result.ch_names)[is_bent])
        warn(
            f"The values {'' if is_bent.all() else f'of {names} '}are skewed, as raw "
            "power is or when a few are extreme, so some "
            "uncorrected p are too small. 'fdr', 'holm' and resampling allow for that, "
            "at a cost. Leave out artefacts, and test the cube root of single trials' "
            "power, taken before any baseline. The logarithm of averaged power serves "
            "only if the averages have about equal numbers of trials."
        )
    else:
        log("The values are skewed, which corrections will allow for")
    return replace(with_least_p(result, p), _bends=bends)


def straightened(result: PointwiseResult, stat: np.ndarray) -> np.ndarray:
    """Allow for skew in a t or F (n_points,) that is set against flipped signs."""
    if result._bends is None:
        return stat
    bend, q = result._bends.robust.ravel(), result.df_num
    if q == 1:
        return straighten(stat, bend)
    # Half serves: F gathers the long tail with the short one, and with other contrasts.
    return straighten(np.sqrt(q * stat), -np.abs(bend) / 2) ** 2 / q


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


def _deviates(result: PointwiseResult) -> np.ndarray:
    """Give the positive z of each `far_tail_p`."""
    return -special.ndtri(far_tail_p(result).clip(1e-300) / 2)


def _by_point(channels: np.ndarray, result: PointwiseResult) -> np.ndarray:
    return np.repeat(channels, len(result.times)).reshape(result.p.shape)
