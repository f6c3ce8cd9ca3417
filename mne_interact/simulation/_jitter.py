"""A P3 whose latency varies from trial to trial."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import mne
import numpy as np
import pandas as pd

from .._inputs.aliases import RandomState
from .._logging import quietly
from .._messages import check_count
from ._signals import component, make_evokeds, make_info, make_noise, make_times

_PEAK, _WIDTH = 0.45, 0.14


@dataclass(frozen=True)
class JitterTruth:
    """What :func:`simulate_jitter` put into its recording.

    Attributes
    ----------
    evokeds : dict of mne.Evoked
        By condition, the P3 of a single trial at its usual latency, from -0.2 to 1 s.
    latencies : ndarray, shape (n_trials,)
        The seconds by which each trial's P3 is later than usual.
    metadata : pandas.DataFrame
        Per trial, its ``condition``, and a reaction time ``rt`` (s) tied to the P3.
    """

    evokeds: dict[str, mne.Evoked]
    latencies: np.ndarray
    metadata: pd.DataFrame


def simulate_jitter(
    n_trials: int = 200,
    *,
    jitter: Mapping[str, float] | None = None,
    amplitude: float = 12e-6,
    sfreq: float = 100.0,
    noise: float = 4e-6,
    ch_names: Sequence[str] | None = None,
    random_state: RandomState = None,
) -> tuple[mne.io.RawArray, JitterTruth]:
    """Simulate EEG with a P3 that has one size, but varies in latency.

    Each stimulus evokes a fixed occipital wave at 0.12 s, and a parietal P3 around
    0.45 s that lasts 0.28 s. Stimuli are 0.6 to 1.2 s apart, so responses overlap.

    Parameters
    ----------
    n_trials : int
        The number of stimuli, shared equally among the conditions in random order.
    jitter : None | dict
        By condition, the SD of the P3's latency in seconds. The default is
        ``{"easy": 0.02, "hard": 0.07}``.
    amplitude : float
        The P3's peak at Pz in volts.
    sfreq : float
        The sampling rate in Hz.
    noise : float
        The standard deviation of the pink noise in volts.
    ch_names : None | list of str
        Channels of MNE's ``biosemi32`` montage; the default is all of them.
    random_state : None | int | numpy.random.Generator
        The seed.

    Returns
    -------
    raw : mne.io.RawArray
        The recording, with the annotations ``"stim"``.
    truth : JitterTruth
        The component, its latencies and the predictors.

    See Also
    --------
    mne_interact.JitterDecomposer : Recovers them.

    Examples
    --------
    >>> from mne_interact import simulation
    >>> raw, truth = simulation.simulate_jitter(20, random_state=0)
    >>> truth.latencies.shape
    (20,)
    """
    check_count("n_trials", n_trials, 1)
    jitter = {"easy": 0.02, "hard": 0.07} if jitter is None else jitter
    if not isinstance(jitter, Mapping) or not jitter or min(jitter.values()) < 0:
        raise ValueError(
            "jitter maps conditions to SDs in seconds, such as {'easy': 0.02}; got "
            f"{jitter!r}."
        )
    rng, info = np.random.default_rng(random_state), make_info(sfreq, ch_names)
    times = make_times(-0.2, 1.0, sfreq)
    codes = rng.permutation(n_trials) % len(jitter)
    latencies = rng.normal(0, np.array(list(jitter.values()))[codes])
    rts = 0.55 + latencies + rng.gamma(2, 0.04, n_trials)
    onsets = np.rint((1 + rng.uniform(0.6, 1.2, n_trials).cumsum()) * sfreq).astype(int)

    data = make_noise(info, (onsets[-1] + 2 * len(times),), noise, "pink", rng)
    early = component(info, times, "Oz", 0.12, 0.06, -5e-6)
    p3 = component(info, times, "Pz", _PEAK, _WIDTH, amplitude)
    pattern, lags = p3.max(axis=1) + p3.min(axis=1), np.rint(times * sfreq).astype(int)
    phases = np.clip((times - _PEAK - latencies[:, None]) / _WIDTH, -1, 1)
    for onset, wave in zip(onsets, (1 + np.cos(np.pi * phases)) / 2, strict=True):
        data[:, onset + lags] += early + np.outer(pattern, wave)
    with quietly():
        raw = mne.io.RawArray(data, info)
    raw.set_annotations(mne.Annotations(onsets / sfreq, 0, "stim"))
    return raw, JitterTruth(
        make_evokeds(
            info, dict.fromkeys(jitter, p3), times[0], n_trials // len(jitter)
        ),
        latencies,
        pd.DataFrame({"condition": np.array(list(jitter))[codes], "rt": rts}),
    )
