"""A recording means here what it means to ``mne.Epochs``."""

import datetime

import mne
import numpy as np
import pandas as pd
import pytest

import mne_interact as mi

import systems
from helpers import annotate, assert_close, recording

# Made-up events in real signals get warnings, rightly. Clean data's silence is below.
ANY_WARNING = pytest.mark.filterwarnings("ignore::RuntimeWarning")
EVENT_ID = {"a": 1, "b": 2}


def assert_equal_evokeds(actual, expected, tolerance=1e-6):
    """MNE's projection matrix lets 1e-16 of the volts into the tesla: 1e-7 of them."""
    assert actual.ch_names == expected.ch_names
    assert set(actual.info["bads"]) == set(expected.info["bads"])
    assert actual.compensation_grade == expected.compensation_grade
    assert [(p["desc"], p["active"]) for p in actual.info["projs"]] == [
        (p["desc"], p["active"]) for p in expected.info["projs"]
    ]
    assert_close(actual.times, expected.times, 1e-6)
    types = np.array(expected.get_channel_types())
    for kind in set(types):  # whose units differ by many orders
        assert_close(
            actual.data[types == kind], expected.data[types == kind], tolerance
        )


def check_against_mne(raw, events, picks, tmp_path):
    window = systems.window(raw)
    metadata = pd.DataFrame({"x": np.cos(np.arange(len(events)))})
    epochs = mne.Epochs(
        raw, events, EVENT_ID, **window, baseline=None, metadata=metadata
    )
    given = dict(events=events, event_id=EVENT_ID, metadata=metadata)
    plain = mi.OverlapRegressor(**window, overlap=False, picks=picks).fit(raw, **given)
    if picks is None and "pupil" in raw:
        picks = ["eyegaze", "pupil"]  # MNE has no default for those
    for name in EVENT_ID:
        assert_equal_evokeds(plain.evokeds_[name], epochs[name].average(picks))
        assert plain.evokeds_[name].nave == len(epochs[name].drop_bad())

    model = mi.OverlapRegressor("x", **window, picks=picks).fit(raw, **given)
    if len(epochs.drop_bad()) == len(events):  # or else the Raw has more samples
        of_epochs = mi.OverlapRegressor("x", picks=picks).fit(epochs)
        assert_equal_evokeds(model.evokeds_["x"], of_epochs.evokeds_["x"])

    few = plain.ch_names_[:3]
    thirds = {i: epochs[i::3] for i in range(3)}
    rate, delay = raw.info["sfreq"], 1 / raw.info["sfreq"]
    cells = epochs.copy()
    cells.metadata = cells.metadata.assign(
        isi=np.resize([np.nan, 3 * delay], len(cells))
    )
    questions = [
        (model, lambda m: m.test("x").p),
        (model, lambda m: m.residuals(raw, **given).get_data(few)),
        (mi.MixedEffectsPointwise("x", picks=few).fit(epochs), lambda m: m.test("x").p),
        (mi.VolterraHansen({"s": 0.0}, picks=few).fit(epochs), lambda m: m.test("s").p),
        (
            mi.GroupModel(mi.OverlapRegressor("x", overlap=False, picks=few)).fit(
                thirds
            ),
            lambda m: m.test("x").p,
        ),
        (
            mi.EvokedInducedDecomposer(
                [rate / 4], n_cycles=1, baseline=None, picks=few
            ).fit(epochs),
            lambda m: m.to_tfr("induced").data,
        ),
        (
            mi.SuperpositionAnalysis(duration=2 * delay, picks=few).fit(cells),
            lambda m: next(iter(m.linearity().values())).omnibus.p,
        ),
    ]
    loaded = {}
    for fitted, ask in questions:
        if id(fitted) not in loaded:
            fitted.save(tmp_path / "model.h5", overwrite=True)
            loaded[id(fitted)] = mi.read_model(tmp_path / "model.h5")
        np.testing.assert_allclose(ask(loaded[id(fitted)]), ask(fitted), rtol=1e-9)
    assert_equal_evokeds(loaded[id(model)].evokeds_["x"], model.evokeds_["x"], 0)


