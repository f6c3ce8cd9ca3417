"""Held-out error from the blocks' sums, without reading the signal again.

A fold is every fifth block, so it has a part of every run and of every long condition.
A fold's training equations are the totals minus the fold's. Changing the penalty of
some unknowns, or removing them, is a low-rank update of the inverse.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from ..._numerics import spans
from ..._numerics.batched import inverse_factor
from .blocks import BlockSums, with_constant
from .deconvolution import penalty_bands, with_penalty
from .drift_terms import DriftTerms
from .gram import latency_grams, make_gram
from .problem import OverlapProblem

N_FOLDS = 5
CV_LIMIT = 5000  # unknowns; each fold holds two such matrices
# The penalties to try, for predictors scaled to a sum of squares of 1.
GRID = 10.0 ** np.arange(-6, 6.01, 0.5)
_JITTER = 1e-10  # for a level that only the held-out fold has
_MAX_SWEEPS = 3
_ALL = 0.95  # share of a predictor's sum of squares that counts as all in one fold


@dataclass(frozen=True)
class Folds:
    """Each fold's equations in the active unknowns, for predictors of unit size."""

    active: np.ndarray  # (n_lags, n_coefs)
    scale: np.ndarray  # (n_coefs,) that the predictors were divided by
    grams: np.ndarray  # (n_folds, n, n)
    projected: np.ndarray  # (n_folds, n, n_channels), for signals of unit size
    baseline: np.ndarray  # (n_channels,) R² of predicting zero; NaN if flat
    n_samples: float

    @classmethod
    def of(cls, problem: OverlapProblem, sums: BlockSums) -> "Folds":
        """Join the blocks into folds. If the model has a drift, each fold fits one."""
        design, n_blocks = problem.lagged, len(sums.projected)
        active = design.active.ravel()
        of_fold = _sample_fold if problem.overlap else _event_fold
        folds = (
            of_fold(problem, sums, np.arange(fold, n_blocks, N_FOLDS))
            for fold in range(min(N_FOLDS, n_blocks))
        )
        whole, projected, counts, explained = zip(*folds, strict=True)
        grams = np.array(
            [gram[active][:, active] if not active.all() else gram for gram in whole]
        )
        total = sums.squares - np.sum(explained, axis=0)
        variation = total
        if problem.drift is None:
            variation = total - sums.signal.sum(axis=0) ** 2 / sum(counts)
        is_live = variation > 1e-14 * sums.squares
        variation = np.where(is_live, variation, np.inf)
        coefs = np.nonzero(design.active)[1]
        squares = np.bincount(coefs, np.einsum("fnn->n", grams))
        scale = np.sqrt(squares / np.bincount(coefs))
        scale = np.where(scale > 0, scale, 1.0)
        grams /= np.outer(scale[coefs], scale[coefs])
        unit = np.array(projected)[:, active] / scale[coefs, None] / np.sqrt(variation)
        baseline = np.where(is_live, 1 - total / variation, np.nan)
        return cls(design.active, scale, grams, unit, baseline, sum(counts))

    @property
    def in_one_fold(self) -> np.ndarray:
        """Mark the coefficients (n_coefs,) whose predictor occurs in only one fold."""
        coefs = np.nonzero(self.active)[1]
        sizes = np.array([np.bincount(coefs, np.diag(gram)) for gram in self.grams])
        return sizes.max(axis=0) > _ALL * sizes.sum(axis=0)

    def penalty(self, weights: np.ndarray, kind: str) -> np.ndarray:
        """Build the penalty's matrix, given each coefficient's weight."""
        bands, active = penalty_bands(self.active, weights, kind), self.active.ravel()
        matrix = with_penalty(np.zeros((active.size, active.size)), *bands)
        return matrix if active.all() else matrix[active][:, active]

    def fits(self, penalty: np.ndarray) -> list["_HeldOut"]:
        """Fit the model once for each fold, with that fold held out."""
        total = self.grams.sum(axis=0) + penalty + _JITTER * np.eye(len(penalty))
        rhs = self.projected.sum(axis=0)
        return [
            _HeldOut(total - gram, rhs - projected, gram, projected)
            for gram, projected in zip(self.grams, self.projected, strict=True)
        ]


