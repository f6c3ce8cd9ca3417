"""The parts of the criterion that need no signal.

The symbols are those of ``criterion.py``.
"""

from dataclasses import dataclass

import numpy as np

from ..._numerics.batched import gram, product
from .factorisation import LeadInverse, Partition, RestInverse
from .structure import Elimination


@dataclass(frozen=True)
class Traces:
    """tr(P V_j), tr(P V_j P V_k), and how the covariance of β changes with ψ."""

    traces: np.ndarray  # (n, J)
    information: np.ndarray  # (n, J, J)
    covariance_slopes: np.ndarray  # (n, J, p, p)

    @classmethod
    def empty(cls, parts: Partition, n: int) -> "Traces":
        """Start with zeros, which is what a rough evaluation leaves out."""
        size, p = parts.n_parameters, parts.n_fixed
        return cls(
            np.zeros((n, size)), np.zeros((n, size, size)), np.zeros((n, size, p, p))
        )


def traces_by_class(
    lead: Elimination,
    parts: Partition,
    first: LeadInverse,
    rest: RestInverse,
    reml: bool,
    exact: bool,
) -> Traces:
    """Compute the traces; unless ``exact``, omit the information between levels."""
    terms, of_lead = Traces.empty(parts, len(rest.schur)), parts.lead_parameters
    root = rest.counted_root(parts, reml)
    root_transposed = rest.root_transposed[:, : root.shape[2]]
    schur_inverse = root @ root_transposed
    terms.traces[:, of_lead], terms.information[:, of_lead, of_lead] = _lead_traces(
        lead, parts, first, schur_inverse
    )
    whitened = add_rest_terms(terms, parts, rest, root, exact)
    if not exact:
        return terms
    decrease = _schur_decrease(lead, parts, first)
    beta_columns = rest.beta_columns(parts)
    relative = decrease.reshape(len(decrease), -1, lead.n_rest) @ schur_inverse
    relative = relative.reshape(decrease.shape)
    flat = relative.reshape(*relative.shape[:2], -1)
    mirrored = relative.swapaxes(2, 3).reshape(flat.shape)
    terms.information[:, of_lead, of_lead] += flat @ mirrored.swapaxes(1, 2)
    terms.covariance_slopes[:, of_lead] = beta_columns.swapaxes(1, 2)[:, None] @ (
        decrease @ beta_columns[:, None]
    )
    if parts.rest_factors:
        _add_mixed_information(terms, parts, whitened @ root_transposed, decrease)
    return terms


def add_rest_terms(
    terms: Traces, parts: Partition, rest: RestInverse, root: np.ndarray, exact: bool
) -> np.ndarray:
    """Fill in the terms of the non-leading factors. Returns their rows of S H."""
    schur = rest.schur[:, parts.random]
    whitened = schur @ root
    if not exact:
        _add_rough_rest_traces(terms, parts, rest.schur, whitened)
    elif parts.rest_factors:
        _add_rest_traces(terms, parts, rest.schur, whitened)
        _add_rest_slopes(terms, parts, schur @ rest.beta_columns(parts))
    return whitened


