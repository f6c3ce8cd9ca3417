"""The profiled deviance of a mixed model, with its exact gradient and Hessian.

The parameters ψ are the entries of the random effects' covariances over the residual
variance, so that ``V = I + Σ ψ_j V_j``. With ``P`` the inverse of V outside the fixed
effects, ``r = yᵀPy``, ``q_j = yᵀP V_j Py`` and ν the degrees of freedom::

    deviance   = log|V| + log|XᵀV⁻¹X| + ν log r
    gradient_j = tr(P V_j) - ν q_j / r
    hessian_jk = -tr(P V_j P V_k) + 2ν yᵀP V_j P V_k Py / r - ν q_j q_k / r²

ML drops the second determinant, and has V⁻¹ for P in the traces.


The leading factor alone gives V₁. Its level i has ``Z_i = Q_i B_iᵀ`` and the covariance
Σ. The rest, W, is the other factors' Z beside X, and Λ is the root of their covariance.

==================== ==============================================================
Name                 Quantity
==================== ==============================================================
``directions``       G_j, with V_j = Z G_j Zᵀ
``level_inverse``    (I + B_iᵀ Σ B_i)⁻¹
``gain``             B_i times that, which is Z_iᵀV₁⁻¹Q_i
``precision``        Z_iᵀV₁⁻¹Z_i
``schur``            S = WᵀV₁⁻¹W
``root``             H, with HHᵀ = Λ (ΛᵀSΛ + I)⁻¹ Λᵀ; for X, Λ is 1 and I is 0
``schur_inverse``    HHᵀ, so that P = V₁⁻¹ - V₁⁻¹W HHᵀ WᵀV₁⁻¹
``schur_decrease``   -dS/dψ_j
``score_map``        I - S HHᵀ, which turns WᵀV₁⁻¹u into WᵀPu
``scores``           ZᵀPy
``variates``         G_j ZᵀPy, which Z turns into V_j Py
``variate_products`` WᵀV₁⁻¹ V_j Py
``residual``         r
``quadratics``       q_j
``cross_quadratics`` yᵀP V_j P V_k Py
``traces``           tr(P V_j)
``information``      tr(P V_j P V_k)
==================== ==============================================================

Arrays of the leading factor have the points last; those of the rest have them first.

Most of the work lies in the information between different levels, which in a crossed
design is small. A *rough* evaluation leaves it out, and with it the covariance's
slopes. Its deviance and gradient are exact.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from .by_level import Levels
from .factorisation import LeadInverse, Partition, RestInverse, invert_lead, invert_rest
from .quadratics import Points, forms_by_class, project, quadratic_forms
from .structure import Elimination, Structure
from .traces import Traces, traces_by_class

_CACHE_VALUES = 2**17
_BATCH_VALUES = 2**19  # where each point's own products are large
_FEWEST_FOR_ROUGH = 32  # effects in the rest


@dataclass(frozen=True)
class Evaluation:
    """The criterion at one ψ per point. Points come first."""

    deviance: np.ndarray  # (n,) without its constant
    rounding: np.ndarray  # (n,) the deviance's rounding error
    residual: np.ndarray  # (n,) r
    traces: np.ndarray  # (n, J)
    quadratics: np.ndarray  # (n, J) q
    information: np.ndarray  # (n, J, J) tr(P V_j P V_k)
    gradient: np.ndarray  # (n, J)
    hessian: np.ndarray  # (n, J, J)
    beta: np.ndarray  # (n, p)
    covariance: np.ndarray  # (n, p, p) (XᵀV⁻¹X)⁻¹
    covariance_slopes: np.ndarray  # (n, J, p, p) its derivatives
    scores: list[np.ndarray]  # per grouping, ZᵀPy as (n, k, n_levels)

    @classmethod
    def of(
        cls,
        design: Traces,
        logdet: np.ndarray,
        dof: int,
        *,
        total: np.ndarray,
        residual: np.ndarray,
        quadratics: np.ndarray,
        cross_quadratics: np.ndarray,
        beta: np.ndarray,
        covariance: np.ndarray,
        scores: list[np.ndarray],
    ) -> "Evaluation":
        """Assemble the criterion. ``total`` is the sum of squares before the fit."""
        shares = quadratics / residual[:, None]
        hessian = cross_quadratics * (2 * dof / residual)[:, None, None]
        hessian -= design.information + dof * shares[:, :, None] * shares[:, None]
        return cls(
            deviance=logdet + dof * np.log(residual),
            rounding=1e-14 * dof * total / residual,
            residual=residual,
            traces=design.traces,
            quadratics=quadratics,
            information=design.information,
            gradient=design.traces - dof * shares,
            hessian=hessian,
            beta=beta,
            covariance=covariance,
            covariance_slopes=design.covariance_slopes,
            scores=scores,
        )


class Objective(Protocol):
    """A way to compute the criterion, with the methods of `Criterion`."""

    structure: Structure
    dof: int
    has_rough: bool  # a rough evaluation would save much
    values_per_point: int  # in the largest array
    batch_size: int  # the points to evaluate at once

    def split(self, products: np.ndarray, squares: np.ndarray) -> Points:
        """Turn the cross-products [Z X]ᵀy and yᵀy into what `evaluate` takes."""

    def factorise(
        self, psi: np.ndarray, roots: Sequence[np.ndarray], exact: bool = True
    ) -> Any:
        """Invert V at ψ, which needs no signal. The result has the ``traces``."""

    def evaluate(self, factorised: Any, points: Points) -> Evaluation:
        """Compute the deviance and its derivatives at each point."""


class Factorisation(NamedTuple):
    """The inverse of V at some ψ, and the traces."""

    first: LeadInverse
    rest: RestInverse
    levels: Levels | None
    traces: Traces


class Criterion:
    """The REML or ML criterion of any design."""

    def __init__(self, structure: Structure, reml: bool) -> None:
        self.structure, self.reml = structure, reml
        self.lead = Elimination(structure)
        self.dof = structure.n_rows - reml * structure.n_fixed
        self._parts = Partition(structure)
        self.has_rough = self.lead.n_rest >= _FEWEST_FOR_ROUGH
        self.values_per_point = self.lead.values_per_point
        is_small = self.lead.has_table and not self.has_rough
        budget = _CACHE_VALUES if is_small else _BATCH_VALUES
        self.batch_size = max(budget // self.values_per_point, 1)

    def split(self, products: np.ndarray, squares: np.ndarray) -> Points:
        """Prepare [Z X]ᵀy (n_columns, n) and yᵀy (n,)."""
        n_lead = self.structure.edges[1]
        between = self.lead.in_basis(products[:n_lead])
        flat = between.reshape(n_lead, -1)
        within = products[n_lead:] - self.lead.cross.reshape(n_lead, -1).T @ flat
        return Points(between, within, squares - np.einsum("in,in->n", flat, flat))

    def factorise(
        self, psi: np.ndarray, roots: Sequence[np.ndarray], exact: bool = True
    ) -> Factorisation:
        """Invert V and compute the traces at ψ (n, J), which needs no signal.

        ``roots`` holds each grouping's Λ (n, k, k), with ΛΛᵀ its part of ψ.
        """
        lead, parts, reml = self.lead, self._parts, self.reml
        first = invert_lead(lead, psi[:, parts.lead_parameters])
        rest = invert_rest(lead, parts, first, roots[1:], reml)
        if lead.has_table:
            traces = traces_by_class(lead, parts, first, rest, reml, exact)
            return Factorisation(first, rest, None, traces)
        levels = Levels.of(lead, first)
        traces = levels.traces(parts, rest, reml, exact)
        return Factorisation(first, rest, levels, traces)

    def evaluate(self, factorised: Factorisation, points: Points) -> Evaluation:
        """Evaluate each point at its own ψ, or all points at one shared ψ."""
        lead, parts = self.lead, self._parts
        first, rest, levels, design = factorised
        signal = project(lead, parts, first, rest, points)
        if levels is None:
            forms = forms_by_class(lead, parts, first, signal.lead_scores)
        else:
            forms = levels.lead_forms(parts, signal.lead_scores)
        quadratics, cross_quadratics = quadratic_forms(parts, rest, signal, forms)

        fixed = parts.fixed
        return Evaluation.of(
            design,
            first.logdet + rest.logdet,
            self.dof,
            total=signal.total,
            residual=signal.residual,
            quadratics=quadratics,
            cross_quadratics=cross_quadratics,
            beta=signal.effects[:, fixed],
            covariance=rest.root[:, fixed, fixed]
            @ rest.root_transposed[:, fixed, fixed],
            scores=[signal.lead_scores.transpose(2, 0, 1), *signal.rest_scores],
        )
