"""Tests of estimates whose covariance is known at every point."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._inputs.channels import good_or_all
from .._messages import listing, warn
from .._numerics.influences import Influences
from .._numerics.resampling import Resampler
from .._numerics.skew import Skew
from .averages import Region
from .far_tail import allow_for_skew, steadied_hotelling
from .grid import Grid, Resampling, warn_of_flat
from .pointwise import PointwiseResult

OLD_FILE = "it was saved by version 0.1, which kept no blocks. Fit the model again."
MIN_DF = 1.5
_FEW_BLOCKS = 6  # degrees of freedom; with 3, resampling rejects about 8%


def warn_of_pooling(n_subjects: int) -> None:
    """Warn before a test that takes several subjects' trials as one recording's."""
    if n_subjects > 1:
        warn(
            f"This test pools the trials of {n_subjects} subjects, and ignores that "
            "their effects may differ. As a claim about the population its p-values "
            "are too small. Use GroupModel."
        )


def warn_of_old_file(advice: str = "") -> None:
    """Warn before a test that a file of version 1 answers as that release did."""
    warn(
        "This model was saved by version 0.1, whose errors take the noise to be the "
        "same throughout. Its p-values are too small where responses vary in size, "
        f"for rare events, and under drifts{advice}. Fit the model again."
    )


def influence_result(
    grid: Grid, comment: str, found: Influences, nave: float, *skews: Skew
) -> PointwiseResult:
    """Test estimates by the scatter of their blocks.

    The trials' ``skews`` replace the blocks', whose sign one artefact can turn.
    """
    covariance, df = found.covariance_and_df()
    result = wald_result(grid, comment, found.estimates, covariance, df, nave)
    if (q := result.df_num) > 1:
        weakest = np.broadcast_to(found.calibration.weakest_df, df.shape).ravel()
        result = steadied_hotelling(result, df.ravel() + q - 1, weakest)
    live = (result.stat != 0).reshape(found.estimates.shape[:2])[..., None]
    _warn_of_drift(grid, found, live.any(axis=(1, 2)))
    silenced = replace(
        found, estimates=found.estimates * live, parts=found.parts * live
    )
    return replace(
        allow_for_skew(result, *skews or [silenced.skew]),
        _resampler=partial(_flip_blocks, silenced),
        _averager=partial(_average_blocks, found, nave),
    )


def _average_blocks(found: Influences, nave: float, region: Region) -> PointwiseResult:
    return influence_result(
        Grid.of(region), region.comment, found.mean(region.weights), nave
    )


def _flip_blocks(found: Influences, unit: str | None) -> Resampler:
    if unit is not None:
        raise ValueError(
            "Within one fit, blocks of time or of trials are resampled, not "
            f"{unit!r}. Omit unit, or use GroupModel."
        )
    if (df := found.flips.unit_df) < _FEW_BLOCKS:
        warn(
            f"The effect rests on a few events or stretches of time (df = {df:.1f}), "
            "as when a predictor has outliers. Resampling so few gives somewhat too "
            "small a p. Use 'holm' or 'fdr', or transform a skewed predictor."
        )
    return found.flips


def _warn_of_drift(grid: Grid, found: Influences, is_live: np.ndarray) -> None:
    if found.drift is None:
        return
    is_clear = is_live & (found.drift.evidence > 3.5)
    affected = (
        is_clear
        & (np.median(found.drift_share, axis=1) > 0.4)
        & good_or_all(grid.layout.info)
    )
    if affected.any():
        names = np.array(grid.layout.channels.ch_names)
        shown = listing(names[affected.reshape(len(names), -1).any(axis=1)], 4)
        warn(
            f"The signal drifts slowly in {shown}, and the design lets a drift pass "
            "for what is tested, as it does with conditions in long blocks. The "
            "errors are widened for it, but p may still be too small. "
            "Fit the Raw with drift=0.1 or high-pass filter it, or test across "
            "subjects whose order was counterbalanced."
        )


def wald_result(
    grid: Grid,
    comment: str,
    estimates: np.ndarray,
    covariance: np.ndarray,
    df: np.ndarray,
    nave: float,
    resampling: Resampling = OLD_FILE,
) -> PointwiseResult:
    """Test estimates (n_channels, n_times, q) with their covariance (..., q, q)."""
    q = estimates.shape[-1]
    estimates, covariance = estimates.reshape(-1, q), covariance.reshape(-1, q, q)
    variances = np.einsum("nqq->nq", covariance)
    # An error within rounding of the channel's estimates is none.
    sizes = np.square(estimates).reshape(-1, len(grid.times), q).max(axis=1)
    live = (variances > 1e-22 * np.repeat(sizes, len(grid.times), axis=0)).all(axis=1)
    if grid.layout.constant is not None:  # all that varies there is rounding or misfit
        live &= ~np.repeat(grid.layout.constant, len(grid.times))
    scale = np.sqrt(np.where(live[:, None], variances, 1.0))
    values, vectors = np.linalg.eigh(covariance / scale[:, :, None] / scale[:, None])
    live &= values[:, 0] > 1e-14
    warn_of_flat(~live, grid)
    if q == 1:
        result = grid.t_result(
            comment,
            estimates[:, 0],
            scale[:, 0] * live,
            df.ravel(),
            nave,
            resampling,
        )
    else:
        whitened = np.einsum("nq,nqr->nr", estimates / scale, vectors)
        stat = (whitened**2 / np.where(live[:, None], values, np.inf)).mean(axis=1)
        result = grid.f_result(comment, stat, q, df.ravel(), resampling)
    return (
        replace(result, _averager=resampling) if isinstance(resampling, str) else result
    )
