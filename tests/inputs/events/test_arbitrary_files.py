"""Whatever a file holds, reading gives a table or a ValueError that names the cause."""

import random
import re
import traceback
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest

from mne_interact import event_table
from mne_interact._inputs.events.files import read_participants_file

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
N_FILES = 60
RAW = mne.io.RawArray(np.zeros((1, 2000)), mne.create_info(1, 100.0, "eeg"), 30)
HEADERS = [
    *("onset", "Onset(s)", "duration", "Duration", "trial_type", "event", "value"),
    *("description", "sample", "ch_names", "subject", "participant_id", "#", "", "a b"),
]
COLUMNS = [
    ["1", "2", "3", "15"],
    ["0.5", "1.25", "7.125", "1e1", "-0.5"],
    ["0,5", "1,250", "1,10", "1,1", "1.234,5"],
    ["go", "Go", "stop", "BAD_x", "boundary", "größe", "a b", "a/b"],
    ["n/a", "", "NA", "None"],
    ["true", "False"],
    [
        "1970-01-01 00:00:01.5",
        "1970-01-01T00:00:03",
        "1921-13-45 7",
        "9999-01-01 00:00",
    ],
]
ODDITIES = [
    *"\t\n\r,;| \"'#-.\\\0\x1a\x0c\u00a0\u2028\ufeff\u0663\u00b2",
    *("inf", "1e999", "9" * 25, "\r\n", '""', "# MNE-Annotations\n"),
]


def arbitrary_file(rng, key):
    """Write a table of any cells, and then damage it."""
    header = [key, *rng.sample(HEADERS, rng.randrange(5))]
    kinds = [rng.choice(COLUMNS[:3] if rng.random() < 0.8 else COLUMNS)]
    kinds += [rng.choice(COLUMNS) for _ in header[1:]]
    rows = [
        [
            rng.choice(kind if rng.random() < 0.95 else rng.choice(COLUMNS))
            for kind in kinds
        ]
        for _ in range(rng.randrange(9))
    ]
    delimiter = rng.choice("\t\t\t,;| ")
    text = "\n".join(delimiter.join(row) for row in [header, *rows])
    for _ in range(rng.choice([0, 0, 1, 2, 10])):
        at = rng.randrange(len(text) + 1)
        text = text[:at] + rng.choice(ODDITIES) + text[at + rng.randrange(3) :]
    encoding = rng.choice(["utf-8"] * 5 + ["utf-16", "utf-16-be", "cp1252"])
    content = text.encode(encoding, "replace")
    if rng.random() < 0.03:
        return rng.randbytes(rng.randrange(60))
    return content[: rng.randrange(len(content) + 1)] if rng.random() < 0.1 else content


@pytest.mark.parametrize(
    "key, read",
    [
        ("onset", lambda path: event_table(RAW, events=path)),
        ("participant_id", read_participants_file),
    ],
    ids=["events", "participants"],
)
def test_a_table_or_a_named_cause(key, read, tmp_path):
    path, n_read = tmp_path / "table.txt", 0
    for seed in range(N_FILES):
        path.write_bytes(content := arbitrary_file(random.Random(seed), key))
        try:
            table = read(path)
        except ValueError as error:
            origin = traceback.extract_tb(error.__traceback__)[-1]
            assert "mne_interact" in Path(origin.filename).parts, content
            assert origin.line.startswith("raise"), content
            assert re.search(r"table\.txt|'onset'|outside", str(error)), content
        else:
            n_read += 1
            assert isinstance(table, pd.DataFrame), content
            assert key != "onset" or np.isfinite(table["onset"]).all(), content
    assert n_read > N_FILES / 5
