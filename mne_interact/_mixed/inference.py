"""Tests of a mixed model."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import linalg

from .._logging import log
from .._messages import check_flag, warn
from .._results.averages import Region
from .._results.far_tail import as_f, steadied, steadied_hotelling, steady_df
from .._results.grid import Grid, Resampling
from .._results.pointwise import PointwiseResult
from .fit import MixedFit, effective_nave, fit_mean, solve
from .nesting import count_constraints
from .solver import satterthwaite
from .solver.clustered import clustered_covariance
from .solver.fitting import MixedSolution
from .subjects import (
    allow_for_subjects,
    count_between,
    find_subjects,
    kept_df,
    resample,
    rests_on_one,
)

# Shares of the df that ML overlooks. Beyond the first, corrections allow for it; beyond
# the second, over 6.5% of true hypotheses are rejected.
_NOTICEABLE, _TOO_MUCH = 0.02, 0.09
_HARMLESS = 0.035  # in 1 / df, as between 29 subjects and their trials
_FAR = 0.095  # in 1 / df, as for four patients with 2.7 times the controls' noise


def test_rows(
    solution: MixedSolution,
    grid: Grid,
    rows: np.ndarray,
    comment: str,
    resampling: Resampling,
) -> PointwiseResult:
    """Test that the contrasts (n_rows, n_coefs) are zero: by t if one, else by F."""
    if len(rows) > 1:
        stat, df = satterthwaite.f_test(solution, rows)
        result = grid.f_result(comment, stat, len(rows), df, resampling)
    else:
        effect, stderr, df = satterthwaite.t_test(solution, rows[0])
        nave = effective_nave(solution, rows[0])
        result = grid.t_result(comment, effect, stderr, df, nave, resampling)
    # Where a fit misses a variance, the df jump from the subjects' to the trials'.
    return steadied(result, steady_df(df, ~solution.flat, len(grid.times), _HARMLESS))


def test_fit(
    fit: MixedFit, rows: np.ndarray, comment: str, robust: bool = False
) -> PointwiseResult:
    """Test a fit's contrasts (n_rows, n_coefs), with the way to resample them."""
    check_flag("robust", robust)
    result = _test_fit(fit, rows, comment, robust)
    return replace(result, _averager=partial(_average, fit, rows, robust))


def _average(
    fit: MixedFit, rows: np.ndarray, robust: bool, region: Region
) -> PointwiseResult:
    return _test_fit(fit_mean(fit, region), rows, region.comment, robust)


def _test_fit(
    fit: MixedFit, rows: np.ndarray, comment: str, robust: bool
) -> PointwiseResult:
    resampling: Resampling = partial(resample, fit, rows)
    if not fit.design.units:
        resampling = (
            "the model has no subjects, nor another grouping column of its own."
        )
    if robust:
        result = _clustered(fit, rows, comment, resampling)
        return allow_for_subjects(result, fit, rows, None)
    result = test_rows(fit.solution, fit.grid, rows, comment, resampling)
    if not fit.reml:
        result = _allow_for_ml(result, fit, fit.solution, rows)
    return allow_for_subjects(result, fit, rows, "Pass robust=True.")


def likelihood_ratio(
    full: MixedFit, reduced: MixedFit, comment: str, n_jobs: int | None
) -> PointwiseResult:
    """Test a model against a special case of it, by ML where REML cannot."""
    fits = full, reduced
    _check_same_data(*fits)
    n_fixed, n_random = count_constraints(full.design, reduced.design)
    reml = full.reml and reduced.reml and not n_fixed
    log(f"Comparing {'REML' if reml else 'ML'} fits")
    large, small = (
        fit.solution if fit.reml == reml else solve(fit.design, fit.sums, reml, n_jobs)
        for fit in fits
    )
    if not (converged := large.converged & small.converged).all():
        warn(f"At {(~converged).sum()} points, one of the two fits did not converge.")
    # REML's constant depends on how the fixed effects are coded.
    scales = [np.linalg.slogdet(f.design.structure.fixed_transform)[1] for f in fits]
    gain = large.loglik - small.loglik - reml * (scales[0] - scales[1])
    stat = 2 * np.nan_to_num(gain).clip(0)
    result = full.grid.chi2_result(comment, stat, n_fixed + n_random)
    if n_fixed:
        structure = full.design.structure
        added = linalg.null_space(
            reduced.design.structure.fixed.T @ structure.fixed, 1e-8
        )
        rows = added.T @ np.linalg.inv(structure.fixed_transform)
        result = _allow_for_ml(result, full, large, rows)
        result = allow_for_subjects(result, full, rows, "Use test, with robust=True.")
    return replace(result, _averager=partial(_average_ratio, full, reduced))


def _average_ratio(
    full: MixedFit, reduced: MixedFit, region: Region
) -> PointwiseResult:
    return likelihood_ratio(
        fit_mean(full, region), fit_mean(reduced, region), region.comment, 1
    )


