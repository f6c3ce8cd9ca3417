"""The criterion of two nested intercepts, with fixed effects that a cell shares.

This is ``(1 | person) + (1 | person:cell)``. Only the cells' means matter, and a
person's part of V⁻¹ is ``diag(w) - shrinkage w wᵀ``, so no level needs a factorisation.
The symbols are those of ``criterion.py``; ψ has the cells' variance first.

Arrays are (n_slots, n_people, n), after any axis of fixed effects. A person's cells
fill the first slots, and the others have no weight.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._numerics.batched import inverse_cholesky, product
from .criterion import Evaluation
from .quadratics import Points
from .structure import Structure
from .traces import Traces

_CACHE_VALUES = 2**17


@dataclass(frozen=True)
class CellPrecision:
    """V⁻¹ between the cells' means."""

    weights: np.ndarray  # w
    kept: np.ndarray  # (n_people, n) the share of a person's mean that is residual
    shrinkage: np.ndarray  # (n_people, n)
    totals: np.ndarray  # (n_people, n) 1ᵀV⁻¹1

    @classmethod
    def of(cls, weights: np.ndarray, person_variance: np.ndarray) -> "CellPrecision":
        """Add the people's variance to independent cells of precision ``weights``."""
        summed = weights.sum(axis=0)
        kept = 1 / (1 + person_variance * summed)
        return cls(weights, kept, person_variance * kept, summed * kept)

    def dot(self, values: np.ndarray) -> np.ndarray:
        """Multiply values (..., n_slots, n_people, n) by V⁻¹."""
        shared = self.shrinkage * self.pooled(values)
        return self.weights * (values - shared[..., None, :, :])

    def pooled(self, values: np.ndarray) -> np.ndarray:
        """Compute each person's wᵀv."""
        return np.einsum("gsn,...gsn->...sn", self.weights, values)

    def forms(self, values: np.ndarray, sums: np.ndarray) -> np.ndarray:
        """Sum vᵀ V_j V⁻¹ V_k v over (m, n_slots, n_people, n), with ``sums`` 1ᵀv."""
        pooled = self.pooled(values)
        of_cells = np.einsum("gsn,agsn,agsn->n", self.weights, values, values)
        of_cells -= np.einsum("sn,asn,asn->n", self.shrinkage, pooled, pooled)
        return _symmetric(
            of_cells,
            np.einsum("sn,asn,asn->n", self.kept, pooled, sums),
            np.einsum("sn,asn,asn->n", self.totals, sums, sums),
        )

    def traces(self) -> tuple[np.ndarray, np.ndarray]:
        """Compute ``traces`` (2, n) and ``information`` (2, 2, n) with V⁻¹ for P."""
        squared = np.square(self.weights)
        squares = squared.sum(axis=0)
        lost = self.shrinkage * squares
        of_cells = squares - 2 * self.shrinkage * self.pooled(squared) + lost**2
        traces = [self.weights.sum(axis=0) - lost, self.totals]
        information = _symmetric(
            of_cells.sum(axis=0),
            np.einsum("sn,sn,sn->n", self.kept, self.kept, squares),
            np.einsum("sn,sn->n", self.totals, self.totals),
        )
        return np.array([trace.sum(axis=0) for trace in traces]), information


@dataclass(frozen=True)
class NestedFactorisation:
    """The inverse of V at some ψ, and the traces."""

    precision: CellPrecision
    root: np.ndarray  # (p, p, n) R, with RᵀR = (XᵀV⁻¹X)⁻¹
    loadings: np.ndarray  # (p, n_slots, n_people, n) R XᵀV⁻¹
    summed_loadings: np.ndarray  # (p, n_people, n)
    logdet: np.ndarray  # (n,)
    traces: Traces


