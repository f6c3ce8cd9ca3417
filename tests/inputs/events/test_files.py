"""Tables of events, as people save them."""

import mne
import numpy as np
import pandas as pd
import pytest

from mne_interact import event_table

RAW = mne.io.RawArray(np.zeros((1, 1500)), mne.create_info(1, 1.0, "eeg"))
TABLE = pd.DataFrame(
    {
        "onset": [1.25, 20.5, 1234.125],
        "duration": [0.0, 0.5, 0.25],
        "trial_type": ["gö", "None", "a, b"],
        "rt": [0.375, np.nan, -1e-3],
        "item": [1, 20, 300],
        "correct": [True, False, True],
    }
)
TABS = TABLE.to_csv(sep="\t", index=False, na_rep="n/a", lineterminator="\n")
GERMAN = TABLE.to_csv(sep=";", decimal=",", index=False, lineterminator="\r\n")


def read(content, tmp_path):
    path = tmp_path / "events.txt"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return event_table(RAW, events=path)


@pytest.mark.parametrize(
    "content",
    [
        TABS,
        GERMAN,
        TABLE.to_csv(index=False, na_rep="NA"),
        TABLE.to_csv(index=False, decimal=","),
        TABLE.to_csv(index=False, sep="\t", decimal=",", quoting=1),
        *(
            TABS.encode(e)
            for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        TABS.replace("\n", "\r"),
        TABS.replace("\t", " \t "),
        TABS.replace("\n", "\t\t\n\n"),
        TABS.replace("onset\tduration\ttrial_type", "Onset (s)\tDURATION\tTrial Type"),
        TABS.replace("True", "TRUE").replace("-0.001", "\u22120.001"),
        f"Stimulus onset times, run 1\n\n{TABS}",
        f"sep=;\r\n{GERMAN.replace('1234,', '1.234,')};;;;;\r\n",
    ],
    ids=range(17),
)
def test_forms_of_one_table(content, tmp_path):
    pd.testing.assert_frame_equal(read(content, tmp_path), TABLE, check_dtype=False)


def test_a_legacy_code_page_is_announced(tmp_path):
    with pytest.warns(RuntimeWarning, match="Windows-1252, which gives 'gö'"):
        found = read(GERMAN.encode("cp1252"), tmp_path)
    pd.testing.assert_frame_equal(found, TABLE, check_dtype=False)


@pytest.mark.parametrize(
    "content, message",
    [
        ("", "no column 'onset'"),
        ("time,type\n1,a\n", "no column 'onset'; it starts with 'time,type'"),
        ("onset,trial_type\n", "no events"),
        ("onset,trial_type\n1,5,a\n", "Line 2 .* has 3 cells.*decimal commas"),
        ("onset\ttrial_type\n1,250\ta\n", "'1,250' may have a decimal comma"),
        (f"{TABS}Total\t3\n", "'Total' in the lines 5"),
        ("onset,x,x\n1,2,3\n", "repeats the column 'x'"),
        ('onset,trial_type\n1,"a\n2,b\n', "quotation mark"),
        ("onset,trial_type\n1,a\n1e30,a\n", r"1e\+30 in row 1. Give seconds"),
        (b"PK\x03\x04....", "workbook"),
        (TABS.encode("utf-16")[:-1], "cut short"),
    ],
    ids=range(11),
)
def test_messages_name_the_cause(content, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        read(content, tmp_path)


def with_column(cells, tmp_path):
    rows = [f"{i + 1}.5\tgo\t{cell}\n" for i, cell in enumerate(cells)]
    return read("onset\ttrial_type\tx\n" + "".join(rows), tmp_path)["x"].tolist()


@pytest.mark.parametrize(
    "cells", [["3,4", "4,3"], ["2,1", "2,10", "2"], [f"5,{i}" for i in range(1, 21)]]
)
def test_lists_beside_decimal_points_stay_text(cells, tmp_path):
    assert with_column(cells, tmp_path) == cells


def test_commas_beside_decimal_points_are_announced(tmp_path):
    with pytest.warns(RuntimeWarning, match="'0,25' is read as 0.25"):
        numbers = with_column([f"{i},25" for i in range(12)], tmp_path)
    assert numbers == [i + 0.25 for i in range(12)]
    with pytest.warns(RuntimeWarning, match="'640,480' is read as 640480"):
        with_column(["640,480", "320,240"], tmp_path)
    assert with_column(["640/480", "320/240"], tmp_path) == ["640/480", "320/240"]
    assert with_column(["1,200", "950"], tmp_path) == [1200, 950]


@pytest.mark.parametrize("name", ["a-annot.fif", "a-eve.fif", "a.eve"])
def test_a_damaged_file_of_mnes_is_named(name, tmp_path):
    (tmp_path / name).write_text("not what its name says")
    with pytest.raises(ValueError, match=f"MNE cannot read .*{name}"):
        event_table(RAW, events=tmp_path / name)


def test_mnes_event_files(tmp_path):
    mne.write_events(tmp_path / "a-eve.fif", np.array([[5, 0, 1], [9, 0, 2]]))
    found = event_table(RAW, events=tmp_path / "a-eve.fif", event_id={"a": 1, "b": 2})
    assert found.to_numpy().tolist() == [[5, 0, "a"], [9, 0, "b"]]
    with pytest.raises(FileNotFoundError, match="no file of events"):
        event_table(RAW, events=tmp_path / "absent.tsv")


@pytest.mark.filterwarnings(
    "ignore:The events have no|The onsets are whole|.* repeat another"
)
def test_real_tables_are_read_as_pandas_reads_them(data_dir):
    raw = mne.io.RawArray(np.zeros((1, 10**6)), mne.create_info(1, 0.1, "eeg"))
    for path in sorted((data_dir / "events").iterdir()):
        table = pd.read_csv(path, sep="," if path.suffix == ".csv" else "\t")
        found, expected = (event_table(raw, events=own) for own in (path, table))
        pd.testing.assert_frame_equal(found, expected, check_dtype=False)
