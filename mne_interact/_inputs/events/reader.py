"""The rules for every list of events, whichever form it came in."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._logging import log
from ..._messages import listing, remedy, suggest, warn
from .. import tables
from ..sources import Source
from .annotations import JOIN, classify
from .checks import check_inside, share_near, warn_of_other_samples, warn_of_shift
from .records import CHANNELS, CODE, Codes, Events, GivenEvents, Marks, Rows
from .repeats import warn_of_pairs, warn_of_repeats
from .rows import annotation_rows, given_rows, named_by_codes
from .triggers import find_triggers, warn_of_shared_codes, warn_of_unsettled


def read_raw_events(source: Source, given: GivenEvents) -> tuple[Events, Marks, Marks]:
    """Read a Raw's events, the marks of its annotations, and those of a given list."""
    if not (raw := source.inst).n_times:
        raise ValueError(f"{source.name} holds no samples. Check its file.")
    annotated = annotation_rows(raw)
    if given.events is None:
        rows = _recorded_rows(source, annotated, given)
    else:
        rows = given_rows(given.events, given, raw.info["sfreq"], raw)
        warn_of_shift(rows, annotated, source)
        if rows.has_codes:  # a frequent "boundary" that is no annotation is a condition
            counts = rows.names[~rows.names.isin(annotated.names)].value_counts()
            frequent = counts.index[counts >= max(10, len(rows.names) / 10)]
            given = replace(given, tags=(*given.tags, *filter(JOIN.match, frequent)))
    where = "" if source.name == "X" else f" of {source.name}"
    events, marks = apply_rules(rows, given, where)
    events = _with_columns(events, source.columns)
    if len(events.samples) and given.events is not None:
        check_inside(events, source, not rows.has_codes)
    if rows is annotated:
        return events, marks, Marks(marks.rows[:0])
    raw_marks, is_mark = find_marks(annotated, given)
    _warn_of_modelled_spans(annotated, is_mark)
    return events, raw_marks, marks


def apply_rules(
    rows: Rows, given: GivenEvents, where: str = "", *, of_epochs: bool = False
) -> tuple[Events, Marks]:
    """Split off the marks, add the metadata, and keep what ``event_id`` lists."""
    marks, is_mark = find_marks(rows, given)
    _warn_of_doubtful_marks(marks, rows.names)
    _warn_of_modelled_spans(rows, is_mark)
    if isinstance(given.event_id, Codes) and not rows.has_codes:
        rows = named_by_codes(rows, given.event_id)
    keep, listed = ~is_mark & ~rows.names.isin(given.set_aside).to_numpy(), given.listed
    if rows.has_codes:
        keep &= rows.names.notna().to_numpy()
    elif listed is not None:
        keep &= rows.names.isin(listed).to_numpy()
        if not keep.any():
            raise ValueError(
                f"{remedy('event_id', cli='--event-id')} lists {listing(listed)}, but "
                "there are no such events. "
                + suggest(listed[0], rows.names[~is_mark].dropna().unique())
                + rows.notes.naming_advice()
            )
    choices = [~is_mark, keep | True, keep]
    table = _with_metadata(rows.table[keep], given.metadata, choices)
    names = rows.names[keep]
    if isinstance(names.dtype, pd.CategoricalDtype):
        names = names.cat.remove_unused_categories()
    samples = np.rint(rows.samples[keep]).astype(np.int64)
    n_unnamed = int((~is_mark & ~keep).sum())
    events = Events(samples, tables.with_event(table, names), n_unnamed, rows.notes)
    warn_of_other_samples(rows, where)
    repeated = warn_of_repeats(events, where)
    if given.for_fit:
        warn_of_pairs(events[~repeated], given, rows.sfreq, where, of_epochs=of_epochs)
    return events, marks


def find_marks(rows: Rows, given: GivenEvents) -> tuple[Marks, np.ndarray]:
    """Find the bad spans and boundaries, and which rows they are."""
    names = rows.names
    if rows.notes.name_column == "description":  # annotations, with onsets in seconds
        names = rows.table["description"]
    bad, boundary = classify(names)
    # A name that the user asks for is an event, even if it starts with "bad".
    if (bad | boundary).any():
        is_join = np.array([bool(JOIN.match(str(name))) for name in names])
        # events_from_annotations puts EEGLAB's "boundary" into every event_id.
        is_join &= ~rows.names.isin(given.tags).to_numpy()
        asked = given.asks_for(rows.names) & ~is_join
        bad, boundary = bad & ~asked, boundary & ~asked
    is_mark = bad | boundary
    columns = {
        "sample": np.rint(rows.samples).astype(np.int64),
        "stop": np.rint(rows.stops).astype(np.int64),
        "name": names.to_numpy(object),
        "is_bad": bad,
        "is_boundary": boundary,
    }
    return Marks(pd.DataFrame({k: v[is_mark] for k, v in columns.items()})), is_mark


def check_event_id(given: GivenEvents, table: pd.DataFrame) -> None:
    """Refuse a name in ``event_id``, or one of `Codes`, that no event has."""
    present, event_id = sorted(table["event"].dropna().unique()), given.event_id
    per_run = isinstance(event_id, list | tuple) and any(
        entry is None or isinstance(entry, Mapping) for entry in event_id
    )
    for entry in tables.as_list(event_id if per_run else [event_id]):
        for name in replace(given, event_id=entry).listed or ():
            if name not in present and not JOIN.match(name):
                raise ValueError(
                    f"{remedy('event_id', cli='--event-id')} lists {name!r}, but "
                    "there is no such event. " + suggest(name, present)
                )
    for name, codes in event_id.items() if isinstance(event_id, Codes) else ():
        if absent := set(codes) - set(table.get(CODE, codes)):
            raise ValueError(
                f"--event-id gives {name!r} the code {min(absent)}, which no event "
                "has. Correct or remove it."
            )


