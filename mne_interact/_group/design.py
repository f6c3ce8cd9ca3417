"""All that is settled before any signal is read: subjects, coding and items."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._first_level import Coding, FirstLevel, ItemSets, Planned
from .._inputs.aliases import Label
from .._inputs.timeline.listing import Listing
from .._messages import listing
from .._numerics.estimability import is_determined
from .items import find_item_sets
from .participants import (
    Between,
    Participants,
    fit_between,
    read_between,
    read_participants,
)
from .subjects import Roll, Subject, for_each


@dataclass(frozen=True)
class GroupDesign:
    """The subjects who can be tried, and how they are coded."""

    subjects: Sequence[Subject]
    between: Between
    coding: Coding
    scales: np.ndarray  # (n_coefs,) the predictors' typical sizes
    items: ItemSets | None


def plan_group(
    level: FirstLevel,
    subjects: Sequence[Subject],
    participants: Participants,
    formula: str,
    items: str | None,
    roll: Roll,
) -> GroupDesign:
    """Read the participants and all events, and learn one coding from them."""
    table = read_participants(participants, [s.key for s in subjects], str(formula))
    listings = _list_all(level, subjects, roll)
    columns = read_between(formula, table, {k: v.table for k, v in listings.items()})
    _require_values(columns, roll)
    subjects = [subject for subject in subjects if subject.key not in roll.left_out]
    columns = columns.drop(index=list(roll.left_out))
    between = fit_between(formula, columns, roll.losses())
    parts = [listings[subject.key] for subject in subjects]
    listed = Listing.joined(parts)
    planned = level.plan(listed, subjects[0].data, [s.given for s in subjects])
    owners = np.repeat(np.arange(len(parts)), [len(part.table) for part in parts])
    squares = np.square(planned.values).sum(axis=0)
    scales = np.sqrt(squares / max(len(planned.values), 1))
    scales[scales == 0] = 1
    _check_within_subjects(planned, owners[planned.events], scales)
    sets = None
    if items is not None:
        rows = np.unique(planned.events)
        n_channels = subjects[0].data.layout.info["nchan"]
        size = np.ptp(planned.coding.windows) * len(scales) * n_channels
        sets = find_item_sets(
            items, listed.table.iloc[rows], owners[rows], size * between.matrix.shape[1]
        )
    return GroupDesign(subjects, between, planned.coding, scales, sets)


def _list_all(
    level: FirstLevel, subjects: Sequence[Subject], roll: Roll
) -> dict[Label, Listing]:
    """List the events of the subjects who have any."""
    outcomes = for_each(level.list_events, subjects, 1, "Reading events")
    return {
        subject.key: listed
        for subject, outcome in zip(subjects, outcomes, strict=True)
        if (listed := roll.accept(subject.key, outcome)) is not None
    }


def _require_values(columns: pd.DataFrame, roll: Roll) -> None:
    for key, lacking in zip(columns.index, columns.isna().to_numpy(bool), strict=True):
        if lacking.any() and key not in roll.left_out:
            names = listing(columns.columns[lacking])
            message = f"participants has no value for {names}. Fill it in."
            roll.fail(key, ValueError(message))


def _check_within_subjects(
    planned: Planned, owners: np.ndarray, scales: np.ndarray
) -> None:
    coding, unknown = planned.coding, np.ones(len(scales), bool)
    for owner in range(owners.max(initial=0) + 1):
        null = coding.independent(planned.values[owners == owner])[1]
        unknown &= ~is_determined(np.eye(len(scales)), null, scales)
        if not unknown.any():
            return
    names = dict.fromkeys(np.array(coding.names)[unknown])
    raise ValueError(
        f"No subject's events determine {listing(names)}. "
        "A predictor that differs only between subjects belongs in between and "
        "participants. Otherwise remove a term that repeats others, or that needs "
        "values which no subject has together."
    )
