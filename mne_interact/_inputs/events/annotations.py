"""MNE's annotations: their onsets, their channels, and BAD or boundary marks."""

from __future__ import annotations

import re
from collections.abc import Iterable
from datetime import UTC, datetime

import mne
import numpy as np
import pandas as pd

from ... import _thresholds as thresholds
from ..._messages import remedy
from .checks import share_near

# MNE marks joins with "BAD boundary" and "EDGE boundary"; the others are EEGLAB's
# and BrainVision's marks.
JOIN = re.compile(r"boundary$|(bad|edge) boundary|new segment/", re.IGNORECASE)
# In a table's attrs: a date that its file states, but that MNE has not read.
UNREAD_DATE = "unread_orig_time"
# MNE writes onsets without orig_time as dates that count from here.
_NO_DATE = datetime(1970, 1, 1, tzinfo=UTC)


def classify(names: Iterable[object]) -> tuple[np.ndarray, np.ndarray]:
    """Tell which names MNE rejects data by, and which mark a break in the recording."""
    listed = names.to_numpy(object) if isinstance(names, pd.Series) else list(names)
    codes, distinct = pd.factorize(np.asarray(listed, object), use_na_sentinel=False)
    lower = [str(name).lower() for name in distinct]
    is_break = [name.startswith("edge") or bool(JOIN.match(name)) for name in lower]
    is_bad = [name.startswith("bad") for name in lower]
    return np.array(is_bad, bool)[codes], np.array(is_break, bool)[codes]


def channel_labels(ch_names: Iterable[object]) -> list[str]:
    """Join each annotation's channels by colons, as MNE's files do; "" for none."""
    return [
        ":".join(map(str, names))
        if isinstance(names, tuple | list | np.ndarray)
        else ("" if pd.isna(names) else str(names))
        for names in ch_names
    ]


def annotation_samples(raw: mne.io.BaseRaw, onsets: np.ndarray) -> np.ndarray:
    """Round seconds on the annotations' clock as ``events_from_annotations`` does."""
    origin = raw.annotations.orig_time
    samples = raw.time_as_index(onsets, use_rounding=True, origin=origin)
    return samples.astype(np.int64) + (0 if origin is None else raw.first_samp)


def as_annotated(seconds: np.ndarray, raw: mne.io.BaseRaw | None) -> np.ndarray:
    """Put seconds from the first sample on the annotations' clock."""
    # set_annotations keeps whole microseconds.
    return seconds if raw is None else seconds.round(6) + raw.first_time


def annotation_onsets(
    column: pd.Series, raw: mne.io.BaseRaw | None, is_file: bool
) -> np.ndarray:
    """Put the dates or spans of ``annotations.to_data_frame`` on the Raw's clock."""
    if raw is None or column.empty:  # only the intervals matter
        spans = column - column.min() if column.dtype.kind == "M" else column
        return _seconds(spans)
    if column.dtype.kind == "M":
        dates = pd.to_datetime(column, utc=True)
        meas_date = _choose_origin(dates.min(), raw, is_file)
        onsets = _seconds(dates - (meas_date or _NO_DATE))
        # A Raw with a date would have given its own annotations that date.
        from_first = not meas_date and (is_file or bool(raw.info["meas_date"]))
    elif (stated := column.attrs.get(UNREAD_DATE)) is not None:
        date = raw.info["meas_date"]
        lead = stated - date.timestamp() if date else np.inf
        # Another date altogether is that of the recording before it was anonymised.
        onsets = _seconds(column) + (
            lead if abs(lead) < thresholds.LONGEST_RECORDING else 0
        )
        from_first = False
    else:
        onsets, from_first = _seconds(column), is_file
    exact = np.sort(raw.annotations.onset)
    if from_first:
        # A file saved from an undated Raw has onsets that include first_time already.
        shifted, slack = as_annotated(onsets, raw), 0.5 / raw.info["sfreq"]
        share = share_near(onsets, exact, slack)
        if share <= max(share_near(shifted, exact, slack), 0.5):
            return shifted
    if not len(exact):
        return onsets
    # Dates have whole microseconds, which could tip the rounding to a sample.
    nearest = exact[np.searchsorted(exact, onsets - 2e-6).clip(max=len(exact) - 1)]
    return np.where(np.abs(nearest - onsets) < 2e-6, nearest, onsets)


def _seconds(spans: pd.Series) -> np.ndarray:
    return np.asarray(spans.dt.total_seconds(), float)


def _choose_origin(
    first: pd.Timestamp, raw: mne.io.BaseRaw, is_file: bool
) -> datetime | None:
    """Return ``meas_date`` if the onsets count from it, or None if they are undated."""
    meas_date, seconds = raw.info["meas_date"], first.timestamp()
    if meas_date is not None and not (is_file and seconds == 0):  # as MNE reads a CSV
        elapsed = abs(seconds - meas_date.timestamp())
        if elapsed <= min(abs(seconds), thresholds.LONGEST_RECORDING):
            return meas_date
    if abs(seconds) <= thresholds.LONGEST_RECORDING:
        return None
    raise ValueError(
        f"The events are dated {first.date()}, but the recording "
        + (f"is dated {meas_date.date()}" if meas_date else "has no date")
        + ", as after anonymising only one of them. Give 'onset' in seconds from the "
        + remedy(
            "first sample, or restore the date with raw.set_meas_date.",
            cli="first sample.",
        )
    )
