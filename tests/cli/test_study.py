"""The command on a BIDS folder, against the same model in Python."""

import shutil

import mne
import pandas as pd
import pytest
from mne_bids import BIDSPath, write_raw_bids

from mne_interact import GroupModel, OverlapRegressor, read_model
from mne_interact._cli import analysis
from mne_interact._cli.main import main
from mne_interact._inputs.disk.files import read_file
from mne_interact._messages import warn

from bids_study import noisy_run, put, write_study
from helpers import assert_close

FLAGS = ["--tmax", "0.8", "--formula", "surprisal", "--items", "word"]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    root = tmp_path_factory.mktemp("bids")
    return root, *write_study(root)


def test_it_writes_what_the_model_gives(study, tmp_path, capsys):
    root, raws, truth = study
    out = ["--out", str(tmp_path / "a.html")]
    main([str(root), *FLAGS, "--between", "group", "--h-freq", "8", *out])
    assert "Warning" not in capsys.readouterr().err
    model = GroupModel(
        OverlapRegressor("surprisal", tmax=0.8), between="group", items="word"
    )
    X = {key: raw.copy().filter(None, 8) for key, raw in raws.items()}
    model.fit(X, events=truth.events, participants=truth.participants)
    written = mne.read_evokeds(tmp_path / "a-ave.fif", "surprisal")
    assert_close(written.data, model.evokeds_["surprisal"].data, 1e-4)
    saved = read_model(tmp_path / "a-model.h5")
    assert_close(*(m.test("surprisal", "group").stat for m in (saved, model)), 1e-4)
    table = pd.read_csv(tmp_path / "a-summary.tsv", sep="\t").query(
        "test == 'surprisal'"
    )
    expected = model.test("surprisal").correct("cluster", random_state=0).summary()
    assert_close(table["effect"], expected["effect"], 1e-4)
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert page.count("Clusters were formed") <= 4  # at most once for each test
    assert (
        page.index("8 of 8 subjects, with 480 events. Nobody was left out.")
        < page.index("p over 4 tests")
        < page.index("Drawn where the evidence is strongest")
        < page.index("Smith &amp; K")
    )


def test_tasks_are_listed_and_failures_are_named(study, tmp_path, capsys, undrawn):
    root = shutil.copytree(study[0], tmp_path / "bids")
    path = BIDSPath("01", task="rest", datatype="eeg", root=root)
    write_raw_bids(
        study[1]["sub-01"],
        path,
        overwrite=True,
        allow_preload=True,
        format="BrainVision",
    )
    (root / "sub-02/eeg/sub-02_task-read_eeg.eeg").write_bytes(b"")
    (root / "sub-03/eeg/sub-03_task-read_events.tsv").write_text("onset\tduration\n")
    arguments = [str(root), *FLAGS, "--out", str(tmp_path / "a.html")]
    with pytest.raises(SystemExit):
        main(arguments)
    assert "'read', 'rest'. Choose one with --task" in capsys.readouterr().err
    main([*arguments, "--task", "read"])
    said = capsys.readouterr().err
    assert "Left out subject 'sub-02'" in said and "Left out subject 'sub-03'" in said
    model = read_model(tmp_path / "a-model.h5")
    assert list(model.subjects_.query("left_out != ''").index) == ["sub-02", "sub-03"]
    assert "no samples" in model.subjects_["left_out"]["sub-02"]
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "6 runs of 6 subjects" in page and "after 2 had been left out" in page
    assert "no p below 0.031. With 2 tests, even a large effect" in page
    assert page.index("Left out &#x27;sub-02&#x27;") < page.index("<th>Verdict")
    (root / "participants.tsv").write_text("participant_id\tgroup\nsub-01\ta\tb\n")
    with pytest.raises(SystemExit):
        main([*arguments, "--task=read", "--between=group", "--overwrite"])
    assert "participants.tsv has 3 cells" in capsys.readouterr().err


def test_clusters_without_positions_are_announced(study, tmp_path, capsys, undrawn):
    root = shutil.copytree(study[0], tmp_path / "bids")
    for path in [*root.rglob("*electrodes.*"), *root.rglob("*coordsystem.json")]:
        path.unlink()
    main([str(root), "--event-id", "any=1", "--out", str(tmp_path / "a.html")])
    assert capsys.readouterr().err.count("'Pz', so clusters do not join") == 1
    assert list(read_model(tmp_path / "a-model.h5").evokeds_) == ["any"]


