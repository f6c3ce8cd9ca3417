"""Tables of events and of participants, as people and spreadsheets save them."""

import codecs
import csv
import io
import os
import re
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
import pandas as pd

from ..._logging import quietly
from ..._messages import listing, warn
from .. import tables
from ..sidecars import with_bids_spellings, with_levels
from .annotations import UNREAD_DATE

_STANDARD = {"onset": "onset", "duration": "duration", "trialtype": "trial_type"}
_DELIMITERS = "\t;,| "
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_MISSING_TEXT = ("NA", "NaN", "nan", "#N/A")
_MAX_TITLE_LINES = 100
_MAX_LISTS = 10  # more distinct cells such as "1,25" suggest measurements
_NAME_COLUMNS = ("trial_type", "description", "event")
DATE = re.compile(r"\d{4}-\d\d-\d\d[ T]\d")  # an onset of saved annotations
SUBJECT_COLUMNS = ("subject", "participantid")  # as `plain_header` spells them


class _Kind(NamedTuple):
    """A kind of table file: how to find its header, and how errors describe it."""

    rows: str
    keys: tuple[str, ...]  # one of these columns marks the header
    column: str
    needs: str


_EVENTS = _Kind("events", ("onset",), "onset", "'onset', in seconds, and 'trial_type'")
_PARTICIPANTS = _Kind(
    "participants", SUBJECT_COLUMNS, "participant_id", "'participant_id' or 'subject'"
)


def read_event_file(
    fname: str | os.PathLike[str], formulas: str | None = None
) -> pd.DataFrame | np.ndarray:
    """Read a table with the column ``onset``, or one of MNE's event files.

    ``formulas`` is the text of the model's, if it is known; see `with_levels`.
    """
    path = Path(fname).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"There is no file of events {path}.")
    with path.open("rb") as file:
        is_annotations = file.read(17) == b"# MNE-Annotations"
    name = path.name.lower()
    is_annotations |= name.endswith(("annot.fif", "annot.fif.gz"))
    if is_annotations or name.endswith((".fif", ".fif.gz", ".eve", ".lst", "-eve.txt")):
        try:
            with quietly():
                return (_read_annotations if is_annotations else mne.read_events)(path)
        except Exception as error:  # MNE has no one error for a damaged file
            kind = "annotations" if is_annotations else "events"
            raise ValueError(
                f"MNE cannot read {path} as a file of {kind}: {error}. Save it again, "
                "or save a table with 'onset' and 'trial_type' as TSV."
            ) from error
    text, delimiter = _read_cells(path, _EVENTS)
    text = _without_unknown_onsets(with_standard_headers(text), path)
    # In BIDS a comma is no decimal mark, unless a spreadsheet has put it in the onsets.
    is_bids = name.endswith("_events.tsv") and delimiter == "\t"
    decimal = _find_decimal(text[["onset"]] if is_bids else text, delimiter)
    table = pd.DataFrame({n: _typed(cells, decimal, path) for n, cells in text.items()})
    _check_onsets(text["onset"], table["onset"], decimal, path)
    return with_levels(table, path, formulas)


def _without_unknown_onsets(text: pd.DataFrame, path: Path) -> pd.DataFrame:
    """Leave out the events whose time is unknown, which BIDS allows."""
    is_unknown = text["onset"].str.casefold() == "n/a"
    if is_unknown.all() or not is_unknown.any():
        return text
    warn(
        f"The onset is n/a in the lines {listing(text.index[is_unknown])} of "
        f"{path.name}, so those events are left out."
    )
    return text[~is_unknown]


