"""Standard errors from the scatter of independent blocks, whatever their noise is like.

A block's influence is its residuals' part in an estimate. The fit shrinks the
residuals, so each influence is scaled to the variance that it would have under white
noise (as in CR2 errors), and the degrees of freedom are Satterthwaite's under that
noise. Several contrasts are tested by Hotelling's T² with those degrees of freedom.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from .batched import matrix_power
from .drift import Drift
from .resampling import WeightedFlips
from .skew import Skew, heaviest_axis

_MAX_VALUES = 40_000_000  # that a fit keeps of its blocks
_MIN_BLOCKS = 16


def count_blocks(values_per_block: int, most: int) -> int:
    """Choose as many blocks as memory allows."""
    return min(max(_MAX_VALUES // values_per_block, _MIN_BLOCKS), most)


@dataclass(frozen=True)
class Calibration:
    """What the design says of each block. Channels and times may come first."""

    adjustments: np.ndarray  # (n_blocks, q, q) that undo the fit's shrinking
    shares: np.ndarray  # (n_blocks, q, q) of the whitened contrasts' variance
    whitener: np.ndarray  # (q, q) that makes the contrasts equally precise
    df: np.ndarray  # (); 0 if a block that the fit absorbs holds much of the variance

    @classmethod
    def of(cls, gross: np.ndarray, absorbed: np.ndarray) -> "Calibration":
        """Calibrate by the influences' covariance under white noise.

        It is ``gross`` (n_blocks, q, q) for the noise itself, and the fit takes away
        ``absorbed`` (n_blocks, q, n_blocks, q).
        """
        n_blocks, q = gross.shape[:2]
        every, total = np.arange(n_blocks), gross.sum(axis=0)
        scale = 1 / np.sqrt(np.diag(total))
        whitener = matrix_power(total * np.outer(scale, scale), -0.5) * scale
        gross = whitener @ gross @ whitener.T
        net = -(whitener @ absorbed.swapaxes(1, 2) @ whitener.T)  # (a, b, q, q)
        net[every, every] += gross
        root, inverse_root = (
            matrix_power(gross + 1e-9 * np.eye(q), p) for p in (0.5, -0.5)
        )
        left = inverse_root @ (net[every, every] + 1e-9 * np.eye(q)) @ inverse_root
        adjustments = root @ matrix_power(left, -0.5, floor=1e-4) @ inverse_root
        net = adjustments[:, None] @ net @ adjustments.swapaxes(1, 2)
        is_whole = np.linalg.eigvalsh(net[every, every].sum(axis=0))[0] > 0.95
        return cls(
            np.linalg.pinv(whitener) @ adjustments @ whitener,
            gross,
            whitener,
            np.array(q * (q + 1) / wishart_spread(net).sum() if is_whole else 0.0),
        )

    @classmethod
    def between(
        cls, anchors: np.ndarray, found: Sequence["Calibration"], n_times: int
    ) -> "Calibration":
        """Interpolate calibrations at some times to all, and for all channels."""
        weights = np.array(
            [
                np.interp(np.arange(n_times), anchors, unit)
                for unit in np.eye(len(found))
            ]
        )
        return cls(
            *(
                np.tensordot(
                    weights, np.array([getattr(own, f.name) for own in found]), (0, 0)
                )[None]
                for f in fields(cls)
            )
        )

    @property
    def weakest_df(self) -> np.ndarray:
        """The df of that sum of the contrasts which the fewest blocks decide."""
        shares = weakest_shares(np.moveaxis(self.shares, -3, 0))
        return 1 / np.square(shares).sum(axis=0).clip(1e-12) - 1


def weakest_shares(shares: np.ndarray) -> np.ndarray:
    """Project units' whitened shares (n_units, ..., q, q) on their most uneven axis."""
    axis = np.linalg.eigh((shares @ shares).sum(axis=0))[1][..., -1]
    return np.einsum("...q,u...qr,...r->u...", axis, shares, axis)


def wishart_spread(blocks: np.ndarray) -> np.ndarray:
    """Compute what covariances (..., q, q) add to the variance of the scatter."""
    return (
        np.einsum("...st,...ts->...", blocks, blocks)
        + np.einsum("...ss->...", blocks) ** 2
    )


