"""Weighted regression across subjects, with errors from their scatter.

Each channel has its own weights. The errors (HC2) are valid as long as those are
unrelated to the subjects' effects.

- ``design`` (n_subjects, p) has orthonormal columns.
- ``contrasts`` (r, p) are between subjects.
- ``values`` (n_subjects, n_channels, n_times, q) are q waveforms of each subject.

The r × q estimates are flattened, with q changing fastest.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ... import _thresholds as thresholds
from ..._inference.evidence import LinearMap
from ..._inference.noisiness import Noisiness
from ..._inference.resampling import SignFlips, constrained_fit
from ..._inference.skew import Skew, heaviest_axis
from ..._numerics.batched import matrix_power

# The weight of a flat channel. With none at all, a design could lose its rank.
_NEGLIGIBLE = 1e-9


def orthonormalise(design: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find the map (p, rank) to orthonormal columns, and the null space (p, n)."""
    norms = np.linalg.norm(design, axis=0)
    norms[norms == 0] = 1
    values, vectors = np.linalg.eigh((design / norms).T @ (design / norms))
    live, vectors = values > 1e-12 * values[-1], vectors / norms[:, None]
    return vectors[:, live] / np.sqrt(values[live]), vectors[:, ~live]


def counted_noise(noise: np.ndarray, typical: np.ndarray) -> np.ndarray:
    """Give the noise variances that weights follow: the ``typical`` unless far above.

    A subject with larger signals has larger noise too. Weights that followed the noise
    itself would favour small effects.
    """
    return np.maximum(noise / thresholds.UNUSUAL_NOISE, typical)


def typical_noise(noise: np.ndarray) -> np.ndarray:
    """Give each channel's median over the subjects (rows) in whom it is finite."""
    is_known = np.isfinite(noise)
    return np.nanmedian(
        np.where(is_known, noise, np.where(is_known.any(0), np.nan, 0)), 0
    )


def precision_weights(
    design: np.ndarray, values: np.ndarray, factors: np.ndarray, noise: np.ndarray
) -> np.ndarray:
    """Weigh by 1 / (v + τ²), with DerSimonian and Laird's τ² over all times.

    v is a subject's design factor (n_subjects,) times their `counted_noise`. The
    ``noise`` (n_subjects, n_channels) is infinite for a flat channel.
    """
    live = np.isfinite(noise)
    live |= ~live.any(axis=0)
    typical, noise = typical_noise(noise), np.nan_to_num(noise, posinf=0.0)
    variances = np.where(live, factors[:, None] * counted_noise(noise, typical), np.nan)
    # A design that looks too precise must not decide alone.
    floor = np.nanquantile(variances, 0.25, axis=0)
    floor = np.maximum(floor, 1e-20 * np.square(values).mean(axis=(0, 2, 3)) + 1e-200)
    relative, counted = np.fmax(variances / floor, 1), np.where(live, 1, _NEGLIGIBLE)
    # τ² is what the whole noise leaves of the scatter, and not the counted noise.
    fixed = Regression(design, counted / np.fmax(factors[:, None] * noise / floor, 1))
    squares = np.square(fixed.residuals(values)).mean(axis=(2, 3)) / floor
    free = 1 - fixed.leverages
    excess = (fixed.weights * squares - free * live).sum(axis=0)
    between = excess.clip(0) / np.maximum((fixed.weights * free).sum(axis=0), 1e-9)
    weights = counted / (relative + between)
    return weights / weights.sum(axis=0)


