"""One overlap regression: its design, samples, free drift, baseline and channels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._numerics import spans
from ..._numerics.spans import Reader
from .blocks import BlockSums
from .deconvolution import Alpha, Deconvolution
from .drift_basis import DriftBasis
from .lagged import LaggedDesign


class ChannelGroup(NamedTuple):
    """Channels that share one model."""

    channels: np.ndarray | slice
    equations: Deconvolution
    baseline: np.ndarray | None  # (n_lags, n_coefs) weights that average the baseline


@dataclass(frozen=True)
class OverlapProblem:
    """All that decides the waveforms, but for the signal and the penalty.

    MNE's baseline shifts each epoch's EEG, but not its misc or pupil channels. So those
    can be exempt from the free offsets and from the baseline.
    """

    lagged: LaggedDesign
    kept: np.ndarray  # spans
    overlap: bool  # or else each lag is a regression of its own
    drift: DriftBasis | None = None
    # (2,) or (n_coefs, 2): the first lag, and one past the last.
    baseline: np.ndarray | tuple[int, int] | None = None
    without_drift: np.ndarray | None = None  # (n_channels,) bool; None exempts none
    without_baseline: np.ndarray | None = None

    @cached_property
    def equations(self) -> Deconvolution:
        """The normal equations, which keep their large inverses."""
        return Deconvolution(self.lagged, self.kept, self.overlap, self.drift)

    @cached_property
    def groups(self) -> list[ChannelGroup]:
        """The sets of channels that are solved together."""
        exemptions = [
            False if mask is None else mask
            for mask in (self.without_drift, self.without_baseline)
        ]
        kinds = np.atleast_1d(2 * exemptions[0] + exemptions[1])
        return [
            ChannelGroup(
                slice(None) if (kinds == kind).all() else np.flatnonzero(kinds == kind),
                self.equations.with_drift(None) if kind & 2 else self.equations,
                None if kind & 1 else self.baseline_weights,
            )
            for kind in np.unique(kinds)
        ]

    @cached_property
    def baseline_weights(self) -> np.ndarray | None:
        """The weights (n_lags, n_coefs) that average each event's baseline."""
        if self.baseline is None:
            return None
        lags, (low, high) = np.arange(*self.lagged.window), np.transpose(self.baseline)
        # A response is zero outside its window, also where that is baseline.
        is_inside = (lags[:, None] >= low) & (lags[:, None] < high)
        return is_inside * self.lagged.of_events / (high - low)

    def fresh(self) -> "OverlapProblem":
        """Copy the problem without its cached inverses, to keep a fit small."""
        return replace(self)

    def pick(self, channels: np.ndarray) -> "OverlapProblem":
        """Keep some channels."""
        drift, baseline = (
            None if mask is None else mask[channels]
            for mask in (self.without_drift, self.without_baseline)
        )
        return replace(self, without_drift=drift, without_baseline=baseline)

    def join(self, arrays: Sequence[np.ndarray], axis: int = -1) -> np.ndarray:
        """Put one array for each of the `groups` into the channels' order."""
        if len(arrays) == 1:
            return arrays[0]
        order = np.argsort(np.r_[tuple(group.channels for group in self.groups)])
        return np.concatenate(arrays, axis).take(order, axis)

    def by_group(
        self, function: Callable[[ChannelGroup], np.ndarray], axis: int = -1
    ) -> np.ndarray:
        """Compute an array for each of the `groups`, and `join` them."""
        return self.join([function(group) for group in self.groups], axis)

    def sums_of(self, group: ChannelGroup, sums: BlockSums) -> BlockSums:
        """Pick a group's channels from ``sums``; drop the drift if it is exempt."""
        sums = sums.pick(group.channels)
        return sums if group.equations.drift else sums.without_drift(self.drift)

    def solve(
        self, sums: BlockSums, alpha: Alpha = 0.0, penalty: str = "ridge"
    ) -> np.ndarray:
        """Solve for the waveforms, before their baseline. Raises `AliasedError`."""

        def of_group(group: ChannelGroup) -> np.ndarray:
            picked, equations = self.sums_of(group, sums), group.equations
            return equations.solve(
                picked.total, picked.by_function(equations.drift), alpha, penalty
            )

        return self.by_group(of_group)

    def baseline_levels(self, waveforms: np.ndarray) -> np.ndarray:
        """Average (n_lags, n_coefs, ..., n_channels) over the baseline, to one lag."""
        if (weights := self.baseline_weights) is None:
            return np.zeros(waveforms[:1].shape)
        lags = np.flatnonzero(weights.any(axis=1))
        levels = np.einsum("lp,lp...->p...", weights[lags], waveforms[lags])[None]
        exempt = self.without_baseline
        return levels if exempt is None else levels * ~exempt

    def baselined(self, waveforms: np.ndarray) -> np.ndarray:
        """Apply the baseline, if there is one."""
        if self.baseline is None:
            return waveforms
        return waveforms - self.baseline_levels(waveforms)

    def fitted_drift(self, sums: np.ndarray, waveforms: np.ndarray) -> Reader:
        """Fit the drift to the residuals of ``waveforms``, and return a reader of it.

        ``sums`` (n_functions, n_channels) are the signal's products with the functions.
        """
        basis, terms, kept = self.drift, self.equations.drift_terms, self.kept
        assert basis is not None
        weights = terms.fit(sums - terms.sums(waveforms))
        if self.without_drift is not None:
            weights[:, self.without_drift] = 0

        def read(start: int, stop: int) -> np.ndarray:
            samples = np.arange(start, stop)
            # A spline diverges where there are no data, so use the nearest kept sample.
            held = spans.nearest(kept, samples) if basis.degree else samples
            return basis.evaluate(held, weights)

        return read
