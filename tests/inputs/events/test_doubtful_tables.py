"""Events that would count twice, merge or go missing, and their clean lookalikes."""

import mne
import numpy as np
import pandas as pd
import pytest

from mne_interact import OverlapRegressor, event_table

from helpers import assert_close

SFREQ = 250.0
SAMPLES = 200 + np.cumsum(np.random.default_rng(0).integers(50, 110, 40))
RESPONSE = np.hanning(21)
MODEL = OverlapRegressor(tmin=0, tmax=0.08, picks="eeg")


@pytest.fixture
def raw():
    signal = np.convolve(np.bincount(SAMPLES, minlength=4000), RESPONSE)
    info = mne.create_info(["Oz", "left", "right"], SFREQ, ["eeg", "misc", "misc"])
    return mne.io.RawArray(np.tile(signal, (3, 1)), info)


@pytest.fixture
def table():
    return pd.DataFrame({"onset": SAMPLES / SFREQ, "trial_type": "look"})


@pytest.fixture
def binocular(raw):
    samples = np.r_[SAMPLES, SAMPLES + np.resize([1, 2, -1], 40)]
    eyes = [["left"]] * 40 + [["right"]] * 40
    annotations = mne.Annotations(samples / SFREQ, 0.15, "look", ch_names=eyes)
    return raw.set_annotations(annotations + mne.Annotations(0.1, 0, "start"))


def assert_recovers(X, name="look", **given):
    assert_close(MODEL.fit(X, **given).evokeds_[name].data[0], RESPONSE)


def test_one_annotation_for_each_eye(binocular, tmp_path):
    with pytest.warns(RuntimeWarning, match="40 events named 'look'.*!= 'right'"):
        MODEL.fit(binocular)
    binocular.annotations.save(tmp_path / "a.csv")
    binocular.annotations.save(tmp_path / "a-annot.fif")
    frame = binocular.annotations.to_data_frame()
    for events in (None, frame, tmp_path / "a.csv", tmp_path / "a-annot.fif"):
        table = event_table(binocular, events=events)
        assert list(table["ch_names"][:3]) == ["", "left", "right"]
        assert_recovers(binocular, events=table[table["ch_names"] != "right"])


def test_pairs_in_an_array_and_in_epochs(binocular):
    events, event_id = mne.events_from_annotations(binocular, {"look": 1})
    with pytest.warns(RuntimeWarning, match="listed twice, within 10 ms"):
        MODEL.fit(binocular, events=events, event_id=event_id)
    options = dict(event_id=event_id, tmin=-0.04, tmax=0.12, baseline=None)
    epochs = mne.Epochs(binocular, events, **options)
    with pytest.warns(RuntimeWarning, match="listed twice.*cut the epochs anew"):
        MODEL.fit(epochs)
    is_left = (event_table(epochs)["ch_names"] == "left").to_numpy()
    assert_recovers(binocular, events=events[is_left], event_id=event_id)
    assert_recovers(mne.Epochs(binocular, events[is_left], **options))


@pytest.mark.filterwarnings("ignore:The inplace keyword")
def test_a_real_binocular_recording(data_dir):
    raw = mne.io.read_raw_eyelink(data_dir / "systems" / "test_eyelink.asc")
    model, table = OverlapRegressor(tmin=0, tmax=0.01), event_table(raw)
    table = table[table["trial_type"] == "fixation"]
    with pytest.warns(RuntimeWarning, match="'fixation' are listed twice"):
        model.check_design(table, 500.0)
    one_eye = table[~table["ch_names"].str.contains("right")]
    n_left = sum(
        row["description"] == "fixation" and "pupil_left" in row["ch_names"]
        for row in raw.annotations
    )
    assert model.check_design(one_eye, 500.0)["n_events"].item() == n_left


