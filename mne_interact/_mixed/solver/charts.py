"""Coordinates in which covariance matrices stay valid, also on their boundary.

Around ``Σ = Q D² Qᵀ`` the chart is ``Λ = Q (D + L)`` with L lower triangular, and
``Σ = ΛΛᵀ``. As with lme4's Cholesky factor, a zero variance is an ordinary minimum.
Unlike it, the chart stays regular whichever variance vanishes, and does not depend on
the order of the terms.
"""

from dataclasses import dataclass

import numpy as np

from .structure import Structure

# Beyond this ratio of a level's variance to its mean's noise, rounding takes over.
_MAX_RATIO = 1e12


@dataclass(frozen=True)
class Block:
    """One covariance matrix."""

    grouping: int
    columns: slice  # among its grouping's
    parameters: slice  # in ψ
    entries: slice  # in the flat array of all Λ
    unit: float  # the variance of a typical level's mean, over the residual's
    pairs: tuple[np.ndarray, ...]  # the rows and columns of its lower triangle

    @property
    def size(self) -> int:
        """Number of columns."""
        return self.columns.stop - self.columns.start

    def square(self, packed: np.ndarray) -> np.ndarray:
        """Unpack this block's parameters from (n, J) into symmetric matrices."""
        rows, columns = self.pairs
        matrices = np.empty((len(packed), self.size, self.size))
        entries = packed[:, self.parameters]
        matrices[:, rows, columns] = matrices[:, columns, rows] = entries
        return matrices


def list_blocks(structure: Structure) -> list[Block]:
    """Lay out the covariance parameters."""
    blocks, n_parameters, n_entries = [], 0, 0
    for index, grouping in enumerate(structure.groupings):
        for columns, size in zip(grouping.slices, grouping.blocks, strict=True):
            pairs = np.tril_indices(size)
            parameters = slice(n_parameters, n_parameters + len(pairs[0]))
            entries = slice(n_entries, n_entries + size**2)
            n_parameters, n_entries = parameters.stop, entries.stop
            unit = grouping.shape[1] / structure.n_rows
            blocks.append(Block(index, columns, parameters, entries, unit, pairs))
    return blocks


def from_roots(blocks: list[Block], roots: np.ndarray) -> np.ndarray:
    """Compute ψ (n, J) from the flat Λ (n, n_entries)."""
    parts = []
    for block in blocks:
        root = roots[:, block.entries].reshape(-1, block.size, block.size)
        rows, columns = block.pairs
        parts.append(np.einsum("nja,nja->nj", root[:, rows], root[:, columns]))
    return np.concatenate(parts, axis=1)


def _eigh(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Decompose symmetric matrices, the largest eigenvalue first."""
    if matrices.shape[1] == 1:
        return matrices[:, 0], np.ones_like(matrices)
    if matrices.shape[1] == 2:  # LAPACK's overhead is ten times this formula
        (a, b), (_, c) = matrices.transpose(1, 2, 0)
        angle, radius = np.arctan2(2 * b, a - c) / 2, np.hypot((a - c) / 2, b)
        cos, sin = np.cos(angle), np.sin(angle)
        values = (a + c)[:, None] / 2 + radius[:, None] * [1, -1]
        return values, np.column_stack([cos, -sin, sin, cos]).reshape(-1, 2, 2)
    values, vectors = np.linalg.eigh(matrices)
    return values[:, ::-1], vectors[:, :, ::-1]


class Chart:
    """Coordinates around the valid covariances that are nearest to ψ (n, J)."""

    def __init__(self, blocks: list[Block], psi: np.ndarray) -> None:
        self.blocks = blocks
        self.deviations, self._axes, parts = [], [], []
        for block in blocks:
            values, vectors = _eigh(block.square(psi))
            values = values.clip(0, _MAX_RATIO * block.unit)
            self.deviations.append(np.sqrt(values))
            parts.append((vectors * self.deviations[-1][:, None]).reshape(len(psi), -1))
            # A step of 1 is large but not absurd along every axis.
            self._axes.append(vectors * np.sqrt(values + block.unit)[:, None])
        self.roots = np.concatenate(parts, axis=1)
        self.psi = from_roots(blocks, self.roots)

    def grouping_roots(self) -> list[np.ndarray]:
        """Assemble each grouping's Λ, (n, k, k)."""
        sizes = {block.grouping: block.columns.stop for block in self.blocks}
        roots = [np.zeros((len(self.psi), size, size)) for size in sizes.values()]
        for block in self.blocks:
            roots[block.grouping][:, block.columns, block.columns] = self._root(block)
        return roots

    def jacobian(self) -> np.ndarray:
        """Differentiate ψ (last axis) by the coordinates: (n, J, J)."""
        jacobian = np.zeros((*self.psi.shape, self.psi.shape[1]))
        for block, axes in zip(self.blocks, self._axes, strict=True):
            (r, c), root = block.pairs, self._root(block)
            a, b = r[:, None], c[:, None]
            jacobian[:, block.parameters, block.parameters] = (
                axes[:, r, a] * root[:, c, b] + axes[:, c, a] * root[:, r, b]
            )
        return jacobian

    def curvature(self, gradient: np.ndarray) -> np.ndarray:
        """Compute the Hessian's part that comes from ψ being quadratic in Λ."""
        curvature = np.zeros((*gradient.shape, gradient.shape[1]))
        for block, axes in zip(self.blocks, self._axes, strict=True):
            a, b = block.pairs
            doubled = block.square(gradient) * (1 + np.eye(block.size))
            rotated = axes.swapaxes(1, 2) @ doubled @ axes
            part = rotated[:, a[:, None], a] * (b[:, None] == b)
            curvature[:, block.parameters, block.parameters] = part
        return curvature

    def displacement(self, step: np.ndarray, index: np.ndarray | slice) -> np.ndarray:
        """Turn coordinates of the points ``index`` into a change of the flat Λ."""
        parts = []
        for block, axes in zip(self.blocks, self._axes, strict=True):
            lower = np.zeros((len(step), block.size, block.size))
            lower[:, block.pairs[0], block.pairs[1]] = step[:, block.parameters]
            parts.append((axes[index] @ lower).reshape(len(step), block.size**2))
        return np.concatenate(parts, axis=1)

    def _root(self, block: Block) -> np.ndarray:
        return self.roots[:, block.entries].reshape(-1, block.size, block.size)