@ANY_WARNING
@pytest.mark.parametrize("name", systems.NAMES)
def test_files_as_instruments_write_them(name, data_dir, tmp_path):
    raw = systems.read(data_dir, name)
    check_against_mne(raw, systems.made_up_events(raw), None, tmp_path)


def random_raw(rng):
    types = ["eeg"] * 5 + ["mag"] * 4 + ["grad"] * 4 + ["eog", "misc", "stim"]
    types = list(rng.permutation(types))
    scales = np.array([{"mag": 1e-13, "grad": 1e-11}.get(kind, 1e-5) for kind in types])
    data = scales[:, None] * (
        rng.standard_normal((16, 900)) + 9 * rng.standard_normal(900)
    )
    info = mne.create_info([f"C{i}" for i in range(16)], 100.0, types)
    return mne.io.RawArray(data, info, first_samp=rng.choice([0, 1234]))


def with_random_state(raw, rng, tmp_path):
    """Take steps of preprocessing at random, in an order that users take them in."""

    def sometimes():
        return rng.random() < 0.6

    if raw.compensation_grade and sometimes():
        raw.apply_gradient_compensation(rng.choice([0, 1, 2]))
    if sometimes():
        year = rng.choice([1920, 2021])
        raw.set_meas_date(datetime.datetime(year, 3, 4, tzinfo=datetime.UTC))
    if sometimes():
        raw.add_proj(
            mne.compute_proj_raw(raw, duration=0.1, n_mag=1, n_grad=1, n_eeg=0)
        )
    if rng.random() < 0.3:
        raw.apply_proj()
    if "eeg" in raw and sometimes():
        raw.set_eeg_reference(projection=True)
    if sometimes():  # which changes what the projectors do
        sensors = mne.pick_types(raw.info, True, True, ref_meg=False)
        raw.info["bads"] += [raw.ch_names[rng.choice(sensors)]]
    if sometimes():
        raw.save(tmp_path / "a_raw.fif", fmt="double")
        raw = mne.io.read_raw(tmp_path / "a_raw.fif", preload=sometimes())
    return raw


@ANY_WARNING
@pytest.mark.parametrize("seed", range(8))
def test_random_states_of_a_raw(seed, tmp_path):
    rng = np.random.default_rng(seed)
    raw = with_random_state(random_raw(rng), rng, tmp_path)
    picks = [None, "eeg", ["mag", "eog"], list(rng.choice(raw.ch_names, 5, False))]
    check_against_mne(raw, systems.made_up_events(raw), picks[seed % 4], tmp_path)


@ANY_WARNING
@pytest.mark.parametrize("seed", range(2))
def test_random_states_of_a_compensated_raw(seed, data_dir, tmp_path):
    rng = np.random.default_rng(seed)
    raw = with_random_state(systems.read(data_dir, "somMDYO-18av.ds"), rng, tmp_path)
    check_against_mne(
        raw, systems.made_up_events(raw), [None, "mag"][seed % 2], tmp_path
    )


@pytest.fixture
def noisy_room():
    """Magnetometers in which a projector removes a large hum."""
    rec = annotate(recording(noise=1e-6, types=["mag"] * 6))
    hum = np.sin(2 * np.pi * 16.7 * rec.raw.times)
    rec.raw.apply_function(lambda signal: 1e-7 * signal + 1e-10 * hum)
    return rec.raw.add_proj(mne.compute_proj_raw(rec.raw, n_mag=1, n_grad=0, n_eeg=0))


def test_reject_judges_the_projected_signal(noisy_room):
    model = mi.OverlapRegressor(reject={"mag": 4e-12})
    assert model.fit(noisy_room).n_events_ == 120
    delayed = mne.Epochs(noisy_room, proj="delayed", preload=True)
    assert model.set_params(overlap=False).fit(delayed).n_events_ == 120
    assert_equal_evokeds(model.evokeds_["a"], delayed["a"].average())


def test_every_output_of_a_raw_is_projected(noisy_room):
    projected = noisy_room.copy().apply_proj()
    model = mi.OverlapRegressor(picks=["C4", "C1"]).fit(noisy_room)
    assert not noisy_room.proj
    for method in (model.residuals, model.apply):
        assert method(noisy_room).proj
        assert_close(method(noisy_room).get_data(), method(projected).get_data())
    assert model.score(noisy_room) == pytest.approx(model.score(projected))
    group = mi.GroupModel(model).fit({1: noisy_room, 2: projected})
    assert_equal_evokeds(group.subject_evokeds_[1]["a"], model.evokeds_["a"])


