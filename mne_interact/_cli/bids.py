"""Finding and opening the recordings of a BIDS folder."""

from __future__ import annotations

from argparse import Namespace
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import mne

from .._group.participants import read_participants
from .._inputs.aliases import Label
from .._inputs.events.files import read_participants_file
from .._logging import progress
from .._messages import listing, suggest
from .files import prepared

# The file that stands for a recording, where a format has several.
_EXTENSIONS = [
    ".vhdr",
    ".edf",
    ".bdf",
    ".set",
    ".fif",
    ".ds",
    ".con",
    ".sqd",
    ".mefd",
    ".nwb",
]


class Study(NamedTuple):
    """The subjects whose files were opened, and why each of the others failed."""

    task: str
    raws: dict[Label, list[mne.io.BaseRaw]]
    events: dict[Label, list[Path | None]]
    participants: Path | None
    failures: dict[Label, str]


def is_bids(path: Path) -> bool:
    """Tell a study's folder from one that is a recording, as CTF's are."""
    return path.is_dir() and (
        (path / "dataset_description.json").exists() or any(path.glob("sub-*/"))
    )


def open_study(root: Path, args: Namespace, scratch: Path) -> Study:
    """Open every run of one task. Filtered runs wait in ``scratch``, not in memory."""
    task, paths = _find_runs(root, args.task)
    table = root / "participants.tsv" if args.between else None
    study = Study(task, {}, {}, table, {})
    participants = table and read_participants_file(table)
    for subject, runs in progress(paths.items(), "Opening subjects", len(paths)):
        try:
            read_participants(participants, [subject])
            study.raws[subject] = [_open(path, args, scratch) for path in runs]
        except Exception as error:  # the readers fail with many types
            study.failures[subject] = str(error).split("\n")[0]
            continue
        sidecars = (
            p.find_matching_sidecar("events", ".tsv", on_error="ignore") for p in runs
        )
        study.events[subject] = [_if_named(path) for path in sidecars]
    _leave_out_unusual(study)
    return study


def _find_runs(root: Path, task: str | None) -> tuple[str, dict[str, list[Any]]]:
    try:
        import mne_bids
    except ImportError:
        raise ValueError(
            "A BIDS folder needs mne-bids. Install the extra: pip install '.[bids]'."
        ) from None
    paths = mne_bids.find_matching_paths(
        root, suffixes=["eeg", "meg", "ieeg"], extensions=_EXTENSIONS, ignore_nosub=True
    )
    paths = [
        p
        for p in paths
        if p.task and p.subject != "emptyroom" and int(p.split or 1) == 1
    ]
    if not (tasks := sorted({path.task for path in paths})):
        raise ValueError(
            f"{root} holds no EEG, MEG or iEEG recording in BIDS's layout."
        )
    if task is None and len(tasks) > 1:
        raise ValueError(
            f"{root} has the tasks {listing(tasks, 50)}. Choose one with --task."
        )
    if (task := (task or tasks[0]).removeprefix("task-")) not in tasks:
        raise ValueError(f"There is no task {task!r}. {suggest(task, tasks)}")
    runs: dict[str, list[Any]] = {}
    for path in sorted((p for p in paths if p.task == task), key=lambda p: p.basename):
        runs.setdefault(f"sub-{path.subject}", []).append(path)
    return task, runs


def _open(path: Any, args: Namespace, scratch: Path) -> mne.io.BaseRaw:
    from mne_bids import read_raw_bids

    raw = prepared(read_raw_bids(path, verbose="error"), args)
    if not raw.preload:
        return raw
    raw.save(copy := scratch / f"{path.basename}_raw.fif", verbose="error")
    return mne.io.read_raw(copy, verbose="error")


def _if_named(events: str | Path | None) -> Path | None:
    """Give None if events.tsv has values but no trial_type: mne-bids names those."""
    if events is None:
        return None
    header = Path(events).read_bytes().partition(b"\n")[0].lower()
    return None if b"value" in header and b"trial_type" not in header else Path(events)


def _leave_out_unusual(study: Study) -> None:
    """Keep the subjects with the commonest rate and data channels."""

    def describe(raw: mne.io.BaseRaw) -> tuple[float, frozenset[str]]:
        picks = mne.pick_types(
            raw.info, meg=True, eeg=True, seeg=True, ecog=True, exclude=()
        )
        return raw.info["sfreq"], frozenset(raw.ch_names[i] for i in picks)

    by_subject = {
        subject: set(map(describe, runs)) for subject, runs in study.raws.items()
    }
    for (sfreq, channels), _ in Counter(
        setup for setups in by_subject.values() for setup in setups
    ).most_common(1):
        for subject, setups in by_subject.items():
            for rate, names in setups - {(sfreq, channels)}:
                study.failures[subject] = (
                    f"The sampling rate is {rate:g} Hz, not {sfreq:g} Hz as in most "
                    "subjects."
                    if rate != sfreq
                    else "The channels differ from most subjects' in "
                    f"{listing(sorted(names ^ channels))}."
                )
                study.raws.pop(subject, None)
