"""Waveforms that do not vary alike."""

import warnings

import mne
import numpy as np
import pandas as pd
import pytest
import situations
from scipy import stats

from mne_interact import SuperpositionAnalysis
from mne_interact._superposition.paired import CompleteSubjects

from helpers import assert_close
from null_studies import replications


def linearity(*options):
    rng = np.random.default_rng(0)
    return situations.linearity(replications("white", rng, 8), rng, 11, *options)


def test_few_single_trials_get_the_paired_test():
    with pytest.warns(RuntimeWarning, match="paired t tests.*rm_anova"):
        found = linearity(8, 24)
    with warnings.catch_warnings(action="error"):
        assert_close(found.p, linearity(8, 24, "rm_anova").p)


def test_corrections_are_never_bolder_than_the_paired_tests():
    with warnings.catch_warnings(action="error"):
        mixed, paired = (linearity(24, 24, method) for method in ("mixed", "rm_anova"))
    assert (paired.p > mixed.p).any()
    assert_close(mixed.p_cautious, np.maximum(paired.p, mixed.p))


def test_subjects_who_lack_an_interval_count_in_corrections():
    subject, cell = np.divmod(np.arange(10 * 4 * 5) // 5, 4)
    isi = np.array([np.nan, 0.1, 0.15, 0.2])[cell]
    table = pd.DataFrame(dict(subject=subject, isi=isi))[(subject > 2) | (cell < 3)]
    data = np.random.default_rng(0).standard_normal((len(table), 1, 40))
    epochs = mne.EpochsArray(data, mne.create_info(1, 100.0, "eeg"), metadata=table)
    with pytest.warns(RuntimeWarning):
        result = SuperpositionAnalysis(duration=0.1).fit(epochs).modulation()
    point = result.pairwise["isi=0.1", "isi=0.2"].crop(0, 0)
    expected = max(point.p, 2 * stats.t.sf(abs(point.stat), 6))  # seven have both
    assert_close(point.correct("holm").p, expected)


def test_greenhouse_and_geissers_correction():
    means = np.random.default_rng(0).standard_normal((4, 12, 1))
    means[0] *= 4
    rows = np.c_[np.ones(3), -np.eye(3)]
    centred = means[..., 0] - means[..., 0].mean(axis=0)
    covariance = np.cov(centred)
    epsilon = np.trace(covariance) ** 2 / (3 * np.square(covariance).sum())
    stat = 12 * np.square(centred.mean(axis=1)).sum() / np.trace(covariance)
    assert CompleteSubjects(means[..., None], rows).p()[0] == pytest.approx(
        stats.f.sf(stat, 3 * epsilon, 33 * epsilon)
    )


def test_an_f_test_of_unlike_waveforms_is_warned_of_and_its_corrections_hold():
    isi = np.tile(np.repeat([np.nan, 0.1, 0.15, 0.2, 0.25], [60, 2, 60, 60, 60]), 10)
    table = pd.DataFrame(dict(subject=np.sort(np.arange(len(isi)) % 10), isi=isi))
    data = np.random.default_rng(0).standard_normal((len(table), 40, 45))
    epochs = mne.EpochsArray(data, mne.create_info(40, 100.0, "eeg"), metadata=table)
    analysis = SuperpositionAnalysis(duration=0.19, method="rm_anova").fit(epochs)
    with pytest.warns(RuntimeWarning, match="F test of.*uncorrected p is too small"):
        result = analysis.modulation().omnibus
    assert np.mean(result.p_cautious <= 0.05) < 0.065 < np.mean(result.mask())
