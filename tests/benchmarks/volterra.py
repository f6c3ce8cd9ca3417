"""Time VolterraHansen beside one FFT of the data.

Usage: python tests/benchmarks/volterra.py
"""

import mne
import numpy as np
import pandas as pd
from scipy import fft

from mne_interact import VolterraHansen

from timing import best_time, start


def time_case(n_trials, n_channels):
    rng = np.random.default_rng(0)
    data = rng.normal(0, 1e-5, (n_trials, n_channels, 512))
    table = pd.DataFrame({"rt": rng.uniform(0.25, 0.8, n_trials)})
    info = mne.create_info(n_channels, 256.0, "eeg")
    epochs = mne.EpochsArray(data, info, tmin=-0.5, metadata=table)
    model = VolterraHansen({"stim": 0.0, "resp": "rt"})
    return best_time(lambda: model.fit(epochs), 7)[0], best_time(
        lambda: fft.rfft(data), 7
    )[0]


if __name__ == "__main__":
    start()
    seconds, peer = time_case(400, 64)
    print(f"H: {seconds:.3f} s, {seconds / peer:.1f} FFTs of the data")
    for name, size in {"trials": (1600, 64), "channels": (400, 256)}.items():
        print(f"  four times the {name}: {time_case(*size)[0] / seconds:.1f}x the time")
