"""Opening files: each recording once, and with all that it knows."""

import shutil

import mne
import numpy as np
import pandas as pd
import pytest

from mne_interact import OverlapRegressor
from mne_interact._inputs.disk.files import read_file
from mne_interact._inputs.disk.study import Preparation, open_files
from mne_interact._inputs.events.choice import names_for_tags, without_rare_markers
from mne_interact._inputs.events.records import GivenEvents
from mne_interact._inputs.sources import Source

import systems
from bids_study import noisy_run, put
from helpers import assert_close


def opened(paths, tables=None, picks=None, interpolates=False, band=(None, None)):
    preparation = Preparation(picks, interpolates, band, GivenEvents())
    return [source.inst for source in open_files(paths, tables, preparation)[0]]


def annotated(seed=0):
    raw, table = noisy_run(seed)
    return raw.set_annotations(mne.Annotations(table["onset"], 0, "stim"))


def test_the_files_of_one_recording_count_once(tmp_path):
    put(tmp_path, "a", raw := annotated(), extension="vhdr")
    put(tmp_path, "a", None, noisy_run(0)[1])
    parts = sorted(tmp_path.glob("a_eeg.*"))
    assert len(parts) == 3 and len(opened(parts, [tmp_path / "a_events.tsv"])) == 1
    with pytest.warns(RuntimeWarning, match="hold the same recording"):
        assert len(opened([*parts, put(tmp_path, "a", raw)])) == 1
    put(tmp_path, "b", raw, split_size=2**20 + 6000, buffer_size_sec=1)
    with pytest.warns(RuntimeWarning, match="parts of one split file"):
        (whole,) = opened(sorted(tmp_path.glob("b*")))
    assert whole.n_times == raw.n_times and len(whole.filenames) > 1


def test_versions_of_one_recording_are_a_choice(tmp_path):
    first = put(tmp_path, "sub-1_task-a", raw := annotated())
    filtered = raw.copy().filter(None, 5)
    with pytest.raises(ValueError, match="two versions of the same recording"):
        opened([first, put(tmp_path, "sub-1_task-a_proc-low", filtered)])
    with pytest.warns(RuntimeWarning, match="events at the very same times"):
        assert len(opened([first, put(tmp_path, "low", filtered)])) == 2
    assert len(opened([first, put(tmp_path, "sub-1_task-a_run-2", annotated(1))])) == 2
    raw.annotations.append(2, 1, "BAD_blink")
    with pytest.raises(ValueError, match="differ in their .* BAD marks"):
        opened([first, put(tmp_path, "marked", raw)])


def test_copied_epochs_count_once(tmp_path):
    for seed in (0, 1):
        raw = annotated(seed).crop(seed, None)
        mne.Epochs(raw, baseline=None).save(tmp_path / f"{seed}-epo.fif")
    shutil.copy(tmp_path / "0-epo.fif", tmp_path / "copy-epo.fif")
    with pytest.warns(RuntimeWarning) as caught:
        assert len(opened(sorted(tmp_path.iterdir()))) == 2
    assert "0-epo.fif and copy-epo.fif hold the same" in str(caught[-1].message)


@pytest.mark.parametrize("mark", ["boundary", "New Segment/", "in the table"])
def test_a_filter_stops_at_boundaries_and_at_nan(mark, tmp_path):
    raw, table = noisy_run(0)
    data = raw.get_data() + 1e-3 * (raw.times >= 5)
    data[1, 400:410] = np.nan
    raw = mne.io.RawArray(data, raw.info, first_samp=77)
    if mark == "in the table":
        table.loc[len(table)] = 5, 0, "boundary", 0
    else:  # EEGLAB's duration is that of the data which it has removed
        raw.set_annotations(mne.Annotations(5, 2, mark))
    path = put(tmp_path, "a", raw, table, fmt="double")
    (filtered,) = opened([path], [tmp_path / "a_events.tsv"], band=(2, None))
    for row, cuts in enumerate([[250], [250, 400, 410]]):
        pieces = [
            mne.filter.filter_data(p, 50, 2, None) for p in np.split(data[row], cuts)
        ]
        np.testing.assert_allclose(filtered[row][0][0], np.hstack(pieces), atol=1e-15)
    assert filtered.info["highpass"] == 2
    assert list(filtered.annotations.description) == list(raw.annotations.description)


