"""What MNE knows about channels and times."""

import warnings

import mne
import numpy as np
import pandas as pd
import pytest

from mne_interact import (
    EvokedInducedDecomposer,
    MixedEffectsPointwise,
    OverlapRegressor,
    SuperpositionAnalysis,
    VolterraHansen,
    group_test,
    simulation,
)

from helpers import WINDOW, assert_close, coefs, cut, given, recording

RNG = np.random.default_rng(0)


def evokeds(n=5, types="eeg", naves=None):
    info = mne.create_info(6, 100.0, types)
    naves = [1] * n if naves is None else naves
    return [mne.EvokedArray(RNG.normal(0, 1e-6, (6, 20)), info, nave=k) for k in naves]


@pytest.mark.parametrize("kind", ["misc", "resp", "gsr", "eog"])
def test_the_baseline_holds_only_where_mne_applies_it(kind):
    rec = recording(n_events=80, noise=1e-6, types=["eeg", kind])
    model = OverlapRegressor(rec.formula, picks="all").fit(epochs := cut(rec))
    alone = cut(rec, baseline=(None, 0) if kind == "eog" else None)
    expected = OverlapRegressor(rec.formula, picks=[1]).fit(alone)
    assert_close(coefs(model)[:, 1:], coefs(expected))
    assert_close(model.transform(epochs)[:, 1:], expected.transform(alone))
    assert_close(model.test("a/x").p[1:], expected.test("a/x").p, 1e-6)
    assert_close(coefs(model)[:, :1], coefs(OverlapRegressor(rec.formula).fit(epochs)))
    from_raw = OverlapRegressor(rec.formula, picks="all", **WINDOW).fit(
        rec.raw, **given(rec)
    )
    assert_close(from_raw.predict(epochs)[:, 1], from_raw.predict(alone)[:, 1])


def test_other_estimators_know_that_too():
    rng, info = np.random.default_rng(0), mne.create_info(2, 50.0, ["eeg", "misc"])
    table = pd.DataFrame({"isi": [np.nan, 0.5] * 10})
    data = 50 + rng.standard_normal((20, 2, 150))
    epochs = mne.EpochsArray(data, info, tmin=-1, baseline=(None, 0), metadata=table)
    predicted = VolterraHansen({"s": 0.0}, picks="all").fit(epochs).predict(epochs)
    assert_close(predicted[0], epochs.get_data().mean(axis=0))
    for model in (
        SuperpositionAnalysis(picks="all"),
        EvokedInducedDecomposer([10.0], picks="all"),
    ):
        with pytest.warns(RuntimeWarning, match="'1'.*mne.baseline.rescale"):
            model.fit(epochs)


def test_times_after_saving(tmp_path):
    epochs = cut(recording(noise=1e-6, gaps=(30, 50)), decim=2, baseline=(-0.1, -0.02))
    epochs.save(tmp_path / "a-epo.fif", fmt="double")
    saved = mne.read_epochs(tmp_path / "a-epo.fif")
    model = OverlapRegressor("1").fit(epochs)
    assert_close(model.predict(saved)[0], epochs.average().data)
    full, reduced = MixedEffectsPointwise("x"), MixedEffectsPointwise("1")
    assert_close(
        full.fit(epochs).compare(reduced.fit(saved)).p,
        full.compare(reduced.fit(epochs)).p,
    )


def test_types_and_units_must_agree():
    subjects = evokeds()
    subjects[2].set_channel_types({"3": "ecog"})
    with pytest.raises(
        ValueError, match=r"'3' have the type ecog in evokeds\[2\], but eeg"
    ):
        group_test(subjects)
    subjects = evokeds()
    subjects[1].info["chs"][0]["unit_mul"] = -6
    with pytest.raises(ValueError, match="unit V × 1e-6"):
        group_test(subjects)
    epochs = cut(recording(noise=1e-6))
    model = OverlapRegressor().fit(epochs)
    with pytest.raises(ValueError, match="type seeg in X, but eeg in the fit"):
        model.predict(epochs.set_channel_types({"C0": "seeg"}))


def test_references():
    subjects = evokeds()
    subjects[1].set_eeg_reference()
    with pytest.warns(
        RuntimeWarning, match=r"evokeds\[1\] has been given a new reference"
    ):
        group_test(subjects)
    group_test([evoked.set_eeg_reference() for evoked in subjects])
    subjects[3].set_eeg_reference(["0", "1"])
    with pytest.warns(
        RuntimeWarning, match=r"average reference, and that of evokeds\[3\]"
    ):
        group_test(subjects)