def _allow_for_ml(
    result: PointwiseResult, fit: MixedFit, solution: MixedSolution, rows: np.ndarray
) -> PointwiseResult:
    """Give corrections the F test that counts the df which the fixed effects take."""
    if not (live := ~solution.flat).any():
        return result
    df, q = satterthwaite.f_test(solution, rows)[1], result.df_num
    taken = max(count_between(fit.design), len(rows) + 1)
    typical = np.quantile(df[live], 0.05)  # singular fits have the trials' df
    is_ratio = result.stat_name == "chi2"
    if taken > _TOO_MUCH * typical:
        test, advice = "A test of an ML fit", "Fit with reml=True."
        if is_ratio:
            test, advice = "The likelihood ratio", "Use test, of a REML fit."
        warn(
            f"{test} gives too small a p with only about {typical:.0f} degrees of "
            f"freedom, as from few subjects. {advice}"
        )
    if taken < _NOTICEABLE * typical:
        return result
    df = steady_df(df, live, len(result.times), _HARMLESS)
    if is_ratio:  # as in a regression, where it is a function of F
        stat = np.expm1(np.minimum(result.stat.ravel() / df, 500)) * df / q
    else:
        stat = as_f(result)
    left = np.maximum(df - taken, 1)
    return steadied(result, left, stat * left / df)


def _clustered(
    fit: MixedFit, rows: np.ndarray, comment: str, resampling: Resampling
) -> PointwiseResult:
    solution, q, unit = fit.solution, len(rows), find_subjects(fit.design)
    if unit is None or fit.design.lacks_subjects:
        raise ValueError(
            "robust=True needs to know the subjects. Name their column 'subject', and "
            "give it a random term if the model has any."
        )
    found = clustered_covariance(fit.design.structure, fit.sums, solution, rows, unit)
    covariance, df = found.covariance, found.df()
    working = np.einsum("qp,npr,qr->n", rows, solution.covariance, rows, optimize=True)
    live = ~solution.flat
    is_absorbed = np.einsum("nqq->n", covariance) < 1e-12 * working * solution.variance
    if live.any() and (is_absorbed[live].all() or not np.median(df[live]) > q - 1):
        raise ValueError(
            "Too few subjects bear on this test for their scatter to tell its error. "
            "Test fewer contrasts at once, or use robust=False."
        )
    if rests_on_one(fit, rows, unit):
        raise ValueError(
            f"The test of {comment!r} rests on a single subject, as on a group of one, "
            "whose scatter cannot tell its error. Leave that subject out, test other "
            "levels with contrast, or use robust=False, which takes all to vary alike."
        )
    # Those df take all subjects to be equally noisy.
    fewer, weakest = found.df(kept_df(fit, rows, unit))
    df, fewer = np.maximum([df, fewer], q - 0.5)
    if live.any() and np.median((1 / fewer - 1 / df)[live]) > _FAR:
        warn(
            "A few subjects vary so much more than the others that the uncorrected "
            "p is somewhat too small, as it is in clubSandwich: it rejects about 7% of "
            "true hypotheses at 0.05. 'fdr', 'holm' and resampling allow for that."
        )
    estimates, grid = solution.beta @ rows.T, fit.grid
    fewer = steady_df(fewer, live, len(grid.times), _HARMLESS)
    if q == 1:
        nave, stderr = effective_nave(solution, rows[0]), np.sqrt(covariance[:, 0, 0])
        result = grid.t_result(comment, estimates[:, 0], stderr, df, nave, resampling)
        return steadied(result, fewer)
    inverse = np.linalg.pinv(covariance, hermitian=True)
    wald = np.einsum("nq,nqr,nr->n", estimates, inverse, estimates)
    stat = wald * (df - q + 1) / (df * q)
    result = grid.f_result(comment, stat, q, df - q + 1, resampling)
    return steadied_hotelling(result, fewer, weakest)


def _check_same_data(full: MixedFit, reduced: MixedFit) -> None:
    """Refuse two fits that cannot be compared."""
    same = (
        np.array_equal(full.design.used, reduced.design.used)
        and full.grid.layout.info.ch_names == reduced.grid.layout.info.ch_names
        and full.grid.times.shape == reduced.grid.times.shape
        and np.allclose(
            full.grid.times,
            reduced.grid.times,
            0,
            0.01 / full.grid.layout.info["sfreq"],
        )
    )
    if same:
        spread = np.sqrt(full.sums.variation.clip(0) / len(full.design.table))
        limit = 1e-6 * spread + 1e-12 * np.abs(full.sums.mean)
        other = np.sqrt(reduced.sums.variation.clip(0) / len(full.design.table))
        moved = np.abs(full.sums.mean - reduced.sums.mean) + np.abs(spread - other)
        same = bool((moved <= limit)[~full.sums.flat].all())
    if not same:
        raise ValueError(
            "The two models were fitted on different trials, channels or times "
            f"({len(full.design.table)} and {len(reduced.design.table)} trials). Fit "
            "both on the same X, without the trials that lack any predictor."
        )
