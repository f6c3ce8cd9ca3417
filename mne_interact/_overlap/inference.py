"""Tests of an overlap model's waveforms, from what its fit has stored."""

import numpy as np

from .._messages import check_flag, warn
from .._numerics.influences import Influences
from .._numerics.skew import Skew
from .._results.far_tail import allow_for_skew
from .._results.grid import Grid
from .._results.pointwise import PointwiseResult
from .._results.wald import (
    MIN_DF,
    OLD_FILE,
    influence_result,
    wald_result,
    warn_of_old_file,
    warn_of_pooling,
)
from .diagnostics import describe_aliasing
from .fit import OverlapFit
from .solver.blocks import BlockSums
from .solver.gram import latency_grams
from .solver.influences import contrast_influences
from .solver.inverses import AliasedError
from .solver.noise import LatencyNoise, latency_covariance
from .solver.sandwich import contrast_covariance

_TOO_FEW = (
    "The effect rests on too few events for their scatter to tell its error: a rare "
    "kind, or those with a predictor's outliers."
)
_TOO_SMOOTH = (
    "A few moments decide the single lags of this waveform, so they cannot be tested. "
    "Either the predictor is much slower than the sampling rate, so that only a run's "
    "edges tell its lags apart, or it has outliers. Resample to about twice its "
    "highest frequency, or clip it. importance and GroupModel judge it too."
)


def test_rows(
    fit: OverlapFit, rows: np.ndarray, comment: str, robust: bool
) -> PointwiseResult:
    """Test the contrasts (n_rows, n_coefs) where all their waveforms exist."""
    check_flag("robust", robust)
    windows, origin = fit.model.windows[rows.any(axis=0)], fit.lagged.window[0]
    first, stop = windows[:, 0].max(), windows[:, 1].min()
    if first >= stop:
        raise ValueError(
            "The windows of these waveforms have no lag in common. Fit them with one."
        )
    warn_of_pooling(fit.n_subjects)
    lags, nave = slice(first - origin, stop - origin), fit.nave(rows[0], stop - first)
    times = np.arange(first, stop) / fit.layout.info["sfreq"] + fit.time_shift
    grid, is_penalised = (
        Grid(fit.layout_of(np.abs(rows).sum(axis=0) > 0), times),
        bool(np.any(fit.alpha)),
    )
    skews = []
    of_events = fit.lagged.of_events[rows.any(axis=0)].all()
    if of_events and (skewness := fit.layout.skewness) is not None:
        skews = [Skew.of_trials(skewness, fit.lagged.values, rows)]
    reason = "robust=False uses no blocks of time. Test with robust=True."
    if fit.blocks is None:
        reason = OLD_FILE
        warn_of_old_file(", and a penalty biases them" * is_penalised)
    elif robust:
        found = _influences(fit, fit.blocks, rows, lags)
        if found.smallest_df >= MIN_DF:
            return influence_result(grid, comment, found, nave, *skews)
        if (fit.model.kinds[rows.any(axis=0)] == "continuous").all():
            raise ValueError(_TOO_SMOOTH)
        if is_penalised:
            raise ValueError(
                f"{_TOO_FEW} Fit with alpha=0, and test with robust=False."
            )
        reason = "too few events decide it. Check its predictor for outliers."
        warn(
            f"{_TOO_FEW} So the noise is taken to be the same throughout, and p may "
            "be too small. Check or transform the predictor, or pass robust=False to "
            "accept that."
        )
    elif is_penalised:
        raise ValueError(
            "A penalty lets other waveforms leak into the tested one. Use "
            "robust=True, which tests the unpenalised waveforms."
        )
    estimates = np.stack([fit.combine(row)[:, lags] for row in rows], axis=-1)
    result = wald_result(
        grid, comment, estimates, *_stationary(fit, rows, lags), nave, reason
    )
    return allow_for_skew(result, *skews, is_pooled=True)


def _influences(
    fit: OverlapFit, sums: BlockSums, rows: np.ndarray, lags: slice
) -> Influences:
    problem = fit.problem.fresh()
    try:
        groups = [
            contrast_influences(
                group.equations,
                problem.sums_of(group, sums),
                rows,
                lags,
                group.baseline,
            )
            for group in problem.groups
        ]
    except AliasedError as error:
        raise ValueError(
            "Only the penalty separates these waveforms, so they cannot be tested. "
            + describe_aliasing(fit.model, problem.equations, error.coefs)
        ) from None
    return Influences.joined(groups, problem.join)


def _stationary(
    fit: OverlapFit, rows: np.ndarray, lags: slice
) -> tuple[np.ndarray, np.ndarray]:
    """Compute the covariance and its df, if the noise is the same for every event."""
    if isinstance(fit.noise, LatencyNoise):
        if np.any(fit.alpha) and fit.penalty == "smooth":
            raise ValueError(
                "This model was saved by version 0.1, which kept too little to test it "
                "after a smoothness penalty. Fit it again."
            )
        grams = latency_grams(fit.lagged, fit.problem.kept)
        return latency_covariance(
            fit.noise, grams, fit.lagged.active, float(np.max(fit.alpha)), rows, lags
        )
    problem, alpha = fit.problem.fresh(), float(np.max(fit.alpha))  # 0 but in version 1
    covariances, dfs = zip(
        *(
            contrast_covariance(
                equations,
                fit.noise.pick(channels),
                rows,
                lags,
                baseline,
                alpha,
                fit.penalty,
            )
            for channels, equations, baseline in problem.groups
        ),
        strict=True,
    )
    return problem.join(covariances, 0), problem.join(dfs, 0)
