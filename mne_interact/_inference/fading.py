"""Gradual switches, so that a tiny change of the data makes a tiny change of p."""

import numpy as np

from .dof import Number


def fade(value: Number, limits: tuple[Number, Number]) -> np.ndarray:
    """Rise in a straight line from 0 at the first limit to 1 at the second."""
    return np.clip((value - limits[0]) / (limits[1] - limits[0]), 0.0, 1.0)


def blend(before: Number, after: Number, weight: Number) -> np.ndarray:
    """Go from one value to another as the ``weight`` goes from 0 to 1."""
    return np.asarray((1 - weight) * before + weight * after)
