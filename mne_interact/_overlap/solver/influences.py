"""Each block's influence on contrasts of the unpenalised waveforms.

With X_b a block's rows, its influence is ``cᵀ (XᵀX)⁻¹ X_bᵀ r_b`` for a contrast c. The
scores ``X_bᵀ r_b`` serve all contrasts. A free drift is taken out of X and y first.
"""

from collections.abc import Callable, Iterable

import numpy as np

from ..._inference.blocks import BlockEvidence, Calibration
from ..._numerics import parallel
from .block_equations import EventBlocks, SampleBlocks
from .blocks import BlockSums
from .deconvolution import Deconvolution
from .lagged import LaggedDesign

_FOR_THREADS = 2**15  # values in a block's scores


class BlockScores:
    """What all tests of one fit share. Raises `AliasedError`.

    The inverse of XᵀX is applied to the scores once, if that is cheap. Otherwise it is
    applied to each test's contrasts, at each of their lags.
    """

    def __init__(
        self,
        equations: Deconvolution,
        sums: BlockSums,
        progress: Callable[[Iterable[None], str, int], Iterable[None]],
    ) -> None:
        design, (n_blocks, n_channels) = equations.design, sums.projected.shape[:2]
        self._equations, self._progress = equations, progress
        self._blocks = blocks = (
            SampleBlocks(equations, sums.edges)
            if equations.overlap
            else EventBlocks(design, equations.kept, sums.edges)
        )
        self._waveforms = equations.solve(sums.total, sums.by_function(equations.drift))
        residuals = sums.signal - blocks.cell_sums(self._waveforms)
        self._level_scores, self._slow_noise = blocks.slow_noise(residuals)
        self._is_solved = (
            equations.is_quick or n_blocks * n_channels <= 2 * design.n_lags
        )
        self._scores = np.empty((n_blocks, *design.active.shape, n_channels))
        fitted = blocks.products(self._waveforms, -residuals)

        def score(block: int) -> None:
            scores = sums.projected[block].T - fitted(block)
            scores *= design.active[:, :, None]
            self._scores[block] = self._solve(scores) if self._is_solved else scores

        self._spread(score, range(n_blocks), "Estimating the errors")
        if self._is_solved:
            self._level_scores = self._solve(self._level_scores)

    def evidence(
        self, rows: np.ndarray, lags: slice, baseline: np.ndarray | None = None
    ) -> BlockEvidence:
        """Estimate the contrasts ``rows`` (q, n_coefs), with the blocks' influences.

        ``lags`` index the lag axis, and ``baseline`` (n_lags, n_coefs) weighs it.
        """
        times = np.arange(self._equations.design.n_lags)[lags]

        def contrasts(waveforms: np.ndarray) -> np.ndarray:
            """Turn (n_lags, n_coefs, n) into (n, n_times, q)."""
            values = rows @ waveforms[lags]
            if baseline is not None:
                values -= rows @ np.einsum("lp,lpn->pn", baseline, waveforms)
            return values.transpose(2, 0, 1)

        influence = (
            contrasts if self._is_solved else self._filter(rows, times, baseline)
        )
        n_blocks, n_channels = len(self._scores), self._scores.shape[3]
        influences = np.moveaxis(
            np.empty((n_blocks, len(rows), n_channels, len(times))), 1, 3
        )

        def fill(block: int) -> None:
            influences[block] = influence(self._scores[block])

        self._spread(fill, range(n_blocks), "Testing")
        return BlockEvidence(
            np.ascontiguousarray(contrasts(self._waveforms)),
            influences,
            self._calibrate(rows, times, baseline),
            self._slow_noise(influence(self._level_scores)),
        )

    def _filter(
        self, rows: np.ndarray, times: np.ndarray, baseline: np.ndarray | None
    ) -> Callable[[np.ndarray], np.ndarray]:
        """Make the map from scores (n_lags, n_coefs, n) to (n, n_times, q)."""
        design, q = self._equations.design, len(rows)
        filters = np.empty((design.active.size, len(times), q))
        step = len(times) if self._equations.is_direct else max(design.n_cached // q, 1)

        def solve(first: int) -> None:
            part = slice(first, first + step)
            probes = contrast_probes(design, rows, times[part], baseline)
            solved = self._solve(probes.reshape(*design.active.shape, -1))
            filters[:, part] = solved.reshape(len(filters), -1, q)

        self._spread(solve, range(0, len(times), step), "Solving for each lag")
        flat = filters.reshape(len(filters), -1)
        return lambda scores: (
            scores.reshape(len(flat), scores.shape[2]).T @ flat
        ).reshape(-1, len(times), q)

    def _calibrate(
        self, rows: np.ndarray, times: np.ndarray, baseline: np.ndarray | None
    ) -> Calibration:
        """Calibrate a few lags, as the blocks' shares change slowly with the lag.

        That takes each lag's filter f = (XᵀX)⁻¹ c, each X_bᵀX_b f, and their solutions.
        """
        design, blocks, q = self._equations.design, self._blocks, len(rows)
        live = np.arange(len(times))
        if baseline is not None and len(times) > 1:  # one sample of baseline is zero
            live = live[(baseline[times][:, rows.any(axis=0)] != 1).any(axis=1)]
        places = np.linspace(0, len(live), 2 * max(6 // q, 1) + 1)[1::2]
        anchors = live[np.unique(places.astype(int))]
        probes = contrast_probes(design, rows, times[anchors], baseline)
        filters = self._solve(probes.reshape(*design.active.shape, -1))
        product = blocks.products(filters, blocks.cell_sums(filters))
        n_blocks, size = len(self._scores), design.active.size
        images, solved = np.empty((2, *design.active.shape, n_blocks, filters.shape[2]))
        step = (
            n_blocks
            if self._equations.is_direct
            else max(design.n_cached // filters.shape[2], 1)
        )

        def fill(first: int) -> None:
            for block in range(first, min(first + step, n_blocks)):
                images[:, :, block] = product(block) * design.active[:, :, None]
            part = images[:, :, first : first + step]
            columns = part.reshape(*design.active.shape, -1)
            solved[:, :, first : first + step] = self._solve(columns).reshape(
                part.shape
            )

        self._spread(fill, range(0, n_blocks, step), "Counting degrees of freedom")
        filters = filters.reshape(size, -1, q)
        images, solved = (a.reshape(size, n_blocks, -1, q) for a in (images, solved))
        calibrations = [
            Calibration.of(
                np.tensordot(images[:, :, i], filters[:, i], (0, 0)).swapaxes(1, 2),
                np.tensordot(images[:, :, i], solved[:, :, i], (0, 0)),
            )
            for i in range(len(anchors))
        ]
        return Calibration.between(anchors, calibrations, len(times))

    def _solve(self, columns: np.ndarray) -> np.ndarray:
        equations = self._equations
        if not columns.size:
            return columns
        n_parts = (
            1
            if equations.is_direct
            else -(-columns.shape[2] // equations.design.n_cached)
        )
        parts = np.array_split(columns, n_parts, axis=2)
        return np.concatenate(
            [equations.solve(p, is_rough=True) for p in parts], axis=2
        )

    def _spread(self, job: Callable[[int], None], steps: range, message: str) -> None:
        is_large = (
            self._equations.active.size * max(self._scores.shape[3], 8) > _FOR_THREADS
        )
        done: Iterable[None] = parallel.in_threads(
            job, zip(steps), None if is_large else 1
        )
        list(self._progress(done, message, len(steps)))


def contrast_probes(
    design: LaggedDesign,
    rows: np.ndarray,
    lags: slice | np.ndarray,
    baseline: np.ndarray | None,
) -> np.ndarray:
    """Weigh the unknowns for each lag and contrast, (n_lags, n_coefs, n_times, q)."""
    chosen = np.arange(design.n_lags)[lags]
    probes = np.zeros((*design.active.shape, len(chosen), len(rows)))
    probes[chosen, :, np.arange(len(chosen))] = rows.T
    if baseline is not None:
        probes -= (baseline[:, :, None] * rows.T)[:, :, None]
    return probes
