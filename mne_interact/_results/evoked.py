"""Arrays as Evoked and AverageTFR objects."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

from .._inputs.tfr import TFRAxes

_MAX_NAVE = 2**31 - 1  # what a FIF file can hold


@dataclass(frozen=True)
class Layout:
    """What turns an array (n_channels, n_times) into an Evoked."""

    info: mne.Info
    baseline: tuple[float, float] | None = None  # already applied to the data
    axes: TFRAxes | None = None  # if the rows are channels and frequencies

    @property
    def channels(self) -> mne.Info:
        """The user's channels."""
        return self.info if self.axes is None else self.axes.info

    def evoked(
        self,
        data: np.ndarray,
        tmin: float,
        comment: str,
        nave: float,
        kind: str = "average",
    ) -> Any:
        """Wrap a copy of ``data``, as an Evoked or, for power, an AverageTFR."""
        if self.axes is not None:
            times = tmin + np.arange(data.shape[-1]) / self.info["sfreq"]
            return self.tfr(
                data.reshape(*self.axes.shape, -1),
                times,
                self.axes.freqs,
                comment,
                nave,
            )
        evoked = mne.EvokedArray(
            np.array(data, dtype=float, order="C"),
            self.info,
            tmin=tmin,
            comment=comment,
            nave=_rounded(nave),
            kind=kind,
            verbose="error",
        )
        # EvokedArray snaps times to the sample grid, which resampled epochs leave.
        if abs(evoked.times[0] - tmin) * self.info["sfreq"] > 1e-6:
            evoked.shift_time(tmin - evoked.times[0])
        evoked.baseline = self.baseline
        return evoked

    def tfr(
        self,
        data: np.ndarray,
        times: np.ndarray,
        freqs: np.ndarray,
        comment: str,
        nave: float,
    ) -> mne.time_frequency.AverageTFR:
        """Wrap a copy of ``data`` (n_channels, n_freqs, n_times)."""
        return mne.time_frequency.AverageTFRArray(
            self.channels.copy(),
            np.array(data, float),
            times.copy(),
            freqs.copy(),
            nave=_rounded(nave),
            comment=comment,
        )

    def decimated_info(self, decim: int) -> mne.Info:
        """Copy the info, with the rate of every ``decim``-th sample."""
        empty = self.evoked(np.zeros((self.info["nchan"], 2 * decim)), 0.0, "", 1)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of aliasing, which smooth power has not
            return empty.decimate(decim, verbose="error").info


def _rounded(nave: float) -> int:
    return int(np.clip(np.rint(nave), 1, _MAX_NAVE))
