"""Events that are listed twice, and so share one response between them."""

import numpy as np
import pandas as pd

from ... import _thresholds as thresholds
from ..._messages import listing, remedy, warn
from .. import tables
from .records import CHANNELS, Events, GivenEvents

_HARM = "Each counts as a further response, which shrinks the waveforms."


def warn_of_repeats(events: Events, where: str) -> np.ndarray:
    """Find rows that equal another in their sample and in every column."""
    repeated = np.zeros(len(events.samples), bool)
    if (tied := pd.Index(events.samples).duplicated(keep=False)).any():
        rows = events.table[tied].astype(str)
        repeated[tied] = rows.assign(**{" sample": events.samples[tied]}).duplicated()
    if repeated.any():
        warn(
            f"{repeated.sum()} events{where} repeat another in their time and every "
            f"column ({tables.describe_rows(events.table.index[repeated])}). {_HARM} "
            "Remove the duplicates."
        )
    return repeated


def warn_of_pairs(
    events: Events,
    given: GivenEvents,
    sfreq: float,
    where: str = "",
    *,
    of_epochs: bool = False,
) -> None:
    """Warn of same-name events at nearly one time, such as one fixation per eye."""
    if events.notes.name_column:  # their real names, in that column, may differ
        return
    codes, names = pd.factorize(events.table["event"])
    order = np.lexsort((events.samples, codes))
    order = order[codes[order] >= 0]
    if len(order) < 2:
        return
    table, codes = events.table.iloc[order], codes[order]
    near = max(thresholds.PAIR_SECONDS, 1 / sfreq)
    # From here on, an entry stands for an event and the next one of its name.
    gaps = np.where(np.diff(codes), np.inf, np.diff(events.samples[order]) / sfreq)
    if (paired := _on_other_channels(table, gaps <= near)).any():
        channels = list(table[CHANNELS].iloc[paired.argmax() :][:2])
        cause = f"for the channels {listing(channels)}, as with one for each eye"
        selection = f"table[table[{CHANNELS!r}] != {channels[1]!r}]"
        advice = f"Keep one set: pass events={selection}, with table = event_table(raw)"
    else:
        paired = _isolated_pairs(table, gaps, near, given)
        n_pairs = np.bincount(codes[1:][paired], minlength=len(names))
        enough = np.maximum(
            thresholds.MIN_PAIRED_SHARE * np.bincount(codes) / 2, thresholds.MIN_PAIRS
        )
        paired &= (n_pairs >= enough)[codes[1:]]
        cause = (
            f"within {1000 * near:.0f} ms of each other, as when each eye or a "
            "bouncing trigger marks the same event"
        )
        advice = (
            "Remove one of each pair from the events or, if they are two events, give "
            "them two names"
        )
    if of_epochs:
        advice = "Remove one of each pair from the events, and cut the epochs anew"
    if paired.any():
        warn(
            f"{paired.sum()} events{where} named "
            f"{listing(names[np.unique(codes[1:][paired])], 4)} are listed twice, "
            f"{cause} ({tables.describe_rows(table.index[1:][paired])}). {_HARM} "
            + remedy(f"{advice}.", cli="Pass a table with one of each as --events.")
        )


def _on_other_channels(table: pd.DataFrame, is_near: np.ndarray) -> np.ndarray:
    """Mark annotations that coincide with the next one, but name other channels."""
    if CHANNELS not in table:
        return np.zeros(len(is_near), bool)
    channels = table[CHANNELS].astype(object).fillna("").to_numpy()
    first, second = channels[:-1], channels[1:]
    differs = (first != second) & (first != "") & (second != "")
    return np.asarray(is_near & differs)


def _isolated_pairs(
    table: pd.DataFrame, gaps: np.ndarray, near: float, given: GivenEvents
) -> np.ndarray:
    """Tell which events have one very close neighbour, unlike those of a fast train."""
    is_far = np.r_[True, gaps >= thresholds.PAIR_ISOLATION * near, True]
    paired = (gaps <= near) & is_far[:-2] & is_far[2:]
    # Rows with the very same onset and other predictors are simultaneous by design.
    tied = np.flatnonzero(paired & (gaps == 0))
    first, second = (table.iloc[rows].map(str) for rows in (tied, tied + 1))
    differs = pd.DataFrame(first.to_numpy() != second.to_numpy(), columns=table.columns)
    predictors = differs.drop(columns=["onset", "duration"], errors="ignore")
    predictors = predictors[list(filter(given.may_use, predictors))]
    is_at_once = ~differs.filter(["onset"]).to_numpy(bool).any(axis=1)
    paired[tied[is_at_once & predictors.to_numpy(bool).any(axis=1)]] = False
    return np.asarray(paired)
