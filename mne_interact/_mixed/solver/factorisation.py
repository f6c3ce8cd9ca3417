"""The inverse of V at some ψ, in two stages: the leading factor, then the rest.

The symbols are those of ``criterion.py``.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._numerics.batched import gram, inverse_cholesky, inverse_factor, product
from .structure import Elimination, Grouping, Structure


class RestFactor(NamedTuple):
    """A grouping factor other than the leading one."""

    grouping: Grouping
    rows: slice  # its effects, among the rest
    parameters: slice  # in ψ


class Partition:
    """Where the parts of a design lie in ψ, and among the rest's rows."""

    def __init__(self, structure: Structure) -> None:
        edges = structure.edges[1:] - structure.edges[1]
        counts = np.cumsum([len(g.directions) for g in structure.groupings])
        self.n_parameters, self.n_fixed = structure.n_parameters, structure.n_fixed
        self.n_random = int(edges[-1])
        self.random, self.fixed = slice(self.n_random), slice(self.n_random, None)
        self.lead_directions = structure.groupings[0].directions
        self.lead_parameters = slice(len(self.lead_directions))
        self.rest_factors = [
            RestFactor(grouping, slice(*edges[i : i + 2]), slice(*counts[i : i + 2]))
            for i, grouping in enumerate(structure.groupings[1:])
        ]


@dataclass(frozen=True)
class LeadInverse:
    """V₁⁻¹ by class of levels. Arrays are (k, k, n_classes, n)."""

    factor: np.ndarray  # F, with FᵀF = level_inverse
    level_inverse: np.ndarray
    gain: np.ndarray
    precision: np.ndarray
    logdet: np.ndarray  # (n,) log|V₁|


@dataclass(frozen=True)
class RestInverse:
    """The rest's penalised equations. Arrays are (n, n_rest, n_rest)."""

    schur: np.ndarray
    root: np.ndarray  # its last columns bring in the fixed effects
    root_transposed: np.ndarray
    logdet: np.ndarray  # (n,) what the rest adds to the criterion's determinants

    def counted_root(self, parts: Partition, reml: bool) -> np.ndarray:
        """Give the root for the traces. ML has V⁻¹ for P, without the fixed effects."""
        return self.root if reml else self.root[..., parts.random]

    def beta_columns(self, parts: Partition) -> np.ndarray:
        """Give the fixed effects' columns of ``schur_inverse``."""
        fixed = parts.fixed
        return self.root[:, :, fixed] @ self.root_transposed[:, fixed, fixed]


def invert_lead(lead: Elimination, psi: np.ndarray) -> LeadInverse:
    """Invert each class's covariance, given the leading factor's part of ψ."""
    k, n_parameters = len(lead.roots), psi.shape[1]
    blocks = lead.directions.reshape(-1, n_parameters) @ psi.T
    blocks = blocks.reshape(k, k, -1, len(psi))
    blocks[range(k), range(k)] += 1
    factor, pivots = inverse_cholesky(blocks)
    level_inverse = product(factor.swapaxes(0, 1), factor)
    gain = product(lead.roots[..., None], level_inverse)
    precision = product(gain, lead.roots.swapaxes(0, 1)[..., None])
    logdet = lead.counts @ np.log(pivots.prod(axis=0))
    return LeadInverse(factor, level_inverse, gain, precision, logdet)


def invert_rest(
    lead: Elimination,
    parts: Partition,
    first: LeadInverse,
    roots: Sequence[np.ndarray],
    reml: bool,
) -> RestInverse:
    """Factorise the rest's equations, given each of its grouping factors' Λ."""
    if lead.has_table:
        schur = lead.combine(first.level_inverse)
    else:
        weighted = lead.by_level(first.factor) @ lead.rows
        schur = gram(weighted.reshape(len(weighted), -1, lead.n_rest))
    schur += lead.within
    transposed = [root.swapaxes(1, 2) for root in roots]
    system = _scale_rows(
        parts, transposed, _scale_rows(parts, transposed, schur).swapaxes(1, 2)
    )
    system[:, range(parts.n_random), range(parts.n_random)] += 1
    factor = inverse_factor(system)
    pivots = np.einsum("nss->ns", factor)[:, slice(None) if reml else parts.random]
    root = _scale_rows(parts, roots, factor.swapaxes(1, 2))
    transposed_root = root.swapaxes(1, 2)
    if lead.has_table:  # whose small products prefer contiguous arrays
        transposed_root = np.ascontiguousarray(transposed_root)
    return RestInverse(schur, root, transposed_root, -2 * np.log(pivots).sum(axis=1))


def _scale_rows(
    parts: Partition, roots: Sequence[np.ndarray], matrices: np.ndarray
) -> np.ndarray:
    """Multiply each grouping factor's rows by its (n, k, k) of ``roots``."""
    if not roots:
        return matrices
    scaled = np.empty(matrices.shape)
    scaled[:, parts.fixed] = matrices[:, parts.fixed]
    for (grouping, rows, _), root in zip(parts.rest_factors, roots, strict=True):
        shape = (len(root), grouping.shape[0], -1)
        np.matmul(
            root, matrices[:, rows].reshape(shape), out=scaled[:, rows].reshape(shape)
        )
    return scaled