def _recorded_rows(source: Source, annotated: Rows, given: GivenEvents) -> Rows:
    """Choose between a Raw's annotations and its triggers."""
    raw, is_event = source.inst, ~find_marks(annotated, given)[1]
    onsets, names = annotated.samples[is_event], annotated.names[is_event]
    lengths = (len(onsets), len(is_event))
    fits_metadata = given.metadata is not None and len(given.metadata) in lengths
    is_asked = given.asks_for(names).any() and not isinstance(given.event_id, Codes)
    if given.need == "none" or (len(onsets) and (is_asked or fits_metadata)):
        return annotated
    triggers, ports = find_triggers(raw)
    if not len(triggers):
        if len(onsets) or given.need == "any":
            return annotated
        raise ValueError(
            f"{source.name} has no events: no annotations that could be events, and no "
            "triggers on a stim channel. Pass "
            f"{remedy('events', cli='a table as --events or, in BIDS, events.tsv')}."
        )
    is_named = given.event_id is not None or bool(given.tags)
    codes = [str(code) for code in np.unique(triggers[:, 2])]
    as_codes = (
        isinstance(given.event_id, Mapping) or given.asks_for(pd.Series(codes)).any()
    )
    if len(onsets) and is_named and not as_codes:
        return annotated  # for the error that lists their names
    if isinstance(given.event_id, Mapping) and not any(
        np.isin(code, triggers[:, 2]).any() for code in given.event_id.values()
    ):
        raise ValueError(
            f"{remedy('event_id', cli='--event-id')} has none of the codes on the stim "
            f"channel of {source.name}, which are {listing(codes)}."
        )
    if len(onsets) and not is_named:
        is_near = share_near(triggers[:, 0], onsets, 0.1 * raw.info["sfreq"])
        if is_near >= 0.85:
            return annotated  # they name the triggers
        name_some = share_near(onsets, triggers[:, 0], 2) >= 0.8
        use_annots = len(onsets) >= len(triggers) * (0.1 if name_some else 0.5)
        option = remedy("event_id", cli="--event-id")
        warn(
            f"{source.name} has {len(triggers)} triggers, {listing(codes)}, and "
            f"{len(onsets)} annotations "
            f"{'at some of them' if name_some else 'at other times'}, "
            f"{listing(names.unique(), 4)}. Only the "
            f"{'annotations' if use_annots else 'triggers'} are modelled. To choose, "
            f"list the names or the codes in {option}."
        )
        if use_annots:
            return annotated
    log(f"Reading {len(triggers)} events from the stim channel of {source.name}")
    rows = given_rows(triggers, given, raw.info["sfreq"], raw)
    if len(set(ports)) > 1:
        rows = replace(rows, table=rows.table.assign(**{CHANNELS: ports}))
        warn_of_shared_codes(rows, triggers[:, 2], source.name)
    warn_of_unsettled(rows, triggers[:, 0], ports, source.name)
    return rows


def _with_columns(events: Events, columns: Mapping[str, str | int]) -> Events:
    """Add what holds for a whole run. A column of the user's takes precedence."""
    table = events.table
    for name, value in columns.items():
        if name not in table:  # a label such as "01" is a level, and no number
            dtype = "category" if isinstance(value, str) else None
            table = table.assign(**{name: pd.Series(value, table.index, dtype)})
    return replace(events, table=table)


def _with_metadata(
    table: pd.DataFrame, metadata: pd.DataFrame | None, choices: list[np.ndarray]
) -> pd.DataFrame:
    """Add the metadata, aligned with the first mask in ``choices`` of its length."""
    if metadata is None:
        return table
    metadata = tables.as_table(metadata, "metadata")
    for rows in choices:
        if len(metadata) == rows.sum():
            added = metadata.set_axis(np.flatnonzero(rows)).loc[table.index]
            kept = table.drop(columns=added.columns, errors="ignore")
            return pd.concat([kept, added], axis=1)
    raise ValueError(
        f"metadata has {len(metadata)} rows, but there are {choices[0].sum()} events. "
        "Give one row per event."
    )


def _warn_of_doubtful_marks(marks: Marks, names: pd.Series) -> None:
    """Find marks that may be conditions, such as "badge", or "bad" beside "good"."""
    if not len(marks.rows):
        return
    present = {str(name).lower() for name in names.unique()}
    points = marks.rows["name"][marks.rows["stop"] == marks.rows["sample"]]
    doubtful = [
        name
        for name in marks.rows["name"].unique()
        if re.match(r"(?i:bad|edge)[a-z]", name)
        or "good" + name.lower()[3:] in present
        or (
            re.match("[bB]ad|[eE]dge", name)
            and not JOIN.match(name)
            and (points == name).sum() >= max(10, len(names) / 5)
        )
    ]
    if doubtful:
        warn(
            f"As in MNE, {listing(doubtful)} mark bad spans or boundaries, and are not "
            "modelled. If they are events, list all events in "
            f"{remedy('event_id', cli='--event-id')}, or rename them."
        )


def _warn_of_modelled_spans(rows: Rows, is_mark: np.ndarray) -> None:
    """Say that BAD spans are not left out, because the user has listed their name."""
    names = rows.names[~is_mark & (rows.stops > rows.samples)].dropna().astype(str)
    if listed := [
        name
        for name, count in names.value_counts().items()
        if name.startswith("BAD") or (re.match("[bB]ad[_ ]", name) and count < 10)
    ]:
        warn(
            f"{listing(listed)} is modelled as an event, because it is listed, so its "
            "spans are not left out. To leave them out, remove it from "
            f"{remedy('event_id and the formula', cli='--event-id and --formula')}. "
            "To keep it, rename it."
        )
