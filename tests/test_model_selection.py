"""The estimators inside scikit-learn."""

import pickle

import mne
import numpy as np
import pandas as pd
import pytest
from mne.decoding import Scaler, Vectorizer
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks

from mne_interact import (
    BlockKFold,
    EpochsToArray,
    EvokedInducedDecomposer,
    MixedEffectsPointwise,
    OverlapRegressor,
    VolterraHansen,
    as_samples,
    simulation,
)

import saved_models
from helpers import annotate, assert_close, cut, recording

ESTIMATORS = saved_models.ESTIMATORS | {"array": EpochsToArray()}
DATA_FREE = [
    "check_do_not_raise_errors_in_init_or_set_params",
    "check_estimator_cloneable",
    "check_estimator_repr",
    "check_estimator_tags_renamed",
    "check_get_params_invariance",
    "check_mixin_order",
    "check_no_attributes_set_in_init",
    "check_parameters_default_constructible",
    "check_set_params",
    "check_valid_tag_types",
]


@pytest.mark.parametrize("check", DATA_FREE)
@pytest.mark.parametrize("name", ESTIMATORS | saved_models.GROUPS)
def test_data_free_checks(name, check):
    getattr(estimator_checks, check)(
        name, clone((ESTIMATORS | saved_models.GROUPS)[name])
    )


def output(model, X):
    if hasattr(model, "modulation") and not hasattr(model, "predict"):
        return model.modulation().omnibus.stat
    return (model.predict if hasattr(model, "predict") else model.transform)(X)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_checks_with_epochs(name):
    epochs, model = saved_models.make_epochs(), clone(ESTIMATORS[name])
    before, parameters = epochs.copy(), pickle.dumps(model.get_params())
    with pytest.raises(NotFittedError):
        output(model, epochs)
    assert model.fit(epochs) is model and pickle.dumps(model.get_params()) == parameters
    assert all(
        k.endswith("_") or k.startswith("_")
        for k in vars(model).keys() - model.get_params().keys()
    )
    expected, stored = output(model, epochs), pickle.dumps(model)
    assert np.array_equal(
        before.get_data(), epochs.get_data()
    ) and before.metadata.equals(epochs.metadata)
    assert b"mne.epochs" not in stored
    assert_close(output(pickle.loads(stored), epochs), expected, 1e-13)
    # A second fit forgets the first, and the form of X does not matter.
    model.fit(epochs.copy().apply_function(lambda x: -x).pick([0]))
    order = np.random.default_rng(0).permutation(len(epochs))
    for X in (as_samples(epochs), [epochs[int(i)] for i in order]):
        assert_close(output(model.fit(X, np.zeros(len(X))), epochs), expected, 1e-6)
    if name != "superposition":
        assert_close(output(model, epochs[order]), expected[order], 1e-6)
    if hasattr(model, "transform"):
        assert_close(clone(model).fit_transform(epochs), model.transform(epochs), 1e-6)
    with pytest.raises(TypeError, match="ndarray"):
        model.fit(epochs.get_data())


@pytest.mark.parametrize("decim", [1, 2])
def test_block_folds_share_no_sample(decim):
    epochs = cut(recording(), decim=decim)[np.random.default_rng(0).permutation(120)]
    onsets, tests = epochs.events[:, 0], []
    for X in (epochs, as_samples(epochs), [epochs[i] for i in range(120)]):
        for train, test in BlockKFold(4).split(X):
            distances = np.abs(onsets[:, None] - onsets[test]).min(axis=1)
            assert np.array_equal(train, np.flatnonzero(distances >= 26))
            assert np.ptp(np.searchsorted(np.sort(onsets), onsets[test])) == 29
            tests += list(test)
    assert sorted(tests) == sorted(list(range(120)) * 3)
    with pytest.raises(ValueError, match="one recording"):
        next(BlockKFold().split([epochs, epochs]))


@pytest.mark.parametrize("annotated", [False, True])
def test_lost_neighbours_do_not_bias_the_score(annotated):
    rec = annotate(recording()) if annotated else recording()
    model, epochs = OverlapRegressor(rec.formula), cut(rec)
    for X in (epochs, as_samples(epochs)):
        for n_folds in (3,) if X is epochs else (4,):
            assert_close(
                cross_val_score(model, X, cv=BlockKFold(n_folds)), np.ones(n_folds)
            )
        with pytest.warns(
            RuntimeWarning, match="Use BlockKFold|overlap events of the same"
        ) as caught:
            shuffled = cross_val_score(
                model, X, cv=KFold(3, shuffle=True, random_state=0)
            )
        assert shuffled.max() < 0.9 and any(
            "BlockKFold" in str(w.message) for w in caught
        )
    assert model.fit(epochs[:60]).usage_.loc["end of a block", "n_samples"] == 26