def _read_annotations(path: Path) -> pd.DataFrame:
    """Tabulate a file: its onsets as dates if it has an orig_time, else as spans."""
    annotations = mne.read_annotations(path)
    spans = pd.to_timedelta(np.rint(annotations.onset * 1e6), unit="us")
    table = annotations.to_data_frame(time_format=None)
    if annotations.orig_time is not None:
        return table.assign(onset=spans + annotations.orig_time)
    # MNE writes a whole second without its decimals, and then cannot read it back.
    if stated := re.search(rb"# orig_time : (\d[-\d: ]+)", path.read_bytes()[:200]):
        table.attrs[UNREAD_DATE] = pd.Timestamp(stated[1].decode()).timestamp()
    return table.assign(onset=spans)


def read_participants_file(
    fname: str | os.PathLike[str], formula: str | None = None
) -> pd.DataFrame:
    """Read a table with a column of subjects, whose names stay text.

    ``formula`` is the one between subjects, if it is known; see `with_levels`.
    """
    path = Path(fname).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"There is no file of participants {path}.")
    text, delimiter = _read_cells(path, _PARTICIPANTS)
    names = [name for name in text if plain_header(name) in SUBJECT_COLUMNS]
    others = text.drop(columns=names)
    decimal = _find_decimal(others, delimiter) if others.size else "."
    typed = {name: _typed(cells, decimal, path) for name, cells in others.items()}
    table = with_bids_spellings(text.assign(**typed), path, formula)
    return with_levels(table, path, formula)


def _read_cells(path: Path, kind: _Kind) -> tuple[pd.DataFrame, str]:
    """Read every cell as text, by line number; also return the delimiter."""
    header, rows, lines, delimiter = _split(_decode(path), path, kind)
    columns = {}
    for i, name in enumerate(header):
        cells = [row[i] if i < len(row) else "" for row in rows]
        if name in columns:
            raise ValueError(f"{path} repeats the column {name!r}. Rename one.")
        if name or any(cells):
            columns[name or f"Unnamed: {i}"] = cells
    return pd.DataFrame(columns, index=lines, dtype=object), delimiter


def with_standard_headers(table: pd.DataFrame) -> pd.DataFrame:
    """Spell ``onset``, ``duration`` and ``trial_type`` as BIDS does."""
    names = {name: _STANDARD.get(plain_header(name), name) for name in table}
    spelt = list(names.values())
    return table.rename(
        columns={
            old: new
            for old, new in names.items()
            if new not in table and spelt.index(new) == list(names).index(old)
        }
    )


def plain_header(header: str) -> str:
    """Remove case, signs and the unit of seconds."""
    without_unit = re.sub(r"[(\[]\s*s(ec)?\s*[)\]]", "", header.casefold())
    return re.sub(r"[\W_]", "", without_unit)


def _decode(path: Path) -> str:
    content = path.read_bytes()
    marked = (name for mark, name in _MARKS.items() if content.startswith(mark))
    encoding, start = next(marked, None), content[:400]
    if encoding is None and start.count(0) > len(start) / 3:
        is_little_endian = start[1::2].count(0) > start[::2].count(0)
        encoding = "utf-16-le" if is_little_endian else "utf-16-be"
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise ValueError(
            f"{path} is a workbook or an archive. Save the table as CSV or TSV."
        )
    try:
        text = content.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError as error:
        if encoding or 0 in content:
            raise ValueError(
                f"{path} is no text, or is cut short. Save the table as CSV in UTF-8."
            ) from error
        text = content.decode("cp1252", "replace")
        example = next(iter(re.findall(r"\w*[^\x00-\x7f]\w*", text)))
        warn(
            f"{path} is not UTF-8. It was read as Windows-1252, which gives "
            f"{example!r}. If that is wrong, save it as UTF-8."
        )
    return text.replace("\ufeff", "").rstrip("\x1a\x00")


