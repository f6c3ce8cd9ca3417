"""Time OverlapRegressor beside mne.stats.linear_regression_raw.

Usage: python tests/benchmarks/overlap.py [S M L] [--no-peer]
"""

import argparse

import mne
import numpy as np
import pandas as pd

from mne_interact import OverlapRegressor

from timing import best_time, peak_megabytes, start

# sampling rate, minutes, covariates
CASES = {"S": (250, 30, 2), "M": (250, 30, 10), "L": (500, 40, 18)}
EVENT_ID = {"a": 1, "b": 2}
TMIN, TMAX = -0.2, 0.8


def make_case(sfreq, minutes, n_covariates):
    rng = np.random.default_rng(0)
    n_times = sfreq * 60 * minutes
    info = mne.create_info(64, float(sfreq), "eeg")
    raw = mne.io.RawArray(rng.normal(0, 1e-5, (64, n_times)), info)
    onsets = np.unique(
        (sfreq * (1 + rng.gamma(6, 0.05, 250 * minutes).cumsum())).astype(int)
    )
    onsets = onsets[onsets < n_times - sfreq]
    events = np.column_stack([onsets, 0 * onsets, rng.integers(1, 3, len(onsets))])
    values = rng.standard_normal((len(onsets), n_covariates))
    return raw, events, pd.DataFrame(values).add_prefix("x")


def fit(X, events, metadata):
    model = OverlapRegressor(" + ".join(["0 + event", *metadata]), tmin=TMIN, tmax=TMAX)
    return model.fit(X, events=events, event_id=EVENT_ID, metadata=metadata)


def masked(raw, duration):
    """Mark 5% of the samples as bad, in spans of that many seconds."""
    slots = int(raw.times[-1] / duration)
    onsets = duration * np.random.default_rng(1).choice(
        slots, slots // 20, replace=False
    )
    return raw.set_annotations(mne.Annotations(onsets, duration, "BAD"))


def run(name, with_peer):
    raw, events, metadata = case = make_case(*CASES[name])
    seconds, model = best_time(lambda: fit(*case))
    print(f"{name}: {len(events)} events, {seconds:.3f} s")
    if with_peer:
        covariates = {column: metadata[column].to_numpy() for column in metadata}
        peer, evokeds = best_time(
            lambda: mne.stats.linear_regression_raw(
                raw, events, EVENT_ID, TMIN, TMAX, covariates
            ),
            repeats=1,
        )
        ours, theirs = (
            np.array([evoked.data for evoked in found.values()])
            for found in (model.evokeds_, evokeds)
        )
        difference = np.abs(ours - theirs).max() / np.abs(theirs).max()
        print(
            f"  peer {peer:.1f} s: {peer / seconds:.0f}x, differing by {difference:.0e}"
        )
    print(f"  peak memory beyond the data: {peak_megabytes(lambda: fit(*case)):.0f} MB")
    epochs = mne.Epochs(raw, events, EVENT_ID, TMIN, TMAX, preload=True)
    print(
        f"  from baselined Epochs: {best_time(lambda: fit(epochs, *case[1:]))[0]:.2f} s"
    )
    for duration in (1.0, 0.1):
        masked(raw, duration)
        cost = best_time(lambda: fit(*case))[0] / seconds
        print(f"  5% masked in spans of {duration} s: {cost:.2f}x the time", flush=True)
    if name == "S":
        longer = make_case(CASES[name][0], 10 * CASES[name][1], CASES[name][2])
        cost = best_time(lambda: fit(*longer))[0] / seconds
        print(f"  ten times the length: {cost:.1f}x the time", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--no-peer", action="store_true")
    args = parser.parse_args()
    start()
    for name in args.cases:
        run(name, not args.no_peer)
