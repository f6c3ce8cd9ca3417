"""Finding the recordings of one task in a BIDS folder."""

from __future__ import annotations

import os
import re
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from ..._messages import held_warnings, listing, suggest, warn
from ..events.files import SUBJECT_COLUMNS, plain_header, read_participants_file
from ..sidecars import BidsName, parse_name

DATATYPES = ("eeg", "meg", "ieeg")
UNPROCESSED = "none"
# The file that stands for a recording. Of two formats, the earlier keeps more.
_EXTENSIONS = [
    ".fif",
    ".ds",
    ".con",
    ".sqd",
    ".pdf",
    ".mefd",
    ".set",
    ".vhdr",
    ".bdf",
    ".edf",
    ".nwb",
]
_VERSION_ENTITIES = ("proc", "split")
_SUBJECT = re.compile(r"sub-[^_.]+")

_Files = dict[Path, BidsName]


class Task(NamedTuple):
    """One task's recordings by subject, and why other subjects have none."""

    name: str
    paths: dict[str, list[Path]]
    absent: dict[str, str]


def is_bids(path: Path) -> bool:
    """Tell a study's folder from one that is a recording, as CTF's are."""
    return path.is_dir() and (
        (path / "dataset_description.json").exists() or any(path.glob("sub-*/"))
    )


def is_subject(path: Path) -> bool:
    """Tell whether this is one subject's folder in a study."""
    return bool(_SUBJECT.fullmatch(_folder_name(path)) and _data_folders(path))


def subject_folder(file: Path) -> Path | None:
    """Find the folder of the subject whose recording this is, if it is in a study."""
    return next(filter(is_subject, Path(os.path.abspath(file)).parents[:3]), None)


def find_task(
    root: Path, task: str | None, datatype: str | None, processing: str | None
) -> Task:
    """List one file for each recording. Where there is a choice, ask for it.

    ``root`` is the folder of a study, or of one of its subjects.
    """
    files = _list_files(root)
    recordings = {path: name for path, name in files.items() if _is_data(path, name)}
    if not recordings:
        raise ValueError(
            f"{root} holds no EEG, MEG or iEEG recording in BIDS's layout."
        )
    tasks = [name.entities["task"] for name in recordings.values()]
    task = _choose(root, "task", task and task.removeprefix("task-"), tasks)
    kinds = [n.suffix for n in recordings.values() if n.entities["task"] == task]
    datatype = _choose(f"The task {task!r}", "datatype", datatype, kinds)
    files = {
        path: name
        for path, name in files.items()
        if name.entities["task"] == task and path.parent.name == datatype
    }
    versions: dict[frozenset[tuple[str, str]], _Files] = defaultdict(dict)
    for path, name in files.items():
        if path in recordings:
            versions[_identity(name)][path] = name
    processing = _choose_processing(versions.values(), processing)
    paths, missing = defaultdict(list), defaultdict(list)
    for identity, names in versions.items():
        subject = f"sub-{dict(identity)['sub']}"
        try:
            paths[subject].append(_choose_file(names, processing))
        except FileNotFoundError as error:
            missing[subject].append(str(error))
    for name in _without_recording(files, versions):
        missing[f"sub-{name.entities['sub']}"].append(
            f"The recording of {_stem(name)} is missing, though it has sidecars."
        )
    paths_by_subject = {subject: runs for subject, runs in paths.items() if runs}
    absent = {}
    for subject in sorted({*_list_subjects(root), *missing}):
        reasons = list(dict.fromkeys(missing[subject]))
        if subject not in paths_by_subject:
            usual = f"There is no {datatype.upper()} recording of the task {task!r}."
            absent[subject] = " ".join(reasons) or usual
        elif reasons:
            warn(f"{' '.join(reasons)} The other runs of {subject} are used.")
    return Task(task, paths_by_subject, absent)


def _folder_name(path: Path) -> str:
    return Path(os.path.abspath(path)).name  # also of "."; links must not be followed


def _data_folders(subject: Path) -> list[Path]:
    return [
        folder
        for level in ("", "ses-*/")
        for datatype in DATATYPES
        for folder in subject.glob(f"{level}{datatype}/")
    ]


