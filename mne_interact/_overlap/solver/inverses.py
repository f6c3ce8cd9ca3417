"""Inverses of the normal equations, which say what is aliased when none exists."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from ..._numerics.batched import inverse_factor

Operator = Callable[[np.ndarray], np.ndarray]

# Beyond this variance inflation, rounding reaches the sixth digit of the estimates.
_MAX_INFLATION = 1e10
_TOLERANCE, _ROUGH_TOLERANCE = 1e-12, 1e-5
_MAX_ITERATIONS = 2000


class AliasedError(Exception):
    """The data cannot tell some coefficients apart."""

    def __init__(self, coefs: np.ndarray, blocks: np.ndarray | None = None) -> None:
        super().__init__(coefs, blocks)
        self.coefs = coefs  # (n_coefs,) bool
        self.blocks = blocks  # as `latency_blocks`, valid for the other coefficients


class Inverse(Protocol):
    """The inverse of a matrix over lags and coefficients."""

    def dot(self, waveforms: np.ndarray) -> np.ndarray:
        """Multiply waveforms (n_lags, n_coefs, n_columns) by the inverse."""

    def latency_blocks(self) -> np.ndarray:
        """Return the inverse's diagonal blocks, (n_lags, n_coefs, n_coefs)."""


class DenseInverse:
    """Cholesky inverse of the ``active`` part of a matrix ordered by lag."""

    def __init__(self, matrix: np.ndarray, active: np.ndarray) -> None:
        self.active = active
        if not active.all():
            matrix = matrix[np.ix_(active.ravel(), active.ravel())]
        # The inverse is root @ root.T, with rows of zeros for what is not active.
        self._root = inverse_factor(matrix).T
        if not active.all():
            root, self._root = self._root, np.zeros((active.size, len(matrix)))
            self._root[active.ravel()] = root

    def dot(self, waveforms: np.ndarray) -> np.ndarray:
        """Multiply waveforms (n_lags, n_coefs, n_columns) by the inverse."""
        columns = waveforms.reshape(self.active.size, -1)
        return (self._root @ (self._root.T @ columns)).reshape(waveforms.shape)

    def latency_blocks(self) -> np.ndarray:
        """Return the inverse's diagonal blocks, (n_lags, n_coefs, n_coefs)."""
        rows = np.split(self._root, len(self.active))
        return np.array([block @ block.T for block in rows])


class LatencyInverse:
    """Inverse of a matrix with one block per lag, tied only to the next lag's.

    ``coupling[lag, p]`` links coefficient p at ``lag`` and ``lag + 1``.
    """

    def __init__(
        self, blocks: np.ndarray, coupling: np.ndarray, active: np.ndarray
    ) -> None:
        self.active, self._coupling = active, coupling
        self._pivots = blocks + ~active[:, :, None] * np.eye(active.shape[1])
        if not coupling.any():
            self._pivots = _invert_positive(self._pivots)
            return
        for lag in range(len(blocks)):
            if lag:
                link = np.outer(coupling[lag - 1], coupling[lag - 1])
                self._pivots[lag] -= link * self._pivots[lag - 1]
            self._pivots[lag] = _invert_positive(self._pivots[lag])

    def dot(self, waveforms: np.ndarray) -> np.ndarray:
        """Multiply waveforms (n_lags, n_coefs, n_columns) by the inverse."""
        product = self._pivots @ waveforms
        if self._coupling.any():
            for lag, link in enumerate(self._coupling):
                product[lag + 1] -= (self._pivots[lag + 1] * link) @ product[lag]
            for lag, link in reversed(list(enumerate(self._coupling))):
                product[lag] -= (self._pivots[lag] * link) @ product[lag + 1]
        return product

    def latency_blocks(self) -> np.ndarray:
        """Return the inverse's diagonal blocks, (n_lags, n_coefs, n_coefs)."""
        blocks = self._pivots.copy()
        if self._coupling.any():
            for lag, link in reversed(list(enumerate(self._coupling))):
                gain = self._pivots[lag] * link
                blocks[lag] += gain @ blocks[lag + 1] @ gain.T
        return blocks * self.active[:, :, None] * self.active[:, None, :]


def _invert_positive(matrices: np.ndarray) -> np.ndarray:
    root = inverse_factor(matrices)
    return root.swapaxes(-1, -2) @ root


def checked(build: Callable[[float], Inverse]) -> tuple[Inverse, np.ndarray]:
    """Return ``build(0)`` and its diagonal blocks, or raise `AliasedError`.

    ``build(jitter)`` inverts a matrix whose diagonal is near 1, plus jitter times the
    identity. With a little jitter, only aliased coefficients have huge variances.
    """
    for jitter in (0.0, 1e-9, 1e-7, 1e-5):
        try:
            inverse = build(jitter)
        except np.linalg.LinAlgError:
            continue
        blocks = inverse.latency_blocks()
        inflation = np.abs(np.einsum("lpp->lp", blocks)).max(axis=0)
        if jitter:
            raise AliasedError(inflation > min(1e4, 0.1 * inflation.max()), blocks)
        if inflation.max() < _MAX_INFLATION:
            return inverse, blocks
    raise ValueError("The predictors overflow floating point. Rescale them.")


def conjugate_gradients(
    matrix: Operator,
    preconditioner: Operator,
    rhs: np.ndarray,
    active: np.ndarray,
    is_rough: bool = False,
) -> np.ndarray:
    """Solve for all columns of ``rhs`` (n_lags, n_coefs, n_columns) together.

    Iterations converge on a singular system too, to an arbitrary solution. So one
    more column with a known solution is solved, and `AliasedError` raised if it is
    not recovered. A solution that ``is_rough`` has fewer digits, and no such check.
    """
    probe = np.random.default_rng(0).standard_normal(active.shape) * active
    known = [] if is_rough else [matrix(probe[:, :, None])]
    residual = np.concatenate([rhs, *known], axis=2)
    solution = np.zeros_like(residual)
    direction = preconditioner(residual)
    error = _inner(residual, direction)
    goal = error * (_ROUGH_TOLERANCE if is_rough else _TOLERANCE) ** 2
    for _ in range(_MAX_ITERATIONS):
        busy = error > goal
        if not busy.any():
            break
        image = matrix(direction)
        step = _ratio(error, _inner(direction, image), busy)
        solution += step * direction
        residual -= step * image
        improved = preconditioner(residual)
        error, previous = _inner(residual, improved), error
        direction *= _ratio(error, previous, busy)
        direction += improved
    if is_rough:
        return solution
    missed = np.abs(solution[:, :, -1] - probe).max(axis=0)
    if (error > goal).any() or missed.max() > 1e-4:
        raise AliasedError(missed > 1e-2 * missed.max())
    return solution[:, :, :-1]


def _inner(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("lpc,lpc->c", first, second)


def _ratio(top: np.ndarray, bottom: np.ndarray, where: np.ndarray) -> np.ndarray:
    return np.divide(top, bottom, out=np.zeros_like(top), where=where & (bottom > 0))
