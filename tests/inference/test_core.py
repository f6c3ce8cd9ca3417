"""The steps that every test shares."""

from itertools import permutations

import numpy as np
import pytest
from scipy import sparse, stats
from statsmodels.stats.multivariate import test_mvmean as hotelling

from mne_interact._inference import dof, safeguards
from mne_interact._inference.diagnostics import Diagnostics
from mne_interact._inference.evidence import LinearMap
from mne_interact._inference.resampling import constrained_fit
from mne_interact._inference.wald import Estimate, wald_test

from helpers import assert_close


def estimate_of_mean(values):
    covariance = np.atleast_2d(np.cov(values.T)) / len(values)
    mean = values.mean(axis=0)[None, None]
    return Estimate(mean, covariance[None, None], len(values) - 1, is_scatter=True)


@pytest.mark.parametrize("scales", [[1.0], [1e-13, 1e-6, 1e3]])
def test_a_scatter_gives_hotellings_test_in_any_units(scales):
    values = np.random.default_rng(0).standard_normal((12, len(scales))) + 0.4
    expected = (
        stats.ttest_1samp(values[:, 0], 0) if len(scales) == 1 else hotelling(values)
    )
    assert wald_test(estimate_of_mean(values * scales)).p.item() == pytest.approx(
        expected.pvalue
    )


def test_points_without_noise_are_not_tested():
    column = np.arange(6.0)[:, None]
    for values in (np.ones((6, 1)), np.hstack([column, 2 * column])):
        statistic = wald_test(estimate_of_mean(values))
        assert statistic.flat.item() and statistic.p.item() == 1


def test_both_formulas_for_df_give_welchs():
    first, second = np.random.default_rng(1).standard_normal((2, 9)) * [[1], [3]]
    parts = np.array([first.var(ddof=1) / 9, second[:4].var(ddof=1) / 4])
    shares, expected = (
        parts / parts.sum(),
        stats.ttest_ind(first, second[:4], equal_var=False),
    )
    assert dof.combined_df((shares[0], 8), (shares[1], 3)) == pytest.approx(expected.df)
    assert dof.scatter_df(shares[:, None, None], np.array([8, 3])) == pytest.approx(
        expected.df
    )


def test_a_mean_after_a_selection_is_one_map():
    array = np.random.default_rng(2).standard_normal((5, 4, 6, 2))
    selection = LinearMap.selecting(np.array([3, 1]), np.arange(2, 5), (4, 6))
    mean = LinearMap(sparse.csr_array([[0.5, 0.5]]), sparse.csr_array([[0, 0.5, 0.5]]))
    expected = array[:, [3, 1], 3:5].mean(axis=(1, 2), keepdims=True)
    assert_close(mean.after(selection).apply(array, axis=1), expected)
    assert selection.points.tolist() == [20, 21, 22, 8, 9, 10]


def test_the_null_model_is_the_fit_without_the_column():
    rng = np.random.default_rng(3)
    design, values = rng.standard_normal((20, 3)), rng.standard_normal((20, 4))
    coefs = constrained_fit(
        design.T @ design, design.T @ values, np.eye(3)[2:], np.zeros((1, 4))
    )
    assert_close(coefs[:2], np.linalg.lstsq(design[:, :2], values, rcond=None)[0])


def test_safeguards_only_raise_p_and_the_first_four_commute(monkeypatch):
    rng = np.random.default_rng(4)
    covariance = np.broadcast_to(np.eye(2), (3, 50, 2, 2))
    statistic = wald_test(
        Estimate(2 * rng.standard_normal((3, 50, 2)), covariance, 60.0)
    )
    doubts = Diagnostics(
        pooled_df=rng.uniform(20, 60, (3, 50)),
        ml_df=(2, 40),
        weakest_df=np.array([[4.0], [9.0], [60.0]]),
        paired_p=statistic.p * rng.uniform(0.5, 1, (3, 50)) ** rng.choice([-1, 1]),
    )
    review = safeguards.Review(
        statistic, doubts, None, np.array(list("abc")), statistic.p
    )
    expected, steps = safeguards.cautious_p(review)[0], [*safeguards.SAFEGUARDS.items()]
    assert (expected >= statistic.p).all() and (expected > 1.5 * statistic.p).any()
    for order in permutations(steps[:4]):
        monkeypatch.setattr(safeguards, "SAFEGUARDS", dict([*order, *steps[4:]]))
        assert_close(safeguards.cautious_p(review)[0], expected)
