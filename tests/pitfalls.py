"""Ordinary studies that invite false positives, each beside a clean twin.

They are situations as in ``situations.py``. Each subject gets the noise with its
channels in another order, and from another time on.
"""

from functools import partial

import mne
import numpy as np
import pandas as pd
from scipy import signal

from mne_interact import GroupModel, OverlapRegressor, group_test

from null_studies import SFREQ, info_for

TIMES = np.arange(96) / SFREQ


def wave(centre, width, times=TIMES):
    return np.exp(-0.5 * ((times - centre) / width) ** 2)


def stretch(noise, rng, n_times):
    times = (rng.integers(noise.shape[1]) + np.arange(n_times)) % noise.shape[1]
    return noise[rng.permutation(len(noise))][:, times] * rng.choice([-1, 1])


def trials_of(noise, rng, *shape, n_times=12):
    """Cut short waveforms (*shape, n_channels, n_times), each from anywhere."""
    starts = rng.integers(noise.shape[1] - n_times, size=shape)
    return np.moveaxis(noise[:, starts[..., None] + np.arange(n_times)], 0, -2)


def answered_stimuli(noise, rng, n_trials, late):
    """Condition b is answered 60 ms later. A wave of size ``late`` peaks at 0.65 s."""
    is_b = rng.permutation(n_trials) % 2
    rts = np.clip(rng.lognormal(np.log(0.42), 0.25, n_trials) + 0.06 * is_b, 0.2, 1)
    pauses = rng.uniform(0.5, 0.9, n_trials)
    stimuli = 1 + np.r_[0, np.cumsum(rts + pauses)[:-1]]
    early = 0.45 * wave(0.3, 0.05) - 0.55 * wave(0.17, 0.03)
    responses = early + late * wave(0.65, 0.15), 0.4 * wave(0.15, 0.05)
    data = stretch(noise, rng, round((stimuli[-1] + 3) * SFREQ))
    for onsets, response in zip((stimuli, stimuli + rts), responses, strict=True):
        impulses = np.bincount(np.rint(onsets * SFREQ).astype(int), None, data.shape[1])
        data += np.convolve(impulses, response)[: data.shape[1]]
    events = pd.DataFrame(
        dict(
            onset=np.rint(np.r_[stimuli, stimuli + rts] * SFREQ) / SFREQ,
            trial_type=np.repeat(["stim", "press"], n_trials),
            condition=np.tile(np.array(["a", "b"])[is_b], 2),
            rt=np.tile(rts, 2),
        )
    )
    return mne.io.RawArray(data, info_for(data)), events.sort_values("onset")


def late_wave(noise, rng, n_subjects=16, term="condition", late=0.45, **options):
    """No effect on the stimulus's response, whose late wave may outlast the window."""
    model = OverlapRegressor({"stim": term, "press": "1"}, **options)
    if n_subjects == 1:
        raw, events = answered_stimuli(noise, rng, 260, 2 * late)
        return model.fit(raw, events=events).test(f"stim/{term}")
    subjects = [answered_stimuli(noise, rng, 110, late) for _ in range(n_subjects)]
    X, events = (dict(enumerate(part)) for part in zip(*subjects, strict=True))
    return GroupModel(model).fit(X, events=events).test(f"stim/{term}")


def story(noise, rng, is_shared=True, items=None):
    """The brain follows something in a story, but not the envelope that is tested."""
    n_times, n_channels = 6400, len(noise)
    kernel = wave(0.08, 0.025, TIMES[:32]) - 1.2 * wave(0.17, 0.04, TIMES[:32])

    def tell():
        white = rng.standard_normal((n_channels + 1, n_times))
        series = signal.lfilter([1], [1, -0.7], white)
        followed = signal.lfilter(kernel, [1], series[1:])
        return np.r_[0.15 * followed / followed.std(), series[:1]]

    names = [*map(str, range(n_channels)), "envelope"]
    info = mne.create_info(names, SFREQ, ["eeg"] * n_channels + ["misc"])
    X, events, shared = {}, {}, tell()
    for subject in range(12):
        silence = rng.integers(64, 256)  # before the story begins
        data = np.pad(shared if is_shared else tell(), [(0, 0), (silence, 64)])
        data[:-1] += stretch(noise, rng, data.shape[1])
        X[subject] = mne.io.RawArray(data, info)
        onsets = (silence + np.arange(0, n_times, 256)) / SFREQ
        events[subject] = pd.DataFrame(
            dict(onset=onsets, trial_type="passage", passage=np.arange(len(onsets)))
        )
    first_level = OverlapRegressor({}, continuous=["envelope"], tmin=-0.1)
    model = GroupModel(first_level, items=items)
    return model.fit(X, events=events if items else None).test("envelope")


