"""The likelihood of trials whose component has an unknown shift, averaged over shifts.

A trial of a level is ``fixed + amplitude * shape(t - shift) + noise``. The shifts are
normal, with the level's mean and SD, and cut off at ``max_shift``. The fixed part is
free outside the window and a straight line inside, so other waves, and a slow wave
beneath the component, do not pass for it. Taking each trial's best shift instead of
the average over all, as Woody's method does, would align the noise too.

The gradient comes from the posterior over shifts, as in the E step of EM. Quasi-Newton
steps reach the same maximum as EM, which crawls where the jitter is small.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from .frame import Frame
from .noise import without

_LEAST_SD = 0.6  # steps between shifts; a narrower normal would depend on their places
_CONSTRAINT = 30.0  # per trial; holds the mean amplitude at 1, and the mean shift at 0
_LOG_TINY = -60.0  # exp is slow where it underflows


class Parameters(NamedTuple):
    """Views of a batch of parameter vectors. Shifts are in units of ``max_shift``."""

    shape: np.ndarray  # (n_batch, n_splines)
    amplitude: np.ndarray  # (n_batch, n_levels), as are the next two
    latency: np.ndarray
    spread: np.ndarray  # the jitter, with either sign, so that zero is no boundary
    fixed: np.ndarray  # (n_batch, n_levels, n_fixed)


class Anchor(NamedTuple):
    """A weighted mean of the levels' latencies, and the value at which it is held."""

    weights: np.ndarray
    value: float


