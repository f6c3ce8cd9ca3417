"""Each block's influence on contrasts of the unpenalised waveforms.

With X_b a block's rows, its influence is ``fᵀ X_bᵀ r_b``, where the filter f is
``(XᵀX)⁻¹`` times the contrast. A free drift is taken out of X and y first.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from ..._inference.blocks import BlockEvidence, Calibration
from ..._inference.slow_noise import SlowNoise
from ..._numerics import spans
from .blocks import BlockSums, with_constant
from .deconvolution import Deconvolution
from .drift_basis import DriftBasis
from .drift_terms import DriftTerms
from .gram import latency_grams, normal_product
from .lagged import LaggedDesign


class _SampleBlocks:
    """The normal equations of each span of samples."""

    def __init__(self, equations: Deconvolution, edges: np.ndarray) -> None:
        self._design, self._kept, self._edges = equations.design, equations.kept, edges
        self._has_drift = equations.drift is not None
        basis = equations.drift or DriftBasis.everywhere()
        self._terms = terms = DriftTerms(self._design, self._kept, basis, edges)
        self.counts = np.bincount(terms.cells.blocks, terms.counts, len(edges) - 1)

    def cell_sums(self, waveforms: np.ndarray) -> np.ndarray:
        """Sum the prediction in each cell."""
        return self._terms.sums(waveforms)

    def dot(self, block: int, waveforms: np.ndarray) -> np.ndarray:
        """Multiply waveforms (n_lags, n_coefs, n) by the block's XᵀX."""
        region = spans.intersect(self._edges[None, block : block + 2], self._kept)
        return normal_product(self._design, region, waveforms)

    def drift_parts(self, sums: np.ndarray) -> Iterator[np.ndarray | float]:
        """Yield the drift's part in each block's Xᵀy, from y's ``sums`` by cell."""
        terms = self._terms
        if not self._has_drift:
            yield from np.zeros(len(self.counts))
            return
        levels = terms.fit(sums)
        residuals = sums - terms.gram @ levels
        for block in range(len(self.counts)):
            is_inside = (terms.cells.blocks == block)[:, None]
            # Both y and X lose their fitted drift.
            yield terms.expand(levels * is_inside + terms.fit(residuals * is_inside))

    def slow_noise(self, weights: np.ndarray, residuals: np.ndarray) -> SlowNoise:
        """Model the slow noise, from the cells' sums of the filters and residuals."""
        terms = self._terms
        if not self._has_drift:
            return SlowNoise.of(weights, residuals / self.counts.clip(1)[:, None])
        sums = np.c_[weights.reshape(len(weights), -1), residuals]
        sums = np.c_[sums - terms.gram @ terms.fit(sums), terms.counts]
        # The functions add up to 1, so these are plain sums by block and stretch.
        stretches = terms.basis.owners[terms.cells.functions]
        firsts = np.flatnonzero(np.diff(terms.cells.blocks + stretches, prepend=-1))
        sums = np.add.reduceat(sums, firsts)
        is_live, size = sums[:, -1] > 0, weights[0].size
        sums, counts = sums[is_live, :-1], sums[is_live, -1]
        return SlowNoise.within_stretches(
            sums[:, :size].reshape(-1, *weights.shape[1:]),
            sums[:, size:] / counts[:, None],
            counts / self.counts.mean(),
            stretches[firsts][is_live],
        )


class _EventBlocks:
    """The same for runs of events, each lag on its block."""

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
        self.counts = self._sums[:, :, -1].sum(axis=1)

    def cell_sums(self, waveforms: np.ndarray) -> np.ndarray:
        """Sum the prediction in each block."""
        return np.tensordot(self._sums[:, :, :-1], waveforms, 2)

    def dot(self, block: int, waveforms: np.ndarray) -> np.ndarray:
        """Multiply waveforms (n_lags, n_coefs, n) by the block's XᵀX."""
        return latency_grams(self._blocks[block], self._kept)[:, :-1, :-1] @ waveforms

    def drift_parts(self, sums: np.ndarray) -> Iterator[float]:
        """Yield zeros, as no drift is fitted."""
        yield from np.zeros(len(self.counts))

    def slow_noise(self, weights: np.ndarray, residuals: np.ndarray) -> SlowNoise:
        """Model the slow noise; each block is one cell."""
        return SlowNoise.of(weights, residuals / self.counts.clip(1)[:, None])


