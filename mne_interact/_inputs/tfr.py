"""Single-trial power, as Epochs with one channel per channel and frequency."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from operator import add

import mne
import numpy as np

from .._logging import quietly
from .._numerics.trials import Moments
from .channels import channel_indices
from .layout import TFRAxes
from .sources import Source


def check_freqs(source: Source, freqs: np.ndarray, owner: str) -> None:
    """Require the same frequencies."""
    own = source.inst.freqs
    if own.shape != freqs.shape or not np.allclose(own, freqs):
        raise ValueError(
            f"{source.name} has other frequencies than {owner}. Compute all alike."
        )


def rate_of(tfr: mne.time_frequency.BaseTFR) -> float:
    """Find the rate of its times. An array's info need not know of its decimation."""
    sfreq = tfr.info["sfreq"]
    if len(tfr.times) < 2:
        return sfreq
    decim = sfreq * np.ptp(tfr.times) / (len(tfr.times) - 1)
    return sfreq / (round(decim) if abs(decim - round(decim)) < 1e-5 * decim else decim)


def flatten(source: Source, axes: TFRAxes) -> Source:
    """Turn EpochsTFR into Epochs."""
    names = [
        f"{name} at {freq:.8g} Hz" for name in axes.info.ch_names for freq in axes.freqs
    ]
    tfr = source.inst
    if tfr.data.ndim != 4 or np.iscomplexobj(tfr.data):
        raise TypeError(
            f"{source.name} holds complex values or tapers. Compute it with "
            "output='power'."
        )
    check_freqs(source, axes.freqs, "the model")
    picks, data = channel_indices(source, axes.info.ch_names), tfr.data
    if not np.array_equal(picks, np.arange(data.shape[1])):
        data = data[:, picks]
    info = mne.create_info(names, rate_of(tfr), "misc")
    info["bads"] = np.array(names)[
        np.repeat(np.isin(axes.info.ch_names, axes.info["bads"]), len(axes.freqs))
    ].tolist()
    numbers = np.arange(len(data))
    with quietly():
        epochs = mne.EpochsArray(
            data.reshape(len(data), len(names), -1),
            info,
            np.column_stack([numbers, 0 * numbers, tfr.events[:, 2]]),
            event_id=tfr.event_id,
            metadata=tfr.metadata,
            on_missing="ignore",
        )
    return replace(source, inst=epochs.shift_time(tfr.times[0]))


def trial_skewness(sources: Sequence[Source]) -> np.ndarray:
    """Measure that of flattened trials, for each row."""
    parts = (Moments.of(source.inst.get_data(copy=False)) for source in sources)
    return reduce(add, parts).skewness
