"""Waveforms as Evoked objects."""

from dataclasses import dataclass

import mne
import numpy as np

_MAX_NAVE = 2**31 - 1  # what a FIF file can hold


@dataclass(frozen=True)
class Layout:
    """What turns an array (n_channels, n_times) into an Evoked."""

    info: mne.Info
    baseline: tuple[float, float] | None = None  # already applied to the data

    def evoked(
        self,
        data: np.ndarray,
        tmin: float,
        comment: str,
        nave: float,
        kind: str = "average",
    ) -> mne.Evoked:
        """Wrap a copy of ``data``, with ``nave`` rounded to at least 1."""
        evoked = mne.EvokedArray(
            np.array(data, dtype=float, order="C"),
            self.info,
            tmin=tmin,
            comment=comment,
            nave=int(np.clip(np.rint(nave), 1, _MAX_NAVE)),
            kind=kind,
            verbose="error",
        )
        # EvokedArray snaps times to the sample grid, which resampled epochs leave.
        if abs(evoked.times[0] - tmin) * self.info["sfreq"] > 1e-6:
            evoked.shift_time(tmin - evoked.times[0])
        evoked.baseline = self.baseline
        return evoked
