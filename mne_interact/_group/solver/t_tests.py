"""The t tests of subjects' values, which are (n_subjects, n_rows, n_times)."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ... import _thresholds as thresholds
from ..._inference.diagnostics import Diagnostics
from ..._inference.dof import bounded_df, combined_df
from ..._inference.evidence import Evidence, LinearMap, require_subjects
from ..._inference.resampling import GroupShuffles, Resampler, SignFlips
from ..._inference.skew import Skew
from ..._inference.wald import Estimate
from .regression import Regression, Scatter

_ROUNDING = 1e-26  # of a variance, beside the data's mean square


@dataclass(frozen=True)
class _TTest(Evidence):
    values: np.ndarray
    nave: float

    def map(self, linear_map: LinearMap) -> Evidence:
        return replace(self, values=linear_map.apply(self.values, axis=1))

    def _estimate(
        self, effect: np.ndarray, variance: np.ndarray, df: np.ndarray | float
    ) -> Estimate:
        floor = _ROUNDING * np.square(self.values).mean(axis=0)
        variance = variance * (variance > floor)
        return Estimate(effect[..., None], variance[..., None, None], df, self.nave)


@dataclass(frozen=True)
class OneSample(_TTest):
    """A mean or, with ``pair_naves``, that of the first half minus the second."""

    pair_naves: np.ndarray | None = None  # each waveform's number of trials

    def estimate(self) -> Estimate:
        sample, n = self._sample, len(self._sample)
        variance = sample.var(axis=0, ddof=1) / n
        return self._estimate(sample.mean(axis=0), variance, n - 1)

    def diagnostics(self) -> Diagnostics:
        residuals = (self._sample - self._sample.mean(axis=0)) * ~self.statistic.flat
        equal = np.ones(len(residuals))
        skew = Skew.of(residuals, equal, equal)
        return Diagnostics(skews=[skew, *self._power_skew()])

    def resampler(self, unit: str | None) -> Resampler:
        require_subjects(unit)
        live = self._sample * ~self.statistic.flat
        return SignFlips.of_means(live.reshape(len(live), 1, -1))

    @cached_property
    def _sample(self) -> np.ndarray:
        if self.pair_naves is None:
            return self.values
        return np.subtract(*np.split(self.values, 2))

    def _power_skew(self) -> list[Skew]:
        """Predict raw power's skew from the trial counts; few subjects may hide it."""
        values, naves = self.values, self.pair_naves
        if naves is None or values.min() < 0:
            return []
        if values.std(axis=0).mean() <= thresholds.RAW_POWER_SPREAD * values.mean():
            return []
        counts = np.maximum(naves.round().astype(int), 1)
        loadings = np.repeat([1, -1], len(counts) // 2) / counts
        # Each row's SD of single trials over their mean, inferred from the averages.
        variances = self._sample.var(axis=0, ddof=1).mean(axis=1) / np.mean(2 / counts)
        levels = values.mean(axis=(0, 2))
        spreads = np.sqrt(variances) / np.where(levels, levels, np.inf)
        # A gamma's skewness is twice its spread, which is 1 in power without artefacts.
        # A row whose sample lacks the long tail is the one to give false findings.
        skewness = 2 * spreads.clip(max(spreads.mean(), 1))
        return [Skew(skewness, np.repeat(loadings, counts))]


@dataclass(frozen=True)
class TwoSamples(_TTest):
    """The first ``n_first`` subjects minus the others, by Student's or Welch's test."""

    n_first: int
    equal_var: bool

    def estimate(self) -> Estimate:
        groups = np.split(self.values, [self.n_first])
        effect = groups[0].mean(axis=0) - groups[1].mean(axis=0)
        counts = np.array([len(group) for group in groups])[:, None, None]
        variances = np.array([group.var(axis=0, ddof=1) for group in groups])
        df = len(self.values) - 2.0
        if self.equal_var:
            pooled = ((counts - 1) * variances).sum(axis=0) / df
            return self._estimate(effect, pooled * (1 / counts).sum(), df)
        estimate = self._estimate(effect, (variances / counts).sum(axis=0), df)
        total = estimate.covariance[..., 0, 0]
        shares = np.where(total > 0, variances / counts / total.clip(1e-300), 0.5)
        welch_df = combined_df(*zip(shares, counts - 1, strict=True))
        return replace(estimate, df=np.where(total > 0, welch_df, df))

    def diagnostics(self) -> Diagnostics:
        noisiness, skews = self._scatter.noisiness, [self._scatter.skew()]
        if self.equal_var:
            option = "Pass equal_var=False."
            return Diagnostics(
                noisiness=noisiness, robust_option=option, skews=skews, is_pooled=True
            )
        typical = noisiness.df(noisiness.variances(self._is_first))[:, None]
        df = bounded_df(self.statistic.df, typical, thresholds.WELCH_SLACK)
        return Diagnostics(pooled_df=df, skews=skews)

    def resampler(self, unit: str | None) -> Resampler:
        """Permute groups that vary alike, which is exact; flip the signs of others."""
        require_subjects(unit)
        if self._vary_differently():
            return self._scatter.flips(self._is_first)
        centred = self._scatter.values.reshape(len(self.values), -1)
        return GroupShuffles(centred, self.n_first, self.equal_var)

    def _vary_differently(self) -> bool:
        noisiness = self._scatter.noisiness
        ratio, z = noisiness.difference(self._is_first)
        if not self.equal_var:
            return abs(z) > thresholds.WELCH_UNLIKE_Z
        noisier_share = np.mean(self._is_first == (ratio > 1))
        if noisier_share < 0.45:
            return bool(noisiness.inflations().min() > thresholds.POOLED_UNDERSTATED)
        return bool(
            noisier_share
            < 0.55  # if the noisier group is the larger, that costs power only
            and abs(z) > thresholds.POOLED_UNLIKE_Z
            and max(ratio, 1 / ratio) > thresholds.POOLED_UNLIKE_RATIO
        )

    @property
    def _is_first(self) -> np.ndarray:
        return np.arange(len(self.values)) < self.n_first

    @cached_property
    def _scatter(self) -> Scatter:
        """Welch's statistic as a regression."""
        centred = (self.values - self.values.mean(axis=0)) * ~self.statistic.flat
        indicators = np.column_stack([self._is_first, ~self._is_first])
        norms = np.sqrt(indicators.sum(axis=0))
        regression = Regression(indicators / norms, np.ones(centred.shape[:2]))
        return Scatter(regression, np.array([[1, -1]]) / norms, centred[..., None])
