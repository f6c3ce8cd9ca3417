"""Whether responses go on beyond their windows, and how much that would matter.

The lags before and after each window are cut into a few bins. Each bin is a further
predictor Z, which is 1 wherever an event lies that far away. The residuals are
regressed on what the model cannot fit of Z. All this is done on the signal's sums over
short *cells* of time, and the errors come from the scatter of *folds* of cells.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse, special
from scipy.sparse.linalg import splu

from ... import _thresholds as thresholds
from ..._numerics import parallel, spans
from .deconvolution import Deconvolution
from .lagged import LaggedDesign
from .problem import OverlapProblem
from .streams import StreamDesign

# In lengths of the window. They widen, as late waves are slow.
BIN_EDGES = np.array([0, 0.06, 0.13, 0.22, 0.35, 0.52, 0.75, 1.07, 1.5])
N_BINS = len(BIN_EDGES) - 1
_N_FOLDS, _CELLS_PER_WINDOW = 32, 12
_MAX_VALUES = 2**23  # of the sums by cell
_PART_VALUES = 2**17
_ALIASED = 1e-4  # of a bin's sum of squares, that the model leaves
_MOST_FINDINGS = 3


class Train(NamedTuple):
    """Events that share a window."""

    onsets: np.ndarray  # sorted
    window: tuple[int, int]


class Overrun(NamedTuple):
    """A response that goes on beyond its window."""

    train: int
    is_late: bool  # after the window, and not before it
    n_bins: int  # over which it shows


def choose_cells(problem: OverlapProblem, n_columns: int) -> np.ndarray:
    """Cut the kept samples into short spans, each within one stretch of the drift."""
    kept = problem.kept
    if problem.drift is not None:
        kept = spans.intersect(kept, problem.drift.stretches)
    shortest = spans.size(kept) * n_columns // _MAX_VALUES
    return spans.split(
        kept, max(problem.lagged.n_lags // _CELLS_PER_WINDOW, shortest, 1)
    )


@dataclass(frozen=True)
class Tails:
    """The regression of residuals on the bins, which adds up over subjects.

    Bins are ordered by train, by side (before, after), and outwards.
    """

    scores: np.ndarray  # (n_folds, n_bins, n_channels) Zᵀr, times the weights
    information: np.ndarray  # (n_bins, n_bins) ZᵀZ
    weights: np.ndarray  # (n_channels,) 1 / noise variance, times the number of samples
    n_samples: int
    # (n_lags, n_coefs, n_bins) what a bin adds to the waveforms, times n_samples
    leaks: np.ndarray

    @classmethod
    def of(
        cls,
        equations: Deconvolution,
        trains: Sequence[Train],
        cells: np.ndarray,
        sums: np.ndarray,
        waveforms: np.ndarray,
    ) -> "Tails":
        """Read the signal's ``sums`` (n_cells, n_channels). Raises `AliasedError`.

        The ``waveforms`` are the unpenalised ones.
        """
        counts, middles = np.diff(cells).astype(float), (cells.sum(axis=1) - 1) // 2
        # The last column is a constant, so that an offset does not pass for a response.
        bins = np.c_[*(_count_events(t, middles) for t in trains), np.ones(len(cells))]
        design, drift = equations.design, equations.drift
        products = (
            _StreamCells(design, cells)
            if isinstance(design, StreamDesign)
            else _EventCells(design, cells)
        )
        functions = None if drift is None else drift.at(middles)
        by_function = None if functions is None else functions.T @ (counts * bins)
        leaks = equations.solve(products.project(bins), by_function)
        unfitted = counts * bins - products.predict(leaks)
        residuals = sums - products.predict(waveforms)
        if functions is not None:
            gram = functions.T @ (functions * counts)
            solve = splu((gram + 1e-10 * sparse.eye_array(gram.shape[0])).tocsc()).solve
            for array in (unfitted, residuals):
                array -= counts * (functions @ solve(functions.T @ array))
        means = unfitted / counts
        if functions is None and (square := means[:, -1] @ unfitted[:, -1]) > 1e-6:
            constant = means[:, -1].copy()
            means -= np.outer(constant, constant @ unfitted / square)
            residuals -= np.outer(unfitted[:, -1], constant @ residuals / square)
        sizes = counts.ravel() @ np.square(bins)
        means = (means * (counts.ravel() @ np.square(means) > _ALIASED * sizes))[:, :-1]
        # Residuals that are only rounding errors must not look like anything.
        noise, total = (np.einsum("nc,nc->c", a, a) for a in (residuals, sums))
        n_samples, is_live = spans.size(cells), noise > 1e-16 * total
        weights = is_live * n_samples / np.where(is_live, noise, 1)
        folds = zip(
            *(np.array_split(a, _N_FOLDS) for a in (means, residuals)), strict=True
        )
        return cls(
            np.array([z.T @ r for z, r in folds]) * weights,
            means.T @ (counts * means),
            weights * n_samples,
            n_samples,
            leaks[:, :, :-1] * n_samples,
        )

    def __add__(self, other: "Tails") -> "Tails":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Tails(*(first + second for first, second in pairs))

    def overruns(self, channels: np.ndarray) -> list[Overrun]:
        """Find the sides of windows that explain more than chance, the best first.

        Each is judged beside those before it, since a stimulus's late waves could
        also pass for the next event's early ones.
        """
        n_sides = len(self.information) // N_BINS
        sides, overruns = list(range(n_sides)), list[Overrun]()
        for _ in range(_MOST_FINDINGS):
            gains = {}
            for side in sides:
                scores = self._whitened(overruns, side)[..., channels]
                p = min(_p_value(scores[:, :n]) for n in (2, 4, N_BINS))
                if 3 * n_sides * p < thresholds.OVERRUN_P:
                    gains[side] = _squares(scores) @ self._units[channels], scores
            if not gains:
                break
            side = max(gains, key=lambda side: gains[side][0].sum())
            by_bin, scores = gains[side]
            is_left = [
                _p_value(scores[:, n:]) < thresholds.OVERRUN_P
                and by_bin[n:].sum() > thresholds.OVERRUN_LEFT * by_bin.sum()
                for n in range(1, N_BINS)
            ]
            overruns.append(
                Overrun(side // 2, bool(side % 2), [*is_left, False].index(False) + 1)
            )
            sides.remove(side)
        return overruns

    def distortion(self, overruns: Sequence[Overrun], active: np.ndarray) -> np.ndarray:
        """Give the mean square (n_coefs, n_channels) that they add to the waveforms.

        A constant does not count, since any average has one until its baseline.
        """
        bins = _bins_of(overruns)
        inverse = np.linalg.pinv(self.information[np.ix_(bins, bins)], 1e-8, True)
        sizes = inverse @ self.scores[:, bins] * self._units
        leaks, n_lags = self.leaks[:, :, bins] / self.n_samples, active.sum(axis=0)
        leaks = leaks - active[:, :, None] * leaks.sum(axis=0) / n_lags[:, None]
        grams = np.einsum("lpj,lpk->pjk", leaks, leaks) / n_lags[:, None, None]
        # Products within a fold hold its noise, so only those between folds count.
        products = np.einsum("jc,kc->jkc", total := sizes.sum(axis=0), total)
        products -= np.einsum("bjc,bkc->jkc", sizes, sizes)
        return np.tensordot(grams, products, 2)

    @property
    def _units(self) -> np.ndarray:
        """The factors that take the weights off the scores."""
        return self.n_samples / np.where(self.weights, self.weights, np.inf)

    def _whitened(self, known: Sequence[Overrun], side: int) -> np.ndarray:
        """Give a side's scores, each bin freed of the known and the nearer ones."""
        bins = np.r_[_bins_of(known), side * N_BINS + np.arange(N_BINS)]
        information = self.information[np.ix_(bins, bins)]
        ridge = 1e-6 * np.diag(information) + 1e-12 * self.n_samples
        whitener = np.linalg.inv(np.linalg.cholesky(information + np.diag(ridge)))
        return whitener[-N_BINS:] @ self.scores[:, bins]


