"""Tests of a Volterra model's kernels."""

from dataclasses import replace

import numpy as np

from .._messages import warn
from .._numerics.influences import Influences
from .._numerics.skew import Skew
from .._overlap.solver.influences import contrast_influences
from .._overlap.solver.inverses import AliasedError
from .._overlap.solver.noise import ContinuousNoise
from .._overlap.solver.sandwich import contrast_covariance
from .._results.grid import Grid
from .._results.pointwise import PointwiseResult
from .._results.wald import (
    MIN_DF,
    influence_result,
    wald_result,
    warn_of_old_file,
    warn_of_pooling,
)
from .diagnostics import describe_aliased
from .fit import VolterraFit
from .solver.finite import FiniteKernels
from .solver.hansen import Hansen
from .solver.hansen_blocks import SpectralBlocks, kernel_influences

_N_FOR_VARIOGRAM = 100  # the trials that version 1 estimated it from


def test_kernel(fit: VolterraFit, index: int) -> PointwiseResult:
    """Test that all columns of one kernel are zero."""
    warn_of_pooling(fit.n_subjects)
    model = fit.design.model
    kernel, columns = model.kernels[index], model.owners == index
    rows, event = np.eye(len(columns))[columns], kernel.events[0]
    waveforms = [fit.evoked(event, row, kernel.name) for row in rows]
    first, lags = waveforms[0], fit.design.span(event)[0]
    grid = Grid(replace(fit.layout, baseline=first.baseline), first.times)
    if fit.found.blocks is None:
        warn_of_old_file(", and with a penalty or estimated amplitudes")
        estimates = np.stack([waveform.data for waveform in waveforms], axis=-1)
        covariance, df = _stationary(fit, columns, lags)
        return wald_result(grid, kernel.name, estimates, covariance, df, first.nave)
    found = _influences(fit, columns, lags)
    if found.smallest_df < MIN_DF:
        warn(
            f"Too few trials bear on the kernel {kernel.name!r} for their scatter to "
            "tell its error, so p is unreliable. Lower n_basis, or add trials."
        )
    skews = []
    if (skewness := fit.layout.skewness) is not None:
        values = model.values(fit.design.latencies, fit.tested_design.amplitudes)
        skews = [Skew.of_trials(skewness, values.sum(axis=0), rows)]
    return influence_result(grid, kernel.name, found, first.nave, *skews)


def _influences(fit: VolterraFit, columns: np.ndarray, lags: slice) -> Influences:
    design, blocks, noise = fit.tested_design, fit.found.blocks, fit.found.noise
    if isinstance(blocks, SpectralBlocks):
        assert design.kernel_baseline is not None and isinstance(noise, np.ndarray)
        n_times = len(design.times)
        return kernel_influences(
            blocks, columns, noise, design.kernel_baseline, n_times
        )
    solver = design.solver()
    assert isinstance(solver, FiniteKernels) and blocks is not None
    try:
        rows = np.eye(len(columns))[columns]
        return contrast_influences(solver.equations, blocks, rows, lags)
    except AliasedError as error:
        raise ValueError(
            "Only the penalty separates the kernels, so they cannot be tested. "
            + describe_aliased(design, error.coefs)
        ) from None


def _stationary(
    fit: VolterraFit, columns: np.ndarray, lags: slice
) -> tuple[np.ndarray, np.ndarray]:
    """Compute the covariance and its df from what a file of version 1 holds."""
    design, solver, found = fit.design, fit.design.solver(), fit.found
    shape = found.kernels[0, :, lags].shape
    df = np.full(shape, max(len(design.latencies) - len(columns), 1.0))
    if isinstance(solver, Hansen):
        assert design.kernel_baseline is not None
        most = np.inf if found.variogram is None else _N_FOR_VARIOGRAM
        return solver.kernel_covariance(
            found, columns, design.kernel_baseline
        ), df.clip(max=most)
    assert isinstance(found.noise, ContinuousNoise) and found.excess is not None
    covariance, own = contrast_covariance(
        solver.equations,
        found.noise,
        np.eye(len(columns))[columns],
        lags,
        alpha=found.alpha,
    )
    excess = found.excess[columns][:, :, lags].mean(axis=0)
    return covariance * excess[:, :, None, None], np.minimum(df, own)
