"""Small summaries of the residuals, from which standard errors can be computed."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from . import spans
from .lagged import LaggedDesign, Reader

_SEGMENT_WINDOWS = 4
_SAMPLE_WINDOWS = 128


@dataclass(frozen=True)
class ContinuousNoise:
    """Each channel's residuals, described from a bounded, evenly spread sample.

    The variogram, half the mean squared difference of samples h apart, is the
    variance minus the autocovariance. Unlike those, it is blind to the constants that
    baseline correction adds to each stretch.
    """

    variogram: np.ndarray  # (n_channels, n_distances)
    n_pairs: np.ndarray  # (n_distances,); the first is the number of samples
    mean: np.ndarray  # (n_channels,)
    mean_square: np.ndarray  # (n_channels,)
    signal_mean: np.ndarray  # (n_channels,) of the same samples before the fit
    signal_mean_square: np.ndarray  # (n_channels,)


@dataclass(frozen=True)
class LatencyNoise:
    """The residuals of a separate regression at each lag."""

    sum_squares: np.ndarray  # (n_channels, n_lags)
    n_events: np.ndarray  # (n_lags,)


def continuous_noise(
    read: Reader, predict: Reader, kept: np.ndarray, n_lags: int
) -> ContinuousNoise:
    """Summarise ``read - predict`` on about 128 windows' worth of kept samples."""
    segments = spans.split(kept, _SEGMENT_WINDOWS * n_lags)
    share = min(_SAMPLE_WINDOWS * n_lags / spans.size(kept), 1.0)
    count = int(np.ceil(share * len(segments)))
    segments = segments[(2 * np.arange(count) + 1) * len(segments) // (2 * count)]
    lengths = segments[:, 1] - segments[:, 0]
    n_distances = min(2 * n_lags, lengths.max())
    n_fft = fft.next_fast_len(int(lengths.max() + n_distances), real=True)

    n_channels = len(read(segments[0, 0], segments[0, 0] + 1))
    moments = np.zeros((4, n_channels))
    power = np.zeros((n_channels, n_fft // 2 + 1))
    squares = np.zeros((n_channels, n_distances))
    for start, stop in segments:
        signal = read(start, stop)
        residual = signal - predict(start, stop)
        for row, data in ((0, residual), (2, signal)):
            moments[row] += data.sum(axis=1)
            moments[row + 1] += np.einsum("ct,ct->c", data, data)
        residual -= residual.mean(axis=1, keepdims=True)
        spectrum = fft.rfft(residual, n_fft)
        power += spectrum.real**2 + spectrum.imag**2
        # The squares of all samples that have a partner h later, or h earlier.
        running = np.square(residual, out=residual).cumsum(axis=1)
        reach = min(n_distances, stop - start)
        squares[:, :reach] += running[:, ::-1][:, :reach] + running[:, -1:]
        squares[:, 1:reach] -= running[:, : reach - 1]
    n_pairs = np.maximum(lengths[:, None] - np.arange(n_distances), 0).sum(axis=0)
    products = fft.irfft(power, n_fft)[:, :n_distances]
    variogram = (squares / 2 - products) / n_pairs
    return ContinuousNoise(variogram, n_pairs, *(moments / n_pairs[0]))


def latency_noise(
    read: Reader, design: LaggedDesign, waveforms: np.ndarray, modelled: np.ndarray
) -> LatencyNoise:
    """Sum the squared residuals where ``modelled`` (n_events, n_lags) is true."""
    by_coef = np.ascontiguousarray(waveforms.transpose(1, 2, 0))
    total = np.zeros(by_coef.shape[1:])
    for chunk in design.chunks(len(total)):
        residuals = design.cut(read, chunk)
        residuals -= np.tensordot(design.values[chunk], by_coef, 1)
        residuals *= modelled[chunk, None, :]
        total += np.einsum("ecl,ecl->cl", residuals, residuals)
    return LatencyNoise(total, modelled.sum(axis=0))
