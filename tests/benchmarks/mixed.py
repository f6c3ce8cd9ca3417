"""Time MixedEffectsPointwise beside statsmodels, mixedlm-rs and lmerTest.

Usage: python tests/benchmarks/mixed.py [I R C memory] [--no-peer]

The peers are timed on 20 points. mixedlm-rs (from PyPI) and lmerTest (through Rscript)
are left out where they are not installed.
"""

import argparse
import importlib
import shutil
import subprocess
import tempfile
import warnings
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from mne_interact import MixedEffectsPointwise

from timing import best_time, peak_megabytes, start

CASES = {
    "I": "c + x + (1 | subject)",
    "R": "c + x + (1 + c | subject)",
    "C": "c + x + (1 + c | subject) + (1 | item)",
}
SHAPE = (64, 250)
N_PEER_POINTS = 20
R_SCRIPT = """
suppressMessages(library(lmerTest))
arguments <- commandArgs(TRUE)
trials <- read.csv(arguments[1])
test <- function(y) {
  model <- suppressMessages(lmer(paste(y, "~", arguments[2]), trials))
  coef(summary(model))[2, "t value"]
}
invisible(test("y0"))
seconds <- system.time(t <- sapply(grep("^y", names(trials), value = TRUE), test))
cat(seconds[["elapsed"]], t)
"""


def make_subjects(n_subjects, n_items):
    """Yield subjects whose random effects run from none, at time 0, to large."""
    rng = np.random.default_rng(0)
    info, size = mne.create_info(SHAPE[0], 250.0, "eeg"), np.linspace(0, 0.4, SHAPE[1])
    by_item = 0.5 * size * rng.standard_normal((n_items, *SHAPE))
    for subject in range(n_subjects):
        items = np.flatnonzero(rng.random(n_items) > 0.1)
        c, x = (items + subject) % 2, rng.standard_normal(len(items))
        own = size * rng.standard_normal((2, *SHAPE))
        data = rng.standard_normal((len(items), *SHAPE)) + by_item[items]
        data += own[0] + c[:, None, None] * own[1] * 0.7
        table = pd.DataFrame({"c": np.array(["a", "b"])[c], "x": x, "item": items})
        yield subject, mne.EpochsArray(data * 1e-5, info, metadata=table)


def python_peer(module, name, table):
    if name == "C":
        return None  # neither is built for crossed factors
    try:
        mixedlm = importlib.import_module(module).mixedlm
    except ImportError:
        return None
    options = dict(groups="subject", re_formula="1" if name == "I" else "1 + c")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return best_time(
            lambda: [
                list(mixedlm(f"y{i} ~ c + x", table, **options).fit().tvalues)[1]
                for i in range(N_PEER_POINTS)
            ],
            repeats=1,
        )


def lmertest(name, table):
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        script, trials = Path(folder, "peer.R"), Path(folder, "trials.csv")
        script.write_text(R_SCRIPT)
        table.to_csv(trials, index=False)
        done = subprocess.run(
            ["Rscript", script, trials, CASES[name]], capture_output=True, text=True
        )
    if done.returncode:
        return None
    seconds, *t = map(float, done.stdout.split())
    return seconds, t


def run(name, subjects, with_peers):
    model = MixedEffectsPointwise(CASES[name])
    seconds, result = best_time(lambda: model.fit(subjects).test("c"))
    each = seconds / result.p.size
    print(
        f"{name}: {seconds:.2f} s, {each * 1e3:.4f} ms a point; "
        f"{model.singular_.mean():.0%} singular, {(~model.converged_).sum()} "
        "unconverged",
        flush=True,
    )
    if not with_peers:
        return
    times = np.linspace(0, SHAPE[1] - 1, N_PEER_POINTS).astype(int)
    table = pd.concat([e.metadata.assign(subject=s) for s, e in subjects.items()])
    signal = np.concatenate([e.get_data(0)[:, 0, times] for e in subjects.values()])
    columns = {f"y{i}": values * 1e6 for i, values in enumerate(signal.T)}
    table = table.reset_index(drop=True).assign(**columns)
    for peer, found in {
        "statsmodels": python_peer("statsmodels.formula.api", name, table),
        "mixedlm-rs": python_peer("mixedlm_rs", name, table),
        "lmerTest": lmertest(name, table),
    }.items():
        if found:
            theirs = found[0] / N_PEER_POINTS
            difference = np.median(np.abs(found[1] - result.stat[0, times]))
            print(
                f"  {peer}: {theirs * 1e3:.1f} ms a point, {theirs / each:,.0f}x; "
                f"median difference in t {difference:.0e}"
            )


def memory():
    with tempfile.TemporaryDirectory() as folder:
        subjects = {}
        for subject, epochs in make_subjects(40, 556):
            epochs.save(path := Path(folder, f"{subject}-epo.fif"))
            subjects[subject] = mne.read_epochs(path, preload=False)
        for name, formula in CASES.items():
            model = MixedEffectsPointwise(formula)
            peak = peak_megabytes(lambda model=model: model.fit(subjects).test("c"))
            print(f"{name} on {model.n_trials_} lazy trials: peak {peak:.0f} MB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=[*CASES, "memory"])
    parser.add_argument("--no-peer", action="store_true")
    args = parser.parse_args()
    start()
    subjects = dict(make_subjects(24, 120))
    for name in args.cases:
        memory() if name == "memory" else run(name, subjects, not args.no_peer)
