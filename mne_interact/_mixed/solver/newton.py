"""Newton's method on the variance parameters of many points at once."""

from dataclasses import dataclass

import numpy as np

from ..._numerics.batched import inverse_cholesky
from .charts import Block, Chart, from_roots
from .criterion import Evaluation, Objective
from .quadratics import Points
from .starts import Reference, other_starts, starting_values

_MAX_ITERATIONS = 100
_TOLERANCE = 1e-10  # on twice the deviance that a further step would gain
_NEAR = 1e-5
_FLAT = 1e-7  # curvature below which a direction is not identified
_MAX_STEP = 1.5
# After this many iterations, a point's step is limited axis by axis. Limiting it from
# the start would move the answers of saved models by more than rounding.
_PATIENCE = 15
# Rough steps stop at the first tolerance; one exact step then reaches the second, for
# large designs. That leaves the variances within 1e-4 of their standard errors.
_ROUGH_TOLERANCE, _LARGE_TOLERANCE, _MAX_ROUGH_ITERATIONS = 1e-4, 1e-8, 30


@dataclass(frozen=True)
class Optimum:
    """The estimates, in the structure's rescaled coordinates. Points come first."""

    psi: np.ndarray  # (n, J)
    converged: np.ndarray  # (n,)
    deviance: np.ndarray  # (n,)
    residual: np.ndarray  # (n,)
    beta: np.ndarray  # (n, p)
    covariance: np.ndarray  # (n, p, p), over the residual variance
    # (n, J, p, p): how the covariance moves along directions in which the deviance
    # has unit curvature, with the residual variance following.
    uncertainty: np.ndarray
    # The same by the expected curvature. A variance of zero is uncertain here too.
    expected_uncertainty: np.ndarray
    scores: np.ndarray  # (n, n_effects) ZᵀPy


def optimise(criterion: Objective, reference: Reference, points: Points) -> Optimum:
    """Minimise each point's deviance."""
    n, blocks = len(points.squares), reference.chart.blocks

    def descend(trial: np.ndarray) -> Optimum:
        tolerance = _TOLERANCE
        if reference.allows_rough:
            rough = _descend(
                criterion, blocks, points, trial, _ROUGH_TOLERANCE, exact=False
            )
            trial, tolerance = rough.psi, _LARGE_TOLERANCE
        return _descend(criterion, blocks, points, trial, tolerance, exact=True)

    best = descend(starting_values(criterion, reference, points))
    for start in other_starts(criterion, blocks):
        other = descend(np.tile(start, (n, 1)))
        better = other.converged & (other.deviance < best.deviance - _NEAR)
        for name, values in vars(other).items():
            getattr(best, name)[better] = values[better]
    return best