def _split(
    text: str, path: Path, kind: _Kind
) -> tuple[list[str], list[list[str]], list[int], str]:
    """Find the header, the rows below it, their line numbers, and the delimiter."""
    lines = io.StringIO(text, newline=None).readlines()
    first, delimiter = _find_header(lines, path, kind)
    body = [line.strip() + "\n" if delimiter == " " else line for line in lines[first:]]
    quote = None if _has_bare_quotes(body, delimiter) else '"'
    reader = csv.reader(
        body, delimiter=delimiter, skipinitialspace=True, quotechar=quote
    )
    rows: list[list[str]] = []
    numbers, start = [], first + 1
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            is_comment = any(cells) and cells[0].startswith("#") and not any(cells[1:])
            if any(cells) and not (rows and is_comment):
                rows.append(cells)
                numbers.append(start)
            start = first + reader.line_num + 1
            if (
                reader.line_num == len(body)
                and "\n" in "".join(cells)
                and "".join(body).count('"') % 2
            ):
                raise csv.Error("a quotation mark is never closed")
    except csv.Error as error:
        raise ValueError(
            f"{path} cannot be read from line {numbers[-1] if numbers else start} on: "
            f"{error}. Correct that line."
        ) from error
    header = rows[0]
    if (
        len(rows) > 2
        and body[0].startswith('"')
        and all(
            line.startswith('"') and len(row) == len(header) + 1
            for line, row in zip(body[1:], rows[1:], strict=False)
        )
    ):  # R writes no header above its row names
        rows[1:] = [row[1:] for row in rows[1:]]
    for number, row in zip(numbers, rows, strict=True):
        if any(row[len(header) :]):
            raise ValueError(
                f"Line {number} of {path} has {len(row)} cells, but the header has "
                f"{len(header)}. Quote the cells that hold {delimiter!r}, such as "
                "numbers with decimal commas, or save the table with tabs."
            )
    if len(rows) == 1:
        raise ValueError(
            f"{path} has a header, but no {kind.rows}. Check that it is complete."
        )
    return header, rows[1:], numbers[1:], delimiter


def _has_bare_quotes(lines: list[str], delimiter: str) -> bool:
    """Tell whether quotation marks belong to the stimuli, and do not enclose cells."""
    lines = [line for line in lines if line.strip()]
    n_open = sum(line.count('"') % 2 for line in lines)
    is_regular = len({line.count(delimiter) for line in lines}) == 1
    return is_regular and n_open > 0 and (delimiter == "\t" or n_open % 2 == 0)


def _find_header(lines: list[str], path: Path, kind: _Kind) -> tuple[int, str]:
    lines = lines[:_MAX_TITLE_LINES]
    pattern = r"(?i)onset\s*[(\[]\s*(ms|msec|samples?)\s*[)\]]"
    if kind is _EVENTS and (match := re.search(pattern, "".join(lines))):
        raise ValueError(
            f"{path} has the column {match[0]!r}. Convert it to seconds, and name it "
            "'onset'."
        )
    # Try spaces last, and prefer the last matching line: a title may say "onset" too.
    for delimiters in (_DELIMITERS[:-1], " "):
        header = None
        for number, line in enumerate(lines):
            if header and re.search(r"\d", line):
                break
            for delimiter in sorted(delimiters, key=line.count, reverse=True)[::-1]:
                if set(kind.keys) & set(map(plain_header, line.split(delimiter))):
                    header = number, delimiter
        if header:
            return header
    first = next((line.strip() for line in lines if line.strip()), "")
    raise ValueError(
        f"{path} has no column {kind.column!r}; it starts with {first[:80]!r}. A table "
        f"of {kind.rows} needs a header with {kind.needs}."
    )


def _number_pattern(decimal: str) -> str:
    mark, groups = re.escape(decimal), re.escape("," if decimal == "." else ".") + " '"
    whole = rf"(\d+|[1-9]\d{{0,2}}([{groups}]\d{{3}})+)"
    return rf"[+-]?({whole}({mark}\d*)?|{mark}\d+)([eE][+-]?\d+)?"


def _as_numbers(cells: pd.Series, decimal: str) -> pd.Series:
    """Read what is a number with that decimal mark; NaN for the rest."""
    text = cells.astype(str).str.replace("\u2212", "-")
    text = text.str.replace(r"[\u00a0\u202f]", " ", regex=True)
    valid = text.str.fullmatch(_number_pattern(decimal))
    plain = text[valid].str.replace(rf"[^\deE+{decimal}-]", "", regex=True)
    plain = plain.str.replace(",", ".")
    return plain.map(float).astype(float).reindex(cells.index)