def test_grid_search_and_pipeline():
    epochs = cut(recording(noise=2e-6))
    pipeline = make_pipeline(OverlapRegressor({"a": "x", "b": "1"}))
    search = GridSearchCV(
        pipeline,
        {"overlapregressor__alpha": [0, 5, 1e5]},
        cv=BlockKFold(3),
        error_score="raise",
    )
    plain = search.fit(epochs).cv_results_["mean_test_score"]
    assert search.best_params_ == {"overlapregressor__alpha": 5}
    assert_close(search.fit(as_samples(epochs)).cv_results_["mean_test_score"], plain)
    assert search.predict(epochs).shape == epochs.get_data().shape


@pytest.mark.filterwarnings("ignore:.*outside the fitted range")
def test_volterra_and_mixed_models_cross_validate():
    epochs, truth = simulation.simulate_paired_clicks(
        120, sfreq=25, ch_names=["Fz"], noise=1e-6, random_state=0
    )
    model = VolterraHansen(truth.latencies, n_basis=1, lags=(0, 0.4))
    search = GridSearchCV(
        model, {"kernels": [[], [truth.kernel]]}, cv=3, error_score="raise"
    ).fit(epochs)
    assert search.best_params_["kernels"]

    subjects, truth = simulation.simulate_subjects(
        9, 20, subject_sd=2e-5, sfreq=10, ch_names=["Cz"], random_state=0
    )
    epochs = mne.concatenate_epochs(list(subjects.values()))
    groups = np.repeat(list(subjects), [len(e) for e in subjects.values()])
    epochs.metadata = epochs.metadata.assign(subject=groups)
    model = MixedEffectsPointwise("condition + (1 | subject)")
    seen = cross_val_score(model, epochs, cv=KFold(3, shuffle=True, random_state=0))
    unseen = cross_val_score(model, as_samples(epochs), groups=groups, cv=GroupKFold(3))
    assert seen.min() > 0.3 and unseen.max() < 0.1


def accuracy(first, epochs, labels):
    pipeline = make_pipeline(
        first, Vectorizer(), StandardScaler(), LogisticRegression(C=0.01)
    )
    return cross_val_score(
        pipeline, as_samples(epochs), labels, cv=BlockKFold(4), error_score="raise"
    ).mean()


def test_decoding_stays_at_chance_on_labels_that_the_signal_lacks():
    rec = recording(noise=1e-6, n_events=800)
    labels = np.random.default_rng(1).permutation(800) % 2
    epochs = cut(rec, metadata=rec.metadata.assign(label=labels))
    overlap = OverlapRegressor({"a": "x + C(label)", "b": "C(label)"})
    power = EvokedInducedDecomposer(
        [12.0], n_cycles=2, baseline=None, by="label", decim=3, unbiased=True
    )
    for first in (overlap, power):
        assert abs(accuracy(first, epochs, labels) - 0.5) < 0.055
    assert accuracy(overlap, epochs, rec.events[:, 2]) > 0.95


def test_a_label_that_names_the_neighbour_leaks():
    rec = recording(n_events=400, gaps=(8, 12))
    noise = np.random.default_rng(0).standard_normal((40, rec.raw.n_times))
    rec.raw = mne.io.RawArray(noise, mne.create_info(40, 50.0, "eeg"))
    epochs, labels = cut(rec), np.roll(rec.events[:, 2], -1)
    model = OverlapRegressor().fit(epochs[:50])
    cleaned = model.transform(epochs[60:]).reshape(340, -1)
    assert cross_val_score(LogisticRegression(), cleaned, labels[60:]).mean() > 0.7


def test_power_and_arrays_feed_decoders():
    quiet, burst = (
        simulation.simulate_oscillations(
            "induced", 1, 60, ch_names=["Oz"], random_state=s
        )[0]["sub-01"]
        for s in (0, 1)
    )
    quiet.apply_function(lambda x: 0.5 * x)
    epochs = mne.concatenate_epochs([quiet, burst])[
        np.random.default_rng(0).permutation(120)
    ]
    labels = epochs.selection >= 60
    pipeline = make_pipeline(
        EvokedInducedDecomposer(decim=10),
        Vectorizer(),
        StandardScaler(),
        LogisticRegression(),
    )
    assert cross_val_score(pipeline, epochs, labels, cv=3).mean() > 0.9

    epochs = cut(recording(noise=1e-6))
    steps = [Scaler(epochs.info), Vectorizer(), LogisticRegression()]
    found = cross_val_score(
        make_pipeline(EpochsToArray(), *steps), epochs, epochs.events[:, 2], cv=3
    )
    assert_close(
        found,
        cross_val_score(
            make_pipeline(*steps), epochs.get_data(), epochs.events[:, 2], cv=3
        ),
    )


def test_as_samples_leaves_lazy_epochs_alone():
    rec = annotate(recording(), bad=[(400, 410)])
    epochs = cut(rec, preload=False)
    samples = as_samples(epochs)
    assert len(epochs.events) == 120 > len(samples) == samples.shape[0]
    pd.testing.assert_frame_equal(
        samples[[3, 1], ...].metadata, rec.metadata.iloc[[3, 1]]
    )