def _list_files(root: Path) -> _Files:
    """List folders and broken links too, which mne-bids passes over."""
    subjects = [root] if is_subject(root) else root.glob("sub-*/")
    folders = [folder for subject in subjects for folder in _data_folders(subject)]
    files = {
        path: name
        for folder in folders
        for path in folder.iterdir()
        if (name := parse_name(path))
        and "task" in name.entities
        and name.entities.get("sub", "emptyroom") != "emptyroom"
    }

    def order(path: Path) -> list[tuple[str, str]]:  # with run 2 before run 10
        entities = files[path].entities.items()
        return [
            *((k, v.zfill(9) if k == "run" else v) for k, v in entities),
            ("", path.name),
        ]

    return {path: files[path] for path in sorted(files, key=order)}


def _is_data(path: Path, name: BidsName) -> bool:
    is_4d = not name.extension and path.is_dir()
    return name.suffix == path.parent.name and (is_4d or name.extension in _EXTENSIONS)


def _identity(name: BidsName) -> frozenset[tuple[str, str]]:
    """Give the entities that all versions and parts of a recording share."""
    return frozenset(e for e in name.entities.items() if e[0] not in _VERSION_ENTITIES)


def _stem(name: BidsName) -> str:
    entities = name.entities.items()
    return "_".join(f"{k}-{v}" for k, v in entities if k not in _VERSION_ENTITIES)


def _choose(
    owner: object, flag: str, chosen: str | None, present: Iterable[str]
) -> str:
    options = sorted(set(present))
    if chosen is None and len(options) > 1:
        raise ValueError(
            f"{owner} has the {flag}s {listing(options, 50)}. Choose one with --{flag}."
        )
    if chosen is not None and chosen not in options:
        raise ValueError(f"There is no {flag} {chosen!r}. {suggest(chosen, options)}")
    return chosen or options[0]


def _processing(name: BidsName) -> str:
    return name.entities.get("proc", UNPROCESSED)


def _choose_processing(versions: Iterable[_Files], chosen: str | None) -> str | None:
    """Check the choice of ``proc-``. None is left if no recording offers one."""
    labels = [set(map(_processing, names.values())) for names in versions]
    options = sorted(set().union(*labels))
    if chosen is not None:
        return _choose("", "processing", chosen.removeprefix("proc-"), options)
    advice = f"Choose one with --processing; {UNPROCESSED!r} is the file without proc-."
    if any(len(of_one) > 1 for of_one in labels):
        raise ValueError(
            f"Recordings are present in several versions: {listing(options)}. {advice}"
        )
    if len(options) > 1:
        warn(
            f"The recordings differ in their processing ({listing(options)}), and all "
            f"are used. {advice}"
        )
    return None


def _choose_file(names: _Files, processing: str | None) -> Path:
    """Take the first part of the chosen version, in the best of its formats."""
    stem = _stem(next(iter(names.values())))
    names = {p: n for p, n in names.items() if processing in (None, _processing(n))}
    if not names:
        raise FileNotFoundError(f"{stem} lacks the version {processing!r}.")
    firsts = [p for p, n in names.items() if n.entities.get("split", "1") == "1"]
    if not firsts:
        raise FileNotFoundError(f"The first part of the split file {stem} is missing.")
    ranks = ["", *_EXTENSIONS]
    firsts.sort(
        key=lambda path: (not path.exists(), ranks.index(names[path].extension))
    )
    if len(firsts) > 1:
        warn(
            "Some recordings are present in several formats. Each counts once: the "
            f"{names[firsts[0]].extension} file is used, and not the "
            f"{names[firsts[1]].extension} file."
        )
    return firsts[0]


def _without_recording(
    files: _Files, identities: Iterable[frozenset[tuple[str, str]]]
) -> list[BidsName]:
    """Find the sidecars of a run that apply to no recording."""
    identities = list(identities)
    return [
        name
        for name in files.values()
        if name.suffix in (*DATATYPES, "events", "channels")
        and not any(_identity(name) <= identity for identity in identities)
    ]


def _list_subjects(root: Path) -> list[str]:
    """List those who have a folder or, if that can be read, a row of participants."""
    subjects = [folder.name for folder in root.glob("sub-*/")]
    try:
        with held_warnings():
            table = read_participants_file(root / "participants.tsv", "")
        column = next(c for c in table if plain_header(c) in SUBJECT_COLUMNS)
        subjects += [name for name in table[column] if name.startswith("sub-")]
    except (OSError, ValueError):  # it is reported if the model needs the table
        pass
    return [subject for subject in subjects if subject != "sub-emptyroom"]
