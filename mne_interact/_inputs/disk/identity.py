"""Telling whether two files hold the same recording."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np

from ... import _thresholds as thresholds
from ..._messages import warn
from ..events.annotations import classify
from ..events.rows import annotation_rows
from ..events.triggers import find_triggers
from ..sidecars import parse_name
from .files import Recording

_STEP = 5_000  # samples that are compared at a time


class Run(NamedTuple):
    """An opened recording, and its table of events if it has one."""

    path: Path
    recording: Recording
    events: Path | None


def distinct_runs(runs: Sequence[Run]) -> list[Run]:
    """Keep each recording once. Refuse two versions of one, which are a choice."""
    kept: list[Run] = []
    # The longest first, since a split file's first part stands for the later ones.
    # Then FIF, which keeps most of what is known about a recording.
    for run in sorted(runs, key=lambda r: (-len(r.recording), r.path.suffix != ".fif")):
        if not any(_repeats(run, other) for other in kept):
            kept.append(run)
    return [run for run in runs if any(run is other for other in kept)]


def _repeats(run: Run, other: Run) -> bool:
    first, second = other.recording, run.recording
    names = _names(other.path, run.path)
    if isinstance(first, mne.io.BaseRaw) != isinstance(second, mne.io.BaseRaw):
        return False
    if run.path.samefile(other.path):
        relation = None
    elif _is_later_part(second, first):
        relation = "are parts of one split file"
    elif _has_same_signal(first, second):
        relation = "hold the same recording"
        _check_same_marks(other, run)
    else:
        _check_not_versions(other, run)
        return False
    tables = [table and table.read_bytes() for table in (other.events, run.events)]
    if tables[0] != tables[1]:
        raise ValueError(
            f"{names} are the same recording, but have different tables of events. "
            "Give it once, with one table of all its events."
        )
    if relation:
        warn(f"{names} {relation}, which counts once. The first of the two is used.")
    return True


def _names(first: Path, second: Path) -> str:
    is_clear = first.name != second.name
    return f"{first.name} and {second.name}" if is_clear else f"{first} and {second}"


def _is_later_part(part: Recording, whole: Recording) -> bool:
    if isinstance(part, mne.io.BaseRaw):
        start = part.filenames[0]
        later = [name for name in whole.filenames[1:] if name and start]
        return any(os.path.samefile(start, name) for name in later)
    # Epochs do not list their parts, so those are known by their trials.
    n = len(part)
    return (
        n < len(whole)
        and np.array_equal(part.events, whole.events[-n:])
        and np.array_equal(part[-1].get_data(), whole[-1].get_data())
    )


def _has_same_signal(first: Recording, second: Recording) -> bool:
    """Compare the samples, allowing for the rounding and the padding of a format."""
    stim = [first.ch_names[i] for i in mne.pick_types(first.info, stim=True)]
    shared = [n for n in first.ch_names if n in second.ch_names and n not in stim]
    if not shared:
        return False
    if not isinstance(first, mne.io.BaseRaw):
        return (
            len(first) == len(second)
            and len(first.times) == len(second.times)
            and _are_close(*(np.hstack(e.get_data(shared)) for e in (first, second)))
        )
    length = min(first.n_times, second.n_times)
    return all(
        _are_close(
            *(
                raw.get_data(shared, start, min(start + _STEP, length))
                for raw in (first, second)
            )
        )
        for start in range(0, length, _STEP)
    )


def _are_close(first: np.ndarray, second: np.ndarray) -> bool:
    first, second = np.nan_to_num(first), np.nan_to_num(second)
    errors, sizes = (first - second).std(axis=1), first.std(axis=1)
    is_close = errors <= thresholds.SAME_SIGNAL_ERROR * sizes
    # A large artefact that two runs share must not hide that their noise differs.
    step_errors, steps = (
        np.median(np.abs(np.diff(signal, prepend=0)), axis=1)
        for signal in (first - second, first)
    )
    is_close &= step_errors <= thresholds.SAME_SIGNAL_STEP_ERROR * steps
    # A format may round the smallest channels away, so most channels decide.
    return bool(is_close[sizes > 0].mean() > 0.5 if sizes.any() else is_close.all())


def _check_same_marks(first: Run, second: Run) -> None:
    """Refuse copies of a signal if it matters which of them is used."""
    a, b = first.recording, second.recording
    is_alike = a.ch_names == b.ch_names and set(a.info["bads"]) == set(b.info["bads"])
    if isinstance(a, mne.io.BaseRaw):
        is_alike &= abs(a.n_times - b.n_times) <= a.info["sfreq"]
        is_alike &= _agree(_annotated(a, marks=True), _annotated(b, marks=True))
        is_alike &= bool(first.events) or _agree(_event_samples(a), _event_samples(b))
    if not is_alike:
        raise ValueError(
            f"{_names(first.path, second.path)} hold the same recording, but differ in "
            "their length, channels, events or BAD marks. Keep only one of the two."
        )


def _agree(first: Sequence[object], second: Sequence[object]) -> bool:
    """Compare lists of samples, which a format may round up or down."""
    return len(first) == len(second) and np.allclose(
        np.array(first), np.array(second), rtol=0, atol=1
    )


def _check_not_versions(first: Run, second: Run) -> None:
    """Find a recording beside a filtered or otherwise processed copy of itself."""
    a, b = first.recording, second.recording
    names = _names(first.path, second.path)
    differing = _differing_entities(first.path, second.path)
    if differing - {"proc"}:  # BIDS's names say that these are different recordings
        return
    if not (is_proven := bool(differing)):
        if len(a) != len(b) or not (samples := _event_samples(a, first.events)):
            return
        if not isinstance(a, mne.io.BaseRaw) and len(set(np.diff(samples))) <= 1:
            return  # made-up onsets, as of EpochsArray
        if samples != _event_samples(b, second.events):
            return
        # A recording that MNE has saved keeps the count of its first sample.
        is_proven = (
            a.info["meas_date"] is not None
            and a.info["meas_date"] == b.info["meas_date"]
            and getattr(a, "first_samp", 0) == getattr(b, "first_samp", 0) != 0
        )
    if is_proven:
        raise ValueError(
            f"{names} are two versions of the same recording, as before and after "
            "processing. Keep only one of the two."
        )
    warn(
        f"{names} have the same length, and events at the very same times. Both are "
        "used. If one is a processed copy of the other, keep only one of the two, or "
        "every event counts twice."
    )


def _differing_entities(*paths: Path) -> set[str]:
    first, second = map(parse_name, paths)
    if first is None or second is None or "sub" not in first.entities:
        return set()
    return {key for key, _ in first.entities.items() ^ second.entities.items()}


def _annotated(raw: mne.io.BaseRaw, *, marks: bool) -> list[tuple[int, int]]:
    """List the spans of the BAD and boundary marks, or of the other annotations."""
    rows = annotation_rows(raw)
    is_chosen = np.any(classify(rows.names), axis=0) == marks
    spans = np.column_stack([rows.samples, rows.stops])[is_chosen] - raw.first_samp
    # Formats mark their own start, and the padding at their end.
    is_padding = (rows.names == "BAD_ACQ_SKIP") & (rows.stops >= raw.last_samp)
    spans = spans[(spans[:, 1] > 1) & ~is_padding.to_numpy(bool)[is_chosen]]
    return sorted(map(tuple, spans.tolist()))


def _event_samples(recording: Recording, table: Path | None = None) -> list[int]:
    """List the events' samples from the first, or else a table's bytes."""
    if not isinstance(recording, mne.io.BaseRaw):
        return recording.events[:, 0].tolist()
    if table is not None:
        return list(table.read_bytes())
    annotated = [start for start, _ in _annotated(recording, marks=False)]
    return annotated or list(find_triggers(recording)[0][:, 0] - recording.first_samp)
