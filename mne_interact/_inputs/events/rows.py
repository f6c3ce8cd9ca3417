"""Each form of an event list as `Rows`, on a recording's samples."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from dataclasses import replace

import mne
import numpy as np
import pandas as pd

from ..._messages import listing, warn
from .. import tables
from ..aliases import EventList
from .annotations import (
    annotation_onsets,
    annotation_samples,
    as_annotated,
    channel_labels,
    classify,
)
from .files import DATE, read_event_file, with_standard_headers
from .records import CHANNELS, CODE, Codes, GivenEvents, ReadingNotes, Rows, name_codes

# Key in the attrs of a table made from Epochs: its first onset, with first_time.
FROM_EPOCHS = "onset_from_epochs"
# Key in a table's attrs: seconds of boundaries that are not rows of the table.
BOUNDARIES = "boundaries"
_SECONDS_PER_DAY = 86_400
_MAX_SECONDS = 1e12  # more would overflow as a number of samples
# Columns that may hold the events' names, the likeliest first.
_NAME_COLUMNS = """trialtype eventtype type description eventname event name label
    marker condition trigger"""


def table_samples(raw: mne.io.BaseRaw, seconds: np.ndarray) -> np.ndarray:
    """Round seconds from the first sample as if they were set as annotations."""
    return annotation_samples(raw, as_annotated(seconds, raw))


def annotation_rows(raw: mne.io.BaseRaw) -> Rows:
    """List a Raw's annotations, with their extras as columns."""
    annotations = raw.annotations
    names = pd.Series(list(annotations.description), dtype=object)
    extras = pd.DataFrame([dict(row) for row in annotations.extras], index=names.index)
    table = extras.assign(
        onset=annotations.onset - raw.first_time, duration=annotations.duration
    )
    if any(annotations.ch_names):
        table[CHANNELS] = channel_labels(annotations.ch_names)
    return Rows(
        annotation_samples(raw, annotations.onset),
        annotation_samples(raw, annotations.onset + annotations.duration),
        names,
        table,
        raw.info["sfreq"],
        notes=ReadingNotes(frozenset(extras.columns)),
    )


def given_rows(
    events: EventList,
    given: GivenEvents,
    sfreq: float,
    raw: mne.io.BaseRaw | None = None,
) -> Rows:
    """Read an array, a table or a file. Without ``raw``, 0 s is sample 0."""
    is_file = isinstance(events, str | os.PathLike)
    if isinstance(events, str | os.PathLike):
        events = read_event_file(events, given.formulas)
    if isinstance(events, pd.DataFrame):
        _check_clock(events, raw)
        return _table_rows(tables.as_table(events, "events"), sfreq, raw, is_file)
    array = np.asarray(events)
    if array.ndim != 2 or array.shape[1] != 3 or array.dtype.kind not in "iuf":
        raise TypeError(
            "events must be an array of shape (n_events, 3), a DataFrame with the "
            "columns 'onset' and 'trial_type', or the path of such a table; got "
            f"{type(events).__name__} of shape {array.shape}."
        )
    if (array != np.rint(array)).any():
        raise ValueError(
            "An events array holds whole samples and codes. To give seconds, pass a "
            "DataFrame with the columns 'onset' and 'trial_type'."
        )
    samples, _, codes = array.astype(np.int64).T
    event_id = given.event_id
    if event_id is not None and not isinstance(event_id, Mapping):
        event_id = [int(c) if str(c).isdigit() else c for c in tables.as_list(event_id)]
    names = pd.Series(name_codes(codes, event_id), dtype=object)
    columns = {CODE: codes} if isinstance(event_id, Codes) else None
    table = pd.DataFrame(columns, index=names.index)
    return Rows(samples, samples, names, table, sfreq, has_codes=True)


def named_by_codes(rows: Rows, event_id: Codes) -> Rows:
    """Name the events anew by their ``value``, or by names that are numbers."""
    for column in (rows.table.get(CODE), rows.names):
        if column is None:
            continue
        codes = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(float)
        if np.isin(codes, np.concatenate(list(event_id.values()))).any():
            names = pd.Series(name_codes(codes, event_id), dtype=object)
            notes = replace(rows.notes, name_column=None)
            table = rows.table.assign(**{CODE: codes})
            return replace(rows, names=names, table=table, has_codes=True, notes=notes)
    raise ValueError(
        "--event-id gives codes, but the events have none of them, as their names or "
        f"in a column {CODE!r}. Give their names without codes: "
        f"{listing(rows.names.dropna().unique())}."
    )


def _check_clock(table: pd.DataFrame, raw: mne.io.BaseRaw | None) -> None:
    first = table.attrs.get(FROM_EPOCHS)
    if raw is not None and raw.first_samp and first in list(table.get("onset", ())):
        raise ValueError(
            "This table was made from Epochs, so its onsets include raw.first_time "
            f"({raw.first_time:g} s). Subtract that, or use event_table(raw)."
        )


