"""A recording in blocks of time, each of which keeps its own Xᵀy.

Under overlap a block is a span of samples, and an event may reach into two. Without
overlap it is a run of events.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ... import _thresholds as thresholds
from ..._inference.blocks import count_blocks
from ..._numerics import parallel, spans
from ..._numerics.spans import Reader
from .drift_basis import FAR, DriftBasis
from .lagged import LaggedDesign
from .streams import StreamDesign, boxcars

_MOST_BLOCKS, _MOST_STREAM_BLOCKS = 64, 40
_CHUNK_VALUES = 2**21


@dataclass(frozen=True)
class BlockSums:
    """The signal's products with the design, by block."""

    edges: np.ndarray  # (n_blocks + 1,) in samples with overlap, else in events
    projected: np.ndarray  # (n_blocks, n_channels, n_coefs, n_lags)
    # (n_cells, n_channels) the signal times the drift basis by cell, or its block sums
    signal: np.ndarray
    squares: np.ndarray  # (n_channels,) the signal's sum of squares

    @cached_property
    def total(self) -> np.ndarray:
        """Xᵀy, (n_lags, n_coefs, n_channels)."""
        return np.ascontiguousarray(self.projected.sum(axis=0).T)

    def pick(self, channels: np.ndarray | slice) -> "BlockSums":
        """Keep some channels."""
        if isinstance(channels, slice) and channels == slice(None):
            return self
        return BlockSums(
            self.edges,
            self.projected[:, channels],
            self.signal[:, channels],
            self.squares[channels],
        )

    def by_function(
        self, drift: DriftBasis | None, blocks: np.ndarray | None = None
    ) -> np.ndarray:
        """Sum the cells of each function of ``drift``, in all blocks or in some."""
        if drift is None:
            return self.signal.sum(axis=0, keepdims=True)
        cells = drift.cells(self.edges)
        rows = slice(None) if blocks is None else np.isin(cells.blocks, blocks)
        return _sum_rows(self.signal[rows], cells.functions[rows], len(drift.owners))

    def without_drift(self, drift: DriftBasis | None) -> "BlockSums":
        """Replace the signal's products with ``drift`` by plain sums per block."""
        if drift is None:
            return self
        blocks = drift.cells(self.edges).blocks
        return replace(self, signal=_sum_rows(self.signal, blocks, len(self.projected)))


def _sum_rows(rows: np.ndarray, owners: np.ndarray, n_owners: int) -> np.ndarray:
    sums = np.zeros((n_owners, rows.shape[1]))
    np.add.at(sums, owners, rows)
    return sums


def choose_edges(
    design: LaggedDesign,
    kept: np.ndarray,
    n_channels: int,
    overlap: bool,
    cutoff: float,
) -> np.ndarray:
    """Cut where events are far apart, into equally informative blocks.

    ``cutoff`` is that of a fitted drift, in cycles per sample.
    """
    n_events, onsets = len(design.onsets), design.onsets
    count = count_blocks(design.active.size * n_channels, _MOST_BLOCKS)
    if cutoff:  # the noise just above it would make shorter blocks depend on each other
        n_periods = spans.size(kept) * cutoff
        count = min(
            count, max(int(n_periods / thresholds.BLOCK_PERIODS), thresholds.MIN_BLOCKS)
        )
    if isinstance(design, StreamDesign):
        return _stream_edges(design, kept, min(count, _MOST_STREAM_BLOCKS))
    cuts = balanced_cuts(design.values, count, np.diff(onsets) if overlap else None)
    if not overlap:
        return np.r_[0, cuts, n_events]
    samples = (onsets[cuts - 1] + onsets[cuts] + sum(design.window)) // 2
    is_clear = onsets[cuts] - onsets[cuts - 1] >= design.n_lags
    # If responses cross an edge, blocks must last 4 windows, or 2-3 if blocks are few.
    for n_windows in (4, 3, 2):
        edges, last = [-FAR], onsets[0] + design.window[0]
        for sample, clear in zip(samples, is_clear, strict=True):
            room = min(sample - last, onsets[-1] + design.window[1] - sample)
            if room > 0 and (clear or room >= n_windows * design.n_lags):
                edges.append(last := sample)
        if len(edges) >= min(40, count):
            break
    return np.array([*edges, FAR], np.int64)


