"""The methods that all estimators with a formula share."""

import mne
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from mne_interact import GroupModel, MixedEffectsPointwise, OverlapRegressor, group_test

from helpers import assert_close

VALUES = {"x": [-1.0, 0.5]}


def trials(seed, n=60):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"x": rng.standard_normal(n), "z": rng.random(n)})
    data = (
        rng.standard_normal((n, 2, 5))
        + (table["x"] + table["z"]).to_numpy()[:, None, None]
    )
    return mne.EpochsArray(
        1e-6 * data, mne.create_info(2, 100.0, "eeg"), metadata=table
    )


@pytest.mark.parametrize(
    "model", [OverlapRegressor("x + z", overlap=False), MixedEffectsPointwise("x + z")]
)
def test_effects_have_the_errors_of_least_squares(model):
    epochs = trials(0)
    results = model.fit(epochs).test_effects(VALUES, robust=False)
    table = epochs.metadata.assign(y=epochs.get_data()[:, 1, 3])
    grid = pd.DataFrame(VALUES).assign(z=table["z"].mean())
    expected = smf.ols("y ~ x + z", table).fit().get_prediction(grid)
    assert list(results) == list(model.effects(VALUES)) == ["x=-1", "x=0.5"]
    assert_close(
        [r.effect.data[1, 3] for r in results.values()], expected.predicted_mean
    )
    assert_close([r.stderr.data[1, 3] for r in results.values()], expected.se_mean)


def test_a_groups_effects_are_tested_across_its_subjects():
    X = {f"s{seed}": trials(seed) for seed in range(6)}
    first_level = OverlapRegressor("x", overlap=False)
    group = GroupModel(first_level, weights="equal").fit(X)
    by_subject = [first_level.fit(epochs).effects(VALUES) for epochs in X.values()]
    for key, result in group.test_effects(VALUES).items():
        assert_close(
            result.stat, group_test([effects[key] for effects in by_subject]).stat
        )


def test_a_mixed_model_refuses_a_selection():
    with pytest.raises(ValueError, match="no selections.*'event'"):
        MixedEffectsPointwise("x").fit(trials(0)).test_effects(VALUES, "stim")


def test_every_analysis_of_subjects_notices_another_unit():
    X = {f"s{seed}": trials(seed) for seed in range(6)}
    for epochs in X.values():
        epochs.set_channel_types({"0": "seeg"})
    X["s2"].apply_function(lambda volts: 1e6 * volts, "seeg")
    for analyse in (
        MixedEffectsPointwise("x + (1 | subject)").fit,
        GroupModel(OverlapRegressor("x", overlap=False)).fit,
        lambda X: group_test({key: epochs.average() for key, epochs in X.items()}),
    ):
        with pytest.warns(RuntimeWarning, match="s2.*times as large.*same unit"):
            analyse(X)


def test_a_noisy_subjects_power_is_in_no_other_unit():
    info, rng = mne.create_info(2, 100.0, "eeg"), np.random.default_rng(0)
    power = [
        mne.time_frequency.AverageTFRArray(
            info, gain**2 * rng.random((2, 3, 5)), np.arange(5) / 100, [5, 6, 7]
        )
        for gain in (1, 1, 1, 1, 30)
    ]
    assert group_test(power).p.shape == (2, 3, 5)
    with pytest.warns(RuntimeWarning, match="same unit"):
        group_test([*power[:4], power[0].copy() * 1e12])