def level_traces(directions: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """Sum tr(G_j A) over the levels of A, (n, n_levels, k, k)."""
    return np.tensordot(matrices.sum(axis=1), directions, ((1, 2), (1, 2)))


def pair_traces(
    directions: np.ndarray, first: np.ndarray, second: np.ndarray
) -> np.ndarray:
    """Sum tr(G_j A G_l B) over the levels of symmetric A and B, (n, n_levels, k, k)."""
    k, flat = first.shape[2], flat_directions(directions)
    first, second = (a.reshape(*a.shape[:2], -1) for a in (first, second))
    pairs = (first.swapaxes(1, 2) @ second).reshape(-1, k, k, k, k).swapaxes(2, 3)
    return flat @ pairs.reshape(-1, k * k, k * k) @ flat.T


def _schur_decrease(
    lead: Elimination, parts: Partition, first: LeadInverse
) -> np.ndarray:
    """Compute -dS/dψ for the leading parameters, (n, J₁, n_rest, n_rest)."""
    gain, directions = first.gain, parts.lead_directions
    weights = np.einsum("cagn,jcbgn->abgnj", gain, np.tensordot(directions, gain, 1))
    decrease = lead.combine(weights.reshape(*gain.shape[:3], -1))
    return decrease.reshape(-1, len(directions), lead.n_rest, lead.n_rest)


def _lead_traces(
    lead: Elimination,
    parts: Partition,
    first: LeadInverse,
    schur_inverse: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Compute the leading parameters' ``traces``, and ``information`` within levels."""
    n, gain, directions = len(schur_inverse), first.gain, parts.lead_directions
    # Z_iᵀPZ_i is Z_iᵀV₁⁻¹Z_i less what the rest absorbs. Both are summed by class.
    absorbed = product(product(gain, lead.inner(schur_inverse)), gain.swapaxes(0, 1))
    diagonal = lead.counts[:, None] * first.precision - absorbed
    traces = np.tensordot(diagonal.sum(axis=2), directions, ((0, 1), (1, 2)))
    flat = flat_directions(directions)
    entry_pairs = np.einsum("acgn,bdgn->abcdn", first.precision, diagonal - absorbed)
    entry_pairs = flat @ entry_pairs.reshape(flat.shape[1], -1)
    within_levels = flat @ entry_pairs.reshape(len(flat), -1, n)
    return traces, within_levels.transpose(2, 0, 1)


def _add_rough_rest_traces(
    terms: Traces, parts: Partition, schur: np.ndarray, whitened: np.ndarray
) -> None:
    """Fill in the other factors' traces, and their information within levels."""
    for grouping, rows, params in parts.rest_factors:
        shape, directions = (len(schur), *grouping.shape), grouping.directions
        by_level = whitened[:, rows].reshape(*shape, -1).swapaxes(1, 2)
        block = schur[:, rows, rows].reshape(*shape, *shape[1:])
        blocks = np.einsum("naibi->niab", block) - by_level @ by_level.swapaxes(2, 3)
        terms.traces[:, params] = level_traces(directions, blocks)
        terms.information[:, params, params] = pair_traces(directions, blocks, blocks)


def _add_rest_traces(
    terms: Traces, parts: Partition, schur: np.ndarray, whitened: np.ndarray
) -> None:
    """Fill in the other factors' traces, and their information on one another."""
    n, random = len(schur), parts.random
    # ZᵀPZ of all those factors
    precision = schur[:, random, random] - gram(whitened.swapaxes(1, 2))
    for i, factor in enumerate(parts.rest_factors):
        shape = factor.grouping.shape
        directions = flat_directions(factor.grouping.directions)
        block = precision[:, factor.rows, factor.rows].reshape(n, *shape, *shape)
        over_levels = np.einsum("naibi->nab", block).reshape(n, -1)
        terms.traces[:, factor.parameters] = over_levels @ directions.T
        for partner in parts.rest_factors[i:]:
            k, width = shape[0], partner.grouping.shape[0]
            block = precision[:, factor.rows, partner.rows]
            block = block.reshape(n, *shape, *partner.grouping.shape)
            block = block.swapaxes(2, 3).reshape(n, k * width, -1)
            entry_pairs = (block @ block.swapaxes(1, 2)).reshape(n, k, width, k, width)
            entry_pairs = entry_pairs.swapaxes(2, 3).reshape(n, k * k, -1)
            partner_directions = flat_directions(partner.grouping.directions)
            values = directions @ entry_pairs @ partner_directions.T
            set_information(terms, factor.parameters, partner.parameters, values)


def _add_mixed_information(
    terms: Traces, parts: Partition, hat_rows: np.ndarray, schur_decrease: np.ndarray
) -> None:
    """Fill in the information between the leading and the other factors."""
    n, n_lead = schur_decrease.shape[:2]
    score_map = -hat_rows
    score_map[:, range(parts.n_random), range(parts.n_random)] += 1
    mapped_decrease = score_map[:, None] @ schur_decrease
    for factor in parts.rest_factors:
        k = factor.grouping.shape[0]
        left = mapped_decrease[:, :, factor.rows].reshape(n, n_lead * k, -1)
        right = score_map[:, factor.rows].reshape(n, k, -1).swapaxes(1, 2)
        directions = flat_directions(factor.grouping.directions)
        values = (left @ right).reshape(n, n_lead, -1) @ directions.T
        set_information(terms, parts.lead_parameters, factor.parameters, values)


def _add_rest_slopes(terms: Traces, parts: Partition, loadings: np.ndarray) -> None:
    """Fill in the covariance's slopes, from ``loadings``, ZᵀV⁻¹X (XᵀV⁻¹X)⁻¹."""
    n = len(loadings)
    for grouping, rows, parameters in parts.rest_factors:
        block = loadings[:, None, rows]
        directed = grouping.directions @ block.reshape(n, 1, grouping.shape[0], -1)
        directed = directed.reshape(n, -1, *block.shape[2:])
        terms.covariance_slopes[:, parameters] = block.swapaxes(2, 3) @ directed


def flat_directions(directions: np.ndarray) -> np.ndarray:
    """Give G_j (J, k, k) as rows."""
    return directions.reshape(len(directions), -1)


def set_information(
    terms: Traces, rows: slice, columns: slice, values: np.ndarray
) -> None:
    """Fill in a block of the symmetric information matrix, and its transpose."""
    terms.information[:, rows, columns] = values
    terms.information[:, columns, rows] = values.swapaxes(1, 2)
