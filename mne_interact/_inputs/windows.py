"""Windows of time, as users give them."""

from numbers import Real
from typing import Any

import numpy as np


def window_samples(name: str, window: Any, times: np.ndarray, sfreq: float) -> slice:
    """Find the samples from ``window[0]`` to ``window[1]``, both included.

    None stands for the first or last time, as in MNE.
    """
    if np.shape(window) != (2,) or not all(
        t is None or isinstance(t, Real) for t in window
    ):
        raise TypeError(f"{name} must be (tmin, tmax) in seconds, got {window!r}.")
    tmin, tmax = (
        times[i] if t is None else t for i, t in zip((0, -1), window, strict=True)
    )
    if not times[0] - 1 / sfreq < tmin <= tmax < times[-1] + 1 / sfreq:
        raise ValueError(
            f"{name}, {tmin:g} to {tmax:g} s, lies outside the data's {times[0]:g} to "
            f"{times[-1]:g} s, or is reversed. Give times within them, in seconds."
        )
    inside = np.flatnonzero(
        (times >= tmin - 1e-3 / sfreq) & (times <= tmax + 1e-3 / sfreq)
    )
    if not len(inside):
        raise ValueError(f"{name}, {tmin:g} to {tmax:g} s, holds no sample. Widen it.")
    return slice(int(inside[0]), int(inside[-1]) + 1)
