"""scheme="permute", and pooled variances."""

import mne
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

from mne_interact import GroupModel, MixedEffectsPointwise, OverlapRegressor, group_test
from mne_interact._inference.shuffles import RegressionShuffles

from helpers import WINDOW, assert_close, cut, given, recording

INFO = mne.create_info(2, 50.0, "eeg")
PERMUTE = dict(scheme="permute", n_permutations=50, random_state=0)


def observed(result, X=None):
    shuffles = result._evidence.shuffler(None, X)[0]
    maps = shuffles.statistics(shuffles.draw(2, np.random.default_rng(0)))
    return maps[0].reshape(result.p.shape)


@pytest.mark.parametrize("r", [1, 2])
def test_each_permutation_is_a_weighted_regression(r):
    rng = np.random.default_rng(0)
    design = np.c_[np.ones(14), rng.standard_normal((14, 3))]
    values, weights = rng.standard_normal((14, 2, 1, 1)), rng.uniform(1, 3, (14, 2))
    shuffles = RegressionShuffles.of(design, np.eye(4)[-r:], values, weights)
    orders, others = shuffles.draw(4, rng), design[:, :-r]
    tested = design[:, -r:] - others @ np.linalg.lstsq(others, design[:, -r:], None)[0]
    for order, statistics in zip(orders, shuffles.statistics(orders), strict=True):
        for channel, statistic in enumerate(statistics):
            y, X = values[:, channel, 0, 0], np.c_[others, tested[order]]
            peer = sm.WLS(y, X, weights[:, channel]).fit()
            expected = (
                peer.tvalues[-1] if r == 1 else peer.f_test(np.eye(4)[-r:]).fvalue
            )
            assert statistic == pytest.approx(expected)


def test_a_third_level_stays_out_of_a_comparison_of_two():
    levels = np.arange(30) % 3
    values = np.zeros((30, 1, 1, 1))
    shuffles = RegressionShuffles.of(np.eye(3)[levels], np.array([[1, -1, 0]]), values)
    orders = shuffles.draw(20, np.random.default_rng(0))
    assert ((levels[orders] == 2) == (levels == 2)).all()
    assert (levels[orders] != levels).any()


@pytest.fixture(scope="module")
def groups():
    rng = np.random.default_rng(0)
    data, names = rng.standard_normal((13, 6, 2, 5)), np.repeat(list("abc"), (3, 4, 6))
    table = pd.DataFrame(dict(item=np.arange(6), k=np.array(list("pqr") * 2)))
    X = {
        i: mne.EpochsArray(trials, INFO, metadata=table)
        for i, trials in enumerate(data)
    }
    means = [data.mean(axis=1)[names == name] for name in "abc"]
    return X, pd.DataFrame({"group": names}), means


def fit_groups(groups, formula="1", **options):
    model = GroupModel(
        OverlapRegressor(formula, overlap=False), between="group", **options
    )
    return model.fit(groups[0], participants=groups[1])


def test_pooled_variances_give_an_anova(groups):
    model, means = fit_groups(groups, weights="equal"), groups[2]
    result = model.test("Intercept", "group", equal_var=True)
    assert_close(result.p, stats.f_oneway(*means).pvalue)
    assert_close(observed(result), stats.f_oneway(*means).statistic)
    window = [values[:, :, 1:4].mean(axis=(1, 2)) for values in means]
    assert result.average(0.02, 0.06).p.item() == pytest.approx(
        stats.f_oneway(*window)[1]
    )
    variance = sum(len(values) * values.var(axis=0) for values in means) / 10
    pair = model.pairwise("group", equal_var=True)["a", "c"]
    assert_close(pair.stderr.data, np.sqrt(variance * (1 / 3 + 1 / 6)))
    assert (pair.df == 10).all() and "pooled" in " ".join(pair.notes)
    effect = model.test_effects({"group": ["b"]}, equal_var=True)["group=b"]
    assert_close(effect.stderr.data, np.sqrt(variance / 4))
    with pytest.raises(TypeError, match="equal_var must be True or False"):
        model.contrast({"Intercept": 1}, "group", equal_var="no")


def test_several_pooled_waveforms_give_hotellings_test(groups):
    model = fit_groups(groups, "k", weights="equal")
    result = model.test("k", {"group[T.b]": 1}, equal_var=True)
    trials = np.array([epochs.get_data()[:, 0, 0] for epochs in groups[0].values()])
    cells = trials.reshape(13, 2, 3).mean(axis=1)
    design = np.c_[
        np.ones(13), pd.get_dummies(groups[1]["group"]).to_numpy(float)[:, 1:]
    ]
    peer = sm.MANOVA(np.diff(cells), design).mv_test([("b", np.eye(3)[[1]])])
    assert result.p[0, 0] == pytest.approx(peer["b"]["stat"]["Pr > F"].iloc[0])


