"""Single-trial power, as Epochs with one channel per channel and frequency."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

from .._messages import listing
from .channels import channel_indices, pick_info
from .sources import Source, repack, unpack_any


@dataclass(frozen=True)
class TFRAxes:
    """The channels and frequencies that flattened channels stand for."""

    info: mne.Info
    freqs: np.ndarray

    @property
    def shape(self) -> tuple[int, int]:
        """Number of channels and of frequencies."""
        return self.info["nchan"], len(self.freqs)


def flatten_for_fit(X: Any, picks: Any) -> tuple[Any, Any, TFRAxes | None]:
    """Return the input and the picks to fit with, and the axes if it is power."""
    sources = unpack_any(X)
    if not any(_is_tfr(source) for source in sources):
        return X, picks, None
    _check_all_tfr(sources)
    axes = TFRAxes(pick_info(sources, picks), sources[0].inst.freqs.copy())
    return flatten_like(X, axes), "all", axes


def flatten_like(X: Any, axes: TFRAxes | None) -> Any:
    """Flatten new data as the fit's were."""
    if axes is None:
        return X
    sources = unpack_any(X)
    _check_all_tfr(sources)
    names = [
        f"{name} at {freq:.8g} Hz" for name in axes.info.ch_names for freq in axes.freqs
    ]
    return repack(X, [_flatten(source, axes, names) for source in sources])


def unflatten(array: np.ndarray, axes: TFRAxes | None) -> np.ndarray:
    """Give an array (..., n_flattened, n_times) its channels and frequencies back."""
    return array if axes is None else array.reshape(*array.shape[:-2], *axes.shape, -1)


def _is_tfr(source: Source) -> bool:
    return isinstance(source.inst, mne.time_frequency.EpochsTFR)


def _check_all_tfr(sources: list[Source]) -> None:
    if others := [source.name for source in sources if not _is_tfr(source)]:
        raise TypeError(
            f"The model is one of power, so {listing(others, 3)} must be EpochsTFR too."
        )


def _flatten(source: Source, axes: TFRAxes, names: list[str]) -> mne.EpochsArray:
    tfr = source.inst
    if tfr.data.ndim != 4 or np.iscomplexobj(tfr.data):
        raise TypeError(
            f"{source.name} holds complex values or tapers. Compute it with "
            "output='power'."
        )
    if tfr.freqs.shape != axes.freqs.shape or not np.allclose(tfr.freqs, axes.freqs):
        raise ValueError(
            f"{source.name} has other frequencies than the model. Compute all alike."
        )
    picks, data = channel_indices(source, axes.info.ch_names), tfr.data
    if not np.array_equal(picks, np.arange(data.shape[1])):
        data = data[:, picks]
    # An array's info need not know of its decimation, but its times do.
    sfreq = (
        (len(tfr.times) - 1) / np.ptp(tfr.times)
        if len(tfr.times) > 1
        else tfr.info["sfreq"]
    )
    info = mne.create_info(names, float(f"{sfreq:.10g}"), "misc")
    info["bads"] = np.array(names)[
        np.repeat(np.isin(axes.info.ch_names, axes.info["bads"]), len(axes.freqs))
    ].tolist()
    numbers = np.arange(len(data))
    epochs = mne.EpochsArray(
        data.reshape(len(data), len(names), -1),
        info,
        np.column_stack([numbers, 0 * numbers, tfr.events[:, 2]]),
        event_id=tfr.event_id,
        metadata=tfr.metadata,
        on_missing="ignore",
        verbose="error",
    )
    return epochs.shift_time(tfr.times[0])