class Likelihood:
    """Whitened trials, ready for many evaluations."""

    def __init__(
        self,
        trials: np.ndarray,
        levels: np.ndarray,
        weights: np.ndarray,
        frame: Frame,
        whitener: np.ndarray,
        anchor: Anchor | None = None,
    ) -> None:
        self.members = [np.flatnonzero(levels == i) for i in range(levels.max() + 1)]
        self.counts = np.bincount(levels)
        self._anchor = anchor or Anchor(self.counts / self.counts.sum(), 0.0)
        self.shifts = frame.shifts / frame.max_shift
        self.least_sd = _LEAST_SD * (self.shifts[1] - self.shifts[0])
        splines = whitener @ frame.shifted_splines
        # In this unit, a spline is as large as the noise.
        self.unit = 1 / np.linalg.norm(splines[len(splines) // 2], axis=0).mean()
        self._splines = np.ascontiguousarray(self.unit * splines.transpose(2, 0, 1))
        lags = frame.bins[frame.reach]
        is_free = ~np.isin(lags, frame.bins[frame.inside])
        line = (lags - lags.mean()) / len(lags) * ~is_free
        self._fixed = linalg.orth(whitener @ np.c_[np.eye(len(lags))[:, is_free], line])
        # With these two more columns, one product gives the log posterior.
        columns = np.c_[
            trials @ whitener.T * weights[:, None], weights, 0 * weights + 1
        ]
        self._columns = [columns[rows] for rows in self.members]

    def unpack(self, points: np.ndarray) -> Parameters:
        """Name the parts of (n_batch, n_parameters)."""
        n_splines, n_levels = len(self._splines), len(self.counts)
        amplitude, latency, spread = (
            points[:, n_splines + i * n_levels :][:, :n_levels] for i in range(3)
        )
        fixed = points[:, n_splines + 3 * n_levels :].reshape(len(points), n_levels, -1)
        return Parameters(points[:, :n_splines], amplitude, latency, spread, fixed)

    def start(self, spread: float) -> np.ndarray:
        """Guess the parameters from the means, as if all levels were alike."""
        n_levels = len(self.counts)
        sums = np.array([columns.sum(axis=0) for columns in self._columns])
        prior = self.priors(np.zeros(1), np.array([spread / 2]))[0]
        blurred = (prior @ self._splines).T
        mean = sums[:, :-2].sum(axis=0) / sums[:, -2].sum()
        shape = np.linalg.lstsq(without(self._fixed, blurred), mean, rcond=0.05)[0]
        fixed = (sums[:, :-2] / sums[:, -2:-1] - blurred @ shape) @ self._fixed
        return np.r_[shape, np.repeat([1.0, 0.0, spread], n_levels), fixed.ravel()]

    def priors(self, latency: np.ndarray, spread: np.ndarray) -> np.ndarray:
        """Give the distributions of shifts, (..., n_shifts)."""
        return np.exp(self._log_priors(latency, spread))

    def posteriors(self, point: np.ndarray) -> np.ndarray:
        """Give each trial's distribution of shifts, (n_trials, n_shifts)."""
        parameters = self.unpack(point[None])
        shapes = np.tensordot(parameters.shape, self._splines, 1)
        log_priors = self._log_priors(parameters.latency, parameters.spread)
        posteriors = np.empty((self.counts.sum(), len(self.shifts)))
        for level, rows in enumerate(self.members):
            fixed = parameters.fixed[:, level] @ self._fixed.T
            waves = parameters.amplitude[:, level, None, None] * shapes
            odds = self._odds(level, waves, fixed, log_priors[:, level])[0][0]
            posteriors[rows] = (odds / odds.sum(axis=0)).T
        return posteriors

    def evaluate(
        self, points: np.ndarray, repeats: np.ndarray, errors: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give the penalised log likelihoods, and their gradients.

        A trial counts ``repeats`` (n_batch, n_trials) times, and ``errors`` (n_batch,
        n_levels, n_values) are added to the whitened trials of each level.
        """
        parameters = self.unpack(points)
        values, gradients = self._penalty(points)
        slopes = self.unpack(gradients)
        shapes = np.tensordot(parameters.shape, self._splines, 1)
        log_priors = self._log_priors(parameters.latency, parameters.spread)
        by_shape, by_prior = np.zeros_like(shapes), np.empty_like(log_priors)
        for level, columns in enumerate(self._columns):
            amplitude = parameters.amplitude[:, level, None, None]
            fixed = parameters.fixed[:, level] @ self._fixed.T - errors[:, level]
            waves, counts = amplitude * shapes, repeats[:, self.members[level]]
            odds, peaks = self._odds(level, waves, fixed, log_priors[:, level])
            totals, plain = odds.sum(axis=1), counts @ columns
            values += (counts * (peaks + np.log(totals))).sum(axis=1)
            values += ((plain[:, :-2] - plain[:, -2:-1] * fixed / 2) * fixed).sum(
                axis=1
            )

            odds *= (counts / totals)[:, None]
            sums = (odds.reshape(-1, len(columns)) @ columns).reshape(
                *odds.shape[:2], -1
            )
            waves += fixed[:, None]
            waves *= sums[:, :, -2:-1]
            misfits = np.subtract(sums[:, :, :-2], waves, out=waves)
            slopes.amplitude[:, level] += np.einsum("bst,bst->b", misfits, shapes)
            slopes.fixed[:, level] += misfits.sum(axis=1) @ self._fixed
            by_shape += amplitude * misfits
            expected = plain[:, -1:] * np.exp(log_priors[:, level])
            by_prior[:, level] = sums[:, :, -1] - expected
        slopes.shape[:] += np.tensordot(by_shape, self._splines, ([1, 2], [1, 2]))
        variance = parameters.spread**2 + self.least_sd**2
        scores = (self.shifts - parameters.latency[..., None]) / variance[..., None]
        slopes.latency[:] += (by_prior * scores).sum(axis=2)
        slopes.spread[:] += (by_prior * scores**2).sum(axis=2) * parameters.spread
        return values, gradients

    def _log_priors(self, latency: np.ndarray, spread: np.ndarray) -> np.ndarray:
        variance = spread[..., None] ** 2 + self.least_sd**2
        logs = -((self.shifts - latency[..., None]) ** 2) / (2 * variance)
        logs -= logs.max(axis=-1, keepdims=True)
        return logs - np.log(np.exp(logs.clip(_LOG_TINY)).sum(axis=-1, keepdims=True))

    def _odds(
        self, level: int, waves: np.ndarray, fixed: np.ndarray, log_priors: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give posteriors (n_batch, n_shifts, n_trials) over their peaks; log peaks."""
        factors = np.empty((*waves.shape[:2], waves.shape[2] + 2))
        factors[:, :, :-2], factors[:, :, -1] = waves, log_priors
        factors[:, :, -2] = -np.einsum("bst,bst->bs", waves, waves) / 2
        factors[:, :, -2] -= (waves @ fixed[:, :, None])[:, :, 0]
        logs = factors.reshape(-1, factors.shape[2]) @ self._columns[level].T
        logs = logs.reshape(*waves.shape[:2], -1)
        peaks = logs.max(axis=1)
        logs -= peaks[:, None]
        return np.exp(np.maximum(logs, _LOG_TINY, out=logs), out=logs), peaks

    def _penalty(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Fix the shape's size and place, and keep what the data leave open finite."""
        gradients = np.zeros_like(points)
        parameters, slopes = self.unpack(points), self.unpack(gradients)
        values, shares = np.zeros(len(points)), self.counts / self.counts.sum()
        stiffness = _CONSTRAINT * self.counts.sum()
        for offsets, slope, precision in (
            (parameters.amplitude - 1, slopes.amplitude, 0.25),
            (parameters.latency, slopes.latency, 1.0),
            (parameters.spread, slopes.spread, 1.0),
        ):
            values -= precision * np.square(offsets).sum(axis=1) / 2
            slope -= precision * offsets
        for held, slope, (weights, value) in (
            (parameters.amplitude, slopes.amplitude, Anchor(shares, 1.0)),
            (parameters.latency, slopes.latency, self._anchor),
        ):
            excess = held @ weights - value
            values -= stiffness * excess**2 / 2
            slope -= stiffness * excess[:, None] * weights
        return values, gradients
