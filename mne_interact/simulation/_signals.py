"""The parts that simulators share: sensors, components and noise."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache

import mne
import numpy as np
import pandas as pd
from scipy import fft

from .._inputs.layout import Layout
from .._logging import quietly
from .._messages import check_option, suggest
from .._results.evoked import make_evoked


@cache
def _montage() -> mne.channels.DigMontage:
    return mne.channels.make_standard_montage("biosemi32")


@quietly()
def make_info(sfreq: float, ch_names: Sequence[str] | None) -> mne.Info:
    """Describe a 32-channel EEG cap, or some of its channels."""
    known = _montage().ch_names
    for name in ch_names or ():
        if name not in known:
            raise ValueError(f"The cap has no channel {name!r}. {suggest(name, known)}")
    info = mne.create_info(list(ch_names or known), sfreq, "eeg")
    return info.set_montage(_montage())


def make_times(tmin: float, tmax: float, sfreq: float) -> np.ndarray:
    """List the seconds of the samples from ``tmin`` to ``tmax``, both included."""
    return np.arange(round(tmin * sfreq), round(tmax * sfreq) + 1) / sfreq


def _distances(first: Sequence[str], second: Sequence[str]) -> np.ndarray:
    places = _montage().get_positions()["ch_pos"]
    a, b = (np.array([places[name] for name in names]) for names in (first, second))
    return np.linalg.norm(a[:, None] - b, axis=2)


def component(
    info: mne.Info, times: np.ndarray, site: str, peak: float, width: float, size: float
) -> np.ndarray:
    """Make a deflection of ``size`` volts at ``site``: (n_channels, n_times).

    It is a raised cosine, ``width`` seconds wide at half its height, and exactly zero
    further than that from ``peak``.
    """
    pattern = np.exp(-((_distances(info.ch_names, [site]) / 0.09) ** 2))
    phase = np.clip((times - peak) / width, -1, 1)
    return size * pattern * (1 + np.cos(np.pi * phase)) / 2


def make_noise(
    info: mne.Info,
    shape: tuple[int, ...],
    std: float,
    color: str,
    rng: np.random.Generator,
    band: tuple[float, float] = (0.1, np.inf),
) -> np.ndarray:
    """Make noise (*shape[:-1], n_channels, shape[-1]) that nearby channels share."""
    check_option("noise_color", color, ("pink", "white"))
    if not std >= 0:
        raise ValueError(f"noise is a standard deviation in volts, got {std!r}.")
    *leading, n_times = shape
    # Twice the length, or an epoch's last sample would lead into its first.
    n_fft = fft.next_fast_len(n_times * (2 if leading else 1), real=True)
    freqs = fft.rfftfreq(n_fft, 1 / info["sfreq"])
    power = np.ones(len(freqs))
    if color == "pink":
        power = 1 / np.maximum(freqs, 1.0) + 0.25 * np.exp(-((freqs - 10) ** 2) / 2)
        power *= (freqs >= band[0]) & (freqs <= band[1])
    correlation = np.exp(-_distances(info.ch_names, info.ch_names) / 0.1)
    white = rng.standard_normal((*leading, info["nchan"], n_fft))
    spectrum = fft.rfft(np.linalg.cholesky(correlation) @ white)
    gain = std * np.sqrt(power / fft.irfft(power, n_fft)[0])
    return fft.irfft(spectrum * gain, n_fft)[..., :n_times]


def make_evokeds(
    info: mne.Info, arrays: Mapping[str, np.ndarray], tmin: float, nave: int
) -> dict[str, mne.Evoked]:
    """Wrap waveforms, each with its key as the comment."""
    return {k: make_evoked(Layout(info), a, tmin, k, nave) for k, a in arrays.items()}


@quietly()
def make_epochs(
    data: np.ndarray,
    info: mne.Info,
    tmin: float,
    names: str | np.ndarray,
    metadata: pd.DataFrame,
) -> mne.EpochsArray:
    """Wrap trials, with events so far apart that none overlap."""
    levels, codes = np.unique(np.broadcast_to(names, len(data)), return_inverse=True)
    onsets = 2 * data.shape[2] * np.arange(1, len(data) + 1)
    return mne.EpochsArray(
        data,
        info,
        np.column_stack([onsets, 0 * onsets, codes + 1]),
        tmin,
        {str(name): code for code, name in enumerate(levels, start=1)},
        metadata=metadata,
    )