@pytest.mark.parametrize("mean_gap", [0.004, 0.02, 0.1, 0.5])
def test_events_at_random_times_are_no_pairs(mean_gap):
    gaps = 0.001 + np.random.default_rng(0).exponential(mean_gap, 500)
    table = pd.DataFrame({"onset": np.cumsum(gaps), "trial_type": "click"})
    OverlapRegressor(tmin=0, tmax=0.005).check_design(table, 2000.0)


@pytest.mark.parametrize("slip", ["onsets in tenths", "one wrong digit"])
def test_onsets_that_contradict_their_samples(slip, raw, table):
    table["sample"] = SAMPLES
    if slip == "one wrong digit":
        table.loc[17, "onset"] += 0.1
    else:
        table["onset"] = table["onset"].round(1)
    with pytest.warns(RuntimeWarning, match="'onset' and 'sample' disagree"):
        event_table(raw, events=table)
    event_table(raw, events=table.drop(columns="sample"))
    assert_recovers(raw, events=table.assign(onset=table["sample"] / SFREQ))


@pytest.mark.parametrize(
    "samples",
    [
        SAMPLES + 1,
        SAMPLES + 25_800,
        np.rint(SAMPLES * 2048 / SFREQ),
        SAMPLES // 2,
        SAMPLES - 9 * (np.arange(40) % 2),  # one kind was corrected for a delay
        np.where(np.arange(40) % 7, SAMPLES.astype(str), "n/a"),
        np.arange(40),
        np.arange(40) * 7919 % 5003,
        "n/a",
    ],
    ids=range(9),
)
def test_sample_columns_that_contradict_nothing(samples, raw, table):
    table = table.assign(sample=samples, trial_type=["a", "b"] * 20)
    assert_close(event_table(raw, events=table)["onset"], SAMPLES / SFREQ)


@pytest.mark.parametrize("blank", ["n/a", np.nan, None])
def test_a_trial_type_without_names(blank, raw, table):
    table = table.assign(trial_type=pd.Series(blank, table.index, object), value=3)
    marked = table.copy()
    marked.loc[40] = [0.2, "boundary", 0]
    for events in (table, marked):
        with pytest.warns(RuntimeWarning, match="'value' looks like.*Copy it"):
            assert_recovers(raw, "event", events=events)
    assert_recovers(raw, "3", events=table.assign(trial_type=table["value"]))


@pytest.mark.parametrize(
    "slip", ["look.", "look, ", "'look'", "lo\u200bok", "lo-ok", "\uff4cook"]
)
def test_a_slip_in_one_name(slip, raw, table):
    table.loc[5, "trial_type"] = slip
    with pytest.warns(RuntimeWarning, match="differ only in case, spaces or punct"):
        event_table(raw, events=table)


def test_names_that_differ_on_purpose(raw, table):
    names = ["S 1", "S 11", "a+", "a-", "a", "a'", "a/b", "ab", "a_b"]
    names += ["1.1", "11", "1_1", "-1", "1", ".1", ".", ","]
    table["trial_type"] = np.resize(names, 40)
    assert set(event_table(raw, events=table)["trial_type"]) == set(names)


@pytest.mark.parametrize("delay", [0.0, 0.02])
def test_pairs_count_as_one_event_unless_a_modelled_column_differs(delay):
    rng = np.random.default_rng(0)
    raw = mne.io.RawArray(
        rng.standard_normal((1, 3000)), mne.create_info(1, 50.0, "eeg")
    )
    left = pd.DataFrame({"onset": np.arange(1, 58), "trial_type": "a", "eye": 0})
    table = pd.concat([left, left.assign(eye=1, onset=left["onset"] + delay)])
    table["size"] = rng.random(len(table))
    with pytest.warns(RuntimeWarning, match="listed twice"):
        OverlapRegressor("1", tmin=0, tmax=0.2).fit(raw, events=table)
    if not delay:
        OverlapRegressor("size", tmin=0, tmax=0.2).fit(raw, events=table)
