"""The events around a recording's epochs, including those without an epoch."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ..._messages import warn
from .. import tables
from ..epochs import ReadEpochs
from ..events.annotations import channel_labels, classify
from ..events.records import CHANNELS, Events, Marks
from ..sources import Source

TIE_SLACK = 0.02  # samples; dates and FIF files move an onset a little


@dataclass(frozen=True)
class Neighbourhood:
    """All known events of one recording."""

    events: Events
    own_event: np.ndarray  # (n_epochs,) each epoch's event
    n_untimed: int = 0  # rejected epochs whose time is unknown
    # Samples of events of the same names that the user's selection left out.
    deselected: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    # Whether the events that the epochs skip are known, from annotations or a list.
    is_complete: bool = False
    marks: Marks | None = None  # of a given list


def from_epochs(
    group: Sequence[ReadEpochs],
    epoched: Events,
    label: Callable[[Events, Source], Events],
) -> Neighbourhood:
    """Add the rejected epochs' events, as far as the Epochs themselves know them."""
    # An epoch that is given twice is still one event.
    keys = pd.MultiIndex.from_arrays([epoched.samples, epoched.table["event"]])
    first = ~keys.duplicated()
    own_event = keys[first].get_indexer(keys)
    if not first.all():
        warn(
            f"{(~first).sum()} epochs repeat another's event, with the same sample and "
            "name. Each event and each sample counts once."
        )
    parts = [epoched[first]]
    parts += [label(t.dropped, t.source) for t in group if len(t.dropped.samples)]
    n_untimed, is_complete, deselected = 0, True, [np.empty(0, np.int64)]
    # A fold's one-epoch pieces share one drop log and annotations, so read only one.
    longer = [t for t in group if len(t.data) > 1]
    for trials in longer + [t for t in group if len(t.data) == 1][:1]:
        rejected = trials.log.rejected
        listed = _annotated_list(trials, epoched)
        if listed is None:
            is_complete = False
            n_untimed = max(n_untimed, int(rejected.sum()))
            continue
        rows = listed.table.index.to_numpy()
        known = np.concatenate([part.samples for part in parts])
        names = np.concatenate([part.table["event"].to_numpy(object) for part in parts])
        pairs = pd.MultiIndex.from_arrays([listed.samples, listed.table["event"]])
        new = ~pairs.isin(pd.MultiIndex.from_arrays([known, names]))
        if (new & rejected[rows]).any():
            parts.append(label(listed[new & rejected[rows]], trials.source))
        deselected.append(listed.samples[new & ~rejected[rows]])
    events = Events(
        np.concatenate([part.samples for part in parts]),
        tables.concat([part.table for part in parts]),
    )
    left_out = np.setdiff1d(np.concatenate(deselected), events.samples)
    return Neighbourhood(events, own_event, n_untimed, left_out, is_complete)


def with_annotated_columns(events: Events, trials: ReadEpochs) -> Events:
    """Add the columns ``duration`` and ``ch_names``, if the annotations have them."""
    annotations = trials.epochs.annotations
    if not annotations or trials.is_retimed:
        return events
    listed = pd.DataFrame(
        {
            "sample": snapped(annotations.onset * trials.rate, events.samples),
            "name": list(annotations.description),
            "duration": annotations.duration,
            CHANNELS: channel_labels(annotations.ch_names),
        }
    )[~np.any(classify(annotations.description), axis=0)]
    columns = [
        column
        for column in ("duration", CHANNELS)
        if column not in events.table and any(listed[column])
    ]
    if not columns:
        return events
    names = events.table["event"].astype(object)
    keys = pd.MultiIndex.from_arrays([events.samples, names])
    by_name = listed.drop_duplicates(["sample", "name"]).set_index(["sample", "name"])
    # event_id may have renamed an event. If alone at its sample, match by sample.
    alone = listed.drop_duplicates("sample", keep=False).set_index("sample")
    added = {}
    for column in columns:
        named = by_name[column].reindex(keys).to_numpy()
        by_sample = alone[column].reindex(events.samples)
        added[column] = np.where(pd.isna(named), by_sample, named)
    return replace(events, table=events.table.assign(**added))


def _annotated_list(trials: ReadEpochs, epoched: Events) -> Events | None:
    """Find the list that the epochs were cut from among their annotations.

    Returns the listed events that are named like an epoch, indexed like ``drop_log``.
    """
    epochs, annotations = trials.epochs, trials.epochs.annotations
    if annotations is None or not len(annotations) or trials.is_retimed:
        return None
    samples = snapped(annotations.onset * trials.rate, epoched.samples)
    bad, boundary = classify(annotations.description)
    texts = pd.Series(list(annotations.description), dtype=object)
    names = epoched.table["event"].to_numpy(object)
    # event_id may have renamed annotations. Those at an epoch's onset show the mapping.
    matches = pd.DataFrame({"sample": samples, "text": texts})[~bad & ~boundary].merge(
        pd.DataFrame({"sample": epoched.samples, "name": names})
    )
    matches = matches[~matches["name"].isin(texts.unique())]
    meaning = {
        text: aliases[0] if len(aliases) == 1 else None
        for text, aliases in matches.groupby("text")["name"].unique().items()
    } | {name: name for name in set(names)}
    relevant = texts.isin(list(meaning)).to_numpy()
    named = relevant | texts.isin(list(epochs.event_id)).to_numpy()
    edge = texts.str.lower().str.startswith("edge").to_numpy(bool)
    for chosen in (~bad & ~edge, named):
        if chosen.sum() == len(epochs.drop_log) and np.array_equal(
            samples[chosen][epochs.selection], epochs.events[:, 0]
        ):
            table = pd.DataFrame({"event": [meaning.get(t) for t in texts[chosen]]})
            return Events(samples[chosen], table)[relevant[chosen]]
    return None


def snapped(positions: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """Round positions to samples, breaking near ties in favour of ``samples``."""
    rounded = np.rint(positions).astype(np.int64)
    other = rounded + np.sign(positions - rounded).astype(np.int64)
    tie = np.abs(positions - other) < 0.5 + TIE_SLACK
    use_other = tie & ~np.isin(rounded, samples) & np.isin(other, samples)
    return np.where(use_other, other, rounded)
