"""The events that a fit would use, as a table."""

from __future__ import annotations

from dataclasses import replace

import mne
import numpy as np
import pandas as pd

from .._messages import warn
from . import tables
from .aliases import (
    EventIdArgument,
    EventsArgument,
    MetadataArgument,
    PerRun,
    Recordings,
)
from .columns import check_lookalikes, read_column
from .events.annotations import channel_labels
from .events.reader import check_event_id, read_raw_events
from .events.records import CHANNELS, Events, GivenEvents, Marks
from .events.rows import BOUNDARIES, FROM_EPOCHS, table_samples
from .gate import Data, read_data
from .timeline.raw import per_run
from .timeline.recordings import find_recordings, read_items


def event_table(
    X: Recordings,
    *,
    events: EventsArgument = None,
    event_id: EventIdArgument = None,
    metadata: MetadataArgument = None,
) -> PerRun[pd.DataFrame]:
    """Tabulate the events as :meth:`OverlapRegressor.fit` reads them.

    Add predictors to the table, and pass it back as ``events``.

    Parameters
    ----------
    X : mne.io.Raw | mne.Epochs | list | dict
        The data.
    events, event_id, metadata
        As for :meth:`OverlapRegressor.fit`.

    Returns
    -------
    table : pandas.DataFrame | list | dict
        One for each object in ``X``, with a row per event: ``onset`` (seconds from the
        first sample), ``duration`` (seconds), ``trial_type`` and the predictors. BAD
        and boundary rows of ``events`` come last. Epochs forget their recording's first
        sample, so their onsets include its ``first_time``. If annotations belong to
        channels, or triggers come from several, ``ch_names`` names those, joined by
        colons.

    Examples
    --------
    >>> from mne_interact import event_table, simulation
    >>> raw, truth = simulation.simulate_overlap(10, random_state=0)
    >>> list(event_table(raw, metadata=truth.metadata))
    ['onset', 'duration', 'trial_type', 'condition', 'contrast', 'rt']
    """
    data = read_data(X, raw=True, compare=False)
    given = GivenEvents(events, event_id, metadata, for_fit=False)
    by_source = _of_raw(data, given) if data.is_raw else _of_epochs(data, given)
    names = pd.concat([table["trial_type"].astype(object) for table in by_source])
    check_event_id(given, names.to_frame("event"))
    for note in check_lookalikes("trial_type", names.dropna().unique()):
        warn(note)
    return data.repack(by_source)


def _of_raw(data: Data, given: GivenEvents) -> list[pd.DataFrame]:
    by_source = []
    for source, for_run in zip(data.sources, per_run(data.sources, given), strict=True):
        raw, sfreq = source.inst, source.inst.info["sfreq"]
        events, annotated, marks = read_raw_events(source, for_run)
        by_source.append(_tabulate(events, marks, sfreq, raw))
        _note_boundaries(by_source[-1], annotated.boundaries - raw.first_samp, sfreq)
    return by_source


def _of_epochs(data: Data, given: GivenEvents) -> list[pd.DataFrame]:
    items = read_items(data, None, True)
    by_source: dict[int, pd.DataFrame] = {}
    for recording in find_recordings(items, given, True):
        known, rate = recording.known, items[recording.members[0]].rate
        order = np.argsort(known.events.samples, kind="stable")
        samples, rows = known.events.samples[order], known.events.table.iloc[order]
        events = replace(known.events, samples=samples, table=rows)
        table = _tabulate(events, known.marks, rate, None)
        table.attrs[FROM_EPOCHS] = float(table["onset"].iloc[0])
        _note_boundaries(table, recording.boundaries, data.layout.info["sfreq"])
        by_source |= {i: table.copy() for i in recording.members}
    return [by_source[i] for i in range(len(items))]


def _note_boundaries(table: pd.DataFrame, samples: np.ndarray, sfreq: float) -> None:
    """Store boundaries for `add_context`, half a sample early to allow for rounding."""
    if len(samples):
        table.attrs[BOUNDARIES] = ((samples - 0.5) / sfreq).tolist()


def _tabulate(
    events: Events, marks: Marks | None, sfreq: float, raw: mne.io.BaseRaw | None
) -> pd.DataFrame:
    table = events.table.reset_index(drop=True)
    first = 0 if raw is None else raw.first_samp
    names, onsets = table.pop("event"), (events.samples - first) / sfreq
    if "onset" in table:
        # Keep the given sub-sample onset, unless it could round to another sample.
        given = pd.to_numeric(table["onset"], errors="coerce").to_numpy(float)
        errors = np.abs(given - onsets) * sfreq
        same = errors < 0.499
        if raw is not None:
            seconds = np.where(errors < 1, given, onsets)
            same = table_samples(raw, seconds) == events.samples
        onsets = np.where(same & (errors < 1), given, onsets)
        if not (errors < 1).all():
            table["original_onset"] = table["onset"]
    has_types = (
        "trial_type" in table and tables.blank_missing(table["trial_type"]).count()
    )
    if has_types and not _same_labels(table["trial_type"], names):
        table["original_trial_type"] = table["trial_type"]
        warn(
            "The column 'trial_type' differs from the events' names, which take its "
            "place. It is kept as 'original_trial_type'."
        )
    if advice := events.notes.naming_advice():
        warn(f"The events have no 'trial_type', so all are named 'event'.{advice}")
    for name in events.notes.as_text & set(table.columns):
        if table[name].dtype.kind == "O":
            numbers = read_column(table[name], is_factor=False, expect_text=True)[0]
            table[name] = numbers if numbers.dtype.kind == "f" else table[name]
    standard = {
        "onset": onsets,
        "duration": table.get("duration", 0.0),
        "trial_type": names,
    }
    others = table.drop(columns=list(standard), errors="ignore")
    table = pd.concat([pd.DataFrame(standard), others], axis=1)
    if marks is not None and len(rows := marks.rows):
        standard = {
            "onset": (rows["sample"] - first) / sfreq,
            "duration": (rows["stop"] - rows["sample"]) / sfreq,
            "trial_type": rows["name"],
        }
        table = tables.concat([table, pd.DataFrame(standard)]).reset_index(drop=True)
    if CHANNELS in table and table[CHANNELS].dtype.kind == "O":
        table[CHANNELS] = channel_labels(table[CHANNELS])  # .str fails on NaN
    return table


def _same_labels(first: pd.Series, second: pd.Series) -> bool:
    a, b = tables.labels(first), tables.labels(second)
    return bool(((a == b) | (a.isna() & b.isna())).all())
