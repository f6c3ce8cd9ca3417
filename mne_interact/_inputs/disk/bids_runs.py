"""One recording of a BIDS folder, with what its sidecars add to it.

``read_raw_bids`` replaces a file's annotations, lets a run borrow a sibling's events,
and fails on a flaw in a table that we may not need. So MNE reads the file, our own
reader the events, and mne-bids only the channels and their positions.
"""

from __future__ import annotations

import csv
import re
import tempfile
from pathlib import Path
from types import ModuleType

import mne
import numpy as np
import pandas as pd

from ..._messages import listing, warn
from .. import tables
from ..channels import is_located
from ..events.annotations import classify
from ..events.files import read_event_file
from ..private import copy_positions
from ..sidecars import inherited, parse_name
from .bids import subject_folder
from .files import as_ascii, read_file, relayed_warnings
from .identity import Run

_NEEDLESS_WARNINGS = re.compile(
    "Did not find any|participants.tsv|naming conventions"  # about the stand-in
    # Any EOG channel causes these. The command names electrodes that lack a position.
    "|channels without locations|Not setting position"
)


def import_mne_bids() -> ModuleType:
    """Import mne-bids, or say how to get it."""
    try:
        import mne_bids
    except ImportError:
        raise ValueError(
            "A BIDS folder needs mne-bids. Install the extra: pip install '.[bids]'."
        ) from None
    return mne_bids


def open_run(path: Path) -> Run:
    """Read a recording with its channels' sidecars, and find its events.tsv."""
    raw = read_file(path)
    if not isinstance(raw, mne.io.BaseRaw):
        raise ValueError(
            f"{path.name} holds epochs, but a study needs continuous recordings. Fit "
            "epochs with GroupModel in Python."
        )
    if sidecars := _channel_sidecars(path):
        _describe_channels(raw, path.parent.name, sidecars)
    return Run(path, raw, next(reversed(inherited(path, "events", ".tsv")), None))


def warn_of_unread_sidecars(run: Run) -> None:
    """Say what a file of a BIDS folder loses when it is named by itself."""
    path, recording = run.path, run.recording
    if not (folder := subject_folder(path)) or not isinstance(
        recording, mne.io.BaseRaw
    ):
        return
    unread = []
    if run.events is None and inherited(path, "events", ".tsv"):
        unread.append("the events and BAD spans in events.tsv")
    for sidecar in inherited(path, "channels", ".tsv")[-1:]:
        kinds = dict(
            zip(recording.ch_names, recording.get_channel_types(), strict=True)
        )
        if any(
            (
                row.get("status", "").lower() == "bad"
                and name not in recording.info["bads"]
            )
            or (kinds[name] == "eeg" and row.get("type", "eeg").lower() != "eeg")
            for name, row in _list_channels(sidecar).items()
            if name in kinds
        ):
            unread.append("the bad channels and types in channels.tsv")
    if unread:
        warn(
            f"A file that is named by itself is read without {' and '.join(unread)}. "
            f"To use them, name the folder {folder} instead."
        )


def read_events(path: Path, formulas: str) -> pd.DataFrame:
    """Read an events.tsv. Without ``trial_type``, name the events as mne-bids does."""
    table = read_event_file(path, formulas)
    assert isinstance(table, pd.DataFrame)
    names = tables.labels(table.get("trial_type", pd.Series(np.nan, table.index)))
    if not np.any(classify(names.dropna()), axis=0).all():
        return table
    for column in [name for name in ("stim_type", "value") if name in table]:
        if (values := tables.labels(table[column])).notna().any():
            names = names.astype(object).where(names.notna(), values)
            if names.isna().any():
                warn(
                    f"The events are named by the column {column!r}. The rows in which "
                    "it is n/a are left out."
                )
            return table.assign(trial_type=names)[names.notna()]
    return table


def run_columns(paths: list[Path]) -> list[dict[str, str | int]]:
    """Give each recording's ``session`` and ``run``, if the study has those."""
    entities = [name.entities for name in map(parse_name, paths) if name]
    columns: list[dict[str, str | int]] = [{} for _ in paths]
    for of_run, labels in zip(columns, entities, strict=True):
        if "ses" in labels:
            of_run["session"] = labels["ses"]
        if any("run" in other for other in entities):
            run = labels.get("run", "1")  # a single run needs no number
            of_run["run"] = int(run) if run.isdecimal() else run
    return columns


