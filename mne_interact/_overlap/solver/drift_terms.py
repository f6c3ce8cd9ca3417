"""What a free drift takes out of the normal equations.

With Z the drift's functions and U = ZᵀX, eliminating their weights subtracts
``Uᵀ (ZᵀZ)⁻¹ U`` from XᵀX (the Frisch-Waugh-Lovell theorem).
"""

from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from ..._numerics import spans
from .drift_basis import ONE_BLOCK, DriftBasis
from .lagged import LaggedDesign
from .streams import StreamDesign

# Added to a unit diagonal: splines that an excluded span nearly covers are collinear.
_RIDGE = 1e-13


class DriftTerms:
    """The products of a drift's cells with each other and with X, over ``kept``.

    A cell is a function's part in one block of time, or all of it without ``edges``.
    *Sums* (n_cells, n) are the cells' products with signals, and *levels* (n_cells, n)
    are weights on the cells.
    """

    def __init__(
        self,
        design: LaggedDesign,
        kept: np.ndarray,
        basis: DriftBasis,
        edges: np.ndarray = ONE_BLOCK,
    ) -> None:
        self.design, self.basis, self.cells = design, basis, basis.cells(edges)
        products = _spline_products if basis.degree else _constant_products
        # U changes at few lags under constants, so only its steps are stored.
        self.gram, self._steps = products(design, kept, basis, edges)
        self.counts = self.gram.sum(axis=1)  # of samples, shared out among the cells

    def sums(self, waveforms: np.ndarray) -> np.ndarray:
        """Multiply the cells with the signal predicted by (n_lags, n_coefs, n)."""
        tails = waveforms[::-1].cumsum(axis=0)[::-1]
        return self._steps @ tails.reshape(-1, tails.shape[2])

    def fit(self, sums: np.ndarray) -> np.ndarray:
        """Fit the drift to signals, given their ``sums``; return the cells' levels."""
        merge, factor = self._whitening
        weights = linalg.cho_solve_banded(
            (factor, True), merge @ sums, check_finite=False
        )
        return merge.T @ weights

    def expand(self, levels: np.ndarray) -> np.ndarray:
        """Compute Xᵀy, (n_lags, n_coefs, n), where y is the drift with ``levels``."""
        rows = np.flatnonzero(levels.any(axis=1))
        if 2 * len(rows) < len(levels):
            steps = self._steps[rows].T @ levels[rows]
        else:
            steps = self._steps.T @ levels
        return steps.reshape(*self.design.active.shape, -1).cumsum(axis=0)

    def spread(self, sums: np.ndarray) -> np.ndarray:
        """Compute Xᵀy, where y is the drift fitted to signals with these ``sums``."""
        return self.expand(self.fit(sums))

    def dot(self, waveforms: np.ndarray) -> np.ndarray:
        """Multiply waveforms (n_lags, n_coefs, n) by Uᵀ (ZᵀZ)⁻¹ U."""
        return self.spread(self.sums(waveforms))

    def dense(self) -> np.ndarray:
        """Build Uᵀ (ZᵀZ)⁻¹ U, with rows ordered by lag, then coefficient."""
        merge, factor = self._whitening
        steps = merge @ self._steps
        steps = steps if isinstance(steps, np.ndarray) else steps.toarray()
        sums = steps.reshape(-1, *self.design.active.shape).cumsum(axis=1)
        root = sums.reshape(len(sums), self.design.active.size)
        if len(factor) > 1:
            root = linalg.solve_banded((len(factor) - 1, 0), factor, root)
        return root.T @ root

    @cached_property
    def _whitening(self) -> tuple[sparse.csr_array, np.ndarray]:
        """Join cells into functions of unit norm; also give ZᵀZ's banded factor."""
        functions, degree = self.cells.functions, self.basis.degree
        squares = np.bincount(functions, self.gram.diagonal())
        cells = np.flatnonzero(squares[functions] > 0)
        live, rows = np.unique(functions[cells], return_inverse=True)
        merge = sparse.csr_array(
            (squares[functions[cells]] ** -0.5, (rows, cells)),
            shape=(len(live), len(functions)),
        )
        gram, bands = merge @ self.gram @ merge.T, np.zeros((degree + 1, len(live)))
        bands[0] = 1 + _RIDGE * degree
        for distance in range(1, min(degree + 1, len(live))):
            bands[distance, :-distance] = gram.diagonal(distance)
        return merge, linalg.cholesky_banded(bands, lower=True)


_Products = tuple[sparse.csr_array, sparse.csr_array | np.ndarray]


def _constant_products(
    design: LaggedDesign, kept: np.ndarray, basis: DriftBasis, edges: np.ndarray
) -> _Products:
    cells = spans.crossings(edges[:-1], edges[1:], basis.stretches)[2]
    _, owners, pieces = spans.crossings(kept[:, 0], kept[:, 1], cells)
    counts = np.bincount(owners, pieces[:, 1] - pieces[:, 0], len(cells))
    gram = sparse.diags_array(counts.astype(float), format="csr")
    if isinstance(design, StreamDesign):
        steps = np.zeros((len(cells), design.active.size))
        np.add.at(steps, owners, design.steps(pieces).reshape(len(pieces), -1))
        return gram, steps
    starts = design.onsets + design.window[0]
    event, span, parts = spans.crossings(starts, starts + design.n_lags, pieces)
    rows, lags = np.repeat(owners[span], 2), (parts - starts[event, None]).ravel()
    values = (design.values[event, None] * np.array([[1], [-1]])).reshape(
        -1, design.n_coefs
    )
    order = np.flatnonzero(lags < design.n_lags)
    order = order[np.argsort(rows[order], kind="stable")]
    shape = len(cells), design.n_lags
    steps = design.scatter(rows[order], lags[order], values[order], shape)
    steps.sum_duplicates()
    return gram, steps


def _spline_products(
    design: LaggedDesign, kept: np.ndarray, basis: DriftBasis, edges: np.ndarray
) -> _Products:
    n_cells = len(basis.cells(edges).blocks)
    products, entries = np.zeros((n_cells, *design.active.shape)), []
    for _, start, stop, cells, values in basis.parts(kept, edges):
        sums = products[cells].swapaxes(1, 2)
        design.project_within([values], np.array([[start, stop]]), sums)
        rows, columns = np.mgrid[cells, cells]
        entries.append([(values @ values.T).ravel(), rows.ravel(), columns.ravel()])
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    products[:, 1:] = np.diff(products, axis=1)
    gram = sparse.csr_array((values, (rows, columns)), shape=(n_cells, n_cells))
    return gram, products.reshape(n_cells, -1)
