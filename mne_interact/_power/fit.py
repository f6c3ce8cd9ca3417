"""The steps of summing trials' power by subject and condition."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._inputs import tables
from .._inputs.aliases import Label, Window
from .._inputs.columns import count_cells, read_levels, read_subjects
from .._inputs.layout import Layout
from .._inputs.private import with_sfreq
from .._inputs.study import Batch, Study
from .._inputs.tfr import UNEQUAL_COUNTS
from .._inputs.windows import window_samples
from .._messages import listing, warn
from .design import Bands
from .parts import Power
from .solver.wavelets import FilterBank, PowerSums


class Cells(NamedTuple):
    """The trials by subject and condition."""

    codes: np.ndarray  # (n_trials, 2) each trial's subject and condition
    counts: pd.DataFrame  # subjects by conditions


def read_baseline(baseline: Window | None, bands: Bands, decim: int) -> slice | None:
    """Find the baseline among the decimated times, and warn of what leaks into it."""
    if baseline is None:
        return None
    times = bands.times[::decim]
    span = window_samples("The baseline", baseline, times, bands.sfreq / decim)
    first, last = (
        edge if given is None else given
        for given, edge in zip(baseline, times[span][[0, -1]], strict=True)
    )
    bands.check_edges("The baseline", [(first, last)])
    gap = max(first, -last, 0)
    bands.check_gap(
        gap,
        f"The baseline comes within {gap:.3g} s of time 0, so the response leaks "
        "into it",
        "End it earlier",
    )
    return span


def read_cells(
    table: pd.DataFrame, subject: str | None, by: str | None, unbiased: bool
) -> Cells:
    """Sort the trials into cells, and check their counts."""
    subject_codes, subjects = read_subjects(table, subject)
    codes = np.zeros(len(table), int)
    conditions: list[Label] = ["all"]
    if by is not None:
        tables.require_columns(table, [by], "by")
        codes, conditions = read_levels(table, by, sort=True)
    counts = count_cells(subject_codes, subjects, codes, conditions)
    cells = counts.stack()
    if (cells == 1).any():
        raise ValueError(
            "There is only one trial for (subject, condition) "
            f"{listing(cells.index[cells == 1], 4)}, so evoked and induced power "
            "cannot be split. Drop those epochs, or choose another column as by."
        )
    if (cells == 0).any():
        warn(
            "There are no trials for (subject, condition) "
            f"{listing(cells.index[cells == 0], 4)}. They are left out of it."
        )
    low, high = cells[cells > 0].agg(["min", "max"])
    if high > UNEQUAL_COUNTS * low:
        warn(
            f"The trial counts are unequal, {low} to {high}, and fewer trials make "
            + (
                "coherence ('itc') larger. unbiased=True has corrected evoked power, "
                "but not that. Equalise the counts before you compare coherence."
                if unbiased
                else "evoked power and coherence larger. Equalise the counts, or "
                "correct evoked power with unbiased=True."
            )
        )
    return Cells(np.column_stack([subject_codes, codes]), counts)


def warn_of_offsets(study: Study) -> None:
    """Warn of large DC offsets in the first trials, if they have no baseline."""
    if study.baselined.all():
        return
    trials = study.batches()[0].read()[:20]
    with np.errstate(invalid="ignore"):  # the fit itself reports NaN
        spread = trials.var(axis=2).mean(axis=0)
        offsets = np.square(trials.mean(axis=2)).mean(axis=0)
    shifted = (offsets > 9 * spread) & (spread > 1e-20 * offsets) & ~study.baselined
    if shifted.any():
        warn(
            f"The channels {listing(np.array(study.layout.info.ch_names)[shifted], 4)} "
            "have a DC offset far above their signal. It makes a step at the epochs' "
            "edges, which adds to the power. Apply a baseline to the epochs, or "
            "high-pass filter." + study.baseline_advice(shifted)
        )


def fit_power(
    study: Study,
    bands: Bands,
    cells: Cells,
    baseline: slice | None,
    decim: int,
    unbiased: bool,
    n_jobs: int | None,
) -> Power:
    """Transform every trial once, and keep each cell's means."""
    counts = cells.counts.to_numpy()
    total, evoked, itc, erp = _accumulate(study, bands.filters(decim), cells, n_jobs)
    if unbiased:
        for cell in zip(*np.nonzero(counts), strict=True):
            evoked[cell] -= (total[cell] - evoked[cell]) / (counts[cell] - 1)
    layout = Layout(with_sfreq(study.layout.info, study.sfreq / decim))
    return Power(
        total, evoked, itc, erp, cells.counts, bands, int(decim), baseline, layout
    )


def _accumulate(
    study: Study, filters: FilterBank, cells: Cells, n_jobs: int | None
) -> tuple[np.ndarray, ...]:
    """Compute total and evoked power, coherence and the ERP of every cell."""
    counts = cells.counts.to_numpy()
    shape = (*counts.shape, study.shape[0], *filters.shape)
    total, evoked, itc = np.full((3, *shape), np.nan)
    erp = np.full((*counts.shape, *study.shape), np.nan)
    unfinished: dict[tuple[int, int], PowerSums] = {}
    jobs = [(batch, filters, cells.codes[batch.rows]) for batch in study.batches()]
    for batch_sums in study.map(_summarise_batch, jobs, n_jobs):
        for cell, sums in batch_sums.items():
            sums = unfinished.pop(cell) + sums if cell in unfinished else sums
            if sums.count < counts[cell]:
                unfinished[cell] = sums
                continue
            total[cell] = sums.power / sums.count
            itc[cell] = np.abs(sums.phase) / sums.count
            erp[cell] = sums.signal / sums.count
            evoked[cell] = filters.power(erp[cell][None])[0]
    return total, evoked, itc, erp


def _summarise_batch(
    batch: Batch, filters: FilterBank, cells: np.ndarray
) -> dict[tuple[int, int], PowerSums]:
    data = batch.read_checked()
    groups = pd.DataFrame(cells).groupby([0, 1]).indices
    return {
        cell: filters.summarise(data if len(groups) == 1 else data[rows])
        for cell, rows in groups.items()
    }


def single_trial_power(
    batch: Batch, filters: FilterBank, erp: np.ndarray
) -> np.ndarray:
    """Compute a batch's power after subtracting ``erp``."""
    return filters.power(batch.read_checked() - erp)