def _channel_sidecars(path: Path) -> dict[str, Path]:
    """Find the nearest channels.tsv, and electrodes.tsv with its coordsystem.json."""
    sidecars = {}
    if channels := inherited(path, "channels", ".tsv"):
        sidecars["channels.tsv"] = channels[-1]
    if electrodes := inherited(path, "electrodes", ".tsv", ignoring="space"):
        sidecars["electrodes.tsv"] = electrodes[-1]
        space = _space(electrodes[-1])
        for system in inherited(path, "coordsystem", ".json", ignoring="space"):
            if _space(system) in (space, None):
                sidecars["coordsystem.json"] = system
    return sidecars


def _space(path: Path) -> str | None:
    name = parse_name(path)
    return name.entities.get("space") if name else None


def _describe_channels(
    raw: mne.io.BaseRaw, datatype: str, sidecars: dict[str, Path]
) -> None:
    """Take over the channels' types, status and positions."""
    try:
        rows = _listed_rows(raw.ch_names, sidecars.get("channels.tsv"))
        described = _read_stand_in(raw.info, rows, datatype, sidecars)
    except Exception as error:  # mne-bids fails with many types
        raise ValueError(
            f"mne-bids cannot apply {listing(p.name for p in sidecars.values())}. "
            f"Correct them. It says: {' '.join(str(error).split())}"
        ) from error
    row_of = dict(zip(described.ch_names, rows, strict=True))
    bads = [raw.ch_names[row_of[name]] for name in described["bads"]]
    old_kinds = raw.get_channel_types()
    changed = {
        raw.ch_names[row]: kind
        for row, kind in zip(rows, described.get_channel_types(), strict=True)
        if kind != old_kinds[row]
    }
    raw.set_channel_types(changed, on_unit_change="ignore")
    if cleared := [name for name in raw.info["bads"] if name not in bads]:
        warn(
            f"The channels {listing(cleared)} are bad in the recording, but not in "
            "channels.tsv, which counts. If they are bad, set their status there."
        )
    raw.info["bads"] = bads
    if located := np.flatnonzero(is_located(described)).tolist():
        copy_positions(described, raw.info, {i: rows[i] for i in located})


def _listed_rows(ch_names: list[str], table: Path | None) -> list[int]:
    """Index the channels as mne-bids expects them, given a channels.tsv."""
    listed = list(_list_channels(table)) if table else []
    # mne-bids neither lists nor keeps the "STI 014" that MNE makes up, as for KIT.
    names = [n for n in ch_names if n != "STI 014" or n in listed or not listed]
    return [ch_names.index(n) for n in (listed if set(listed) == set(names) else names)]


def _list_channels(path: Path) -> dict[str, dict[str, str]]:
    """Give the cells of a channels.tsv by channel and column."""
    lines = path.read_text("utf-8-sig", "replace").splitlines()
    rows = csv.DictReader(lines, delimiter="\t", restval="", quoting=csv.QUOTE_NONE)
    return {row["name"]: row for row in rows if "name" in row}


def _read_stand_in(
    info: mne.Info, rows: list[int], datatype: str, sidecars: dict[str, Path]
) -> mne.Info:
    """Let mne-bids read a study of one sample, which has only these sidecars."""
    mne_bids = import_mne_bids()
    plain = mne.create_info(
        [as_ascii(info.ch_names[i]) for i in rows],
        info["sfreq"],
        np.array(info.get_channel_types())[rows].tolist(),
    )
    plain["bads"] = [n for n in map(as_ascii, info["bads"]) if n in plain.ch_names]
    for channel in plain["chs"]:
        channel["loc"][:] = np.nan
    with tempfile.TemporaryDirectory() as root, relayed_warnings(_NEEDLESS_WARNINGS):
        names = dict(subject="x", task="x", datatype=datatype, suffix=datatype)
        path = mne_bids.BIDSPath(**names, extension=".fif", root=root, check=False)
        folder = path.mkdir().directory
        mne.io.RawArray(np.zeros((len(rows), 1)), plain).save(path.fpath)
        for ending, sidecar in sidecars.items():
            space = f"space-{label}_" if (label := _space(sidecar)) else ""
            text = as_ascii(sidecar.read_text("utf-8-sig", "replace"))
            (folder / f"sub-x_{space}{ending}").write_text(text)
        return mne_bids.read_raw_bids(path).info
