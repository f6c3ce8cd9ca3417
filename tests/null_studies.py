"""Studies with and without an effect, for the calibration script and its small test.

Pointwise studies return the p-values of a null test, and of a true effect. Family-wise
studies return a result. Noise has unit variance, and each channel is a replication.
"""

import os
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from scipy import fft

from mne_interact import (
    MixedEffectsPointwise,
    OverlapRegressor,
    SuperpositionAnalysis,
    VolterraHansen,
    group_test,
)

SFREQ = 64.0
WINDOW = dict(tmin=-0.2, tmax=0.6)
DATA = Path(
    os.environ.get(
        "MNE_INTERACT_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"
    )
)
RECORDINGS = {
    "muse_p300": "muse_p300/*.fif",
    "muse_cueing": "muse_cueing/*.fif",
    "kutas": "kutas_oddball_raw.fif",
    "eeglab": "eeglab/eeglab_data.set",
}
SPECTRA = {
    "white": lambda f: np.ones(len(f)),
    "AR(1)": lambda f: 1 / np.abs(1 - 0.95 * np.exp(-2j * np.pi * f / SFREQ)) ** 2,
    "1/f + alpha": lambda f: (
        (f > 0.1) / f.clip(0.1) + 0.5 * np.exp(-((f - 10) ** 2) / 2)
    ),
}


def simulated_noise(name, rng, n_channels=8, n_times=20_000):
    power = SPECTRA[name](fft.rfftfreq(2 * n_times, 1 / SFREQ))
    white = fft.rfft(rng.standard_normal((n_channels, 2 * n_times)))
    return fft.irfft(white * np.sqrt(power / power.mean()))[:, :n_times]


def recorded_noise(name):
    """Join a data set's runs. Their own events are unrelated to the made-up ones."""
    paths = sorted(DATA.glob(RECORDINGS[name]))
    runs = [mne.io.read_raw(path, preload=True).pick("eeg") for path in paths]
    if not runs:
        return None
    data = np.hstack([run.filter(1, 30).resample(SFREQ).get_data() for run in runs])
    return data / data.std(axis=1, keepdims=True)


def replications(source, rng, n_channels):
    """Simulate a kind of noise, or take a recording's channels from different times."""
    if isinstance(source, str):
        return simulated_noise(source, rng, n_channels)
    rows, starts = (rng.integers(size, size=n_channels) for size in source.shape)
    times = (starts[:, None] + np.arange(min(source.shape[1], 20_000))) % source.shape[
        1
    ]
    return source[rows[:, None], times]


def info_for(data):
    return mne.create_info(data.shape[-2], SFREQ, "eeg")


def bump(times, size):
    return size * np.exp(-(((times - 0.3) / 0.1) ** 2))


def at_peak(result):
    return result.p[:, np.abs(result.times - 0.3) < 0.04]


def overlap_study(noise, rng, form):
    """Stimuli and responses; ``form`` is "raw", "masked", "epochs" or "alone"."""
    steps = np.column_stack([rng.uniform(0.3, 1.0, 2000), rng.gamma(8, 0.05, 2000)])
    onsets = 40 + np.cumsum(np.ceil(steps.ravel() * SFREQ)).astype(int)
    onsets = onsets[onsets < noise.shape[1] - 50]
    codes = np.arange(len(onsets)) % 2 + 1
    table = pd.DataFrame(
        {
            "x": rng.standard_normal(len(onsets)),
            "b": rng.choice(list("pqr"), len(onsets)),
        }
    )
    data, lags = noise.copy(), np.arange(39)
    for onset, x in zip(onsets[::2], table["x"][::2], strict=True):
        data[:, onset + lags] += x * bump(lags / SFREQ, 3 / np.sqrt(len(onsets) / 2))
    X = mne.io.RawArray(data, info_for(data))
    keywords = dict(
        events=np.column_stack([onsets, 0 * onsets, codes]),
        event_id={"stim": 1, "resp": 2},
        metadata=table,
    )
    if form == "masked":
        X.set_annotations(
            mne.Annotations(rng.uniform(0, X.times[-1] - 1, 30), 1, "BAD")
        )
    elif form != "raw":
        X, keywords = mne.Epochs(X, **keywords, **WINDOW, preload=True), {}
    model = OverlapRegressor(
        {"stim": "x + b", "resp": "1"}, overlap=form != "alone", **WINDOW
    ).fit(X, **keywords)
    null = [
        model.test("stim/b"),
        model.contrast({"stim/Intercept": 1}),
        model.test("resp/Intercept"),
    ]
    return np.array([result.p for result in null]), at_peak(model.test("stim/x"))


