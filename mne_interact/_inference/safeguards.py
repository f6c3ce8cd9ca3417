"""The cautious p-values from which corrections start, as a list of steps.

A correction over 500 points asks whether p is below 0.0001. Several tests that hold at
0.05 fail that far out. Each step reads the `Diagnostics`, and offers p-values that
allow for one such failure. The cautious p is the largest so far.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from .. import _thresholds as thresholds
from .._messages import listing, remedy, warn
from .diagnostics import Diagnostics
from .fading import blend, fade
from .skew import straighten
from .wald import Statistic


class SkewCorrection(NamedTuple):
    """The bends (see ``skew.py``) by which statistics are straightened, by row."""

    pointwise: np.ndarray  # (n_rows,) of the test's own statistic
    resampled: np.ndarray  # of the robust statistic that resampling uses


@dataclass(frozen=True)
class Review:
    """A test on its way through the safeguards."""

    statistic: Statistic
    diagnostics: Diagnostics
    skew: SkewCorrection | None
    channels: np.ndarray  # (n_rows,) each row's name, for warnings
    p: np.ndarray  # the two-sided cautious p so far

    def name(self, rows: np.ndarray, limit: int = 8) -> str:
        """Name the channels of some rows."""
        return listing(dict.fromkeys(self.channels[rows]), limit)

    @property
    def z(self) -> np.ndarray:
        """The positive normal deviate of each p so far."""
        return -special.ndtri(self.p.clip(1e-300) / 2)


def pooled_variance_df(review: Review) -> np.ndarray | None:
    """Use the df of variances that are pooled over time.

    A df that is estimated at one point is highest where a few units happen to agree,
    which is where the error is too small. Pooling removes that correlation, as
    moderated t tests do (Smyth 2004).
    """
    df, statistic = review.diagnostics.pooled_df, review.statistic
    return None if df is None or statistic.name == "chi2" else statistic.p_with(df)


def maximum_likelihood_bias(review: Review) -> np.ndarray | None:
    """Count the df that fixed effects take, which an ML variance overlooks.

    In a regression on n values and k effects, ML's variance is (n - k) / n of the
    unbiased one, and the likelihood ratio is n log(1 + q F / n) with ML's F.
    """
    statistic, df = review.statistic, review.diagnostics.pooled_df
    if review.diagnostics.ml_df is None or df is None:
        return None
    (taken, available), q = review.diagnostics.ml_df, statistic.df_num
    f, test, advice = statistic.f, "A test of an ML fit", "Fit with reml=True."
    if statistic.name == "chi2":
        f = np.expm1(np.minimum(statistic.values / df, 500)) * df / q
        test, advice = "The likelihood ratio", "Use test, of a REML fit."
    if taken > thresholds.ML_LIBERAL * available:
        warn(
            f"{test} gives too small a p with only about {available:.0f} degrees of "
            f"freedom, as from few subjects. {advice}"
        )
    if not (weight := fade(taken / available, thresholds.ML_NOTICEABLE)):
        return None
    df_resid = np.maximum(df - taken, 1)
    return blend(statistic.p, special.fdtrc(q, df_resid, f * df_resid / df), weight)


def weakest_contrast(review: Review) -> np.ndarray | None:
    """Refer a large F to the combination of contrasts with the fewest df.

    A sum of squared t with unequal df has the far tail of the one with the fewest, such
    as the smallest group's. Each of the other q - 1 adds about 1 to the sum.
    """
    df, statistic = review.diagnostics.weakest_df, review.statistic
    if df is None or (q := statistic.df_num) == 1:
        return None
    p = special.fdtrc(1, df.clip(1), (q * statistic.wald - (q - 1)).clip(0))
    return np.minimum(p, thresholds.WEAKEST_CONTRAST_P)


def paired_test(review: Review) -> np.ndarray | None:
    """Use the paired t test, or the F test of Greenhouse & Geisser (1959).

    Both hold where waveforms differ in their variance, or share noise.
    """
    return review.diagnostics.paired_p


def noisy_units(review: Review) -> np.ndarray | None:
    """Widen a pooled error if the units that count most are the noisier ones.

    With units of variance v and shares w of the estimate's variance, the true variance
    is Σ w v, but pooling takes mean(v). This is the Behrens-Fisher problem.
    """
    if (noisiness := review.diagnostics.noisiness) is None:
        return None
    if ratio := noisiness.understatement():
        warn(
            "The subjects that count most in this test, such as those of a small "
            f"group, vary more than the others. The errors are about {ratio**0.5:.1f} "
            "times too small, and the uncorrected p with them. "
            + review.diagnostics.robust_option
        )
    if (inflations := noisiness.inflations()).max() == 1:
        return None
    return 2 * special.ndtr(-review.z / np.sqrt(inflations)[:, None])


def skewed_values(review: Review) -> np.ndarray | None:
    """Shrink the statistics that lie in the long tail of a skewed t.

    The bend is the second-order term of the t statistic's expansion (Johnson 1978).
    """
    if review.skew is None:
        return None
    statistic, bend = review.statistic, review.skew.pointwise[:, None]
    # A statistic without a sign may stem from the long tail.
    is_negative = statistic.values < 0 if statistic.name == "t" else bend > 0
    z = straighten(np.where(is_negative, -1, 1) * review.z, bend)
    p = 2 * special.ndtr(-np.abs(z))
    is_liberal = np.abs(bend).mean() > thresholds.BEND_LIBERAL
    if is_liberal and ((statistic.p <= 0.05) & (p > 0.05)).any():
        where = "" if bend.all() else f"of {review.name(bend[:, 0] != 0)} "
        warn(
            f"The values {where}are skewed, as raw power is or when a few are extreme, "
            "so some uncorrected p are too small. 'fdr', 'holm' and resampling allow "
            "for that, at a cost. Leave out artefacts, and test the cube root of "
            "single trials' power, taken before any baseline. The logarithm of "
            "averaged power serves only if the averages have about equal numbers of "
            "trials."
        )
    return p


def slow_noise(review: Review) -> None:
    """Warn if slow noise is much of the error, since its size is a rough guess."""
    if (drifting := review.diagnostics.drifting) is not None and drifting.any():
        warn(
            f"The signal drifts slowly in {review.name(drifting, 4)}, and the design "
            "lets a drift pass for what is tested, as with long blocks, or a "
            "waveform without a baseline. The errors are widened for it, but p may "
            "still be too small. "
            + remedy("Fit the Raw with drift=0.1", cli="Add --drift 0.1")
            + " or high-pass filter the data, or test across subjects whose order was "
            "counterbalanced."
        )


# Each step, with what it allows for. The first four read the statistic, in any order.
# The next two read the p before them.
SAFEGUARDS: dict[Callable[[Review], np.ndarray | None], str] = {
    pooled_variance_df: "degrees of freedom that are too high at single points",
    maximum_likelihood_bias: "the bias of maximum likelihood",
    weakest_contrast: "the contrast with the fewest degrees of freedom",
    paired_test: "waveforms that vary differently",
    noisy_units: "subjects who are noisier than others",
    skewed_values: "skewed values",
    slow_noise: "slow noise",
}


def cautious_p(review: Review) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Take a test through all safeguards.

    Also give the factors by which each step raised p, under what it allows for.
    """
    factors = {}
    for safeguard, reason in SAFEGUARDS.items():
        if (p := safeguard(review)) is not None:
            p = np.fmax(review.p, p)
            factors[reason] = p.clip(1e-300) / review.p.clip(1e-300)
            review = replace(review, p=p)
    return review.p, factors