@dataclass(frozen=True)
class Influences:
    """Estimates of q contrasts, and each block's influence on them."""

    estimates: np.ndarray  # (n_channels, n_times, q)
    parts: np.ndarray  # (n_blocks, n_channels, n_times, q)
    calibration: Calibration  # by channel (or for all), and time
    drift: Drift | None = None

    @classmethod
    def joined(
        cls,
        groups: Sequence["Influences"],
        join: Callable[[Sequence[np.ndarray], int], np.ndarray],
    ) -> "Influences":
        """Put groups of channels together; ``join`` does so for arrays, on an axis."""
        if len(groups) == 1:
            return groups[0]

        def merged(records: Sequence[Any]) -> list[np.ndarray]:
            return [
                join(
                    [
                        np.broadcast_to(array, (len(group.estimates), *array.shape[1:]))
                        for array, group in zip(arrays, groups, strict=True)
                    ],
                    0,
                )
                for arrays in zip(*(vars(r).values() for r in records), strict=True)
            ]

        return cls(
            join([group.estimates for group in groups], 0),
            join([group.parts for group in groups], 1),
            Calibration(*merged([group.calibration for group in groups])),
            Drift(*merged([group.drift for group in groups])),
        )

    def mean(self, weights: np.ndarray) -> "Influences":
        """Sum the points with weights (n_channels, n_times) that add up to 1."""

        def of(array: np.ndarray) -> np.ndarray:
            own = weights if len(array) > 1 else weights.sum(axis=0, keepdims=True)
            return np.tensordot(own, array, 2)[None, None]

        drift = self.drift and Drift(
            of(self.drift.covariance),  # as if all points drifted together
            (weights.sum(axis=1) @ self.drift.correlation)[None],
            (weights.sum(axis=1) @ self.drift.evidence)[None],
        )
        parts = np.tensordot(self.parts, weights, ((1, 2), (0, 1)))[:, None, None]
        calibration = Calibration(*map(of, vars(self.calibration).values()))
        return Influences(of(self.estimates), parts, calibration, drift)

    @property
    def smallest_df(self) -> float:
        """The fewest degrees of freedom that the design leaves a test."""
        return float(self.calibration.df.min()) - self.estimates.shape[2] + 1

    @cached_property
    def scatter(self) -> np.ndarray:
        """The covariance if the blocks are independent, (n_channels, n_times, q, q)."""
        adjusted = np.einsum(
            "ctbqr,bctr->ctbq", self.calibration.adjustments, self.parts, optimize=True
        )
        return adjusted.swapaxes(2, 3) @ adjusted

    @cached_property
    def drift_share(self) -> np.ndarray:
        """The drift's part of the variance, (n_channels, n_times)."""
        if self.drift is None:
            return np.zeros(self.estimates.shape[:2])
        own, total = (
            self._size(self.drift.covariance),
            self._size(self.scatter + self.drift.covariance),
        )
        return np.divide(own, total, out=np.zeros(own.shape), where=total > 0)

    def covariance_and_df(self) -> tuple[np.ndarray, np.ndarray]:
        """Scale the covariance so that Wald's statistic is t, or F, with these df."""
        q, covariance = self.estimates.shape[2], self.scatter
        df = np.broadcast_to(self.calibration.df, self.estimates.shape[:2])
        if self.drift is not None:
            covariance, share = covariance + self.drift.covariance, self.drift_share
            rho = self.drift.correlation[:, None]
            own = np.maximum(len(self.parts) * (1 - rho) / (1 + rho), 2)
            df = np.minimum(df, 1 / ((1 - share) ** 2 / df + share**2 / own))
        df = np.maximum(df, q)
        return covariance * (df / (df - q + 1))[..., None, None], df - q + 1

    @cached_property
    def flips(self) -> WeightedFlips:
        """The blocks' influences under the null model, whose signs can be flipped."""
        whitener = self.calibration.whitener
        drift = 0.0 if self.drift is None else self.drift.covariance
        return WeightedFlips.of(
            np.einsum("ctqr,bctr->bctq", whitener, self.parts),
            np.einsum("ctqr,ctr->ctq", whitener, self.estimates),
            np.moveaxis(self.calibration.shares, 2, 0),
            max(float(np.median(self.calibration.df)), 1.0),
            self._size(self.scatter + drift),  # the errors of the pointwise test
        )

    @property
    def skew(self) -> Skew:
        """The blocks' influences on the most skewed contrast."""
        shares = self.calibration.shares.mean(axis=(0, 1))
        axis = heaviest_axis(shares)
        shares = (axis @ shares @ axis).clip(1e-12)
        parts = np.einsum("ctr,bctr->bct", axis @ self.calibration.whitener, self.parts)
        return Skew.of(parts / np.sqrt(shares)[:, None, None], np.sqrt(shares), shares)

    def _size(self, covariance: np.ndarray) -> np.ndarray:
        whitener = self.calibration.whitener
        return np.einsum(
            "ctqr,ctrq->ct", whitener.swapaxes(2, 3) @ whitener, covariance
        )
