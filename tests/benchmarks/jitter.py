"""Time JitterDecomposer beside release 0.2's overlap fit and one test of the same data.

Usage: python tests/benchmarks/jitter.py [--release FOLDER]

FOLDER is a checkout of the release, as from "git worktree add FOLDER 2bd9850". Each
job runs in a process of its own, whose peak memory is given beyond the data.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import time

import mne
import numpy as np
import pandas as pd
from scipy import signal

import mne_interact

from timing import start

SFREQ, N_TRIALS, N_CHANNELS = 250, 400, 64


def make_case():
    """Stimuli 0.8 to 1.6 s apart with a jittered wave, each followed by a press."""
    rng = np.random.default_rng(0)
    onsets = np.rint((1 + rng.uniform(0.8, 1.6, N_TRIALS).cumsum()) * SFREQ).astype(int)
    data = np.empty((N_CHANNELS, onsets[-1] + 3 * SFREQ))
    for channel in data:
        channel[:] = signal.lfilter(
            [6e-6], [1, -0.95], rng.standard_normal(len(channel))
        )
    codes, lags = rng.permutation(N_TRIALS) % 2, np.arange(SFREQ)
    pattern = rng.uniform(0, 12e-6, N_CHANNELS)
    for onset, shift in zip(onsets, rng.normal(0, 0.02 + 0.05 * codes), strict=True):
        phase = np.clip((lags / SFREQ - 0.45 - shift) / 0.14, -1, 1)
        data[:, onset + lags] += np.outer(pattern, (1 + np.cos(np.pi * phase)) / 2)
    presses = onsets + np.rint(rng.gamma(9, 0.05, N_TRIALS) * SFREQ)
    events = pd.DataFrame(
        {
            "onset": np.r_[onsets, presses] / SFREQ,
            "trial_type": np.repeat(["stim", "resp"], N_TRIALS),
            "c": np.tile(np.array(["a", "b"])[codes], 2),
        }
    ).sort_values("onset", ignore_index=True)
    return mne.io.RawArray(data, mne.create_info(N_CHANNELS, SFREQ, "eeg")), events


def run(job):
    """Print the best of three runs' seconds, their CPU seconds, and the memory."""
    raw, events = make_case()
    model = mne_interact.OverlapRegressor(
        {"stim": "c", "resp": "1"}, tmin=-0.2, tmax=1.0
    )
    if job == "jitter":
        model = mne_interact.JitterDecomposer(model, "stim", (0.25, 0.65), by="c")
    seconds = []
    for _ in range(3):
        before = np.array([time.perf_counter(), time.process_time()])
        model.fit(raw, events=events)
        if job == "overlap":
            model.test("stim/c")
        seconds.append([time.perf_counter(), time.process_time()] - before)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    gigabytes = (peak - 8 * N_CHANNELS * raw.n_times) / 1e9
    print(json.dumps([*np.min(seconds, axis=0), gigabytes]))


def measure(job, folder=None):
    environment = os.environ | ({"PYTHONPATH": folder} if folder else {})
    command = [sys.executable, __file__, "--run", job]
    output = subprocess.run(
        command, env=environment, stdout=subprocess.PIPE, check=True
    )
    wall, cpu, gigabytes = json.loads(output.stdout.splitlines()[-1])
    whose = " (release)" * bool(folder)
    print(
        f"{job}{whose}: {wall:.2f} s, {cpu:.2f} CPU-s, {gigabytes:.2f} GB", flush=True
    )
    return np.array([wall, cpu])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release")
    parser.add_argument("--run", help=argparse.SUPPRESS)
    args = parser.parse_args()
    start(quiet=args.run)
    if args.run:
        run(args.run)
    else:
        wall, cpu = measure("jitter") / measure("overlap", args.release)
        print(
            f"  {wall:.1f}x the time of the overlap fit and one test, {cpu:.1f}x its "
            "CPU"
        )
