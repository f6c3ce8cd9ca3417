"""Noise that is slower than a block, which the blocks' scatter cannot show."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from .. import _thresholds as thresholds
from .._numerics.batched import matrix_power
from .evidence import LinearMap
from .fading import fade

# How long the noise may remember, in blocks. The first is as good as not at all.
_MEMORIES = np.array([0.01, 0.1, 0.25, 0.5, 1, 2, 4, 8, 16, 50])


class _Origin(NamedTuple):
    """What slow noise was estimated from, to do the same for mixtures of channels."""

    estimator: Callable[[np.ndarray, np.ndarray], "SlowNoise"]
    weights: np.ndarray
    levels: np.ndarray  # (n_blocks, n_channels); 0 for channels of another origin


@dataclass(frozen=True)
class SlowNoise:
    """What slow noise, which adjacent blocks share, adds to the covariance."""

    covariance: np.ndarray  # (n_channels, n_times, q, q)
    correlation: np.ndarray  # (n_channels,) between adjacent blocks' levels
    z: np.ndarray  # (n_channels,) the evidence for that correlation
    origins: Sequence[_Origin] = ()

    @classmethod
    def of(cls, weights: np.ndarray, levels: np.ndarray) -> "SlowNoise":
        """Take the blocks' mean residuals (n_blocks, n_channels) as autoregressive.

        ``weights`` (n_blocks, n_times, q) are each block's net weight in the contrasts.
        """
        n_blocks, variance = len(levels), np.square(levels).mean(axis=0)
        products = (levels[1:] * levels[:-1]).sum(axis=0) / n_blocks
        observed = np.divide(
            products, variance, out=np.zeros(len(variance)), where=variance > 0
        )
        # The fit removes the slowest part, which biases a correlation downwards.
        correlation = np.minimum(observed + (1 + 3 * observed) / n_blocks, 0.98)
        correlation *= fade(observed * np.sqrt(n_blocks), thresholds.SLOW_NOISE_Z)
        q = weights.shape[2]
        covariance = np.zeros((len(observed), weights.shape[1], q, q))
        if (drifting := correlation > 0).any():
            distances = np.arange(1, n_blocks)
            lagged = np.array(
                [
                    np.einsum("btq,btr->tqr", weights[k:], weights[:-k])
                    for k in distances
                ]
            )
            shared = variance[drifting, None] * correlation[drifting, None] ** distances
            extra = np.tensordot(shared, lagged + lagged.swapaxes(2, 3), 1)
            covariance[drifting] = matrix_power(extra, 1.0)  # never less than without
        origin = _Origin(cls.of, weights, levels)
        return cls(covariance, correlation, correlation * np.sqrt(n_blocks), [origin])

    @classmethod
    def within_stretches(
        cls,
        weights: np.ndarray,
        levels: np.ndarray,
        lengths: np.ndarray,
        stretches: np.ndarray,
    ) -> "SlowNoise":
        """Model the slow noise where each stretch of signal has a free offset.

        The rows are the successive cells that one block and one stretch share, with
        their ``lengths`` in blocks; each stretch has several. An offset hides a drift
        from the levels, but not from their steps, so an Ornstein-Uhlenbeck process is
        fitted to those.
        """
        n_channels, (n_times, q) = levels.shape[1], weights.shape[1:]
        covariance = np.zeros((n_channels, n_times, q, q))
        if not len(stretches):
            return cls(covariance, np.zeros(n_channels), np.zeros(n_channels))
        identity, same = np.eye(len(lengths)), stretches[:, None] == stretches
        steps = np.diff(identity, axis=0)[np.diff(stretches) == 0]
        models = np.array([_mean_covariance(lengths, memory) for memory in _MEMORIES])
        expected, seen = steps @ models @ steps.T, steps @ levels
        scales = (seen * np.linalg.solve(expected, seen[None])).mean(axis=1)
        deviances = len(steps) * np.log(scales.clip(1e-300))
        deviances += np.linalg.slogdet(expected)[1][:, None]
        z = np.sqrt(deviances[0] - deviances.min(axis=0))
        # Near ties between memories are shared out, so that no choice jumps.
        shares = 1 - fade(deviances - deviances.min(axis=0), thresholds.SLOW_NOISE_TIE)
        shares *= fade(z, thresholds.SLOW_NOISE_Z) / shares.sum(axis=0)
        shares[0] += 1 - shares.sum(axis=0)
        centring = identity - same * lengths / (same @ lengths)[:, None]
        for index in np.flatnonzero(shares.any(axis=1)):
            shared = (
                centring
                @ models[index]
                @ centring.T
                * (same - thresholds.SLOW_NOISE_SHOWN * identity)
            )
            extra = np.einsum("atq,atr->tqr", weights, np.tensordot(shared, weights, 1))
            covariance += np.multiply.outer(
                shares[index] * scales[index], matrix_power(extra, 1.0)
            )
        estimator = partial(cls.within_stretches, lengths=lengths, stretches=stretches)
        origin = _Origin(estimator, weights, levels)
        return cls(covariance, np.exp(-1 / _MEMORIES) @ shares, z, [origin])

    @classmethod
    def joined(
        cls,
        groups: Sequence["SlowNoise"],
        join: Callable[[Sequence[np.ndarray], int], np.ndarray],
    ) -> "SlowNoise":
        """Put groups of channels together; ``join`` does so for arrays, on an axis."""
        origins = []
        for place, group in enumerate(groups):
            for origin in group.origins:
                levels = [np.zeros((len(origin.levels), len(g.z))) for g in groups]
                levels[place] = origin.levels
                origins.append(origin._replace(levels=join(levels, 1)))
        return cls(
            join([group.covariance for group in groups], 0),
            join([group.correlation for group in groups], 0),
            join([group.z for group in groups], 0),
            origins,
        )

    def map(self, linear_map: LinearMap) -> "SlowNoise":
        """Give the slow noise of sums of the channels.

        A mean's channels are taken to drift together. In a mixture their drifts may
        cancel, so its own is estimated from its levels.
        """
        if linear_map.is_mean:
            rows = linear_map.rows
            covariance = linear_map.apply(self.covariance)
            return SlowNoise(covariance, rows @ self.correlation, rows @ self.z)
        (n_rows, k), n_times = linear_map.rows.shape[1:3], linear_map.times.shape[0]
        size = self.covariance.shape[2] * k
        covariance = np.zeros((n_rows, n_times, size, size))
        correlation, z = np.zeros((2, n_rows))
        for estimator, weights, levels in self.origins:
            if not (mixed := linear_map.rows[0] @ levels.T).any():  # (n_rows, k, n)
                continue
            weights = np.array([linear_map.times @ block for block in weights])
            slow = estimator(weights, mixed.reshape(n_rows * k, -1).T)
            covariance += _across_components(slow.covariance, mixed)
            correlation = np.fmax(correlation, slow.correlation.reshape(-1, k).max(1))
            z = np.fmax(z, slow.z.reshape(-1, k).max(axis=1))
        return SlowNoise(covariance, correlation, z)


def _across_components(covariance: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Join the components' covariances, as their ``levels`` (n_rows, k, n) covary."""
    (n_rows, k), (n_times, q) = levels.shape[:2], covariance.shape[1:3]
    if k == 1:
        return covariance
    unit = levels / np.linalg.norm(levels, axis=2, keepdims=True).clip(1e-300)
    roots = np.sqrt(covariance.clip(0)) if q == 1 else matrix_power(covariance, 0.5)
    roots = roots.reshape(n_rows, k, n_times, q, q)
    joint = np.einsum(
        "catqs,cbtrs,cab->ctqarb", roots, roots, unit @ unit.swapaxes(1, 2)
    )
    return joint.reshape(n_rows, n_times, q * k, q * k)


def _mean_covariance(lengths: np.ndarray, memory: float) -> np.ndarray:
    """Give the covariance of an Ornstein-Uhlenbeck process's means over the cells."""
    edges = np.r_[0, lengths.cumsum()] / memory
    distances = np.abs(edges[:, None] - edges)
    integral = np.expm1(-distances) + distances  # of the covariance, twice over
    cells = -np.diff(np.diff(integral, axis=0), axis=1)
    return cells / np.outer(np.diff(edges), np.diff(edges))
