"""The steps of summarising paired trials, and the record that they leave."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._inference import trials
from .._inputs.flat import ranges_over_time, warn_of_flat_subjects, warn_of_other_units
from .._inputs.study import Batch, Study
from .._logging import log
from .._messages import listing, warn
from .._results.grid import Grid
from .design import Cell, PairedDesign
from .solver.moments import Moments


@dataclass(frozen=True)
class PairedFit:
    """Each subject's and cell's mean and scatter, which is all that the tests need."""

    design: PairedDesign
    moments: dict[tuple[int, Cell], Moments]
    grid: Grid
    trials: trials.TrialDiagnostics


def summarise_cells(
    study: Study, design: PairedDesign, n_jobs: int | None
) -> PairedFit:
    """Read the trials, a batch at a time."""
    if len(design.subjects) == 1:
        log("There is one subject, so trials are the unit of Welch's tests")
    moments: dict[tuple[int, Cell], Moments] = {}
    jobs, offsets, ranges = [(batch, design) for batch in study.batches()], [], []
    shapes: trials.Moments | None = None
    for summary in study.map(_summarise_batch, jobs, n_jobs):
        offsets.append(summary.offsets)
        ranges.append(summary.ranges)
        shapes = summary.shapes if shapes is None else shapes + summary.shapes
        for key, part in summary.moments.items():
            moments[key] = moments[key] + part if key in moments else part
    _warn_of_offsets(np.concatenate(offsets), study)
    subjects = np.array(design.subjects, object)[design.subject_codes]
    by_trial = np.concatenate(ranges)
    warn_of_flat_subjects(by_trial, subjects, study.layout)
    warn_of_other_units(by_trial, subjects, study.layout)
    times = study.times[design.origin :][: design.length]
    # The baseline lies before the first stimulus, not before the one in question.
    layout = replace(study.layout, baseline=None)
    skewness = shapes.clear_skewness if shapes else None
    return PairedFit(
        design, moments, Grid(layout, times), trials.TrialDiagnostics(skewness)
    )


class _Summary(NamedTuple):
    moments: dict[tuple[int, Cell], Moments]
    shapes: trials.Moments  # of the trials about their cells' means
    offsets: np.ndarray  # each trial's mean up to the first stimulus
    ranges: np.ndarray


def _summarise_batch(batch: Batch, design: PairedDesign) -> _Summary:
    data = batch.read_checked()
    labels = np.column_stack([design.subject_codes, design.cell_codes])[batch.rows]
    moments, residuals = {}, data[..., trials.some_times(data.shape[2])]
    for subject, code in np.unique(labels, axis=0).tolist():
        cell, rows = design.cells[code], (labels == (subject, code)).all(axis=1)
        residuals[rows] -= residuals[rows].mean(axis=0)
        firsts = design.origin + np.array(design.starts(cell))
        segments = np.stack(
            [data[rows, :, i : i + design.length] for i in firsts], axis=1
        )
        moments[subject, cell] = Moments.of(segments, crossed=len(design.subjects) == 1)
    offsets = data[:, :, : design.origin + 1].mean(axis=2)
    return _Summary(
        moments, trials.Moments.of(residuals), offsets, ranges_over_time(data)
    )


def _warn_of_offsets(offsets: np.ndarray, study: Study) -> None:
    spread = offsets.std(axis=0) / np.sqrt(len(offsets))
    shifted = (np.abs(offsets.mean(axis=0)) > 4 * spread) & ~study.baselined
    if shifted.any():
        warn(
            "The epochs have no baseline, and their mean before the first stimulus is "
            f"not 0 in {listing(np.array(study.layout.info.ch_names)[shifted], 4)}. A "
            "sum of two responses holds that offset twice, so linearity would report "
            "it as an "
            "interaction. Apply a baseline." + study.baseline_advice(shifted)
        )