def random_epochs(noise, rng, n_epochs, n_times):
    """Cut epochs that share no sample, in random order."""
    noise = np.roll(noise, rng.integers(noise.shape[1]), axis=1)
    starts = rng.permutation(noise.shape[1] // n_times)[:n_epochs] * n_times
    return np.array([noise[:, start : start + n_times] for start in starts])


def volterra_study(noise, rng, lags):
    times, n = np.arange(-13, 103) / SFREQ, 160
    isi = np.where(rng.random(n) < 0.2, np.nan, rng.integers(10, 58, n) / SFREQ)
    data = random_epochs(noise, rng, n, len(times))
    effect = np.nan_to_num((isi[:, None] - 0.53) * bump(times - isi[:, None], 1.6))
    results = []
    for signal in (data, data + effect[:, None]):
        epochs = mne.EpochsArray(
            signal,
            info_for(data),
            tmin=times[0],
            metadata=pd.DataFrame({"isi": isi}),
            baseline=(None, 0),
        )
        model = VolterraHansen(
            {"s1": 0.0, "s2": "isi"}, kernels=[("s2", "s1")], n_basis=3, lags=lags
        )
        results.append(model.fit(epochs).test(("s2", "s1")))
    return results[0].p, at_peak(results[1])


def group_study(noise, rng, form):
    """Averages of 12 subjects, in one condition, in two, or beside 12 others."""
    times = np.arange(-13, 39) / SFREQ
    averages = (
        random_epochs(noise, rng, 120, len(times))
        .reshape(24, 5, -1, len(times))
        .mean(axis=1)
    )
    results = []
    for size in (0, 0.4):
        evokeds = [
            mne.EvokedArray(a + bump(times, size) * (i < 12), info_for(a), times[0])
            for i, a in enumerate(averages)
        ]
        other = None if form == "one sample" else evokeds[12:]
        results.append(group_test(evokeds[:12], other, paired=form != "two groups"))
    return results[0].p, at_peak(results[1])


POINTWISE = {
    "overlap, Raw": (overlap_study, "raw"),
    "overlap, Raw with gaps": (overlap_study, "masked"),
    "overlap, baselined Epochs": (overlap_study, "epochs"),
    "overlap=False": (overlap_study, "alone"),
    "Volterra": (volterra_study, None),
    "Volterra with lags": (volterra_study, (0, 0.6)),
    "group, one sample": (group_study, "one sample"),
    "group, paired": (group_study, "paired"),
    "group, two groups": (group_study, "two groups"),
}

# The family-wise studies have channels in a row, which share smooth noise.
TIMES = np.arange(24) / 32


def smooth(rng, n_channels, *shape, n_times=24):
    white = rng.standard_normal((*shape, n_channels + 1, n_times + 2))
    shared = white[..., 1:, :] + white[..., :-1, :]
    return (shared[..., :-2] + shared[..., 1:-1] + shared[..., 2:]) / np.sqrt(6)


def group_family(rng, size, form, n_channels):
    values = smooth(rng, n_channels, 24) * rng.uniform(0.5, 1.5, (24, 1, 1))
    values[:14] += bump(TIMES, size * (0.9 if form == "one sample" else 1.4))
    info = mne.create_info(n_channels, 32.0, "eeg")
    evokeds = [mne.EvokedArray(waveform, info) for waveform in values]
    return group_test(
        evokeds[:14], None if form == "one sample" else evokeds[14:], paired=False
    )


def mixed_family(rng, size, term, n_channels):
    """20 subjects with unequal cells, a confounded covariate, and their own effects."""
    subject = np.repeat(np.arange(20), rng.integers(15, 50, 20))
    c = (rng.random(len(subject)) < rng.uniform(0.3, 0.7, 20)[subject]).astype(int)
    b, group = rng.integers(0, 3, len(subject)), subject < 8
    x = rng.standard_normal(len(subject)) + 0.5 * c + rng.standard_normal(20)[subject]
    own = smooth(rng, n_channels, 20, 5)
    data = (
        2 * smooth(rng, n_channels, len(subject))
        + own[subject, 0]
        + 0.5 * own[subject, 1] * c[:, None, None]
        + 0.4 * own[subject, 2 + b]
    )
    effect = {"c": 0.7 * c, "b": 0.9 * (b == 2), "group": 1.7 * group}[term]
    data += x[:, None, None] + effect[:, None, None] * bump(TIMES, size)
    table = pd.DataFrame(
        dict(
            subject=subject,
            c=np.array(list("uv"))[c],
            b=np.array(list("pqr"))[b],
            group=np.where(group, "g", "h"),
            x=x,
        )
    )
    epochs = mne.EpochsArray(
        data, mne.create_info(n_channels, 32.0, "eeg"), metadata=table
    )
    return (
        MixedEffectsPointwise("c + b + group + x + (1 + c | subject)")
        .fit(epochs)
        .test(term)
    )


def superposition_family(rng, size, question, n_channels):
    intervals, times = np.array([np.nan, 0.25, 0.5, 1.0]), np.arange(56) / 32
    subject, cell = np.repeat(np.arange(11), 40), np.tile(np.arange(4), 110)
    gains = 1 + 0.3 * rng.standard_normal((11, 4)) - size * np.array([0, 0.7, 0.3, 0])
    second = (
        np.nan_to_num(bump(times - intervals[cell, None], 2))
        * gains[subject, cell, None]
    )
    signal = (bump(times, 2) + second) * rng.lognormal(0, 0.3, 11)[subject, None]
    data = signal[:, None] + 2 * smooth(rng, n_channels, len(cell), n_times=56)
    epochs = mne.EpochsArray(
        data,
        mne.create_info(n_channels, 32.0, "eeg"),
        metadata=pd.DataFrame({"subject": subject, "isi": intervals[cell]}),
    )
    if question == "modulation":
        return SuperpositionAnalysis(duration=23 / 32).fit(epochs).modulation().omnibus
    return (
        SuperpositionAnalysis(duration=23 / 32)
        .fit(epochs[cell < 2])
        .linearity()[0.25]
        .omnibus
    )


FAMILYWISE = {
    "group, one sample": (group_family, "one sample"),
    "group, two groups": (group_family, "two groups"),
    "mixed, within subjects": (mixed_family, "c"),
    "mixed, F test": (mixed_family, "b"),
    "mixed, between subjects": (mixed_family, "group"),
    "superposition, linearity": (superposition_family, "linearity"),
    "superposition, modulation": (superposition_family, "modulation"),
}


def family_study(name, rng, size, n_channels):
    study, form = FAMILYWISE[name]
    return study(rng, size, form, n_channels)