@pytest.mark.parametrize("extension", ["eeg", "EEG", "VHDR"])
def test_brainvision_files_by_any_name(study, extension, tmp_path, undrawn):
    for path in study[0].glob("sub-01/eeg/*"):
        is_renamed = path.suffix == f".{extension.lower()}"
        shutil.copy(
            path, tmp_path / (f"{path.stem}.{extension}" if is_renamed else path.name)
        )
    file, events = (
        next(tmp_path.glob(end)) for end in (f"*.{extension}", "*events.tsv")
    )
    flags = [
        "--events",
        str(events),
        "--formula",
        "surprisal",
        "--reject",
        "1e-3",
    ]
    main([str(file), *flags, "--out", str(tmp_path / "a.html")])
    assert "<td>surprisal</td>" in (tmp_path / "a.html").read_text(encoding="utf-8")


def test_brainvision_in_upper_case_throughout(study, tmp_path):
    for path in study[0].glob("sub-01/eeg/*_eeg.[ev]*"):
        content = path.read_bytes()
        for end in (".eeg", ".vmrk"):
            content = content.replace(
                f"{path.stem}{end}".encode(), f"A{end.upper()}".encode()
            )
        (tmp_path / f"A{path.suffix.upper()}").write_bytes(content)
    header = (tmp_path / "A.VHDR").read_bytes()
    assert_close(
        read_file(tmp_path / "A.EEG").get_data(), study[1]["sub-01"].get_data(), 1e-5
    )
    assert (tmp_path / "A.VHDR").read_bytes() == header


def test_one_subject_of_a_study(tmp_path, capsys, undrawn):
    raws, tables = zip(*map(noisy_run, (1, 2)), strict=True)
    for session, raw, table in zip("ab", raws, tables, strict=True):
        path = put(tmp_path, f"sub-1_ses-{session}_task-a", raw, table)
    (tmp_path / "task-a_channels.tsv").write_text(
        "name\ttype\tstatus\nCz\tEEG\tgood\nPz\tEOG\tgood\n"
    )
    folder, out = tmp_path / "sub-1", ["--out", str(tmp_path / "a.html"), "--overwrite"]
    with pytest.raises(SystemExit):
        main([str(tmp_path), *out])
    assert f"name the folder {folder}." in capsys.readouterr().err
    main([str(folder), "--formula", "session", "--h-freq", "10", *out])
    expected = OverlapRegressor("session", picks=["Cz"]).fit(
        [raw.copy().filter(None, 10) for raw in raws],
        events=[t.assign(session=s) for s, t in zip("ab", tables, strict=True)],
    )
    for written in mne.read_evokeds(tmp_path / "a-ave.fif"):
        assert_close(written.data, expected.evokeds_[written.comment].data, 1e-5)
    with pytest.raises(SystemExit):  # the file itself has no events
        main([str(path), *out])
    said = capsys.readouterr().err
    assert "in events.tsv and the bad" in said and f"folder {folder} instead" in said


def test_marks_survive_an_export_to_brainvision(tmp_path):
    raw = noisy_run(0)[0]
    names = ["BAD_blink", "EDGE boundary", "BADGE"]
    raw.set_annotations(mne.Annotations([1, 2, 3], [0.5, 0, 0], names))
    with pytest.warns(RuntimeWarning, match="read as the marks 'BAD_blink', 'EDGE"):
        read = read_file(put(tmp_path, "sub-1_task-a", raw, extension="vhdr"))
    assert list(read.annotations.description) == [*names[:2], "Comment/BADGE"]
    assert read.annotations.duration[0] == 0.5


def test_like_warnings_of_tests_are_given_once(tmp_path, capsys, monkeypatch, undrawn):
    counts = iter(range(1, 9))

    def corrected(result, model):
        warn(f"It drifts in 'a', 'b' and {next(counts)} more.")
        warn(f"It rests on {result.comment!r}.")
        return result.correct("holm")

    monkeypatch.setattr(analysis, "_corrected", corrected)
    put(tmp_path, "sub-1_task-a", *noisy_run(1))
    out = ["--out", str(tmp_path / "a.html")]
    main([str(tmp_path / "sub-1"), "--formula", "load", *out])
    said = capsys.readouterr().err
    assert said.count("It drifts") == 1 and "varies between the tests" in said
    assert said.count("It rests") == 2