def contrast_influences(
    equations: Deconvolution,
    sums: BlockSums,
    rows: np.ndarray,
    lags: slice,
    baseline: np.ndarray | None = None,
) -> BlockEvidence:
    """Estimate the contrasts ``rows`` (q, n_coefs), with the blocks' influences.

    ``lags`` index the lag axis, and ``baseline`` (n_lags, n_coefs) weighs it. Raises
    `AliasedError`.
    """
    design, solve = equations.design, equations.solve
    blocks = (
        _SampleBlocks(equations, sums.edges)
        if equations.overlap
        else _EventBlocks(design, equations.kept, sums.edges)
    )
    probes = contrast_probes(design, rows, lags, baseline)
    n_times, q = probes.shape[2:]
    probes = probes.reshape(*design.active.shape, -1)
    waveforms = solve(sums.total, sums.by_function(equations.drift))
    filters, n_channels = solve(probes), waveforms.shape[2]

    # The blocks' shares change slowly with the lag, so a few lags stand for all.
    live = np.flatnonzero(np.abs(probes).reshape(-1, n_times, q).any(axis=(0, 2)))
    live = live if len(live) else np.arange(n_times)
    places = np.linspace(0, len(live), 2 * max(6 // q, 1) + 1)[1::2]
    anchors = live[np.unique(places.astype(int))]
    anchored = filters.reshape(*design.active.shape, n_times, q)[:, :, anchors]
    anchored = anchored.reshape(*design.active.shape, -1)
    columns = np.concatenate([waveforms, anchored], axis=2)
    cell_sums = blocks.cell_sums(columns)
    cell_sums[:, :n_channels] -= sums.signal
    flat_filters = filters.reshape(design.active.size, -1)
    influences = np.empty((len(blocks.counts), n_channels, n_times * q))
    images = np.empty((design.active.size, len(influences), anchored.shape[2]))
    for block, drift_part in enumerate(blocks.drift_parts(cell_sums)):
        projected = sums.projected[block]
        products = blocks.dot(block, columns) - drift_part
        products = products * design.active[:, :, None]
        products = products.reshape(design.active.size, -1)
        scores = projected.T.reshape(-1, n_channels) - products[:, :n_channels]
        influences[block] = scores.T @ flat_filters
        images[:, block] = products[:, n_channels:]

    solved = solve(images.reshape(*design.active.shape, -1))
    calibrations = _calibrate(anchored, images, solved, q)
    weights = blocks.cell_sums(filters).reshape(-1, n_times, q)
    estimates = np.tensordot(waveforms, probes, ((0, 1), (0, 1)))
    return BlockEvidence(
        estimates.reshape(n_channels, n_times, q),
        influences.reshape(-1, n_channels, n_times, q),
        Calibration.between(anchors, calibrations, n_times),
        blocks.slow_noise(weights, -cell_sums[:, :n_channels]),
    )


def contrast_probes(
    design: LaggedDesign, rows: np.ndarray, lags: slice, baseline: np.ndarray | None
) -> np.ndarray:
    """Weigh the unknowns for each lag and contrast, (n_lags, n_coefs, n_times, q)."""
    probes = np.einsum("lm,qp->lpmq", np.eye(design.n_lags)[:, lags], rows)
    if baseline is not None:
        probes -= (baseline[:, :, None] * rows.T)[:, :, None]
    return probes


def _calibrate(
    filters: np.ndarray, images: np.ndarray, solved: np.ndarray, q: int
) -> list[Calibration]:
    """Calibrate each lag from its f, each X_bᵀX_b f, and (XᵀX)⁻¹ times those."""
    size, n_blocks = images.shape[:2]
    filters = filters.reshape(size, -1, q)
    images, solved = (a.reshape(size, n_blocks, -1, q) for a in (images, solved))
    return [
        Calibration.of(
            np.einsum("kq,kbr->bqr", filters[:, i], images[:, :, i]),
            np.tensordot(images[:, :, i], solved[:, :, i], (0, 0)),
        )
        for i in range(filters.shape[1])
    ]
