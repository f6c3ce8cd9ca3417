"""Grouping Epochs by the recording that they come from, and listing its events."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._messages import remedy
from ..._numerics import spans
from .. import tables
from ..aliases import Label
from ..channels import baselined_types
from ..epochs import ReadEpochs, check_signal, read_trials
from ..events.annotations import classify
from ..events.records import Events, GivenEvents
from ..events.repeats import warn_of_pairs
from ..gate import Data
from ..sources import Source, distribute
from . import neighbours
from .grouping import group_by_recording, nearest_sample
from .matching import from_list
from .timing import advice, restore_timing, warn_of_epoched_file


@dataclass(frozen=True)
class Recording:
    """One recording's epochs and events. Times are in the epochs' samples."""

    members: list[int]  # indices of the sources cut from this recording
    known: neighbours.Neighbourhood
    positions: np.ndarray  # of the events, not rounded
    boundaries: np.ndarray
    bad: np.ndarray  # the BAD spans in the user's list of events


def read_items(
    data: Data, reject: Mapping[str, float] | None, overlap: bool
) -> list[ReadEpochs]:
    """Read every source. With ``overlap``, also check its onsets against its signal."""
    info = data.layout.info
    items = [
        read_trials(source, info.ch_names, reject, data.predictors)
        for source in data.sources
    ]
    for item in items:
        check_signal(item.data, info.ch_names, item.source)
    for members in _by_subject(items) if overlap else ():
        restored = restore_timing([items[i] for i in members], baselined_types(info))
        for i, item in zip(members, restored, strict=True):
            items[i] = item
    return items


def find_recordings(
    items: Sequence[ReadEpochs], given: GivenEvents, overlap: bool
) -> list[Recording]:
    """Group the items, and gather each group's events with their predictors."""
    sources = [item.source for item in items]
    if given.events is None and given.event_id is not None:
        raise ValueError(
            remedy(
                "With Epochs, event_id names the codes in events, so pass both. To "
                "choose events, use a dict as the formula.",
                cli="With epochs, --event-id applies to --events, so pass both.",
            )
        )
    if given.events is None and given.metadata is not None:
        items = _with_metadata(items, given)
    by_source = given.by_source(sources)
    one_list = given.events is not None and not distribute(
        given.events, sources, "events"
    )

    def label(events: Events, source: Source) -> Events:
        if len(items) == 1:
            return events
        index = pd.MultiIndex.from_product([[source.name], events.table.index])
        return replace(events, table=events.table.set_axis(index))

    recordings = []
    for members in _group(items, overlap, one_list, given.need != "some"):
        group, first = [items[i] for i in members], members[0]
        epoched = Events(
            np.concatenate([t.events.samples for t in group]),
            tables.concat([label(t.events, t.source).table for t in group]),
        )
        if given.events is not None:
            known = from_list(group, epoched, _one_list(by_source, members))
            known = replace(known, events=label(known.events, sources[first]))
        elif overlap:
            known = neighbours.from_epochs(group, epoched, label)
        else:
            known = neighbours.Neighbourhood(epoched, np.arange(len(epoched.samples)))
        if overlap and given.events is None and given.need != "none":
            warn_of_epoched_file(group)
        if given.events is None:
            events = neighbours.with_annotated_columns(known.events, group[0])
            known = replace(known, events=events)
            if overlap and given.for_fit and given.need != "none":
                warn_of_pairs(events, given, group[0].rate, of_epochs=True)
        recordings.append(_recording(members, group[0], known))
    return recordings


