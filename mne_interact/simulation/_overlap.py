"""A reaction-time task whose responses overlap."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import mne
import numpy as np
import pandas as pd

from .._inputs.aliases import RandomState
from .._logging import quietly
from ._signals import component, make_evokeds, make_info, make_noise

_WINDOW = (-0.2, 0.8)
_CONTRAST_TERM = "np.tanh(3 * contrast)"


@dataclass(frozen=True)
class OverlapTruth:
    """What :func:`simulate_overlap` put into its recording.

    Attributes
    ----------
    evokeds : dict of mne.Evoked
        The true coefficients of ``formula`` from -0.2 to 0.8 s, keyed as
        ``OverlapRegressor.evokeds_`` is.
    averages : dict of mne.Evoked
        The true mean response to ``"stim"`` and to ``"resp"``.
    formula : dict
        The model that generated the signal.
    events : ndarray, shape (n_events, 3)
        The events, which are also the recording's annotations.
    event_id : dict
        Their names.
    metadata : pandas.DataFrame
        Per event, its trial's ``condition``, ``contrast`` (0 to 1) and ``rt`` (s).
    """

    evokeds: dict[str, mne.Evoked]
    averages: dict[str, mne.Evoked]
    formula: dict[str, str]
    events: np.ndarray
    event_id: dict[str, int]
    metadata: pd.DataFrame


def simulate_overlap(
    n_trials: int = 300,
    *,
    sfreq: float = 100.0,
    noise: float = 4e-6,
    noise_color: str = "pink",
    ch_names: Sequence[str] | None = None,
    random_state: RandomState = None,
) -> tuple[mne.io.RawArray, OverlapTruth]:
    """Simulate EEG in which a stimulus, a button press and the next trial overlap.

    The stimulus evokes an occipital negativity that saturates with ``contrast``, and
    a parietal positivity that is larger if ``condition`` is ``"rare"``. Rare stimuli
    also slow the press, whose own response never changes. Every response is zero
    before its event, so a baseline leaves it as it is.

    Parameters
    ----------
    n_trials : int
        The number of stimuli, each followed by a press.
    sfreq : float
        The sampling rate in Hz.
    noise : float
        The noise's standard deviation in volts.
    noise_color : "pink" | "white"
        Pink noise falls with 1/f and has an alpha peak.
    ch_names : None | list of str
        Channels of MNE's ``biosemi32`` montage; the default is all of them.
    random_state : None | int | numpy.random.Generator
        The seed.

    Returns
    -------
    raw : mne.io.RawArray
        The recording, with the annotations ``"stim"`` and ``"resp"``.
    truth : OverlapTruth
        The responses, events and predictors.
    """
    if n_trials < 1:
        raise ValueError(f"n_trials must be at least 1, got {n_trials!r}.")
    rng, info = np.random.default_rng(random_state), make_info(sfreq, ch_names)
    lags = np.arange(round(_WINDOW[0] * sfreq), round(_WINDOW[1] * sfreq) + 1)
    times = lags / sfreq
    waveforms = {
        "stim/Intercept": component(info, times, "Oz", 0.10, 0.05, 3e-6)
        + component(info, times, "Pz", 0.38, 0.22, 4e-6),
        "stim/condition[T.rare]": component(info, times, "Pz", 0.36, 0.14, 3e-6),
        f"stim/{_CONTRAST_TERM}": component(info, times, "Oz", 0.18, 0.07, -8e-6),
        "resp/Intercept": component(info, times, "Cz", 0.07, 0.07, -8e-6)
        + component(info, times, "Pz", 0.28, 0.16, 5e-6),
    }

    rare, contrast = rng.random(n_trials) < 0.3, rng.random(n_trials)
    rts = np.rint((0.15 + 0.12 * rare + rng.gamma(2.5, 0.09, n_trials)) * sfreq)
    pauses = np.rint(rng.uniform(0.3, 1.1, n_trials) * sfreq)
    onsets = np.cumsum(np.column_stack([pauses, rts]).ravel()).astype(int) + len(lags)
    values = np.zeros((2 * n_trials, len(waveforms)))
    values[::2, :3] = np.column_stack([np.ones(n_trials), rare, np.tanh(3 * contrast)])
    values[1::2, 3] = 1

    stacked = np.array(list(waveforms.values()))
    data = make_noise(info, (onsets[-1] + 2 * len(lags),), noise, noise_color, rng)
    for onset, row in zip(onsets, values, strict=True):
        data[:, onset + lags] += np.tensordot(row, stacked, 1)
    with quietly():
        raw = mne.io.RawArray(data, info)
    raw.set_annotations(mne.Annotations(onsets / sfreq, 0, ["stim", "resp"] * n_trials))

    means = {"stim": values[::2].mean(axis=0), "resp": values[1::2].mean(axis=0)}
    averages = {name: np.tensordot(mean, stacked, 1) for name, mean in means.items()}
    trials = {
        "condition": np.where(rare, "rare", "frequent"),
        "contrast": contrast,
        "rt": rts / sfreq,
    }
    return raw, OverlapTruth(
        evokeds=make_evokeds(info, waveforms, times[0], n_trials),
        averages=make_evokeds(info, averages, times[0], n_trials),
        formula={"stim": f"1 + condition + {_CONTRAST_TERM}", "resp": "1"},
        events=np.column_stack([onsets, 0 * onsets, np.tile([1, 2], n_trials)]),
        event_id={"stim": 1, "resp": 2},
        metadata=pd.DataFrame({k: np.repeat(v, 2) for k, v in trials.items()}),
    )
