"""Hypotheses about an overlap model, as rows of weights on all its coefficients.

``table`` holds the fitted events.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._formulas import hypotheses
from .._formulas.pairwise import (
    Means,
    compared,
    has_factor,
    marginal_rows,
    pairs,
    split_selection,
)
from .._messages import listing, suggest
from .design import OverlapModel


def term_rows(model: OverlapModel, table: pd.DataFrame, term: str) -> np.ndarray:
    """Build the contrast rows that test one term of a selection's formula."""
    known = []
    # The longest name first, since "a" is also the start of "a/b/x".
    for i in sorted(
        range(len(model.selections)), key=lambda i: -len(model.selections[i].name)
    ):
        selection, predictors = model.selections[i], model.predictors[i]
        known += [selection.key(name) for name in predictors.terms]
        prefix = selection.key("")
        if selection.is_plain and term == prefix:
            return _among_all(model, i, np.ones((1, 1)))
        if not selection.is_plain and str(term).startswith(prefix):
            name = str(term).removeprefix(prefix)
            events = table[selection.members(table["event"])]
            return _among_all(model, i, hypotheses.term_rows(predictors, events, name))
    raise ValueError(f"{term!r} is no term of the model. {suggest(term, known)}")


def pairwise_rows(
    model: OverlapModel, table: pd.DataFrame, factor: str, by: str | None
) -> Means:
    """Subtract the marginal means of each pair of levels, within those of ``by``."""
    names = [selection.name for selection in model.selections]
    selection, factors = split_selection(names, compared(factor, by))
    means = marginal_means(model, table, factors, selection)
    return {key: means[a] - means[b] for key, a, b in pairs(means)}


def marginal_means(
    model: OverlapModel,
    table: pd.DataFrame,
    factors: Sequence[str],
    selection: str | None,
) -> Means:
    """Build a contrast row for the mean response in each cell of the ``factors``."""
    named = [i for i, s in enumerate(model.selections) if selection in (None, s.name)]
    if len(named) == 1 and model.selections[named[0]].kind != "event" and not factors:
        return {(): _among_all(model, named[0], np.ones(1))}
    named = [i for i in named if model.selections[i].kind == "event"] or named
    users = [
        i for i in named if all(has_factor(model.predictors[i], f) for f in factors)
    ]
    if not users and "event" in factors and len(named) > 1:
        return _by_selection(model, table, factors)
    if len(users) > 1:
        names = [model.selections[i].name for i in users]
        raise ValueError(
            f"The comparison could be of the events {listing(names)}. Name them in "
            f"front of the factor, as in '{names[0]}/{[*factors, 'group'][0]}'."
        )
    # If no selection has all the factors, the closest match raises the error.
    readers = [
        i for i in named if set(factors) & set(model.selections[i].formula.columns)
    ]
    index = [*users, *readers, *named][0]
    events = table[model.selections[index].members(table["event"])]
    means = marginal_rows(model.predictors[index], events, factors)
    return {cell: _among_all(model, index, row) for cell, row in means.items()}


def _by_selection(
    model: OverlapModel, table: pd.DataFrame, factors: Sequence[str]
) -> Means:
    """Take the selections as the levels of ``event``."""
    selections = [s for s in model.selections if s.kind == "event"]
    if (np.sum([s.members(table["event"]) for s in selections], axis=0) > 1).any():
        raise ValueError(
            "Some events are in several selections, so these are no levels of 'event'. "
            "State the comparison with contrast."
        )
    place, others = factors.index("event"), [f for f in factors if f != "event"]
    return {
        (*cell[:place], selection.name, *cell[place:]): row
        for selection in selections
        for cell, row in marginal_means(model, table, others, selection.name).items()
    }


def _among_all(model: OverlapModel, index: int, weights: np.ndarray) -> np.ndarray:
    rows = np.zeros((*weights.shape[:-1], len(model.keys)))
    rows[..., model.owners == index] = weights
    return rows