def _descend(
    criterion: Objective,
    blocks: list[Block],
    points: Points,
    trial: np.ndarray,
    tolerance: float,
    exact: bool,
) -> Optimum:
    """Take Newton steps from ``trial``, a batch of points at a time, to convergence.

    Unless ``exact``, only ψ is recorded, one step beyond the last evaluation.
    """
    max_iterations = _MAX_ITERATIONS if exact else _MAX_ROUGH_ITERATIONS
    structure, n = criterion.structure, len(points.squares)
    p, n_parameters = structure.n_fixed, structure.n_parameters
    best = Optimum(
        psi=trial.copy(),
        converged=np.zeros(n, bool),
        deviance=np.full(n, np.inf),
        residual=np.empty(n),
        beta=np.empty((n, p)),
        covariance=np.empty((n, p, p)),
        uncertainty=np.empty((n, n_parameters, p, p)),
        expected_uncertainty=np.empty((n, n_parameters, p, p)),
        scores=np.empty((n, structure.edges[-1])),
    )
    roots, moves = np.zeros((2, n, blocks[-1].entries.stop))
    promised = np.zeros(n)

    def iterate(index: np.ndarray, iteration: int) -> None:
        last, is_slow = iteration == max_iterations, iteration >= _PATIENCE
        chart = Chart(blocks, (best.psi if last else trial)[index])
        factorised = criterion.factorise(chart.psi, chart.grouping_roots(), exact)
        state = criterion.evaluate(factorised, points[index])
        step, descent, gain, whitening = _newton_step(chart, state, is_slow)
        # Next to a minimum, the gradient is more exact than the deviance.
        slack = state.rounding + _NEAR * (gain < _NEAR)
        # Any decrease is not enough: a step can end at the mirror image of its start.
        enough = best.deviance[index] - 0.1 * promised[index]
        accepted = last | (state.deviance <= enough + slack)
        taken = index[accepted]
        best.psi[taken] = chart.psi[accepted]
        best.deviance[taken] = state.deviance[accepted]
        roots[taken] = chart.roots[accepted]
        moves[index[~accepted]] /= 3
        promised[index] = np.where(accepted, descent, promised[index] / 3)
        moves[taken] = chart.displacement(step[accepted], accepted)
        trial[index] = from_roots(blocks, roots[index] + moves[index])
        arrived = accepted & (gain < np.maximum(tolerance, state.rounding))
        best.converged[index] = arrived
        if not exact:
            best.psi[index[arrived]] = trial[index[arrived]]
        elif (done := arrived | last).any():
            _record(best, index[done], state, done, whitening[done], criterion.dof)

    for iteration in range(max_iterations + 1):
        active = np.flatnonzero(~best.converged)
        if not len(active):
            break
        for index in np.array_split(active, -(-len(active) // criterion.batch_size)):
            iterate(index, iteration)
    return best


def _newton_step(
    chart: Chart, state: Evaluation, is_slow: bool
) -> tuple[np.ndarray, ...]:
    """Choose the next step.

    Returns the step, the decrease in deviance that its slope predicts, twice the
    decrease that is left to gain, and the inverse Hessian's root on ψ.
    """
    jacobian = chart.jacobian()
    gradient = np.einsum("nij,nj->ni", jacobian, state.gradient)
    hessian = jacobian @ state.hessian @ jacobian.swapaxes(1, 2)
    hessian += chart.curvature(state.gradient)
    with np.errstate(over="ignore", invalid="ignore"):  # such roots are replaced below
        root, pivots = inverse_cholesky(hessian.transpose(1, 2, 0), _FLAT)
    root = root.transpose(2, 0, 1)
    not_pd = np.flatnonzero(~(pivots > _FLAT).all(axis=0))
    values, vectors = np.linalg.eigh(hessian[not_pd])
    scales = np.sqrt(np.abs(values).clip(_FLAT))
    root[not_pd] = vectors.swapaxes(1, 2) / scales[:, :, None]
    whitened = np.einsum("nij,nj->ni", root, gradient)
    step = -np.einsum("nij,ni->nj", root, whitened)
    gain = np.einsum("ni,ni->n", whitened, whitened)
    root[not_pd] *= (values > _FLAT)[:, :, None]

    # A zero variance is always stationary. Where it is no minimum, the deviance along
    # the way out is h t²/2 + f t⁴/2, so go to t² = -h/(2f).
    falling = values[:, 0] < -_FLAT
    index, h, way = not_pd[falling], values[falling, 0], vectors[falling, :, 0]
    change = from_roots(chart.blocks, chart.displacement(way, index))
    f = np.einsum("nj,njk,nk->n", change, state.information[index], change).clip(_FLAT)
    length = np.sqrt(-h / (2 * f))
    along = np.einsum("nj,nj->n", step[index], way)
    wanted = np.copysign(np.maximum(length, np.abs(along)), along)
    step[index] += way * (wanted - along)[:, None]
    gain[index] -= h * length**2
    if is_slow:  # a long step in a flat direction would shorten all the others
        axes = np.linalg.eigh(hessian)[1]
        lengths = np.einsum("nji,nj->ni", axes, step).clip(-_MAX_STEP, _MAX_STEP)
        step = np.einsum("nji,ni->nj", axes, lengths)
    step /= np.maximum(np.abs(step).max(axis=1, keepdims=True) / _MAX_STEP, 1)
    return step, -np.einsum("nj,nj->n", step, gradient), gain, root @ jacobian


def _record(
    best: Optimum,
    index: np.ndarray,
    state: Evaluation,
    done: np.ndarray,
    whitening: np.ndarray,
    dof: int,
) -> None:
    covariance = best.covariance[index] = state.covariance[done]
    best.residual[index], best.beta[index] = state.residual[done], state.beta[done]
    shares = state.quadratics[done] / state.residual[done, None]
    slopes = (
        state.covariance_slopes[done] - shares[:, :, None, None] * covariance[:, None]
    )
    whitened = whitening @ slopes.reshape(*shares.shape, -1)
    best.uncertainty[index] = whitened.reshape(slopes.shape)
    traces = state.traces[done]
    profiled = state.information[done] - traces[:, :, None] * traces[:, None] / dof
    scales = np.einsum("njj->nj", state.information[done]).clip(1e-300) ** -0.5
    profiled *= scales[:, :, None] * scales[:, None]
    root = inverse_cholesky(profiled.transpose(1, 2, 0), _FLAT)[0].transpose(2, 0, 1)
    slopes = (
        state.covariance_slopes[done]
        - (traces / dof)[..., None, None] * covariance[:, None]
    )
    whitened = (root * scales[:, None]) @ slopes.reshape(*shares.shape, -1)
    best.expected_uncertainty[index] = whitened.reshape(slopes.shape)
    best.scores[index] = np.concatenate(
        [scores[done].reshape(len(index), -1) for scores in state.scores], axis=1
    )
