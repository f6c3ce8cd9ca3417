"""Where Newton's method starts, and what one evaluation there tells of a design."""

from itertools import product

import numpy as np

from .charts import Block, Chart
from .criterion import Objective
from .quadratics import Points

_ENTANGLED = 3.0  # an intercept and a slope whose mean is 1.4 standard deviations


class Reference:
    """The criterion where every variance equals the noise of a level's mean."""

    def __init__(self, criterion: Objective, blocks: list[Block]) -> None:
        parts = [block.unit * np.equal(*block.pairs) for block in blocks]
        self.chart = chart = Chart(blocks, np.concatenate(parts)[None])
        self.factorised = criterion.factorise(chart.psi, chart.grouping_roots())
        self.jacobian = jacobian = chart.jacobian()[0]
        traces = self.factorised.traces.traces[0]
        information = self.factorised.traces.information[0]
        # The expected Hessian, with the residual variance profiled out.
        profiled = information - np.outer(traces, traces) / criterion.dof
        self.information = jacobian @ profiled @ jacobian.T
        self.is_identified = bool(np.linalg.eigvalsh(self.information)[0] > 1e-8)
        self.allows_rough = False
        if self.is_identified and criterion.has_rough:
            rough = criterion.factorise(chart.psi, chart.grouping_roots(), exact=False)
            error = jacobian @ (rough.traces.information[0] - information) @ jacobian.T
            relative = np.linalg.eigvals(np.linalg.solve(self.information, error))
            self.allows_rough = bool(np.abs(relative).max() < 0.1)


def _start(criterion: Objective, reference: Reference, points: Points) -> np.ndarray:
    """Estimate ψ by MINQUE, which is exact for balanced data inside the boundary."""
    chart, dof, jacobian = reference.chart, criterion.dof, reference.jacobian
    initial = criterion.evaluate(reference.factorised, points)
    inverse = np.linalg.pinv(reference.information, 1e-10, hermitian=True)
    inverse = jacobian.T @ inverse @ jacobian
    variance = initial.residual[:, None] / dof
    change = (initial.quadratics - initial.traces * variance) @ inverse
    variance = np.maximum(variance - change @ initial.traces.T / dof, 0.01 * variance)
    return chart.psi + change / variance


def starting_values(
    criterion: Objective, reference: Reference, points: Points
) -> np.ndarray:
    """Compute every point's starting ψ, a batch at a time."""
    n, size = len(points.squares), max(criterion.batch_size, 32)
    batches = np.array_split(np.arange(n), -(-n // size))
    return np.concatenate([_start(criterion, reference, points[i]) for i in batches])


def other_starts(criterion: Objective, blocks: list[Block]) -> list[np.ndarray]:
    """List further starts for the designs whose deviance can have several minima.

    Such designs have a few levels of very different sizes, where lme4's start works; or
    uncorrelated effects of similar columns, which may be both small or both large.
    """
    groupings = criterion.structure.groupings
    sizes = [
        (1.0, 4 * g.entanglement) if g.entanglement > _ENTANGLED else (1.0,)
        for g in groupings
    ]
    counts = [np.bincount(grouping.codes) for grouping in groupings]
    is_uneven = any(len(n) < 20 and n.max() > 2 * n.min() for n in counts)
    if not is_uneven and max(map(len, sizes)) == 1:
        return []
    return [
        np.concatenate([variances[b.grouping] * np.equal(*b.pairs) for b in blocks])
        for variances in product(*sizes)
    ]