class _HeldOut:
    """A fit to the other folds, and how the held-out error changes with it."""

    def __init__(
        self,
        matrix: np.ndarray,
        rhs: np.ndarray,
        gram: np.ndarray,
        projected: np.ndarray,
    ) -> None:
        root = inverse_factor(matrix)
        self.inverse, self._gram, self._projected = root.T @ root, gram, projected
        self.solution = self.inverse @ rhs
        self._scores = projected - gram @ self.solution

    @property
    def gain(self) -> np.ndarray:
        """What the fit takes off the held-out sum of squares, by channel."""
        return np.einsum("nc,nc->c", self.solution, self._projected + self._scores)

    def path(self, unknowns: np.ndarray, rows: np.ndarray | None) -> "_Path":
        """Prepare to add a penalty on ``rows @ β[unknowns]``, or on ``β[unknowns]``."""
        part, loads = self.inverse[unknowns], self.solution[unknowns]
        block = part[:, unknowns]
        if rows is not None:
            part, loads, block = rows @ part, rows @ loads, rows @ block @ rows.T
        values, vectors = np.linalg.eigh(block)
        columns = part.T @ vectors
        images, scores = self._gram @ columns, columns.T @ self._scores
        return _Path(values.clip(1e-300), columns, images, vectors.T @ loads, scores)

    def move(self, path: "_Path", change: float) -> None:
        """Update the fit for adding ``change`` to the penalty along ``path``."""
        factors = path.factors(change)
        self.inverse -= (path.columns * factors) @ path.columns.T
        self.solution -= path.columns @ (factors[:, None] * path.loads)
        self._scores += path.images @ (factors[:, None] * path.loads)


