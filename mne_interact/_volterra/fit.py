"""The steps of fitting a Volterra model, and what the fit holds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain
from typing import NamedTuple

import mne
import numpy as np
import pandas as pd

from .._inference.trials import (
    TrialDiagnostics,
    find_constant,
    residual_skewness,
    some_times,
    some_trials,
)
from .._inputs.channels import good_or_all
from .._inputs.columns import count_subjects
from .._inputs.layout import Layout
from .._inputs.study import Study
from .._logging import log
from .._messages import warn
from .._overlap.solver.inverses import AliasedError
from .._results.evoked import make_evoked
from . import diagnostics
from .design import TrialDesign
from .latencies import NoiseSpectrum, whitening_weights
from .solver.amplitudes import Amplitudes, estimate_amplitudes, noise_filters
from .solver.finite import GCV_LIMIT, FiniteKernels
from .solver.hansen import TESTED_RCOND, Hansen, KernelFit, bin_sizes

_N_FOR_FILTERS = 200  # trials that describe the noise; all would cost more than the fit


@dataclass(frozen=True)
class VolterraFit:
    """All that a fitted model remembers."""

    design: TrialDesign
    layout: Layout
    solution: KernelFit
    covariance: np.ndarray  # of the columns for unit noise, summed over the lags
    n_subjects: int
    trials: TrialDiagnostics
    estimated: np.ndarray | None  # (n_trials, n_events) amplitudes
    reliability: np.ndarray | None  # (n_events,) of those

    @property
    def tested_design(self) -> TrialDesign:
        """The blocks' design. Estimated amplitudes would bring the noise into it."""
        if self.estimated is None:
            return self.design
        present = self.design.latencies.notna().to_numpy(float)
        return replace(self.design, amplitudes=present)

    @cached_property
    def table(self) -> pd.DataFrame:
        """The design's report, which with ``lags`` costs more than the fit."""
        return diagnostics.design_table(self.design)

    def evoked(self, event: str, weights: np.ndarray, comment: str) -> mne.Evoked:
        """Combine columns of one event's kernels."""
        span, tmin = self.design.span(event)
        data = np.tensordot(weights, self.solution.kernels, 1)[:, span]
        if (baseline := self.design.kernel_baseline) is not None:
            data -= data[:, baseline].mean(axis=1, keepdims=True)
        period = self.design.baseline_period(event)
        variance = weights @ self.covariance @ weights / data.shape[1]
        nave = 1 / variance if variance > 0 else 1
        return make_evoked(Layout(self.layout.info, period), data, tmin, comment, nave)


def with_noise(
    design: TrialDesign, study: Study, spectrum: NoiseSpectrum
) -> TrialDesign:
    """Add the epochs' baseline, and the weights that whiten the noise."""
    if spectrum is not None and design.lags is not None:
        raise ValueError(
            "Whitening works frequency by frequency, so noise_spectrum needs lags=None."
        )
    baseline = study.baseline_samples()
    weights = whitening_weights(
        spectrum, len(study.table), len(study.times), design.sfreq
    )
    return replace(design, baseline=baseline, weights=weights)


def fit_kernels(
    design: TrialDesign,
    study: Study,
    alpha: float | None,
    estimate: bool,
    n_jobs: int | None,
    with_blocks: bool = True,
) -> VolterraFit:
    """Solve for the kernels and, if ``estimate``, the amplitudes."""
    solver = _checked_solver(design, alpha)
    batches = study.read_all(n_jobs)
    good = good_or_all(study.layout.info)
    solution = _solve(design, solver, batches, alpha, good, with_blocks)
    estimated = reliability = None
    if estimate:
        estimated, reliability, reliable, _ = _amplitudes(
            design, batches, solution, good
        )
        if not np.array_equal(reliable, design.amplitudes):
            solver = (design := replace(design, amplitudes=reliable)).solver()
            again = _solve(design, solver, batches, alpha, good)
            solution = replace(solution, kernels=again.kernels, alpha=again.alpha)
    diagnostics.warn_if_poor(design, solver, solution.alpha)
    fit = VolterraFit(
        design,
        study.layout,
        solution,
        _covariance(solver),
        count_subjects(study.table),
        _describe_trials(design, [*chain(*batches)], solution.kernels),
        estimated,
        reliability,
    )
    if design.kernel_baseline == slice(0, 1) and design.baseline is None:
        warn(
            "The epochs have no baseline, and start at the first event. So each kernel "
            "is set to 0 at its first sample, whose noise shifts all of it. Cut epochs "
            "that start earlier, or pass lags."
        )
    log(f"Fitted {len(design.model.kernels)} kernels on {len(study.table)} trials")
    return fit


