"""The recordings in the test data's folder ``systems``, as instruments write them."""

import warnings

import mne
import numpy as np

_READERS = {
    "4Dsim": lambda path: mne.io.read_raw_bti(
        path / "c,rfDC", path / "config", path / "hs_file"
    ),
    "scan41_short.cnt": lambda path: mne.io.read_raw_cnt(path, data_format="int16"),
    "test_eyelink.asc": lambda path: mne.io.read_raw_eyelink(path),
}
NAMES = [
    *_READERS,
    "141027_cropped_90Hz_raw.fif",
    "2021-10-01_002.snirf",
    "MQKIT_125_2sec.con",
    "neuro_run01_hb_raw.fif",
    "sample_audvis_trunc_raw_sss.fif",
    "somMDYO-18av.ds",
    "test_NO.vhdr",
    "test_bdf_stim_channel.bdf",
    "test_egi_multiepoch_paused.mff",
]
N_LAGS = 8


def read(data_dir, name):
    with warnings.catch_warnings(action="ignore"):  # MNE's, about the headers
        return _READERS.get(name, mne.io.read_raw)(data_dir / "systems" / name)


def made_up_events(raw, n_events=48):
    """Two kinds of events, some of whose windows of `N_LAGS` samples overlap."""
    rng = np.random.default_rng(0)
    longest = min(2 * (raw.n_times - 4 * N_LAGS) // n_events - 5, 4 * N_LAGS)
    samples = N_LAGS + np.cumsum(rng.integers(2, longest, n_events))
    samples = samples[samples < raw.n_times - N_LAGS] + raw.first_samp
    return np.c_[samples, 0 * samples, 1 + np.arange(len(samples)) % 2]


def window(raw):
    return dict(tmin=-2 / raw.info["sfreq"], tmax=(N_LAGS - 3) / raw.info["sfreq"])
