"""What the command writes for one person, and what a failure leaves."""

import os
from html import unescape

import mne
import pandas as pd
import pytest

from mne_interact import OverlapRegressor, read_model
from mne_interact._cli.main import main
from mne_interact._cli.outputs import staged

from bids_study import noisy_run, put
from helpers import assert_close

pytestmark = pytest.mark.usefixtures("undrawn")


def command(folder, names, *flags, n_events=90):
    """Run it on events with these names in turn, and a marker at the first sample."""
    raw, table = noisy_run(0, n_events)
    labels = [names[load - 1] for load in table["load"]]
    raw.set_annotations(mne.Annotations([0, *table["onset"]], 0, ["Sync", *labels]))
    raw.save(path := folder / "a_raw.fif", overwrite=True)
    main(
        [
            str(path),
            "--tmax=0.2",
            "--out",
            str(folder / "a.html"),
            "--overwrite",
            *flags,
        ]
    )
    return raw


def test_one_recording_gets_its_files_and_its_answer(tmp_path, capsys):
    names = ["tone/a", "other", "tone/b"]
    flags = ["--event-id=tone", "--event-id=other", "--picks=Pz", "--drift=constant"]
    raw = command(tmp_path, names, *flags, "--baseline", "-0.1", "0")
    assert not capsys.readouterr().err
    model = OverlapRegressor(tmax=0.2, picks="Pz", drift="constant", baseline=(-0.1, 0))
    model.fit(raw, event_id=names)
    written = mne.read_evokeds(tmp_path / "a-ave.fif", "tone/b")
    assert_close(written.data, model.evokeds_["tone/b"].data, 1e-5)
    assert read_model(tmp_path / "a-model.h5").n_events_ == 90
    test = model.contrast({"tone/b": 1, "tone/a": -1}).correct(
        "cluster", random_state=0
    )
    peak = test.summary().iloc[0]
    row = pd.read_csv(tmp_path / "a-summary.tsv", sep="\t").iloc[0]
    assert row["test"] == "tone/b - tone/a"
    assert_close(row["effect"], peak["effect"], 1e-5)
    assert_close(row["p_over_tests"], 4 * peak["p"])
    page = unescape((tmp_path / "a.html").read_text(encoding="utf-8"))
    assert (
        f"tone/b − tone/a is significant (p = {4 * peak['p']:.2g}), with a peak of "
        f"+{peak['effect'] * 1e6:.3g} µV at Pz, {peak['time']:g} s."
    ) in page and "p over 4 tests" in page


def test_a_rare_marker_and_a_name_that_fif_cannot_hold(tmp_path, capsys):
    raw, table = noisy_run(0)
    table = table.assign(trial_type=["Sync", *["słowo"] * 29])
    path = put(tmp_path, "x", raw.rename_channels({"Cz": "Ö"}), table, "vhdr")
    events = str(tmp_path / "x_events.tsv")
    main([str(path), "--events", events, "--out", str(tmp_path / "a.html")])
    said = capsys.readouterr().err
    assert "The markers 'Sync' occur only once or twice" in said
    assert "cannot hold the names 'słowo', 'Ö'" in said
    assert list(read_model(tmp_path / "a-model.h5").evokeds_) == ["słowo"]
    assert "cannot hold" in (tmp_path / "a.html").read_text(encoding="utf-8")


def test_a_failure_leaves_the_earlier_outputs(tmp_path, monkeypatch):
    def fail(report, path, **options):
        path.write_text("cut sh")
        raise OSError("No space left on device")

    names = ["a.html", "a-ave.fif", "a-model.h5", "a-summary.tsv"]
    for name in names:
        (tmp_path / name).write_text("earlier")
    monkeypatch.setattr(mne.Report, "save", fail)
    with pytest.raises(SystemExit):
        command(tmp_path, ["tone"] * 3, n_events=20)
    assert {path.name for path in tmp_path.iterdir()} == {*names, "a_raw.fif"}
    assert {(tmp_path / name).read_text() for name in names} == {"earlier"}


def test_a_file_that_is_open_elsewhere_undoes_the_others(tmp_path, monkeypatch):
    targets, replace = [tmp_path / name for name in "abc"], os.replace

    def refuse_the_last(source, destination):
        if source == targets[2]:
            raise PermissionError("It is open in a spreadsheet")
        replace(source, destination)

    for target in targets[1:]:
        target.write_text("earlier")
    monkeypatch.setattr(os, "replace", refuse_the_last)
    with pytest.raises(PermissionError), staged(targets) as folder:
        for target in targets:
            (folder / target.name).write_text("new")
    assert {p.name: p.read_text() for p in tmp_path.iterdir()} == dict.fromkeys(
        "bc", "earlier"
    )
