"""Record every calibration study's results on fixed seeds, or compare two records.

A change that should leave the statistics alone is checked by

    python tests/benchmarks/snapshot.py record before.npz    (and again after it)
    python tests/benchmarks/snapshot.py compare before.npz after.npz
"""

import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np

from timing import start

sys.path.append(str(Path(__file__).parents[1]))
from situations import SITUATIONS  # noqa: E402

from mne_interact import SuperpositionAnalysis, simulation  # noqa: E402

import group_studies  # noqa: E402
import null_studies  # noqa: E402

NOISE, N_CHANNELS, SEEDS = "1/f + alpha", 4, (0, 1)


def with_noise(study, rng, *arguments):
    return study(null_studies.replications(NOISE, rng, N_CHANNELS), rng, *arguments)


def superposition(method, n_subjects, question, rng):
    X, _ = simulation.simulate_pairs(
        n_subjects, ch_names=["Cz", "Pz"], sfreq=32, random_state=rng
    )
    answer = getattr(SuperpositionAnalysis(method=method).fit(X), question)()
    return (list(answer.values())[1] if isinstance(answer, dict) else answer).omnibus


def list_studies():
    """Give functions of a random generator that return a result, or p-values."""
    studies = {name: partial(with_noise, study) for name, study in SITUATIONS.items()}
    for name, (study, form) in null_studies.POINTWISE.items():
        studies[f"pointwise: {name}"] = lambda rng, s=study, f=form: with_noise(
            s, rng, f
        )
    for name, (study, form) in null_studies.FAMILYWISE.items():
        studies[f"familywise: {name}"] = lambda rng, s=study, f=form: s(rng, 1, f)
    for name, study in group_studies.STUDIES.items():
        studies[f"group: {name}"] = lambda rng, s=study: s(NOISE, rng, np.r_[0, 0, 0.2])
    for method in ("mixed", "intercept", "anova", "rm_anova", "one subject"):
        options = ("mixed", 1) if method == "one subject" else (method, 8)
        for question in ("time_invariance", "linearity", "modulation", "additivity"):
            studies[f"{question}: {method}"] = partial(
                superposition, *options, question
            )
    return studies


def answers(result):
    """Ask a result everything. What it refuses is left out."""
    if isinstance(result, tuple):
        return dict(zip(["null", "effect"], result, strict=True))
    names, times = result.ch_names[:2], result.times[[2, -3]]
    resample = dict(n_permutations=50, random_state=0, adjacency=False)
    questions = {
        "stat": lambda: result.stat,
        "df": lambda: result.df,
        "p": lambda: result.p,
        "stderr": lambda: result.stderr and result.stderr.data,
        "holm": lambda: result.correct("holm").p,
        "fdr": lambda: result.correct("fdr").p,
        "one tail": lambda: result.correct("fdr", 1).p,
        "part": lambda: result.pick(names).crop(*times).correct("fdr").p,
        "max": lambda: result.correct("max", **resample).p,
        "cluster": lambda: result.correct("cluster", **resample).p,
        "tfce": lambda: result.pick(names).crop(*times).correct("tfce", **resample).p,
        "mean": lambda: result.crop(times[0]).average(*times, names).p,
        "mean, holm": lambda: result.average(*times, names).correct("holm").p,
    }
    values = {}
    for name, ask in questions.items():
        try:
            if (value := ask()) is not None:
                values[name] = value
        except ValueError:
            pass
    return values


def record(path):
    arrays = {}
    for name, study in list_studies().items():
        for seed in SEEDS:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", RuntimeWarning)
                values = answers(study(np.random.default_rng(seed)))
            values["warnings"] = len(
                {str(w.message) for w in caught if w.category is RuntimeWarning}
            )
            arrays |= {f"{name} | {key} | {seed}": v for key, v in values.items()}
    np.savez(path, **arrays)


def compare(first, second):
    before, after = np.load(first), np.load(second)
    keys, n_equal = dict.fromkeys([*before, *after]), 0
    for key in keys:
        if key not in before or key not in after:
            print(f"{key}: in only one record")
        elif np.allclose(
            after[key], before[key], 1e-8, 1e-8 * np.abs(before[key]).max()
        ):
            n_equal += 1
        else:
            print(
                f"{key}: differs by up to {np.abs(after[key] - before[key]).max():.2g}"
            )
    print(f"{n_equal} of {len(keys)} arrays are equal to 1e-8")


if __name__ == "__main__":
    start(quiet=True)
    {"record": record, "compare": compare}[sys.argv[1]](*sys.argv[2:])
