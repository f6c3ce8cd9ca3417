"""Errors from the subjects' scatter, and resampling subjects with items."""

import json
import warnings
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
import situations
from scipy import stats

from mne_interact import MixedEffectsPointwise

from helpers import assert_close
from null_studies import replications

FOLDER = Path(__file__).parents[1] / "reference"
PINNED = json.loads((FOLDER / "clubsandwich.json").read_text())
TRIALS = pd.read_csv(FOLDER / "trials.csv")


def fit(formula, table=TRIALS, **options):
    data = table[["y1", "y2", "y3"]].to_numpy()[:, None]
    epochs = mne.EpochsArray(data, mne.create_info(1, 100.0, "eeg"), metadata=table)
    return MixedEffectsPointwise(formula, **options).fit(epochs)


@pytest.mark.parametrize("formula", PINNED)
def test_matches_clubsandwich(formula):
    model = fit(formula)
    for point, pinned in enumerate(PINNED[formula]):
        gain = model.loglik_[0, point] - pinned["loglik"]
        if model.singular_[0, point] and gain > 1e-4:  # lme4 stops at a local optimum
            continue
        for key in model.evokeds_:
            name = key.replace("[T.", "").replace("]", "")
            i = pinned["names"].index(name.replace("Intercept", "(Intercept)"))
            result = model.contrast({key: 1}, robust=True)
            found = result.stderr.data, result.df, result.p
            expected = [pinned[part][i] for part in ("stderr", "df", "p")]
            np.testing.assert_allclose(
                [a[0, point] for a in found], expected, 1e-4, 1e-7
            )
        result = model.test(pinned["term"], robust=True)
        found = [a[0, point] for a in (result.stat, result.df, result.p)]
        np.testing.assert_allclose(found, pinned["f"], 1e-4, 1e-7)


def test_a_balanced_effect_gives_the_paired_t_test():
    table = TRIALS.groupby(["subject", "a"]).head(3)
    means = table.pivot_table("y1", "subject", "a")
    result = fit("a + (1 | subject)", table).pairwise("a", robust=True)["a1", "a2"]
    assert result.p[0, 0] == pytest.approx(stats.ttest_rel(*means.T.to_numpy()).pvalue)


def test_robust_needs_enough_subjects():
    with pytest.raises(ValueError, match="needs to know the subjects"):
        fit("a", TRIALS.drop(columns="subject")).test("a", robust=True)
    with pytest.raises(ValueError, match="Too few subjects"):
        fit("group", TRIALS.query("subject in (1, 6)")).test("group", robust=True)


@pytest.mark.parametrize("averaged, option", [(False, "robust"), (True, "equal_var")])
def test_only_a_noisy_small_group_is_warned_of(averaged, option):
    rng = np.random.default_rng(0)
    noise = replications("1/f + alpha", rng, 4)
    with pytest.warns(RuntimeWarning, match=f"too small.*{option}="):
        situations.patients(noise, rng, robust=False, averaged=averaged)
    with warnings.catch_warnings(action="error"):
        for factor in (0.5, 1):
            situations.patients(noise, rng, factor, robust=False, averaged=averaged)


def test_the_subjects_column_may_have_another_name():
    formula, options = "x + (1 | {}) + (1 + x | item)", dict(random_state=0)
    found, expected = (
        fit(formula.format(name), TRIALS.rename(columns={"subject": name}))
        .test("x")
        .correct("max", **options)
        for name in ("participant_id", "subject")
    )
    assert_close(found.p, expected.p)


def test_ml_with_few_subjects_is_warned_of():
    full, reduced = fit("age + (1 | subject)"), fit("(1 | subject)")
    with pytest.warns(RuntimeWarning, match="likelihood ratio gives too small a p"):
        full.compare(reduced)
    with pytest.warns(RuntimeWarning, match="reml=True"):
        fit("age + (1 | subject)", reml=False).test("age")
    assert fit("x + (1 | subject)").compare(reduced).p[0, 1] < 0.05


def test_very_noisy_patients_are_warned_of_and_corrections_allow_for_them():
    rng = np.random.default_rng(0)
    with pytest.warns(RuntimeWarning, match="as it is in clubSandwich"):
        result = situations.patients(replications("white", rng, 20), rng, factor=10)
    # Nothing but the four patients counts, so they have three degrees of freedom.
    point = result.pick(0).crop(0, 0)
    expected = 2 * stats.t.sf(abs(point.stat), 3)
    np.testing.assert_allclose(point.correct("holm").p, expected, 0.01)
    assert point.df.item() > 4.5


