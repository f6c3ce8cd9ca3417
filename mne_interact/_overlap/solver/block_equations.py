"""The normal equations of each block of time, or of each run of events."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np

from ..._inference.slow_noise import SlowNoise
from ..._numerics import spans
from .blocks import with_constant
from .deconvolution import Deconvolution
from .drift_basis import DriftBasis
from .drift_terms import DriftTerms
from .gram import PartialGram, latency_grams
from .lagged import LaggedDesign

_KEPT_VALUES = 2**23  # of all blocks' correlations; larger ones are computed anew

# Columns (n_lags, n_coefs, n) that sum the prediction in n stretches of signal, and the
# slow noise in contrasts that give those stretches the weights (n, n_times, q).
Levels = tuple[np.ndarray, Callable[[np.ndarray], SlowNoise]]


class SampleBlocks:
    """Spans of samples, which are cut into the cells of the drift's functions."""

    def __init__(self, equations: Deconvolution, edges: np.ndarray) -> None:
        self._design = design = equations.design
        self._regions = [
            spans.intersect(np.array([ends]), equations.kept)
            for ends in pairwise(edges)
        ]
        self._has_drift = equations.drift is not None
        basis = equations.drift or DriftBasis.everywhere()
        self._terms = terms = DriftTerms(design, equations.kept, basis, edges)
        self._counts = np.bincount(terms.cells.blocks, terms.counts, len(edges) - 1)
        self._grams: dict[int, PartialGram] = {}

    def cell_sums(self, waveforms: np.ndarray) -> np.ndarray:
        """Sum the prediction in each cell."""
        return self._terms.sums(waveforms)

    def products(
        self, waveforms: np.ndarray, sums: np.ndarray
    ) -> Callable[[int], np.ndarray]:
        """Prepare to multiply waveforms (n_lags, n_coefs, n) by each block's XᵀX.

        That is less the drift's part in Xᵀy, for the y that has these ``sums`` by cell.
        """
        terms, spectrum = self._terms, PartialGram.spectrum(waveforms)
        if not self._has_drift:
            return lambda block: self._gram(block).dot(waveforms, spectrum)
        levels = terms.fit(sums)
        residuals = sums - terms.gram @ levels

        def product(block: int) -> np.ndarray:
            is_inside = (terms.cells.blocks == block)[:, None]
            # Both y and X lose their fitted drift.
            drift = terms.expand(levels * is_inside + terms.fit(residuals * is_inside))
            return self._gram(block).dot(waveforms, spectrum) - drift

        return product

    def slow_noise(self, residuals: np.ndarray) -> Levels:
        """Prepare to model the slow noise, from the residuals' sums by cell."""
        terms = self._terms
        if not self._has_drift:
            means = residuals / self._counts.clip(1)[:, None]
            return terms.expand(np.eye(len(means))), partial(SlowNoise.of, levels=means)
        # The functions add up to 1, so these are plain sums by block and stretch.
        stretches = terms.basis.owners[terms.cells.functions]
        is_first = np.diff(terms.cells.blocks + stretches, prepend=-1) != 0
        parts, stretches = is_first.cumsum() - 1, stretches[is_first]
        counts = np.bincount(parts, terms.counts)
        # Only a stretch that reaches into several blocks can make them alike.
        is_shared = np.bincount(stretches, counts > 0)[stretches] > 1
        chosen = np.flatnonzero(is_shared & (counts > 0))
        levels = (parts[:, None] == chosen).astype(float)
        if len(chosen):
            levels -= terms.fit(terms.gram @ levels)
        return terms.expand(levels), partial(
            SlowNoise.within_stretches,
            levels=levels.T @ residuals / counts[chosen, None],
            lengths=counts[chosen] / self._counts.mean(),
            stretches=stretches[chosen],
        )

    def _gram(self, block: int) -> PartialGram:
        gram = self._grams.get(block) or PartialGram(self._design, self._regions[block])
        size = self._design.active.size * self._design.n_coefs
        if size * len(self._regions) <= _KEPT_VALUES:
            self._grams[block] = gram
        return gram


class EventBlocks:
    """The same for runs of events, each lag on its own. Each block is one cell."""

    def __init__(
        self, design: LaggedDesign, kept: np.ndarray, edges: np.ndarray
    ) -> None:
        counting = with_constant(design)
        self._blocks = [counting.subset(slice(*ends)) for ends in pairwise(edges)]
        self._kept = kept
        # (n_blocks, n_lags, n_coefs + 1) the predictors' sums, and the events' number
        self._sums = np.array(
            [latency_grams(block, kept)[:, -1] for block in self._blocks]
        )

    def cell_sums(self, waveforms: np.ndarray) -> np.ndarray:
        """Sum the prediction in each block."""
        return np.tensordot(self._sums[:, :, :-1], waveforms, 2)

    def products(
        self, waveforms: np.ndarray, sums: np.ndarray
    ) -> Callable[[int], np.ndarray]:
        """Prepare to multiply waveforms (n_lags, n_coefs, n) by each block's XᵀX."""
        return lambda block: (
            latency_grams(self._blocks[block], self._kept)[:, :-1, :-1] @ waveforms
        )

    def slow_noise(self, residuals: np.ndarray) -> Levels:
        """Prepare to model the slow noise, from the residuals' sums by block."""
        means = residuals / self._sums[:, :, -1].sum(axis=1).clip(1)[:, None]
        columns = self._sums[:, :, :-1].transpose(1, 2, 0)
        return columns, partial(SlowNoise.of, levels=means)
