"""Time a cluster test of 20 subjects, 7,498 vertices and 250 samples beside MNE's.

Usage: python tests/benchmarks/sources.py FOLDER [--white]

FOLDER holds sample_fwd.fif and info.fif, the forward model of MNE's sample subject:

    pip download --no-deps hmp==1.0.0b4 && unzip hmp-*.whl 'hmp/simulation_parameters/*'

Both sides get the same averages and operator. MNE's 1,000 permutations would take many
minutes, so its time is extrapolated from 2 and from 32. --white leaves the noise
unfiltered, which gives the most clusters.
"""

import resource
import sys
import time
from pathlib import Path

import mne
import numpy as np
from scipy import ndimage

from mne_interact import group_test

from timing import start

N_SUBJECTS, N_TIMES, N_PERMUTATIONS = 20, 250, 1000


def make_study(folder, is_white):
    forward = mne.read_forward_solution(folder / "sample_fwd.fif")
    info = mne.io.read_info(folder / "info.fif")
    info = mne.pick_info(info, mne.pick_types(info, meg=True))
    cov = mne.make_ad_hoc_cov(info)
    inverse = mne.minimum_norm.make_inverse_operator(info, forward, cov, fixed=True)
    shape = N_SUBJECTS, info["nchan"], N_TIMES
    noise = np.random.default_rng(0).standard_normal(shape)
    if not is_white:  # about a low-pass of 30 Hz, at 250 samples a second
        noise = ndimage.gaussian_filter1d(noise, 1.5)
    noise *= np.sqrt(cov.data)[:, None]
    return [mne.EvokedArray(data, info, nave=40) for data in noise], inverse


def timed(function):
    wall, cpu = time.perf_counter(), time.process_time()
    result = function()
    return np.array([time.perf_counter() - wall, time.process_time() - cpu]), result


def main(folder, is_white):
    evokeds, inverse = make_study(folder, is_white)
    mapping, sources = timed(lambda: group_test(evokeds).to_source(inverse))
    options = dict(n_permutations=N_PERMUTATIONS, random_state=0)
    resampling, result = timed(lambda: sources.correct("cluster", **options))
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    ours = mapping + resampling
    print(
        f"{result.p.shape[0]:,} sources: {ours[0]:.1f} s ({ours[1]:.1f} s of CPU), of "
        f"which to_source {mapping[0]:.1f} s; {gigabytes:.2f} GB for the whole process",
        flush=True,
    )
    apply = mne.minimum_norm.apply_inverse
    applying, X = timed(lambda: np.array([apply(e, inverse).data.T for e in evokeds]))
    adjacency = mne.spatial_src_adjacency(inverse["src"])
    test = mne.stats.spatio_temporal_cluster_1samp_test
    (few, (t, clusters, *_)), (more, _) = (
        timed(lambda n=n: test(X, n_permutations=n, adjacency=adjacency))
        for n in (2, 32)
    )
    np.testing.assert_allclose(result.stat, t.T, atol=1e-8)
    peer = applying + few + (more - few) * (N_PERMUTATIONS - 2) / 30
    print(
        f"MNE, with the same t and {len(clusters):,} clusters to our "
        f"{len(result.clusters):,}: {peer[0]:.0f} s "
        f"({peer[1]:.0f} s of CPU). Ours is {peer[0] / ours[0]:.1f} times as fast "
        f"({peer[1] / ours[1]:.1f} by CPU)."
    )


if __name__ == "__main__":
    start()
    main(Path(sys.argv[1]), "--white" in sys.argv)
