"""A railed channel holds nothing but rounding, which must not be tested."""

import mne
import numpy as np
import pandas as pd
import pytest
import situations
from scipy import stats

from mne_interact import (
    GroupModel,
    MixedEffectsPointwise,
    OverlapRegressor,
    SuperpositionAnalysis,
    VolterraHansen,
    group_test,
    read_model,
)

from helpers import assert_close
from null_studies import bump, info_for

TABLE = pd.DataFrame({"x": np.arange(40) % 4 == 0})


def epochs_with(level, seed=0):
    data = np.random.default_rng(seed).standard_normal((40, 2, 20))
    if level is not None:
        data[:, 1] = level
    return mne.EpochsArray(data, info_for(data), metadata=TABLE)


@pytest.mark.filterwarnings("ignore:.*DC offset")
@pytest.mark.parametrize(
    "name",
    [
        "overlap, ridge",
        "overlap, the same from Epochs",
        "overlap=False, the same",
        "Volterra, sizes vary by 2 SD",
        "Volterra, the same with lags",
        "GroupModel, the same F test",
    ],
)
def test_nothing_is_found_there(name, monkeypatch):
    monkeypatch.setattr(situations, "bump", lambda *args: 0 * bump(*args))
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((2, 6000))
    noise[1] = 0.3
    with pytest.warns(RuntimeWarning, match="'1' are flat"):
        result = situations.SITUATIONS[name](noise, rng)
    assert (result.p[1] == 1).all() and (result.p[0] < 1).mean() > 0.9
    assert (result.correct("max", n_permutations=50, random_state=0).p[1] == 1).all()


@pytest.mark.filterwarnings("ignore:.*are flat")
@pytest.mark.parametrize("robust", [True, False])
def test_nor_in_a_mean_after_a_filter_and_a_file(robust, tmp_path):
    epochs = epochs_with(0.3).filter(8, None, method="iir")
    OverlapRegressor("x", overlap=False).fit(epochs).save(tmp_path / "a.h5")
    result = read_model(tmp_path / "a.h5").test("x", robust=robust)
    assert (result.p[1] == 1).all()
    if robust:
        assert result.average(0, 0.2, picks=[1]).p.item() == 1
        assert result.average(0, 0.2).p.item() < 1


def test_a_single_change_is_enough_to_count_as_signal():
    data = epochs_with(0.3).get_data()
    data[-1, 1, 7] += 1e-6
    epochs = mne.EpochsArray(data, info_for(data), metadata=TABLE)
    assert OverlapRegressor("x", overlap=False).fit(epochs)._fit.trials.constant is None


def test_most_subjects_of_a_group_may_be_railed():
    X = {i: epochs_with(0.1 * i if i > 3 else None, i) for i in range(20)}
    model = GroupModel(OverlapRegressor("x", overlap=False))
    expected = model.fit({i: X[i] for i in range(4)}).test("x").effect.data[1]
    with pytest.warns(RuntimeWarning, match="flat, so they get no weight"):
        model.fit(X)
    assert_close(model.test("x").effect.data[1], expected, 1e-4)


def mixed(X):
    MixedEffectsPointwise("x + (1 | subject)").fit(X)


def mixed_in_one(X):
    data = np.concatenate([own.get_data() for own in X.values()])
    table = pd.concat([TABLE.assign(participant=key) for key in X])
    epochs = mne.EpochsArray(data, info_for(data), metadata=table)
    MixedEffectsPointwise("x + (1 | participant)").fit(epochs)


def superposition(X):
    for own in X.values():
        own.metadata = pd.DataFrame({"isi": np.tile([np.nan, 0.125], 20)})
        own.apply_baseline((0, 0))
    SuperpositionAnalysis(duration=0.1).fit(X)


def averages(X):
    group_test({key: own.average() for key, own in X.items()})


@pytest.mark.parametrize("analyse", [mixed, mixed_in_one, superposition, averages])
def test_a_subject_with_a_flat_channel_is_named(analyse):
    X = {f"s{i}": epochs_with(None, i) for i in range(8)}
    analyse(X)
    with pytest.warns(RuntimeWarning, match=r"'1' are flat in some subjects only .*s3"):
        analyse(X | {"s3": epochs_with(0.3)})


def test_a_constant_to_compare_with_is_no_flat_subject():
    evokeds = [epochs_with(None, i).average() for i in range(8)]
    chance = mne.EvokedArray(np.full((2, 20), 0.5), evokeds[0].info)
    found = group_test(evokeds, [chance.copy() for _ in evokeds]).effect.data
    assert_close(found, np.mean([own.data for own in evokeds], axis=0) - 0.5, 1e-12)


@pytest.mark.parametrize("band", [(1, 20), (None, 20)])
@pytest.mark.parametrize("route", ["overlap", "Volterra", "mixed", "averages"])
def test_a_filter_does_not_revive_a_railed_channel(route, band):
    data = 1e-5 * np.random.default_rng(0).standard_normal((3, 3000))
    data[1] = 0.1875
    raw = mne.io.RawArray(data, mne.create_info(3, 64.0, "eeg")).filter(*band)
    assert np.ptp(raw.get_data()[1]) > 0
    events = np.c_[100 + 70 * np.arange(40), np.zeros(40, int), np.ones(40, int)]
    baseline = None if band[0] else (None, 0)
    epochs = mne.Epochs(raw, events, baseline=baseline, metadata=TABLE, preload=True)
    with pytest.warns(RuntimeWarning, match="'1' are flat"):
        if route == "overlap":
            X, given = (epochs, {}) if baseline else (raw, dict(events=events))
            result = OverlapRegressor(tmin=-0.2, tmax=0.5).fit(X, **given).test("1")
        elif route == "Volterra":
            result = VolterraHansen({"a": 0.0}, lags=(0, 0.4)).fit(epochs).test("a")
        elif route == "mixed":
            result = MixedEffectsPointwise("x").fit(epochs).test("Intercept")
        else:
            result = group_test([epochs[i::8].average() for i in range(8)])
    assert (result.p[1] == 1).all() and (result.p[[0, 2]] < 1).all()


def test_a_small_channel_of_another_type_is_no_rounding():
    data = np.random.default_rng(0).standard_normal((40, 4, 20))
    data[:, [1, 3]] *= 1e-13
    info = mne.create_info(4, 64.0, ["eeg", "mag", "misc", "misc"])
    epochs = mne.EpochsArray(data, info, metadata=TABLE)
    expected = stats.ttest_ind(data[TABLE.x], data[~TABLE.x]).pvalue
    assert_close(
        MixedEffectsPointwise("x", picks="all").fit(epochs).test("x").p, expected, 1e-6
    )
