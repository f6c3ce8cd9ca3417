"""Predicted responses of an overlap model, as weights on its coefficients."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from .._formulas.grids import Values, grid
from .._inputs.aliases import Tags
from .._inputs.tags import check_tags, match_tags
from .design import OverlapModel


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
        columns = {
            column: None
            for i in np.flatnonzero(involved).tolist()
            for column in model.selections[i].formula.columns
        }
        for label, point in grid(values, columns):
            coded = model.values(table[rows].assign(**point), members[rows], "raise")
            prefix = name if len(groups) > 1 or not label else ""
            key = "/".join(filter(None, [prefix, label])) or "mean"
            yield key, coded.mean(axis=0), involved[model.owners]


def _event_groups(
    model: OverlapModel,
    table: pd.DataFrame,
    members: np.ndarray,
    values: Values,
    selection: Tags | None,
) -> dict[str, np.ndarray]:
    pairs = [
        (s, m)
        for s, m in zip(model.selections, members.T, strict=True)
        if s.kind == "event"
    ]
    named = {s.name: rows for s, rows in pairs}
    if isinstance(selection, str) and selection in named:
        return {selection: named[selection]}
    if selection is not None:
        tags = check_tags(selection, table["event"], "selection")
        return {"+".join(tags): match_tags(table["event"], tags)}
    everything = {c: None for s, _ in pairs for c in s.formula.columns}
    wanted = set(grid(values, everything)[0][1])
    groups = {}
    for candidate, rows in pairs:
        # The formulas that apply to every event of this selection.
        applicable = [
            model.selections[i]
            for i in np.flatnonzero(members[rows].all(axis=0)).tolist()
        ]
        if wanted <= {c for s in applicable for c in s.formula.columns} and (
            not wanted or wanted & set(candidate.formula.columns)
        ):
            groups[candidate.name] = rows
    if not groups:
        raise ValueError(
            f"No selection uses all of {sorted(wanted)}. Ask for each separately, or "
            "name the events with selection."
        )
    return groups
