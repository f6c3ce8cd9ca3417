"""Each block's influence on contrasts of the unpenalised waveforms.

With X_b a block's rows, its influence is ``fᵀ X_bᵀ r_b``, where the filter f is
``(XᵀX)⁻¹`` times the contrast. Free offsets are taken out of X and y first.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..._numerics import spans
from ..._numerics.drift import Drift
from ..._numerics.influences import Calibration, Influences
from .blocks import BlockSums, find_cells, with_constant
from .deconvolution import Deconvolution
from .gram import Offsets, latency_grams, normal_product
from .lagged import LaggedDesign


class _SampleBlocks:
    """The normal equations of each span of samples."""

    def __init__(
        self,
        design: LaggedDesign,
        kept: np.ndarray,
        edges: np.ndarray,
        stretches: np.ndarray | None,
        has_offsets: bool,
    ) -> None:
        self._design, self._kept, self._edges = design, kept, edges
        self._cells, self._has_offsets = find_cells(edges, stretches), has_offsets
        self._by_cell = Offsets(design, kept, self._cells.spans)
        self._sizes = np.bincount(self._cells.stretches, self._by_cell.counts).clip(1)
        self.counts = np.bincount(
            self._cells.blocks, self._by_cell.counts, len(edges) - 1
        )

    def cell_sums(self, waveforms: np.ndarray) -> np.ndarray:
        """Sum the prediction in each cell."""
        return self._by_cell.sums(waveforms)

    def dot(self, block: int, waveforms: np.ndarray) -> np.ndarray:
        """Multiply waveforms (n_lags, n_coefs, n) by the block's XᵀX."""
        region = spans.intersect(self._edges[None, block : block + 2], self._kept)
        return normal_product(self._design, region, waveforms)

    def offsets_part(self, block: int, sums: np.ndarray) -> np.ndarray | float:
        """Compute the offsets' part in a block's Xᵀy, from y's ``sums`` by cell."""
        if not self._has_offsets:
            return 0.0
        cells = self._cells
        rows = np.flatnonzero(
            np.isin(cells.stretches, cells.stretches[cells.blocks == block])
        )
        stretches, is_own = (
            cells.stretches[rows],
            (cells.blocks[rows] == block)[:, None],
        )
        means = self._stretch_means(sums[rows], stretches)
        # Both y and X lose their stretch's mean.
        left = (sums[rows] - self._by_cell.counts[rows, None] * means) * is_own
        return self._by_cell.expand(
            means * is_own + self._stretch_means(left, stretches), rows
        )

    def drift(self, weights: np.ndarray, residuals: np.ndarray) -> Drift:
        """Model the drift, from each cell's sums of the filters and the residuals."""
        if not self._has_offsets:
            by_block = self._cells.blocks == np.arange(len(self.counts))[:, None]
            levels = by_block @ residuals / self.counts.clip(1)[:, None]
            return Drift.of(np.tensordot(by_block, weights, 1), levels)
        counts, stretches = self._by_cell.counts, self._cells.stretches
        means = self._stretch_means(weights.reshape(len(counts), -1), stretches)
        weights = weights - (counts[:, None] * means).reshape(weights.shape)
        live = counts > 0
        return Drift.within_stretches(
            weights[live],
            residuals[live] / counts[live, None],
            counts[live] / self.counts.mean(),
            stretches[live],
        )

    def _stretch_means(self, sums: np.ndarray, stretches: np.ndarray) -> np.ndarray:
        firsts = np.flatnonzero(np.diff(stretches, prepend=-1))
        totals = np.repeat(
            np.add.reduceat(sums, firsts), np.diff(firsts, append=len(sums)), axis=0
        )
        return totals / self._sizes[stretches, None]


class _EventBlocks:
    """The same for runs of events, each lag on its own."""

    def __init__(
        self, design: LaggedDesign, kept: np.ndarray, edges: np.ndarray
    ) -> None:
        counting = with_constant(design)
        self._blocks = [
            replace(counting, onsets=counting.onsets[a:b], values=counting.values[a:b])
            for a, b in pairwise(edges)
        ]
        self._kept = kept
        # (n_blocks, n_lags, n_coefs + 1) the predictors' sums, and the events' number
        self._sums = np.array([latency_grams(own, kept)[:, -1] for own in self._blocks])
        self.counts = self._sums[:, :, -1].sum(axis=1)

    def cell_sums(self, waveforms: np.ndarray) -> np.ndarray:
        """Sum the prediction in each block."""
        return np.tensordot(self._sums[:, :, :-1], waveforms, 2)

    def dot(self, block: int, waveforms: np.ndarray) -> np.ndarray:
        """Multiply waveforms (n_lags, n_coefs, n) by the block's XᵀX."""
        return latency_grams(self._blocks[block], self._kept)[:, :-1, :-1] @ waveforms

    def offsets_part(self, block: int, sums: np.ndarray) -> float:
        """Return 0, as there are no offsets."""
        return 0.0

    def drift(self, weights: np.ndarray, residuals: np.ndarray) -> Drift:
        """Model the drift; each block is one cell."""
        return Drift.of(weights, residuals / self.counts.clip(1)[:, None])


