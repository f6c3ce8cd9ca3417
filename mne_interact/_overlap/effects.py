"""Predicted responses of an overlap model, as weights on its coefficients."""

from collections.abc import Iterable, Iterator
from itertools import compress

import numpy as np
import pandas as pd

from .._formulas.grids import Values, grid
from .._inputs.aliases import Tags
from .._inputs.tags import check_tags, match_tags
from .design import OverlapModel
from .selections import Selection


def overlap_effects(
    model: OverlapModel,
    table: pd.DataFrame,
    values: Values,
    selection: Tags | None,
) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Yield each effect's label, coefficient weights, and mask of coefficients used.

    The weights are the mean over the fitted events, with ``values`` in place of their
    own, so an event also gets the terms that it shares with other selections.
    """
    onsets = [selection.kind == "event" for selection in model.selections]
    if not any(onsets):
        raise ValueError(
            "effects predicts responses to events, but the model has none. See "
            "evokeds_."
        )
    members = model.members(table) & onsets
    groups = _event_groups(model, table, members, values, selection)
    for name, rows in groups.items():
        involved = members[rows].any(axis=0)
        columns = _columns_of(compress(model.selections, involved))
        for label, point in grid(values, columns):
            coded = model.values(table[rows].assign(**point), members[rows], "raise")
            prefix = name if len(groups) > 1 or not label else ""
            key = "/".join(filter(None, [prefix, label])) or "mean"
            yield key, coded.mean(axis=0), involved[model.owners]


def _columns_of(selections: Iterable[Selection]) -> dict[str, None]:
    """List the distinct columns that the formulas use, in order."""
    return dict.fromkeys(c for s in selections for c in s.formula.columns)


def _event_groups(
    model: OverlapModel,
    table: pd.DataFrame,
    members: np.ndarray,
    values: Values,
    selection: Tags | None,
) -> dict[str, np.ndarray]:
    pairs = [
        (s, members[:, i]) for i, s in enumerate(model.selections) if s.kind == "event"
    ]
    named = {s.name: rows for s, rows in pairs}
    if isinstance(selection, str) and selection in named:
        return {selection: named[selection]}
    if selection is not None:
        tags = check_tags(selection, table["event"], "selection")
        return {"+".join(tags): match_tags(table["event"], tags)}
    wanted = set(grid(values, _columns_of(s for s, _ in pairs))[0][1])
    groups = {}
    for candidate, rows in pairs:
        # The formulas that apply to every event of this selection.
        applicable = compress(model.selections, members[rows].all(axis=0))
        if wanted <= set(_columns_of(applicable)) and (
            not wanted or wanted & set(candidate.formula.columns)
        ):
            groups[candidate.name] = rows
    if not groups:
        raise ValueError(
            f"No selection uses all of {sorted(wanted)}. Ask for each separately, or "
            "name the events with selection."
        )
    return groups
