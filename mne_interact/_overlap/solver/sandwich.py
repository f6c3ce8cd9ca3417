"""The covariance of overlap estimates under autocorrelated noise.

An estimate is a weighted sum of samples, so its variance is the sum, over distances,
of the weights' autocorrelation times the noise's autocovariance. The weights are the
same for all channels.
"""

import numpy as np
from scipy import fft

from ..._numerics import spans
from ..._numerics.spans import Reader
from .deconvolution import Deconvolution
from .drift_basis import DriftBasis
from .gram import cross_correlations, toeplitz_spectrum
from .influences import contrast_probes
from .lagged import LaggedDesign
from .noise import ContinuousNoise

_BLOCK_DISTANCES = 6


def contrast_covariance(
    equations: Deconvolution,
    noise: ContinuousNoise,
    rows: np.ndarray,
    lags: slice,
    baseline: np.ndarray | None = None,
    alpha: float = 0.0,
    penalty: str = "ridge",
) -> tuple[np.ndarray, np.ndarray]:
    """Compute the covariance of contrasts ``rows`` (q, n_coefs) at each of ``lags``.

    ``lags`` and ``baseline`` are as for `BlockScores.evidence`. Returns the covariance
    (n_channels, n_lags, q, q), and the df of its estimate (n_channels, n_lags).
    """
    design = equations.design
    probes = contrast_probes(design, rows, lags, baseline)
    shape, probes = probes.shape[2:], probes.reshape(*design.active.shape, -1)
    filters = equations.solve(probes, None, alpha, penalty)

    n_samples, n_distances = spans.size(equations.kept), len(noise.n_pairs)
    products = _weight_products(equations, filters, shape, n_distances)
    autocovariance = _autocovariance(noise, equations.drift, baseline is not None)
    # Residuals are smaller than the noise, so correct for the fit's df.
    autocovariance *= n_samples / max(n_samples - design.active.sum(), 1)
    both_signs = np.r_[1, np.full(n_distances - 1, 2)]
    covariance = np.tensordot(autocovariance * both_signs, products, (1, 3))

    # Satterthwaite's df: the variance is a weighted sum over the noise's periodogram.
    weights = fft.dct(np.einsum("lqqh->lh", products), 1).clip(0)
    spectrum = fft.dct(autocovariance * np.linspace(1, 0, n_distances), 1).clip(0)
    spectrum /= np.maximum(spectrum.max(axis=1, keepdims=True), 1e-300)
    spread = np.maximum(spectrum**2 @ weights.T**2, 1e-300)
    df = (spectrum @ weights.T) ** 2 / spread * noise.n_samples / n_distances
    return covariance, df.clip(2, max(n_samples - design.active.sum(), 2))


def _autocovariance(
    noise: ContinuousNoise, drift: DriftBasis | None, has_baseline: bool
) -> np.ndarray:
    n_distances = len(noise.n_pairs)
    if drift is not None and np.diff(drift.stretches).max() <= n_distances:
        return -noise.variogram  # the weights sum to zero, so any constant will do
    # Nothing is known of longer distances. Let the covariance fade out before them.
    taper = np.linspace(2, 0, n_distances).clip(max=1)
    if drift is None and not has_baseline:
        return (noise.mean_square[:, None] - noise.variogram) * taper
    plateau = noise.variogram[:, n_distances // 2 :].mean(axis=1, keepdims=True)
    return (plateau - noise.variogram) * taper


def _weight_products(
    equations: Deconvolution,
    filters: np.ndarray,
    shape: tuple[int, ...],
    n_distances: int,
) -> np.ndarray:
    """Correlate the contrasts' sample weights: (n_lags, q, q, n_distances)."""
    design, kept, drift = equations.design, equations.kept, equations.drift
    everywhere = design.predictor(filters)

    if drift is not None:
        terms = equations.drift_terms
        levels = terms.fit(terms.sums(filters))

    def weights(start: int, stop: int) -> np.ndarray:
        samples, values = np.arange(start, stop), everywhere(start, stop)
        if drift is not None:
            values -= drift.evaluate(samples, levels)
        return values * spans.contains(kept, samples)

    if drift is not None:
        return _correlate(weights, drift.stretches, shape, n_distances)
    excluded = spans.subtract(design.reach(), kept)
    near = spans.merge(excluded[:, 0] - n_distances, excluded[:, 1] + n_distances)
    if 3 * spans.size(near) > spans.size(kept) or not design.of_events.all():
        reach = spans.merge(kept[:, 0], kept[:, 1] + n_distances) - [0, n_distances]
        return _correlate(weights, reach, shape, n_distances)
    # Without gaps the events' correlations suffice. Correct the pairs near a gap.
    products = _from_events(design, filters, shape, n_distances)
    if len(near):
        products += _correlate(weights, near, shape, n_distances)
        products -= _correlate(everywhere, near, shape, n_distances)
    return products


def _correlate(
    read: Reader, regions: np.ndarray, shape: tuple[int, ...], n_distances: int
) -> np.ndarray:
    """Sum the products of all pairs of samples that lie in one region."""
    step = min(_BLOCK_DISTANCES * n_distances, int(np.diff(regions).max()))
    longest = min(step + n_distances, int(np.diff(regions).max()))
    n_fft = fft.next_fast_len(longest + n_distances, real=True)
    power = np.zeros((*shape, shape[1], n_fft // 2 + 1))

    def cross_power(signal: np.ndarray) -> np.ndarray:
        spectrum = fft.rfft(signal, n_fft).reshape(*shape, -1)
        return (
            spectrum.real[:, :, None] * spectrum.real[:, None]
            + spectrum.imag[:, :, None] * spectrum.imag[:, None]
        )

    for first, last in regions:
        for start in range(first, last, step):
            stop = min(start + step + n_distances, last)
            signal = read(start, stop)
            power += cross_power(signal)
            if signal.shape[1] > step:  # the next block counts the pairs in this tail
                power -= cross_power(signal[:, step:])
    return fft.irfft(power, n_fft)[..., :n_distances]


def _from_events(
    design: LaggedDesign, filters: np.ndarray, shape: tuple[int, ...], n_distances: int
) -> np.ndarray:
    reach = design.n_lags + n_distances
    windows = np.tile([0, reach], (design.n_coefs, 1))
    longer = LaggedDesign(design.onsets, design.values, windows)
    n_fft = fft.next_fast_len(2 * reach, real=True)
    events = toeplitz_spectrum(cross_correlations(longer, longer.values), n_fft)
    products = np.empty((*shape, shape[1], n_distances))
    filters = filters.reshape(*filters.shape[:2], *shape)
    for first in range(0, shape[0], 32):
        spectrum = fft.rfft(filters[:, :, first : first + 32], n_fft, axis=0)
        mixed = events @ spectrum.reshape(*spectrum.shape[:2], -1)
        mixed = mixed.reshape(spectrum.shape)
        power = np.einsum("fplq,fplr->lqrf", spectrum.conj(), mixed).real
        products[first : first + 32] = fft.irfft(power, n_fft)[..., :n_distances]
    return products
