"""Tests across subjects' waveforms."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._inputs.aliases import Averages, Picks
from .._inputs.averages import stack_waveforms
from .._inputs.flat import varies_over_time, warn_of_flat_subjects
from .._inputs.gate import read_averages
from .._messages import check_flag, listing
from .._numerics.noisiness import Noisiness
from .._numerics.resampling import GroupShuffles, Resampler, SignFlips
from .._numerics.skew import Skew
from .._results.averages import Region
from .._results.evoked import combined_nave
from .._results.far_tail import allow_for_noisy_units, allow_for_skew, steadied
from .._results.grid import Grid, subjects_only, warn_of_flat
from .._results.pointwise import PointwiseResult
from .solver.regression import Regression, Scatter

_ROUNDING = 1e-26  # of a variance, beside the data's mean square
# The z of two groups' noise beyond which Welch's, or a pooled test, flips signs.
_UNLIKE, _CLEAR = 1.2, 2.5
_POWER_SPREAD = 0.4  # the SD of raw power over its mean is more; its cube root's, less
_HARMLESS = 0.01  # in 1 / df, by which a point's df may exceed its channel's
_UNDERSTATED = 1.2  # the pooled variance, beyond which permuting is too liberal


def group_test(
    evokeds: Averages,
    other: Averages | None = None,
    *,
    paired: bool = True,
    equal_var: bool = True,
    picks: Picks = None,
) -> PointwiseResult:
    """Test subjects' waveforms against zero, or against others, at every point.

    Parameters
    ----------
    evokeds : list | dict of mne.Evoked
        One per subject, with equal times. Channels are matched by name. AverageTFR
        objects are tested over frequency as well.
    other : None | list | dict of mne.Evoked
        What to subtract from them.
    paired : bool
        Whether ``other`` holds the same subjects: in the same order or, in two dicts,
        under the same keys. Otherwise it is a second group.
    equal_var : bool
        For two groups, whether to pool their variances, or else use Welch's test. Its
        corrections then take the degrees of freedom from the groups' variances over
        all times, since those of one point fail at small p.
    picks : None | str | array-like
        The channels, as for :meth:`mne.Epochs.average`.

    Returns
    -------
    result : PointwiseResult
        A t test, in which every subject counts equally. Resampling flips the subjects'
        signs or, for two groups that look equally noisy, permutes them.

    Examples
    --------
    >>> from mne_interact import group_test, simulation
    >>> subjects, truth = simulation.simulate_subjects(8, 20, random_state=0)
    >>> group_test([epochs.average() for epochs in subjects.values()]).df.max().item()
    7.0
    """
    check_flag("paired", paired)
    check_flag("equal_var", equal_var)
    groups = {"evokeds": evokeds}
    if other is not None:
        groups["other"] = _in_order_of(evokeds, other) if paired else other
    data = read_averages(groups, picks, paired)
    first, second = data.sources[: len(evokeds)], data.sources[len(evokeds) :]
    if paired and second and len(second) != len(first):
        raise ValueError(
            f"There are {len(first)} and {len(second)} waveforms, so they are not "
            "pairs. For two groups, pass paired=False."
        )
    grid = Grid(data.layout, data.times)
    values = stack_waveforms(data, "Leave that subject out")
    varies, names = varies_over_time(values), [own.name for own in data.sources]
    # Apart, since one side may be a constant on purpose, such as a chance level.
    for side in (slice(len(first)), slice(len(first), None)):
        warn_of_flat_subjects(varies[side], names[side], data.layout)
    values = values.reshape(len(values), -1)
    comment = " - ".join(
        own[0].inst.comment or "waveform" for own in (first, second) if own
    )
    nave = combined_nave(
        [[source.inst.nave for source in own] for own in (first, second) if own]
    )
    test = partial(_one_sample, n_subjects=len(first))
    if second and paired:
        test = partial(test, naves=np.array([own.inst.nave for own in data.sources]))
    if second and not paired:
        test = partial(_two_samples, n_first=len(first), equal_var=equal_var)
    return _test(test, values, nave, grid, comment)


def _test(
    test: "_Test", values: np.ndarray, nave: float, grid: Grid, comment: str
) -> PointwiseResult:
    found = test(values.reshape(len(values), -1, len(grid.times)))
    warn_of_flat(found.stderr == 0, grid)
    resampling = partial(_resample, found.resampler)
    result = grid.t_result(
        comment, found.effect, found.stderr, found.df, nave, resampling
    )
    if found.steady_df is not None:
        result = steadied(result, found.steady_df)
    if found.pooled is not None:
        result = allow_for_noisy_units(result, found.pooled, "Pass equal_var=False.")
    result = allow_for_skew(result, *found.skews, is_pooled=found.pooled is not None)
    return replace(result, _averager=partial(_average, test, values, nave))


def _average(
    test: "_Test", values: np.ndarray, nave: float, region: Region
) -> PointwiseResult:
    means = values @ region.weights.reshape(-1, 1)
    return _test(test, means, nave, Grid.of(region), region.comment)


def _resample(prepare: Callable[[], Resampler], unit: str | None) -> Resampler:
    return subjects_only(prepare(), unit)


class _Estimate(NamedTuple):
    effect: np.ndarray  # (n_points,), as are the other arrays
    stderr: np.ndarray  # 0 where there is nothing but rounding
    df: np.ndarray
    resampler: Callable[[], Resampler]
    skews: list[Skew]
    steady_df: np.ndarray | None = None  # if ``df`` is estimated at each point
    pooled: Noisiness | None = None  # of the subjects, if two groups share an error


# Given the subjects' values (n_subjects, n_channels, n_times).
_Test = Callable[[np.ndarray], _Estimate]


def _one_sample(
    values: np.ndarray, n_subjects: int, naves: np.ndarray | None = None
) -> _Estimate:
    """Test the first ``n_subjects`` rows, minus the others if there are any."""
    shape, values = values.shape[1:], values.reshape(len(values), -1)
    size = np.square(values).mean(axis=0)
    skews = [] if naves is None else _skew_of_power(values, naves, shape[0])
    if len(values) > n_subjects:
        values = values[:n_subjects] - values[n_subjects:]
    variance = values.var(axis=0, ddof=1) / n_subjects
    live = variance > _ROUNDING * size
    residuals, equal = (values - values.mean(axis=0)) * live, np.ones(n_subjects)
    return _Estimate(
        values.mean(axis=0),
        np.sqrt(variance) * live,
        np.full(len(size), n_subjects - 1.0),
        partial(SignFlips.of_means, (values * live)[:, None]),
        [Skew.of(residuals.reshape(-1, *shape), equal, equal), *skews],
    )


def _skew_of_power(
    values: np.ndarray, naves: np.ndarray, n_channels: int
) -> list[Skew]:
    """Foresee that of pairs whose trials differ in number; few subjects may hide it."""
    if values.min() < 0 or values.std(axis=0).mean() <= _POWER_SPREAD * values.mean():
        return []
    counts = np.maximum(naves.round().astype(int), 1)
    pulls = np.repeat([1, -1], len(counts) // 2) / counts
    spreads = _spread_of_trials(values.reshape(len(values), n_channels, -1), counts)
    # A gamma's skewness is twice its spread, which is 1 in power without artefacts.
    # A channel whose sample lacks the long tail is the one to give false findings.
    return [Skew(2 * spreads.clip(max(spreads.mean(), 1)), np.repeat(pulls, counts))]


def _spread_of_trials(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Infer each channel's SD of trials over their mean, from pairs of averages."""
    first, second = np.split(values, 2)
    variances = (first - second).var(axis=0, ddof=1).mean(axis=1)
    levels = values.mean(axis=(0, 2))
    return np.sqrt(variances / np.mean(2 / counts)) / np.where(levels, levels, np.inf)


