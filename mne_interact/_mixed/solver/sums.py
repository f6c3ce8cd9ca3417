"""The signal's cross-products with a design, accumulated a few trials at a time."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .structure import Structure

_DENSE_SHARE = 0.1  # of a column's rows that must be filled for BLAS to win


@dataclass(frozen=True)
class PartialSums:
    """Some trials' cross-products about their own mean."""

    n_rows: int
    columns: np.ndarray  # the columns of [Z X] that these trials touch
    column_sums: np.ndarray
    mean: np.ndarray  # (n_points,)
    products: np.ndarray  # (len(columns), n_points)
    squares: np.ndarray  # (n_points,)


@dataclass(frozen=True)
class Sums:
    """All trials' cross-products, after their least-squares fit is taken out."""

    products: np.ndarray  # (n_columns, n_points)
    squares: np.ndarray  # (n_points,)
    least_squares: np.ndarray  # (n_fixed, n_points), for the orthonormal design
    flat: np.ndarray  # (n_points,) bool: nothing but rounding is left
    mean: np.ndarray  # (n_points,) with variation, tells if two fits saw the same data
    variation: np.ndarray  # (n_points,)
    by_unit: list[np.ndarray]  # for each unit, (n_fixed * n_levels, n_points)


def partial_sums(rows: sparse.csr_array, signal: np.ndarray) -> PartialSums:
    """Multiply some rows of [Z X] with their signal (n_rows, n_points)."""
    n_rows = len(signal)
    columns, counts = np.unique(rows.indices, return_counts=True)
    filled = counts >= _DENSE_SHARE * n_rows
    columns, n_dense = np.r_[columns[filled], columns[~filled]], filled.sum()
    local = rows[:, columns].T.tocsr()
    dense, scattered = local[:n_dense].toarray(), local[n_dense:]
    dense = np.vstack([np.full(n_rows, 1 / n_rows), dense])
    column_sums = local.sum(axis=1)

    def multiply(values: np.ndarray) -> tuple[np.ndarray, ...]:
        results = dense @ values
        mean, products = results[0], results[1:]
        if scattered.shape[0]:
            products = np.vstack([products, scattered @ values])
        products -= np.outer(column_sums, mean)
        return mean, products, np.einsum("rn,rn->n", values, values) - n_rows * mean**2

    mean, products, squares = multiply(signal)
    # Centring first costs two more passes, so it is kept for where digits cancel.
    offset = np.flatnonzero(n_rows * mean**2 > 100 * squares)
    if len(offset):
        rest, products[:, offset], squares[offset] = multiply(
            signal[:, offset] - mean[offset]
        )
        mean[offset] += rest
    return PartialSums(n_rows, columns, column_sums, mean, products, squares)


def constant_sums(
    row: sparse.csr_array, count: int, mean: np.ndarray, squares: np.ndarray
) -> PartialSums:
    """Describe trials that all have one row of [Z X], from their mean and scatter."""
    products = np.broadcast_to(0.0, (row.nnz, len(mean)))
    return PartialSums(count, row.indices, count * row.data, mean, products, squares)


def total_sums(structure: Structure, parts: Iterable[PartialSums]) -> Sums:
    """Add the parts up, about a rough mean that keeps large offsets from cancelling."""
    constant, n_rows = structure.fixed.sum(axis=0), structure.n_rows
    has_intercept = constant @ constant > n_rows * (1 - 1e-12)
    origin, matrix = None, structure.matrix_with_units()
    for part in parts:
        if origin is None:
            origin = part.mean * has_intercept
            products = np.zeros((matrix.shape[1], len(origin)))
            total, squares = np.zeros((2, len(origin)))
        shift = part.mean - origin
        for column, weight, row in zip(
            part.columns, part.column_sums, part.products, strict=True
        ):
            products[column] += row + weight * shift
        squares += part.squares + part.n_rows * shift**2
        total += part.n_rows * shift
    assert origin is not None
    fit = products[structure.edges[-1] :][: structure.n_fixed].copy()
    residual = squares - np.einsum("pn,pn->n", fit, fit)
    for row, weights in zip(products, matrix.T @ structure.fixed, strict=True):
        row -= weights @ fit
    sizes = [structure.edges[-1] + structure.n_fixed]
    sizes += [structure.n_fixed * (codes.max() + 1) for codes in structure.units]
    products, *by_unit = np.split(products, np.cumsum(sizes)[:-1])
    return Sums(
        products,
        residual,
        fit + np.outer(constant, origin),
        residual <= 1e-13 * squares + 1e-28 * n_rows * origin**2,
        origin + total / n_rows,
        squares - total**2 / n_rows,
        by_unit,
    )
