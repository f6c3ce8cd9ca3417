"""Time a cluster test of case R beside MNE's, and standard errors beside a fit.

Usage: python tests/benchmarks/inference.py
"""

import mixed
import mne
import numpy as np
import overlap

from mne_interact import MixedEffectsPointwise

from timing import best_time, start


def clusters():
    subjects = dict(mixed.make_subjects(24, 120))
    info = mne.create_info(
        mne.channels.make_standard_montage("biosemi64").ch_names, 250.0, "eeg"
    )
    adjacency = mne.channels.find_ch_adjacency(info.set_montage("biosemi64"), "eeg")[0]
    result = MixedEffectsPointwise(mixed.CASES["R"]).fit(subjects).test("c")
    options = dict(n_permutations=1000, adjacency=adjacency)
    seconds, _ = best_time(lambda: result.correct("cluster", **options))
    X = np.array(
        [
            (e["c == 'b'"].average().data - e["c == 'a'"].average().data).T
            for e in subjects.values()
        ]
    )
    peer, _ = best_time(
        lambda: mne.stats.spatio_temporal_cluster_1samp_test(X, **options), 2
    )
    print(
        f"1,000 cluster permutations: {seconds:.2f} s, {seconds / peer:.2f} of MNE's "
        f"{peer:.1f} s"
    )


def standard_errors():
    raw, events, metadata = overlap.make_case(*overlap.CASES["M"])
    epochs = mne.Epochs(
        raw, events, overlap.EVENT_ID, overlap.TMIN, overlap.TMAX, preload=True
    )
    for name, X in {
        "Raw": raw,
        "5% masked": overlap.masked(raw.copy(), 1.0),
        "baselined Epochs": epochs,
    }.items():
        fit, model = best_time(lambda X=X: overlap.fit(X, events, metadata))
        seconds, _ = best_time(lambda model=model: model.test("x0"))
        print(
            f"Standard errors of one term of M, {name}: {seconds:.2f} s, "
            f"{seconds / fit:.1f} fits"
        )


if __name__ == "__main__":
    start()
    clusters()
    standard_errors()
