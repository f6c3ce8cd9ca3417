"""BIDS's file names, its inheritance, and what its sidecars say about columns."""

from __future__ import annotations

import json
import os
import re
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from .._messages import as_written, listing, warn
from . import tables

_INNER_FOLDER = re.compile(r"(sub|ses)-.+|eeg|meg|ieeg|nirs|beh")
_NEVER_FACTORS = ("onset", "duration", "sample", "trial_type", "participant_id")
# The levels that BIDS lets participants.tsv spell in several ways.
_SPELLINGS = {
    "sex": {"male": "M", "female": "F", "other": "O"},
    "handedness": {"left": "L", "right": "R", "ambidextrous": "A"},
}
_OLDEST = "89+"


class BidsName(NamedTuple):
    """The parts of a name such as ``sub-01_task-a_eeg.vhdr``."""

    entities: dict[str, str]
    suffix: str
    extension: str


def parse_name(path: Path) -> BidsName | None:
    """Split a file's name; None if it is no name of BIDS."""
    match = re.fullmatch(r"((?:[a-z]+-[^_.]+_)*)([a-zA-Z]+)(\..+)?", path.name)
    if not match:
        return None
    entities = dict(re.findall(r"([a-z]+)-([^_]+)_", match[1]))
    for index in ("run", "split"):  # "01" and "1" are one index
        if entities.get(index, "").isdecimal():
            entities[index] = str(int(entities[index]))
    return BidsName(entities, match[2], (match[3] or "").lower())


def inherited(
    path: Path, suffix: str, extension: str, *, ignoring: str = ""
) -> list[Path]:
    """List the sidecars that apply to a file, the most general first.

    One applies if it lies in the file's folder or above, and has no entity that the
    file lacks, apart from ``ignoring``.
    """
    if (name := parse_name(path)) is None:
        return []
    folders = [Path(os.path.abspath(path)).parent]  # links must not be followed
    while _INNER_FOLDER.fullmatch(folders[0].name):
        folders.insert(0, folders[0].parent)
    ranked = []
    for depth, folder in enumerate(folders):
        for sidecar in folder.glob(f"*{suffix}{extension}"):
            if (other := parse_name(sidecar)) and other.suffix == suffix:
                required = {e for e in other.entities.items() if e[0] != ignoring}
                if required <= name.entities.items():
                    ranked.append((depth, len(required), sidecar))
    return [sidecar for *_, sidecar in sorted(ranked)]


def with_levels(table: pd.DataFrame, path: Path, formulas: str | None) -> pd.DataFrame:
    """Make a factor of each column of numbers that has ``Levels`` in a JSON sidecar.

    If the model's ``formulas`` are known, only the columns that they use are looked at.
    A column inside a function, as in ``center(rating)``, keeps its numbers.
    """
    columns = [
        column
        for column, values in table.items()
        if values.dtype.kind in "fi"
        and column not in _NEVER_FACTORS
        and _is_used(column, formulas)
        and not _is_computed_with(column, formulas or "")
    ]
    descriptions = _read_descriptions(path) if columns else {}
    factors = {}
    for column in columns:
        description = descriptions.get(column)
        levels = description.get("Levels") if isinstance(description, dict) else None
        if not isinstance(levels, dict):
            continue
        codes = set(pd.to_numeric(pd.Series(list(levels)), errors="coerce").dropna())
        numbers = sorted(table[column].dropna().unique())
        if not (unlisted := [number for number in numbers if number not in codes]):
            whole = [int(n) if float(n).is_integer() else n for n in numbers]
            factor = pd.Categorical(table[column], numbers)
            factors[column] = factor.rename_categories(whole)
        elif codes and formulas is not None:
            name = as_written(column)
            warn(
                f"The sidecar of {path.name} gives {column!r} Levels that lack "
                f"{listing(unlisted, 4)}, so the column stays a number. For a factor, "
                f"complete the Levels or write C({name}). For a slope, write I({name})."
            )
    return table.assign(**factors)


def with_bids_spellings(
    table: pd.DataFrame, path: Path, formula: str | None
) -> pd.DataFrame:
    """Read ``M`` and ``male`` as one sex, and likewise the handedness."""
    for column, letters in _SPELLINGS.items():
        if column in table and table[column].dtype.kind == "O":
            given = table[column]
            known = letters | {letter.lower(): letter for letter in letters.values()}
            merged = given.astype(str).str.casefold().map(known).fillna(given)
            if merged.nunique() < given.nunique():
                table = table.assign(**{column: merged})
    return _with_oldest(table, path, formula)


def _with_oldest(table: pd.DataFrame, path: Path, formula: str | None) -> pd.DataFrame:
    """Read the age ``89+``, by which BIDS keeps the very old anonymous, as 89."""
    if "age" not in table or not (is_oldest := table["age"].isin([_OLDEST])).any():
        return table
    if not _is_used("age", formula):
        return table
    warn(
        f"{path.name} gives the age of {is_oldest.sum()} participants as {_OLDEST!r}, "
        "which is read as 89."
    )
    return table.assign(age=tables.to_numbers(table["age"].mask(is_oldest, "89")))


def _read_descriptions(path: Path) -> dict[str, Any]:
    """Merge a table's JSON sidecars. The nearest one's entry for a column counts."""
    name, descriptions = parse_name(path), {}
    for sidecar in inherited(path, name.suffix, ".json") if name else ():
        try:
            descriptions.update(json.loads(_decoded(sidecar.read_bytes())).items())
        except (OSError, ValueError, AttributeError) as error:
            raise ValueError(
                f"{sidecar} describes the columns of {path.name}, but cannot be read: "
                f"{error}. Correct the file, which must hold one JSON object."
            ) from error
    return descriptions


def _decoded(content: bytes) -> str:
    # Only numbers are needed of the levels, so wrong letters in their texts do no harm.
    return content.decode(json.detect_encoding(content), "replace")


def _is_used(column: str, formulas: str | None) -> bool:
    word = rf"(?<!\w){re.escape(column)}(?!\w)"
    return formulas is None or bool(re.search(word, formulas))


def _is_computed_with(column: str, formulas: str) -> bool:
    """Tell whether a column stands inside a function, other than as C(column)."""
    calls: list[str] = []
    pattern = rf"([\w.]*)[({{]|[)}}]|(?<!\w){re.escape(column)}(?!\w)"
    for token in re.finditer(pattern, formulas):
        if token[0] in ")}":
            calls = calls[:-1]
        elif token[1] is not None:
            calls.append("I" if token[0].endswith("{") else token[1])
        elif set(calls) - {"", "C", "Q"}:
            return True
    return False
