"""Waveforms that do not vary alike."""

import warnings

import numpy as np
import pytest
import situations
from scipy import stats

from mne_interact._superposition.assumptions import PairedTest

from helpers import assert_close
from null_studies import replications


def linearity(*options):
    rng = np.random.default_rng(0)
    return situations.linearity(replications("white", rng, 8), rng, 11, *options)


def test_few_single_trials_are_warned_of_and_corrections_are_the_paired_tests():
    with pytest.warns(RuntimeWarning, match="vary alike.*rm_anova"):
        mixed = linearity(8, 24).pick(0).crop(0, 0.05)
    with warnings.catch_warnings(action="error"):
        linearity(24, 24)
        paired = linearity(8, 24, "rm_anova").pick(0).crop(0, 0.05)
    assert (paired.p > mixed.p).any()
    expected = np.maximum(paired.p, mixed.p) * paired.p.size
    assert_close(mixed.correct("bonferroni").p, expected.clip(max=1))


def test_greenhouse_and_geissers_correction():
    means = np.random.default_rng(0).standard_normal((4, 12, 1))
    means[0] *= 4
    rows = np.c_[np.ones(3), -np.eye(3)]
    centred = means[..., 0] - means[..., 0].mean(axis=0)
    covariance = np.cov(centred)
    epsilon = np.trace(covariance) ** 2 / (3 * np.square(covariance).sum())
    stat = 12 * np.square(centred.mean(axis=1)).sum() / np.trace(covariance)
    assert PairedTest(means, np.zeros(4), rows, 1).p() == pytest.approx(
        stats.f.sf(stat, 3 * epsilon, 33 * epsilon)
    )
