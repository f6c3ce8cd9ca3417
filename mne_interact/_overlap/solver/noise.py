"""Small summaries of the residuals, from which standard errors can be computed."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from ..._inference.fading import fade
from ..._numerics import parallel, spans
from ..._numerics.gcv import channel_weights
from ..._numerics.spans import Reader
from .lagged import LaggedDesign

_SEGMENT_WINDOWS = 4
_SAMPLE_WINDOWS = 128
_PICK_WIDTH = 0.1  # of a typical segment
_FOR_THREADS = 2**14  # values in a segment


@dataclass(frozen=True)
class ContinuousNoise:
    """Each channel's residuals, described from a bounded, evenly spread sample.

    The variogram, half the mean squared difference of samples h apart, is the
    variance minus the autocovariance. Unlike either, the variogram is blind to the
    constants that baseline correction adds to each stretch.
    """

    variogram: np.ndarray  # (n_channels, n_distances)
    n_pairs: np.ndarray  # (n_distances,) that the sample stands for
    n_samples: int  # in the sample
    mean_square: np.ndarray  # (n_channels,)

    def pick(self, channels: np.ndarray | slice) -> "ContinuousNoise":
        """Keep some channels."""
        return replace(
            self,
            variogram=self.variogram[channels],
            mean_square=self.mean_square[channels],
        )


@dataclass(frozen=True)
class LatencyNoise:
    """The residuals of a separate regression at each lag."""

    sum_squares: np.ndarray  # (n_channels, n_lags)
    n_events: np.ndarray  # (n_lags,)

    def pick(self, channels: np.ndarray | slice) -> "LatencyNoise":
        """Keep some channels."""
        return replace(self, sum_squares=self.sum_squares[channels])


def continuous_noise(
    read: Reader,
    predict: Reader,
    kept: np.ndarray,
    n_lags: int,
    cell_sums: tuple[np.ndarray, np.ndarray] | None = None,
) -> ContinuousNoise:
    """Summarise ``read - predict`` on about 128 windows' worth of kept samples.

    ``cell_sums`` are short spans, and the signal's sums in them (n_cells, n_channels).
    They tell where it is loud. Without them, all samples are used.
    """
    segments = spans.split(kept, _SEGMENT_WINDOWS * n_lags)
    weights = np.ones(len(segments))
    if cell_sums is not None:
        segments, weights = _sample(segments, _SAMPLE_WINDOWS * n_lags, *cell_sums)
    lengths = segments[:, 1] - segments[:, 0]
    n_distances = min(2 * n_lags, lengths.max())
    n_fft = fft.next_fast_len(int(lengths.max() + n_distances), real=True)

    def summarise(start: int, stop: int, weight: float) -> list[np.ndarray]:
        residual = read(start, stop) - predict(start, stop)
        means = residual.mean(axis=1, keepdims=True)
        padded = np.zeros((len(residual), n_fft))
        centred = np.subtract(residual, means, out=padded[:, : stop - start])
        centred *= np.sqrt(weight)
        spectrum = fft.rfft(padded).view(float)
        total = np.einsum("ct,ct->c", centred, centred)
        # With each step in distance, one more sample at each end has no partner.
        reach = min(n_distances, stop - start)
        steps = np.zeros((len(residual), n_distances + 1))
        steps[:, 0] = 2 * total
        steps[:, 1 : reach + 1] -= centred[:, :reach] ** 2
        steps[:, 1 : reach + 1] -= centred[:, ::-1][:, :reach] ** 2
        sum_squares = total + weight * (stop - start) * means[:, 0] ** 2
        return [sum_squares, np.square(spectrum, out=spectrum), steps]

    jobs = list(zip(*segments.T.tolist(), weights.tolist(), strict=True))
    sum_squares, power, steps = summarise(*jobs[0])
    n_jobs = None if power.size > _FOR_THREADS else 1
    for parts in parallel.in_threads(summarise, jobs[1:], n_jobs):
        for total, part in zip((sum_squares, power, steps), parts, strict=True):
            total += part
    n_pairs = weights @ np.maximum(lengths[:, None] - np.arange(n_distances), 0)
    products = fft.irfft(power[:, ::2] + power[:, 1::2], n_fft)[:, :n_distances]
    variogram = (steps.cumsum(axis=1)[:, :-1] / 2 - products) / n_pairs
    return ContinuousNoise(
        variogram, n_pairs, int(lengths.sum()), sum_squares / n_pairs[0]
    )


def _sample(
    segments: np.ndarray, n_wanted: int, cells: np.ndarray, sums: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Choose segments evenly, but loud ones more often and with less weight.

    A few artefacts can hold much of the variance, and a plain sample would either miss
    them or multiply them.
    """
    if spans.size(segments) <= n_wanted:
        return segments, np.ones(len(segments))
    steps = np.diff(sums / np.diff(cells), axis=0)
    owners = np.searchsorted(segments[:, 0], cells[:, 0], side="right") - 1
    steps[np.diff(owners) > 0] = 0
    firsts = np.flatnonzero(np.diff(owners[1:], prepend=-2))
    variances = np.add.reduceat(np.square(steps, out=steps), firsts)
    variances /= np.diff(firsts, append=len(steps))[:, None]
    sizes = np.zeros(len(segments))
    loudness = (variances * channel_weights(variances.mean(axis=0))).max(axis=1)
    sizes[owners[1:][firsts]] = loudness
    sizes += np.median(sizes) + 1e-9
    chances = sizes * n_wanted / (sizes @ np.diff(segments).ravel())
    chances = chances.clip(max=1)
    # A pick that falls between two segments is shared, so that none jumps in or out.
    picks, place = np.divmod(np.r_[0, chances.cumsum()] + 0.5, 1)
    shares = np.diff(picks + fade(place, (1 - _PICK_WIDTH * np.median(chances), 1)))
    chosen = shares > 1e-12
    return segments[chosen], (shares / chances)[chosen]


