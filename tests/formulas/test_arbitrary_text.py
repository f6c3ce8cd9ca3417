"""Any text as a formula gives a model, or a ValueError that names the cause."""

import random
import traceback
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest

from mne_interact import MixedEffectsPointwise, OverlapRegressor

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
N_FORMULAS = 80
# Formulas are run as Python, so these pieces are all harmless.
VALUES = [*"xxxyyffg", "flag", "`a b`", "lacking", "0", "1", "2", "0.5", "'p'", "None"]
CALLS = ["C", "I", "Q", "bs", "cr", "cc", "poly", "center", "scale", "log", "np.abs"]
OPTIONS = ["df=4", "df=0", "df=2.5", "3", "-1", "Sum", "degree=0", "levels=['p']", "y"]
OPERATORS = [*"++++-*:/", "**", "^", "~", "%in%", ">"]
ODDITIES = [*"()[]{}`'\"|~.,:=\\#$ \n\0µ", "||", "()", "``", " and ", "1e999"]


def expression(rng, depth):
    kind = rng.random()
    if not depth or kind < 0.3:
        return rng.choice(VALUES)
    inner = expression(rng, depth - 1)
    if kind < 0.55:
        options = rng.sample(OPTIONS, rng.choice([0, 0, 1, 1, 2]))
        return f"{rng.choice(CALLS)}({', '.join([inner, *options])})"
    if kind < 0.65:
        return rng.choice(["(%s)", "(%s)", "{%s}", "-%s"]) % inner
    return f"{inner} {rng.choice(OPERATORS)} {expression(rng, depth - 1)}"


def arbitrary_formula(rng, is_mixed):
    text = expression(rng, 1 if is_mixed else rng.choice([1, 2, 2, 3]))
    for _ in range(is_mixed * rng.choice([1, 1, 2])):
        group = rng.choice(["g", "g", "g", "g/f", "g:f", expression(rng, 1)])
        effects = rng.choice(["1", "x", "0 + f", expression(rng, 1)])
        text += f" + ({effects} {rng.choice(['|', '||'])} {group})"
    for _ in range(rng.choice([0, 0, 0, 1, 3])):
        at = rng.randrange(len(text) + 1)
        text = text[:at] + rng.choice(ODDITIES) + text[at + rng.randrange(2) :]
    return text


def small_epochs():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "x": rng.random(48) + 1,
            "y": rng.integers(0, 6, 48),
            "a b": rng.standard_normal(48),
            "f": ["p", "q"] * 24,
            "g": np.repeat(list("klmnor"), 8),
            "flag": rng.random(48) < 0.5,
        }
    )
    info = mne.create_info(1, 50.0, "eeg")
    return mne.EpochsArray(rng.standard_normal((48, 1, 1)), info, metadata=table)


def fit(text, epochs, is_mixed):
    if is_mixed:
        return MixedEffectsPointwise(text).fit(epochs)
    return OverlapRegressor(text, overlap=False).fit(epochs)


@pytest.mark.parametrize("is_mixed", [False, True], ids=["fixed", "mixed"])
def test_a_model_or_a_named_cause(is_mixed):
    epochs, n_fitted = small_epochs(), 0
    for seed in range(N_FORMULAS):
        text = arbitrary_formula(random.Random(seed), is_mixed)
        try:
            model = fit(text, epochs, is_mixed)
        except ValueError as error:
            origin = traceback.extract_tb(error.__traceback__)[-1]
            assert "mne_interact" in Path(origin.filename).parts, text
            assert origin.line.startswith("raise"), text
        else:
            n_fitted += 1
            assert model.evokeds_, text
            assert all(np.isfinite(e.data).all() for e in model.evokeds_.values()), text
    assert n_fitted > N_FORMULAS / 20
