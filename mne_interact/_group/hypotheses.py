"""Questions about a group, as rows within subjects and rows between them."""

import re
from collections.abc import Mapping

from .._formulas import hypotheses
from .._formulas.grids import Values, grid
from .._formulas.pairwise import (
    compared,
    has_factor,
    marginal_rows,
    pair_label,
    pairs,
    split_selection,
)
from .._inputs.aliases import Tags
from .._linear import Hypothesis, Pair
from .fit import GroupFit

BetweenTerm = str | Mapping[str, float] | None


def within_term(fit: GroupFit, term: str | tuple[str, ...]) -> Hypothesis:
    """State that a term of the first level is zero."""
    try:
        return Hypothesis(*fit.coding.term_rows(fit.events, term))
    except ValueError as error:
        words = set(re.findall(r"\w+", str(term)))
        if not (outer := sorted(words & set(fit.between.table) - set(fit.events))):
            raise
        raise ValueError(
            f"{error} {outer[0]!r} differs between subjects: name a waveform, and add "
            f"between={outer[0]!r}."
        ) from None


def crossed_with(fit: GroupFit, within: Hypothesis, term: BetweenTerm) -> Hypothesis:
    """Ask how the waveforms ``within`` subjects depend on a term of ``between``."""
    predictors = fit.between.predictors
    if term is None:
        return within
    if isinstance(term, Mapping):
        row, label = hypotheses.contrast_weights(term, predictors.names, "between")
        return within._replace(between=row[None], label=f"{within.label} × ({label})")
    try:
        rows = hypotheses.term_rows(predictors, fit.between.table, term)
    except ValueError as error:
        raise ValueError(f"With between={predictors.parsed.text!r}: {error}") from None
    return within._replace(between=rows, label=f"{within.label} × {term}")


def pairwise_differences(
    fit: GroupFit, factor: str, by: str | None
) -> dict[Pair, Hypothesis]:
    """Subtract each pair of levels, of a factor within subjects or between them."""
    selection, factors = split_selection(fit.coding.selections, compared(factor, by))
    between = fit.between
    outer = [
        f
        for f in factors
        if f not in fit.events
        and (f in between.table or has_factor(between.predictors, f))
    ]
    inner = [f for f in factors if f not in outer]
    within = fit.coding.marginal_means(fit.events, inner, selection)
    across = marginal_rows(between.predictors, between.table, outer)
    is_outer = factors[0] in outer
    cells = {
        (*b, *a) if is_outer else (*a, *b): (within[a], across[b])
        for a in within
        for b in across
    }
    differences = {}
    for key, first, second in pairs(cells):
        (row, contrast), (other_row, other_contrast) = cells[first], cells[second]
        if is_outer:
            contrast = contrast - other_contrast
        else:
            row = row - other_row
        label = pair_label(key, by)
        differences[key] = Hypothesis(row[None], label, None, contrast[None])
    return differences


def mean_responses(
    fit: GroupFit, values: Values, selection: Tags | None
) -> dict[str, Hypothesis]:
    """Give the mean response at each combination of events' and subjects' values."""
    between = fit.between
    grid(values, [*fit.events.columns, *between.table.columns])  # for its errors
    inner = {name: given for name, given in values.items() if name in fit.events}
    outer = {name: given for name, given in values.items() if name not in inner}
    contrasts = {
        label: marginal_rows(between.predictors, between.table, (), point)[()][None]
        for label, point in grid(outer, between.table.columns)
    }
    within = list(fit.coding.effects(fit.events, inner, selection))
    effects = {}
    for name, row, involved in within:
        prefix = f"{name}, " if inner else f"{name}/" * (len(within) > 1)
        for label, contrast in contrasts.items():
            key = prefix + label if label else name
            effects[key] = Hypothesis(row[None], key, involved, contrast)
    return effects