def _recording(
    members: list[int], first: ReadEpochs, known: neighbours.Neighbourhood
) -> Recording:
    breaks, bad, annotations = np.empty(0), spans.EMPTY, first.epochs.annotations
    if annotations is not None and not first.is_retimed:
        names = pd.Series(list(annotations.description), dtype=object)
        is_event = names.isin(known.events.table["event"]).to_numpy()
        is_break = classify(names)[1] & ~is_event
        breaks = np.rint(annotations.onset[is_break] * first.rate)
    if known.marks is not None:
        breaks, bad = np.r_[breaks, known.marks.boundaries], known.marks.bad
    starts, stops = first.position_of(bad).T
    return Recording(
        members,
        replace(known, deselected=first.position_of(known.deselected)),
        first.position_of(known.events.samples),
        np.unique(nearest_sample(first.position_of(breaks))),
        spans.merge(np.floor(starts), np.ceil(stops)),
    )


def _by_subject(items: Sequence[ReadEpochs]) -> list[list[int]]:
    members: dict[Label, list[int]] = {}
    for i, item in enumerate(items):
        members.setdefault(item.source.subject, []).append(i)
    return list(members.values())


def _group(
    items: Sequence[ReadEpochs], overlap: bool, one_list: bool, has_streams: bool
) -> list[list[int]]:
    """Group the items by recording, which never spans two subjects."""
    if not overlap:
        return [[i] for i in range(len(items))]
    groups = []
    for members in _by_subject(items):
        _refuse_placeholders([items[i] for i in members], has_streams)
        if retimed := [i for i in members if items[i].is_retimed]:
            groups.append(retimed)
        if others := [i for i in members if not items[i].is_retimed]:
            local = group_by_recording([items[i] for i in others], presume_one=one_list)
            groups += [[others[i] for i in group] for group in local]
    if one_list and len(groups) > 1:
        raise ValueError(
            f"X holds {len(groups)} recordings, so events must be a list with one "
            "entry for each Epochs object."
        )
    return groups


def _one_list(by_source: list[GivenEvents], members: list[int]) -> GivenEvents:
    if len({np.shape(cast(ArrayLike, by_source[i].events)) for i in members}) > 1:
        raise ValueError(
            f"The items {members} of X are one recording, so they need the same full "
            "list of events. Pass it once."
        )
    return by_source[members[0]]


def _with_metadata(items: Sequence[ReadEpochs], given: GivenEvents) -> list[ReadEpochs]:
    """Add columns that were given for the epochs themselves."""
    sources = [item.source for item in items]
    counts = [len(source.inst.events) for source in sources]
    parts = distribute(given.metadata, sources, "metadata")
    if parts is None and len(items) == 1:
        parts = [given.metadata]
    elif parts is None:  # as scikit-learn slices it, beside one-epoch pieces
        table = tables.as_table(given.metadata, "metadata")
        if max(counts) > 1 or len(table) != len(items):
            raise ValueError(
                "metadata must be a list with one table for each Epochs object."
            )
        parts = [table.iloc[[i]] for i in range(len(items))]
    updated = []
    for item, part, count in zip(items, parts, counts, strict=True):
        table = pd.DataFrame(index=range(count))
        if part is not None:
            table = tables.as_table(part, "metadata")
        if len(table) != count:
            raise ValueError(
                f"metadata has {len(table)} rows, but there are {count} events. Give "
                "one row per event."
            )
        events, dropped = (
            _with_columns(listed, table) for listed in (item.events, item.dropped)
        )
        updated.append(replace(item, events=events, dropped=dropped))
    return updated


def _with_columns(events: Events, table: pd.DataFrame) -> Events:
    added = tables.with_event(table.loc[events.table.index], events.table["event"])
    kept = events.table.drop(columns=added.columns, errors="ignore")
    return replace(events, table=pd.concat([kept, added], axis=1))


def _refuse_placeholders(items: Sequence[ReadEpochs], has_streams: bool) -> None:
    numbered = [t for t in items if t.has_placeholders and not t.is_retimed]
    if sum(len(trials.data) for trials in numbered) > 1:
        raise ValueError(
            f"The events of {numbered[0].source.name} are EpochsArray's placeholders "
            f"(samples 0, 1, 2, ...), which say nothing about overlap. {advice()}"
            + " For continuous predictors without events, pass formula={}."
            * has_streams
        )
