"""Power, continuous predictors and implants pass the gate that EEG passes."""

import mne
import numpy as np
import pandas as pd
import pytest

from mne_interact import (
    EvokedInducedDecomposer,
    GroupModel,
    MixedEffectsPointwise,
    OverlapRegressor,
    group_test,
    read_model,
)

from helpers import WINDOW, annotate, recording

pytestmark = pytest.mark.filterwarnings("ignore:The values are skewed")


def noise(seed, n_trials=12):
    data = 1e-5 * np.random.default_rng(seed).standard_normal((n_trials, 1, 100))
    table = pd.DataFrame({"x": np.arange(n_trials) % 2})
    info = mne.create_info(["Cz"], 100.0, "eeg")
    return mne.EpochsArray(data, info, tmin=-0.4, metadata=table)


def tfr(seed, n_trials=12, method="morlet", **options):
    return noise(seed, n_trials).compute_tfr(
        method, [20.0], n_cycles=3, decim=5, **options
    )


def coherence(seed, n_trials):
    return tfr(seed, n_trials, average=True, return_itc=True)[1]


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda i: tfr(i).average().apply_baseline((-0.3, -0.2)), "has the baseline"),
        (lambda i: tfr(i).average(), "has the baseline None"),
        (lambda i: tfr(i, method="multitaper").average(), "method 'multitaper'"),
        (lambda i: coherence(i, 12), "holds coherence, but.*holds power"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*same unit")  # which is true of coherence
def test_averaged_power_that_was_made_in_different_ways(make, message):
    usual = [tfr(i).average().apply_baseline((None, 0)) for i in range(4)]
    others = [make(i) for i in range(4, 8)]
    with pytest.warns(RuntimeWarning, match=message):
        group_test(usual, others)
    with pytest.warns(RuntimeWarning, match=message):
        MixedEffectsPointwise("1").fit(usual + others)
    group_test(others)


def test_single_trial_power_keeps_its_origin_through_a_fit(tmp_path):
    model, baselined = (
        OverlapRegressor("x", overlap=False),
        tfr(1).apply_baseline((None, 0)),
    )
    with pytest.warns(RuntimeWarning, match="item 1 has the baseline"):
        model.fit([tfr(0), baselined])
    model.fit(baselined).save(tmp_path / "a.h5")
    loaded = read_model(tmp_path / "a.h5")
    assert loaded.tfrs_["x"].method == "morlet"
    assert loaded.tfrs_["x"].baseline == baselined.baseline
    loaded.predict(baselined)
    with pytest.warns(RuntimeWarning, match="but the fit has"):
        loaded.predict(tfr(0))


def test_phase_is_no_power():
    for model in (OverlapRegressor("x", overlap=False), MixedEffectsPointwise("x")):
        with pytest.warns(RuntimeWarning, match="phase angles"):
            model.fit(tfr(0, output="phase"))


def test_coherence_needs_equal_counts_on_the_compared_sides():
    counts = [8, 12, 16, 20]
    few = [coherence(i, n) for i, n in enumerate(counts)]
    group_test(few, [coherence(9 + i, n) for i, n in enumerate(counts)])
    with pytest.warns(RuntimeWarning, match=r"unequal numbers of trials \(nave\)"):
        group_test(few, [coherence(9 + i, 3 * n) for i, n in enumerate(counts)])


def test_unbiased_does_not_silence_coherence():
    model = EvokedInducedDecomposer([20.0], baseline=None, by=None, unbiased=True)
    with pytest.warns(RuntimeWarning, match="unequal, 8 to 24.*coherence"):
        model.fit({i: noise(i, 8 if i < 3 else 24) for i in range(6)})
    itcs = [model.to_tfr("itc", subject=i) for i in range(6)]
    with pytest.warns(RuntimeWarning, match="unequal numbers of trials"):
        group_test(itcs[:3], itcs[3:], paired=False)


def story(seed, scale=1.0, kind="misc"):
    rng = np.random.default_rng(seed)
    envelope = rng.standard_normal(1500)
    data = [1e-6 * (np.roll(envelope, 3) + rng.standard_normal(1500)), scale * envelope]
    return mne.io.RawArray(data, mne.create_info(["Cz", "env"], 50.0, ["eeg", kind]))


@pytest.mark.filterwarnings("ignore:.*The waveforms are")
def test_a_continuous_predictor_in_another_unit():
    model, runs = (
        OverlapRegressor({}, continuous="env"),
        [story(0), story(1, 3), story(2)],
    )
    loud, message = story(3, 2**15), r"'env' is 3\.?\d?e\+04 times as large in "
    with pytest.warns(RuntimeWarning, match=message + "item 1"):
        model.fit([runs[0], loud])
    with pytest.warns(RuntimeWarning, match=message + "subject 2"):
        GroupModel(model).fit({0: runs[0], 1: runs[2], 2: loud})
    with pytest.warns(RuntimeWarning, match=message + "item 1"):
        model.fit([mne.make_fixed_length_epochs(run, 5) for run in (runs[0], loud)])
    with pytest.warns(RuntimeWarning, match="times as large in the new data"):
        model.fit(runs).score(loud)
    with pytest.raises(ValueError, match="'env' have the type eog"):
        model.fit([runs[0], story(1, kind="eog")])


@pytest.mark.parametrize("kind", ["seeg", "ecog", "dbs"])
def test_contacts_of_one_name(kind):
    def implant(seed, tip):
        raw = annotate(recording(seed, noise=1e-6, types=kind)).raw
        places = {name: [tip, 0.004 * i, 0.02] for i, name in enumerate(raw.ch_names)}
        return raw.set_montage(
            mne.channels.make_dig_montage(places, coord_frame="head")
        )

    model = OverlapRegressor(**WINDOW)
    model.fit([implant(0, 0.03), implant(1, 0.031)])
    with pytest.warns(RuntimeWarning, match="contacts 'C0'.* 60 mm apart"):
        model.fit([implant(0, 0.03), implant(1, -0.03)])
    with pytest.warns(RuntimeWarning, match="new reference"):
        rereferenced = implant(1, 0.03).set_eeg_reference(["C0"], ch_type=kind)
        model.fit([implant(0, 0.03), rereferenced])


def test_nearly_equal_rates_are_told_apart_and_the_remedy_works():
    def run(sfreq):
        raw = annotate(recording(noise=1e-6)).raw
        info = mne.create_info(raw.ch_names, sfreq, "eeg")
        return mne.io.RawArray(raw.get_data(), info).set_annotations(raw.annotations)

    runs = [run(50.0001), run(50.0002)]
    with pytest.raises(
        ValueError, match=r"50.0002 Hz.*50.0001 Hz.*resample\(50.0001\)"
    ):
        OverlapRegressor().fit(runs)
    OverlapRegressor().fit([runs[0], runs[1].resample(50.0001)])
