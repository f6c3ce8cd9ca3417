"""Three ways in which a stimulus can change an ongoing rhythm."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import mne
import numpy as np
import pandas as pd

from .._inputs.aliases import RandomState
from .._messages import check_option
from ._signals import component, make_epochs, make_info, make_noise, make_times

_FREQUENCY = float(np.geomspace(4, 20, 7)[3])
_PEAK = 0.2


@dataclass(frozen=True)
class OscillationsTruth:
    """What :func:`simulate_oscillations` put into its epochs.

    Attributes
    ----------
    frequency : float
        The rhythm's frequency in Hz: the centre of the band ``"alpha1"``.
    latency : float
        The second at which the response peaks.
    amplitudes : pandas.DataFrame
        By subject, the volts at Oz of the ``ongoing`` rhythm, and of its ``evoked``
        (phase-locked) part and its added ``induced`` burst at that latency.
    """

    frequency: float
    latency: float
    amplitudes: pd.DataFrame


def simulate_oscillations(
    mechanism: str,
    n_subjects: int = 30,
    n_trials: int = 40,
    *,
    sfreq: float = 100.0,
    noise: float = 4e-6,
    ch_names: Sequence[str] | None = None,
    random_state: RandomState = None,
) -> tuple[dict[str, mne.EpochsArray], OscillationsTruth]:
    """Simulate a stimulus that meets an occipital alpha rhythm of random phase.

    The rhythm's amplitude differs between subjects. Epochs run from -1 to 1.2 s.

    Parameters
    ----------
    mechanism : "additive" | "phase_reset" | "induced"
        The stimulus adds a burst of fixed phase, pulls the rhythm itself to a fixed
        phase, or adds a burst of random phase. A burst's size is independent of the
        rhythm's.
    n_subjects, n_trials : int
        The size of the study.
    sfreq, noise, ch_names, random_state
        As for :func:`simulate_overlap`.

    Returns
    -------
    subjects : dict of mne.EpochsArray
        Keyed ``"sub-01"`` and so on.
    truth : OscillationsTruth
        The amplitudes.
    """
    check_option("mechanism", mechanism, ("additive", "phase_reset", "induced"))
    rng, info = np.random.default_rng(random_state), make_info(sfreq, ch_names)
    times = make_times(-1, 1.2, sfreq)
    envelope = (1 + np.cos(np.pi * np.clip((times - _PEAK) / 0.25, -1, 1))) / 2
    pattern = component(info, np.zeros(1), "Oz", 0, 1, 1)
    angle = 2 * np.pi * _FREQUENCY * (times - _PEAK)
    relative_sizes = rng.lognormal(0, [[0.45], [0.2]], (2, n_subjects))
    ongoing, burst = relative_sizes * [[7e-6], [6e-6]]

    subjects = {}
    for index in range(n_subjects):
        phase, burst_phase = rng.uniform(-np.pi, np.pi, (2, n_trials, 1))
        if mechanism == "phase_reset":
            source = ongoing[index] * np.cos(angle + phase * (1 - envelope))
        else:
            source = ongoing[index] * np.cos(angle + phase)
            burst_angle = angle + burst_phase * (mechanism == "induced")
            source += burst[index] * envelope * np.cos(burst_angle)
        background = make_noise(info, source.shape, noise, "pink", rng)
        data = pattern * source[:, None] + background
        table = pd.DataFrame({"trial": np.arange(n_trials)})
        name = f"sub-{index + 1:02}"
        subjects[name] = make_epochs(data, info, times[0], "stim", table)
    evoked = {"additive": burst, "phase_reset": ongoing, "induced": 0.0}[mechanism]
    induced = burst * (mechanism == "induced")
    amplitudes = {"ongoing": ongoing, "evoked": evoked, "induced": induced}
    by_subject = pd.DataFrame(amplitudes, list(subjects))
    return subjects, OscillationsTruth(_FREQUENCY, _PEAK, by_subject)
