"""Opening all recordings of a person or a study, ready for a fit."""

from __future__ import annotations

import uuid
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

import mne
import pandas as pd

from ..._logging import progress, quietly
from ..._messages import held_warnings, listing, warn
from ..channels import fitted_channels
from ..events.records import GivenEvents
from ..sources import Source
from ..times import is_same_rate
from . import bids_runs
from .bids import Task
from .cleaning import band_pass, interpolate
from .files import Recording, main_file, read_file
from .identity import Run, distinct_runs


@dataclass(frozen=True)
class Preparation:
    """What is done to each recording before the fit."""

    picks: Sequence[str] | None
    interpolates: bool
    band: tuple[float | None, float | None]
    given: GivenEvents  # what the model asks of events, which tells marks from them

    def apply(self, recording: Recording, events: Path | pd.DataFrame | None) -> None:
        """Interpolate and filter, in place."""
        fitted = fitted_channels(recording.info, self.picks)
        if self.interpolates:
            interpolate(recording, fitted)
        if self.band != (None, None):
            band_pass(recording, self.band, fitted, replace(self.given, events=events))


@dataclass
class Study:
    """The subjects whose files were opened, and why each of the others is left out."""

    runs: dict[str, list[Source]] = field(default_factory=dict)
    events: dict[str, list[pd.DataFrame | None]] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)

    def leave_out(self, subject: str, reason: str) -> None:
        """Go on without a subject."""
        self.runs.pop(subject, None)
        self.events.pop(subject, None)
        self.left_out[subject] = reason


class _FileWarnings:
    """Warnings about files, of which each is issued once, with the files' names."""

    def __init__(self) -> None:
        self._files: dict[str, list[str]] = defaultdict(list)

    @contextmanager
    def of(self, path: Path) -> Iterator[None]:
        with held_warnings() as held:
            yield
        for message in held:
            self._files[message].append(path.name)

    def issue(self) -> None:
        for message, names in self._files.items():
            warn(f"In {listing(dict.fromkeys(names), 3)}: {message}")


def open_files(
    paths: Sequence[Path], tables: Sequence[Path] | None, preparation: Preparation
) -> tuple[list[Source], list[Path] | None]:
    """Open one person's files as runs; also give the table of events of each run.

    There is one of ``tables`` for each file, or for each distinct recording.
    """
    notes, runs = _FileWarnings(), []
    by_file = tables if tables and len(tables) == len(paths) else [None] * len(paths)
    for path, table in zip(map(main_file, paths), by_file, strict=True):
        if table is not None and not table.expanduser().is_file():
            raise FileNotFoundError(f"There is no file of events {table}.")
        with notes.of(path):
            runs.append(Run(path, read_file(path), table and table.expanduser()))
    runs = distinct_runs(runs)
    if tables and len(tables) != len(paths):
        if len(tables) != len(runs):
            raise ValueError(f"Give --events once for each of the {len(runs)} runs.")
        runs = [run._replace(events=t) for run, t in zip(runs, tables, strict=True)]
    for run in runs:
        with notes.of(run.path):
            bids_runs.warn_of_unread_sidecars(run)
            preparation.apply(run.recording, run.events)
    notes.issue()
    are_unique = len({run.path.name for run in runs}) == len(runs)
    sources = [
        Source(recording, None, i, path.name if are_unique else str(path))
        for i, (path, recording, _) in enumerate(runs)
    ]
    return sources, [run.events for run in runs if run.events] or None


def open_study(task: Task, preparation: Preparation, scratch: Path) -> Study:
    """Open every run of a task. Filtered runs wait in ``scratch``, not in memory."""
    bids_runs.import_mne_bids()
    study, notes = Study(left_out=dict(task.absent)), _FileWarnings()
    every = [path for paths in task.paths.values() for path in paths]
    columns = dict(zip(every, bids_runs.run_columns(every), strict=True))
    subjects = progress(task.paths.items(), "Opening subjects", len(task.paths))
    for subject, paths in subjects:
        study.runs[subject], study.events[subject], runs = [], [], []
        try:
            for path in paths:
                with notes.of(path):
                    runs.append(bids_runs.open_run(path))
            for i, run in enumerate(distinct_runs(runs)):
                with notes.of(run.path):
                    raw, table = _prepare(run, preparation, scratch)
                source = Source(raw, subject, i, run.path.name, columns[run.path])
                study.runs[subject].append(source)
                study.events[subject].append(table)
        except Exception as error:  # MNE fails with many types on a damaged file
            study.leave_out(subject, str(error).split("\n")[0])
    notes.issue()
    if len(task.paths) > 1:  # one subject's unlike runs are for the fit to report
        _leave_out_unusual(study, preparation.picks)
    return study


def open_subject(
    task: Task, preparation: Preparation, scratch: Path
) -> tuple[list[Source], list[pd.DataFrame | None]]:
    """Open the runs in one subject's folder; also give the events of each run."""
    study = open_study(task, preparation, scratch)
    if len(study.runs) != 1:
        reasons = " ".join(study.left_out.values())
        raise ValueError(reasons or f"The files are of {listing(study.runs)}.")
    [(subject, runs)] = study.runs.items()
    return [replace(run, subject=None) for run in runs], study.events[subject]


def _prepare(
    run: Run, preparation: Preparation, scratch: Path
) -> tuple[mne.io.BaseRaw, pd.DataFrame | None]:
    formulas, table = preparation.given.formulas or "", None
    if run.events is not None:
        table = bids_runs.read_events(run.events, formulas)
    # A copy, so that the loaded signal is freed before the next run is read.
    raw = run.recording if run.recording.preload else run.recording.copy()
    preparation.apply(raw, table)
    if not raw.preload or not "".join(raw.ch_names).isascii():  # which FIF refuses
        return raw, table
    with quietly():
        raw.save(path := scratch / f"{uuid.uuid4().hex}_raw.fif", verbose="error")
        stored = mne.io.read_raw_fif(path, allow_maxshield="yes")
    if len(stored.annotations) == len(raw.annotations):
        # FIF rounds their times, and escapes letters beyond Latin-1.
        for name in ("onset", "duration", "description"):
            setattr(stored.annotations, name, getattr(raw.annotations, name))
    return stored, table


def _leave_out_unusual(study: Study, picks: Sequence[str] | None) -> None:
    """Keep the subjects with the commonest rate and channels."""
    rates: list[float] = []

    def describe(run: Source) -> tuple[float, frozenset[str]]:
        rates.append(sfreq := run.inst.info["sfreq"])
        first_alike = next(rate for rate in rates if is_same_rate(rate, sfreq))
        return first_alike, frozenset(fitted_channels(run.inst.info, picks))

    by_subject = {
        subject: dict.fromkeys(map(describe, runs))
        for subject, runs in study.runs.items()
    }
    counts = Counter(setup for setups in by_subject.values() for setup in setups)
    for (sfreq, channels), _ in counts.most_common(1):
        for subject, setups in by_subject.items():
            for rate, names in setups:
                if rate != sfreq:
                    study.leave_out(
                        subject,
                        f"The sampling rate is {rate:.8g} Hz, not {sfreq:.8g} Hz as in "
                        "most subjects.",
                    )
                elif names != channels:
                    study.leave_out(
                        subject,
                        "The channels differ from most subjects' in "
                        f"{listing(sorted(names ^ channels))}. Name the common ones "
                        "with --picks.",
                    )
