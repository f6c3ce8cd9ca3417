"""Tables of predictors: joining them, and reading columns as people load them."""

from collections.abc import Collection, Hashable, Iterable, Sequence
from typing import Any, cast

import numpy as np
import pandas as pd

from .._messages import listing, suggest, warn
from .aliases import Label

_MISSING = {"n/a", ""}
# These could be labels, so they count as missing only among numbers.
_MISSING_NUMBER = {"na", "nan", "none", "null", "#n/a"}


def as_table(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """Copy a user's DataFrame, with rows counted from 0 and plain column names."""
    if not isinstance(table, pd.DataFrame):
        raise TypeError(f"{name} must be a DataFrame, got {type(table).__name__}.")
    table = table.reset_index(drop=True)
    table.columns = [str(column).lstrip("\ufeff") for column in table.columns]
    if table.columns.has_duplicates:
        repeated = table.columns[table.columns.duplicated()].unique()
        raise ValueError(
            f"{name} repeats the columns {listing(repeated)}. Rename them."
        )
    return table


def as_list(value: object) -> list[Any]:
    """Take one value, or several, as a list."""
    is_one = isinstance(value, str) or not np.iterable(value)
    return [value] if is_one else list(cast(Iterable[Any], value))


def concat(
    tables: Sequence[pd.DataFrame], keys: Sequence[str] | None = None
) -> pd.DataFrame:
    """Stack tables. Levels keep their order, and integers with gaps stay integers."""
    tables = list(tables)
    if len(tables) == 1:
        return tables[0]
    everywhere = set.intersection(*(set(table.columns) for table in tables))
    mixed = {
        c for c in everywhere if len({table[c].dtype.kind for table in tables}) > 1
    }
    levels: dict[str, dict[Hashable, None]] = {}
    for i, table in enumerate(tables):
        for column, dtype in table.dtypes.items():
            if isinstance(dtype, pd.CategoricalDtype):
                known = levels.setdefault(column, {})
                matched = match_levels(dtype.categories.to_series(), known)
                known.update(dict.fromkeys(matched))
            elif (dtype.kind in "iub" and column not in everywhere) or (
                dtype.kind == "b" and column in mixed
            ):
                tables[i] = tables[i].astype({column: object})
    joined = pd.concat(tables, keys=keys)
    chosen = {
        column
        for table in tables
        for column in levels.keys() & set(table.columns)
        if isinstance(table[column].dtype, pd.CategoricalDtype)
        and not table[column].cat.categories.is_monotonic_increasing
    }
    for column, known in levels.items():
        values = match_levels(joined[column], known)
        known.update(dict.fromkeys(values.dropna()))
        order = list(known)
        if column not in chosen:  # sorted by default, whichever table lacks a level
            order = list(pd.Categorical(order).categories)
        joined[column] = pd.Categorical(values, categories=order)
    return joined


def with_event(table: pd.DataFrame, names: np.ndarray | pd.Series) -> pd.DataFrame:
    """Add the events' names as the column ``event``."""
    if "event" in table and list(table["event"].astype(str)) != list(map(str, names)):
        warn(
            "The column 'event' differs from the events' names, which take its place "
            "in formulas. Rename the column to use it as a predictor."
        )
    return table.assign(event=names)


def describe_rows(index: pd.Index) -> str:
    """Name rows as the user counts them."""
    if isinstance(index, pd.MultiIndex):
        shown = ", ".join(f"{row} of {source}" for source, row in index[:5])
        more = f" and {len(index) - 5} more" if len(index) > 5 else ""
        return f"rows {shown}{more}"
    return f"row{'s' if len(index) > 1 else ''} {listing(index)}"


def require_columns(table: pd.DataFrame, columns: Collection[str], user: str) -> None:
    """Refuse a column that the table lacks, and suggest the nearest."""
    for column in columns:
        if not isinstance(column, str):
            raise TypeError(
                f"{user} must name one column, got {column!r}. Combine several in the "
                "metadata."
            )
        if column not in table:
            advice = ""
            if column == "subject":
                advice = " A dict {subject: Epochs} as X supplies that column."
            elif set(table) <= {"event", "onset", "duration"}:
                advice = " Predictors come from the metadata."
            raise ValueError(
                f"{user} uses the column {column!r}, which the data lack. "
                f"{suggest(column, table.columns)}{advice}"
            )


def blank_missing(values: pd.Series) -> pd.Series:
    """Turn ``n/a`` and empty text into NaN."""
    if values.dtype.kind in "fiub":
        return values
    try:
        blanks = [v for v in values.dropna().unique() if _token(v) in _MISSING]
    except TypeError:
        raise TypeError(
            f"The column {values.name!r} holds lists or the like. Give one number or "
            "label per row."
        ) from None
    return values.mask(values.isin(blanks)) if blanks else values


def check_not_temporal(values: pd.Series) -> None:
    """Refuse dates, time spans and complex numbers, and say how to convert them."""
    column = f"table[{values.name!r}]"
    problems = {
        "m": ("time spans", f"{column}.dt.total_seconds()"),
        "M": ("dates", f"({column} - {column}.min()).dt.total_seconds()"),
        "c": ("complex numbers", f"{column}.abs()"),
    }
    if values.dtype.kind in problems:
        content, conversion = problems[values.dtype.kind]
        raise TypeError(
            f"The column {values.name!r} holds {content}. Convert it to real numbers, "
            f"as with {conversion}."
        )


def to_numbers(values: pd.Series, advice: str = "") -> pd.Series:
    """Read a column that must be numeric."""
    if values.dtype.kind in "fiub":
        return values
    check_not_temporal(values)
    values = values.astype(object)
    values = values.mask(values.map(is_missing_number).astype(bool))
    numbers = pd.to_numeric(values, errors="coerce").astype(float)
    if (unreadable := numbers.isna() & values.notna()).any():
        raise ValueError(
            f"The column {values.name!r} should hold numbers, but has "
            f"{listing(values[unreadable].unique(), 3)} in "
            f"{describe_rows(values.index[unreadable])}. Correct them (decimals "
            f"take a point){advice}."
        )
    return numbers


def label(value: object) -> str:
    """Write a level as text, so that 5, 5.0 and "5" are one."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def labels(values: pd.Series) -> pd.Series:
    """Write a column's levels as text, with NaN for those that are missing."""
    return blank_missing(values).astype(object).map(label, na_action="ignore")


def is_missing_number(value: object) -> bool:
    """Tell whether a text stands for no value, among numbers."""
    return _token(value) in _MISSING | _MISSING_NUMBER


def match_levels(values: pd.Series, levels: Iterable[Label]) -> pd.Series:
    """Replace each value by the level that it equals, ignoring type and precision."""
    known = {level: level for level in levels}
    by_label = {_spelling(level): level for level in known}
    floats = [float(level) for level in known if isinstance(level, float | np.floating)]

    def level_of(value: Label) -> Label:
        if value in known:
            return known[value]
        if (text := _spelling(value)) in by_label:
            return by_label[text]
        if isinstance(value, float | np.floating):
            near = (level for level in floats if is_same_number(level, float(value)))
            return next(near, value)
        return value

    values = values.astype(object)
    matches = {value: level_of(value) for value in values.dropna().unique()}
    matched = [matches.get(value, value) for value in values.tolist()]
    return pd.Series(matched, values.index, object, values.name)


def is_same_number(first: float, second: float) -> bool:
    """Tell whether numbers differ only by single precision, or FIF's ten decimals."""
    fractional = first % 1 or second % 1
    slack = 1.2e-7 * abs(first) + 1e-10 * (abs(first) > 1e-6)
    return bool(abs(first - second) <= (slack if fractional else 0))


def _spelling(value: object) -> str:
    """Write a level as `label` does, but True and False in one case."""
    is_flag = isinstance(value, bool | np.bool_) or _token(value) in ("true", "false")
    return label(value).casefold() if is_flag else label(value)


def _token(value: object) -> str | None:
    return value.strip().casefold() if isinstance(value, str) else None
