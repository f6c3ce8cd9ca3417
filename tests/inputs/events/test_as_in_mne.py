"""Files of annotations, and stim channels, mean what they mean to MNE."""

from datetime import UTC, datetime, timedelta

import mne
import numpy as np
import pytest

from mne_interact import event_table

SFREQ = 128.0
ONSETS = np.array([1.26, 2.73, 3.07, 5.51, 8.9, 9.42])
NAMES = ["go", "stop"] * 3
FILES = ["a-annot.fif", "a.txt", "a.csv"]
DATES = [
    datetime(2021, 3, 4, 5, 6, 7, 250_000, UTC),
    datetime(1924, 3, 4, 5, 6, 7, 250_000, UTC),
    datetime(1970, 1, 1, tzinfo=UTC),
    datetime(2021, 3, 4, tzinfo=UTC),
]


def blank(meas_date, first_samp):
    info = mne.create_info(1, SFREQ, "eeg")
    raw = mne.io.RawArray(np.zeros((1, 1800)), info, first_samp)
    return raw.set_meas_date(meas_date)


def listed(raw, **given):
    table = event_table(raw, **given)
    samples = np.rint(table["onset"] * raw.info["sfreq"]).astype(int) + raw.first_samp
    return list(zip(samples, table["trial_type"], strict=True))


def as_in_mne(raw, annotations):
    events, codes = mne.events_from_annotations(raw.copy().set_annotations(annotations))
    names = {code: name for name, code in codes.items()}
    return [(sample, names[code]) for sample, _, code in events]


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("first_samp", [0, 45])
@pytest.mark.parametrize("meas_date", [None, *DATES], ids=str)
def test_files_of_annotations(name, first_samp, meas_date, tmp_path):
    raw, path = blank(meas_date, first_samp), tmp_path / name
    later = meas_date and meas_date + timedelta(seconds=2)
    for orig_time in {None, meas_date, later}:
        annotations = mne.Annotations(ONSETS, 0, NAMES, orig_time)
        annotations.save(path, overwrite=True)
        # MNE's text files do not bring back every orig_time.
        if name == "a.csv" and not orig_time and meas_date == DATES[2]:
            annotations = mne.read_annotations(path)
        assert listed(raw, events=path) == as_in_mne(raw, annotations)


@pytest.mark.parametrize("meas_date", [None, *DATES], ids=str)
def test_a_raws_own_annotations_stay_in_place(meas_date, tmp_path):
    raw = blank(meas_date, 45).set_annotations(mne.Annotations(ONSETS, 0, NAMES))
    for name in FILES:
        raw.annotations.save(tmp_path / name)
        assert listed(raw, events=tmp_path / name) == listed(raw)
    frame, expected = raw.annotations.to_data_frame(), listed(raw)
    assert listed(raw.set_annotations(None), events=frame) == expected


def test_a_frame_without_orig_time_counts_from_the_first_sample():
    raw, annotations = blank(DATES[0], 45), mne.Annotations(ONSETS, 0, NAMES)
    frame = annotations.to_data_frame()
    assert listed(raw, events=frame) == as_in_mne(raw, annotations)


@pytest.mark.parametrize("meas_date", [None, DATES[1]], ids=str)
def test_dates_of_another_day_are_named(meas_date):
    raw, annotations = blank(meas_date, 45), mne.Annotations(ONSETS, 0, NAMES, DATES[0])
    frame = annotations.to_data_frame()
    with pytest.raises(ValueError, match="dated 2021-03-04, but.*set_meas_date"):
        event_table(raw, events=frame)
    raw.set_meas_date(DATES[0])
    assert listed(raw, events=frame) == as_in_mne(raw, annotations)


def with_ports(**ports):
    """Make a Raw whose channels each have a pulse of ``code`` at ``samples``."""
    values = np.zeros((len(ports), 900))
    for row, (code, samples) in zip(values, ports.values(), strict=True):
        row[np.add.outer(samples, range(3))] = code
    return mne.io.RawArray(values, mne.create_info(list(ports), SFREQ, "stim"), 7)


@pytest.mark.parametrize(
    "names, setting",
    [
        (["STI001", "STI 014", "STI101"], None),
        (["STI 001", "STI 014", "Status"], None),
        (["UPPT001", "Status", "UPPT002"], None),
        (["STI101", "STI102", "STI201"], "STI102"),
        (["STI101", "STI102", "STI201"], "absent"),
    ],
)
def test_the_channels_are_those_of_find_events(names, setting, monkeypatch):
    if setting:
        monkeypatch.setenv("MNE_STIM_CHANNEL", setting)
    raw = with_ports(
        **{name: (i + 1, [50 + 20 * i, 400 + i]) for i, name in enumerate(names)}
    )
    expected = [(sample, str(code)) for sample, _, code in mne.find_events(raw)]
    assert listed(raw) == expected
    raw.apply_function(lambda x: np.where(x, x, 255), picks="stim")
    assert listed(raw) == expected


def test_ports_that_share_a_code():
    raw = with_ports(shown=(1, [100, 300]), pressed=(1, [150, 370]))
    with pytest.warns(RuntimeWarning, match="'shown', 'pressed'.*named '1'"):
        table = event_table(raw)
    table["trial_type"] += "/" + table["ch_names"]
    assert listed(raw, events=table) == [
        (107, "1/shown"),
        (157, "1/pressed"),
        (307, "1/shown"),
        (377, "1/pressed"),
    ]
    assert listed(raw.drop_channels("pressed")) == [(107, "1"), (307, "1")]
    joined = with_ports(left=(1, [100]), right=(2, [150]))
    assert listed(joined, event_id={"key": [1, 2]}) == [(107, "key"), (157, "key")]
    mirrored = with_ports(STIM=(1, [100, 300]), UPPT001=(1, [100, 300]))
    assert listed(mirrored) == [(107, "1"), (307, "1")]


@pytest.mark.parametrize("name", ["somMDYO-18av.ds", "test_bdf_stim_channel.bdf"])
@pytest.mark.filterwarnings("ignore:2 triggers.*after one sample")  # as MNE would
def test_real_stim_channels(name, data_dir):
    raw = mne.io.read_raw(data_dir / "systems" / name)
    events = mne.find_events(raw, shortest_event=1)
    assert listed(raw) == [(sample, str(code)) for sample, _, code in events]