def test_compensation_and_head_positions():
    def placed(z):
        rec = recording(seed=int(z * 1e3), noise=1e-6, types="mag")
        matrix = np.eye(4)
        matrix[2, 3] = z
        rec.raw.info["dev_head_t"] = mne.Transform("meg", "head", matrix)
        return cut(rec)

    runs, model = (
        [placed(0.04), placed(0.042), placed(0.05)],
        MixedEffectsPointwise("x"),
    )
    model.fit(runs[:2]), model.fit(dict(enumerate(runs)))
    group_test([run.average() for run in runs])
    with pytest.warns(RuntimeWarning, match="head position differs by up to 10 mm"):
        model.fit(runs)
    with pytest.warns(RuntimeWarning, match="head position"):
        group_test(*([run.average() for run in own] for own in (runs, runs[::-1])))
    for channel in runs[1].info["chs"]:
        channel["coil_type"] += 3 << 16
    with pytest.warns(RuntimeWarning, match="item 1 has the compensation grade 3"):
        model.fit(runs[:2])


def test_nave_is_that_of_combine_evoked():
    first, second = evokeds(naves=[200, 50, 800]), evokeds(naves=[100, 300, 90])
    weights = [1 / 3] * 3 + [-1 / 3] * 3
    for paired in (True, False):
        expected = mne.combine_evoked(first + second, weights).nave
        assert group_test(first, second, paired=paired).effect.nave == round(expected)
    assert group_test(first).effect.nave == round(
        mne.combine_evoked(first, "equal").nave
    )

    subjects, _ = simulation.simulate_pairs(3, (5, 40), ch_names=["Cz"], random_state=0)
    singles, pairs = (
        [e[query].average() for e in subjects.values()]
        for query in ("single", "isi == 1")
    )
    found = SuperpositionAnalysis().fit(subjects).linearity()[1.0].waveforms
    assert found["measured"].nave == round(mne.combine_evoked(pairs, "equal").nave)
    assert found["summed"].nave == round(mne.combine_evoked(singles, "equal").nave / 2)
    with pytest.warns(RuntimeWarning, match="trial counts are unequal"):
        power = EvokedInducedDecomposer([10.0], baseline=None).fit(subjects)
    assert power.to_tfr("total", "single").nave == round(
        mne.combine_evoked(singles, "equal").nave
    )


def test_times_of_decimated_power():
    info, times, freqs = (
        mne.create_info(2, 200.0, "eeg"),
        np.arange(-8, 90, 4) / 200,
        np.array([5.0, 6]),
    )
    data = RNG.standard_normal((6, 2, 2, len(times)))
    result = group_test(
        [mne.time_frequency.AverageTFRArray(info, own, times, freqs) for own in data]
    )
    trials = mne.time_frequency.EpochsTFRArray(info, data, times, freqs)
    for tfr in (
        result.effect,
        MixedEffectsPointwise("1").fit(trials).tfrs_["Intercept"],
    ):
        assert_close(tfr.times, times)
        assert tfr.sfreq == pytest.approx(50)
    # 0.04 s are two of these samples.
    found = result.correct("consecutive", min_duration=0.04).p
    assert_close(found[..., 0], result.p[..., :2].max(axis=-1))


@pytest.mark.parametrize(
    "first, others, differ",
    [
        (["C0"], ["C1"], True),
        (["C0", "C2"], ["C1"], True),
        ("projector", "average", False),
    ],
)
def test_references_are_told_by_the_signal(first, others, differ):
    rng, info = (
        np.random.default_rng(0),
        mne.create_info([f"C{i}" for i in range(6)], 50, "eeg"),
    )
    evokeds = [mne.EvokedArray(rng.normal(size=(6, 20)), info) for _ in range(5)]
    if first == "projector":
        evokeds[0].set_eeg_reference(projection=True).apply_proj()
    else:
        evokeds[0].set_eeg_reference(first)
    for evoked in evokeds[1:]:
        evoked.set_eeg_reference(others)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        group_test(evokeds)
    assert any("reference" in str(w.message) for w in caught) == differ
