"""The leading factor's part of the criterion, where its levels are all different.

Tables by class would be too large then. Every step here is a matrix product with
``loadings``, which is Z₁ᵀV₁⁻¹W of shape (n, n_levels, k, n_rest). Points come first.
The symbols are those of ``criterion.py``.
"""

from dataclasses import dataclass

import numpy as np

from .factorisation import LeadInverse, Partition, RestInverse
from .structure import Elimination
from .traces import (
    Traces,
    add_rest_terms,
    flat_directions,
    level_traces,
    pair_traces,
    set_information,
)


@dataclass(frozen=True)
class Levels:
    """The leading factor's precision and loadings, for each of its levels."""

    precision: np.ndarray  # (n, n_levels, k, k)
    loadings: np.ndarray

    @classmethod
    def of(cls, lead: Elimination, first: LeadInverse) -> "Levels":
        """Copy each class's matrices to the levels in that class."""
        return cls(
            lead.by_level(first.precision), lead.by_level(first.gain) @ lead.rows
        )

    @property
    def flat_loadings(self) -> np.ndarray:
        """The loadings as (n, n_levels * k, n_rest)."""
        return self.loadings.reshape(len(self.loadings), -1, self.loadings.shape[3])

    def lead_forms(
        self, parts: Partition, scores: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Compute what `forms_by_class` does, but level by level."""
        scores, directions = np.ascontiguousarray(scores.T), parts.lead_directions
        outer = scores[..., None] * scores[:, :, None]
        quadratics = level_traces(directions, outer)
        variates = scores[:, None] @ directions
        variates = variates.reshape(len(scores), len(directions), -1)
        return (
            quadratics,
            pair_traces(directions, self.precision, outer),
            variates @ self.flat_loadings,
        )

    def traces(
        self, parts: Partition, rest: RestInverse, reml: bool, exact: bool
    ) -> Traces:
        """Compute the traces; unless ``exact``, omit the information between levels."""
        terms, lead = Traces.empty(parts, len(rest.schur)), parts.lead_parameters
        root, directions = rest.counted_root(parts, reml), parts.lead_directions
        whitened = (self.flat_loadings @ root).reshape(*self.loadings.shape[:3], -1)
        absorbed = whitened @ whitened.swapaxes(2, 3)
        diagonal = self.precision - absorbed
        terms.traces[:, lead] = level_traces(directions, diagonal)
        rest_whitened = add_rest_terms(terms, parts, rest, root, exact)
        if not exact:
            within = pair_traces(directions, diagonal, diagonal)
            terms.information[:, lead, lead] = within
            return terms
        within = pair_traces(directions, self.precision, diagonal - absorbed)
        terms.information[:, lead, lead] = within + _through_rest(directions, whitened)
        self._add_mixed_information(terms, parts, whitened, rest_whitened)
        beta_loadings = self.flat_loadings @ rest.beta_columns(parts)
        beta_loadings = beta_loadings.reshape(*whitened.shape[:2], -1)
        products = (beta_loadings.swapaxes(1, 2) @ beta_loadings).reshape(
            len(beta_loadings), *[len(directions[0]), parts.n_fixed] * 2
        )
        terms.covariance_slopes[:, lead] = np.einsum(
            "jab,napbq->njpq", directions, products
        )
        return terms

    def _add_mixed_information(
        self,
        terms: Traces,
        parts: Partition,
        whitened: np.ndarray,
        rest_whitened: np.ndarray,
    ) -> None:
        n, n_levels, k, _ = whitened.shape
        flat = flat_directions(parts.lead_directions)
        for grouping, rows, parameters in parts.rest_factors:
            # Z₁ᵀPZ of this factor, but for its sign
            of_factor = rest_whitened[:, rows].swapaxes(1, 2)
            block = whitened.reshape(n, n_levels * k, -1) @ of_factor
            block -= self.flat_loadings[:, :, rows]
            width = grouping.shape[0]
            block = block.reshape(n, n_levels, k * width, -1)
            pairs = (block @ block.swapaxes(2, 3)).sum(axis=1)
            pairs = pairs.reshape(n, k, width, k, width)
            pairs = pairs.swapaxes(2, 3).reshape(n, k * k, -1)
            values = flat @ pairs @ flat_directions(grouping.directions).T
            set_information(terms, parts.lead_parameters, parameters, values)


def _through_rest(directions: np.ndarray, whitened: np.ndarray) -> np.ndarray:
    """Compute tr(D_j D_l), where D_j is the whitened ``schur_decrease``."""
    n, size = len(whitened), whitened.shape[3]
    decreases = np.empty((n, len(directions), size, size))
    for j, direction in enumerate(directions):
        a, b = np.argwhere(direction)[0]
        product = whitened[:, :, a].swapaxes(1, 2) @ whitened[:, :, b]
        if a == b:
            decreases[:, j] = product
        else:
            np.add(product, product.swapaxes(1, 2), out=decreases[:, j])
    flat = decreases.reshape(n, len(directions), -1)
    return flat @ flat.swapaxes(1, 2)
