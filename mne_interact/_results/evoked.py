"""Arrays as Evoked and AverageTFR objects, or in copies of the input."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import mne
import numpy as np
from numpy.typing import ArrayLike

from .._inputs.aliases import Waveform
from .._inputs.gate import Data
from .._inputs.layout import Layout, TFROrigin
from .._inputs.private import label_tfr, with_sfreq
from .._logging import quietly

_MAX_NAVE = 2**31 - 1  # what a FIF file can hold


def make_evoked(
    layout: Layout,
    data: np.ndarray,
    tmin: float,
    comment: str,
    nave: float,
    kind: str = "average",
) -> Waveform:
    """Wrap a copy of ``data``, as an Evoked or, for power, an AverageTFR."""
    sfreq = layout.info["sfreq"]
    if layout.axes is not None:
        times = tmin + np.arange(data.shape[-1]) / sfreq
        power = data.reshape(*layout.axes.shape, -1)
        return make_tfr(
            with_sfreq(layout.channels, sfreq),
            power,
            times,
            layout.axes.freqs,
            comment,
            nave,
            layout.axes.origin,
        )
    values = np.array(data, dtype=float, order="C")
    with quietly():
        evoked = mne.EvokedArray(
            values, layout.info, tmin, comment, _rounded(nave), kind
        )
    # EvokedArray snaps times to the sample grid, which resampled epochs leave.
    if abs(evoked.times[0] - tmin) * sfreq > 1e-6:
        evoked.shift_time(tmin - evoked.times[0])
    evoked.baseline = layout.baseline
    return evoked


def make_tfr(
    info: mne.Info,
    data: np.ndarray,
    times: np.ndarray,
    freqs: np.ndarray,
    comment: str,
    nave: float,
    origin: TFROrigin | None = None,
) -> mne.time_frequency.AverageTFR:
    """Wrap a copy of ``data`` (n_channels, n_freqs, n_times)."""
    origin = origin or TFROrigin()
    tfr = mne.time_frequency.AverageTFRArray(
        info.copy(),
        np.array(data, float),
        times.copy(),
        freqs.copy(),
        nave=_rounded(nave),
        comment=comment,
        method=origin.method,
    )
    label_tfr(tfr, origin.content, origin.baseline)
    return tfr


def like_input(data: Data, arrays: Sequence[np.ndarray]) -> Any:
    """Put each array into a copy of its source, reduced to the fitted channels."""
    outputs, layout = [], data.layout
    for source, array in zip(data.originals, arrays, strict=True):
        with quietly():
            output = source.inst.copy()
            output = output.load_data() if layout.axes is None else output
            output = output.apply_proj() if source.is_raw else output
            output.pick(layout.channels.ch_names)
        if layout.axes is not None:
            output.data = layout.unflatten(array)
        elif source.is_raw:
            output[:, :] = array
        else:
            output.get_data(copy=False)[:] = array
        outputs.append(output)
    return data.repack(outputs)


def combined_nave(groups: Iterable[ArrayLike]) -> float:
    """Count as ``combine_evoked`` does, for a sum or difference of plain means."""
    naves = [np.asarray(group, float).clip(1) for group in groups]
    return 1 / sum((1 / nave).sum() / nave.size**2 for nave in naves)


def _rounded(nave: float) -> int:
    return int(np.clip(np.rint(nave), 1, _MAX_NAVE))
