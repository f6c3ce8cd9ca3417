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
