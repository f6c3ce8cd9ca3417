"""The design of a mixed model, in the form that all points share.

The grouping factor with the most effects, the *leading* one, has a block-diagonal
cross-product and is eliminated level by level. The other factors' effects and the
fixed effects make up the *rest*, which is handled as one dense block.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

# The rest is a dense matrix per point, whose cost grows with the cube of its size.
REST_LIMIT = 2000
_FEWEST_BY_LEVEL = 32  # effects in the rest
_TABLE_LIMIT = 20_000_000


@dataclass(frozen=True)
class Grouping:
    """The random effects of one grouping factor."""

    codes: np.ndarray  # (n_rows,) each row's level, from 0
    columns: np.ndarray  # (n_rows, n_columns)
    blocks: tuple[int, ...]  # sizes of the sets of columns that may correlate

    @property
    def shape(self) -> tuple[int, int]:
        """Number of columns and of levels. Effects go by column, then by level."""
        return self.columns.shape[1], int(self.codes.max()) + 1

    @property
    def size(self) -> int:
        """Number of effects."""
        return self.shape[0] * self.shape[1]

    @property
    def slices(self) -> list[slice]:
        """The columns of each block."""
        stops = np.cumsum(self.blocks).tolist()
        return [slice(b - n, b) for n, b in zip(self.blocks, stops, strict=True)]

    @cached_property
    def entanglement(self) -> float:
        """The largest variance inflation of a column by the other blocks' columns."""
        if len(self.blocks) == 1:
            return 1.0
        white = np.hstack(
            [(z := self.columns[:, block]) @ whitener(z) for block in self.slices]
        )
        return float(np.diag(np.linalg.pinv(white.T @ white, hermitian=True)).max())

    def matrix(self) -> sparse.csr_array:
        """Build Z, (n_rows, n_effects)."""
        return random_matrix(self.codes, self.columns, self.shape[1])

    @cached_property
    def directions(self) -> np.ndarray:
        """The covariance's derivative by each parameter, (n_parameters, k, k)."""
        identity = np.eye(self.shape[0])
        return np.array(
            [
                np.maximum(np.outer(*identity[[r, c]]), np.outer(*identity[[c, r]]))
                for block in self.slices
                for r, c in np.transpose(np.tril_indices(block.stop - block.start))
                + block.start
            ]
        )


def random_matrix(
    codes: np.ndarray, columns: np.ndarray, n_levels: int
) -> sparse.csr_array:
    """Put each row's columns at its level, ordered by column, then level."""
    n_rows, n_columns = columns.shape
    indices = codes[:, None] + n_levels * np.arange(n_columns)
    return sparse.csr_array(
        (columns.flatten(), indices.ravel(), n_columns * np.arange(n_rows + 1)),
        shape=(n_rows, n_columns * n_levels),
    )


def whitener(columns: np.ndarray) -> np.ndarray:
    """Find T that makes ``columns @ T`` orthonormal, whatever the columns' order."""
    norms = np.linalg.norm(columns, axis=0)
    _, values, vectors = np.linalg.svd(columns / norms, full_matrices=False)
    return (vectors.T / values) @ vectors / norms[:, None]


class Structure:
    """Fixed and random designs, rescaled so that their units do not matter."""

    def __init__(
        self,
        fixed: np.ndarray,
        groupings: Sequence[Grouping],
        units: Sequence[np.ndarray] = (),
    ) -> None:
        self.units = units  # codes whose levels each keep their own Xᵀy, for resampling
        self.n_rows, self.n_fixed = fixed.shape
        self.fixed_transform = whitener(fixed)
        self.fixed = fixed @ self.fixed_transform
        # Ties are broken by content, so that the formula's order does not matter.
        self.order = sorted(
            range(len(groupings)),
            key=lambda i: (-groupings[i].size, groupings[i].codes.tobytes()),
        )
        self.transforms, self.groupings = [], []
        for grouping in (groupings[i] for i in self.order):
            parts = [whitener(grouping.columns[:, block]) for block in grouping.slices]
            transform = linalg.block_diag(*parts) * np.sqrt(self.n_rows)
            self.transforms.append(transform)
            self.groupings.append(
                Grouping(grouping.codes, grouping.columns @ transform, grouping.blocks)
            )
        self.edges = np.cumsum([0] + [g.size for g in self.groupings])
        self.n_parameters = sum(len(g.directions) for g in self.groupings)

    def matrix(self) -> sparse.csr_array:
        """Build [Z X], whose products with the signal are all that a fit needs."""
        parts = [grouping.matrix() for grouping in self.groupings]
        return sparse.hstack([*parts, sparse.csr_array(self.fixed)], format="csr")

    def matrix_with_units(self) -> sparse.csr_array:
        """Append to `matrix` a copy of X for each level of each unit."""
        copies = [random_matrix(c, self.fixed, c.max() + 1) for c in self.units]
        return sparse.hstack([self.matrix(), *copies], format="csr")


