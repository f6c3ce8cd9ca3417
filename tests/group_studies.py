"""Studies of many subjects who share items, in which each channel is a replication.

A study takes a source of noise with unit variance, as `null_studies.replications` does.
"""

from functools import partial
from types import SimpleNamespace

import mne
import numpy as np
import pandas as pd

from mne_interact import (
    GroupModel,
    MixedEffectsPointwise,
    OverlapRegressor,
    VolterraHansen,
)

from null_studies import DATA, SFREQ, WINDOW, bump, info_for, replications

LAGS = np.arange(39)
SHAPES = np.array([bump(LAGS / SFREQ, 1.0), bump(LAGS / SFREQ * 2, 0.7)])


def make_study(
    source,
    rng,
    effects,
    design="reading",
    n_subjects=16,
    n_items=160,
    item_sd=0.7,
    unequal=False,
    n_patients=0,
    patient_items=0.0,
    latin=False,
):
    """Simulate a slope of x on "stim", of a true size in ``effects`` per channel."""
    n_channels, x = len(effects), rng.standard_normal(n_items)
    if design == "audiobook":  # whose predictors change slowly
        x = np.convolve(rng.standard_normal(n_items + 2), [0.5, 0.7, 0.5], "valid")
    by_item, in_patients = rng.standard_normal((2, n_items, n_channels, 2))
    spoken, raws, events = 8 + rng.gamma(3, 5, n_items), {}, {}
    noise = replications(source, rng, n_channels * 4).reshape(4, n_channels, -1)
    noise = np.hstack(list(noise))
    length = noise.shape[1] // n_subjects
    for subject in range(n_subjects):
        order = np.arange(n_items)
        if design in ("random order", "stimulus and response"):
            order = rng.permutation(n_items)
        if unequal:
            order = order[: rng.integers(n_items // 10, n_items)]
        n, own = len(order), x[order]
        sizes = (
            1 + item_sd * by_item[order] + 0.5 * rng.standard_normal((n_channels, 2))
        )
        if latin:  # the condition is within items, whose slopes vary
            own = (order + subject) % 2 - 0.5
            sizes += 2 * item_sd * own[:, None, None] * in_patients[order]
        slopes = 0.1 * rng.standard_normal((n_channels, 2)) + np.outer(effects, [1, 0])
        sizes += own[:, None, None] * slopes
        if subject < n_patients:
            sizes += patient_items * in_patients[order]
        gaps = spoken if design == "audiobook" else 7 + rng.gamma(3, 3.5, n)
        if design == "random order":
            gaps = rng.uniform(13, 40, n)
        table = pd.DataFrame(dict(trial_type="stim", x=own, item=order))
        if design == "stimulus and response":
            table = pd.concat([table, pd.DataFrame(dict(trial_type=["resp"] * n))])
            table = table.sort_index(kind="stable").reset_index(drop=True)
            rts = 10 + rng.gamma(3, 4 * np.exp(0.2 * own))
            gaps = np.column_stack([rng.uniform(13, 45, n), rts]).ravel()
            sizes = np.stack([sizes, np.full(sizes.shape, -1.0)], axis=1)
        onsets = 20 + np.ceil(gaps).cumsum().astype(int)
        times = (subject * length + np.arange(onsets[-1] + 60)) % noise.shape[1]
        data = noise[:, times] * (np.exp(0.7 * rng.standard_normal()) if unequal else 1)
        if subject < n_patients and not patient_items:
            data *= 2
        for onset, size in zip(onsets, sizes.reshape(-1, n_channels, 2), strict=True):
            data[:, onset + LAGS] += size @ SHAPES
        raws[subject] = mne.io.RawArray(data, info_for(data))
        events[subject] = table.assign(onset=onsets / SFREQ)
    groups = np.where(np.arange(n_subjects) < n_patients, "patient", "control")
    participants = pd.DataFrame(dict(group=groups, age=rng.uniform(20, 70, n_subjects)))
    formula = {"stim": "x"} | ({"resp": "1"} if "response" in design else {})
    return SimpleNamespace(
        raws=raws, events=events, participants=participants, formula=formula
    )


def by_group_model(
    study, items="item", between="1", term=None, spline=False, **options
):
    formula = study.formula | ({"stim": "bs(x, df=3)"} if spline else {})
    estimator = OverlapRegressor(formula, **WINDOW, alpha=options.pop("alpha", 0.0))
    model = GroupModel(estimator, items=items, between=between, **options)
    model.fit(study.raws, events=study.events, participants=study.participants)
    return model.test("stim/x", term)


def by_crossed_model(study):
    """Remove the neighbours from each subject's trials, then fit a mixed model."""
    trials = {}
    for subject, raw in study.raws.items():
        table = study.events[subject]
        model = OverlapRegressor(study.formula, **WINDOW).fit(raw, events=table)
        codes, names = pd.factorize(table["trial_type"])
        events = np.c_[
            np.rint(table["onset"] * SFREQ).astype(int), 0 * codes, codes + 1
        ]
        event_id = {name: i + 1 for i, name in enumerate(names)}
        epochs = mne.Epochs(
            raw, events, event_id, **WINDOW, baseline=None, metadata=table, preload=True
        )
        trials[subject] = model.apply(epochs)["stim"]
    model = MixedEffectsPointwise("x + (1 + x || subject) + (1 | item)")
    return model.fit(trials).test("x")


def overlap(source, rng, effects, analysis=None, **options):
    return by_group_model(make_study(source, rng, effects, **options), **analysis or {})


def patients(source, rng, effects, weights):
    study = make_study(
        source, rng, effects, n_patients=4, n_subjects=20, item_sd=0, n_items=60
    )
    return by_group_model(study, None, "group", "group", weights=weights)


def volterra(source, rng, effects, lags=None):
    """12 subjects hear the same 60 pairs, each with its own interval and response."""
    times, n = np.arange(-13, 77) / SFREQ, 60
    isi = np.where(np.arange(n) % 5, rng.integers(10, 38, n) / SFREQ, np.nan)
    by_item = 1 + 0.7 * rng.standard_normal((n, len(effects), 1))
    sizes = by_item + np.nan_to_num(isi - 0.37)[:, None, None] * 8 * effects[:, None]
    signal = bump(times, 1.0) + np.nan_to_num(bump(times - isi[:, None, None], sizes))
    table, X = pd.DataFrame(dict(isi=isi, item=np.arange(n))), {}
    noise = np.hstack([replications(source, rng, len(effects)) for _ in range(4)])
    starts = np.arange(12 * n * len(times)).reshape(12, n, -1) % noise.shape[1]
    for subject, own in enumerate(starts):
        data = signal + noise[:, own].swapaxes(0, 1)
        X[subject] = mne.EpochsArray(
            data, info_for(data), tmin=times[0], metadata=table, baseline=(None, 0)
        )
    estimator = VolterraHansen(
        {"s1": 0.0, "s2": "isi"}, kernels=[("s2", "s1")], n_basis=1, lags=lags
    )
    return GroupModel(estimator, items="item").fit(X).test(("s2", "s1"))


DESIGNS = ("random order", "reading", "audiobook", "stimulus and response")
_GROUPS = dict(between="group + center(age)", term="group")
STUDIES = {name: partial(overlap, design=name) for name in DESIGNS} | {
    "24 items": partial(overlap, design="random order", n_items=24),
    "12 items, 40 subjects": partial(
        overlap, design="random order", n_items=12, n_subjects=40
    ),
    "600 items": partial(overlap, n_items=600, n_subjects=6),
    "items vary a little": partial(overlap, item_sd=0.25),
    "items do not vary": partial(overlap, item_sd=0),
    "Latin square": partial(overlap, design="random order", latin=True, n_items=60),
    "unequal subjects": partial(overlap, design="random order", unequal=True),
    "the same, equal weights": partial(
        overlap, design="random order", unequal=True, analysis=dict(weights="equal")
    ),
    "the same, no items": partial(
        overlap, unequal=True, item_sd=0, analysis=dict(items=None)
    ),
    "spline, F test": partial(overlap, analysis=dict(spline=True)),
    "ridge": partial(overlap, analysis=dict(alpha=50.0)),
    "groups differ by item": partial(
        overlap, n_patients=8, patient_items=0.7, analysis=_GROUPS
    ),
    "4 noisy patients of 20": partial(patients, weights="precision"),
    "the patients, equal weights": partial(patients, weights="equal"),
    "age": partial(
        overlap, n_items=60, analysis=dict(between="center(age)", term="age")
    ),
    "Volterra": volterra,
    "Volterra with lags": partial(volterra, lags=(0, 0.6)),
}


def read_cueing():
    """Give the cueing study's runs and events by subject."""
    table = pd.read_csv(DATA / "muse_cueing" / "events.tsv", sep="\t")
    raws, events = {}, {}
    for (subject, run), own in table.groupby(["subject", "run"]):
        path = DATA / "muse_cueing" / f"sub-{subject}_run-{run}_raw.fif"
        raws.setdefault(subject, []).append(mne.io.read_raw(path))
        events.setdefault(subject, []).append(own.drop(columns=["subject", "run"]))
    return raws, events


def made_up_predictor(raws, events, rng, weights, reject=None):
    """Test a random property of the cueing study's targets."""
    events = {
        subject: [run.assign(x=rng.standard_normal(len(run))) for run in runs]
        for subject, runs in events.items()
    }
    estimator = OverlapRegressor({"cue": "1", "target": "x"}, **WINDOW, reject=reject)
    model = GroupModel(estimator, weights=weights, on_error="drop")
    return model.fit(raws, events=events).test("target/x")
