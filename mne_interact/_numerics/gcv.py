"""Choosing a ridge penalty by generalised cross-validation."""

import numpy as np
from scipy import optimize


def best_alpha(
    eigenvalues: np.ndarray,
    explained: np.ndarray,
    sizes: np.ndarray | float,
    total: float,
    n_values: int,
) -> float:
    """Find the ridge penalty that minimises GCV, RSS / (residual df)².

    For each of the normal equations' ``eigenvalues``, ``explained`` is the sum of
    squares that its component explains, and ``sizes`` the df that it uses. ``total`` is
    the sum of squares of all ``n_values`` observations.
    """
    floor = max(total - explained.sum(), 1e-16 * total)

    def criterion(exponent: float) -> float:
        shrunk = 10**exponent / (eigenvalues + 10**exponent)
        df = n_values - np.sum(sizes * (1 - shrunk))
        return (floor + np.sum(explained * shrunk**2)) / max(df, 1e-9) ** 2

    exponents = np.log10(eigenvalues.max()) + np.linspace(-14, 2, 65)
    best = min(exponents, key=criterion)
    return float(
        10 ** optimize.minimize_scalar(criterion, bounds=(best - 0.25, best + 0.25)).x
    )


def channel_weights(squares: np.ndarray) -> np.ndarray:
    """Make every channel count alike, whatever its unit, and a flat one not at all."""
    return np.divide(1.0, squares, out=np.zeros(squares.shape), where=squares > 0)
