"""Some channels and times of a result."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import mne
import numpy as np

from .._inputs.aliases import Waveform
from .._inputs.layout import Layout
from .._inputs.private import with_sfreq
from .._logging import quietly
from .._numerics.resampling import Resampler
from .averages import Region
from .evoked import make_evoked, make_tfr
from .far_tail import Bends

if TYPE_CHECKING:
    from .pointwise import PointwiseResult


def restricted(
    result: PointwiseResult, channels: np.ndarray, span: slice
) -> PointwiseResult:
    """Keep those channels and times, in everything that the result holds."""
    if result.correction is not None:
        raise ValueError(
            f"This result is already corrected ({result.correction}), over all its "
            "points. Crop or pick first, and then correct."
        )
    with quietly():
        info = mne.pick_info(result.info, channels)
    times = result.times[span].copy()

    def part(array: np.ndarray) -> np.ndarray:
        return array[channels][..., span]

    def waveform(whole: Waveform | None) -> Waveform | None:
        if whole is None:
            return None
        if result.freqs is not None:
            own = with_sfreq(info, whole.info["sfreq"])
            return make_tfr(
                own, part(whole.data), times, whole.freqs, whole.comment, whole.nave
            )
        layout = Layout(info, whole.baseline)
        return make_evoked(
            layout, part(whole.data), times[0], whole.comment, whole.nave, whole.kind
        )

    resampler, averager = result._resampler, result._averager
    points = part(np.arange(result.p.size).reshape(result.p.shape)).ravel()
    if not isinstance(resampler, str):
        resampler = partial(_resample_at, resampler, points)
    if not isinstance(averager, str):
        averager = partial(_average_at, averager, points, result.p.shape)
    return replace(
        result,
        effect=waveform(result.effect),
        stderr=waveform(result.stderr),
        stat=part(result.stat),
        df=part(result.df),
        p=part(result.p),
        p_uncorrected=part(result.p_uncorrected),
        _least_p=None if result._least_p is None else part(result._least_p),
        _bends=result._bends and Bends(*map(part, result._bends)),
        times=times,
        info=info,
        _sensors=result._sensors or result.info,
        _resampler=resampler,
        _averager=averager,
    )


def _resample_at(
    whole: Callable[[str | None], Resampler], points: np.ndarray, unit: str | None
) -> Resampler:
    return whole(unit).at(points)


def _average_at(
    whole: Callable[[Region], PointwiseResult],
    points: np.ndarray,
    shape: tuple[int, ...],
    region: Region,
) -> PointwiseResult:
    weights = np.zeros(shape)
    weights.flat[points] = region.weights.ravel()
    return whole(region._replace(weights=weights.reshape(-1, shape[-1])))