class _EventCells:
    """X's products with signals that are constant in each cell.

    A cell holds what is left of all responses at its start, less that at its end, plus
    the whole of those that begin in it.
    """

    def __init__(self, design: LaggedDesign, cells: np.ndarray) -> None:
        edges, places = np.unique(cells, return_inverse=True)
        self._rows, self._shape = design.rows(edges), design.active.shape
        self._starts, self._stops = places.reshape(-1, 2).T
        begun = np.pad(design.values.cumsum(axis=0), [(1, 0), (0, 0)])
        counts = np.searchsorted(design.onsets + design.window[0], cells, "right")
        self._beginning = begun[counts[:, 1]] - begun[counts[:, 0]]

    def project(self, levels: np.ndarray) -> np.ndarray:
        """Compute Xᵀy for the signals with ``levels`` (n_cells, n)."""
        jumps = np.zeros((self._rows.shape[0], levels.shape[1]))
        jumps[self._starts] = levels
        jumps[self._stops] -= levels
        steps = (self._rows.T @ jumps).reshape(*self._shape, -1)
        steps[0] += self._beginning.T @ levels
        return steps.cumsum(axis=0)

    def predict(self, waveforms: np.ndarray) -> np.ndarray:
        """Sum the predicted signals in each cell, (n_cells, n)."""
        rests = waveforms[::-1].cumsum(axis=0)[::-1]
        flat, sums = rests.reshape(-1, rests.shape[2]), self._beginning @ rests[0]

        def add(first: int) -> None:
            cells = slice(first, first + step)
            starts, stops = self._starts[cells], self._stops[cells]
            left = self._rows[starts[0] : stops[-1] + 1] @ flat
            sums[cells] += left[starts - starts[0]] - left[stops - starts[0]]

        step = max(_PART_VALUES // flat.shape[1], 1)
        list(parallel.in_threads(add, zip(range(0, len(sums), step))))
        return sums


class _StreamCells(NamedTuple):
    """The same for a design with continuous predictors, sample by sample."""

    design: StreamDesign
    cells: np.ndarray

    def project(self, levels: np.ndarray) -> np.ndarray:
        """Compute Xᵀy for the signals with ``levels`` (n_cells, n)."""

        def read(start: int, stop: int) -> np.ndarray:
            samples = np.arange(start, stop)
            return levels[np.searchsorted(self.cells[:, 1], samples, "right")].T

        return self.design.project_reader(read, spans.union(self.cells))

    def predict(self, waveforms: np.ndarray) -> np.ndarray:
        """Sum the predicted signals in each cell, (n_cells, n)."""
        sums = np.zeros((len(self.cells), waveforms.shape[2]))
        predict = self.design.predictor(waveforms)
        for start, stop in spans.split(spans.union(self.cells), 2**14):
            cells, part = spans.sums(self.cells, predict(start, stop), start)
            sums[cells] += part
        return sums


def _count_events(train: Train, samples: np.ndarray) -> np.ndarray:
    """Count the events that have each sample in each bin, (n_samples, 2 * N_BINS)."""
    first, stop = train.window
    reach = np.ceil(BIN_EDGES * (stop - first)).astype(int)
    # Each event passes each edge at one sample, so those are counted up.
    passes = np.searchsorted(
        samples, train.onsets + np.r_[first - reach, stop + reach][:, None]
    )
    passed = [np.bincount(row, minlength=len(samples) + 1)[:-1] for row in passes]
    steps = np.diff(np.reshape(passed, (2, len(reach), -1)), axis=1)
    return np.abs(steps.cumsum(axis=2)).reshape(2 * N_BINS, -1).T


def _bins_of(overruns: Sequence[Overrun]) -> np.ndarray:
    """Index their bins, and the next one, into which each may fade."""
    return np.array(
        [
            (2 * train + is_late) * N_BINS + i
            for train, is_late, n_bins in overruns
            for i in range(min(n_bins + 1, N_BINS))
        ],
        int,
    )


def _squares(scores: np.ndarray) -> np.ndarray:
    """Square the folds' sum, less what their noise adds to that."""
    return np.square(scores.sum(axis=0)) - np.square(scores).sum(axis=0)


def _p_value(scores: np.ndarray) -> float:
    """Test that the scores (n_folds, ...) have no common direction.

    The summed squared t is referred to a χ² with the mean and the variance that it has
    under flipped signs, which allows for correlated channels.
    """
    scores = scores.reshape(len(scores), -1)
    scores = scores / np.linalg.norm(scores, axis=0).clip(1e-300)
    products = scores @ scores.T
    mean = np.trace(products)
    variance = 2 * (np.square(products).sum() - np.square(np.diag(products)).sum())
    if variance <= 1e-12 * mean**2:
        return 1.0
    return float(
        special.chdtrc(2 * mean**2 / variance, products.sum() * 2 * mean / variance)
    )