def _two_samples(values: np.ndarray, n_first: int, equal_var: bool) -> _Estimate:
    groups = np.split(values.reshape(len(values), -1), [n_first])
    counts = np.array([[len(group)] for group in groups])
    parts = np.array([group.var(axis=0, ddof=1) for group in groups])
    live = parts.sum(axis=0) > _ROUNDING * np.square(values).mean(axis=0).ravel()
    effect = groups[0].mean(axis=0) - groups[1].mean(axis=0)
    df, is_first = (
        np.full(len(live), len(values) - 2.0),
        np.arange(len(values)) < n_first,
    )
    centred = (values - values.mean(axis=0)) * live.reshape(values.shape[1:])
    scatter = _two_means(centred, is_first)
    resampler = partial(_resample_groups, scatter, is_first, equal_var)
    if equal_var:
        variance = ((counts - 1) * parts).sum(axis=0) / df * (1 / counts).sum()
        return _Estimate(
            effect,
            np.sqrt(variance) * live,
            df,
            resampler,
            [scatter.skew()],
            pooled=scatter.noisiness,
        )
    variance = (parts / counts).sum(axis=0)
    shares = (parts / counts)[:, live] / variance[live]
    df[live] = 1 / (shares**2 / (counts - 1)).sum(axis=0)
    steady = scatter.noisiness.df(scatter.noisiness.variances(is_first))
    steady = 1 / np.maximum(1 / df, np.repeat(1 / steady, values.shape[2]) - _HARMLESS)
    return _Estimate(
        effect, np.sqrt(variance) * live, df, resampler, [scatter.skew()], steady
    )


def _two_means(values: np.ndarray, is_first: np.ndarray) -> Scatter:
    """Write Welch's statistic as a regression."""
    indicators = np.column_stack([is_first, ~is_first])
    norms = np.sqrt(indicators.sum(axis=0))
    regression = Regression(indicators / norms, np.ones(values.shape[:2]))
    return Scatter(regression, np.array([[1, -1]]) / norms, values[..., None])


def _resample_groups(
    scatter: Scatter, is_first: np.ndarray, equal_var: bool
) -> Resampler:
    """Permute groups that vary alike, which is exact; flip the signs of others."""
    ratio, z = scatter.noisiness.difference(is_first)
    noisier = is_first if ratio > 1 else ~is_first
    if not equal_var:
        is_unlike = abs(z) > _UNLIKE
    elif noisier.mean() < 0.45:
        is_unlike = scatter.noisiness.inflations().min() > _UNDERSTATED
    else:  # a noisier group that is much the larger only costs power
        is_marked = abs(z) > _CLEAR and max(ratio, 1 / ratio) > 1.5
        is_unlike = is_marked and noisier.mean() < 0.55
    if is_unlike:
        return scatter.flips(is_first)
    values = scatter.values.reshape(len(is_first), -1)
    return GroupShuffles(values, int(is_first.sum()), equal_var)


def _in_order_of(evokeds: Averages, other: Averages) -> Averages:
    if not (isinstance(evokeds, Mapping) and isinstance(other, Mapping)):
        return other
    if unmatched := sorted(set(evokeds) ^ set(other), key=str):
        raise ValueError(
            f"The subjects {listing(unmatched)} are in only one dict. Pair all, or "
            "pass paired=False."
        )
    return {subject: other[subject] for subject in evokeds}
