"""BIDS's rules: which files there are, and what their sidecars say."""

import json

import mne
import numpy as np
import pandas as pd
import pytest

from mne_interact import OverlapRegressor
from mne_interact._inputs.disk.bids import find_task
from mne_interact._inputs.disk.bids_runs import open_run, read_events
from mne_interact._inputs.disk.study import Preparation, open_study
from mne_interact._inputs.events.files import read_event_file, read_participants_file
from mne_interact._inputs.events.records import GivenEvents

from bids_study import noisy_run, put


def touch(root, *names):
    for name in names:
        stem, _, ending = name.rpartition("_")
        datatype = "meg" if ending.startswith("meg") else "eeg"
        put(root, stem, datatype=datatype).with_name(name).touch()


def names_of(task):
    return [path.name for paths in task.paths.values() for path in paths]


def test_choices_are_listed(tmp_path):
    touch(tmp_path, "sub-1_task-a_eeg.edf", "sub-1_task-a_meg.fif")
    touch(tmp_path, "sub-1_task-a_proc-sss_meg.fif", "sub-2_task-a_meg.fif")
    with pytest.raises(ValueError, match="'eeg', 'meg'. Choose one with --datatype"):
        find_task(tmp_path, None, None, None)
    with pytest.raises(ValueError, match="'none', 'sss'. Choose one with --processing"):
        find_task(tmp_path, None, "meg", None)
    task = find_task(tmp_path, None, "meg", "sss")
    assert names_of(task) == ["sub-1_task-a_proc-sss_meg.fif"]
    assert task.absent == {"sub-2": "sub-2_task-a lacks the version 'sss'."}
    assert len(names_of(find_task(tmp_path, "a", "meg", "none"))) == 2


def test_what_is_missing_is_named(tmp_path):
    touch(tmp_path, "sub-1_task-a_run-1_eeg.edf", "sub-1_task-a_run-2_events.tsv")
    touch(tmp_path, "sub-2_task-a_eeg.json", "sub-3_task-a_split-02_eeg.fif")
    (tmp_path / "participants.tsv").write_text("participant_id\nsub-1\nsub-4\n")
    with pytest.warns(RuntimeWarning, match="sub-1_task-a_run-2 is missing"):
        absent = find_task(tmp_path, None, None, None).absent
    assert (
        list(absent) == ["sub-2", "sub-3", "sub-4"] and "first part" in absent["sub-3"]
    )


def test_a_study_keeps_whom_it_can(tmp_path):
    raw, table = noisy_run(0)
    for subject, rate in enumerate([50.00001, 50, 50, 60]):
        info = mne.create_info(raw.ch_names, rate, "eeg")
        put(
            tmp_path,
            f"sub-{subject}_task-a",
            mne.io.RawArray(raw.get_data(), info),
            table,
        )
    put(tmp_path, "sub-4_task-a").symlink_to("not-fetched")
    put(tmp_path, "sub-5_task-a", extension="mefd").mkdir()
    (tmp_path / "participants.tsv").write_bytes(b"\xff\x00broken")
    preparation = Preparation(None, False, (None, None), GivenEvents())
    study = open_study(find_task(tmp_path, None, None, None), preparation, tmp_path)
    assert list(study.runs) == ["sub-0", "sub-1", "sub-2"]
    causes = {"sub-3": "is 60 Hz", "sub-4": "datalad get", "sub-5": "cannot read"}
    assert all(cause in study.left_out[key] for key, cause in causes.items())


def test_events_are_inherited_and_never_borrowed(tmp_path):
    raw, table = noisy_run(0)
    path = put(tmp_path, "sub-1_task-a_run-01", raw)
    put(tmp_path, "sub-1_task-a_acq-other_run-01", raw, table)
    assert open_run(path).events is None
    for stem in ("task-a", "sub-1_task-a", "sub-1_task-a_run-1"):
        put(tmp_path, stem, None, table)
        assert open_run(path).events.name == f"{stem}_events.tsv"


def test_sidecars_describe_the_channels(tmp_path):
    path = put(tmp_path, "sub-1_task-a", noisy_run(0)[0])
    system = {"EEGCoordinateSystem": "CapTrak", "EEGCoordinateUnits": "mm"}
    for name, text in {
        "task-a_channels.tsv": "name\ttype\tstatus\nCz\tEEG\tbad\nPz\tEOG\tgood\n",
        "space-CapTrak_electrodes.tsv": "name\tx\ty\tz\nCz\t0\t10\t90\n",
        "space-CapTrak_coordsystem.json": json.dumps(system),
    }.items():
        path.with_name(f"sub-1_{name}").write_text(text)
    info = open_run(path).recording.info
    assert info["bads"] == ["Cz"] and info.get_channel_types() == ["eeg", "eog"]
    np.testing.assert_allclose(info["chs"][0]["loc"][:3], [0, 0.01, 0.09])


