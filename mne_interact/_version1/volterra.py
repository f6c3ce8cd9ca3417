"""A Volterra fit without blocks of trials."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from .._inference.diagnostics import Diagnostics
from .._inference.evidence import Evidence, FixedEvidence
from .._inference.wald import Estimate
from .._linear import Hypothesis, linear_fit
from .._overlap.inference import STATIONARY_ERRORS
from .._overlap.solver.noise import ContinuousNoise
from .._overlap.solver.sandwich import contrast_covariance
from .._volterra.fit import VolterraFit
from .._volterra.inference import VolterraInference
from .._volterra.solver.hansen import Hansen, bin_sizes
from .messages import NO_BLOCKS, warn_of_stationary_errors
from .variogram import variogram_covariance

_N_FOR_VARIOGRAM = 100  # the trials that it was estimated from


@dataclass(frozen=True)
class Version1VolterraFit(VolterraFit):
    """It has a model of stationary noise instead."""

    variogram: np.ndarray | None  # for circular kernels, unless trials had own spectra
    excess: np.ndarray | None  # for finite kernels, factors on their variances


@linear_fit.register(Version1VolterraFit)
class _Inference(VolterraInference):
    fit: Version1VolterraFit

    def _evidence(self, hypothesis: Hypothesis, primary: str, nave: float) -> Evidence:
        warn_of_stationary_errors(", and with a penalty or estimated amplitudes")
        fit, rows, solver = self.fit, hypothesis.rows, self.fit.design.solver()
        values = np.stack([fit.evoked(primary, row, "").data for row in rows], axis=-1)
        columns, lags = np.asarray(rows.any(axis=0)), fit.design.span(primary)[0]
        df = np.full(values.shape[:2], max(len(fit.design.latencies) - len(columns), 1))
        if isinstance(solver, Hansen):
            covariance = _circular_covariance(fit, solver, columns)
            df = df if fit.variogram is None else df.clip(max=_N_FOR_VARIOGRAM)
        else:
            noise, alpha = fit.solution.noise, fit.solution.alpha
            assert isinstance(noise, ContinuousNoise) and fit.excess is not None
            covariance, noise_df = contrast_covariance(
                solver.equations, noise, rows, lags, alpha=alpha
            )
            covariance *= fit.excess[columns][:, :, lags, None, None].mean(axis=0)
            df = np.minimum(df, noise_df)
        estimate = Estimate(values, covariance, df, nave)
        return FixedEvidence(estimate, Diagnostics(), NO_BLOCKS, [STATIONARY_ERRORS])


def _circular_covariance(
    fit: Version1VolterraFit, solver: Hansen, columns: np.ndarray
) -> np.ndarray:
    """Compute columns' covariance after the baseline, (n_channels, n_times, q, q)."""
    baseline, n_times = fit.design.kernel_baseline, solver.n_times
    noise, alpha = fit.solution.noise, fit.solution.alpha
    assert baseline is not None
    if fit.variogram is not None:
        inverse = solver.inverse(alpha)[:, columns]
        if solver.weights is not None:
            inverse *= solver.weights[:, None]
        filters = fft.irfft(inverse.transpose(1, 2, 0), n_times)
        return variogram_covariance(filters, baseline, fit.variogram)
    # Each trial has a spectrum of its own, which leaves only the circular model.
    assert isinstance(noise, np.ndarray)
    waves = np.exp(2j * np.pi * np.outer(np.arange(n_times), fft.rfftfreq(n_times)))
    gains = np.abs(waves - waves[baseline].mean(axis=0)) ** 2 * bin_sizes(n_times)
    unit = solver.covariance(alpha)[:, columns][:, :, columns].real
    by_bin = noise[:, :, None, None] * unit[:, None]
    return np.tensordot(gains / n_times**2, by_bin, 1).swapaxes(0, 1)
