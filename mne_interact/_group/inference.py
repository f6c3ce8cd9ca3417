"""Tests that generalise over subjects and, if there are any, items."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._formulas.pairwise import pair_label
from .._inputs.aliases import Label
from .._messages import listing, suggest, warn
from .._numerics.resampling import CrossedFlips, Resampler
from .._results.averages import Region
from .._results.far_tail import allow_for_skew, steadied, steadied_hotelling, steady_df
from .._results.grid import Grid
from .._results.pointwise import PointwiseResult
from .._results.wald import wald_result
from .fit import GroupFit, NotEstimableError, Stage
from .hypotheses import pairwise_rows
from .solver.items import ItemScatter
from .solver.regression import Scatter


def test_rows(
    fit: GroupFit, rows: np.ndarray, contrasts: np.ndarray, comment: str
) -> PointwiseResult:
    """Test ``contrasts`` (r, p) between subjects of the waveforms ``rows`` (q, k)."""
    involved = fit.involved(rows)
    lags, rows = fit.lags(involved, shared=True), _whitened(fit, rows)
    _check_unpenalised(fit)
    stage = fit.stage(rows, lags, contrasts, tested=True)
    own = stage.regression.whitened(contrasts @ stage.basis)
    subjects = Scatter(stage.regression, own, stage.values)
    size = subjects.estimates.shape[2]
    _check_enough(fit, stage, rows, subjects, size)
    fit.warn_if_of_few(rows, f"The test of {comment!r}")
    cells = fit.between.cells[stage.subjects]
    variances = subjects.noisiness.variances(cells)
    df = subjects.df(variances)
    items, nave = _item_scatter(fit, stage, own, rows, lags), stage.nave(contrasts[0])
    grid = Grid(fit.coding.layout_of(involved, fit.layout), fit.times(lags))
    result = _combine(
        grid, comment, subjects.estimates, subjects.covariance, df, items, nave
    )
    df_of_all = result.df.ravel() + size - 1
    if items is not None:
        df_of_all = steady_df(df_of_all, result.stat.ravel() != 0, len(grid.times))
    if size > 1:
        weakest = subjects.noisiness.weakest_df(variances)
        weakest = _with_items(weakest, subjects.covariance, items).ravel()
        result = steadied_hotelling(result, df_of_all, weakest)
    elif items is not None:
        result = steadied(result, df_of_all)
    live = (result.stat != 0).reshape(*subjects.estimates.shape[:2], 1)
    silenced = replace(subjects, values=subjects.values * live)
    of_trials = fit.layout.skewness
    is_raw_power = of_trials is not None and bool(of_trials.mean() > 1)
    return replace(
        allow_for_skew(result, silenced.skew(is_expected=is_raw_power)),
        _resampler=partial(_resample, silenced, cells, items),
        _averager=partial(_average, subjects, df, items, nave),
    )


def test_pairs(
    fit: GroupFit, factor: str, by: str | None
) -> dict[tuple[Label, ...], PointwiseResult]:
    """Test the pairs that enough subjects have, and warn of the others."""
    found, failures = {}, {}
    for key, row, contrast in pairwise_rows(fit, factor, by):
        label = pair_label(key, by)
        try:
            found[key] = test_rows(fit, row[None], contrast[None], label)
        except NotEstimableError as error:
            failures[label] = error
    if failures and not found:
        raise next(iter(failures.values()))
    if failures:
        first = next(iter(failures.values()))
        warn(f"The pairs {listing(failures)} are left out. {first}")
    return found


def _combine(
    grid: Grid,
    comment: str,
    estimates: np.ndarray,
    covariance: np.ndarray,
    df: np.ndarray,
    items: ItemScatter | None,
    nave: float,
) -> PointwiseResult:
    """Add the items' covariance to the subjects', which has ``df`` by channel."""
    size, df = estimates.shape[2], _with_items(df, covariance, items)
    if items is not None:
        covariance = covariance + items.covariance
    # Several contrasts are tested by Hotelling's T².
    df = np.maximum(df, size - 0.5)
    covariance = covariance * (df / (df - size + 1))[..., None, None]
    return wald_result(
        grid, comment, estimates, covariance, df - size + 1, nave, "it is one mean."
    )


def _with_items(
    df: np.ndarray, covariance: np.ndarray, items: ItemScatter | None
) -> np.ndarray:
    """Combine the subjects' ``df`` by channel with the items', at each point."""
    df = df[:, None] + np.zeros(covariance.shape[:2])
    if items is None:
        return df
    share = _item_share(covariance, items)
    return 1 / ((1 - share) ** 2 / df + share**2 / items.df + _blur(covariance, items))


def _average(
    subjects: Scatter,
    df: np.ndarray,
    items: ItemScatter | None,
    nave: float,
    region: Region,
) -> PointwiseResult:
    weights = region.weights
    estimates, parts = (
        np.tensordot(weights, a, 2) for a in (subjects.estimates, subjects.parts)
    )
    result = _combine(
        Grid.of(region),
        region.comment,
        estimates[None, None],
        (parts @ parts.T)[None, None],
        (weights.sum(axis=1) @ df)[None],
        items and items.mean(weights),
        nave,
    )
    return allow_for_skew(result, subjects.skew(weights))


def _whitened(fit: GroupFit, rows: np.ndarray) -> np.ndarray:
    """Make several waveforms about equally precise, whatever their basis."""
    if len(rows) == 1 or not len(able := fit.able(rows)):
        return rows
    own = np.array([rows @ fit.summaries[i].covariance @ rows.T for i in able])
    return np.linalg.cholesky(np.linalg.inv(own).mean(axis=0)).T @ rows


def _check_unpenalised(fit: GroupFit) -> None:
    pairs = zip(fit.subjects, fit.summaries, strict=True)
    if keys := [key for key, own in pairs if own.unpenalised is None]:
        raise ValueError(
            "Only the penalty separates the waveforms of the subjects "
            f"{listing(keys)}. It lets one leak into another in all subjects alike, so "
            "they cannot be tested. Fit with alpha=0 to learn which waveforms those "
            "are."
        )


def _check_enough(
    fit: GroupFit, stage: Stage, rows: np.ndarray, subjects: Scatter, size: int
) -> None:
    n_subjects, n_coefs = stage.regression.design.shape
    if subjects.rests_on_one or n_subjects - n_coefs < size:
        everyone = n_subjects == len(fit.summaries)
        which = "in all" if everyone else "have the events that it needs"
        raise (ValueError if everyone else NotEstimableError)(
            f"There are too few subjects for this test: {n_subjects} {which}. It takes "
            f"{n_coefs + size}, and two in each group."
            + " Test one contrast at a time." * (size > 1)
            + ("" if everyone else fit.name_rarest(rows))
        )


def _item_scatter(
    fit: GroupFit, stage: Stage, contrasts: np.ndarray, rows: np.ndarray, lags: slice
) -> ItemScatter | None:
    if fit.items is None:
        return None
    sums = [own for own in fit.item_sums if own.subjects[0] in stage.subjects]
    items = ItemScatter.of(sums, fit.between.matrix, stage.basis, contrasts, rows, lags)
    if items.leverage > 0.75:
        raise ValueError(
            f"Too few values of {fit.items!r} bear on this test to tell how items "
            "vary, as when each condition has one. Omit items for a claim about these "
            "stimuli alone."
        )
    return items


def _item_share(covariance: np.ndarray, items: ItemScatter) -> np.ndarray:
    own, other = (np.einsum("ctqq->ct", c) for c in (items.covariance, covariance))
    return own.clip(0) / (own.clip(0) + other + 1e-300)


def _noise_share(covariance: np.ndarray, items: ItemScatter) -> np.ndarray:
    """Compute the share of the variance that hides the items' own."""
    total = np.einsum("ctqq->ct", covariance + items.covariance) + 1e-300
    return np.minimum(items.noise / total, 1 - _item_share(covariance, items))


