"""The parts of the criterion that depend on the signal.

The symbols are those of ``criterion.py``.
"""

from dataclasses import dataclass

import numpy as np

from .factorisation import LeadInverse, Partition, RestInverse
from .structure import Elimination


@dataclass(frozen=True)
class Points:
    """The signal's cross-products, split by `Elimination`. Points come last."""

    between: np.ndarray  # (k, n_levels, n) in each leading level's basis
    within: np.ndarray  # (n_rest, n) with the rest, outside those bases
    squares: np.ndarray  # (n,) sum of squares outside those bases

    def __getitem__(self, index: np.ndarray | slice) -> "Points":
        return Points(
            self.between[..., index], self.within[:, index], self.squares[index]
        )


@dataclass(frozen=True)
class Projection:
    """The signal, after the fixed and the random effects are fitted."""

    total: np.ndarray  # (n,) yᵀV₁⁻¹y
    residual: np.ndarray  # (n,)
    effects: np.ndarray  # (n, n_rest) the rest's estimates, β last
    lead_scores: np.ndarray  # (k, n_levels, n)
    rest_scores: list[np.ndarray]  # per grouping factor, (n, k, n_levels)


def project(
    lead: Elimination,
    parts: Partition,
    first: LeadInverse,
    rest: RestInverse,
    points: Points,
) -> Projection:
    """Compute the residual sum of squares, the estimates and the scores."""
    n, cross = len(points.squares), lead.cross.reshape(-1, lead.n_rest)
    weighted = np.einsum(
        "abin,bin->ain", first.level_inverse[:, :, lead.classes], points.between
    )
    rest_products = points.within.T + weighted.reshape(-1, n).T @ cross  # WᵀV₁⁻¹y
    total = points.squares + np.einsum("ain,ain->n", weighted, points.between)
    total = np.maximum(total, 1e-15)
    # Through the root: the inverse itself would square its rounding errors.
    whitened = _times(rest.root, rest_products[:, None])
    effects = _times(rest.root_transposed, whitened)[:, 0]
    explained = np.einsum("nis,nis->n", whitened, whitened)
    unexplained = points.between - (cross @ effects.T).reshape(points.between.shape)
    scores = rest_products - _times(rest.schur, effects[:, None])[:, 0]
    return Projection(
        total,
        np.maximum(total - explained, 1e-15 * total),
        effects,
        np.einsum("abin,bin->ain", first.gain[:, :, lead.classes], unexplained),
        [scores[:, f.rows].reshape(n, *f.grouping.shape) for f in parts.rest_factors],
    )


def quadratic_forms(
    parts: Partition,
    rest: RestInverse,
    signal: Projection,
    lead_forms: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> tuple[np.ndarray, np.ndarray]:
    """Compute ``quadratics`` (n, J) and ``cross_quadratics`` (n, J, J)."""
    n, size, lead = len(signal.residual), parts.n_parameters, parts.lead_parameters
    quadratics, cross_quadratics = np.empty((n, size)), np.zeros((n, size, size))
    variate_products = np.empty((n, size, rest.schur.shape[1]))
    quadratics[:, lead], cross_quadratics[:, lead, lead], variate_products[:, lead] = (
        lead_forms
    )
    for (grouping, rows, parameters), scores in zip(
        parts.rest_factors, signal.rest_scores, strict=True
    ):
        variates = (grouping.directions @ scores[:, None]).reshape(n, -1, grouping.size)
        quadratics[:, parameters] = np.einsum(
            "njs,ns->nj", variates, scores.reshape(n, -1)
        )
        variate_products[:, parameters] = _times(rest.schur[:, rows], variates)
        so_far = slice(parameters.stop)
        forms = variate_products[:, so_far, rows] @ variates.swapaxes(1, 2)
        cross_quadratics[:, so_far, parameters] = forms
        cross_quadratics[:, parameters, so_far] = forms.swapaxes(1, 2)
    # Those forms have V₁⁻¹ for P, so take out what the rest explains.
    whitened = _times(rest.root, variate_products)
    if whitened.shape[2] > 16:
        return quadratics, cross_quadratics - whitened @ whitened.swapaxes(1, 2).copy()
    cross_quadratics -= np.einsum("njs,nls->njl", whitened, whitened)
    return quadratics, cross_quadratics


def forms_by_class(
    lead: Elimination, parts: Partition, first: LeadInverse, scores: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Compute the leading parameters' forms under V₁⁻¹, and ``variate_products``."""
    variates = np.tensordot(parts.lead_directions, scores, 1)
    precision, gain = (a[:, :, lead.classes] for a in (first.precision, first.gain))
    weighted = np.einsum("abin,jbin->jain", precision, variates)
    in_basis = np.einsum("abin,jain->jbin", gain, variates)
    in_basis = in_basis.reshape(len(variates), -1, scores.shape[2])
    return (
        np.einsum("jain,ain->nj", variates, scores),
        np.einsum("jain,lain->njl", variates, weighted),
        (lead.cross.reshape(-1, lead.n_rest).T @ in_basis).transpose(2, 0, 1),
    )


def _times(matrices: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Multiply each point's rows (n, j, s) by its matrix, or by one shared matrix."""
    if len(matrices) == 1:
        flat = rows.reshape(-1, rows.shape[2]) @ matrices[0]
        return flat.reshape(*rows.shape[:2], -1)
    return rows @ matrices