def _table_rows(
    table: pd.DataFrame, sfreq: float, raw: mne.io.BaseRaw | None, is_file: bool
) -> Rows:
    if "onset" not in table:
        table = with_standard_headers(table)
    tables.require_columns(table, ["onset"], "A table of events")
    # mne-bids reads every cell as text, and BIDS writes "n/a" among numbers.
    all_text = table["onset"].dtype.kind == "O"
    as_text = [
        name
        for name, values in table.items()
        if values.dtype.kind == "O"
        and (all_text or (values.astype(str) == "n/a").any())
    ]
    column = table["onset"]
    if all_text and len(column) and DATE.match(str(column.iloc[0])):
        column = pd.to_datetime(column, format="ISO8601", errors="coerce", utc=True)
    if column.dtype.kind in "mM":
        _check_onsets(column.isna().to_numpy(), table.index)
        onsets = annotation_onsets(column, raw, is_file)
        as_text = list(table.columns)  # the annotations' extras
        table = table.assign(onset=onsets - (0.0 if raw is None else raw.first_time))
        if "trial_type" not in table:
            table = table.rename(columns={"description": "trial_type"})
    else:
        onsets = as_annotated(_read_onsets(table), raw)
    if CHANNELS in table and table[CHANNELS].dtype.kind == "O":
        table = table.assign(**{CHANNELS: channel_labels(table[CHANNELS])})
    names, name_column = _read_names(table)
    if name_column is not None:
        table = table.drop(columns=["trial_type", "event"], errors="ignore")
    times = [onsets, onsets + _read_durations(table)]
    samples, stops = (
        t * sfreq if raw is None else annotation_samples(raw, t) for t in times
    )
    notes = ReadingNotes(frozenset(as_text) - {CHANNELS}, name_column)
    return Rows(samples, stops, names, table, sfreq, notes=notes)


def _read_onsets(table: pd.DataFrame) -> np.ndarray:
    onsets = tables.to_numbers(table["onset"]).to_numpy(float, na_value=np.nan)
    _check_onsets(~np.isfinite(onsets), table.index)
    if (huge := np.abs(onsets) > _MAX_SECONDS).any():
        raise ValueError(
            f"The column 'onset' has {onsets[huge][0]:g} in "
            f"{tables.describe_rows(table.index[huge])}. Give seconds from the "
            "recording's first sample."
        )
    if len(onsets) and np.ptp(onsets) > _SECONDS_PER_DAY and not (onsets % 1).any():
        warn(
            f"The onsets are whole numbers up to {onsets.max():.0f}, so they look like "
            "samples or milliseconds. They are read as seconds; convert them if they "
            "are not."
        )
    return onsets


def _check_onsets(unknown: np.ndarray, index: pd.Index) -> None:
    if unknown.any():
        raise ValueError(
            "The column 'onset' has no value in "
            f"{tables.describe_rows(index[unknown])}. Remove those events."
        )


def _read_durations(table: pd.DataFrame) -> np.ndarray:
    """Read the seconds that marks last, or 0. For events the column is a predictor."""
    name = next((name for name in table if name.strip().casefold() == "duration"), None)
    if name is None:
        return np.zeros(len(table))
    values = table[name]
    if values.dtype.kind == "m":
        values = values.dt.total_seconds()
    elif values.dtype.kind == "O":
        with_points = values.astype(str).str.replace(",", ".")
        values = pd.to_numeric(with_points, errors="coerce")
    return np.nan_to_num(values.to_numpy(float, na_value=np.nan)).clip(0, 1e7)


def _read_names(table: pd.DataFrame) -> tuple[pd.Series, str | None]:
    """Read the events' names. If there are none, also guess which column has them."""
    unnamed = np.full(len(table), "event", object)
    for column in [name for name in ("trial_type", "event") if name in table]:
        names = tables.blank_missing(table[column])
        if isinstance(names.dtype, pd.CategoricalDtype):
            names = names.cat.rename_categories(str)
        else:
            names = names.astype(object).map(tables.label, na_action="ignore")
        if names.notna().all() or not np.any(classify(names.dropna()), axis=0).all():
            return names, None
        # The column names no event, at most bad spans and boundaries.
        unnamed = np.where(names.isna(), unnamed, names.astype(object))
        table = table.drop(columns=column)
    plain = {re.sub(r"[\W_]", "", name).casefold(): name for name in table}
    likely = [plain[name] for name in _NAME_COLUMNS.split() if name in plain]
    likely += [
        name
        for name, values in table.items()
        if values.dtype.kind == "O"
        and name != "onset"
        and values.astype(str).nunique() <= 20
    ]
    likely += [plain[name] for name in ("value", "code") if name in plain]
    return pd.Series(unnamed, table.index, object), (likely or [""])[0]
