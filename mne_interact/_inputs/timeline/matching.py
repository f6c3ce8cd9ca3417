"""Finding epochs in the full list of events that the user gave."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._messages import remedy
from .. import tables
from ..epochs import ReadEpochs
from ..events.checks import share_near
from ..events.reader import apply_rules
from ..events.records import Events, GivenEvents, Rows
from ..events.rows import given_rows
from ..samples import is_fold
from .neighbours import TIE_SLACK, Neighbourhood, snapped
from .timing import advice


def from_list(
    group: Sequence[ReadEpochs], epoched: Events, given: GivenEvents
) -> Neighbourhood:
    """Read the user's list of events, and match each epoch to its event in the list."""
    rows = given_rows(given.events, given, group[0].rate)
    if rows.has_codes and given.event_id is None:
        event_id = {k: v for item in group for k, v in item.epochs.event_id.items()}
        given = replace(given, event_id=event_id)
        rows = given_rows(given.events, given, group[0].rate)
    rows = _on_epochs_clock(rows, group, epoched)
    # A name that some epoch has is an event, even if it looks like a BAD mark.
    tags = (*given.tags, *epoched.table["event"].dropna().unique())
    listed, marks = apply_rules(rows, replace(given, tags=tags), of_epochs=True)
    own_event = _own_events(listed, epoched)
    if (own_event < 0).any():
        raise ValueError(
            f"{remedy('events', cli='--events')} lacks the events of "
            f"{(own_event < 0).sum()} epochs "
            f"({tables.describe_rows(epoched.table.index[own_event < 0])}). "
            + _remedy(group[0])
        )
    # The epochs' own metadata supply the columns that the list lacks.
    matched, epoch = np.unique(own_event, return_index=True)
    known = epoched.table.drop(columns=listed.table.columns, errors="ignore")
    others = pd.DataFrame(index=np.setdiff1d(np.arange(len(listed.samples)), matched))
    known = tables.concat([known.iloc[epoch].set_axis(matched), others]).sort_index()
    table = pd.concat([listed.table, known.set_axis(listed.table.index)], axis=1)
    # scikit-learn slices a list that is as long as X, which loses the rest of it.
    is_complete = len(rows.samples) > len(epoched.samples)
    n_untimed = 0 if is_complete else max(item.log.rejected.sum() for item in group)
    return Neighbourhood(
        replace(listed, table=table),
        own_event,
        int(n_untimed),
        is_complete=is_complete,
        marks=marks,
    )


def _remedy(first: ReadEpochs) -> str:
    if first.is_retimed:
        return f"The epochs have lost their onsets. {advice()}"
    if is_fold(first.epochs):
        return (
            "scikit-learn slices a list that is as long as X, so it must be in the "
            "epochs' order. Sort it, or pass the path of its file."
        )
    return (
        "Pass the list that the epochs were cut from, with all of their names in "
        f"{remedy('event_id', cli='--event-id')}. After concatenate_epochs, which "
        "moves events, no list fits: use the continuous recording."
    )


def _on_epochs_clock(rows: Rows, group: Sequence[ReadEpochs], epoched: Events) -> Rows:
    """Shift a table's onsets by the recording's first sample, which Epochs forget."""
    if group[0].is_retimed:
        claimed = np.concatenate([item.epochs.events[:, 0] for item in group])
        if len(rows.samples) == len(claimed) and np.ptp(rows.samples - claimed) < 1:
            return replace(rows, samples=epoched.samples, stops=epoched.samples)
    if rows.has_codes:
        return rows
    origin = _find_origin(rows.samples, group[0], epoched.samples)
    samples = snapped(rows.samples + origin, epoched.samples)
    return replace(rows, samples=samples, stops=rows.stops + origin)


def _find_origin(
    positions: np.ndarray, first: ReadEpochs, samples: np.ndarray
) -> float:
    if len(positions) == len(first.log.reasons):
        offsets = first.events.samples - positions[first.log.rows]
        if len(offsets) > 1 and np.ptp(offsets) <= 1 + 2 * TIE_SLACK:
            return _centred(offsets)
    ordered, fitting = np.unique(positions), []
    probes = samples[:: max(len(samples) // 8, 1)]
    for guess in samples[0] - ordered:
        if share_near(probes - guess, ordered, 1.1) < 1:
            continue
        moved = samples - guess
        if share_near(moved, ordered, 1.1) == 1:
            places = np.searchsorted(ordered, moved - 0.5).clip(max=len(ordered) - 1)
            before = (places - 1).clip(0)
            nearer = np.abs(moved - ordered[before]) < np.abs(moved - ordered[places])
            offsets = samples - ordered[np.where(nearer, before, places)]
            if np.ptp(offsets) <= 1 + 2 * TIE_SLACK:
                fitting.append(_centred(offsets))
    fitting = sorted({origin for origin in fitting if origin > -1} or set(fitting))
    if len(fitting) > 1 and np.ptp(fitting) > 1:
        raise ValueError(
            "The epochs fit the table of events in several places. Pass the very list "
            "that they were cut from, or an events array, whose samples are "
            "unambiguous."
        )
    return fitting[0] if fitting else 0.0


def _centred(offsets: np.ndarray) -> float:
    """Choose the origin that explains the offsets, a whole sample if one does."""
    middle = float(offsets.min() + offsets.max()) / 2
    is_whole = np.abs(offsets - round(middle)).max() <= 0.5 + TIE_SLACK
    return round(middle) if is_whole else middle


def _own_events(listed: Events, epoched: Events) -> np.ndarray:
    """Find each epoch's event by sample and name; -1 if there is none."""
    samples = listed.samples
    keys = pd.MultiIndex.from_arrays([samples, listed.table["event"].astype(object)])
    distinct = np.flatnonzero(~keys.duplicated())
    wanted = [epoched.samples, epoched.table["event"].astype(object)]
    by_name = keys[distinct].get_indexer(pd.MultiIndex.from_arrays(wanted))
    # The list may use other names. An event alone at its sample is still identified.
    untied = pd.Index(samples).drop_duplicates(keep=False)
    alone = np.r_[np.flatnonzero(np.isin(samples, untied)), -1]
    by_sample = alone[untied.get_indexer(epoched.samples)]
    return np.where(by_name < 0, by_sample, np.r_[distinct, -1][by_name])