def test_a_picked_channel_of_any_type_is_filtered(tmp_path):
    raw = annotated().set_channel_types({"Pz": "eog"})
    path = put(tmp_path, "a", raw)
    (filtered,) = opened([path], picks=["eog"], band=(None, 5))
    assert_close(filtered.get_data(), raw.filter(None, 5, "all").get_data(), 1e-6)
    for picks, message in [(["pz"], "Did you mean 'Pz'"), (["Cz", "eog"], "not both")]:
        with pytest.raises(ValueError, match=message):
            opened([path], picks=picks)


def test_what_cannot_be_interpolated_stays_bad(tmp_path):
    info = mne.create_info(["Fz", "Cz", "Pz", "C3", "D1"], 50.0, ["eeg"] * 4 + ["dbs"])
    info.set_montage("biosemi64", on_missing="ignore")["bads"] = ["Cz", "D1"]
    raw = mne.io.RawArray(np.random.default_rng(0).standard_normal((5, 50)), info)
    with pytest.warns(RuntimeWarning, match="cannot interpolate channels such as 'D1'"):
        (read,) = opened([put(tmp_path, "a", raw)], interpolates=True)
    assert read.info["bads"] == ["D1"]


def test_warnings_about_the_data_are_passed_on(tmp_path):
    with (raw := annotated()).info._unlock():
        raw.info["maxshield"] = True
    path = put(tmp_path, "a", raw)
    with (
        mne.use_log_level("warning"),
        pytest.warns(RuntimeWarning, match="In 'a_eeg.fif': .*Active Shielding"),
    ):
        opened([path])


def test_rare_markers_and_tags():
    def runs(*lists):
        raws = [
            noisy_run(0)[0].set_annotations(mne.Annotations(range(len(n)), 0, n))
            for n in lists
        ]
        return [Source(raw, None, i) for i, raw in enumerate(raws)], GivenEvents()

    usual = ["start", "a/x", "a/x", "a/y", "a/y", "a/y", "b/y", "b/y"]
    with pytest.warns(RuntimeWarning, match="'a/z', 'start' occur only"):
        chosen = without_rare_markers(*runs(usual, usual, [*usual, "a/z", "a/z"]))
    assert chosen == ["a/z", "start"]
    assert without_rare_markers(*runs(*[["trial"]] * 3)) == []
    with pytest.raises(ValueError, match="name them with --event-id"):
        without_rare_markers(*runs(["start", "stop"]))
    assert names_for_tags(*runs(usual, usual), ["y", "start"]) == [
        "a/y",
        "b/y",
        "start",
    ]
    assert names_for_tags(*runs([*usual, "a"]), ["a"]) == ["a"]


def test_light_intensities_get_a_warning():
    raw = annotated()
    kinds = dict.fromkeys(raw.ch_names, "fnirs_cw_amplitude")
    with pytest.warns(RuntimeWarning, match="raw light intensities"):
        OverlapRegressor().fit(raw.set_channel_types(kinds))


@pytest.mark.parametrize("name", systems.NAMES)
def test_each_system_is_read_or_gets_a_way_on(name, data_dir):
    path = data_dir / "systems" / name
    if name.endswith(".cnt"):
        with pytest.raises(ValueError, match="data_format='int16'.*save it as .fif"):
            read_file(path)
        return
    read, expected = read_file(path), systems.read(data_dir, name)
    pd.testing.assert_frame_equal(
        *(pd.DataFrame(raw.get_data(stop=50), raw.ch_names) for raw in (read, expected))
    )