def latency_noise(
    read: Reader,
    design: LaggedDesign,
    waveforms: np.ndarray,
    modelled: np.ndarray,
    baselines: np.ndarray | None,
) -> LatencyNoise:
    """Sum the squared residuals where ``modelled`` (n_events, n_lags) is true.

    ``baselines`` (n_events, n_lags) are weights for each event's baseline correction.
    """
    by_coef = np.ascontiguousarray(waveforms.transpose(1, 2, 0))
    total = np.zeros(by_coef.shape[1:])
    for chunk in design.chunks(len(total)):
        residuals = design.cut(read, chunk)
        residuals -= np.tensordot(design.values[chunk], by_coef, 1)
        if baselines is not None:
            residuals -= residuals @ baselines[chunk, :, None]
        residuals *= modelled[chunk, None, :]
        total += np.einsum("ecl,ecl->cl", residuals, residuals)
    return LatencyNoise(total, modelled.sum(axis=0))


def latency_covariance(
    noise: LatencyNoise,
    grams: np.ndarray,
    active: np.ndarray,
    alpha: float,
    rows: np.ndarray,
    lags: slice,
) -> tuple[np.ndarray, np.ndarray]:
    """Compute the covariance of contrasts (q, n_coefs) under a ridge, and its df.

    The shapes are (n_channels, n_lags, q, q) and (n_channels, n_lags).
    """
    grams, active = grams[lags], active[lags]
    scale = np.sqrt(np.einsum("lpp->lp", grams) + ~active)[:, :, None]
    system = grams + np.where(active, alpha, 1.0)[:, :, None] * np.eye(active.shape[1])
    across = scale.swapaxes(1, 2)
    inverse = np.linalg.inv(system / scale / across) / scale / across
    hat = inverse @ grams
    df = noise.n_events[lags] - np.einsum("lpp->l", 2 * hat - hat @ hat)
    if df.min() < 0.5:
        raise ValueError(
            "There are no more events than coefficients, which leaves no noise to test "
            "against."
        )
    variance = noise.sum_squares[:, lags] / df
    unit = rows @ hat @ inverse @ rows.T
    df = np.broadcast_to(df.round(9), variance.shape)
    return variance[:, :, None, None] * unit, df