def test_corrections_of_ml_fits_are_those_of_the_exact_test():
    rng = np.random.default_rng(0)
    age, subject = rng.standard_normal(30), np.repeat(np.arange(30), 4)
    means = 3 * rng.standard_normal(30) + 3 * age
    values = means[subject] + rng.standard_normal((3, 120))
    table = pd.DataFrame(values.T, columns=["y1", "y2", "y3"])
    table = table.assign(subject=subject, age=age[subject])
    full = fit("age + (1 | subject)", table, reml=False)
    expected = stats.linregress(age, table.groupby("subject")["y1"].mean()).pvalue
    for result in (full.test("age"), full.compare(fit("(1 | subject)", table))):
        assert result.p[0, 0] < 0.9 * expected
        assert result.crop(0, 0).correct("holm").p == pytest.approx(expected, 1e-3)


def between_groups(sizes, spread, n_times=12):
    """Fit models with and without a group; ``spread`` is each subject's noise."""
    rng, n = np.random.default_rng(0), sum(sizes)
    subject = np.repeat(np.arange(n), 8)
    data = rng.standard_normal((8 * n, 4, n_times)) * spread[subject, None, None]
    table = pd.DataFrame(dict(subject=subject, g=np.repeat(["p", "c"], sizes)[subject]))
    epochs = mne.EpochsArray(data, mne.create_info(4, 100.0, "eeg"), metadata=table)
    return [
        MixedEffectsPointwise(f"{fixed} + (1 | subject)").fit(epochs) for fixed in "g1"
    ]


def test_the_likelihood_ratio_warns_of_a_noisy_small_group():
    full, reduced = between_groups((8, 40), np.repeat([2.5, 1], (8, 40)))
    with pytest.warns(RuntimeWarning, match="Use test, with robust=True"):
        full.compare(reduced)


def test_singular_fits_do_not_hide_that_subjects_are_few():
    full, reduced = between_groups((4, 4), np.ones(8))
    assert full.singular_.mean() > 0.5
    with pytest.warns(RuntimeWarning, match="likelihood ratio gives too small a p"):
        full.compare(reduced)


def test_a_few_noisy_controls_do_not_hide_noisy_patients():
    spread = np.r_[np.full(4, 3.0), 4.5, 4.5, np.ones(18)]
    with pytest.warns(RuntimeWarning, match="Pass robust=True"):
        between_groups((4, 20), spread, 100)[0].test("g")


def test_subjects_may_be_fixed_effects():
    table = TRIALS.query("subject in (1, 6)")
    expected = stats.ttest_ind(*(own for _, own in table.groupby("subject")["y1"]))
    assert fit("C(subject)", table).test("C(subject)").p[0, 0] == pytest.approx(
        expected.pvalue
    )


@pytest.mark.parametrize("formula", ["group", "group + (1 | subject)"])
def test_robust_refuses_a_group_of_one(formula):
    groups = np.where(TRIALS["subject"] == 1, "case", TRIALS["subject"] % 2)
    model = fit(formula, TRIALS.assign(group=pd.Categorical(groups)))
    with pytest.raises(ValueError, match="single subject.*robust=False"):
        model.test("group", robust=True)
    assert (model.contrast({"group[T.1]": 1}, robust=True).df > 2).all()
    assert np.isfinite(model.test("group").correct("holm").p).all()


@pytest.mark.filterwarnings("ignore:.*too small")
def test_an_f_tests_corrections_allow_for_its_noisy_small_group():
    rng = np.random.default_rng(0)
    values = rng.standard_normal((28, 3000, 8))
    values[:4] *= 2
    info = mne.create_info(3000, 100.0, "eeg")
    table = pd.DataFrame(dict(subject=range(28), g=np.repeat(list("abc"), (4, 12, 12))))
    epochs = mne.EpochsArray(values, info, metadata=table)
    result = MixedEffectsPointwise("g").fit(epochs).test("g")
    assert np.sum(result.p_cautious < 1e-3) < 36  # 24 are expected
    resampler = result._evidence.resampler(None)
    statistics = resampler.statistics(resampler.draw(100, rng))
    largest = statistics.reshape(100, 1500, -1).max(axis=2)
    assert np.mean(np.mean(largest >= largest[0], axis=0) <= 0.05) < 0.07


def test_items_are_not_taken_for_the_subjects():
    model = fit("a + (1 | item)")
    with pytest.raises(ValueError, match="give it a random term"):
        model.test("a", robust=True)
    with pytest.warns(RuntimeWarning, match=r"'item' is resampled.*\(1 \| subject\)"):
        model.test("a").correct("max")
    renamed = fit("a + (1 | person)", TRIALS.assign(person=TRIALS["subject"] + 100))
    expected = fit("a + (1 | subject)").test("a", robust=True)
    assert_close(renamed.test("a", robust=True).p, expected.p)


def test_subjects_may_be_written_as_nested_in_sites():
    table = TRIALS.assign(site=TRIALS["subject"] % 3)
    found, expected = (
        fit(f"a + {terms}", table).test("a", robust=True)
        for terms in ("(1 | site/subject)", "(1 | site) + (1 | subject)")
    )
    assert_close(found.df, expected.df, 1e-5)
    assert_close(*(own.correct("max", random_state=0).p for own in (found, expected)))