def test_subjects_are_permuted_only_between_groups_and_without_items(groups):
    model, with_items = fit_groups(groups), fit_groups(groups, items="item")
    result = model.test("Intercept", "group").correct("max", **PERMUTE)
    assert "labels of 13 subjects were permuted" in " ".join(result.notes)
    with_items.test("Intercept", "group").correct("max", unit="subject", **PERMUTE)
    averages = [epochs.average() for epochs in groups[0].values()]
    for result, message in [
        (model.test("Intercept"), "no labels to exchange"),
        (group_test(averages), "no labels to exchange"),
        (with_items.test("Intercept", "group"), "hold the items fixed"),
        (
            MixedEffectsPointwise("k + (1 | subject)").fit(groups[0]).test("k"),
            "GroupModel",
        ),
    ]:
        with pytest.raises(ValueError, match=message):
            result.correct("max", **PERMUTE)
    paired = group_test(averages[:6], averages[6:12])
    assert_close(paired.correct("max", **PERMUTE).p, paired.correct("max").p)


@pytest.mark.parametrize("overlap", [True, False])
@pytest.mark.parametrize("form", ["raw", "epochs"])
def test_trials_are_read_again_for_the_pooled_statistic(form, overlap):
    rec = recording(noise=2e-6, gaps=(30, 50))
    X, keywords = (rec.raw, given(rec)) if form == "raw" else (cut(rec), {})
    options = dict(overlap=overlap, baseline=(None, 0) if form == "raw" else None)
    model = OverlapRegressor(rec.formula, **WINDOW, **options).fit(X, **keywords)
    result, trials = model.test("a/x"), cut(rec)["a"]
    design = sm.add_constant(trials.metadata["x"].to_numpy())
    expected = mne.stats.linear_regression(trials, design, ["1", "x"])["x"].t_val.data
    assert_close(observed(result, X), expected, 1e-7)
    mean = trials.get_data(tmin=0.1, tmax=0.22).mean(axis=(1, 2))
    assert observed(result.average(0.1, 0.2), X).item() == pytest.approx(
        sm.OLS(mean, design).fit().tvalues[1]
    )
    assert result.pick([1]).crop(0.1).correct("max", X=X, **PERMUTE).p.min() == 0.02
    with pytest.raises(ValueError, match="Pass those as X"):
        result.correct("max", **PERMUTE)
    with pytest.raises(ValueError, match="not what the model was fitted on"):
        result.correct("max", X=X.copy().apply_function(np.negative), **PERMUTE)
    with pytest.raises(ValueError, match="Add scheme='permute'"):
        result.correct("max", X=X)


def test_trials_that_are_not_exchangeable_are_refused():
    dense, apart = recording(noise=1e-6), recording(noise=1e-6, gaps=(30, 50))
    in_runs = recording(noise=1e-6, gaps=(30, 50))
    in_runs.metadata["x"] = np.arange(120) // 30 % 2
    for rec, options, term, message in [
        (dense, {}, "a/x", "trials overlap"),
        (dense, dict(overlap=False), "a/x", "trials overlap"),
        (apart, dict(drift="constant"), "a/x", "a drift"),
        (apart, {}, "b/Intercept", "no labels"),
        (in_runs, {}, "a/x", "come in runs"),
    ]:
        model = OverlapRegressor(rec.formula, **WINDOW, **options)
        result = model.fit(rec.raw, **given(rec)).test(term)
        with pytest.raises(ValueError, match=f"{message}.*Omit scheme"):
            result.correct("max", X=rec.raw, **PERMUTE)


def test_overlapping_epochs_are_refused_without_their_correction_too():
    epochs = cut(recording(noise=1e-6))
    result = OverlapRegressor("x", overlap=False).fit(epochs).test("x")
    with pytest.raises(ValueError, match="trials overlap"):
        result.correct("max", X=epochs, **PERMUTE)


def test_events_with_different_windows_are_permuted_at_the_shared_lags():
    rec = recording(noise=2e-6, gaps=(30, 50))
    windows = dict(tmin=dict(a=-0.1, b=-0.06), tmax=dict(a=0.4, b=0.3))
    model = OverlapRegressor(**windows, baseline=(None, 0)).fit(rec.raw, **given(rec))
    a, b = (
        cut(rec, tmin=t)[k].get_data(tmin=-0.06, tmax=0.32)
        for k, t in windows["tmin"].items()
    )
    result = model.contrast({"a": 1, "b": -1})
    assert_close(observed(result, rec.raw), stats.ttest_ind(a, b).statistic)