def _stream_edges(design: StreamDesign, kept: np.ndarray, count: int) -> np.ndarray:
    """Cut between pieces of a few windows, at the ends of runs where possible."""
    size = spans.size(kept)
    n_windows = np.clip(size // (40 * design.n_lags), 2, 4)
    longest = max(n_windows * design.n_lags, size // (6 * count))
    pieces = spans.split(spans.union(kept), longest)
    middle = sum(design.window) // 2
    # Estimate the predictors' size in each piece from its first 4 windows.
    sizes = [
        np.sqrt(b - a) * design.dense(a, min(b, a + 4 * design.n_lags)).std(axis=1)
        for a, b in pieces - middle
    ]
    lengths = np.sqrt(np.diff(pieces))
    cuts = balanced_cuts(np.c_[sizes, lengths], count, pieces[1:, 0] - pieces[:-1, 1])
    return np.r_[-FAR, pieces[cuts, 0], FAR]


def balanced_cuts(
    values: np.ndarray, count: int, gaps: np.ndarray | None = None
) -> np.ndarray:
    """Find where to cut the rows (n, n_columns) into at most ``count`` blocks.

    A rare predictor's rows count for more, so that they fall into different blocks.
    """
    if len(values) <= count:
        return np.arange(1, len(values))
    squares = np.square(values)
    weights = (squares / np.maximum(squares.sum(axis=0), 1e-300)).max(axis=1)
    for _ in range(5):  # no row needs more than a block
        weights = np.minimum(weights, weights.sum() / count)
    # The offset keeps equal weights from tying with a target, where rounding would
    # decide.
    reached = weights.cumsum()[:-1] * count / weights.sum() + 1e-4 / np.pi
    targets = np.arange(1, count)
    if gaps is None:
        places = np.searchsorted(reached, targets).clip(max=len(reached) - 1)
        return np.unique(places) + 1
    lows, highs = (np.searchsorted(reached, targets + side) for side in (-0.25, 0.25))
    lows = lows.clip(max=len(reached) - 1)
    cuts = [
        low + gaps[low : max(high, low + 1)].argmax() + 1
        for low, high in zip(lows, highs, strict=True)
    ]
    return np.unique(cuts)


def sum_blocks(
    design: LaggedDesign,
    read: Reader,
    n_channels: int,
    kept: np.ndarray,
    edges: np.ndarray,
    drift: DriftBasis | None,
    cells: np.ndarray = spans.EMPTY,
    n_jobs: int | None = 1,
    progress: Callable[[Iterable[Any], int], Iterable[Any]] = lambda steps, _: steps,
) -> tuple[BlockSums, np.ndarray]:
    """Read the ``kept`` signal under overlap, a piece at a time.

    Also returns its sums in the short spans ``cells``, (n_cells, n_channels).
    """
    longest = max(_CHUNK_VALUES // n_channels, 8 * design.n_lags)
    reach = 2 * design.n_lags
    bridged = spans.merge(kept[:, 0], kept[:, 1] + reach) - [0, reach]
    pieces = spans.split(spans.crossings(edges[:-1], edges[1:], bridged)[2], longest)
    basis = drift or DriftBasis.everywhere()
    projected = np.zeros((len(edges) - 1, n_channels, design.n_coefs, design.n_lags))
    signal = np.zeros((len(basis.cells(edges).blocks), n_channels))
    by_cell = np.zeros((len(cells), n_channels))
    owners = np.searchsorted(edges, pieces[:, 0], side="right") - 1
    squares = np.zeros(n_channels)

    def sum_block(block: int) -> list[_Part]:
        return [
            _sum_pieces(design, read, group, basis, edges, cells, projected[block])
            for group in spans.batches(pieces[owners == block], longest)
        ]

    jobs = [(block,) for block in np.unique(owners)]
    # Threads pay only for a long signal.
    is_short = spans.size(pieces) * n_channels < _CHUNK_VALUES and n_jobs is None
    by_block = parallel.in_threads(sum_block, jobs, 1 if is_short else n_jobs)
    with np.errstate(invalid="ignore"):  # the caller says where a NaN came from
        for part in (part for parts in progress(by_block, len(jobs)) for part in parts):
            for total, pairs in ((signal, part.by_function), (by_cell, part.by_cell)):
                for rows, sums in pairs:
                    total[rows] += sums
            squares += part.squares
    return BlockSums(edges, projected, signal, squares), by_cell


def sum_event_blocks(
    design: LaggedDesign,
    read: Reader,
    n_channels: int,
    edges: np.ndarray,
    n_jobs: int | None,
    progress: Callable[[Iterable[Any], int], Iterable[Any]],
) -> BlockSums:
    """Read the signal without overlap, where each block is one cell."""
    counting = with_constant(design)
    chunk_starts = [chunk.start for chunk in design.chunks(n_channels)]
    starts = np.union1d(edges[:-1], chunk_starts)
    chunks = [slice(*ends) for ends in pairwise([*starts, edges[-1]])]
    jobs = ((counting, read, chunk) for chunk in chunks)
    sums = parallel.in_threads(_sum_events, jobs, n_jobs)
    projected = np.zeros((len(edges) - 1, n_channels, design.n_coefs, design.n_lags))
    signal, squares = np.zeros(projected.shape[:2]), np.zeros(n_channels)
    owners = np.searchsorted(edges, starts, side="right") - 1
    with np.errstate(invalid="ignore"):
        for owner, (part, chunk_squares) in zip(
            owners, progress(sums, len(chunks)), strict=True
        ):
            squares += chunk_squares
            projected[owner] += part[:, :-1]
            signal[owner] += part[:, -1].sum(axis=1)
    return BlockSums(edges, projected, signal, squares)


def _sum_events(
    design: LaggedDesign, read: Reader, chunk: slice
) -> tuple[np.ndarray, np.ndarray]:
    """Compute a chunk's share of Xᵀy, and its windows' sum of squares."""
    starts = design.onsets[chunk] + design.window[0]
    signal, starts = read(starts[0], starts[-1] + design.n_lags), starts - starts[0]
    counts = boxcars(
        starts, np.full(len(starts), design.n_lags), np.array([[0, signal.shape[1]]])
    )
    with np.errstate(invalid="ignore"):
        squares = np.einsum("ct,ct,t->c", signal, signal, counts)
    return design.project(lambda *_: signal, chunk), squares


def with_constant(design: LaggedDesign) -> LaggedDesign:
    """Add a last predictor that is 1 for every event, at every lag."""
    values = np.column_stack([design.values, np.ones(len(design.onsets))])
    windows = np.vstack([design.windows, design.window])
    return replace(design, values=values, windows=windows)


class _Part(NamedTuple):
    by_function: list[tuple[slice, np.ndarray]]
    by_cell: list[tuple[slice, np.ndarray]]
    squares: np.ndarray


def _sum_pieces(
    design: LaggedDesign,
    read: Reader,
    pieces: np.ndarray,
    basis: DriftBasis,
    edges: np.ndarray,
    cells: np.ndarray,
    projected: np.ndarray,
) -> _Part:
    """Add the pieces' Xᵀy to ``projected``, and return their other sums."""
    signals = [read(start, stop) for start, stop in pieces]
    with np.errstate(invalid="ignore"):
        by_function = []
        for piece, start, stop, functions, values in basis.parts(pieces, edges):
            first = start - pieces[piece, 0]
            part = signals[piece][:, first : first + stop - start]
            by_function.append((functions, values @ part.T))
        pairs = zip(signals, pieces[:, 0], strict=True)
        by_cell = [spans.sums(cells, signal, start) for signal, start in pairs]
        design.project_within(signals, pieces, projected)
        squares = np.sum([y[:, None] @ y[:, :, None] for y in signals], axis=0)
    return _Part(by_function, by_cell, squares.ravel())
