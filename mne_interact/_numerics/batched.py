"""Linear algebra on many matrices at once.

Tiny ones are stored with the batch on the last axes, where whole-array arithmetic is
far faster than one LAPACK call per matrix.
"""

import numpy as np


def product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Multiply matrices (a, b, ...) by matrices (b, c, ...)."""
    return np.einsum("ab...,bc...->ac...", first, second)


def inverse_cholesky(
    matrices: np.ndarray, floor: float = 0.0
) -> tuple[np.ndarray, ...]:
    """Invert the lower Cholesky factors of (k, k, ...); also return the pivots.

    A pivot below ``floor`` is taken as 1, so that inverse is finite but meaningless.
    """
    size = len(matrices)
    remaining, inverse = matrices.copy(), np.zeros(matrices.shape)
    pivots = np.empty(matrices.shape[1:])
    for j in range(size):
        pivots[j] = remaining[j, j]
        scale = 1 / np.sqrt(np.where(pivots[j] > floor, pivots[j], 1.0))
        inverse[j, j] = 1
        inverse[j, : j + 1] *= scale
        if j + 1 < size:
            column = remaining[j + 1 :, j] * scale
            remaining[j + 1 :, j + 1 :] -= column[:, None] * column
            inverse[j + 1 :, : j + 1] -= column[:, None] * inverse[j, : j + 1]
    return inverse, pivots


def inverse_factor(matrices: np.ndarray) -> np.ndarray:
    """Invert the lower Cholesky factors of matrices (..., n, n).

    NumPy has no triangular solver, and SciPy's runs in a second pool of threads that
    then slows NumPy's. Halving the matrix leaves the work to matrix products.
    """
    size = matrices.shape[-1]
    if size <= 32 and matrices.size < 50 * size**2:
        return np.linalg.inv(np.linalg.cholesky(matrices))
    if size <= 13:
        inverse, pivots = inverse_cholesky(np.moveaxis(matrices, (-2, -1), (0, 1)))
        if not (pivots > 0).all():
            raise np.linalg.LinAlgError("Matrix is not positive definite")
        return np.ascontiguousarray(np.moveaxis(inverse, (0, 1), (-2, -1)))
    head, tail = slice(size // 2), slice(size // 2, None)
    inverse = np.zeros(matrices.shape)
    first = inverse[..., head, head] = inverse_factor(matrices[..., head, head])
    below = matrices[..., tail, head] @ first.swapaxes(-1, -2)
    rest = matrices[..., tail, tail] - below @ below.swapaxes(-1, -2)
    second = inverse[..., tail, tail] = inverse_factor(rest)
    inverse[..., tail, head] = -second @ (below @ first)
    return inverse


def matrix_power(
    matrices: np.ndarray, power: float, floor: float = 1e-12
) -> np.ndarray:
    """Raise symmetric matrices (..., n, n) to a power, without their negative part.

    For a negative power, eigenvalues below ``floor`` count as zero.
    """
    values, vectors = np.linalg.eigh(matrices)
    live = values > (floor if power < 0 else 0)
    raised = np.where(live, values, 1.0) ** power * live
    return (vectors * raised[..., None, :]) @ vectors.swapaxes(-1, -2)


def gram(matrices: np.ndarray) -> np.ndarray:
    """Compute AᵀA of matrices (..., m, n)."""
    # NumPy halves the work if it sees one array twice, which pays only for large ones.
    transposed = matrices.swapaxes(-1, -2)
    return (transposed if matrices.shape[-1] > 100 else transposed.copy()) @ matrices
