"""Which combinations of coefficients a design determines."""

import numpy as np
from scipy import linalg

_TOLERANCE = 1e-7


def independent_columns(
    values: np.ndarray, windows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Choose the earliest columns of (n_rows, n_coefs) that span all of them.

    Also returns the directions (n_coefs, n) in which the coefficients are undetermined.
    Only columns with the same one of the ``windows`` can stand for each other.
    """
    norms = np.linalg.norm(values, axis=0)
    norms[norms == 0] = 1
    reduced = np.asarray(np.linalg.qr(values / norms, mode="r"))
    n_coefs = values.shape[1]
    kept: list[int] = []
    directions = []
    for j, column in enumerate(reduced.T):
        rivals = [i for i in kept if (windows[i] == windows[j]).all()]
        weights = np.linalg.lstsq(reduced[:, rivals], column, rcond=None)[0]
        if np.linalg.norm(column - reduced[:, rivals] @ weights) > _TOLERANCE:
            kept.append(j)
            continue
        direction = np.zeros(n_coefs)
        direction[j], direction[rivals] = 1, -weights * (np.abs(weights) > 1e-10)
        directions.append(direction * norms[j] / norms)
    return np.array(kept, int), np.reshape(directions, (-1, n_coefs)).T


def spanning_rows(values: np.ndarray) -> np.ndarray:
    """Choose rows that span all others, and differ as much as they can."""
    triangle, order = linalg.qr(values.T, mode="r", pivoting=True)
    sizes = np.abs(np.diag(triangle))
    return order[: np.count_nonzero(sizes > _TOLERANCE * sizes.max(initial=0))]


def is_determined(
    rows: np.ndarray, undetermined: np.ndarray, scales: np.ndarray
) -> np.ndarray:
    """Tell that of each row (n, n_coefs), given the predictors' typical sizes."""
    sizes = np.outer(
        np.linalg.norm(rows / scales, axis=1),
        np.linalg.norm(undetermined * scales[:, None], axis=0),
    )
    return (np.abs(rows @ undetermined) <= _TOLERANCE * sizes).all(axis=1)
