"""Penalties that choose themselves, and importance, against plain refitting."""

import mne
import numpy as np
import pandas as pd
import pytest

from mne_interact import OverlapRegressor, read_model

from helpers import EVENT_ID, WINDOW, assert_close, coefs, cut, given, recording

N_LAGS = 26


def held_out(model, rec, alpha, columns=slice(None)):
    """Refit each fold densely, and return each channel's held-out R²."""
    fit, X, y = model._fit, rec.design[:, columns], rec.raw.get_data().T
    samples = np.arange(len(y))
    kept = np.searchsorted(fit.problem.kept.ravel(), samples, side="right") % 2 == 1
    folds = (np.searchsorted(fit.blocks.edges, samples, side="right") - 1) % 5
    root = np.diff(np.eye(N_LAGS), int(model.penalty == "smooth"), 0)
    penalty = np.kron(np.diag(alpha), root.T @ root)[columns][:, columns]
    errors = 0
    for fold in range(5):
        test = kept & (folds == fold)
        A, b = X[kept & ~test], y[kept & ~test]
        errors += np.square(
            y[test] - X[test] @ np.linalg.solve(A.T @ A + penalty, A.T @ b)
        ).sum(0)
    return 1 - errors / y[kept].var(axis=0) / kept.sum()


@pytest.fixture(scope="module")
def rec():
    return recording(n_events=400, noise=6e-6)


def fit(rec, **options):
    return OverlapRegressor(rec.formula, **WINDOW, **options).fit(rec.raw, **given(rec))


@pytest.mark.parametrize("penalty", ["ridge", "smooth"])
def test_the_scores_are_those_of_refitting(rec, penalty):
    model = fit(rec, alpha="cv", penalty=penalty)
    assert list(model.alpha_) == ["a/Intercept", "a/x", "b"]
    alpha, scores = list(model.alpha_.values()), model.cv_scores_.query("name == 'b'")
    for row in scores.iloc[::4].itertuples():
        expected = held_out(model, rec, [*alpha[:2], row.alpha]).mean()
        assert row.r2 == pytest.approx(expected, abs=1e-7)
    assert scores["chosen"].idxmax() == scores["r2"].idxmax()
    assert_close(coefs(fit(rec, alpha=model.alpha_, penalty=penalty)), coefs(model))
    errors = [np.std(coefs(own) - rec.truth) for own in (model, fit(rec))]
    assert errors[0] < errors[1]


def test_the_choice_does_not_depend_on_units(rec):
    model = fit(rec, alpha="cv")
    other = type(rec)(**vars(rec) | {"metadata": rec.metadata * 1000})
    other.raw = rec.raw.copy().apply_function(lambda y: y * 1e-7, picks=[0])
    found = (
        coefs(fit(other, alpha="cv")) * np.outer([1, 1000, 1], [1e7, 1, 1])[:, :, None]
    )
    assert_close(found, coefs(model), 1e-8)


def test_a_dict_mixes_given_and_chosen_penalties(rec):
    model = fit(rec, alpha={"b": "cv", "a/x": 7})
    assert model.alpha_["a/Intercept"] == 0 and model.alpha_["a/x"] == 7
    assert set(model.cv_scores_["name"]) == {"b"}
    with pytest.raises(ValueError, match="alpha has the key 'c'"):
        fit(rec, alpha={"c": 1})


def test_a_choice_at_the_edge_is_warned_of():
    with pytest.warns(RuntimeWarning, match="'a', 'b' lies at the lower edge"):
        fit(recording(), alpha="cv")
    rng, info = (
        np.random.default_rng(0),
        mne.create_info(31, 50.0, ["eeg"] * 30 + ["misc"]),
    )
    data = rng.standard_normal((31, 3000))
    raw = mne.io.RawArray(data, info)
    with pytest.warns(RuntimeWarning, match="'30' lies at the upper edge"):
        OverlapRegressor({}, continuous="30", alpha="cv").fit(raw)