class Elimination:
    """The leading factor's cross-products, in an orthonormal basis for each level.

    With ``Z_i = Q_i B_iᵀ`` for level i, the inverse covariance is the identity outside
    all ``Q_i``, and ``(I + B_iᵀ Σ B_i)⁻¹`` within. No difference of large numbers then
    depends on Σ. Levels with equal ``B_i`` form a class, and share their work.
    """

    def __init__(self, structure: Structure) -> None:
        lead, matrix = structure.groupings[0], structure.matrix()
        k, n_levels = lead.shape
        lead_z, rest = matrix[:, : lead.size], matrix[:, lead.size :]
        self.n_rest = rest.shape[1]

        grams = np.zeros((n_levels, k, k))
        np.add.at(grams, lead.codes, lead.columns[:, :, None] * lead.columns[:, None])
        keys = np.round(grams / np.abs(grams).max(), 13)
        _, first, classes = np.unique(
            keys, axis=0, return_index=True, return_inverse=True
        )
        # With many classes, products with the levels' own rows are quicker.
        is_quicker = self.n_rest < _FEWEST_BY_LEVEL or 4 * len(first) * k < 3 * n_levels
        table_size = len(first) * (k * self.n_rest) ** 2
        self.has_table = is_quicker and table_size <= _TABLE_LIMIT
        self.classes = classes.ravel()
        self.counts = np.bincount(self.classes).astype(float)

        values, vectors = np.linalg.eigh(grams[first])
        # A level may lack a direction, as a subject who has one condition only.
        present = values > 1e-11 * values[:, -1:]
        lengths = np.sqrt(np.where(present, values, 1.0))
        self.roots = (vectors * (present * lengths)[:, None]).transpose(1, 2, 0).copy()
        self._to_basis = (vectors * (present / lengths)[:, None])[self.classes]
        # (k, n_levels, n_rest)
        self.cross = self.in_basis((lead_z.T @ rest).toarray())
        flat = self.cross.reshape(-1, self.n_rest)
        self.within = (rest.T @ rest).toarray() - flat.T @ flat
        # B_iᵀ G_j B_i for each parameter j: (k, k, n_classes, n_parameters)
        self.directions = np.einsum(
            "rag,jrc,cbg->abgj", self.roots, lead.directions, self.roots, optimize=True
        ).copy()

        self.rows = np.ascontiguousarray(self.cross.swapaxes(0, 1))
        if self.has_table:
            table = np.empty((k, k, len(first), self.n_rest, self.n_rest))
            for index in range(len(first)):
                rows = self.cross[:, self.classes == index]
                table[:, :, index] = rows.transpose(0, 2, 1)[:, None] @ rows
            self._table = table.reshape(-1, self.n_rest**2)

    def in_basis(self, products: np.ndarray) -> np.ndarray:
        """Turn Zᵀy (k * n_levels, n) into Qᵀy (k, n_levels, n)."""
        n_levels, k, _ = self._to_basis.shape
        by_level = products.reshape(k, n_levels, -1)
        return np.einsum("ira,rin->ain", self._to_basis, by_level)

    def combine(self, weights: np.ndarray) -> np.ndarray:
        """Sum ``C_iᵀ W C_i``, for W (k, k, n_classes, n): (n, rest, rest)."""
        size, n = self.n_rest, weights.shape[-1]
        return (weights.reshape(-1, n).T @ self._table).reshape(n, size, size)

    def inner(self, matrices: np.ndarray) -> np.ndarray:
        """Sum ``C_i M C_iᵀ`` by class, for M (n, rest, rest): (k, k, n_classes, n)."""
        n, k = len(matrices), len(self.cross)
        return (self._table @ matrices.reshape(n, -1).T).reshape(k, k, -1, n)

    def by_level(self, matrices: np.ndarray) -> np.ndarray:
        """Turn (k, k, n_classes, n) into (n, n_levels, k, k)."""
        return np.take(matrices.transpose(3, 2, 0, 1), self.classes, axis=1)

    @property
    def values_per_point(self) -> int:
        """The size of the largest array that one point needs."""
        k, n_levels, size = self.cross.shape
        return max(size**2, k * n_levels * (k if self.has_table else size))
