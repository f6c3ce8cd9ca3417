"""Kernels of limited length, as an overlap regression on trials laid in a row.

Shifts count samples from each trial's start here, and are rounded.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from ..._numerics import spans
from ..._numerics.gcv import best_alpha, channel_weights
from ..._numerics.spans import Reader
from ..._overlap.solver.blocks import sum_blocks
from ..._overlap.solver.deconvolution import Deconvolution
from ..._overlap.solver.drift_basis import DriftBasis
from ..._overlap.solver.gram import Gram
from ..._overlap.solver.lagged import LaggedDesign
from ..._overlap.solver.sets import copying, set_influences, set_scores
from .hansen import KernelFit, Placement

GCV_LIMIT = 6000  # unknowns; GCV needs a dense eigendecomposition


@dataclass(frozen=True)
class Row:
    """Trials on one clock, so far apart that no kernel reaches the next."""

    design: LaggedDesign
    trials: np.ndarray  # spans
    stride: int
    placement: Placement

    @classmethod
    def of(cls, placement: Placement, windows: np.ndarray, n_times: int) -> "Row":
        """Lay the trials out, for the columns' ``windows``."""
        stride = n_times + int(np.abs(windows).max()) + 1
        starts = stride * np.arange(placement.shifts.shape[1])
        present = placement.values.any(axis=2)
        onsets = (starts + np.floor(placement.shifts + 0.5).astype(np.int64))[present]
        order = np.argsort(onsets, kind="stable")
        design = LaggedDesign(onsets[order], placement.values[present][order], windows)
        return cls(design, starts[:, None] + [0, n_times], stride, placement)

    def synthesise(self, kernels: np.ndarray) -> np.ndarray:
        """Add up each trial's responses, (n_trials, n_channels, n_times)."""
        predict = self.design.predictor(kernels.transpose(2, 0, 1))
        signal = predict(0, self.stride * len(self.trials))
        trials = signal.reshape(len(signal), -1, self.stride)[:, :, : self.trials[0, 1]]
        return np.ascontiguousarray(trials.swapaxes(0, 1))


class FiniteKernels:
    """The normal equations. With a ``baseline`` (samples), each trial has an offset."""

    def __init__(self, row: Row, baseline: tuple[int, int] | None) -> None:
        self.row, wanted = row, row.design.reach()
        offsets = None if baseline is None else DriftBasis(row.trials)
        if baseline is not None:
            wanted = spans.union(wanted, spans.around(row.trials[:, 0], baseline))
        self.kept = spans.intersect(wanted, row.trials)
        self.equations = Deconvolution(row.design, self.kept, True, offsets)

    def solve(
        self,
        batches: Sequence[np.ndarray],
        alpha: float | None,
        good: np.ndarray | bool = True,
        with_blocks: bool = False,
    ) -> KernelFit:
        """Fit batches (n, n_channels, n_times); ``alpha=None`` asks for GCV.

        Only the ``good`` channels count in GCV.
        """
        design, stride = self.row.design, self.row.stride
        n_channels, padded = batches[0].shape[1], self._lay_out(batches)
        signal, read = padded.reshape(n_channels, -1), _reader(padded)
        blocks = None
        if with_blocks:
            firsts = self.row.placement.block_edges(design.active.size * n_channels)
            edges, drift = firsts * stride, self.equations.drift
            blocks = sum_blocks(design, read, n_channels, self.kept, edges, drift)[0]
            projected = blocks.total
        else:
            parts = (design.project(read, c) for c in design.chunks(n_channels))
            projected = np.transpose(sum(parts), (2, 1, 0))
        sums = padded[:, 1:-1].sum(axis=2).T
        if alpha is None:
            squares = np.einsum("ct,ct->c", signal, signal)
            alpha = self._gcv(projected, sums, squares, good)
        waveforms = self.equations.solve(projected, sums, alpha)
        kernels = np.ascontiguousarray(waveforms.transpose(1, 2, 0))
        return KernelFit(kernels, alpha, None, blocks=blocks)

    def set_influences(
        self, residuals: np.ndarray, sets: np.ndarray, n_sets: int
    ) -> np.ndarray:
        """Solve for each set of trials' residuals alone; -1 is no set.

        The result is (n_lags, n_columns, n_sets, n_channels).
        """
        if self.equations.drift is not None:
            samples = self.row.trials[:, :1] + np.arange(residuals.shape[2])
            kept = spans.contains(self.kept, samples)[:, None]
            residuals = residuals - residuals.mean(axis=2, keepdims=True, where=kept)
        design, read = self.row.design, _reader(self._lay_out([residuals]))
        labels = sets[design.onsets // self.row.stride]
        scores = set_scores(design, copying(read), labels, n_sets, residuals.shape[1])
        return set_influences(self.equations, scores)

    def _lay_out(self, batches: Sequence[np.ndarray]) -> np.ndarray:
        """Put the kept samples in a row, (n_channels, n_trials + 2, stride)."""
        (n_channels, n_times), stride = batches[0].shape[1:], self.row.stride
        # One empty trial at each end takes the windows that reach beyond the others.
        padded = np.zeros((n_channels, len(self.row.trials) + 2, stride))
        for i, trial in enumerate(chain(*batches), start=1):
            padded[:, i, :n_times] = trial
        signal = padded.reshape(n_channels, -1)
        signal *= spans.contains(self.kept, np.arange(signal.shape[1]) - stride)
        return padded

    def _gcv(
        self,
        projected: np.ndarray,
        sums: np.ndarray,
        squares: np.ndarray,
        good: np.ndarray | bool,
    ) -> float:
        design, n_values = self.row.design, spans.size(self.kept)
        active = design.active
        matrix = Gram(design, self.kept).dense()[np.ix_(active.ravel(), active.ravel())]
        if self.equations.drift is not None:
            offsets = self.equations.drift_terms
            matrix -= offsets.dense()[np.ix_(active.ravel(), active.ravel())]
            projected = projected - offsets.spread(sums)
            squares = squares - (sums * offsets.fit(sums)).sum(axis=0)
            n_values -= len(sums)
        values, vectors = np.linalg.eigh(matrix)
        live = values > 1e-12 * values[-1]
        scale = channel_weights(squares * good)
        explained = (vectors[:, live].T @ projected[active]) ** 2 @ scale / values[live]
        # A smaller penalty would leave an aliased design as unsolvable as none.
        alpha = best_alpha(
            values[live], explained, 1.0, int(np.count_nonzero(scale)), n_values
        )
        return max(alpha, 1e-9 * values[-1])


def _reader(padded: np.ndarray) -> Reader:
    signal, stride = padded.reshape(len(padded), -1), padded.shape[2]
    return lambda start, stop: signal[:, start + stride : stop + stride]
