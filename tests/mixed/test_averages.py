"""Mixed models of Evoked objects, and comparisons within levels."""

import mne
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from mne_interact import MixedEffectsPointwise, OverlapRegressor

from helpers import WINDOW, assert_close, assert_same, given, recording

INFO = mne.create_info(["Cz", "Pz"], 10.0, "eeg")
TABLE = pd.DataFrame(
    [(s, "ab"[s % 2], c) for s in range(10) for c in "xy"],
    columns=["subject", "group", "c"],
)
VALUES = np.random.default_rng(0).standard_normal((10, 2, 2, 4))
VALUES += 3 * np.random.default_rng(1).standard_normal((10, 1, 2, 4))
FORMULA = "group * c + (1 | subject)"


def evokeds():
    rows = zip(VALUES.reshape(20, 2, 4), TABLE["c"], strict=True)
    return [mne.EvokedArray(own, INFO, -0.1, comment) for own, comment in rows]


@pytest.mark.parametrize("kind", ["evoked", "power", "dict"])
def test_a_split_plot_design_gives_the_classical_tests(kind):
    X, table, formula = evokeds(), TABLE, FORMULA
    if kind == "power":
        times, freqs = X[0].times, np.array([5.0])
        X = [
            mne.time_frequency.AverageTFRArray(INFO, e.data[:, None], times, freqs)
            for e in X
        ]
    elif kind == "dict":
        X = {s: {"x": X[2 * s], "y": X[2 * s + 1]} for s in range(10)}
        table, formula = TABLE[["group"]], "group * event + (1 | subject)"
    model = MixedEffectsPointwise(formula).fit(X, metadata=table)
    means, differences = VALUES.mean(axis=1), VALUES[:, 1] - VALUES[:, 0]
    for term, y in (("group", means), ("group:" + formula.split()[2], differences)):
        expected = stats.ttest_ind(y[1::2], y[::2]).pvalue
        assert_close(model.test(term).p.reshape(2, 4), expected, 1e-4)
    assert_close(model.times_, [-0.1, 0, 0.1, 0.2])
    assert 0.5 < model.score(X, metadata=table) < 1


def test_channels_are_matched_by_name():
    X = evokeds()
    X[3].reorder_channels(["Pz", "Cz"])
    found, expected = (
        MixedEffectsPointwise(FORMULA, picks="Pz").fit(own, metadata=TABLE)
        for own in (X, evokeds())
    )
    assert_same(found.test("c").p, expected.test("c").p)


def test_rows_must_match():
    model, X = MixedEffectsPointwise(FORMULA), evokeds()
    with pytest.raises(ValueError, match="19 rows, but X has 20"):
        model.fit(X, metadata=TABLE[1:])
    with pytest.raises(ValueError, match="disagrees with the keys"):
        model.fit({s: X[2 * s : 2 * s + 2] for s in range(10)}, metadata=TABLE[::-1])
    with pytest.raises(TypeError, match="set epochs.metadata"):
        model.fit(mne.EpochsArray(VALUES[:, 0], INFO), metadata=TABLE)


def test_pairwise_within_levels():
    results = (
        MixedEffectsPointwise(FORMULA)
        .fit(evokeds(), metadata=TABLE)
        .pairwise("c", "group")
    )
    assert list(results) == [("x", "y", "a"), ("x", "y", "b")]
    expected = (VALUES[1::2, 0] - VALUES[1::2, 1]).mean(axis=0)
    assert_close(results["x", "y", "b"].effect.data, expected)
    assert results["x", "y", "b"].comment == "x - y, group=b"


@pytest.mark.parametrize("formula", [None, "event", {"a": "1", "b": "1"}])
def test_pairwise_of_overlapping_events(formula):
    rec = recording(noise=1e-6)
    found, plain = (
        OverlapRegressor(own, **WINDOW).fit(rec.raw, **given(rec))
        for own in (formula, None)
    )
    assert_close(
        found.pairwise("event")["a", "b"].effect.data,
        plain.contrast({"a": 1, "b": -1}).effect.data,
    )


def test_pairwise_of_a_selections_factor():
    rec = recording(n_events=300, noise=1e-6)
    rec.metadata["c"] = np.resize(list("pq"), 300)
    formula = {"a": "c * C(x > 0)", "b": "c"}
    model = OverlapRegressor(formula, **WINDOW).fit(rec.raw, **given(rec))
    weights = {"a/c[T.q]": -1, "a/c[T.q]:C(x > 0)[T.True]": -1}
    found = model.pairwise("a/c", by="x > 0")["p", "q", True]
    assert_close(found.p, model.contrast(weights).p)
    with pytest.raises(ValueError, match="'a/c'"):
        model.pairwise("c")


@pytest.mark.parametrize("column", [None, "participant_id"])
def test_one_average_for_each_subject_needs_no_column_of_that_name(column):
    values = np.random.default_rng(0).standard_normal((20, 2, 40))
    values[:4] *= 3
    table = pd.DataFrame({"patient": np.arange(20) < 4})
    table = table.assign(**{column: np.arange(20)} if column else {})
    X = [mne.EvokedArray(own, INFO) for own in values]
    model = MixedEffectsPointwise("patient").fit(X, metadata=table)
    with pytest.warns(RuntimeWarning, match="Pass robust=True"):
        model.test("patient")
    with pytest.warns(RuntimeWarning, match="clubSandwich"):
        result = model.test("patient", robust=True)
    expected = stats.ttest_ind(values[:4], values[4:], equal_var=False)
    assert_close(result.stat, expected.statistic)
