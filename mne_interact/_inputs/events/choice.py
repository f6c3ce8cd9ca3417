"""Which events to model, if the user names them by tags or not at all."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from ... import _thresholds as thresholds
from ..._messages import held_warnings, listing, warn
from ..sources import Source
from ..tags import match_tags
from .reader import read_raw_events
from .records import AllBut, GivenEvents
from .rows import given_rows


def names_for_tags(
    sources: Sequence[Source], given: GivenEvents, entries: Sequence[str]
) -> list[str]:
    """Replace each entry that is no event's name by the names that have it as a tag."""
    counts = _count_names(sources, replace(given, tags=tuple(entries)))
    present, names = pd.Series(counts.columns, dtype=object), []
    for entry in entries:
        tagged = present[match_tags(present, (entry,))].tolist()
        if entry in counts or not tagged:  # the fit reports an unknown name
            names.append(entry)
        else:
            rare = _set_aside(counts[tagged], sources)
            names += [name for name in tagged if name not in rare]
    return list(dict.fromkeys(names))


def without_rare_markers(sources: Sequence[Source], given: GivenEvents) -> AllBut:
    """Choose all events but the markers that are too rare to get a waveform."""
    counts = _count_names(sources, given)
    rare = _find_rare(counts, sources)
    if len(rare) and len(rare) == counts.shape[1]:
        raise ValueError(
            f"The only events are {listing(rare)}, and none occurs often enough for a "
            "waveform. Pass a table of events as --events or, in BIDS, events.tsv. To "
            "fit these all the same, name them with --event-id."
        )
    return AllBut(_set_aside(counts, sources))


def _set_aside(counts: pd.DataFrame, sources: Sequence[Source]) -> list[str]:
    if len(rare := _find_rare(counts, sources)) in (0, counts.shape[1]):
        return []
    warn(
        f"The markers {listing(rare, 20)} occur only once or twice in a recording, too "
        "rarely for a waveform, so they are set aside. To model one, name it with "
        "--event-id, together with the other events."
    )
    return rare


def _find_rare(counts: pd.DataFrame, sources: Sequence[Source]) -> list[str]:
    """Find the names that nobody has often, or that merely mark each run once."""
    people = pd.factorize(pd.Series([str(source.subject) for source in sources]))[0]
    by_person = counts.groupby(people).sum().max()
    is_rare = by_person <= thresholds.RARE_MARKER_COUNT
    if (counts.max() > thresholds.RARE_MARKER_COUNT).any():  # or runs are single trials
        is_rare |= counts.max() == 1
    return counts.columns[is_rare].tolist()


def _count_names(sources: Sequence[Source], given: GivenEvents) -> pd.DataFrame:
    """Count the events by source and name. Faults are left for the fit to report."""
    counts = []
    givens = replace(given, event_id=None, for_fit=False).by_source(sources)
    for source, for_run in zip(sources, givens, strict=True):
        try:
            with held_warnings():
                counts.append(Counter(_names(source, for_run).dropna().astype(str)))
        except (OSError, TypeError, ValueError):
            counts.append(Counter())
    return pd.DataFrame(counts, index=range(len(sources))).fillna(0).sort_index(axis=1)


def _names(source: Source, given: GivenEvents) -> pd.Series:
    if source.is_raw:
        return read_raw_events(source, given)[0].table["event"]
    if given.events is None:
        return pd.Series(dtype=object)
    return given_rows(given.events, given, source.inst.info["sfreq"]).names
