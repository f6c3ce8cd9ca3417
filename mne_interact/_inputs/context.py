"""What came before and after each event, as predictors."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._messages import listing, warn
from . import tables
from .aliases import PerRun
from .events.annotations import classify
from .events.files import plain_header, read_event_file, with_standard_headers
from .events.rows import BOUNDARIES
from .tags import check_tags, match_tags

Names = str | Sequence[str] | None
_RUN_COLUMNS = ("subject", "participantid", "session", "run")


def add_context(
    table: PerRun[pd.DataFrame | str | os.PathLike[str]],
    *,
    before: Names = None,
    after: Names = None,
    columns: Names = None,
) -> PerRun[pd.DataFrame]:
    """Describe each event by the last or the next one of some kind.

    Parameters
    ----------
    table : pandas.DataFrame | path-like | list | dict
        Events with ``onset`` (seconds) and ``trial_type``, as from :func:`event_table`,
        or a list or dict of such tables.
    before, after : None | str | list of str
        Event names or tags. Each one in ``before`` adds ``since_<name>``, the seconds
        since the last such event with an earlier onset. Each one in ``after`` adds
        ``until_<name>``.
    columns : None | str | list of str
        Columns to carry over from those events, as ``last_<name>_<column>`` and
        ``next_<name>_<column>``.

    Returns
    -------
    table : pandas.DataFrame | list | dict
        A copy. The new columns are NaN where the run has no such event. A run ends at
        a boundary, and where a column ``subject``, ``session`` or ``run`` changes.

    Examples
    --------
    >>> import pandas as pd
    >>> from mne_interact import add_context
    >>> table = pd.DataFrame({"onset": [1, 1.5, 3], "trial_type": ["go", "key", "go"]})
    >>> add_context(table, after="key")["until_key"].tolist()
    [0.5, nan, nan]
    """
    earlier, later, carried = (
        [] if arg is None else tables.as_list(arg) for arg in (before, after, columns)
    )
    if not earlier and not later:
        raise ValueError(
            "Name some events in before or after, such as before=['target']."
        )
    runs: list[pd.DataFrame] = []
    read_all = _each(table, _read)
    _each(read_all, runs.append)
    names = pd.concat([tables.labels(run["trial_type"]) for run in runs])
    for argument, tags in (("before", earlier), ("after", later)):
        for name in tags:
            check_tags((name,), names, argument)
    return _each(read_all, lambda run: _with_context(run, earlier, later, carried))


def _each(nested: Any, change: Callable[[Any], object]) -> Any:
    if isinstance(nested, Mapping):
        return {key: _each(part, change) for key, part in nested.items()}
    if isinstance(nested, list | tuple):
        return [_each(part, change) for part in nested]
    return change(nested)


def _read(table: pd.DataFrame | str | os.PathLike[str]) -> pd.DataFrame:
    events = read_event_file(table) if isinstance(table, str | os.PathLike) else table
    if not isinstance(events, pd.DataFrame):
        raise TypeError(
            f"add_context takes tables, not {type(events).__name__}. Make one with "
            "event_table."
        )
    events = events.rename(columns=lambda name: str(name).lstrip("\ufeff"))
    events = with_standard_headers(events)
    has_columns = "trial_type" in events and "onset" in events
    if not has_columns or events["onset"].dtype.kind in "mM":
        raise ValueError(
            "add_context needs the columns 'onset', in seconds, and 'trial_type'. "
            "Rename the columns that hold those, or use event_table(raw)."
        )
    return events


def _with_context(
    table: pd.DataFrame, before: list[str], after: list[str], columns: list[str]
) -> pd.DataFrame:
    tables.require_columns(table, columns, "columns")
    onsets = tables.to_numbers(table["onset"]).to_numpy(float)
    names = tables.labels(table["trial_type"])
    runs, added = _runs(table, onsets, names), {}
    for name, is_before in [(n, True) for n in before] + [(n, False) for n in after]:
        sign, span, which = (1, "since", "last") if is_before else (-1, "until", "next")
        other = _latest(sign * onsets, runs, match_tags(names, (name,)))
        seconds = sign * (onsets - onsets[other])
        added[f"{span}_{name}"] = np.where(other >= 0, seconds, np.nan)
        for column in columns:
            carried = table[column].iloc[other].set_axis(table.index)
            added[f"{which}_{name}_{column}"] = carried.where(other >= 0)
    if taken := [name for name in added if name in table]:
        raise ValueError(
            f"The table already has the columns {listing(taken)}. Drop or rename them."
        )
    return table.assign(
        **{name: getattr(column, "array", column) for name, column in added.items()}
    )


def _runs(table: pd.DataFrame, onsets: np.ndarray, names: pd.Series) -> np.ndarray:
    """Label the stretches that no boundary interrupts."""
    keys = [name for name in table if plain_header(name) in _RUN_COLUMNS]
    runs = np.zeros(len(table), int)
    if keys:
        groups = table[keys].ffill().groupby(keys, dropna=False, observed=True)
        runs = groups.ngroup().to_numpy()
    is_break, parts = classify(names)[1], np.zeros(len(table), int)
    steps = pd.Series(onsets).groupby([runs, names.to_numpy()]).diff()[~is_break]
    if 0 < (steps < 0).sum() < 0.2 * len(steps):
        warn(
            "The onsets start again within the table. If it holds several runs, their "
            "events are now mixed: add a column 'run', or pass a list of tables. If it "
            "is one run, sort it by onset."
        )
    for run in np.unique(runs):
        in_run = runs == run
        breaks = np.r_[onsets[is_break & in_run], table.attrs.get(BOUNDARIES, ())]
        parts[in_run] = np.searchsorted(np.sort(breaks), onsets[in_run], "right")
    return runs * (parts.max(initial=0) + 1) + parts


def _latest(times: np.ndarray, runs: np.ndarray, candidates: np.ndarray) -> np.ndarray:
    """Find the last candidate strictly before each time in its run, or -1."""
    latest, known = np.full(len(times), -1), ~np.isnan(times)
    for run in np.unique(runs[candidates & known]):
        rows = np.flatnonzero((runs == run) & known)
        hits = rows[candidates[rows]]
        hits = hits[np.argsort(times[hits], kind="stable")]
        latest[rows] = np.r_[-1, hits][np.searchsorted(times[hits], times[rows])]
    return latest
