"""Small studies in BIDS: one written by mne-bids, and runs to write in any way."""

import warnings

import mne
import numpy as np
import pandas as pd
from mne_bids import BIDSPath, write_raw_bids

from mne_interact import simulation


def write_study(root, n_subjects=8):
    """Write the study; return its recordings and its truth."""
    raws, truth = simulation.simulate_reading(
        n_subjects,
        60,
        effect=-4e-6,
        sfreq=25,
        ch_names=["Fz", "Cz", "Pz"],
        random_state=0,
    )
    for name, raw in raws.items():
        table = truth.events[name]
        extras = table[["word", "surprisal"]]
        raw.set_annotations(None)
        samples = (table["onset"] * 25).round().astype(int)
        write_raw_bids(
            raw,
            BIDSPath(name.removeprefix("sub-"), task="read", datatype="eeg", root=root),
            events=samples.to_frame().assign(before=0, code=1).to_numpy(),
            event_id={"word": 1},
            event_metadata=extras,
            extra_columns_descriptions=dict.fromkeys(extras, "A property of the word"),
            allow_preload=True,
            format="BrainVision",
        )
    truth.participants.to_csv(root / "participants.tsv", sep="\t", index=False)
    return raws, truth


def noisy_run(seed, n_events=30):
    """A run at 50 Hz in which every event has a response, and its table of events."""
    rng = np.random.default_rng(seed)
    samples = 30 + np.cumsum(np.random.default_rng(0).integers(8, 25, n_events))
    data = 1e-6 * rng.standard_normal((2, samples[-1] + 60))
    codes = 1 + np.arange(n_events) % 3
    for sample, code in zip(samples, codes, strict=True):
        data[:, sample : sample + 9] += 2e-6 * code * np.hanning(9)
    raw = mne.io.RawArray(data, mne.create_info(["Cz", "Pz"], 50.0, "eeg"))
    table = {
        "onset": samples / 50,
        "duration": 0.0,
        "trial_type": "stim",
        "load": codes,
    }
    return raw, pd.DataFrame(table)


def put(root, stem, raw=None, table=None, extension="fif", datatype="eeg", **options):
    """Write the files of a run such as ``sub-1_task-a``; return the recording's."""
    levels = [part for part in stem.split("_") if part.startswith(("sub-", "ses-"))]
    folder = root.joinpath(*levels, *[datatype] * bool(levels))
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{stem}_{datatype}.{extension}"
    if raw is not None and extension == "fif":
        raw.save(path, **options)
    elif raw is not None:
        with warnings.catch_warnings(action="ignore"):  # of the conversion to float32
            mne.export.export_raw(path, raw)
    if table is not None:
        table.to_csv(folder / f"{stem}_events.tsv", sep="\t", index=False, na_rep="n/a")
    return path
