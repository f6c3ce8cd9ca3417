"""One study, written as BIDS in different ways, gives the numbers of Python's calls."""

import json

import mne
import numpy as np
import pandas as pd
import pytest

from mne_interact import GroupModel, OverlapRegressor, read_model
from mne_interact._cli.main import main

from bids_study import noisy_run, put
from helpers import assert_close

SUBJECTS, RUNS, N_WAYS = range(1, 7), (1, 2), 6
MARKS = pd.DataFrame(
    {"onset": [3.0, 6.0], "duration": [1.0, 0], "trial_type": ["BAD_move", "boundary"]}
)
OPTIONS = {
    "format": ["fif", "vhdr", "both", "split"],
    "entity": ["run", "ses"],
    "events": ["beside", "inherited"],
    "marks": ["file", "table"],
    "levels": ["formula", "sidecar"],
    "processed": [False, True],
    "eog": ["file", "sidecar"],
}


def spoilt_run(subject, run):
    """A run with an artefact and a step, which ruin the fit if their marks are lost."""
    raw, table = noisy_run(10 * subject + run)
    data = raw.get_data() + 1e-3 * (raw.times >= 6)
    data[:, 160:190] += 1e-4
    info = mne.create_info(["Cz", "Pz", "eye"], 50.0, "eeg")
    return mne.io.RawArray(np.vstack([data, 9 * data[:1]]), info), table


@pytest.fixture(scope="module")
def expected():
    X, events = {}, {}
    for subject in SUBJECTS:
        raws, tables = zip(*(spoilt_run(subject, run) for run in RUNS), strict=True)
        marks = mne.Annotations([3, 6], [1, 0], ["BAD_move", "EDGE boundary"])
        X[subject] = [r.set_annotations(marks).filter(2, None) for r in raws]
        events[subject] = [
            t.assign(part=run) for run, t in zip(RUNS, tables, strict=True)
        ]
    estimator = OverlapRegressor(
        "C(load) + C(part)",
        tmin=-0.06,
        tmax=0.2,
        picks=["Cz", "Pz"],
        baseline=(None, 0),
    )
    with pytest.warns(RuntimeWarning, match="filter at 2 Hz may have spread"):
        model = GroupModel(estimator).fit(X, events=events)
    load = model.test("load").correct("cluster", adjacency=False, random_state=0)
    return model, load.summary()


def draw_way(index):
    """Deal out the options at random, but so that each occurs in some way."""
    rng = np.random.default_rng(0)
    dealt = {k: rng.permutation(np.resize(v, N_WAYS)) for k, v in OPTIONS.items()}
    return {name: values[index].item() for name, values in dealt.items()}


def write(root, way):
    # BrainVision files of MNE's making keep neither BAD marks nor channel types.
    in_file = way["marks"] == "file" and way["format"] != "vhdr"
    for subject in SUBJECTS:
        for run in RUNS:
            raw, table = spoilt_run(subject, run)
            if in_file:
                raw.set_annotations(mne.Annotations(*MARKS.to_numpy(object).T))
            else:
                table = pd.concat([table, MARKS])
            if way["eog"] == "file":
                raw.set_channel_types({"eye": "eog"})
            stem = f"sub-{subject}_task-a_run-{run}"
            if way["entity"] == "ses":
                stem = f"sub-{subject}_ses-0{run}_task-a"
            put(root, "task-a" if way["events"] == "inherited" else stem, None, table)
            if way["processed"]:
                put(root, stem, noisy_run(run)[0])
                stem += "_proc-clean"
            if way["format"] == "split":  # MNE reserves a megabyte in each part
                size = dict(split_size=2**20 + 7000, buffer_size_sec=1)
                put(root, stem, raw, split_naming="bids", **size)
            for extension in ("fif", "vhdr"):
                if way["format"] in (extension, "both"):
                    put(root, stem, raw, extension=extension)
    if way["eog"] == "sidecar" or way["format"] == "vhdr":
        channels = "name\ttype\nCz\tEEG\nPz\tEEG\neye\tEOG\n"
        (root / "task-a_channels.tsv").write_text(channels)
    if way["levels"] == "sidecar":
        levels = {"load": {"Levels": {"1": "low", "2": "middle", "3": "high"}}}
        (root / "task-a_events.json").write_text(json.dumps(levels))


@pytest.mark.parametrize("index", range(N_WAYS))
def test_every_way_gives_the_same_numbers(index, expected, tmp_path, undrawn):
    write(root := tmp_path / "study", way := draw_way(index))
    assert any(root.rglob("*split-02*")) == (way["format"] == "split")
    load = "load" if way["levels"] == "sidecar" else "C(load)"
    part = "session" if way["entity"] == "ses" else "C(run)"
    flags = ["--tmin=-0.06", "--tmax=0.2", "--l-freq=2", "--baseline", "none", "0"]
    flags += ["--formula", f"{load} + {part}", "--out", str(tmp_path / "a.html")]
    main([str(root), *flags, *["--processing=clean"] * way["processed"]])
    (model, summary), saved = expected, read_model(tmp_path / "a-model.h5")
    assert list(saved.subjects_["n_events"]) == list(model.subjects_["n_events"])
    written = mne.read_evokeds(tmp_path / "a-ave.fif")
    # Files hold single precision, and the step is a thousand times the noise.
    assert_close(
        [e.data for e in written], [e.data for e in model.evokeds_.values()], 1e-4
    )
    table = pd.read_csv(tmp_path / "a-summary.tsv", sep="\t").query("test == @load")
    assert len(table) and list(table["p"]) == list(summary["p"])
    assert_close(table["stat"], summary["stat"], 1e-3)
