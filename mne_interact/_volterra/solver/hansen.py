"""Kernels of trials' events, by one small regression at each frequency.

Kernels are arrays (n_columns, n_channels, n_times), and are circular in time.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import fft

from ..._inference.blocks import count_blocks
from ..._numerics import parallel
from ..._numerics.gcv import best_alpha, channel_weights
from ..._overlap.solver.blocks import BlockSums, balanced_cuts
from ..._overlap.solver.noise import ContinuousNoise
from .hansen_blocks import SpectralBlocks

_CHUNK_VALUES = 2**19
_MOST_BLOCKS = 100  # F tests of several columns need more than a t test
TESTED_RCOND = 1e-8  # more truncation would leak one kernel into another's test


@dataclass(frozen=True)
class Placement:
    """The latency of each trial's events, and their values in the design's columns."""

    shifts: np.ndarray  # (n_events, n_trials) samples from the kernel's own position
    values: np.ndarray  # (n_events, n_trials, n_columns); zero for an absent event

    def block_edges(self, values_per_block: int) -> np.ndarray:
        """Cut the trials into consecutive blocks that are equally informative."""
        sizes = np.sqrt(np.square(self.values).sum(axis=0))
        cuts = balanced_cuts(sizes, count_blocks(values_per_block, _MOST_BLOCKS))
        return np.r_[0, cuts, len(sizes)]

    def matrices(self, n_times: int, rows: slice = slice(None)) -> np.ndarray:
        """Build each frequency's design matrix Q, (n_freqs, n_trials, n_columns)."""
        values = self.values[:, rows]
        matrices = np.zeros((n_times // 2 + 1, *values.shape[1:]), complex)
        for shifts, event_values in zip(self.shifts[:, rows], values, strict=True):
            distinct, index = np.unique(shifts, return_inverse=True)
            phases = np.exp(np.outer(fft.rfftfreq(n_times), -2j * np.pi * distinct))
            if n_times % 2 == 0:  # or a shift between samples would make it complex
                phases[-1] = phases[-1].real
            for column in np.flatnonzero(event_values.any(axis=0)):
                matrices[:, :, column] += phases[:, index] * event_values[:, column]
        return matrices


@dataclass(frozen=True)
class KernelFit:
    """The estimated kernels, with the noise and block sums that tests need."""

    kernels: np.ndarray  # (n_columns, n_channels, n_lags)
    alpha: float
    noise: np.ndarray | ContinuousNoise | None  # a spectrum, if they are circular
    blocks: SpectralBlocks | BlockSums | None = None


def bin_sizes(n_times: int) -> np.ndarray:
    """Count the real numbers in each bin of a real DFT."""
    sizes = np.full(n_times // 2 + 1, 2.0)
    sizes[[0, -1]] = 1, 1 + n_times % 2
    return sizes


class Hansen:
    """The singular value decomposition of a design at every frequency.

    ``weights`` (n_freqs, n_trials or 1) multiply both the design and the signal.
    """

    def __init__(
        self,
        placement: Placement,
        n_times: int,
        rcond: float,
        weights: np.ndarray | None = None,
    ) -> None:
        self.n_times, self.weights, self._placement = n_times, weights, placement
        matrices = placement.matrices(n_times)
        self.n_trials, n_columns = matrices.shape[1:]
        if weights is not None:
            matrices *= weights[:, :, None]
        if self.n_trials < n_columns:  # so that the whole null space is found
            n_missing = n_columns - self.n_trials
            matrices = np.pad(matrices, [(0, 0), (0, n_missing), (0, 0)])
        left, self.singular, right = np.linalg.svd(matrices, full_matrices=False)
        self._left = left.conj().swapaxes(1, 2)
        self._right = right.conj().swapaxes(1, 2)
        self.kept = self._above(rcond)

    @cached_property
    def undetermined(self) -> np.ndarray:
        """Which columns the truncated SVD leaves undetermined, (n_freqs, n_columns)."""
        return (np.abs(self._right) ** 2 * ~self.kept[:, None]).sum(axis=2) > 1e-8

    def covariance(self, alpha: float = 0.0) -> np.ndarray:
        """Compute the columns' covariance for unit noise, (n_freqs, n, n)."""
        root = self._right * self._gains(alpha)[:, None]
        return root @ root.conj().swapaxes(1, 2)

    def inverse(self, alpha: float = 0.0) -> np.ndarray:
        """Map weighted trials to the kernels, (n_freqs, n_columns, n_trials)."""
        return (self._right * self._gains(alpha)[:, None]) @ self._left

    def solve(
        self,
        batches: Sequence[np.ndarray],
        alpha: float | None,
        good: np.ndarray | bool = True,
        with_blocks: bool = False,
    ) -> KernelFit:
        """Fit batches of trials (n, n_channels, n_times); ``alpha=None`` asks for GCV.

        Only the ``good`` channels count in GCV. The noise is the weighted residuals'
        spectrum, (n_freqs, n_channels).
        """
        edges = np.array([0, self.n_trials])
        if with_blocks:
            n_values = self.singular.shape[1] + batches[0].shape[1]
            edges = self._placement.block_edges(2 * self.singular.size * n_values)
        by_block, total = self._project(batches, edges)
        projected = by_block.sum(axis=0)
        explained = np.abs(projected) ** 2 * self.kept[:, :, None]
        if alpha is None:
            # 0 Hz holds only the trials' offsets and baselines.
            sizes = bin_sizes(self.n_times)[1:, None]
            scale = channel_weights((sizes * total[1:]).sum(axis=0) * good)
            alpha = best_alpha(
                (self.singular**2 * self.kept)[1:],
                sizes * (explained[1:] @ scale),
                sizes,
                int(np.count_nonzero(scale)),
                self.n_trials * (self.n_times - 1),
            )
        spectrum = self._right @ (self._gains(alpha)[:, :, None] * projected)
        df = np.maximum(self.n_trials - self.kept.sum(axis=1, keepdims=True), 1)
        residual = total - explained.sum(axis=1)
        noise = np.where(residual > 1e-13 * total.sum(axis=0), residual, 0.0) / df
        kernels = fft.irfft(spectrum.transpose(1, 2, 0), self.n_times)
        blocks = self._blocks(by_block, edges) if with_blocks else None
        return KernelFit(kernels, alpha, noise, blocks=blocks)

    def set_influences(
        self, residuals: np.ndarray, sets: np.ndarray, n_sets: int
    ) -> np.ndarray:
        """Solve for each set of trials' residuals alone; -1 is no set.

        The result is (n_times, n_columns, n_sets, n_channels).
        """
        inverse = self.inverse()
        spectra = np.zeros((*self.singular.shape, n_sets, residuals.shape[1]), complex)
        for index in np.unique(sets[sets >= 0]):
            rows = np.flatnonzero(sets == index)
            set_fft = fft.rfft(residuals[rows]).transpose(2, 0, 1)
            spectra[:, :, index] = inverse[:, :, rows] @ np.ascontiguousarray(set_fft)
        return fft.irfft(spectra, self.n_times, axis=0)

    def _above(self, rcond: float) -> np.ndarray:
        # A bin can vanish as a whole, as Nyquist does for events between samples.
        floor = np.maximum(rcond * self.singular[:, :1], 1e-14 * self.singular.max())
        return self.singular > floor

    def _project(
        self, batches: Sequence[np.ndarray], edges: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Compute each block's Uᴴ y, and the total power (n_freqs, n_channels)."""
        n_channels = batches[0].shape[1]
        shape = (len(edges) - 1, *self.singular.shape, n_channels)
        projected = np.zeros(shape, complex)
        trials: list[list[tuple[int, np.ndarray]]] = [[] for _ in projected]
        first, step = 0, max(_CHUNK_VALUES // batches[0][0].size, 8)
        for batch in batches:
            inside = edges[(edges > first) & (edges < first + len(batch))] - first
            for part in np.split(batch, inside):
                block = np.searchsorted(edges, first, side="right") - 1
                for chunk in np.array_split(part, -(-len(part) // step)):
                    trials[block].append((first, chunk))
                    first += len(chunk)

        def project(blocks: np.ndarray) -> np.ndarray:
            power = np.zeros((len(self.singular), 2 * n_channels))
            for block in blocks:
                for start, chunk in trials[block]:
                    rows = slice(start, start + len(chunk))
                    spectra = self._spectra(chunk, rows)
                    if start == edges[block]:
                        np.matmul(self._left[:, :, rows], spectra, out=projected[block])
                    else:
                        projected[block] += self._left[:, :, rows] @ spectra
                    real = spectra.view(float)
                    power += np.einsum("fjc,fjc->fc", real, real)
            return power

        n_parts = min(-(-self.n_trials // (4 * step)), len(projected))
        jobs = [(ids,) for ids in np.array_split(np.arange(len(projected)), n_parts)]
        power = np.sum(list(parallel.in_threads(project, jobs)), axis=0)
        return projected, power[:, ::2] + power[:, 1::2]

    def _spectra(self, trials: np.ndarray, rows: slice) -> np.ndarray:
        spectra = np.ascontiguousarray(fft.rfft(trials.transpose(2, 0, 1), axis=0))
        if self.weights is not None:
            weight_rows = rows if self.weights.shape[1] > 1 else slice(1)
            spectra *= self.weights[:, weight_rows, None]
        return spectra

    def _blocks(self, projected: np.ndarray, edges: np.ndarray) -> SpectralBlocks:
        kept = self.kept | self._above(TESTED_RCOND)
        left = self._left * kept[:, :, None]
        grams = [
            left[:, :, a:b] @ left[:, :, a:b].conj().swapaxes(1, 2)
            for a, b in pairwise(edges)
        ]
        gains = kept / np.where(kept, self.singular, 1.0)
        return SpectralBlocks(projected, np.array(grams), self._right * gains[:, None])

    def _gains(self, alpha: float) -> np.ndarray:
        singular = np.where(self.kept, self.singular, 1.0)
        return self.kept * singular / (singular**2 + alpha)


def synthesise(placement: Placement, kernels: np.ndarray) -> np.ndarray:
    """Add up each trial's responses, (n_trials, n_channels, n_times)."""
    n_times, spectrum = kernels.shape[2], fft.rfft(kernels).transpose(2, 0, 1).copy()
    trials = np.empty((placement.shifts.shape[1], *kernels.shape[1:]))
    step = max(_CHUNK_VALUES // kernels[0].size, 8)
    for first in range(0, len(trials), step):
        rows = slice(first, first + step)
        trials[rows] = fft.irfft(
            (placement.matrices(n_times, rows) @ spectrum).transpose(1, 2, 0), n_times
        )
    return trials
