"""What a fitted mixed model holds, and the steps that read the signal."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import sparse

from .._inference.evidence import LinearMap, RefitError
from .._inference.trials import Moments, TrialDiagnostics
from .._inputs.aliases import Waveform
from .._inputs.averages import as_trials
from .._inputs.flat import ranges_over_time, warn_of_flat_subjects, warn_of_other_units
from .._inputs.gate import read_like
from .._inputs.study import Batch, Study, read_study
from .._logging import forecast, log_level, progress
from .._numerics.parallel import count_workers
from .._results.grid import Grid
from .design import MixedDesign, code_rows, subjects_of_rows
from .solver.fitting import MixedSolution, fit_mixed
from .solver.newton import Optimum
from .solver.satterthwaite import effective_nave
from .solver.sums import PartialSums, Sums, partial_sums, total_sums
from .solver.units import crossing


@dataclass(frozen=True)
class MixedFit:
    """All that a fitted model remembers. None of it is single-trial signal."""

    design: MixedDesign
    grid: Grid
    sums: Sums
    solution: MixedSolution
    reml: bool
    trials: TrialDiagnostics

    def crossed_factors(self, unit: int) -> list[int]:
        """List the groupings, such as items, that are resampled with the ``unit``."""
        return crossing(self.design.structure, unit)

    def evoked(self, weights: np.ndarray, comment: str) -> Waveform:
        """Combine the fixed effects."""
        nave = effective_nave(self.solution, weights)
        return self.grid.evoked(self.solution.beta @ weights, comment, nave)

    def coefficients(self) -> dict[str, Waveform]:
        """Make one waveform per fixed effect."""
        names = self.design.predictors.names
        return {
            name: self.evoked(weights, name)
            for name, weights in zip(names, np.eye(len(names)), strict=True)
        }

    def variance_maps(self) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        """Name the variances, and the correlations that the model estimates."""
        design, solution, grid = self.design, self.solution, self.grid
        variances, correlations = {}, {}
        for factor, grouping, covariance in zip(
            design.factors, design.groupings, solution.random_covariances, strict=True
        ):
            names = factor.columns
            for i, name in enumerate(names):
                variances[f"{factor.name}/{name}"] = grid.map(covariance[:, i, i])
            for block in grouping.slices:
                for i, j in combinations(range(block.start, block.stop), 2):
                    scale = np.sqrt(covariance[:, i, i]) * np.sqrt(covariance[:, j, j])
                    ratio = covariance[:, i, j] / np.where(scale > 0, scale, np.nan)
                    key = f"{factor.name}/{names[i]}, {names[j]}"
                    correlations[key] = grid.map(ratio.clip(-1, 1))
        return variances | {"residual": grid.map(solution.variance)}, correlations

    def predictor(
        self, table: pd.DataFrame, random: bool
    ) -> tuple[sparse.csr_array, np.ndarray]:
        """Return the trials' rows of [X Z], and its coefficients at every point."""
        design, solution = self.design, self.solution
        rows = [sparse.csr_array(code_rows(design.predictors, table))]
        coefs = [solution.beta.T]
        if random:
            rows += [factor.matrix(table) for factor in design.factors]
            coefs += [b.reshape(len(b), -1).T for b in solution.random_effects]
        return sparse.hstack(rows, format="csr"), np.concatenate(coefs)


def cross_products(
    study: Study, design: MixedDesign, n_jobs: int | None
) -> tuple[Sums, np.ndarray | None]:
    """Multiply the signal with the design, a batch of trials at a time.

    Also give the trials' skewness, if they clearly have one.
    """
    matrix, places = design.structure.matrix_with_units(), design.used.cumsum() - 1
    jobs = [(batch, matrix[places[batch.rows]]) for batch in study.batches(design.used)]
    moments: Moments | None = None
    ranges = []

    def parts() -> Iterator[PartialSums]:
        nonlocal moments
        summaries = study.map(_summarise_batch, jobs, n_jobs)
        for part, batch_moments, batch_ranges in summaries:
            moments = batch_moments if moments is None else moments + batch_moments
            ranges.append(batch_ranges)
            yield part

    sums, layout = total_sums(design.structure, parts()), study.layout
    if (subjects := subjects_of_rows(study.table)) is not None:
        by_trial = np.concatenate(ranges)
        warn_of_flat_subjects(by_trial, subjects[design.used], layout)
        warn_of_other_units(by_trial, subjects[design.used], layout)
    return sums, moments.clear_skewness if moments else None


def _summarise_batch(
    batch: Batch, rows: sparse.csr_array
) -> tuple[PartialSums, Moments, np.ndarray]:
    data = batch.read()
    with np.errstate(invalid="ignore"):
        sums = partial_sums(rows, data.reshape(len(data), -1))
    if not np.isfinite(sums.squares).all():
        batch.check(data)
    return sums, Moments.of(data), ranges_over_time(data)


def solve(
    design: MixedDesign, sums: Sums, reml: bool, n_jobs: int | None
) -> MixedSolution:
    """Fit every point, with a progress bar."""
    n_workers, message = count_workers(n_jobs), f"Fitting {len(sums.flat):,} points"

    def shown(steps: Iterable[Optimum], total: int) -> Iterable[Optimum]:
        return progress(forecast(steps, message, total / n_workers), "Fitting", total)

    return fit_mixed(design.structure, sums, reml, n_jobs, shown)


def fit_mean(fit: MixedFit, linear_map: LinearMap) -> MixedFit:
    """Fit the same model to each trial's mean over a region."""
    if linear_map.X is None:
        raise RefitError(
            "A mixed model is fitted again to the trials' means. Pass the data of its "
            "fit as X."
        )
    design, layout = fit.design, fit.grid.layout
    weights = sparse.kron(linear_map.rows, linear_map.times).toarray().ravel()
    trials = as_trials(linear_map.X, None, layout.channels.ch_names)
    study = read_study(read_like(trials, layout, fit.grid.times), 1)
    is_same = len(study.table) == len(design.used)
    if is_same:
        batches = (batch.read_checked() for batch in study.batches(design.used))
        means = np.concatenate(
            [data.reshape(len(data), -1) @ weights for data in batches]
        )
        part = partial_sums(design.structure.matrix_with_units(), means[:, None])
        sums = total_sums(design.structure, [part])
        # All but the sum of squares follows from the fit, which shows up other trials.
        errors = [
            np.abs(sums.products[..., 0] - fit.sums.products @ weights).max(),
            np.abs(sums.least_squares[..., 0] - fit.sums.least_squares @ weights).max(),
        ]
        is_same = max(errors) <= 1e-4 * np.linalg.norm(means)
    if not is_same:
        raise ValueError(
            "X is not what the model was fitted on. Pass the same trials, in the same "
            "order."
        )
    with log_level(False):
        solution = solve(design, sums, fit.reml, 1)
    grid = Grid(layout, linear_map.times @ fit.grid.times)
    return replace(
        fit, grid=grid, sums=sums, solution=solution, trials=TrialDiagnostics()
    )
