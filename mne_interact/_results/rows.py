"""What the rows of a result stand for: channels, or channels and frequencies."""

from __future__ import annotations

from dataclasses import dataclass, replace

import mne
import numpy as np
import pandas as pd
from scipy import sparse

from .._inputs.adjacency import channel_adjacency
from .._inputs.aliases import Adjacency, Picks, Waveform, Window
from .._inputs.channels import check_one_type, find_picks, good_or_all, is_reference
from .._inputs.layout import Layout, TFRAxes
from .._inputs.private import with_sfreq
from .._logging import quietly
from .._messages import listing
from .evoked import make_evoked


@dataclass(frozen=True)
class Rows:
    """All that results know of their rows. Frequencies change fastest."""

    layout: Layout

    @property
    def info(self) -> mne.Info:
        """The channels."""
        return self.layout.channels

    @property
    def freqs(self) -> np.ndarray | None:
        """The frequencies, if there are any."""
        return None if self.layout.axes is None else self.layout.axes.freqs

    @property
    def channels(self) -> np.ndarray:
        """Each row's channel, by index."""
        n_freqs = 1 if self.freqs is None else len(self.freqs)
        return np.repeat(np.arange(self.info["nchan"]), n_freqs)

    @property
    def names(self) -> np.ndarray:
        """Each row's channel, by name."""
        return np.array(self.info.ch_names)[self.channels]

    @property
    def is_tested(self) -> np.ndarray:
        """Which rows can be findings: all but those of reference sensors."""
        return ~is_reference(self.info)[self.channels]

    def labels(self, times: np.ndarray) -> pd.DataFrame:
        """Label every point, in the arrays' order."""
        axes = {"channel": self.info.ch_names, "freq": self.freqs, "time": times}
        axes = {name: values for name, values in axes.items() if values is not None}
        index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
        return index.to_frame(index=False)

    def waveform(
        self, data: np.ndarray, tmin: float, comment: str, nave: float, is_error: bool
    ) -> Waveform:
        """Wrap (n_rows, n_times). A baseline applies to an effect, not to its error."""
        if not is_error:
            return make_evoked(self.layout, data, tmin, comment, nave)
        layout = replace(self.layout, baseline=None)
        return make_evoked(layout, data, tmin, comment, nave, "standard_error")

    def neighbours(self, adjacency: Adjacency) -> sparse.csr_array:
        """Link the channels, from the user's matrix or else from their places."""
        return channel_adjacency(self.info, adjacency, self.layout.sensors)

    def pick(self, picks: Picks) -> tuple[Rows, np.ndarray]:
        """Keep some channels. Also give their rows' indices."""
        channels = find_picks(self.info, picks)
        with quietly():
            info = mne.pick_info(self.info, channels)
        indices = np.arange(len(self.channels)).reshape(self.info["nchan"], -1)
        layout = replace(self.layout, sensors=self.layout.sensors or self.info)
        return _with_channels(layout, info, self.freqs), indices[channels].ravel()

    def mean(self, picks: Picks, band: Window) -> tuple[Rows, np.ndarray]:
        """Make one row of some channels and frequencies. Also give its weights."""
        channels, in_band = self._averaged_channels(picks), self._in_band(band)
        weights = np.outer(np.isin(np.arange(self.info["nchan"]), channels), in_band)
        names = [self.info.ch_names[i] for i in channels]
        with quietly():
            info = mne.pick_info(self.info, channels[:1])
            if len(names) > 1:
                name = "+".join(names) if len(names) <= 4 else f"{len(names)} channels"
                info = mne.create_info([name], info["sfreq"], info.get_channel_types())
        centre = None if self.freqs is None else self.freqs[in_band].mean(keepdims=True)
        layout = replace(self.layout, baseline=None, sensors=None)
        return _with_channels(layout, info, centre), weights.ravel() / weights.sum()

    def _averaged_channels(self, picks: Picks) -> np.ndarray:
        """Leave out bad channels, unless they are named."""
        channels = find_picks(self.info, picks)
        if picks is None or np.asarray(picks).dtype.kind in "US":
            names = np.array(self.info.ch_names)[channels]
            is_named = np.isin(names, np.ravel(np.array(picks, object)))
            is_kept = good_or_all(self.info)[channels] | is_named
            channels = channels[is_kept | ~is_kept.any()]
        check_one_type(self.info, channels)
        return channels

    def _in_band(self, band: Window) -> np.ndarray:
        if self.freqs is None:
            if band != (None, None):
                raise ValueError("fmin and fmax are for tests of power. Omit them.")
            return np.ones(1, bool)
        low, high = band[0] or 0, np.inf if band[1] is None else band[1]
        inside = (self.freqs >= low - 1e-9) & (self.freqs <= high + 1e-9)
        if not inside.any():
            raise ValueError(
                "No frequency lies between fmin and fmax. There are "
                f"{listing(self.freqs.round(2))}."
            )
        return inside


def _with_channels(layout: Layout, info: mne.Info, freqs: np.ndarray | None) -> Rows:
    if layout.axes is None or freqs is None:
        return Rows(replace(layout, info=info))
    axes = TFRAxes(info, freqs, layout.axes.origin)
    return Rows(replace(layout, info=with_sfreq(info, layout.info["sfreq"]), axes=axes))
