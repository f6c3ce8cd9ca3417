"""Least squares for overlapping responses."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import linalg

from .drift_basis import DriftBasis
from .drift_terms import DriftTerms
from .gram import Gram, make_gram
from .inverses import (
    AliasedError,
    DenseInverse,
    Inverse,
    LatencyInverse,
    Operator,
    checked,
    conjugate_gradients,
)
from .lagged import LaggedDesign
from .toeplitz import ToeplitzInverse

# Up to this many unknowns the matrix is built; beyond, the recursion is faster.
DENSE_LIMIT = 2500
EXACT_DENSE_LIMIT = 800  # without gaps or a drift, nothing needs iterating
STREAM_DENSE_LIMIT = 4000  # iterations cost more with streams
# n_coefs² * n_lags. The solver holds about a dozen arrays of that many numbers.
SIZE_LIMIT = 20_000_000
_WELL_POSED = 1e3  # a variance inflation at which the recursion still has 10 digits

Alpha = float | np.ndarray  # for all coefficients, or for each


@dataclass(frozen=True)
class Covariance:
    """Same-lag blocks of the unpenalised (XᵀX)⁻¹, summed over lags."""

    total: np.ndarray  # (n_coefs, n_coefs)
    aliased: np.ndarray  # (n_coefs,) bool: the variance is infinite

    def variance(self, weights: np.ndarray, n_lags: int | np.ndarray) -> np.ndarray:
        """Mean variance per lag of each row of ``weights`` times the coefficients."""
        variance = (weights @ self.total * weights).sum(axis=1)
        return np.where(weights[:, self.aliased].any(axis=1), np.inf, variance / n_lags)


class Deconvolution:
    """The normal equations of ``design`` over the ``kept`` samples.

    With ``overlap=False`` the events' responses do not add up, which leaves one
    small regression per lag. The functions of ``drift`` are fitted beside the
    waveforms, but the covariances ignore them.
    """

    def __init__(
        self,
        design: LaggedDesign,
        kept: np.ndarray,
        overlap: bool,
        drift: DriftBasis | None = None,
    ) -> None:
        self.design, self.kept, self.overlap, self.drift = design, kept, overlap, drift
        self.active = design.active
        # Unit-norm predictors make every threshold independent of their units.
        norms = np.sqrt(np.diag(design.products))
        self._scale = np.where(norms > 0, norms, 1.0)
        self._design = design.scaled(self._scale)
        self._reduced: dict[bytes, _Reduced] = {}
        self._latency_grams = self._gram.latency_grams()

    def with_drift(self, drift: DriftBasis | None) -> "Deconvolution":
        """Change the drift, and keep the work that does not depend on it."""
        other = copy.copy(self)
        other.drift, other._reduced = drift, {}
        vars(other)["is_direct"] = self.is_direct  # which the kept work is made for
        for name in ("drift_terms", "_elimination"):
            vars(other).pop(name, None)
        return other

    @cached_property
    def drift_terms(self) -> DriftTerms:
        """The drift's products with the design."""
        assert self.drift is not None
        return DriftTerms(self.design, self.kept, self.drift)

    def absorbed_constants(self) -> np.ndarray:
        """Mark the waveforms (n_coefs,) whose constant is aliased with the drift."""
        directions = np.abs(self._elimination.absorbed)
        return (directions > 1e-3 * directions.max(axis=0)).any(axis=1)

    @property
    def sums_of_squares(self) -> np.ndarray:
        """Each predictor's sum of squares over the kept samples, averaged over lags."""
        squares = np.einsum("lpp->p", self._latency_grams) * self._scale**2
        return squares / self.active.sum(axis=0)

    @property
    def without_data(self) -> np.ndarray:
        """The unknowns that no sample bears on, of shape (n_lags, n_coefs)."""
        return self.active & (np.einsum("lpp->lp", self._latency_grams) == 0)

    @cached_property
    def covariance_alone(self) -> Covariance:
        """The covariance that the same events would give without overlap."""
        return self._summarise(self._alone)

    @cached_property
    def covariance(self) -> Covariance:
        """The covariance under overlap."""
        covariance = self._summarise(self._unpenalised)
        if self.is_direct or not len(self._gram.excluded):
            return covariance
        # The Levinson recursion ignores excluded samples. Inflate the variances by as
        # much as the exclusions would without overlap.
        active = self.active
        ideal = active[:, :, None] * self._design.products * active[:, None, :]
        complete = self._summarise(self._attempt_latencies(ideal, 0.0, "ridge"))
        loss = np.sqrt(np.diag(self.covariance_alone.total) / np.diag(complete.total))
        return replace(covariance, total=covariance.total * np.outer(loss, loss))

    def slow_inflation(self, has_baseline: bool = False) -> np.ndarray:
        """Compute by how much overlap multiplies the variance of each waveform's mean.

        Overlap costs most at the lowest frequencies, where M/EEG noise is largest, and
        so does a free drift. If a baseline sets the mean, the waveform's linear trend
        is judged instead.
        """
        together, alone = self._unpenalised, self._alone
        if isinstance(together, AliasedError) or isinstance(alone, AliasedError):
            return np.full(len(self._scale), np.inf)
        shapes = self.active.astype(float)
        if has_baseline:
            shapes *= shapes.cumsum(axis=0) - (shapes.sum(axis=0) + 1) / 2
        probes = shapes[:, :, None] * np.eye(len(self._scale))
        if self.drift is None:
            images = together[0].dot(probes)
        else:
            images = self._scale[:, None] * self.solve(self._scale[:, None] * probes)
        reference = np.einsum("lp,lpp->p", shapes**2, alone[1])
        variances = np.einsum("lp,lpp->p", shapes, images)
        return variances / np.where(reference, reference, 1)

    def spectral_variance(self, frequencies: np.ndarray) -> np.ndarray:
        """Compute each waveform's variance per lag at some frequencies (per sample).

        The result is (n_frequencies, n_coefs), for white noise of unit variance.
        """
        (n_lags, n_coefs), variances = self.active.shape, []
        for part in np.array_split(frequencies, -(-len(frequencies) * n_coefs // 256)):
            angles = 2 * np.pi * np.outer(np.arange(n_lags), part)
            waves = np.stack([np.cos(angles), np.sin(angles)], axis=1)
            probes = np.einsum("lp,lwf,pq->lpwfq", self.active, waves, np.eye(n_coefs))
            images = self.solve(probes.reshape(n_lags, n_coefs, -1))
            images = images.reshape(probes.shape)
            variances.append(np.einsum("lpwfq,lpwfq->fq", probes, images))
        return np.concatenate(variances) / self.active.sum(axis=0)

    def solve(
        self,
        projected: np.ndarray,
        sums: np.ndarray | None = None,
        alpha: Alpha = 0.0,
        penalty: str = "ridge",
        *,
        is_rough: bool = False,
    ) -> np.ndarray:
        """Turn Xᵀy (n_lags, n_coefs, n_channels) into waveforms of that shape.

        ``sums`` (n_functions, n_channels) are y's products with the drift's functions,
        if they are not zero. Raises `AliasedError`. For standard errors, a solution may
        be ``is_rough``: good to five digits, and not checked for aliasing.
        """
        rhs = projected * (self.active / self._scale)[:, :, None]
        if self.drift is not None and self.is_direct:
            inverse, elimination = self._without_drift(alpha, penalty)
            return inverse.dot(elimination.rhs(rhs, sums)) / self._scale[:, None]
        attempt = self._attempt(alpha, penalty) if np.any(alpha) else self._unpenalised
        if isinstance(attempt, AliasedError):
            raise attempt
        inverse, matrix = attempt[0], self._matrix(alpha, penalty)
        iterate = partial(conjugate_gradients, active=self.active, is_rough=is_rough)
        if self.drift is not None:
            elimination = (
                self._eliminate(matrix) if np.any(alpha) else self._elimination
            )
            waveforms = iterate(
                elimination.dot, inverse.dot, elimination.rhs(rhs, sums)
            )
        elif self.is_direct or (self._is_exact(attempt[1]) and not np.any(alpha)):
            waveforms = inverse.dot(rhs)
        else:
            waveforms = iterate(matrix, inverse.dot, rhs)
        return waveforms / self._scale[:, None]

    def _matrix(self, alpha: Alpha, penalty: str) -> Operator:
        diagonal, coupling = self._penalty(alpha, penalty)

        def dot(waveforms: np.ndarray) -> np.ndarray:
            product = self._gram.dot(waveforms)
            if np.any(alpha):
                product += diagonal[:, :, None] * waveforms
                product[1:] += coupling[:, :, None] * waveforms[:-1]
                product[:-1] += coupling[:, :, None] * waveforms[1:]
            product *= self.active[:, :, None]
            return product

        return dot

    def _eliminate(self, matrix: Operator) -> "_Elimination":
        return _Elimination(self.drift_terms, self._scale, matrix)

    @cached_property
    def _elimination(self) -> "_Elimination":
        return self._eliminate(self._matrix(0.0, "ridge"))

    @property
    def is_quick(self) -> bool:
        """Whether solving for a column costs about as much as its length."""
        if self.is_direct:
            return not self.overlap
        return self._is_toeplitz

    @cached_property
    def is_direct(self) -> bool:
        """Whether the inverse is built, so that nothing is iterated."""
        limit = DENSE_LIMIT if self._design.of_events.all() else STREAM_DENSE_LIMIT
        if self.overlap and self._is_toeplitz:
            limit = min(limit, EXACT_DENSE_LIMIT)
        return not self.overlap or self.active.size <= limit

    def _is_exact(self, blocks: np.ndarray) -> bool:
        """Tell whether the recursion's inverse, with these diagonal blocks, will do."""
        return self._is_toeplitz and np.einsum("lpp->lp", blocks).max() < _WELL_POSED

    @property
    def _is_toeplitz(self) -> bool:
        return self.drift is None and not len(self._gram.excluded)

    @cached_property
    def _gram(self) -> Gram:
        return make_gram(self._design, self.kept)

    @cached_property
    def _dense_gram(self) -> np.ndarray:
        return self._gram.dense()

    def _dense(self, alpha: Alpha, penalty: str) -> np.ndarray:
        return with_penalty(self._dense_gram, *self._penalty(alpha, penalty))

    def _without_drift(self, alpha: Alpha, penalty: str) -> "_Reduced":
        key = b"".join((band + 0.0).tobytes() for band in self._penalty(alpha, penalty))
        if key not in self._reduced:
            matrix, active = self._dense(alpha, penalty), self.active[:, :, None]

            def dot(w: np.ndarray) -> np.ndarray:
                return (matrix @ w.reshape(len(matrix), -1)).reshape(w.shape) * active

            elimination = self._eliminate(dot)
            matrix -= elimination.dense()
            inverse = checked(
                lambda jitter: _dense_inverse(matrix, jitter, self.active)
            )
            self._reduced = {key: (inverse[0], elimination)}
        return self._reduced[key]

    @cached_property
    def _alone(self) -> "_Attempt":
        return self._attempt_latencies(self._latency_grams, 0.0, "ridge")

    @cached_property
    def _unpenalised(self) -> "_Attempt":
        return self._attempt(0.0, "ridge") if self.overlap else self._alone

    def _penalty(self, alpha: Alpha, penalty: str) -> tuple[np.ndarray, np.ndarray]:
        """Return the penalty's diagonal, and its entries between adjacent lags."""
        return penalty_bands(self.active, alpha / self._scale**2, penalty)

    def _attempt_latencies(
        self, grams: np.ndarray, alpha: Alpha, penalty: str
    ) -> "_Attempt":
        diagonal, coupling = self._penalty(alpha, penalty)
        identity = np.eye(len(self._scale))
        return _try(
            lambda jitter: LatencyInverse(
                grams + (diagonal + jitter)[:, :, None] * identity,
                coupling,
                self.active,
            )
        )

    def _attempt(self, alpha: Alpha, penalty: str) -> "_Attempt":
        if not self.overlap:
            return self._attempt_latencies(self._latency_grams, alpha, penalty)
        diagonal, coupling = self._penalty(alpha, penalty)

        def dense(jitter: float) -> Inverse:
            return _dense_inverse(self._dense(alpha, penalty), jitter, self.active)

        def toeplitz(jitter: float) -> Inverse:
            # Only a preconditioner, so the penalty's first and last lag may be off.
            blocks = self._gram.correlations.copy()
            link = coupling.min(axis=0, initial=0.0)
            blocks[0] += np.diag(np.maximum(diagonal.max(axis=0), -2 * link) + jitter)
            blocks[1:2] += np.diag(link)
            return ToeplitzInverse(blocks, self.active)

        return _try(dense if self.is_direct else toeplitz)

    def _summarise(self, attempt: "_Attempt") -> Covariance:
        if isinstance(attempt, AliasedError):
            blocks, aliased = attempt.blocks, attempt.coefs
        else:
            blocks, aliased = attempt[1], np.zeros(len(self._scale), bool)
        assert blocks is not None
        total = blocks.sum(axis=0) / np.outer(self._scale, self._scale)
        return Covariance(total, aliased | self.without_data.any(axis=0))


# An inverse with its diagonal blocks, or why there is none.
_Attempt = tuple[Inverse, np.ndarray] | AliasedError


def _try(build: Callable[[float], Inverse]) -> _Attempt:
    try:
        return checked(build)
    except AliasedError as error:
        return error


def penalty_bands(
    active: np.ndarray, weights: np.ndarray, penalty: str
) -> tuple[np.ndarray, np.ndarray]:
    """Return a penalty's diagonal, and its entries between adjacent lags."""
    if penalty == "ridge":
        return active * weights, np.zeros(active[1:].shape)
    linked = (active[1:] & active[:-1]) * weights
    return np.pad(linked, [(1, 0), (0, 0)]) + np.pad(linked, [(0, 1), (0, 0)]), -linked


def with_penalty(
    matrix: np.ndarray, diagonal: np.ndarray, coupling: np.ndarray
) -> np.ndarray:
    """Add the bands from `penalty_bands` to a copy of the matrix."""
    matrix, index, step = matrix.copy(), np.arange(len(matrix)), diagonal.shape[1]
    matrix[index, index] += diagonal.ravel()
    matrix[index[:-step], index[step:]] += coupling.ravel()
    matrix[index[step:], index[:-step]] += coupling.ravel()
    return matrix


def _dense_inverse(matrix: np.ndarray, jitter: float, active: np.ndarray) -> Inverse:
    return DenseInverse(
        matrix + jitter * np.eye(len(matrix)) if jitter else matrix, active
    )


class _Elimination:
    """Takes the drift out of the normal equations of predictors divided by ``scale``.

    The drift can absorb the constants of some waveforms. In those directions the
    original equations are kept, which picks the solution with the smallest drift.
    """

    def __init__(self, terms: DriftTerms, scale: np.ndarray, matrix: Operator) -> None:
        self._terms, self._matrix = terms, matrix
        self._active = terms.design.active[:, :, None]
        self._unit = self._active / scale[:, None]
        constants = self._active * np.eye(self._active.shape[1])
        before = matrix(constants)
        after = before - self._lost(constants)
        try:
            remaining, directions = linalg.eigh(after.sum(axis=0), before.sum(axis=0))
        except np.linalg.LinAlgError:
            null = np.linalg.eigh(before.sum(axis=0))[1][:, 0]
            raise AliasedError(np.abs(null) > 1e-3) from None
        self.absorbed = directions[:, remaining < 1e-10]
        self._anchor = before @ self.absorbed

    def dot(self, waveforms: np.ndarray) -> np.ndarray:
        """Multiply by the reduced matrix."""
        held = self._anchor @ np.tensordot(self._anchor, waveforms, ((0, 1), (0, 1)))
        return self._matrix(waveforms) - self._lost(waveforms) + held

    def dense(self) -> np.ndarray:
        """Build the matrix that eliminating the drift subtracts from XᵀX."""
        anchor = self._anchor.reshape(self._active.size, self._anchor.shape[2])
        lost, unit = self._terms.dense(), self._unit.ravel()
        lost *= unit
        lost *= unit[:, None]
        return lost - anchor @ anchor.T if anchor.size else lost

    def rhs(self, projected: np.ndarray, sums: np.ndarray | None) -> np.ndarray:
        """Eliminate the drift from Xᵀy."""
        reduced = projected + self._anchor @ (self.absorbed.T @ projected.sum(axis=0))
        if sums is not None:
            reduced -= self._terms.spread(sums) * self._unit
        return reduced

    def _lost(self, waveforms: np.ndarray) -> np.ndarray:
        return self._terms.dot(waveforms * self._unit) * self._unit


_Reduced = tuple[Inverse, _Elimination]