def test_values_name_events_and_unknown_onsets_are_left_out(tmp_path):
    path = tmp_path / "task-a_events.tsv"
    path.write_text(
        "onset\tvalue\tpair\n1\t7\t1,2\nn/a\t7\t1,2\n2\tn/a\t1,3\n3\t8\t1,3\n"
    )
    with pytest.warns(RuntimeWarning) as caught:
        table = read_events(path, "")
    assert table[["onset", "trial_type", "pair"]].values.tolist() == [
        [1, "7", "1,2"],
        [3, "8", "1,3"],
    ]
    assert "n/a in the lines 3" in str(caught[0].message) and len(caught) == 2
    path.write_text("onset\treward_value\n1\t7\n")
    assert "trial_type" not in read_events(path, "")


def test_levels_make_a_factor_unless_the_formula_computes(tmp_path):
    raw, table = noisy_run(0)
    put(tmp_path, "sub-1_task-a", None, table)
    path, sidecar = next(tmp_path.rglob("*.tsv")), tmp_path / "task-a_events.json"
    sidecar.write_text('{"load": {"Levels": {"1": "a", "2": "b", "3": "c"}}}')
    for formula, keys in [
        ("load", ["load[T.2]", "load[T.3]"]),
        ("center(load)", ["center(load)"]),
    ]:
        model = OverlapRegressor(formula, tmax=0.2).fit(raw, events=path)
        assert list(model.evokeds_)[1:] == keys
    sidecar.write_text('{"load": {"Levels": {"1": "low", "3": "high"}}}')
    with pytest.warns(RuntimeWarning, match="Levels that lack 2"):
        assert read_event_file(path, "load")["load"].dtype.kind == "i"
    sidecar.write_text("{")
    with pytest.raises(ValueError, match="task-a_events.json describes"):
        read_event_file(path, "load")
    assert len(read_event_file(path, "1")) == len(table)


def test_participants_as_bids_spells_them(tmp_path):
    path = tmp_path / "participants.tsv"
    rows = [
        "participant_id sex age group",
        "1 M 89+ 1",
        "2 male 70 2",
        "3 female n/a 10",
    ]
    path.write_text("\n".join(rows).replace(" ", "\t"))
    levels = {"group": {"Levels": dict.fromkeys(["1", "2", "10"], "é")}}
    path.with_suffix(".json").write_text(json.dumps(levels), "utf-16")
    table = read_participants_file(path, "sex + group")
    assert list(table["sex"]) == ["M", "M", "F"]
    assert list(table["group"].cat.categories) == [1, 2, 10]
    with pytest.warns(RuntimeWarning, match="read as 89"):
        ages = read_participants_file(path, "age")["age"]
    pd.testing.assert_series_equal(
        ages, pd.Series([89, 70, np.nan], ages.index, name="age")
    )


def test_names_beyond_ascii_survive_the_filter(tmp_path):
    raw, table = noisy_run(0)
    raw.set_annotations(mne.Annotations(table["onset"], 0, "słowo"))
    put(tmp_path, "sub-1_task-a", raw, extension="vhdr")
    path = put(tmp_path, "sub-2_task-a", raw.rename_channels({"Pz": "Ö"}), None, "vhdr")
    channels = "name\ttype\tstatus\nCz\tEEG\tgood\nÖ\tEEG\tbad\n"
    path.with_name("sub-2_channels.tsv").write_text(channels, "utf-8")
    preparation = Preparation(["Cz"], False, (None, 10), GivenEvents())
    study = open_study(find_task(tmp_path, None, None, None), preparation, tmp_path)
    first, second = (runs[0].inst for runs in study.runs.values())
    assert not first.preload and set(first.annotations.description) == {"Comment/słowo"}
    assert second.info["bads"] == ["Ö"]


@pytest.mark.filterwarnings("error::RuntimeWarning")  # as of the EOG without a place
@pytest.mark.parametrize("order", [[0, 1, 2], [2, 1, 0]])
def test_channels_are_matched_by_name(tmp_path, order):
    names = ["STI 014", "Cz", "Pz", "VEOG"]  # mne-bids does not list KIT's first one
    info = mne.create_info(names, 50.0, ["stim", "eeg", "eeg", "eeg"])
    path = put(tmp_path, "sub-1_task-a", mne.io.RawArray(np.zeros((4, 9)), info))
    tables = {
        "channels": {"type": ["EEG", "EEG", "EOG"], "status": ["bad", "good", "good"]},
        "electrodes": {"x": [0.01, 0.02, "n/a"], "y": 0.0, "z": 0.1},
    }
    for suffix, columns in tables.items():
        table = pd.DataFrame({"name": names[1:], **columns}).iloc[order]
        table.to_csv(path.with_name(f"sub-1_{suffix}.tsv"), sep="\t", index=False)
    system = {"EEGCoordinateSystem": "CapTrak", "EEGCoordinateUnits": "m"}
    path.with_name("sub-1_coordsystem.json").write_text(json.dumps(system))
    raw = open_run(path).recording
    assert raw.ch_names == names and raw.info["bads"] == ["Cz"]
    assert raw.get_channel_types() == ["stim", "eeg", "eeg", "eog"]
    places = [channel["loc"][0] for channel in raw.info["chs"][1:3]]
    np.testing.assert_allclose(places, [0.01, 0.02])