class NestedCriterion:
    """The REML or ML criterion of two nested intercepts; see `Objective`."""

    has_rough = False

    def __init__(self, structure: Structure, reml: bool) -> None:
        self.structure, self.reml = structure, reml
        self.dof = structure.n_rows - reml * structure.n_fixed
        cells, people = (grouping.codes for grouping in structure.groupings)
        _, rows, counts = np.unique(cells, return_index=True, return_counts=True)
        owners = people[rows]
        places = np.argsort(owners, kind="stable").argsort()
        n_cells = np.bincount(owners)
        slots = places - (n_cells.cumsum() - n_cells)[owners]
        self._places = slots, owners
        self._counts = self._in_slots(counts[:, None])
        self._fixed = np.moveaxis(self._in_slots(structure.fixed[rows]), 2, 0).copy()
        self.values_per_point = self._fixed.size
        self.batch_size = max(_CACHE_VALUES // self._counts.size, 1)

    @staticmethod
    def applies_to(structure: Structure) -> bool:
        """Tell whether a design is two nested intercepts, with similar cell counts."""
        if len(structure.groupings) != 2 or not all(
            np.allclose(grouping.columns, 1, 0, 1e-12)
            for grouping in structure.groupings
        ):
            return False
        cells, people = (grouping.codes for grouping in structure.groupings)
        rows = np.unique(cells, return_index=True)[1]
        fixed, n_cells = structure.fixed, np.bincount(people[rows])
        return bool(
            np.array_equal(people[rows][cells], people)
            and np.abs(fixed[rows][cells] - fixed).max() < 1e-12 * np.abs(fixed).max()
            and 1 < n_cells.max() <= 2 * n_cells.mean()
        )

    def split(self, products: np.ndarray, squares: np.ndarray) -> Points:
        """Turn [Z X]ᵀy (n_columns, n) and yᵀy (n,) into cell means and scatter."""
        sums = self._in_slots(products[: self.structure.edges[1]])
        means = sums / self._counts.clip(1)
        within = squares - np.einsum("gsn,gsn->n", sums, means)
        return Points(means, products[:0], within)

    def factorise(
        self, psi: np.ndarray, roots: Sequence[np.ndarray], exact: bool = True
    ) -> NestedFactorisation:
        """Invert V and compute the traces at ψ (n, 2), which needs no signal."""
        cell_variance, person_variance = np.ascontiguousarray(psi.T)
        inflation = 1 + self._counts * cell_variance
        precision = CellPrecision.of(self._counts / inflation, person_variance)
        p, n = len(self._fixed), len(psi)
        weighted = precision.dot(self._fixed[..., None])
        gram = self._fixed.reshape(p, -1) @ weighted.reshape(p, -1, n)
        root, pivots = inverse_cholesky(gram)
        loadings = np.einsum("abn,bgsn->agsn", root, weighted)
        summed = loadings.sum(axis=1)
        logdet = np.log(inflation).sum(axis=(0, 1)) - np.log(precision.kept).sum(axis=0)
        if self.reml:
            logdet += np.log(pivots).sum(axis=0)
        traces = self._traces(precision, root, loadings, summed)
        return NestedFactorisation(precision, root, loadings, summed, logdet, traces)

    def evaluate(self, factorised: NestedFactorisation, points: Points) -> Evaluation:
        """Evaluate each point at its own ψ, or all points at one shared ψ."""
        precision, loadings = factorised.precision, factorised.loadings
        root = factorised.root
        means = points.between
        scores = precision.dot(means)
        total = (points.squares + np.einsum("gsn,gsn->n", scores, means)).clip(1e-15)
        whitened = np.einsum("agsn,gsn->an", loadings, means)
        scores -= np.einsum("agsn,an->gsn", loadings, whitened)
        sums = scores.sum(axis=0)
        quadratics = [
            np.einsum("gsn,gsn->n", scores, scores),
            np.einsum("sn,sn->n", sums, sums),
        ]
        absorbed = np.array(
            [
                np.einsum("agsn,gsn->an", loadings, scores),
                np.einsum("asn,sn->an", factorised.summed_loadings, sums),
            ]
        )
        cross_quadratics = precision.forms(scores[None], sums[None])
        cross_quadratics -= np.einsum("jan,kan->jkn", absorbed, absorbed)
        explained = np.einsum("an,an->n", whitened, whitened)
        return Evaluation.of(
            factorised.traces,
            factorised.logdet,
            self.dof,
            total=total,
            residual=np.maximum(total - explained, 1e-15 * total),
            quadratics=np.transpose(quadratics),
            cross_quadratics=cross_quadratics.T,
            beta=np.einsum("abn,an->bn", root, whitened).T,
            covariance=product(root.swapaxes(0, 1), root).T,
            scores=[score.T[:, None] for score in (scores[self._places], sums)],
        )

    def _traces(
        self,
        precision: CellPrecision,
        root: np.ndarray,
        loadings: np.ndarray,
        summed: np.ndarray,
    ) -> Traces:
        traces, information = precision.traces()
        # R XᵀV⁻¹ V_j V⁻¹X Rᵀ
        decreases = np.array(
            [
                np.einsum("agsn,bgsn->abn", loadings, loadings),
                np.einsum("asn,bsn->abn", summed, summed),
            ]
        )
        if self.reml:
            traces -= np.einsum("jaan->jn", decreases)
            information -= 2 * precision.forms(loadings, summed)
            information += np.einsum("jabn,kabn->jkn", decreases, decreases)
        slopes = np.einsum("jabn,bdn->jadn", decreases, root)
        slopes = np.einsum("acn,jadn->jcdn", root, slopes)
        return Traces(traces.T, information.T, np.moveaxis(slopes, -1, 0))

    def _in_slots(self, by_cell: np.ndarray) -> np.ndarray:
        shape = [index.max() + 1 for index in self._places]
        slotted = np.zeros((*shape, by_cell.shape[1]))
        slotted[self._places] = by_cell
        return slotted


def _symmetric(first: np.ndarray, mixed: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.array([[first, mixed], [mixed, second]])
