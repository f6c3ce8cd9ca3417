"""The paired-stimulus study of Loizides et al. (2015)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import mne
import numpy as np
import pandas as pd

from .._inputs.aliases import RandomState
from .._inputs.layout import Layout
from .._logging import quietly
from .._results.evoked import make_evoked
from ._signals import component, make_epochs, make_info, make_noise, make_times

Modulation = str | float | Mapping[float, float | tuple[float, float]] | None

# Size (V), latency, its SD between subjects, and width (s) of N2 and P2. The first
# three follow the single responses in the paper's Table 1.
_PEAKS = np.array([[-12.6e-6, 0.213, 0.026, 0.09], [9.9e-6, 0.372, 0.035, 0.13]])
# Second response (Table 2) divided by single response: interval, N2 gain, P2 gain.
_GAINS = np.array(
    [[0.25, 0.86, 1.02], [0.5, 0.75, 0.71], [1, 0.78, 0.69], [2, 1.02, 0.71]]
)


@dataclass(frozen=True)
class PairsTruth:
    """What :func:`simulate_pairs` put into its epochs.

    Attributes
    ----------
    single : mne.Evoked
        The subjects' mean response to the first stimulus.
    second : dict of mne.Evoked
        By interval, their mean response to the second stimulus, with time 0 at it.
    gains : dict of tuple
        By interval, the factors on the second response's N2 and P2.
    """

    single: mne.Evoked
    second: dict[float, mne.Evoked]
    gains: dict[float, tuple[float, float]]


def simulate_pairs(
    n_subjects: int = 11,
    n_trials: int | tuple[int, int] = (24, 30),
    *,
    intervals: Sequence[float] = (0.25, 0.5, 1.0, 2.0),
    modulation: Modulation = "paper",
    modulation_sd: float = 0.0,
    variability: float = 1.0,
    different: bool = False,
    sfreq: float = 128.0,
    noise: float = 8e-6,
    ch_names: Sequence[str] | None = None,
    random_state: RandomState = None,
) -> tuple[dict[str, mne.EpochsArray], PairsTruth]:
    """Simulate single and paired stimuli, each of which evokes an N2 and a P2 at Cz.

    Epochs run from -0.5 s to 3 s, or 1 s past the longest interval if that is later.
    They have 1-30 Hz noise, a baseline, and the column ``isi``.

    Parameters
    ----------
    n_subjects : int
        The number of subjects.
    n_trials : int | tuple of int
        The trials per cell, or the range to draw their number from.
    intervals : list of float
        Seconds between the two stimuli. They need not lie on samples.
    modulation : "paper" | None | float | dict
        The factor on the second response. ``"paper"`` follows the peaks in the 2015
        paper's Table 2, and None is a linear system. A dict gives a factor, or one each
        for N2 and P2, by interval.
    modulation_sd : float
        The standard deviation of that factor between subjects, at each interval.
    variability : float
        How much subjects' sizes and latencies vary: 1 as in the paper, 0 not at all.
    different : bool
        If True the second stimulus is another one, largest at Oz. The events are then
        ``"A"``, ``"B"`` and ``"AB"`` in place of ``"single"`` and ``"pair"``.
    sfreq, noise, ch_names, random_state
        As for :func:`simulate_overlap`.

    Returns
    -------
    subjects : dict of mne.EpochsArray
        Keyed ``"sub-01"`` and so on.
    truth : PairsTruth
        The responses.
    """
    rng, info = np.random.default_rng(random_state), make_info(sfreq, ch_names)
    gains = {float(isi): _gains(modulation, isi) for isi in intervals}
    times = make_times(-0.5, max(3, max(gains) + 1), sfreq)
    low, high = np.broadcast_to(n_trials, 2)
    singles = ["A", "B"] if different else ["single"]
    site = "Oz" if different else "Cz"

    subjects, means = {}, np.zeros((1 + len(gains), info["nchan"], len(times)))
    for index in range(n_subjects):
        peaks = _PEAKS.copy()
        spread = 0.5 * variability
        peaks[:, 0] *= rng.lognormal(-(spread**2) / 2, spread, 2)
        peaks[:, 1] += variability * peaks[:, 2] * rng.standard_normal(2).clip(-3, 3)
        first = _response(info, times, "Cz", peaks)
        cells = [first, _response(info, times, site, peaks)][: len(singles)]
        means[0] += first / n_subjects
        for i, (isi, gain) in enumerate(gains.items(), start=1):
            scaled = peaks.copy()
            scaled[:, 0] *= np.add(gain, modulation_sd * rng.standard_normal())
            cells.append(first + _response(info, times - isi, site, scaled))
            means[i] += _response(info, times, site, scaled) / n_subjects
        counts = rng.integers(low, high + 1, len(cells))
        order = rng.permutation(np.repeat(np.arange(len(cells)), counts))
        data = make_noise(info, (len(order), len(times)), noise, "pink", rng, (1, 30))
        data += np.array(cells)[order]
        names = np.array(singles + ["AB" if different else "pair"] * len(gains))[order]
        isis = np.r_[[np.nan] * len(singles), list(gains)][order]
        epochs = make_epochs(data, info, times[0], names, pd.DataFrame({"isi": isis}))
        with quietly():
            subjects[f"sub-{index + 1:02}"] = epochs.apply_baseline()
    single, *second = (
        make_evoked(Layout(info), m, times[0], "truth", n_subjects) for m in means
    )
    return subjects, PairsTruth(single, dict(zip(gains, second, strict=True)), gains)


def _response(
    info: mne.Info, times: np.ndarray, site: str, peaks: np.ndarray
) -> np.ndarray:
    parts = [
        component(info, times, site, at, width, size) for size, at, _, width in peaks
    ]
    return np.sum(parts, axis=0)


def _gains(modulation: Modulation, isi: float) -> tuple[float, float]:
    gain: Any = 1.0 if modulation is None else modulation
    if isinstance(modulation, str) and modulation == "paper":
        gain = [np.interp(isi, _GAINS[:, 0], column) for column in _GAINS.T[1:]]
    elif isinstance(modulation, Mapping) and isi in modulation:
        gain = modulation[isi]
    elif not isinstance(gain, Real):
        raise ValueError(
            "modulation must be 'paper', None, a factor, or a dict with every "
            f"interval; got {modulation!r}."
        )
    n2, p2 = np.broadcast_to(gain, 2)
    return float(n2), float(p2)
