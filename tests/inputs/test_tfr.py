import io

import mne
import pytest

from mne_interact import MixedEffectsPointwise, OverlapRegressor, group_test, simulation

from helpers import assert_close

FORMULA = "condition + (1 | subject)"


@pytest.fixture(scope="module")
def power():
    subjects, _ = simulation.simulate_subjects(
        7, 20, effect=-2e-5, ch_names=["Cz", "Pz", "Fz", "C3"], random_state=0
    )
    return {
        k: e.compute_tfr("morlet", [4.0, 6.0, 12.0], n_cycles=2, decim=3)
        for k, e in subjects.items()
    }


def one_frequency(tfr, index):
    return mne.EpochsArray(tfr.data[:, :, index], tfr.info, metadata=tfr.metadata)


def test_each_frequency_is_fitted_as_epochs_are(power):
    model = MixedEffectsPointwise(FORMULA).fit(power)
    expected = MixedEffectsPointwise(FORMULA).fit(
        {k: one_frequency(tfr, 1) for k, tfr in power.items()}
    )
    first, result = power["sub-01"], model.test("condition")
    assert not hasattr(model, "evokeds_") and model.ch_names_ == first.ch_names
    for tfr in (
        model.tfrs_["Intercept"],
        result.effect,
        result.stderr,
        model.effects({})["mean"],
    ):
        assert (
            isinstance(tfr, mne.time_frequency.AverageTFR)
            and tfr.ch_names == first.ch_names
        )
        assert_close(tfr.times, first.times)
        assert_close(tfr.freqs, first.freqs)
    assert_close(result.p[:, 1], expected.test("condition").p, 1e-7)
    assert_close(
        model.variances_["residual"][:, 1], expected.variances_["residual"], 1e-7
    )
    assert (
        model.predict({"sub-01": first}).shape == first.data.shape
        and model.score(power) > 0
    )


def test_tests_run_over_frequency(power):
    result = MixedEffectsPointwise(FORMULA).fit(power).test("condition")
    clustered = result.correct("cluster")
    best = clustered.clusters.iloc[0]
    assert (
        best["p"] < 0.05 and best["fmin"] < best["fmax"] and len(best["channels"]) > 1
    )
    assert (
        result.correct("simes").p.shape == clustered.cluster_labels.shape == (4, 3, 34)
    )
    assert list(clustered.intervals()) == ["channel", "freq", "tmin", "tmax", "p"]
    table = result.to_data_frame().query("channel == 'Pz' and freq == 12")
    assert_close(table["stat"], result.stat[1, 2])
    clustered.plot().savefig(io.BytesIO(), dpi=30)


@pytest.mark.filterwarnings("ignore:The values are skewed")
def test_regression_and_group_test(power):
    models = [
        OverlapRegressor("0 + condition", overlap=False, picks=["Pz", "Cz"]).fit(tfr)
        for tfr in power.values()
    ]
    first, found = power["sub-01"], models[0].tfrs_["condition[related]"]
    assert_close(found.data, first["condition == 'related'"].average().data[[1, 0]])
    expected = OverlapRegressor("0 + condition", overlap=False).fit(
        one_frequency(first, 2)
    )
    assert_close(
        models[0].test("condition").p[:, 2], expected.test("condition").p[[1, 0]]
    )
    assert_close(
        models[0].residuals(first).data + models[0].predict(first),
        first.data[:, [1, 0]],
    )
    result = group_test([model.tfrs_["condition[related]"] for model in models])
    assert result.correct("tfce").p.shape == (2, 3, 34) and result.effect.ch_names == [
        "Pz",
        "Cz",
    ]


def test_bad_power(power):
    first = power["sub-01"]
    with pytest.raises(ValueError, match="overlap=False"):
        OverlapRegressor().fit(first)
    with pytest.raises(ValueError, match="'sub-02' has other frequencies"):
        MixedEffectsPointwise(FORMULA).fit(
            power | {"sub-02": first.copy().crop(fmin=5)}
        )
    with pytest.raises(TypeError, match="must be EpochsTFR"):
        MixedEffectsPointwise("1").fit(first).predict(one_frequency(first, 0))
    with pytest.raises(TypeError, match="output='power'"):
        MixedEffectsPointwise("1").fit(
            one_frequency(first, 0).compute_tfr(
                "morlet", [8.0], n_cycles=2, output="complex"
            )
        )
