"""Windows of time, as users give them."""

from numbers import Real

import numpy as np

from .aliases import Window


def window_samples(name: str, window: Window, times: np.ndarray, sfreq: float) -> slice:
    """Find the samples from ``window[0]`` to ``window[1]``, both included.

    None stands for the first or last time, as in MNE.
    """
    if np.array(window, object).shape != (2,) or not all(
        t is None or isinstance(t, Real) for t in window
    ):
        raise TypeError(f"{name} must be (tmin, tmax) in seconds, got {window!r}.")
    first, last = window
    tmin = times[0] if first is None else first
    tmax = times[-1] if last is None else last
    if not times[0] - 1 / sfreq < tmin <= tmax < times[-1] + 1 / sfreq:
        raise ValueError(
            f"{name}, {tmin:g} to {tmax:g} s, lies outside the data's {times[0]:g} to "
            f"{times[-1]:g} s, or is reversed. Give times within them, in seconds."
        )
    slack = 1e-3 / sfreq
    inside = np.flatnonzero((times >= tmin - slack) & (times <= tmax + slack))
    if not len(inside):
        raise ValueError(f"{name}, {tmin:g} to {tmax:g} s, holds no sample. Widen it.")
    return slice(int(inside[0]), int(inside[-1]) + 1)


def nearest_time(time: float | None, times: np.ndarray, sfreq: float) -> int:
    """Find the sample at some seconds, which may be left out if there is only one."""
    if time is None and len(times) == 1:
        return 0
    if not isinstance(time, Real) or np.abs(times - time).min() > 0.51 / sfreq:
        raise ValueError(
            f"time must be in seconds, between {times[0]:g} and {times[-1]:g}; got "
            f"{time!r}."
        )
    return int(np.abs(times - time).argmin())


def baseline_lags(
    baseline: tuple[float, float], origin: float, sfreq: float
) -> tuple[int, int]:
    """Find a baseline's ``[start, stop)``, in samples after the time ``origin``."""
    low, high = (np.array(baseline, float) - origin) * sfreq
    start = int(np.ceil(low - 1e-3))
    # Decimation can leave a short baseline between two samples.
    return start, max(int(np.floor(high + 1e-3)), start) + 1


def locate_baseline(data: np.ndarray, start: int, stop: int) -> int:
    """Find by how many samples a baseline lies off ``[start, stop)`` of the epochs.

    ``shift_time`` moves the times but not ``epochs.baseline``. The true baseline is the
    window in which the signal's mean is zero.
    """
    trials, length = data[:: max(len(data) // 20, 1), :8], stop - start
    sizes = np.square(trials).mean(axis=(0, 2))
    if length >= trials.shape[2] or not (sizes > 0).any():
        return 0
    sums = np.pad(trials[:, sizes > 0], [(0, 0), (0, 0), (1, 0)]).cumsum(axis=2)
    means = (sums[:, :, length:] - sums[:, :, :-length]) / length
    errors = np.median(np.square(means).mean(axis=0) / sizes[sizes > 0, None], axis=0)
    best = int(errors.argmin())
    if 0 <= start < len(errors):
        moved = errors[start] > 1e-10 and errors[best] < 0.02 * errors[start]
    else:  # cropping leaves a baseline outside too, so only clear evidence counts
        moved = errors[best] < 1e-3 * np.median(errors)
    return best - start if moved and len(trials) * trials.shape[1] >= 8 else 0
