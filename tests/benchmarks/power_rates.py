"""Measure power beside MNE's tests on the same real noise, and coverage, in percent.

Usage: python tests/benchmarks/power_rates.py [--noise NAME] [--n N] [words ...]

Each of N channels is a study of 0.5 s. The noise is a recording from
MNE_INTERACT_TEST_DATA. MNE has no "max" test of two groups, so that peer is a plain
permutation of SciPy's t test.
"""

import argparse
import sys
import warnings
from functools import partial
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from scipy import stats

from mne_interact import GroupModel, OverlapRegressor, group_test

from timing import start

sys.path.append(str(Path(__file__).parents[1]))
from pitfalls import trials_of, wave  # noqa: E402
from situations import by_resampling  # noqa: E402

from null_studies import SFREQ, info_for, random_epochs, recorded_noise, replications  # noqa: E402

SHAPE = wave(0.25, 0.06, np.arange(32) / SFREQ)
WINDOW = slice(13, 20)  # samples


def subjects(noise, rng, sizes, effect, model=False, equal_var=True, gain_sd=0.0):
    """The first group has the effect. Give the result, options, and the averages."""
    data = trials_of(noise, rng, sum(sizes), 20, n_times=32)
    data += 0.1 * rng.standard_normal((len(data), 1, len(noise), 1)) * SHAPE
    data[: sizes[0]] += effect * SHAPE
    data *= rng.lognormal(-(gain_sd**2) / 2, gain_sd, (len(data), 1, len(noise), 1))
    groups = np.split(data.mean(axis=1), sizes[:-1])
    if not model:
        evokeds = [[mne.EvokedArray(a, info_for(a)) for a in group] for group in groups]
        return group_test(*evokeds, paired=False, equal_var=equal_var), {}, groups
    X = {i: mne.EpochsArray(trials, info_for(data)) for i, trials in enumerate(data)}
    between = "patient" if len(sizes) > 1 else None
    fit = GroupModel(OverlapRegressor("1", overlap=False), between=between or "1")
    fit.fit(X, participants=pd.DataFrame({"patient": np.arange(len(data)) < sizes[0]}))
    return fit.test("Intercept", between, equal_var=equal_var), {}, groups


def trials(noise, rng, n_marked, effect, is_power=False):
    """Some of one person's 200 trials have the effect."""
    is_marked, data = (
        rng.permutation(200) < n_marked,
        random_epochs(noise, rng, 200, 32),
    )
    if is_power:
        data = (data**2 + random_epochs(noise, rng, 200, 32) ** 2) / 2
    data[is_marked] += effect * SHAPE * (data[is_marked] if is_power else 1)
    epochs = mne.EpochsArray(
        data, info_for(data), metadata=pd.DataFrame({"x": is_marked})
    )
    result = OverlapRegressor("x", overlap=False).fit(epochs).test("x")
    return result, dict(X=epochs), [data[is_marked], data[~is_marked]]


SMALL = dict(sizes=(6, 24), effect=0.35)
STUDIES = {
    "16 subjects": partial(subjects, sizes=(16,), effect=0.17),
    "GroupModel, gains vary": partial(
        subjects, sizes=(16,), effect=0.19, model=True, equal_var=False, gain_sd=0.5
    ),
    "12 and 12 subjects": partial(subjects, sizes=(12, 12), effect=0.3),
    "6 and 24 subjects": partial(subjects, **SMALL),
    "the same, GroupModel": partial(subjects, **SMALL, model=True, equal_var=False),
    "the same, equal_var=True": partial(subjects, **SMALL, model=True),
    "100 of 200 trials": partial(trials, n_marked=100, effect=0.4),
    "12 of 200 trials": partial(trials, n_marked=12, effect=0.9),
    "the same, raw power": partial(trials, n_marked=12, effect=1.5, is_power=True),
}


def by_peer(groups, rng):
    """Tell whether MNE's cluster, max and FDR tests find an effect in one channel."""
    options = dict(n_permutations=100, seed=rng)
    if len(groups) == 1:
        by_cluster = mne.stats.permutation_cluster_1samp_test(groups[0], **options)[2]
        by_max = mne.stats.permutation_t_test(groups[0], **options)[1].min()
        p = stats.ttest_1samp(groups[0], 0).pvalue
    else:
        by_cluster = mne.stats.permutation_cluster_test(groups, **options)[2]
        values = np.concatenate(groups)
        orders = np.array([np.arange(len(values))] * 100)
        orders[1:] = rng.permuted(orders[1:], axis=1)
        tests = stats.ttest_ind(*np.split(values[orders], [len(groups[0])], 1), axis=1)
        largest = np.abs(tests.statistic).max(axis=1)
        by_max, p = np.mean(largest >= largest[0]), tests.pvalue[0]
    return (
        np.array(
            [by_cluster.min(initial=1), by_max, mne.stats.fdr_correction(p)[1].min()]
        )
        <= 0.05
    )


def measure(study, noise, rng):
    result, options, groups = study(noise, rng)
    methods, channels = ["cluster", "max"], range(len(noise))
    flipped, permuted = (
        by_resampling(result, rng, methods, 1).mean(axis=1),
        [np.nan] * 2,
    )
    if len(groups) > 1:
        options = dict(options, scheme="permute")
        permuted = by_resampling(result, rng, methods, 1, **options).mean(axis=1)
    fdr = np.mean([mne.stats.fdr_correction(p)[0].any() for p in result.p_cautious])
    peer = np.mean([by_peer([g[:, c] for g in groups], rng) for c in channels], axis=0)
    truth, table = study.keywords["effect"] * SHAPE, result.to_data_frame()
    low, high = (table[end].to_numpy().reshape(-1, 32) for end in ("ci_low", "ci_high"))
    covered = ((low <= truth) & (truth <= high)).mean(axis=0)
    times = result.times[WINDOW][[0, -1]]
    means = pd.concat([result.average(*times, [c]).summary() for c in channels[:200]])
    in_mean = (means["ci_low"] <= truth[WINDOW].mean()) & (
        truth[WINDOW].mean() <= means["ci_high"]
    )
    by_method = [[flipped[i], permuted[i], peer[i]] for i in range(2)]
    return (
        100
        * np.r_[*by_method, fdr, peer[2], covered.mean(), covered.min(), in_mean.mean()]
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--noise", default="kutas")
    parser.add_argument("--n", type=int, default=400, help="channels")
    args = parser.parse_args()
    start()
    warnings.simplefilter("ignore")
    source = recorded_noise(args.noise)
    columns = "cluster permute peer max permute peer fdr peer covered worst mean"
    print(f"{args.noise:26}" + "".join(f"{column:>8}" for column in columns.split()))
    for name, study in STUDIES.items():
        if not args.words or any(word in name for word in args.words):
            rng = np.random.default_rng(0)
            rates = measure(study, replications(source, rng, args.n), rng)
            print(f"{name:26}" + "".join(f"{rate:8.1f}" for rate in rates), flush=True)
