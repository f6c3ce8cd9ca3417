"""Many similar functions maximised at once, by quasi-Newton (BFGS) steps."""

from collections.abc import Callable

import numpy as np

# (parameters (n, n_parameters), which functions (n,)) -> values, and gradients
Objective = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]

_DIFFERENCE = 1e-5
_LEAST_CURVATURE = 1.0  # so that a flat direction gets no step beyond its scale
_BATCH = 32


def inverse_curvature(objective: Objective, point: np.ndarray) -> np.ndarray:
    """Invert the first function's Hessian, with its eigenvalues made positive."""
    points = np.vstack([point, point + _DIFFERENCE * np.eye(len(point))])
    batches = np.array_split(points, len(points) // _BATCH + 1)
    gradients = np.vstack([objective(b, np.zeros(len(b), int))[1] for b in batches])
    hessian = (gradients[1:] - gradients[0]) / _DIFFERENCE
    values, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
    return vectors / np.abs(values).clip(_LEAST_CURVATURE) @ vectors.T


def maximise(
    objective: Objective,
    starts: np.ndarray,
    inverse: np.ndarray,
    tolerance: float,
    max_steps: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Climb from each start until a step promises less than ``tolerance``.

    ``inverse`` is a guess at the inverse curvature. Returns the points and values.
    """
    points, active = starts.copy(), np.arange(len(starts))
    inverses, lengths = np.tile(inverse, (len(starts), 1, 1)), np.ones(len(starts))
    values, gradients = objective(points, active)
    for _ in range(max_steps):
        steps = (inverses[active] @ gradients[active, :, None])[:, :, 0]
        promises = (steps * gradients[active]).sum(axis=1) * lengths[active]
        goes_on = promises > tolerance
        if not len(active := active[goes_on]):
            break
        steps = steps[goes_on] * lengths[active, None]
        new_values, new_gradients = objective(points[active] + steps, active)
        rose = new_values > values[active] + 1e-4 * promises[goes_on]
        lengths[active] = np.where(
            rose, (4 * lengths[active]).clip(max=1), lengths[active] / 4
        )
        moved, steps = active[rose], steps[rose]
        changes = gradients[moved] - new_gradients[rose]
        inverses[moved] += _update(inverses[moved], steps, changes)
        points[moved] += steps
        values[moved], gradients[moved] = new_values[rose], new_gradients[rose]
    return points, values


def _update(inverses: np.ndarray, steps: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """Give BFGS's change of the inverses; convex stretches get longer steps."""
    curvatures = (steps * changes).sum(axis=1, keepdims=True)
    is_concave = curvatures > 1e-12
    scales = is_concave / np.where(is_concave, curvatures, 1)
    images = (inverses @ changes[:, :, None])[:, :, 0] * scales
    along = scales * (1 + (images * changes).sum(axis=1, keepdims=True))
    half = steps * np.where(is_concave, along, 1.0) / 2 - images
    return np.stack([half, steps], axis=2) @ np.stack([steps, half], axis=1)