def contrast_influences(
    equations: Deconvolution,
    design: LaggedDesign,
    sums: BlockSums,
    rows: np.ndarray,
    lags: slice,
    *,
    baseline: tuple[int, int] | None = None,
    stretches: np.ndarray | None = None,
    has_offsets: bool = False,
) -> Influences:
    """Estimate the contrasts ``rows`` (q, n_coefs), with the blocks' influences.

    ``lags`` and ``baseline`` index the lag axis. ``stretches`` are those that the sums
    were read with; if ``has_offsets``, each has a free constant. Raises `AliasedError`.
    """
    free = stretches if has_offsets else None

    def solve(products: np.ndarray, levels: np.ndarray | None = None) -> np.ndarray:
        if free is not None and levels is None:
            levels = np.zeros((len(free), products.shape[2]))
        return equations.solve(products, stretches=free, sums=levels)

    blocks = (
        _SampleBlocks(design, equations.kept, sums.edges, stretches, has_offsets)
        if equations.overlap
        else _EventBlocks(design, equations.kept, sums.edges)
    )
    probes = contrast_probes(design, rows, lags, baseline)
    n_times, q = probes.shape[2:]
    probes = probes.reshape(*design.active.shape, -1)
    waveforms = solve(sums.total, None if free is None else sums.by_stretch(free))
    filters, n_channels = solve(probes), waveforms.shape[2]

    # The blocks' shares change slowly with the lag, so a few lags stand for all.
    live = np.flatnonzero(np.abs(probes).reshape(-1, n_times, q).any(axis=(0, 2)))
    live = live if len(live) else np.arange(n_times)
    anchors = live[
        np.unique(np.linspace(0, len(live), 2 * max(6 // q, 1) + 1)[1::2].astype(int))
    ]
    anchored = filters.reshape(*design.active.shape, n_times, q)[:, :, anchors].reshape(
        *design.active.shape, -1
    )
    columns = np.concatenate([waveforms, anchored], axis=2)
    cell_sums = blocks.cell_sums(columns)
    cell_sums[:, :n_channels] -= sums.signal
    flat_filters = filters.reshape(design.active.size, -1)
    parts = np.empty((len(blocks.counts), n_channels, n_times * q))
    images = np.empty((design.active.size, len(parts), anchored.shape[2]))
    for block, projected in enumerate(sums.projected):
        products = blocks.dot(block, columns) - blocks.offsets_part(block, cell_sums)
        products = (products * design.active[:, :, None]).reshape(
            design.active.size, -1
        )
        scores = projected.T.reshape(-1, n_channels) - products[:, :n_channels]
        parts[block], images[:, block] = (
            scores.T @ flat_filters,
            products[:, n_channels:],
        )

    solved = solve(images.reshape(*design.active.shape, -1))
    calibrations = _calibrate(anchored, images, solved, q)
    weights = blocks.cell_sums(filters).reshape(-1, n_times, q)
    return Influences(
        np.tensordot(waveforms, probes, ((0, 1), (0, 1))).reshape(
            n_channels, n_times, q
        ),
        parts.reshape(-1, n_channels, n_times, q),
        Calibration.between(anchors, calibrations, n_times),
        blocks.drift(weights, -cell_sums[:, :n_channels]),
    )


def contrast_probes(
    design: LaggedDesign,
    rows: np.ndarray,
    lags: slice,
    baseline: tuple[int, int] | None,
) -> np.ndarray:
    """Weigh the unknowns for each lag and contrast, (n_lags, n_coefs, n_times, q)."""
    probes = np.einsum("lm,qp->lpmq", np.eye(design.n_lags)[:, lags], rows)
    if baseline is not None:
        low, high = baseline
        shares = (rows * design.of_events).T[:, None] / (high - low)
        probes[max(low, 0) : max(high, 0)] -= shares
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