@dataclass(frozen=True)
class _Path:
    """As a penalty changes, the solution moves by ``-columns @ (factors * loads)``."""

    values: np.ndarray
    columns: np.ndarray
    images: np.ndarray  # the columns times the held-out XᵀX
    loads: np.ndarray
    scores: np.ndarray  # the columns times the held-out Xᵀr

    def factors(self, change: float) -> np.ndarray:
        return change / np.maximum(1 + change * self.values, 1e-13)

    def mean_losses(self, changes: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Compute the added held-out error of each change, weighted over channels."""
        factors = np.array([self.factors(change) for change in changes])
        loads = self.loads * weights
        curvature = (self.columns.T @ self.images) * (loads @ self.loads.T)
        slopes = 2 * np.einsum("nc,nc->n", loads, self.scores)
        return factors @ slopes + np.einsum("an,an->a", factors @ curvature, factors)

    def loss_without(self) -> np.ndarray:
        """Compute each channel's added error under an infinite penalty."""
        steps = self.loads / self.values[:, None]
        moved = 2 * self.scores + self.columns.T @ self.images @ steps
        return np.einsum("nc,nc->c", steps, moved)


def choose_penalties(
    folds: Folds,
    alpha: np.ndarray,
    groups: Sequence[np.ndarray],
    kind: str,
    good: np.ndarray,
    progress: Callable[[Iterable[Any], int], Iterable[Any]],
) -> tuple[np.ndarray, np.ndarray]:
    """Tune one penalty of `GRID` for each group of coefficients; others keep ``alpha``.

    All penalties move together at first, then one at a time. Returns each group's grid
    index, and its held-out R² (n_groups, n_grid) with the other groups at their best.
    """
    counted = good & ~np.isnan(folds.baseline)
    weights, relative = counted / max(counted.sum(), 1), alpha / folds.scale**2
    places = np.full(len(groups), len(GRID) // 2)
    scores = np.zeros((len(groups), len(GRID)))
    together = [np.arange(len(groups))]
    sweeps = [together, *[list(together[0][:, None])] * _MAX_SWEEPS * (len(groups) > 1)]
    for sweep in progress(sweeps, len(sweeps)):
        for place, coefs in zip(places, groups, strict=True):
            relative[coefs] = GRID[place]
        fits, before = folds.fits(folds.penalty(relative, kind)), places.copy()
        for members in sweep:
            coefs = np.concatenate([groups[i] for i in members])
            paths = [
                fit.path(*_penalty_root(folds.active, coefs, kind)) for fit in fits
            ]
            changes = GRID - GRID[places[members[0]]]
            r2 = np.nan_to_num(folds.baseline) + sum(fit.gain for fit in fits)
            losses = sum(path.mean_losses(changes, weights) for path in paths)
            scores[members] = weights @ r2 - losses
            best = _best(scores[members[0]], folds.n_samples * counted.sum())
            places[members] = best
            for fit, path in zip(fits, paths, strict=True):
                if changes[best] and sweep is not together:
                    fit.move(path, changes[best])
        if sweep is not together and np.abs(places - before).max() <= 1:
            break
    return places, scores


def _best(scores: np.ndarray, n_values: float) -> int:
    """Find the highest R², or the largest penalty if chance explains the difference."""
    is_clear = (scores.max() - scores[-1]) * n_values > 6
    return int(scores.argmax()) if is_clear else len(scores) - 1


def held_out_losses(
    folds: Folds, alpha: np.ndarray, kind: str, restrictions: Iterable[np.ndarray]
) -> np.ndarray:
    """Compute the R² (n, n_channels) lost if rows (q, n_coefs) are held at zero."""
    fits, losses = folds.fits(folds.penalty(alpha / folds.scale**2, kind)), []
    for rows in restrictions:
        rows = linalg.orth((rows / folds.scale).T).T
        by_lag = [
            np.kron(
                np.eye(len(folds.active))[lag], linalg.orth((rows * active).T, 1e-9).T
            )
            for lag, active in enumerate(folds.active)
            if np.abs(rows * active).max() > 1e-9
        ]
        matrix = np.concatenate(by_lag)[:, folds.active.ravel()]
        unknowns = np.flatnonzero(matrix.any(axis=0))
        losses.append(
            sum(fit.path(unknowns, matrix[:, unknowns]).loss_without() for fit in fits)
        )
    return np.array(losses)


def _penalty_root(
    active: np.ndarray, coefs: np.ndarray, kind: str
) -> tuple[np.ndarray, np.ndarray | None]:
    """Give some coefficients' unknowns, and rows whose squares are their penalty."""
    owners = np.nonzero(active)[1]
    unknowns = [np.flatnonzero(owners == coef) for coef in coefs]
    if kind == "ridge":
        return np.concatenate(unknowns), None
    blocks = [np.diff(np.eye(len(lags)), axis=0) for lags in unknowns]
    return np.concatenate(unknowns), linalg.block_diag(*blocks)


_Fold = tuple[np.ndarray, np.ndarray, float, np.ndarray]


def _sample_fold(problem: OverlapProblem, sums: BlockSums, blocks: np.ndarray) -> _Fold:
    """Give XᵀX, Xᵀy, the number of samples, and the squares that a drift explains."""
    times = np.c_[sums.edges[blocks], sums.edges[blocks + 1]]
    kept = spans.intersect(times, problem.kept)
    gram = make_gram(problem.lagged, kept).dense()
    projected = sums.projected[blocks].sum(axis=0).T
    explained = np.zeros(projected.shape[2])
    if problem.drift is not None and len(kept):
        terms = DriftTerms(problem.lagged, kept, problem.drift)
        levels = terms.fit(products := sums.by_function(problem.drift, blocks))
        gram, projected = gram - terms.dense(), projected - terms.expand(levels)
        explained = (products * levels).sum(axis=0)
    return gram, projected.reshape(len(gram), -1), spans.size(kept), explained


def _event_fold(problem: OverlapProblem, sums: BlockSums, blocks: np.ndarray) -> _Fold:
    events = spans.ranges(sums.edges[blocks], sums.edges[blocks + 1])[1]
    grams = latency_grams(with_constant(problem.lagged).subset(events), problem.kept)
    projected = sums.projected[blocks].sum(axis=0).T
    gram, nothing = linalg.block_diag(*grams[:, :-1, :-1]), np.zeros(projected.shape[2])
    return gram, projected.reshape(len(gram), -1), grams[:, -1, -1].sum(), nothing
