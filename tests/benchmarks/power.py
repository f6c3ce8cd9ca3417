"""Time EvokedInducedDecomposer beside MNE's compute_tfr, and measure its memory.

Usage: python tests/benchmarks/power.py
"""

import tempfile
from pathlib import Path

import mne
import numpy as np

from mne_interact import EvokedInducedDecomposer

from timing import best_time, peak_megabytes, start


def ours(X):
    model = EvokedInducedDecomposer(decim=5).fit(X)
    return model.to_tfr("total"), model.to_tfr("evoked")


def peer(epochs):
    options = dict(method="morlet", freqs=np.geomspace(4, 20, 7), n_cycles=5, decim=5)
    return epochs.compute_tfr(average=True, **options), epochs.average().compute_tfr(
        **options
    )


if __name__ == "__main__":
    start()
    data = np.random.default_rng(0).normal(0, 1e-5, (120, 32, 1326))
    epochs = mne.EpochsArray(data, mne.create_info(32, 500.0, "eeg"), tmin=-0.8)
    seconds, theirs = (best_time(lambda f=f: f(epochs), 5)[0] for f in (ours, peer))
    print(f"P: {seconds:.3f} s; compute_tfr {theirs:.2f} s: {theirs / seconds:.1f}x")
    with tempfile.TemporaryDirectory() as folder:
        epochs.save(path := Path(folder, "subject-epo.fif"))
        lazy = {i: mne.read_epochs(path, preload=False) for i in range(123)}
        one, everyone = (peak_megabytes(lambda X=X: ours(X)) for X in (lazy[0], lazy))
    results = 123 * 32 * (3 * 7 * 266 + 1326) * 8 / 1e6
    print(
        f"Peak memory: 1 subject {one:.0f} MB, 123 subjects {everyone:.0f} MB, of "
        f"which results {results:.0f} MB"
    )