@dataclass(frozen=True)
class Regression:
    """A design with weights (n_subjects, n_channels)."""

    design: np.ndarray
    weights: np.ndarray

    @cached_property
    def projection(self) -> np.ndarray:
        """Each subject's weight in each coefficient, (n_channels, p, n_subjects)."""
        weighted = self.design.T * self.weights.T[:, None]
        return np.linalg.solve(weighted @ self.design, weighted)

    @cached_property
    def leverages(self) -> np.ndarray:
        """Each subject's weight in their own fitted value."""
        return np.einsum("sp,cps->sc", self.design, self.projection)

    def residuals(self, values: np.ndarray) -> np.ndarray:
        """Subtract the fit."""
        coefs = _by_channel(self.projection, values)
        return values - np.tensordot(self.design, coefs, 1)

    def estimate(self, contrasts: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Estimate the contrasts, (n_channels, n_times, r × q)."""
        sums = _by_channel(contrasts @ self.projection, values).transpose(1, 2, 0, 3)
        return sums.reshape(*values.shape[1:3], -1)

    def whitened(self, contrasts: np.ndarray) -> np.ndarray:
        """Make several contrasts about equally precise, and uncorrelated."""
        if len(contrasts) == 1:
            return contrasts
        typical = self.design.T * self.weights.mean(axis=1) @ self.design
        covariance = contrasts @ np.linalg.solve(typical, contrasts.T)
        return np.linalg.solve(np.linalg.cholesky(covariance), contrasts)


@dataclass(frozen=True)
class Scatter:
    """The subjects' evidence on some contrasts."""

    regression: Regression
    contrasts: np.ndarray
    values: np.ndarray

    @cached_property
    def estimates(self) -> np.ndarray:
        """The estimates, (n_channels, n_times, r × q)."""
        return self.regression.estimate(self.contrasts, self.values)

    @cached_property
    def covariance(self) -> np.ndarray:
        """Their covariance, (n_channels, n_times, r × q, r × q)."""
        parts = self.influences
        return parts @ parts.swapaxes(2, 3)

    @property
    def influences(self) -> np.ndarray:
        """Each subject's influence, (n_channels, n_times, r × q, n_subjects)."""
        parts = np.einsum("crs,sctq->ctrqs", self._loads, self._residuals)
        return parts.reshape(*self.estimates.shape, -1)

    @property
    def rests_on_one(self) -> bool:
        """Whether a subject who bears on the contrasts is fitted without error."""
        design = self.regression.design
        alone = np.square(design).sum(axis=1) > 1 - 1e-9
        loads = np.square(self.contrasts @ design.T).sum(axis=0)
        return bool((loads[alone] > 1e-12 * loads.sum()).any())

    @cached_property
    def noisiness(self) -> Noisiness:
        """How much each subject counts in a typical channel, and how much they vary."""
        weights = self.regression.weights
        loadings = self._loadings_over(weights)
        loadings /= np.linalg.norm(loadings, axis=(1, 2), keepdims=True)
        return Noisiness(
            np.einsum("crs,cts->srt", loadings, loadings),
            self._free.mean(axis=1),
            np.square(self._residuals).mean(axis=3) * (weights / self._free)[..., None],
        )

    def map(self, linear_map: LinearMap) -> "Scatter":
        """Sum each subject's points, and give them the mean of their weights.

        In a mixture that is one weight for all rows, as others would bend its pattern.
        """
        values, weights = linear_map.apply(self.values, axis=1), self.regression.weights
        if linear_map.is_mean:
            weights = weights @ linear_map.rows.T
        else:
            is_used = linear_map.rows.any(axis=(1, 2))
            means = (weights * is_used).sum(axis=1) / is_used.sum(axis=1).clip(1)
            weights = np.repeat(means[:, None].clip(_NEGLIGIBLE), values.shape[1], 1)
        regression = replace(self.regression, weights=weights)
        return replace(self, regression=regression, values=values)

    def skew(
        self, cells: np.ndarray, mean: LinearMap | None = None, expected: float = 0.0
    ) -> Skew:
        """Find the contrasts' skew, or that of a ``mean`` over their points.

        Two equal groups' skews cancel, unless one of those ``cells`` varies more.
        """
        variances = self.noisiness.variances(cells).mean(axis=1, keepdims=True)
        weights = self.regression.weights / variances
        loadings = self._loadings_over(weights)
        loadings = (heaviest_axis(self.noisiness.loads) @ loadings).mean(axis=0)
        residuals = self._residuals * np.sqrt(weights / self._free)[..., None, None]
        if mean is not None:
            residuals = mean.apply(residuals, axis=1)
        is_told = self._free.mean(axis=1) > 1e-6
        return Skew.of(
            residuals.reshape(*residuals.shape[:2], -1), loadings, is_told, expected
        )

    def df(self, variances: np.ndarray) -> np.ndarray:
        """Compute the covariance's degrees of freedom by channel, as Satterthwaite did.

        They are the fewer of two: if the weights are right, and if they are off by
        the relative ``variances`` (n_subjects, n_channels).
        """
        if np.allclose(variances, 1):
            return self._nominal_df
        unequal = self._df_under(variances / self.regression.weights)
        return np.minimum(self._nominal_df, unequal)

    def flips(self, cells: np.ndarray, share: np.ndarray | float = 1.0) -> SignFlips:
        """Flip the residuals of the null model, with a ``share`` of the estimates.

        That model has the variances of the ``cells``, if those leave fewer df.
        """
        design, loadings = self.regression.design, self.regression.projection
        loads = self.contrasts @ loadings
        variances = self.noisiness.null_variances(cells, thresholds.GROUP_NULL_SLACK)
        values = self._null_residuals(variances, share)
        factors = np.square(self._loads).sum(axis=1)  # on each squared residual
        weighted = design.T * factors[:, None]
        gram = weighted @ design
        scale = np.einsum("cpp->c", gram)[:, None, None]
        root, inverse_root = (
            matrix_power(gram / scale, p) * scale**p for p in (0.5, -0.5)
        )

        def spread(weights: np.ndarray) -> np.ndarray:
            parts = np.einsum("cks,sctq->skqct", weights, values, order="C")
            return parts.reshape(len(values), -1, parts[0, 0, 0].size)

        return SignFlips(
            spread(loads),
            spread(root @ loadings),
            spread(inverse_root @ weighted),
            np.einsum("cs,sctq,sctq->ct", factors, values, values).ravel(),
            float(np.median(self._nominal_df)),
        )

    def _null_residuals(
        self, variances: np.ndarray, share: np.ndarray | float
    ) -> np.ndarray:
        design, weights = self.regression.design, self.regression.weights / variances
        weighted = design.T * weights.T[:, None]
        n_channels, n_times, q = self.values.shape[1:]
        target = self.estimates * (1 - np.asarray(share)[..., None])
        target = target.reshape(n_channels, n_times, -1, q).swapaxes(1, 2)
        coefs = constrained_fit(
            weighted @ design,
            weighted @ self.values.reshape(len(design), n_channels, -1).swapaxes(0, 1),
            self.contrasts,
            target.reshape(n_channels, len(self.contrasts), -1),
        )
        return self.values - (design @ coefs).swapaxes(0, 1).reshape(self.values.shape)

    @cached_property
    def _residuals(self) -> np.ndarray:
        return self.regression.residuals(self.values)

    @cached_property
    def _free(self) -> np.ndarray:
        return np.maximum(1 - self.regression.leverages, 1e-12)

    @cached_property
    def _loads(self) -> np.ndarray:
        """Each residual's weight, scaled to undo the fit's shrinking."""
        return self._loadings_over(self._free)

    def _loadings_over(self, squares: np.ndarray) -> np.ndarray:
        """Divide each subject's weight in the contrasts by the root of ``squares``."""
        return self.contrasts @ self.regression.projection / np.sqrt(squares.T)[:, None]

    @cached_property
    def _nominal_df(self) -> np.ndarray:
        return self._df_under(1 / self.regression.weights)

    def _df_under(self, variances: np.ndarray) -> np.ndarray:
        design, r, q = self.regression.design, len(self.contrasts), self.values.shape[3]
        spreads = []
        for loadings, loads, by_subject in zip(
            self.regression.projection, self._loads, variances.T, strict=True
        ):
            shared = design @ (loadings * by_subject)
            residual = (
                np.diag(by_subject) - shared - shared.T + shared @ loadings.T @ design.T
            )
            total = loads * np.diag(residual) @ loads.T
            products = loads.T @ np.linalg.pinv(total, hermitian=True) @ loads
            spreads.append(np.square(residual * products).sum())
        return r * (r * q + 1) / (q + 1) / np.maximum(spreads, 1e-12)


class PooledScatter(Scatter):
    """The same if all subjects vary alike, but for their weights."""

    @property
    def influences(self) -> np.ndarray:
        """A root of the covariance, (n_channels, n_times, r × q, r × n_subjects)."""
        weights = self.regression.weights
        loadings = self._loadings_over(weights)
        root = np.linalg.cholesky(loadings @ loadings.swapaxes(1, 2))
        scales = np.sqrt(weights / self._df_resid)
        parts = np.einsum("crk,sc,sctq->ctrqks", root, scales, self._residuals)
        return parts.reshape(*self.estimates.shape, -1)

    def df(self, variances: np.ndarray) -> np.ndarray:
        """Give the residual df or, for several waveforms, a Wishart's that match."""
        r, q = len(self.contrasts), self.values.shape[3]
        return self._df_resid * (1 if q == 1 else (r * q + 1) / (q + 1))

    @cached_property
    def _df_resid(self) -> np.ndarray:
        weights = self.regression.weights
        n_live = (weights > 10 * _NEGLIGIBLE * weights.max(axis=0)).sum(axis=0)
        return np.maximum(n_live - self.regression.design.shape[1], 1.0)


def _by_channel(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Sum over subjects, with weights (n_channels, n, n_subjects)."""
    flat = values.reshape(*values.shape[:2], -1).swapaxes(0, 1)
    return (weights @ flat).swapaxes(0, 1).reshape(-1, *values.shape[1:])