def _describe_trials(
    design: TrialDesign, trials: list[np.ndarray], kernels: np.ndarray
) -> TrialDiagnostics:
    """Find the constant channels, and the residuals' skewness if it is clear."""
    chosen, times = some_trials(len(trials)), some_times(len(design.times))
    events = design.latencies.iloc[chosen], design.amplitudes[chosen]
    skewness = residual_skewness(
        np.array([trials[index][:, times] for index in chosen]),
        lambda: design.predict(*events, kernels)[..., times],
    )
    return TrialDiagnostics(skewness, find_constant(trials))


class Unpenalised(NamedTuple):
    """Kernels into which no other leaks, and their design."""

    design: TrialDesign
    kernels: np.ndarray


def unpenalised_kernels(
    fit: VolterraFit, study: Study, n_jobs: int | None
) -> Unpenalised | None:
    """Solve without a penalty, truncation or estimated amplitudes, if that can be."""
    design = replace(fit.tested_design, rcond=min(fit.design.rcond, TESTED_RCOND))
    is_plain = not fit.solution.alpha and fit.estimated is None
    if is_plain and design.rcond == fit.design.rcond:
        return Unpenalised(design, fit.solution.kernels)
    try:
        solution = design.solver().solve(study.read_all(n_jobs), 0.0)
    except AliasedError:
        return None
    return Unpenalised(design, solution.kernels)


def _checked_solver(design: TrialDesign, alpha: float | None) -> Hansen | FiniteKernels:
    solver = design.solver()
    if isinstance(solver, FiniteKernels):
        if problem := diagnostics.describe_finite_problem(design, solver, alpha):
            raise ValueError(problem)
        if alpha is None and solver.equations.active.size > GCV_LIMIT:
            raise ValueError(
                f"With lags, alpha='gcv' takes at most {GCV_LIMIT:,} columns times "
                "lags. Decimate the epochs, or choose alpha with GridSearchCV."
            )
    return solver


def _solve(
    design: TrialDesign,
    solver: Hansen | FiniteKernels,
    batches: Sequence[np.ndarray],
    alpha: float | None,
    good: np.ndarray | bool = True,
    with_blocks: bool = False,
) -> KernelFit:
    try:
        return solver.solve(batches, alpha, good, with_blocks)
    except AliasedError as error:
        raise ValueError(diagnostics.describe_aliased(design, error.coefs)) from None


def some_residuals(
    design: TrialDesign, batches: Sequence[np.ndarray], kernels: np.ndarray, limit: int
) -> np.ndarray:
    """Compute the residuals of at most ``limit`` evenly spaced trials."""
    trials = [trial for batch in batches for trial in batch]
    rows = np.unique(np.linspace(0, len(trials) - 1, limit).round().astype(int))
    residuals = design.predict(
        design.latencies.iloc[rows], design.amplitudes[rows], kernels
    )
    for row, predicted in zip(rows, residuals, strict=True):
        np.subtract(trials[row], predicted, out=predicted)
    return residuals


def _amplitudes(
    design: TrialDesign,
    batches: Sequence[np.ndarray],
    start: KernelFit,
    good: np.ndarray,
) -> Amplitudes:
    residuals = some_residuals(design, batches, start.kernels, _N_FOR_FILTERS)
    filters, weights = noise_filters(start.kernels[:, good], residuals[:, good])
    filters = filters @ np.eye(len(good))[good]
    data = np.concatenate([filters @ batch for batch in batches])
    solvers: dict[bytes, Hansen | FiniteKernels] = {}

    def refit(amplitudes: np.ndarray, trials: np.ndarray) -> np.ndarray:
        if (key := amplitudes.tobytes()) not in solvers:
            solvers.clear()
            solvers[key] = replace(design, amplitudes=amplitudes).solver()
        return _solve(design, solvers[key], [trials], start.alpha).kernels

    estimate = estimate_amplitudes(
        data,
        design.amplitudes != 0,
        partial(design.model.values, design.latencies),
        refit,
        partial(design.predict, design.latencies),
        weights if design.weights is None else design.weights,
    )
    if estimate.change > 1e-3:
        warn(
            "The amplitudes did not settle: they still change by up to "
            f"{estimate.change:.2g}. The kernels may be poorly determined; see design_."
        )
    return estimate


def _covariance(solver: Hansen | FiniteKernels) -> np.ndarray:
    if isinstance(solver, FiniteKernels):
        return solver.equations.covariance.total
    # The baseline, not 0 Hz, sets the constant, so that bin counts as a typical one.
    sizes = bin_sizes(solver.n_times)[1:]
    if solver.weights is not None:
        sizes = sizes * np.square(solver.weights[1:]).mean(axis=1)
    total = np.tensordot(sizes, solver.covariance()[1:], 1).real
    return total * solver.n_times / (solver.n_times - 1)
