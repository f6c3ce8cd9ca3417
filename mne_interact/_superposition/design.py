"""Paired-stimulus trials, sorted into cells by subject and interval."""

from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from .._inputs import tables
from .._inputs.aliases import Label, Tags
from .._inputs.columns import count_cells, read_subjects
from .._inputs.study import Study
from .._inputs.tags import check_tags, match_tags
from .._logging import log
from .._messages import listing, warn

# A cell is an interval, or one of these two kinds of single trial.
Cell = float | str
FIRST, SECOND = "single", "single second"


@dataclass(frozen=True)
class PairedDesign:
    """Each trial's subject and cell, and where the responses lie in an epoch."""

    subjects: list[Label]
    subject_codes: np.ndarray  # (n_trials,)
    cells: list[Cell]
    cell_codes: np.ndarray  # (n_trials,)
    shifts: dict[float, int]  # each interval in samples
    origin: int  # the sample of time 0
    length: int  # the samples from 0 to ``duration``

    @property
    def second(self) -> str:
        """The cell that holds the second stimulus alone."""
        return SECOND if SECOND in self.cells else FIRST

    def starts(self, cell: Cell) -> list[int]:
        """List the shifts at which the tests cut segments from a cell's trials."""
        if isinstance(cell, str):
            return sorted({0, *self.shifts.values()}) if cell == FIRST else [0]
        return sorted({0, self.shifts[cell]})

    def counts(self) -> pd.DataFrame:
        """Count the trials by subject and cell."""
        return count_cells(
            self.subject_codes, self.subjects, self.cell_codes, self.cells
        )


def build_paired_design(
    study: Study,
    isi: str,
    subject: str | None,
    duration: float,
    singles: tuple[Tags, Tags] | None,
) -> PairedDesign:
    """Sort the trials, and check that every test's samples exist."""
    table, times, sfreq = study.table, study.times, study.sfreq
    if not isinstance(duration, Real) or not 0 < float(duration) < np.inf:
        raise ValueError(
            f"duration must be a positive time in seconds, got {duration!r}."
        )
    tables.require_columns(table, [isi], "isi")
    # Microseconds, so that 0.1 + 0.2 and 0.3 are one interval.
    values = tables.to_numbers(table[isi]).to_numpy(float, na_value=np.nan).round(6)
    subject_codes, subjects = read_subjects(table, subject)
    is_single = np.isnan(values)
    intervals = np.unique(values[~is_single])
    _check_intervals(isi, intervals, values, len(subjects), times, singles)

    origin, length = round(-times[0] * sfreq), round(float(duration) * sfreq) + 1
    shifts = {float(v): int(np.floor(v * sfreq + 0.5)) for v in intervals}
    if origin < 0 or origin + max(shifts.values()) + length > len(times):
        raise ValueError(
            f"The epochs run from {times[0]:g} to {times[-1]:g} s, but must cover 0 to "
            f"{intervals[-1] + float(duration):g} s: the longest interval plus "
            "duration. Cut longer epochs, or shorten duration."
        )
    error = max(abs(shift / sfreq - v) for v, shift in shifts.items())
    if error > 1e-6:
        (warn if error > 1e-3 else log)(
            "The intervals are rounded to the nearest sample, by up to "
            f"{error * 1e3:.2g} ms. That shifts the second response, which on a steep "
            "flank can look like an interaction. A higher sampling rate reduces it."
        )

    kinds = _single_kinds(table, is_single, singles)
    codes = len(kinds) + np.searchsorted(intervals, values)
    for code, rows in enumerate(kinds.values()):
        codes[rows] = code
    design = PairedDesign(
        subjects, subject_codes, [*kinds, *shifts], codes, shifts, origin, length
    )
    _check_cells(design, list(kinds))
    return design


def _check_intervals(
    column: str,
    intervals: np.ndarray,
    values: np.ndarray,
    n_subjects: int,
    times: np.ndarray,
    singles: tuple[Tags, Tags] | None,
) -> None:
    n_pairs = np.count_nonzero(~np.isnan(values))
    if n_pairs == len(values):
        raise ValueError(
            "There are no single trials, which every test needs. Mark them with NaN "
            f"in the column {column!r}."
        )
    if not n_pairs:
        raise ValueError(f"There are no paired trials: {column!r} is NaN throughout.")
    if intervals[-1] > max(times[-1], 10):
        raise ValueError(
            f"The intervals in {column!r} reach {intervals[-1]:g}, which looks like "
            "milliseconds. Give them in seconds."
        )
    if intervals[0] < 0 or (intervals[0] == 0 and singles is None):
        raise ValueError(
            f"{column!r} has the interval {intervals[0]:g}. Lock the epochs to the "
            "first stimulus, and mark single trials with NaN. An interval of 0 needs "
            "two different stimuli, named by singles."
        )
    per_cell = n_pairs / len(intervals) / n_subjects
    if (len(intervals) > 10 and per_cell < 5) or (len(intervals) > 3 and per_cell < 1):
        raise ValueError(
            f"{column!r} takes {len(intervals)} values in {n_pairs} trials, so it "
            "varies continuously. Use VolterraHansen for that or, if it only jitters, "
            "round the column to the intended intervals."
        )


def _single_kinds(
    table: pd.DataFrame, is_single: np.ndarray, singles: tuple[Tags, Tags] | None
) -> dict[str, np.ndarray]:
    if singles is None:
        return {FIRST: is_single}
    if not isinstance(singles, tuple | list) or len(singles) != 2:
        raise TypeError(
            "singles must be two event selections, such as ('A', 'B'); got "
            f"{singles!r}."
        )
    names = table["event"].where(is_single)
    user = "Among the trials whose interval is NaN, singles"
    first, second = (match_tags(names, check_tags(key, names, user)) for key in singles)
    if (unclear := is_single & (first == second)).any():
        raise ValueError(
            f"The single trials of the events {listing(names[unclear].unique())} match "
            "both or neither of singles. Name each stimulus alone, and drop other "
            "trials."
        )
    return {FIRST: first, SECOND: second}


def _check_cells(design: PairedDesign, kinds: list[str]) -> None:
    counts = design.counts()
    if (lacking := (counts[kinds] == 0).any(axis=1)).any():
        raise ValueError(
            f"The subjects {listing(counts.index[lacking])} lack single trials, which "
            "every test needs. Leave those subjects out."
        )
    if len(counts) == 1 and (counts < 2).any(axis=None):
        raise ValueError(
            "With one subject the trials are the unit, so every cell needs at least "
            f"two. There are {counts.iloc[0].to_dict()}."
        )
    gaps = [
        f"{name!r} at {listing(row.index[row == 0])} s"
        for name, row in counts.iterrows()
        if not row.all()
    ]
    if gaps:
        warn(
            f"Some subjects have no trials at an interval: {'; '.join(gaps)}. They are "
            "left out of what needs those trials."
        )
