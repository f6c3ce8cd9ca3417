"""Sampling rates, times and baselines that must agree."""

from collections.abc import Sequence

import numpy as np

from .._messages import warn
from .sources import Source
from .windows import baseline_lags


def is_same_rate(first: float, second: float) -> bool:
    """Compare sampling rates up to the precision of a FIF file."""
    return abs(first / second - 1) <= 1e-6


def check_sfreq(sources: Sequence[Source], sfreq: float, owner: str) -> None:
    """Require one sampling rate."""
    for source in sources:
        if not is_same_rate(source.inst.info["sfreq"], sfreq):
            raise ValueError(
                f"{source.name} is sampled at {source.inst.info['sfreq']:.8g} Hz, but "
                f"{owner} at {sfreq:.8g} Hz. Resample to one rate, as with "
                f"resample({sfreq:.10g})."
            )


def check_times(
    sources: Sequence[Source], times: np.ndarray, owner: str, advice: str = ""
) -> None:
    """Require the same times, up to the precision of a FIF file."""
    for source in sources:
        actual = source.inst.times
        tolerance = 1e-2 / source.inst.info["sfreq"]
        if actual.shape != times.shape or np.abs(actual - times).max() > tolerance:
            raise ValueError(
                f"The times of {source.name} ({_span(actual)}) differ from those of "
                f"{owner} ({_span(times)}). Crop and resample them alike.{advice}"
            )


def check_baselines(sources: Sequence[Source], *, strict: bool) -> None:
    """Require, or else recommend, that the baselines cover the same samples."""
    first = sources[0]

    def samples(source: Source) -> tuple[int, int] | None:
        inst = source.inst
        return inst.baseline and baseline_lags(
            inst.baseline, inst.times[0], inst.info["sfreq"]
        )

    expected = samples(first)
    if other := next((s for s in sources if samples(s) != expected), None):
        message = (
            f"{other.name} has the baseline {other.inst.baseline}, but {first.name} "
            f"has {first.inst.baseline}. Apply the same one to all."
        )
        if strict:
            raise ValueError(message)
        warn(message)


def _span(times: np.ndarray) -> str:
    return f"{len(times)} samples, {times[0]:.8g} to {times[-1]:.8g} s"
