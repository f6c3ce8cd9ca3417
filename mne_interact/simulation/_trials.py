"""Trials with several events, one of which modulates the response to another."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import mne
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._inputs.aliases import RandomState
from .._inputs.layout import Layout
from .._logging import quietly
from .._results.evoked import make_evoked
from ._signals import component, make_epochs, make_info, make_noise, make_times

# A component's site, latency (s), width (s) and size (V).
_Component = tuple[str, float, float, float]
_CLICK = [("Cz", 0.06, 0.04, 4e-6), ("Fz", 0.12, 0.06, -8e-6), ("Cz", 0.24, 0.12, 6e-6)]
_TASK = {
    "cue": [("Oz", 0.12, 0.07, 5e-6), ("Fz", 0.3, 0.2, -3e-6)],
    "stim": [("Oz", 0.17, 0.07, -7e-6), ("Pz", 0.38, 0.2, 8e-6)],
    "resp": [("Cz", -0.03, 0.15, -6e-6), ("Pz", 0.2, 0.12, 4e-6)],
}


@dataclass(frozen=True)
class TrialsTruth:
    """What :func:`simulate_cued_trials` or :func:`simulate_paired_clicks` made.

    Attributes
    ----------
    evokeds : dict of mne.Evoked
        Each event's response without modulation, from -0.3 to 0.7 s.
    latencies : dict
        The argument for :class:`mne_interact.VolterraHansen`.
    kernel : tuple of str
        The event whose response is modulated, and the modulator.
    shape : mne.Evoked
        The modulation, at a ``strength`` of 1.
    strength : callable
        The modulation's size, given intervals in seconds.
    amplitudes : pandas.DataFrame
        Trials by events; 0 for an absent event.
    """

    evokeds: dict[str, mne.Evoked]
    latencies: dict[str, float | str]
    kernel: tuple[str, str]
    shape: mne.Evoked
    strength: Callable[[ArrayLike], np.ndarray]
    amplitudes: pd.DataFrame

    def response(self, interval: float) -> mne.Evoked:
        """Give the modulated event's true response.

        Parameters
        ----------
        interval : float
            Seconds since the modulator.

        Returns
        -------
        response : mne.Evoked
            The response plus its modulation.
        """
        response = self.evokeds[self.kernel[0]].copy()
        response.data += self.strength(interval) * self.shape.data
        return response


def simulate_cued_trials(
    n_trials: int = 300,
    *,
    modulation: float = 0.0,
    miss_rate: float = 0.0,
    amplitude_sd: float = 0.0,
    sfreq: float = 100.0,
    noise: float = 4e-6,
    noise_color: str = "pink",
    ch_names: Sequence[str] | None = None,
    random_state: RandomState = None,
) -> tuple[mne.EpochsArray, TrialsTruth]:
    """Simulate a cue, a stimulus 0.3 to 0.9 s later, and a button press.

    Epochs run from -1.1 to 1.4 s around the stimulus, and have a baseline before -0.9
    s. The columns ``cue`` and ``rt`` hold the other latencies, which lie on samples.

    Parameters
    ----------
    n_trials : int
        The number of trials.
    modulation : float
        Volts that the longest wait adds to the stimulus response, at Cz and 0.25 s, and
        that the shortest takes away.
    miss_rate : float
        The share of trials without a press.
    amplitude_sd : float
        The standard deviation of a factor, of mean 1, on each event's response.
    sfreq, noise, noise_color, ch_names, random_state
        As for :func:`simulate_overlap`.

    Returns
    -------
    epochs : mne.EpochsArray
        The trials.
    truth : TrialsTruth
        The responses to ``"cue"``, ``"stim"`` and ``"resp"``.
    """
    rng = np.random.default_rng(random_state)
    rts = (0.2 + rng.gamma(3, 0.08, n_trials)).clip(max=1.05)
    latencies = {
        "cue": -rng.uniform(0.3, 0.9, n_trials),
        "stim": np.zeros(n_trials),
        "resp": np.where(rng.random(n_trials) < miss_rate, np.nan, rts),
    }
    return _simulate(
        _TASK,
        latencies,
        {"cue": "cue", "stim": 0.0, "resp": "rt"},
        (
            ("stim", "cue"),
            [("Cz", 0.25, 0.12, 1.0)],
            partial(np.polyval, [modulation / 0.3, -2 * modulation]),
        ),
        (-1.1, -0.9, 1.4),
        amplitude_sd,
        make_info(sfreq, ch_names),
        (noise, noise_color),
        rng,
    )


def simulate_paired_clicks(
    n_trials: int = 300,
    *,
    gating: float = 0.8,
    single_rate: float = 0.2,
    amplitude_sd: float = 0.0,
    sfreq: float = 100.0,
    noise: float = 4e-6,
    noise_color: str = "pink",
    ch_names: Sequence[str] | None = None,
    random_state: RandomState = None,
) -> tuple[mne.EpochsArray, TrialsTruth]:
    """Simulate two equal clicks 0.15 to 0.9 s apart; the first gates the second.

    Epochs run from -0.2 to 1.6 s around the first click, and have a baseline. The
    column ``isi`` holds the interval, which lies on a sample, or NaN for a single
    click.

    Parameters
    ----------
    n_trials : int
        The number of trials.
    gating : float
        The second response is the first times ``1 - gating * exp(-interval / 0.5 s)``.
    single_rate : float
        The share of trials with one click.
    amplitude_sd, sfreq, noise, noise_color, ch_names, random_state
        As for :func:`simulate_cued_trials`.

    Returns
    -------
    epochs : mne.EpochsArray
        The trials.
    truth : TrialsTruth
        The responses to ``"s1"`` and ``"s2"``.
    """
    rng = np.random.default_rng(random_state)
    intervals = np.where(
        rng.random(n_trials) < single_rate, np.nan, rng.uniform(0.15, 0.9, n_trials)
    )
    return _simulate(
        {"s1": _CLICK, "s2": _CLICK},
        {"s1": np.zeros(n_trials), "s2": intervals},
        {"s1": 0.0, "s2": "isi"},
        (("s2", "s1"), _CLICK, partial(_recovery, gating)),
        (-0.2, 0.0, 1.6),
        amplitude_sd,
        make_info(sfreq, ch_names),
        (noise, noise_color),
        rng,
    )


def _recovery(gating: float, interval: ArrayLike) -> np.ndarray:
    return -gating * np.exp(-np.asarray(interval) / 0.5)


def _simulate(
    responses: dict[str, list[_Component]],
    latencies: dict[str, np.ndarray],
    columns: dict[str, float | str],
    modulation: tuple[
        tuple[str, str], list[_Component], Callable[[ArrayLike], np.ndarray]
    ],
    window: tuple[float, float, float],  # start, end of the baseline, end
    amplitude_sd: float,
    info: mne.Info,
    noise: tuple[float, str],
    rng: np.random.Generator,
) -> tuple[mne.EpochsArray, TrialsTruth]:
    sfreq, (kernel, shape, strength) = info["sfreq"], modulation
    onsets = np.rint(pd.DataFrame(latencies) * sfreq) / sfreq
    amplitudes = (1 + amplitude_sd * rng.standard_normal(onsets.shape)) * onsets.notna()

    def waveform(parts: list[_Component], times: np.ndarray) -> np.ndarray:
        return np.sum([component(info, times, *part) for part in parts], axis=0)

    times, lags = make_times(window[0], window[2], sfreq), make_times(-0.3, 0.7, sfreq)
    data = make_noise(info, (len(onsets), len(times)), *noise, rng)
    joint_amplitudes = amplitudes[list(kernel)].prod(axis=1)
    sizes = strength(onsets[kernel[0]] - onsets[kernel[1]]) * joint_amplitudes
    terms = [(event, parts, amplitudes[event]) for event, parts in responses.items()]
    for event, parts, scales in [*terms, (kernel[0], shape, sizes)]:
        for onset, rows in onsets.groupby(event).indices.items():
            response = waveform(parts, times - onset)
            data[rows] += scales.to_numpy()[rows, None, None] * response
    table = pd.DataFrame(
        {c: onsets[event] for event, c in columns.items() if isinstance(c, str)}
    )
    epochs = make_epochs(data, info, times[0], "trial", table)

    def wrap(parts: list[_Component], name: str) -> mne.Evoked:
        response = waveform(parts, lags)
        return make_evoked(Layout(info), response, lags[0], name, len(table))

    evokeds = {event: wrap(parts, event) for event, parts in responses.items()}
    truth = TrialsTruth(
        evokeds, columns, kernel, wrap(shape, "shape"), strength, amplitudes
    )
    with quietly():
        return epochs.apply_baseline((None, window[1])), truth
