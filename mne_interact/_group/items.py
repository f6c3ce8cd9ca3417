"""Merging the items (stimuli) that subjects share into at most 128 sets."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from .._first_level import ItemSets
from .._inputs import tables
from .._inputs.aliases import Label
from .._inputs.columns import read_column
from .._messages import listing, warn

_MOST_SETS, _FEWEST_SETS = 128, 40
_MAX_VALUES = 2**22  # of the sums over subjects
_FEWEST_ITEMS = 4
# If subjects see the items in the same order, runs of about 4 items share a set. One
# item per set makes tests conservative, and too few sets make them liberal.
_RUN, _FEWEST_RUNS = 4, 44


def find_item_sets(
    column: str, events: pd.DataFrame, owners: np.ndarray, values_per_set: int
) -> ItemSets:
    """Group the items of the modelled events, which belong to the subjects ``owners``.

    Items that tend to follow each other share a set, since their residuals overlap.
    """
    tables.require_columns(events, [column], "items")
    labels, notes = read_column(events[column], is_factor=True)
    for note in notes:
        warn(note)
    _warn_of_spellings(column, labels.dropna().unique())
    _warn_of_gaps(column, labels.isna().to_numpy(), events["event"].to_numpy(object))
    codes, items = pd.factorize(labels, sort=True)
    table = pd.DataFrame({"item": codes, "subject": owners})[codes >= 0]
    table["place"] = table.groupby("subject").cumcount()
    by_item = table.groupby("item")
    if (n_shared := (by_item["subject"].nunique() > 1).sum()) < _FEWEST_ITEMS:
        raise ValueError(
            f"Only {n_shared} values of {column!r} occur in several subjects, too few "
            "to tell how items vary. Give a stimulus the same name in every subject. "
            "If each subject has stimuli of their own, omit items."
        )
    following = _usual_successors(table)
    by_place = np.argsort(by_item["place"].mean().to_numpy(), kind="stable")
    order = _chained(by_place, following)
    most = np.clip(_MAX_VALUES // values_per_set, _FEWEST_SETS, _MOST_SETS)
    if len(following) > len(order) / 2:
        most = min(most, max(len(order) // _RUN, _FEWEST_RUNS))
    counts = by_item.size().to_numpy()[order]
    sets = np.arange(len(order))
    if len(order) > most:
        shares = (counts.cumsum() - counts) * most // counts.sum()
        sets = np.unique(shares, return_inverse=True)[1]
    return ItemSets(
        column, dict(zip(items[order].tolist(), sets.tolist(), strict=True))
    )


def _usual_successors(table: pd.DataFrame) -> dict[int, int]:
    """Find the items that mostly have the same successor, as words in a sentence."""
    table = table[table["item"] != table.groupby("subject")["item"].shift()]
    pairs = table.assign(next=table.groupby("subject")["item"].shift(-1)).dropna()
    counts = pairs.groupby(["item", "next"]).size()
    totals = counts.groupby("item").transform("sum")
    usual = counts[(counts > 1) & (2 * counts > totals)]
    return {item: int(successor) for item, successor in usual.index}


def _chained(order: np.ndarray, following: dict[int, int]) -> np.ndarray:
    """Reorder the items so that each is followed by its usual successor."""
    followers, chained = set(following.values()), dict[int, None]()
    for first in sorted(order.tolist(), key=followers.__contains__):
        item = first
        while item is not None and item not in chained:
            chained[item] = None
            item = following.get(item)
    return np.array(list(chained))


def _warn_of_gaps(column: str, is_blank: np.ndarray, names: np.ndarray) -> None:
    partly = is_blank & pd.Series(names).isin(names[~is_blank]).to_numpy()
    if partly.any():
        warn(
            f"{partly.sum()} events named {listing(pd.unique(names[partly]))} have no "
            f"{column!r}, although others of that name have one. They count as no "
            "item, so p is too small if subjects share them. Fill the column in."
        )


def _warn_of_spellings(column: str, labels: Iterable[Label]) -> None:
    texts = pd.Series([tables.label(label) for label in labels])
    bare = texts.str.replace(r"^0+(?=\d)|(?<=\d)\.0$", "", regex=True)
    if (alike := bare.duplicated(keep=False)).any():
        shown = texts[bare[alike].sort_values(kind="stable").index]
        warn(
            f"The items {listing(shown)} of {column!r} differ only in zeros, but count "
            "as different. If they are the same, p is too small: spell them alike."
        )