def test_reference_sensors_are_no_findings():
    recs = [
        annotate(recording(i, noise=1e-6, types=["ref_meg", "mag"])) for i in range(7)
    ]

    def results(picks):
        model = mi.OverlapRegressor(picks=picks)
        evokeds = [model.fit(rec.raw).evokeds_["a"] for rec in recs]
        for result in (model.test("a"), mi.group_test(evokeds)):
            yield result
            for method in ("holm", "simes"):
                yield result.correct(method, 1)
            for method in ("max", "cluster"):
                yield result.correct(method, 1, random_state=0, n_permutations=64)

    for result, alone in zip(results(None), results("mag"), strict=True):
        assert result.effect.data[0].any() and (result.p[0] == 1).all()
        assert set(result.summary()["channel"]) == {"C1"}
        assert_close(result.p[1], alone.p[0])
    assert all(result.mask().any() for result in results(["C0"]))


@pytest.mark.parametrize(
    "kinds", [["pupil", "stim", "eyegaze"], ["misc", "stim", "gsr"]]
)
def test_a_recording_without_brain_channels_needs_no_picks(kinds):
    raw = annotate(recording(noise=1e-6, types=kinds)).raw
    epochs = mne.Epochs(raw, baseline=None, metadata=pd.DataFrame({"x": range(120)}))
    assert mi.OverlapRegressor({"a": "1", "b": "1"}).fit(raw).ch_names_ == ["C0", "C2"]
    assert mi.MixedEffectsPointwise("1").fit(epochs).ch_names_ == ["C0", "C2"]
    assert mi.OverlapRegressor({}, continuous="C2").fit(raw).ch_names_ == ["C0"]


@pytest.mark.parametrize("l_freq", [0.1, 1.0])
def test_clean_filtered_recordings_get_silence(l_freq, data_dir):
    for name in ("kutas_oddball_raw.fif", "muse_p300/run-1_raw.fif"):
        raw = mne.io.read_raw(data_dir / name, preload=True).filter(l_freq, 30)
        assert not mi.OverlapRegressor(tmax=0.8).fit(raw).warnings_


@pytest.mark.parametrize("is_picked_before", [False, True])
def test_one_channel_of_a_projected_raw(is_picked_before):
    raw = annotate(recording(noise=1e-6)).raw.set_eeg_reference(projection=True)
    window = dict(tmin=-0.1, tmax=0.3)
    epochs = mne.Epochs(raw, baseline=None, preload=True, **window)["a"].pick("C0")
    if is_picked_before:
        with pytest.raises(ValueError, match="too few channels.*picks"):
            mi.OverlapRegressor(**window).fit(raw.copy().pick("C0"))
        raw.apply_proj().pick("C0")
    model = mi.OverlapRegressor(picks=["C0"], overlap=False, **window).fit(raw)
    mean = epochs.average().crop(0.1, 0.2).data.mean()
    assert_close(model.test("a").pick(["C0"]).average(0.1, 0.2).effect.data, [[mean]])
    assert_close(model.apply(raw)["a"].get_data(), epochs.get_data())


def test_a_trigger_that_settles_late_is_named():
    onsets, codes = np.arange(100, 4000, 97), np.zeros(4200)
    for onset in onsets:
        codes[onset : onset + 5] = 3
    codes[onsets[::4]] = 1  # one bit rises a sample before the other
    noise = np.random.default_rng(0).standard_normal(len(codes))
    info = mne.create_info(["Cz", "STI 014"], 250.0, ["eeg", "stim"])
    raw, model = mne.io.RawArray([1e-6 * noise, codes], info), mi.OverlapRegressor()
    model.set_params(tmin=0, tmax=0.1, overlap=False)
    with pytest.warns(RuntimeWarning, match="11 triggers.*'1'.*min_duration"):
        model.fit(raw)
    model.fit(raw, events=mne.find_events(raw, min_duration=2 / raw.info["sfreq"]))
    assert {name: e.nave for name, e in model.evokeds_.items()} == {"3": len(onsets)}
