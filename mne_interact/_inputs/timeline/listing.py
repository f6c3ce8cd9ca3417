"""The events of recordings whose signal has not been read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .. import tables
from ..epochs import list_trials
from ..events.records import GivenEvents, ReadingNotes
from ..gate import Data, join_tables
from .placement import epoch_lags
from .raw import raw_timeline
from .recordings import find_recordings


@dataclass(frozen=True)
class Listing:
    """All events that a fit might use. The table's index names each one's source."""

    table: pd.DataFrame
    sfreq: float
    notes: ReadingNotes
    window: tuple[int, int] | None = None  # the lags of Epochs input
    time_shift: float = 0.0  # seconds by which the epochs lie off the sample grid

    @classmethod
    def joined(cls, parts: Sequence["Listing"]) -> "Listing":
        """Stack several subjects' events."""
        table = tables.concat([part.table for part in parts])
        notes = ReadingNotes.joined(part.notes for part in parts)
        return replace(parts[0], table=table, notes=notes)


def list_events(data: Data, given: GivenEvents, overlap: bool) -> Listing:
    """List the events. Without ``overlap``, skip the events that have no epoch."""
    sfreq = data.layout.info["sfreq"]
    if data.is_raw:
        timeline = raw_timeline(replace(data, predictors=()), given, None)
        return Listing(_with_source(timeline.table, data), sfreq, timeline.notes)
    items = [list_trials(source) for source in data.sources]
    by_recording = [r.known for r in find_recordings(items, given, overlap=False)]
    parts = [
        known.events.table.iloc[slice(None) if overlap else np.unique(known.own_event)]
        for known in by_recording
    ]
    table = _with_source(join_tables(parts, data.sources), data)
    notes = ReadingNotes.joined(known.events.notes for known in by_recording)
    window, time_shift, _ = epoch_lags(data.sources[0].inst)
    return Listing(table, sfreq, notes, window, time_shift)


def _with_source(table: pd.DataFrame, data: Data) -> pd.DataFrame:
    if isinstance(table.index, pd.MultiIndex):
        return table
    return pd.concat([table], keys=[data.sources[0].name])
