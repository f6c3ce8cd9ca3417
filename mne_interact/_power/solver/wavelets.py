"""Convolving trials with wavelets, and summing their power and phase."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np
from scipy import fft

from ..._numerics import parallel

_CHUNK_VALUES = 2**17
_THREAD_VALUES = 2**19


class FilterBank:
    """Centred convolution with zero padding, at every ``decim``-th sample.

    Decimating in time is folding the spectrum, so the inverse transforms are
    ``decim`` times shorter, and still exact.
    """

    def __init__(
        self, wavelets: Sequence[np.ndarray], n_times: int, decim: int
    ) -> None:
        self.shape = (len(wavelets), -(-n_times // decim))  # bands and times
        reach = max(len(wavelet) for wavelet in wavelets) // 2
        # Lengths with many factors of two are the quickest.
        self._n_fft = (
            decim
            * 8
            * fft.next_fast_len(-(-(n_times + reach) // (8 * decim)), real=True)
        )
        centred = np.zeros((len(wavelets), self._n_fft), complex)
        for row, wavelet in zip(centred, wavelets, strict=True):
            row[np.arange(len(wavelet)) - len(wavelet) // 2] = wavelet
        spectra = fft.fft(centred).reshape(len(wavelets), decim, -1) / decim
        self._spectra = np.ascontiguousarray(spectra.transpose(2, 0, 1))

    def chunks(self, trials: np.ndarray) -> Iterator[np.ndarray]:
        """Transform a few trials at a time, to (n_times, n_bands, n, n_channels)."""
        length, n_bands, decim = self._spectra.shape
        step = max(_CHUNK_VALUES // (length * n_bands * trials.shape[1]), 1)
        for first in range(0, len(trials), step):
            part = trials[first : first + step]
            spectrum = np.ascontiguousarray(
                fft.fft(part.reshape(-1, part.shape[2]).T, self._n_fft, axis=0)
            )
            folded = self._spectra @ spectrum.reshape(decim, length, -1).swapaxes(0, 1)
            result = fft.ifft(folded, axis=0, overwrite_x=True)[: self.shape[1]]
            yield result.reshape(-1, n_bands, *part.shape[:2])

    def power(self, trials: np.ndarray) -> np.ndarray:
        """Compute each trial's power, (n_trials, n_channels, n_bands, n_times)."""
        return np.concatenate(
            [_power(z).transpose(2, 3, 1, 0) for z in self.chunks(trials)]
        )

    def summarise(self, trials: np.ndarray) -> "PowerSums":
        """Sum the trials, their power and their unit phasors."""
        parts = np.array_split(trials, -(-trials.size // _THREAD_VALUES))
        sums = parallel.in_threads(
            self._summarise, [(part,) for part in parts if len(part)]
        )
        return reduce(add, sums)

    def _summarise(self, trials: np.ndarray) -> "PowerSums":
        shape = (*self.shape[::-1], trials.shape[1])
        total, phase = np.zeros(shape), np.zeros(shape, complex)
        for values in self.chunks(trials):
            power = _power(values)
            total += power[:, :, 0] if power.shape[2] == 1 else power.sum(axis=2)
            # The floor gives a flat channel no phase, in place of 0 / 0.
            values *= 1 / np.sqrt(np.maximum(power, 1e-300, out=power), out=power)
            phase += values[:, :, 0] if power.shape[2] == 1 else values.sum(axis=2)
        return PowerSums(len(trials), trials.sum(axis=0), total.T, phase.T)


@dataclass(frozen=True)
class PowerSums:
    """Sums over some trials."""

    count: int
    signal: np.ndarray  # (n_channels, n_times)
    power: np.ndarray  # (n_channels, n_bands, n_decimated)
    phase: np.ndarray  # likewise

    def __add__(self, other: "PowerSums") -> "PowerSums":
        return PowerSums(
            *(
                a + b
                for a, b in zip(vars(self).values(), vars(other).values(), strict=True)
            )
        )


def unit_gain(wavelet: np.ndarray, frequency: float) -> np.ndarray:
    """Scale a wavelet so that a sinusoid (cycles per sample) keeps its amplitude."""
    return (
        2
        * wavelet
        / np.abs(wavelet @ np.exp(-2j * np.pi * frequency * np.arange(len(wavelet))))
    )


def _power(values: np.ndarray) -> np.ndarray:
    power = np.square(values.real)
    power += np.square(values.imag)
    return power
