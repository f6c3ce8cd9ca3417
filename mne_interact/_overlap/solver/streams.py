"""A design that has predictors at every sample, beside its events.

All products are correlations or convolutions, by short FFTs that are multiplied as
matrices at each frequency.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ..._numerics import parallel, spans
from ..._numerics.spans import Reader
from .lagged import Filler, LaggedDesign

_CHUNK_VALUES = 2**19


@dataclass(frozen=True)
class StreamDesign(LaggedDesign):
    """A design whose last coefficients are streams, with zeros in ``values``."""

    pieces: np.ndarray  # the spans outside which the streams are zero
    streams: np.ndarray  # (n_streams, n_samples) the pieces in a row

    @property
    def of_events(self) -> np.ndarray:
        """Which coefficients are responses to onsets."""
        return np.arange(self.n_coefs) < self.n_coefs - len(self.streams)

    @cached_property
    def products(self) -> np.ndarray:
        """XᵀX at one lag, over all samples."""
        n_events = self.n_coefs - len(self.streams)
        products = self.values.T @ self.values
        products[n_events:, n_events:] = self.streams @ self.streams.T
        mixed = self.values[:, :n_events].T @ self._streams_at(self.onsets)
        products[:n_events, n_events:], products[n_events:, :n_events] = mixed, mixed.T
        return products

    def scaled(self, scale: np.ndarray) -> "StreamDesign":
        """Divide each predictor by its entry of ``scale``."""
        streams = self.streams / scale[~self.of_events, None]
        return replace(self, values=self.values / scale, streams=streams)

    def reach(self) -> np.ndarray:
        """Find the samples at which X may have a non-zero row."""
        return spans.union(super().reach(), spans.widen(self.pieces, self.window))

    def dense(self, start: int, stop: int) -> np.ndarray:
        """Read all predictors, (n_coefs, stop - start). Events are impulses."""
        series, n_events = np.zeros((self.n_coefs, stop - start)), self.of_events.sum()
        low, high = np.searchsorted(self.onsets, [start, stop])
        if high > low:
            np.add.at(series.T, self.onsets[low:high] - start, self.values[low:high])
        first = np.searchsorted(self.pieces[:, 1], start, side="right")
        for i in range(first, np.searchsorted(self.pieces[:, 0], stop)):
            a, b = self.pieces[i].clip(start, stop)
            shift = self._places[i] - self.pieces[i, 0]
            part = self.streams[:, a + shift : b + shift]
            series[n_events:, a - start : b - start] = part
        return series

    def dense_rows(self, samples: np.ndarray) -> np.ndarray:
        """Build some rows of X, (n_samples, n_lags, n_coefs)."""
        rows = super().dense_rows(samples)
        times = samples[:, None] - np.arange(*self.window)
        rows[:, :, ~self.of_events] = self._streams_at(times)
        return rows

    def project_within(
        self, signals: Sequence[np.ndarray], pieces: np.ndarray, total: np.ndarray
    ) -> None:
        """Add some spans' share of Xᵀy to ``total`` (n_channels, n_coefs, n_lags)."""
        total += self._correlate(signals, pieces)

    def _correlate(
        self, signals: Sequence[np.ndarray], pieces: np.ndarray
    ) -> np.ndarray:
        n_channels, hop = len(signals[0]), self._hop
        total = np.zeros((self._n_fft // 2 + 1, n_channels, self.n_coefs), complex)
        step = max(_CHUNK_VALUES // (hop * max(n_channels, self.n_coefs)), 16) * hop
        batch: list[tuple[np.ndarray, int]] = []
        for i, (signal, first) in enumerate(zip(signals, pieces[:, 0], strict=True)):
            for low in range(0, signal.shape[1], step):
                batch.append((signal[:, low : low + step], first + low))
                is_last = i == len(signals) - 1 and low + step >= signal.shape[1]
                if is_last or sum(max(part.shape[1], hop) for part, _ in batch) >= step:
                    total += self._cross_spectrum(batch)
                    batch = []
        correlations = fft.irfft(total, self._n_fft, axis=0)[self.n_lags - 1 :: -1]
        return correlations.transpose(1, 2, 0)

    def predictor(self, waveforms: np.ndarray) -> Reader:
        """Return a reader of the signal that all responses add up to."""
        responses = fft.rfft(waveforms, self._n_fft, axis=0)

        def predict(start: int, stop: int) -> np.ndarray:
            segments = self._segments(start, stop - start).transpose(2, 1, 0)
            spectra = np.ascontiguousarray(fft.rfft(segments, axis=0)) @ responses
            signal = fft.irfft(spectra.T, self._n_fft)[:, :, self.n_lags - 1 :]
            return signal.reshape(len(signal), -1)[:, : stop - start]

        return predict

    def subtracter(self, waveforms: np.ndarray) -> Filler:
        """Return a function that takes all responses off a signal."""
        predict = self.predictor(waveforms)

        def subtract(out: np.ndarray, start: int) -> None:
            out -= predict(start, start + len(out)).T

        return subtract

    def project_reader(self, read: Reader, region: np.ndarray) -> np.ndarray:
        """Compute Xᵀy over some spans, (n_lags, n_coefs, n_channels)."""
        pieces = spans.split(region, 64 * self._hop)
        groups = spans.batches(pieces, 64 * self._hop)
        parts = parallel.in_threads(
            lambda group: self._correlate([read(*piece) for piece in group], group),
            [(group,) for group in groups],
        )
        return np.transpose(sum(parts))

    def steps(self, pieces: np.ndarray) -> np.ndarray:
        """Sum X's rows in each piece; give the first lag, then changes between lags."""
        steps = self.dense_rows(pieces[:, 0]) - self.dense_rows(pieces[:, 1])
        for step, (start, stop) in zip(steps, pieces - self.window[0], strict=True):
            step[0] = self.dense(start, stop).sum(axis=1)
        return steps

    @cached_property
    def _places(self) -> np.ndarray:
        return np.r_[0, np.diff(self.pieces).cumsum()]

    @cached_property
    def _n_fft(self) -> int:
        return 2 ** int(np.ceil(np.log2(max(2.5 * self.n_lags, 64))))

    @property
    def _hop(self) -> int:
        return self._n_fft - self.n_lags + 1

    def _streams_at(self, times: np.ndarray) -> np.ndarray:
        piece = (np.searchsorted(self.pieces[:, 0], times, side="right") - 1).clip(0)
        inside = (times >= self.pieces[piece, 0]) & (times < self.pieces[piece, 1])
        places = (times - self.pieces[piece, 0] + self._places[piece]) * inside
        return self.streams.T[places] * inside[..., None]

    def _segments(self, start: int, length: int) -> np.ndarray:
        """Cut the predictors that reach each hop of samples, (n_coefs, n, n_fft)."""
        first, count = start - self.window[1] + 1, -(-length // self._hop)
        values = self.dense(first, first + count * self._hop + self.n_lags - 1)
        return sliding_window_view(values, self._n_fft, axis=1)[:, :: self._hop]

    def _cross_spectrum(self, batch: Sequence[tuple[np.ndarray, int]]) -> np.ndarray:
        hop = self._hop
        predictors = np.concatenate(
            [self._segments(at, signal.shape[1]) for signal, at in batch], axis=1
        )
        signals, place = np.zeros((len(batch[0][0]), *predictors.shape[1:])), 0
        for signal, _ in batch:
            count, rest = divmod(signal.shape[1], hop)
            whole = signal[:, : count * hop].reshape(len(signal), count, hop)
            signals[:, place : place + count, :hop] = whole
            if rest:
                signals[:, place + count, :rest] = signal[:, count * hop :]
            place += count + bool(rest)
        left = np.ascontiguousarray(fft.rfft(signals.transpose(2, 0, 1), axis=0))
        right = np.ascontiguousarray(fft.rfft(predictors.transpose(2, 1, 0), axis=0))
        return (left @ right.conj()).conj()


def boxcars(onsets: np.ndarray, lengths: np.ndarray, pieces: np.ndarray) -> np.ndarray:
    """Count the ongoing events at each sample of ``pieces``, which must cover them."""
    onsets, lengths = onsets[lengths > 0], lengths[lengths > 0]
    places = np.r_[0, np.diff(pieces).cumsum()]
    piece = np.searchsorted(pieces[:, 0], onsets, side="right") - 1
    starts, size = onsets - pieces[piece, 0] + places[piece], places[-1] + 1
    changes = np.bincount(starts, minlength=size)
    changes -= np.bincount(starts + lengths, minlength=size)
    return changes.cumsum()[:-1].astype(float)
