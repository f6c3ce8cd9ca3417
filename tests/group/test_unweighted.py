"""group_test."""

from itertools import combinations

import mne
import numpy as np
import pytest
from scipy import stats

from mne_interact import (
    group_test,
    simulation,
)

from helpers import assert_close


@pytest.fixture(scope="module")
def study():
    return simulation.simulate_subjects(9, 30, sfreq=20, effect=-4e-6, random_state=0)


@pytest.fixture(scope="module")
def averages(study):
    return [
        [e[f"condition == '{c}'"].average() for e in study[0].values()]
        for c in ("unrelated", "related")
    ]


def stack(evokeds):
    return np.array([evoked.data for evoked in evokeds])


def test_group_test_equals_scipy(averages):
    a, b = averages
    shuffled = [evoked.copy().reorder_channels(evoked.ch_names[::-1]) for evoked in b]
    by_name = dict(reversed(list(enumerate(b))))
    for result, expected in [
        (group_test(a), stats.ttest_1samp(stack(a), 0)),
        (group_test(a, shuffled), stats.ttest_rel(stack(a), stack(b))),
        (group_test(dict(enumerate(a)), by_name), stats.ttest_rel(stack(a), stack(b))),
        (group_test(a, b[:5], paired=False), stats.ttest_ind(stack(a), stack(b[:5]))),
        (
            group_test(a, b[:5], paired=False, equal_var=False),
            stats.ttest_ind(stack(a), stack(b[:5]), equal_var=False),
        ),
    ]:
        assert_close(result.stat, expected.statistic)
        assert_close(result.p, expected.pvalue)
        evidence = result._evidence
        is_pooled = getattr(evidence, "equal_var", False)
        resampler = (
            evidence.shuffler(None, None)[0] if is_pooled else evidence.resampler(None)
        )
        assert_close(
            resampler.statistics(resampler.draw(5, np.random.default_rng(0))[:1])[0],
            result.stat.ravel(),
        )


def test_bad_groups(averages):
    a, b = averages
    for arguments, message in [
        ((a[0],), "list or dict"),
        ((a[:1],), "at least two"),
        ((a, b[1:]), "paired=False"),
        ((a, [*b[1:], b[0].copy().crop(0)]), r"times of .*other\[8\]"),
        (({1: a[0], 2: a[1]}, {1: b[0], 3: b[1]}), "only one dict"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            group_test(*arguments)
    with pytest.warns(RuntimeWarning, match="only 8 resamples"):
        group_test(a[:4]).correct("max")


def two_groups(n_first, n_second, factor, shape=(1, 200)):
    values = np.random.default_rng(0).standard_normal((n_first + n_second, *shape))
    values[:n_first] = factor * values[:n_first] + 1
    info = mne.create_info(shape[0], 100.0, "eeg")
    evokeds = [mne.EvokedArray(own, info) for own in values]
    return evokeds[:n_first], evokeds[n_first:]


@pytest.mark.parametrize("tail", [0, 1])
def test_welchs_corrections_take_their_df_from_all_times(tail):
    a, b = two_groups(4, 16, 2)
    result = group_test(a, b, paired=False, equal_var=False)
    first, second = (stack(g).var(axis=0, ddof=1).mean() / len(g) for g in (a, b))
    spread = (first**2 / 3 + second**2 / 15) / (first + second) ** 2
    df = np.minimum(1 / (spread - 0.01), result.df)
    p = stats.t.sf(result.stat, df) if tail else 2 * stats.t.sf(abs(result.stat), df)
    part = result.crop(0.5, 0.52).correct("bonferroni", tail)
    assert_close(part.p, np.minimum(3 * p[:, 50:53], 1))
    assert_close(result.correct("holm").p_uncorrected, result.p)


@pytest.mark.filterwarnings("ignore:.*vary more than the others")
@pytest.mark.parametrize("equal_var", [True, False])
def test_the_scheme_alone_chooses_the_resampling(equal_var):
    for design in [(4, 6, 1), (4, 6, 3), (6, 4, 3)]:
        a, b = two_groups(*design, shape=(1, 5))
        result = group_test(a, b, paired=False, equal_var=equal_var)
        assert "flipped the signs of 10 subjects" in " ".join(
            result.correct("max").notes
        )

        def largest(first, second):
            return abs(stats.ttest_ind(first, second, equal_var=equal_var)[0]).max()

        values, every = np.r_[stack(a), stack(b)], np.arange(10)
        null = [
            largest(values[list(c)], values[np.setdiff1d(every, c)])
            for c in combinations(every, design[0])
        ]
        expected = np.mean(np.c_[null] >= abs(result.stat) * (1 - 1e-9), axis=0)
        assert_close(result.correct("max", scheme="permute").p[0], expected)


def test_a_pooled_tests_corrections_allow_for_a_noisier_small_group():
    a, b = two_groups(4, 16, 2)
    with pytest.warns(RuntimeWarning, match="equal_var=False"):
        result = group_test(a, b, paired=False).crop(0, 0)
    first, second = (stack(g).var(axis=0, ddof=1).mean() for g in (a, b))
    ratio = (first / 4 + second / 16) / ((4 * first + 16 * second) / 20 * 5 / 16)
    z = stats.norm.isf(result.p / 2) / np.sqrt(ratio)
    np.testing.assert_allclose(stats.norm.isf(result.correct("holm").p / 2), z, 0.03)
