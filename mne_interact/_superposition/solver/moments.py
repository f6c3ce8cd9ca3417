"""Means and scatter of trials that arrive in batches."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Moments:
    """Trials of several variables, each an array of points."""

    count: int
    mean: np.ndarray  # (n_variables, ...)
    # Sums of products about the mean: (n_variables, n_variables, ...) if ``crossed``,
    # else only the squares, (n_variables, ...).
    scatter: np.ndarray

    @classmethod
    def of(cls, trials: np.ndarray, *, crossed: bool) -> "Moments":
        """Summarise trials (n_trials, n_variables, ...)."""
        mean = trials.mean(axis=0)
        return cls(len(trials), mean, _products(trials - mean, crossed))

    @property
    def squares(self) -> np.ndarray:
        """Each variable's sum of squares about its mean."""
        crossed = self.scatter.ndim > self.mean.ndim
        return np.einsum("aa...->a...", self.scatter) if crossed else self.scatter

    def __add__(self, other: "Moments") -> "Moments":
        count, step = self.count + other.count, other.mean - self.mean
        between = _products(step[None], self.scatter.ndim > self.mean.ndim)
        return Moments(
            count,
            self.mean + step * other.count / count,
            self.scatter + other.scatter + between * self.count * other.count / count,
        )


def _products(rows: np.ndarray, crossed: bool) -> np.ndarray:
    subscripts = "ka...,kb...->ab..." if crossed else "ka...,ka...->a..."
    return np.einsum(subscripts, rows, rows)
