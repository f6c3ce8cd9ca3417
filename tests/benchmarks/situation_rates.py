"""Measure false-positive rates in hard situations, in percent at a nominal 5%.

Usage: python tests/benchmarks/situation_rates.py [--noise NAME] [--n N] [words ...]

The words choose situations. The noise is simulated, or a recording from
MNE_INTERACT_TEST_DATA: muse_p300, muse_cueing, kutas or eeglab. With nieuwland, real
N400 amplitudes get made-up item predictors.
"""

import argparse
import re
import sys
import warnings
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

from timing import start

sys.path.append(str(Path(__file__).parents[1]))
from pitfalls import PITFALLS  # noqa: E402
from situations import SITUATIONS, by_formula, by_resampling, made_up_item_predictor  # noqa: E402

import null_studies  # noqa: E402

METHODS = ("max", "cluster", "tfce")


def one_study(name, source, seed, n_channels):
    mne.set_log_level("error")
    rng = np.random.default_rng(seed)
    noise = null_studies.replications(source, rng, n_channels)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = (SITUATIONS | PITFALLS)[name](noise, rng)
        result, options = result if isinstance(result, tuple) else (result, {})
        found = resampled(result, rng, options)
    is_warned = any(
        re.search("too small|longer window", str(w.message)) for w in caught
    )
    return result.p <= 0.05, [*by_formula(result), *found, is_warned]


def resampled(result, rng, options):
    """Each pair of channels is a family."""
    try:
        return by_resampling(result, rng, METHODS, **options).mean(axis=1)
    except ValueError as error:
        if "nothing valid to resample" not in str(error):
            raise
        return np.full(len(METHODS), np.nan)


def measure(name, source, args):
    seeds = range(args.seed, args.seed + args.n)
    found = Parallel(args.jobs)(
        delayed(one_study)(name, source, seed, args.channels) for seed in seeds
    )
    n_lags = min(own.shape[1] for own, _ in found)
    rejected = np.concatenate([own[:, :n_lags] for own, _ in found])
    # The worst lag of a perfect test, were lags and channels independent.
    chance = stats.binom.ppf(0.5 ** (1 / n_lags), len(rejected), 0.05) / len(rejected)
    rates = np.mean([own for _, own in found], axis=0)
    return 100 * np.r_[rejected.mean(), rejected.mean(axis=0).max(), chance, rates]


def nieuwland(n_studies):
    table = pd.read_csv(null_studies.DATA / "nieuwland_n400.csv").rename(
        columns={"subj": "subject"}
    )
    p = []
    for seed in range(n_studies):
        result = made_up_item_predictor(table, np.random.default_rng(seed))
        corrected = result.correct("max", n_permutations=200, random_state=seed)
        p.append([result.p.item(), corrected.p.item()])
    rates = 100 * np.mean(np.array(p) <= 0.05, axis=0)
    print("made-up item predictors: {:.1f} pointwise, {:.1f} by 'max'".format(*rates))


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("words", nargs="*")
    parser.add_argument("--noise", default="1/f + alpha")
    parser.add_argument("--n", type=int, default=60, help="studies")
    parser.add_argument("--channels", type=int, default=32, help="of each study")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    start()
    if args.noise == "nieuwland":
        sys.exit(nieuwland(args.n))
    source = (
        args.noise
        if args.noise in null_studies.SPECTRA
        else null_studies.recorded_noise(args.noise)
    )
    columns = ["mean", "worst", "chance", "holm", "of 500", *METHODS, "warned"]
    print(f"{args.noise:34}" + "".join(f"{column:>8}" for column in columns))
    for name in SITUATIONS | PITFALLS:
        if not args.words or any(word in name for word in args.words):
            rates = measure(name, source, args)
            print(f"{name:34}" + "".join(f"{rate:8.1f}" for rate in rates), flush=True)
