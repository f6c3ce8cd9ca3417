"""Each trial's event amplitudes, shrunk towards 1 as far as the noise demands.

They are random effects: each event's have a mean of 1 and a variance that is estimated.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ..._numerics.gcv import channel_weights

_MAX_ITERATIONS = 100
_TOLERANCE = 1e-6
_N_COMPONENTS = 8
_FLOOR = 0.02
# Amplitudes that are mostly noise would inflate the kernels that are fitted with them.
MIN_RELIABILITY = 0.8


class Amplitudes(NamedTuple):
    """Estimates, by trial and event."""

    values: np.ndarray  # (n_trials, n_events)
    reliability: np.ndarray  # (n_events,) the share of true variance that they explain
    for_kernels: np.ndarray  # the values of reliable events, and else 1
    change: float  # in the last iteration, beyond what counts as settled


def noise_filters(
    kernels: np.ndarray, residuals: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Find where the kernels stand out from the ``residuals`` of some trials.

    Returns a few whitened mixtures of channels, (n, n_channels), and weights that
    whiten them in time, (n_freqs, 1). Both are regularised, since the residuals still
    hold the amplitudes' own variation.
    """
    kernels = kernels - kernels.mean(axis=2, keepdims=True)
    residuals = residuals - residuals.mean(axis=2, keepdims=True)
    noise = np.einsum("kct,kdt->cd", residuals, residuals, optimize=True)
    signal = np.einsum("kct,kdt->cd", kernels, kernels, optimize=True)
    scale = np.sqrt(channel_weights(np.diag(noise)))
    values, vectors = np.linalg.eigh(noise * np.outer(scale, scale))
    whitener = (vectors / np.sqrt(values.clip(0) + _FLOOR)).T * scale
    components = np.linalg.eigh(whitener @ signal @ whitener.T)[1].T
    filters = components[-_N_COMPONENTS:] @ whitener
    power = np.square(np.abs(fft.rfft(filters @ residuals))).mean(axis=(0, 1))
    return filters, np.sqrt(channel_weights(power + _FLOOR * power.mean()))[:, None]


def estimate_amplitudes(
    data: np.ndarray,
    present: np.ndarray,
    columns: Callable[[np.ndarray], np.ndarray],
    fit: Callable[[np.ndarray, np.ndarray], np.ndarray],
    predict: Callable[[np.ndarray, np.ndarray], np.ndarray],
    weights: np.ndarray | None,
) -> Amplitudes:
    """Estimate the amplitudes, in turn with the kernels.

    ``fit(amplitudes, data)`` gives kernels, and ``predict(amplitudes, kernels)`` trials
    like ``data``, linearly in each single amplitude. What the ``columns(amplitudes)``
    (n_events, n_trials, n_columns) can explain, such as a mean, is left to the kernels.
    """

    def whiten(trials: np.ndarray) -> np.ndarray:
        spectra = fft.rfft(trials)[:, :, 1 : (trials.shape[2] + 1) // 2]
        if weights is None:
            return spectra
        return spectra * weights.T[:, None, 1 : spectra.shape[2] + 1]

    signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(data), 2, 1, 1))
    used, is_reliable = present.astype(float), np.zeros(present.shape[1], bool)
    for _ in range(_MAX_ITERATIONS):
        kernels = fit(used, data)
        residuals = data - predict(used, kernels)
        flipped = (signs * residuals[:, None]).reshape(len(data), -1, data.shape[2])
        templates = _denoised(kernels, fit(used, flipped))
        base = predict(used, templates)
        slopes = np.stack(
            [
                whiten(predict(used + present * unit, templates) - base)
                for unit in np.eye(present.shape[1])
            ],
            axis=1,
        )
        deviations, reliability, errors = _shrink(
            slopes, whiten(residuals), used - present, present
        )
        for event, deviation in enumerate(deviations.T):
            others = np.where(np.arange(len(reliability)) == event, present, used)
            basis = np.hstack([columns(a)[event] for a in (present * 1.0, others)])
            deviation -= basis @ np.linalg.lstsq(basis, deviation, rcond=1e-8)[0]
        is_reliable |= reliability >= MIN_RELIABILITY
        previous, used = used, present + deviations * is_reliable
        settled = np.maximum(_TOLERANCE, 0.03 * errors)
        change = np.abs(used - previous).max(axis=0)
        if (change < settled).all():
            break
    excess = float((change - settled).max())
    return Amplitudes(present + deviations, reliability, used, excess)


def _denoised(kernels: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Filter the kernels' noise, given two refits to ``noise`` stacked as channels."""
    spectra = fft.rfft(kernels)
    noise = fft.rfft(noise).reshape(len(kernels), 2, *spectra.shape[1:])
    total, unwanted = (
        ndimage.uniform_filter1d(power, 5, mode="reflect")
        for power in (np.abs(spectra) ** 2, np.mean(np.abs(noise) ** 2, axis=1))
    )
    shares = np.divide(unwanted, total, out=np.ones(total.shape), where=total > 0)
    filtered = fft.irfft(spectra * (1 - 2 * shares).clip(0, 1), kernels.shape[2])
    return filtered * (kernels != 0)


def _shrink(
    slopes: np.ndarray, residuals: np.ndarray, start: np.ndarray, present: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Predict the amplitudes minus 1; also each event's reliability and error.

    ``slopes`` (n_trials, n_events, n_channels, n_freqs) are the responses' spectra, and
    ``residuals`` are those left by the deviations ``start``.
    """
    by_freq = np.einsum("jecf,jdcf->jedf", slopes.conj(), slopes)
    matches = np.einsum("jecf,jcf->jef", slopes.conj(), residuals)
    scale = 1 / max(by_freq.real.sum(axis=3).max(), 1e-300)
    by_freq, matches = by_freq * scale, matches * scale
    grams, scores = by_freq.real.sum(axis=3), matches.real.sum(axis=2)
    inverse = np.linalg.pinv(grams, 1e-7, hermitian=True)
    # Estimate the noise from matches at all shifts, since a response at the wrong
    # latency matches only noise.
    left = matches - np.einsum(
        "jedf,jdk,jk->jef", by_freq, inverse, scores, optimize=True
    )
    taken = np.einsum(
        "jedf,jdk,jekf->e", by_freq, inverse, by_freq.conj(), optimize=True
    )
    room = np.einsum("jee->e", grams) - taken.real / 2
    sizes = np.sqrt((np.abs(left) ** 2).sum(axis=(0, 2)) / 2 / room.clip(1e-300))
    noise = grams * np.outer(sizes, sizes)

    scores = scores + np.einsum("jed,jd->je", grams, start)
    counts, variances = present.sum(axis=0), np.full(len(sizes), 0.1)
    for _ in range(100):
        shared = grams * variances  # the covariance of the scores with the amplitudes
        total = shared @ grams + noise
        gains = shared.swapaxes(1, 2) @ np.linalg.pinv(total, 1e-14, hermitian=True)
        deviations = np.einsum("jed,jd->je", gains, scores) * present
        expected = np.einsum("jed,jde->e", gains, shared).clip(1e-300)
        reliability = (expected / counts / variances).clip(0, 1)
        steps = np.square(deviations).sum(axis=0) / expected
        if (np.abs(steps - 1) * reliability < 1e-4).all():
            break
        variances = (variances * steps).clip(1e-12, 1e4)
    return deviations, reliability, np.sqrt(variances * (1 - reliability))
