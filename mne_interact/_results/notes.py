"""How a result's p-values were made, in plain sentences."""

import numpy as np

from .values import PointwiseValues

_FROM_CAUTIOUS = ("holm", "bonferroni", "fdr")
_RAISED = 1 + 1e-6  # a smaller factor is rounding


def describe_result(result: PointwiseValues) -> list[str]:
    """Describe the test, each adjustment that acted, and the correction."""
    notes = [_describe_test(result), *result._evidence.describe()]
    notes += result._rows.describe()
    if n_reference := np.count_nonzero(~result._rows.is_tested):
        notes.append(f"The {n_reference} rows of reference sensors were not tested.")
    if result.correction is None or result.correction in _FROM_CAUTIOUS:
        notes += _describe_safeguards(result)
    if result.correction is None and result.p.size > 1:
        notes.append("The p-values are not corrected for the number of points.")
    return [*notes, *result._correcting]


def acting_safeguards(result: PointwiseValues) -> tuple[str, ...]:
    """List what ``p_cautious`` allows for."""
    return tuple(why for why, by in result._raised.items() if by.max() > _RAISED)


def _describe_test(result: PointwiseValues) -> str:
    low, high = (
        f"{df:.4g}" for df in (result.df.min().round(1), result.df.max().round(1))
    )
    df = low if low == high else f"{low} to {high}"
    if result.stat_name == "F":
        test, df = "an F test", f"{result.df_num} and {df}"
    elif result.stat_name == "chi2":
        test = "a χ² test"
    else:
        sides = {0: "two-sided t test", 1: "t test for a positive effect"}
        test = "a " + sides.get(result.tail, "t test for a negative effect")
    where = f" at each of {result.p.size:,} points" * (result.p.size > 1)
    return f"{result.comment!r} had {test}{where}, with {df} degrees of freedom."


def _describe_safeguards(result: PointwiseValues) -> list[str]:
    strongest, notes = result.p_uncorrected.argmin(), []
    for reason, factors in result._raised.items():
        if n_raised := np.count_nonzero(factors > _RAISED):
            notes.append(
                f"To allow for {reason}, p_cautious was raised at {n_raised:,} of "
                f"{factors.size:,} points. The factor was "
                f"{np.median(factors[factors > _RAISED]):.3g} at the median of those, "
                f"and {factors.flat[strongest]:.3g} at the smallest p."
            )
    return notes
