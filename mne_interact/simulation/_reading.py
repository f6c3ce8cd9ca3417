"""Many subjects who read the same words."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import mne
import numpy as np
import pandas as pd

from .._inputs.aliases import RandomState
from .._logging import quietly
from .._messages import check_count, check_option
from ._signals import component, make_evokeds, make_info, make_noise

_WINDOW = (-0.2, 0.8)


@dataclass(frozen=True)
class ReadingTruth:
    """What :func:`simulate_reading` put into its recordings.

    Attributes
    ----------
    evokeds : dict of mne.Evoked
        The controls' true ``"Intercept"`` and ``"surprisal"``, from -0.2 to 0.8 s.
    subject_evokeds : dict of dict of mne.Evoked
        By subject, the true ``"Intercept"`` and ``"surprisal"``.
    item_evokeds : dict of mne.Evoked
        What each word adds to the response, in every subject.
    events : dict of pandas.DataFrame
        By subject: ``onset`` (s), ``trial_type``, ``word`` and ``surprisal``, which has
        a mean of 0 and an SD of 1 over the words.
    participants : pandas.DataFrame
        ``participant_id``, ``group`` (``"control"`` or ``"patient"``) and ``age``.
    """

    evokeds: dict[str, mne.Evoked]
    subject_evokeds: dict[str, dict[str, mne.Evoked]]
    item_evokeds: dict[str, mne.Evoked]
    events: dict[str, pd.DataFrame]
    participants: pd.DataFrame


def simulate_reading(
    n_subjects: int = 16,
    n_items: int = 160,
    *,
    order: str = "shared",
    effect: float = -1.5e-6,
    group_effect: float = 0.0,
    age_effect: float = 0.0,
    subject_sd: float = 0.5e-6,
    item_sd: float = 2e-6,
    sfreq: float = 100.0,
    noise: float = 5e-6,
    noise_color: str = "pink",
    ch_names: Sequence[str] | None = None,
    random_state: RandomState = None,
) -> tuple[dict[str, mne.io.RawArray], ReadingTruth]:
    """Simulate EEG during reading, with a fixation about every 0.27 s.

    Each word evokes an occipital positivity, and an N400 that grows with its
    ``surprisal``. Surprising words are also fixated longer, which distorts plain
    averages. Subjects differ in both waveforms, and each word has one of its own.

    Parameters
    ----------
    n_subjects, n_items : int
        How many subjects there are, and how many words each of them reads.
    order : "shared" | "random"
        Whether all read one text, or each has the words in another order.
    effect : float
        The slope of surprisal at Pz and 0.4 s, in volts.
    group_effect, age_effect : float
        Added to ``effect`` in patients (every second subject), and per year over 45.
    subject_sd, item_sd : float
        The standard deviations, in volts, of the subjects' and the words' components.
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
    raws : dict of mne.io.RawArray
        By subject, with the annotations ``"fixation"``.
    truth : ReadingTruth
        The responses, events and participants.
    """
    check_count("n_subjects", n_subjects, 1)
    check_count("n_items", n_items, 2)
    check_option("order", order, ("shared", "random"))
    rng, info = np.random.default_rng(random_state), make_info(sfreq, ch_names)
    lags = np.arange(round(_WINDOW[0] * sfreq), round(_WINDOW[1] * sfreq) + 1)
    places = [
        ("Oz", 0.1, 0.05),
        ("Fz", 0.22, 0.1),
        ("Pz", 0.4, 0.16),
        ("Pz", 0.6, 0.16),
    ]
    shapes = np.array([component(info, lags / sfreq, *place, 1.0) for place in places])
    sizes = np.array([[4e-6, 1.5e-6, -1.5e-6, 0], [0, 0, effect, 0]])
    surprisal = rng.gamma(6, size=n_items)
    surprisal = (surprisal - surprisal.mean()) / surprisal.std()
    words = np.array([f"word-{i:04d}" for i in range(1, n_items + 1)])
    by_item = item_sd * rng.standard_normal((n_items, len(shapes)))
    participants = pd.DataFrame(
        {
            "participant_id": [f"sub-{i:02d}" for i in range(1, n_subjects + 1)],
            "group": np.resize(["control", "patient"], n_subjects),
            "age": rng.integers(20, 71, n_subjects),
        }
    )

    def wrap(names: Sequence[str], weights: np.ndarray) -> dict[str, mne.Evoked]:
        waveforms = dict(zip(names, np.tensordot(weights, shapes, 1), strict=True))
        return make_evokeds(info, waveforms, lags[0] / sfreq, 1)

    raws, events, subject_evokeds, keys = {}, {}, {}, ["Intercept", "surprisal"]
    for subject, group, age in participants.itertuples(index=False):
        coefs = sizes + subject_sd * rng.standard_normal(sizes.shape)
        coefs[1, 2] += group_effect * (group == "patient") + age_effect * (age - 45)
        read = np.arange(n_items) if order == "shared" else rng.permutation(n_items)
        fixated = 0.1 + rng.gamma(3, 0.055 * np.exp(0.2 * surprisal[read]))
        seconds = np.r_[0, fixated[:-1]].cumsum()
        onsets = np.rint(seconds * sfreq).astype(int) + len(lags)
        data = make_noise(info, (onsets[-1] + 2 * len(lags),), noise, noise_color, rng)
        for onset, item in zip(onsets, read, strict=True):
            size = coefs[0] + surprisal[item] * coefs[1] + by_item[item]
            data[:, onset + lags] += np.tensordot(size, shapes, 1)
        with quietly():
            raws[subject] = mne.io.RawArray(data, info)
        raws[subject].set_annotations(mne.Annotations(onsets / sfreq, 0, "fixation"))
        events[subject] = pd.DataFrame(
            {"onset": onsets / sfreq, "trial_type": "fixation"}
            | {"word": words[read], "surprisal": surprisal[read]}
        )
        subject_evokeds[subject] = wrap(keys, coefs)
    evokeds, item_evokeds = wrap(keys, sizes), wrap(words.tolist(), by_item)
    truth = ReadingTruth(evokeds, subject_evokeds, item_evokeds, events, participants)
    return raws, truth