def find_skew(
    statistic: Statistic, diagnostics: Diagnostics, known: SkewCorrection | None = None
) -> SkewCorrection | None:
    """Give the bends of the most skewed kind of unit, or None if they are negligible.

    Bends that are ``known`` from elsewhere count as one more kind.
    """
    pooled_df = np.median(statistic.df) if diagnostics.is_pooled else None
    kinds = [(skew.bend(pooled_df), skew.bend()) for skew in diagnostics.skews]
    bends = np.array(kinds + ([known] if known else []))  # (n_kinds, 2, n_rows)
    if not bends.any():
        return None
    if statistic.name != "t":  # which has no direction, so that no kinds may cancel
        bends = np.abs(bends)
    sizes = np.abs(bends[:, 1]).mean(axis=1)
    shares = fade(sizes / max(sizes.max(), 1e-300), thresholds.SKEW_RIVAL)
    chosen = np.tensordot(shares / max(shares.sum(), 1), bends, 1)
    chosen *= fade(np.abs(chosen[1]).max(), thresholds.BEND_NOTICEABLE)
    return SkewCorrection(*chosen) if chosen.any() else None


def straighten_observed(stat: np.ndarray, bend: np.ndarray, q: int) -> np.ndarray:
    """Allow for skew in a t or F that is set against flipped signs, which have none."""
    if q == 1:
        return straighten(stat, bend)
    # An F is large in either tail and for any contrast, so half of the bend is enough.
    return straighten(np.sqrt(q * stat), -np.abs(bend) / 2) ** 2 / q