def _find_decimal(text: pd.DataFrame, delimiter: str) -> str | None:
    """Infer the decimal mark from cells that parse with only a point or a comma."""
    for columns in (text.columns.intersection(["onset"]), text.columns):
        cells = pd.Series(pd.unique(text[columns].to_numpy().ravel()), dtype=object)
        point, comma = (_as_numbers(cells, mark).notna() for mark in ".,")
        if (point != comma).any():
            return "." if (point & ~comma).sum() >= (comma & ~point).sum() else ","
    marks = {mark for cell in cells[point] for mark in ".," if mark in cell}
    return "." if "," not in marks else "," if delimiter == ";" else None


def _typed(cells: pd.Series, decimal: str | None, path: Path) -> pd.Series:
    """Read a column as numbers or Booleans if all of it is, and else as text."""
    present = cells[~cells.map(tables.is_missing_number).astype(bool)]
    is_full = len(present) == len(cells)
    if len(present) and present.str.casefold().isin(["true", "false"]).all():
        flags = present.str.casefold() == "true"
        return flags if is_full else flags.astype(object).reindex(cells.index)
    text = tables.blank_missing(cells.mask(cells.isin(_MISSING_TEXT)))
    is_name = cells.name in _NAME_COLUMNS
    if is_name and text.count() > len(present):  # "None" is a name
        return text
    for mark in [decimal or ".", *".,"]:
        numbers = _as_numbers(present, mark)
        if numbers.notna().all():
            merges = numbers.nunique() < present.nunique()  # as "1.1" and "1.10" do
            if (is_name and merges) or _holds_lists(present, mark, decimal, merges):
                return text
            _check_commas(present, numbers, mark, decimal, path)
            whole = is_full and present.str.fullmatch(r"[+-]?\d{1,15}").all()
            return numbers.astype(np.int64) if whole else numbers.reindex(cells.index)
    return text


def _holds_lists(
    cells: pd.Series, mark: str, decimal: str | None, merges: bool
) -> bool:
    """Tell lists such as "1,10" from numbers with a decimal comma."""
    if mark != "," or cells.name == "onset":
        return False
    signs = (decimal == ".", merges, cells.nunique() <= _MAX_LISTS)
    return sum(signs) >= 2


def _check_commas(
    cells: pd.Series, numbers: pd.Series, mark: str, decimal: str | None, path: Path
) -> None:
    """Warn of or refuse commas in numbers, unless the file uses decimal commas."""
    has_comma = cells.str.contains(",")
    if decimal == "," or not has_comma.any():
        return
    line = has_comma.idxmax()
    if decimal is None:
        raise ValueError(
            f"In line {line} of {path}, {cells[line]!r} may have a decimal comma or a "
            "thousands separator. Save the numbers with decimal points."
        )
    if mark == "," or cells.str.fullmatch(r"-?\d+,\d+").all():
        warn(
            f"{path} has decimal points, but its column {cells.name!r} has commas. "
            f"{cells[line]!r} is read as {numbers[line]:g}. Write numbers without "
            "commas, and lists with another sign, such as '/'."
        )


def _check_onsets(
    cells: pd.Series, onsets: pd.Series, decimal: str | None, path: Path
) -> None:
    if DATE.match(cells.iloc[0]):
        return
    if onsets.dtype.kind in "fi":
        bad = cells[onsets.isna()]
    else:
        bad = cells[_as_numbers(cells, decimal or ".").isna()]
    if len(bad):
        raise ValueError(
            f"The column 'onset' of {path} should hold seconds, but has "
            f"{listing(bad.unique(), 3)} in the lines {listing(bad.index, 3)}. "
            "Correct or remove them."
        )
