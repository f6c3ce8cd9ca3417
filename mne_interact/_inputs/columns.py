"""Deciding whether a column holds numbers or levels, as people load it."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from itertools import pairwise
from numbers import Real

import numpy as np
import pandas as pd

from .. import _thresholds as thresholds
from .._messages import as_written, listing, warn
from .aliases import Label
from .tables import (
    blank_missing,
    check_not_temporal,
    describe_rows,
    is_missing_number,
    is_same_number,
    label,
    require_columns,
    to_numbers,
)

_MAX_NUMERIC_LABELS = 10
# Characters that get into a name by accident. Signs that can carry meaning are not
# matched, as in "a+" and "a-", "A" and "A'", or "1.1" and "11".
_SLIPS = re.compile(
    r"""[\s\0\u00ad\u200b-\u200f\ufeff]  # spaces, and characters that do not show
    | (?<=[^\W_])[.,;:_](?=\s*$)  # a stop at the end
    | (?<=[^\W\d_]{2})[-_](?=[^\W\d_]{2})  # a joint between words""",
    re.VERBOSE,
)


def read_column(
    values: pd.Series, *, is_factor: bool, expect_text: bool = False
) -> tuple[pd.Series, list[str]]:
    """Read a column as numbers or as a Categorical; also return what to warn about.

    Text stays text if ``is_factor``. With ``expect_text``, converting gives no warning.
    """
    values, name = blank_missing(values), values.name
    check_not_temporal(values)
    if values.dtype.kind in "fiub":
        return _merge_near(values) if is_factor else values, []
    if not isinstance(values.dtype, pd.CategoricalDtype):
        distinct = list(values.dropna().unique())
        if all(isinstance(value, Real | np.bool_) for value in distinct):
            return _of_one_type(values.astype(object), is_factor), []
        if not is_factor and _holds_measurements(distinct):
            as_factor = f", or write C({as_written(name)}) for a factor"
            note = (
                f"The column {name!r} holds numbers as text, and was read as numbers. "
                f"Convert it with pandas.to_numeric{as_factor}."
            )
            return to_numbers(values, as_factor), [] if expect_text else [note]
        if not all(isinstance(value, str) for value in distinct):
            values = values.map(label, na_action="ignore")
        values = values.infer_objects().astype("category")
    return values, check_lookalikes(name, values.dropna().unique())


def _of_one_type(values: pd.Series, is_factor: bool) -> pd.Series:
    """Give one type to a column that mixes Booleans, integers and floats."""
    present = values.dropna()
    if any(isinstance(value, bool | np.bool_) for value in present):
        kind = bool if set(present) <= {0, 1} else float
        return values.map(kind, na_action="ignore").astype(object)
    return _merge_near(values) if is_factor else values


def _merge_near(values: pd.Series) -> pd.Series:
    """Make one level of numbers that differ only by how they were stored."""
    distinct = sorted(values.dropna().unique())
    merged = dict(zip(distinct, distinct, strict=True))
    for low, high in pairwise(distinct):
        is_finite = np.isfinite(low) and np.isfinite(high)
        if is_finite and (low % 1 or high % 1) and is_same_number(low, high):
            merged[high] = merged[low]
    return values.map(merged) if len(set(merged.values())) < len(merged) else values


def _holds_measurements(distinct: list[Label]) -> bool:
    text = pd.Series([v for v in distinct if not is_missing_number(v)], dtype=str)
    numeric = pd.to_numeric(text, errors="coerce").notna()
    # Many numbers with a few typos or decimal commas are no factor either.
    nearly = numeric | text.str.fullmatch(r"\s*-?\d+,\d+\s*")
    many = nearly.sum() > _MAX_NUMERIC_LABELS and nearly.mean() > 0.5
    return bool(len(text) and (nearly.all() or many))


def find_strays(values: pd.Series) -> list[str]:
    """List the text in a column that is mostly numbers, such as "-" or "89+"."""
    counts = values.dropna().astype(str).value_counts()
    counts = counts[[not is_missing_number(text) for text in counts.index]]
    is_text = pd.to_numeric(counts.index.to_series(), errors="coerce").isna()
    strays = counts[is_text]
    has_words = any(re.search(r"\w", text) for text in strays.index)
    is_rare = strays.sum() < counts.sum() * (
        thresholds.MAX_STRAY_SHARE if has_words else 0.5
    )
    return list(strays.index) if is_rare and (~is_text).sum() > 1 else []


def check_lookalikes(name: object, levels: Collection[Label]) -> list[str]:
    """Find levels that differ only by a slip in typing or saving."""
    groups: dict[str, list[Label]] = {}
    for level in levels:
        text = unicodedata.normalize("NFKC", str(level)).casefold()
        text = re.sub(r"""^(['"])(.+)\1$""", r"\2", text)
        groups.setdefault(_SLIPS.sub("", text), []).append(level)
    alike = [level for group in groups.values() if len(group) > 1 for level in group]
    if not alike:
        return []
    return [
        f"The levels {listing(sorted(alike, key=str))} of {name!r} differ only in "
        "case, spaces or punctuation, and count as different. Make them equal if they "
        "are one level."
    ]


def read_subjects(
    table: pd.DataFrame, column: str | None
) -> tuple[np.ndarray, list[Label]]:
    """Code the subjects. Without the default column there is one, named None."""
    if column is None or (column == "subject" and column not in table):
        near = [n for n in table if n.casefold().startswith(("subj", "participant"))]
        if near and column is not None:
            warn(
                "There is no column 'subject', so all trials count as one subject's. "
                f"Pass subject={near[0]!r}, or None if that is what you mean."
            )
        return np.zeros(len(table), int), [None]
    require_columns(table, [column], "subject")
    return read_levels(table, column)


def count_subjects(table: pd.DataFrame) -> int:
    """Count the values of ``subject``; without that column there is one."""
    if "subject" not in table:
        return 1
    return int(table["subject"].astype(str)[table["subject"].notna()].nunique())


def read_levels(
    table: pd.DataFrame, column: str, *, sort: bool = False
) -> tuple[np.ndarray, list[Label]]:
    """Code a column's levels, sorted or as they first occur. Every row needs one."""
    values, notes = read_column(table[column], is_factor=True)
    for note in notes:
        warn(note)
    if values.isna().any():
        raise ValueError(
            f"The column {column!r} has no value in "
            f"{describe_rows(table.index[values.isna()])}. Fill it in, or drop those "
            "epochs."
        )
    codes, levels = pd.factorize(values, sort=sort)
    return codes, levels.tolist()


def count_cells(
    subject_codes: np.ndarray,
    subjects: list[Label],
    codes: np.ndarray,
    cells: Sequence[Label],
) -> pd.DataFrame:
    """Count the trials by subject and cell."""
    counts = np.zeros((len(subjects), len(cells)), int)
    np.add.at(counts, (subject_codes, codes), 1)
    return pd.DataFrame(counts, pd.Index(subjects, name="subject"), cells)
