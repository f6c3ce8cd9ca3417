"""JitterDecomposer on real noise with a known component, beside Woody's method.

Usage: python tests/benchmarks/jitter_rates.py [recovery null] [--fits N] [--seed N]

Needs MNE_INTERACT_TEST_DATA. Each fit has new events, latencies and a new topography,
and the fits take turns among five people. Times are in ms.
"""

import argparse
import os
import sys
import warnings
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from mne_interact import JitterDecomposer, OverlapRegressor
from mne_interact._inputs.events.records import GivenEvents
from mne_interact._inputs.gate import read_data
from mne_interact._jitter import design, fit
from mne_interact._jitter.solver import decomposition, spatial, surrogates

from timing import start

sys.path.append(str(Path(__file__).parents[1]))
from jitter_trials import PEOPLE, WINDOW, add_component, real_noise, woody

NONE = dict(jitters=(0, 0))
RECOVERY = {
    "12 µV": {},
    "broad": dict(broad=True),
    "6 µV": dict(size=6e-6),
    "3 µV": dict(size=3e-6),
    "no component": dict(size=0.0),
    "no jitter": NONE,
    "b 40 ms later": dict(delay=0.04),
    "responses": dict(responses=True),
    "epochs": dict(epochs=True),
    "size varies": dict(size_sd=0.3),
    "40 trials": dict(n_trials=40),
}
NULL = {
    "12 µV": {},
    "5 µV, 110 trials": dict(size=5e-6, n_trials=110),
    "broad, 5 µV": dict(size=5e-6, broad=True),
    "2 µV": dict(size=2e-6),
    "responses": dict(responses=True),
    "dense": dict(gaps=(0.3, 0.7)),
    "epochs": dict(epochs=True),
    "epochs, 5 µV": dict(epochs=True, size=5e-6),
    "size varies": dict(size_sd=0.3),
    "40 trials": dict(n_trials=40),
}


def make_case(person, rng, epochs=False, **options):
    """Give an overlap model, its data, and the keywords of its fit."""
    noise = real_noise(os.environ["MNE_INTERACT_TEST_DATA"], person)
    raw, events = add_component(noise, rng, **options)
    if not epochs:
        formula = {"stim": "level"} | ({"resp": "1"} if "responses" in options else {})
        return OverlapRegressor(formula, tmin=-0.1, tmax=0.9), raw, dict(events=events)
    samples = np.rint(events["onset"] * raw.info["sfreq"]).astype(int)
    cut = np.c_[samples, 0 * samples, 0 * samples + 1]
    table = events[["level", "truth"]]
    X = mne.Epochs(raw, cut, {"stim": 1}, -0.2, 0.8, metadata=table, preload=True)
    return OverlapRegressor("level", overlap=False), X, {}


def recover(person, rng, **options):
    estimator, X, keywords = make_case(person, rng, **options)
    model = JitterDecomposer(estimator, "stim", WINDOW, by="level", random_state=0)
    levels, trials = (
        model.fit(X, **keywords).levels_,
        model.trials_.dropna(subset="latency"),
    )
    filtered, delay = model._fit[None], options.get("delay", 0.0)
    trials = trials.assign(woody=woody(filtered.data, filtered.times))
    truths = dict(amplitude=1, latency=np.array([-0.5, 0.5]) * delay)
    truths["jitter"] = np.array(options.get("jitters", (0.02, 0.07)))
    row = {"faint": any("too faint" in text for text in model.warnings_)}
    row["other warning"] = len(model.warnings_) > row["faint"]
    row["size b/a"] = levels["amplitude"]["b"] / levels["amplitude"]["a"]
    channel = np.abs(filtered.pattern).argmax()
    a, b = (
        np.ptp(e.copy().crop(*WINDOW).data[channel]) for e in model.averages_.values()
    )
    row["plain b/a"] = b / a
    row["peak, µV"] = 1e6 * np.abs(model.evokeds_["b"].data).max()
    for level, part in trials.groupby("level"):
        row[f"jitter {level}"] = 1e3 * levels["jitter"][level]
        row[f"Woody {level}"] = 1e3 * part["woody"].std()
        r = part[["latency", "woody"]].corrwith(part["truth"]).fillna(0).clip(0)
        row[f"r {level}"], row[f"Woody r {level}"] = r
        row[f"reliability - r² {level}"] = levels["reliability"][level] - r.iloc[0] ** 2
        row[f"|reliability - r²| {level}"] = abs(row[f"reliability - r² {level}"])
        row[f"p <= .05 {level}"] = levels["p_jitter"][level] <= 0.05
    errors = np.abs(levels["jitter"] - truths["jitter"])
    row["jitter within 10"], row["size within 10%"] = (
        (errors < 0.01).mean(),
        abs(row["size b/a"] - 1) < 0.1,
    )
    for name, truth in truths.items():
        low, high = levels[f"{name}_ci_low"], levels[f"{name}_ci_high"]
        row[f"covers {name}"] = ((low <= truth) & (truth <= high)).mean()
    return row


def p_values(person, rng, **options):
    """Take only those steps of a fit that p_jitter depends on."""
    estimator, X, keywords = make_case(person, rng, **NONE, **options)
    data, given = read_data(X, raw=True), GivenEvents(**keywords)
    prediction = fit.fit_overlap(estimator, data, given)[1]
    trials = design.choose_trials(
        prediction, design.Question("stim", WINDOW, "level", 0.2)
    )
    binned, frame = design.read_trials(prediction, trials)[0], trials.frame
    mixture = spatial.mix_channels(
        binned, trials.levels, frame, np.ones(binned.shape[1], bool)
    )
    noise = decomposition.plain_noise(mixture, frame)
    return surrogates.jitter_p_values(
        mixture, trials.levels, frame, noise, rng, fit.absorbed(prediction)
    )


def main(parts, n_fits, seed, only):
    rng = np.random.default_rng(seed)
    people = [PEOPLE[i % len(PEOPLE)] for i in range(n_fits)]
    if "recovery" in parts:
        tables = {
            name: pd.DataFrame([recover(p, rng, **options) for p in people], people)
            for name, options in RECOVERY.items()
            if not only or name in only
        }
        means = pd.DataFrame({name: table.mean() for name, table in tables.items()})
        print(f"Means of {n_fits} fits\n{means.round(2).to_string()}")
        name, first = next(iter(tables.items()))
        print(
            f"{name}, by person\n{first.groupby(level=0).mean().T.round(2).to_string()}"
        )
    for name, options in NULL.items() if "null" in parts else ():
        if not only or name in only:
            p = np.array([p_values(person, rng, **options) for person in people])
            rates = ", ".join(f"{(p <= a).mean():.1%} at {a}" for a in (0.05, 0.01))
            print(f"No jitter, {name}: {rates}, of {p.size} tests", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["recovery", "null"])
    parser.add_argument("--fits", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", nargs="+", help="the names of some cases")
    args = parser.parse_args()
    start()
    warnings.simplefilter("ignore")
    main(args.parts, args.fits, args.seed, args.only)