def test_importance_is_that_of_refitting(rec, tmp_path):
    model = fit(rec, alpha=20.0)
    model.save(tmp_path / "a.h5")
    found = read_model(tmp_path / "a.h5").importance(["a/x", "a", ("a/x", "b")])
    assert (
        list(found.index) == ["a/x", "a", "a/x + b"] and list(found) == model.ch_names_
    )
    owners, full = np.repeat([0, 1, 2], N_LAGS), held_out(model, rec, [20] * 3)
    for row, left in zip(found.to_numpy(), ([0, 2], [2], [0]), strict=True):
        reduced = held_out(model, rec, [20] * 3, np.isin(owners, left))
        assert_close(row, full - reduced, 1e-6)
    assert list(model.importance().index) == ["a/Intercept", "a/x", "b/Intercept"]


@pytest.mark.parametrize("overlap", [True, False])
def test_from_baselined_epochs(overlap):
    rec = recording(n_events=300, noise=4e-6)
    rec.metadata["z"] = np.random.default_rng(1).standard_normal(300)
    model = OverlapRegressor({"a": "x + z", "b": "1"}, alpha="cv", overlap=overlap)
    lost = model.fit(cut(rec)).importance().mean(axis=1)
    assert lost["a/x"] > 0.005 and lost["a/z"] < 0
    assert 0 < model.cv_scores_["r2"].max() < model.score(cut(rec)) + 0.02


def test_a_main_effect_is_the_mean_over_what_it_interacts_with():
    rec = recording(n_events=400, noise=1e-6)
    sign = np.resize([1, -1, -1], 400)
    table = pd.DataFrame({"x": rec.metadata["x"] * sign, "c": sign.astype(str)})
    model = OverlapRegressor({"a": "x * C(c)", "b": "1"}, **WINDOW)
    model.fit(rec.raw, events=rec.events, event_id=EVENT_ID, metadata=table)
    lost = model.importance(["a/x", "a/x:c"]).mean(axis=1)
    assert abs(lost["a/x"]) < 0.01 and lost["a/x:c"] > 0.1


def one_predictor_a_run(n_runs, n_samples):
    """Each run has a predictor of its own, which the signal follows at lag 3."""
    rng, names, runs = np.random.default_rng(0), [f"x{i}" for i in range(n_runs)], []
    info = mne.create_info(["Cz", *names], 50.0, ["eeg"] + ["misc"] * n_runs)
    for i in range(n_runs):
        data = np.zeros((n_runs + 1, n_samples))
        data[i + 1] = rng.standard_normal(n_samples)
        data[0] = np.roll(data[i + 1], 3) + rng.standard_normal(n_samples)
        runs.append(mne.io.RawArray(data, info))
    return OverlapRegressor({}, continuous=names, tmin=0, tmax=0.1, alpha="cv"), runs


@pytest.mark.parametrize("is_joined", [False, True])
def test_every_fold_has_a_part_of_every_condition(is_joined):
    model, runs = one_predictor_a_run(5, 1500)
    if is_joined:  # as long blocks of one recording
        runs = mne.io.RawArray(np.hstack([r.get_data() for r in runs]), runs[0].info)
    peaks = [evoked.data[0, 3] for evoked in model.fit(runs).evokeds_.values()]
    assert peaks == pytest.approx([1] * 5, abs=0.1)
    # Each explains half of a fifth of the variance.
    assert model.importance()["Cz"].tolist() == pytest.approx([0.1] * 5, abs=0.02)


def test_a_predictor_in_one_block_cannot_be_held_out():
    model, runs = one_predictor_a_run(2, 3000)
    runs[1].crop(0, 0.4).apply_function(lambda x: 10 * x, picks="all")
    with pytest.warns(RuntimeWarning, match="'x1' occur in only one block"):
        assert model.fit(runs).evokeds_["x1"].data[0, 3] == pytest.approx(1, abs=0.5)
    with pytest.warns(RuntimeWarning, match="'x1' occur in only one.*importance"):
        model.importance()
