"""Measure what each safeguard does, by leaving it out.

Usage: python tests/benchmarks/safeguards.py [--n N] [--seed SEED] [words ...]

The words choose situations. For each safeguard, it prints the situation in which that
matters most: how many of 1000 true hypotheses have a cautious p below 0.001, with and
without it.
"""

import argparse
import sys
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

from timing import start

sys.path.append(str(Path(__file__).parents[1]))
from situations import SITUATIONS  # noqa: E402

from mne_interact._inference import safeguards  # noqa: E402

import null_studies  # noqa: E402


def rates_without(study, rng):
    """Give the far tail's rate with all safeguards, and without each."""
    noise, every = (
        null_studies.replications("1/f + alpha", rng, 128),
        safeguards.SAFEGUARDS,
    )
    with mock.patch.object(
        safeguards, "cautious_p", wraps=safeguards.cautious_p
    ) as spy:
        result = study(noise, rng)
    reviews = [call.args[0] for call in spy.call_args_list]
    review = next(r for r in reviews if np.array_equal(r.p.ravel(), result.p.ravel()))
    rates = {}
    for omitted in [None, *every]:
        with mock.patch.object(
            safeguards,
            "SAFEGUARDS",
            {s: why for s, why in every.items() if s is not omitted},
        ):
            p = safeguards.cautious_p(review)[0]
        rates[omitted.__name__ if omitted else "all"] = 1000 * np.mean(p < 0.001)
    return rates


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("words", nargs="*")
    parser.add_argument("--n", type=int, default=20, help="studies")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    start()
    warnings.simplefilter("ignore")
    rngs = [np.random.default_rng(args.seed + i) for i in range(args.n)]
    table = pd.DataFrame(
        {
            name: pd.DataFrame([rates_without(study, rng) for rng in rngs]).mean()
            for name, study in SITUATIONS.items()
            if not args.words or any(word in name for word in args.words)
        }
    )
    for name, without in table.drop("all").iterrows():
        situation = (without - table.loc["all"]).idxmax()
        rate = table.loc["all", situation]
        print(f"{name:26}{rate:6.1f}{without[situation]:6.1f}  {situation}")