def _blur(covariance: np.ndarray, items: ItemScatter) -> np.ndarray:
    """Compute what 1 / df gains because the items' variance is found beside noise."""
    share = _item_share(covariance, items)
    return 2 * share * _noise_share(covariance, items) / items.df


def _blur_of_extremes(covariance: np.ndarray, items: ItemScatter) -> np.ndarray:
    """Add the noise's own part to `_blur`, as far as items vary at most points.

    A map's extremes lie where noise has hidden the items' variance altogether.
    """
    typical = min(2 * float(np.median(_item_share(covariance, items))), 1.0)
    own = _noise_share(covariance, items) ** 2 / items.df
    return _blur(covariance, items) + typical * own


def _resample(
    subjects: Scatter, cells: np.ndarray, items: ItemScatter | None, unit: str | None
) -> Resampler:
    if unit not in (None, "subject"):
        advice = " Omit unit to resample subjects and items together." * (
            items is not None
        )
        raise ValueError(
            f"This test cannot resample {unit!r} alone. "
            f"{suggest(unit, ['subject'])}{advice}"
        )
    if items is None or unit is not None:
        return subjects.flips(cells)
    share = _item_share(subjects.covariance, items)
    held = subjects.estimates * share[..., None]
    return CrossedFlips(
        subjects.flips(cells, 1 - share),
        [items.flips(held)],
        _blur_of_extremes(subjects.covariance, items).ravel(),
    )