def gains(noise, rng, weights="precision", items=None):
    """A gain on signal and noise alike, with the same mean in both groups.

    It varies more in patients. With ``items``, a property of those is tested.
    """
    n_items, X = 30, {}
    x = rng.standard_normal(n_items) if items else np.arange(n_items) % 2
    table = pd.DataFrame(dict(x=x, item=np.arange(n_items)))
    responses = 0.5 * trials_of(noise, rng, n_items) if items else x[:, None, None]
    for subject in range(24):
        spread = 0.5 if items or subject >= 12 else 0.15
        gain = np.exp(spread * rng.standard_normal((len(noise), 1)) - spread**2 / 2)
        data = gain * (trials_of(noise, rng, n_items) + responses)
        X[subject] = mne.EpochsArray(data, info_for(data), metadata=table)
    between = None if items else "group"
    model = GroupModel(
        OverlapRegressor("x", overlap=False),
        between=between or "1",
        items=items,
        weights=weights,
    )
    groups = pd.DataFrame({"group": np.repeat(["control", "patient"], 12)})
    return model.fit(X, participants=groups).test("x", between)


def six_patients(noise, rng, effect=0.0, equal_var=True, averaged=False):
    """Six patients who vary as 24 controls do, and have an ``effect`` at 0.1 s."""
    data = trials_of(noise, rng, 30, 8) + 0.35 * trials_of(noise, rng, 30, 1)
    data[:6] += effect * wave(0.1, 0.04, TIMES[:12])
    X = {i: mne.EpochsArray(trials, info_for(data)) for i, trials in enumerate(data)}
    if averaged:
        evokeds = [epochs.average() for epochs in X.values()]
        return group_test(evokeds[:6], evokeds[6:], paired=False, equal_var=equal_var)
    groups = pd.DataFrame({"group": np.repeat(["patient", "control"], [6, 24])})
    model = GroupModel(OverlapRegressor("1", overlap=False), between="group")
    model.fit(X, participants=groups)
    return model.test("Intercept", "group", equal_var=equal_var)


def rare_trials(noise, rng, effect=0.0):
    """Raw power, which is larger by ``effect`` in 12 of 200 trials; and those."""
    is_rare = rng.permutation(200) < 12
    data = np.square(trials_of(noise, rng, 2, 200)).mean(axis=0)
    data[is_rare] *= 1 + effect * wave(0.1, 0.04, TIMES[:12])
    epochs = mne.EpochsArray(
        data, info_for(data), metadata=pd.DataFrame({"x": is_rare})
    )
    return OverlapRegressor("x", overlap=False).fit(epochs).test("x"), epochs


def permuted(study, noise, rng):
    """Give a study's result, with the options that permute it."""
    result = study(noise, rng)
    if isinstance(result, tuple):
        return result[0], dict(scheme="permute", X=result[1])
    return result, dict(scheme="permute")


LONG = dict(tmax=1.2)
PITFALLS = {
    "gains vary, precision weights": gains,
    "gains vary, equal weights": partial(gains, weights="equal"),
    "gains vary, items": partial(gains, items="item"),
    "late wave, group": late_wave,
    "late wave, group, slope of RT": partial(late_wave, term="rt"),
    "late wave, group, tmax=1.2": partial(late_wave, **LONG),
    "late wave absent, group": partial(late_wave, late=0),
    "late wave, one recording": partial(late_wave, n_subjects=1),
    "late wave, one, tmax=1.2": partial(late_wave, n_subjects=1, **LONG),
    "late wave absent, one recording": partial(late_wave, n_subjects=1, late=0),
    "story, one for all": story,
    "story, the same, with items": partial(story, items="passage"),
    "story, one for each": partial(story, is_shared=False),
    "6 patients, equal_var": six_patients,
    "6 patients, the same, permuted": partial(permuted, six_patients),
    "6 patients, group_test": partial(six_patients, averaged=True),
    "12 rare trials, permuted": partial(permuted, rare_trials),
}
