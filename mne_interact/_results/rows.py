"""What the rows of a result stand for: channels, with or without frequencies."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import mne
import numpy as np
import pandas as pd
from scipy import sparse

from .._inputs.adjacency import channel_adjacency
from .._inputs.aliases import Adjacency, Picks, Units, Waveform, Window
from .._inputs.channels import check_one_type, find_picks, good_or_all, is_reference
from .._inputs.layout import Layout, TFRAxes
from .._inputs.private import with_sfreq
from .._logging import quietly
from .._messages import listing
from .evoked import make_evoked


class Rows(ABC):
    """All that results know of their rows."""

    layout: Layout  # of the channels
    has_length = False  # a row is a vector, whose length is the effect

    @property
    @abstractmethod
    def noun(self) -> str:
        """What a row is called, in tables and messages."""

    @property
    @abstractmethod
    def names(self) -> np.ndarray:
        """Each row's channel, source or label, by name."""

    def __len__(self) -> int:
        return len(self.names)

    @property
    def info(self) -> mne.Info:
        """The channels."""
        return self.layout.channels

    @property
    def sfreq(self) -> float:
        """The sampling rate."""
        return self.layout.info["sfreq"]

    @property
    def freqs(self) -> np.ndarray | None:
        """The frequencies, if there are any. They change fastest."""
        return None if self.layout.axes is None else self.layout.axes.freqs

    @property
    def is_tested(self) -> np.ndarray:
        """Which rows can be findings."""
        return np.ones(len(self), bool)

    @property
    def is_good(self) -> np.ndarray:
        """Which rows are worth a warning."""
        return np.ones(len(self), bool)

    @property
    def bads(self) -> list[str]:
        """The names that are marked as bad."""
        return []

    def labels(
        self, times: np.ndarray, points: np.ndarray | None = None
    ) -> pd.DataFrame:
        """Label some points by their flat indices, or all in the arrays' order."""
        points = np.arange(len(self) * len(times)) if points is None else points
        rows, samples = np.divmod(points, len(times))
        columns = {self.noun: pd.Index(self.names).take(rows)}
        if self.freqs is not None:
            columns["freq"] = self.freqs[rows % len(self.freqs)]
        return pd.DataFrame(columns | {"time": times[samples]})

    def describe(self) -> list[str]:
        """Say in whole sentences how the rows were made of the channels."""
        return []

    @abstractmethod
    def details(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        """Give the columns that a summary adds to some rows' names."""

    @abstractmethod
    def unit_factors(self, units: Units) -> np.ndarray:
        """Find each row's factor from SI to the ``units``."""

    @abstractmethod
    def waveform(
        self, data: np.ndarray, tmin: float, comment: str, nave: float, is_error: bool
    ) -> Waveform:
        """Wrap a copy of (n_rows, n_times)."""

    @abstractmethod
    def neighbours(self, adjacency: Adjacency) -> sparse.csr_array:
        """Link the names, from the user's matrix or else from their places."""

    @abstractmethod
    def pick(self, picks: Picks) -> tuple[Rows, np.ndarray]:
        """Keep some rows. Also give their indices."""

    @abstractmethod
    def mean(self, picks: Picks, band: Window) -> tuple[Rows, np.ndarray]:
        """Make one row of several. Also give its weights."""


@dataclass(frozen=True)
class ChannelRows(Rows):
    """Each row is a channel, or a channel at one frequency."""

    layout: Layout

    @property
    def noun(self) -> str:
        return "channel"

    @property
    def channels(self) -> np.ndarray:
        """Each row's channel, by index."""
        n_freqs = 1 if self.freqs is None else len(self.freqs)
        return np.repeat(np.arange(self.info["nchan"]), n_freqs)

    @property
    def names(self) -> np.ndarray:
        return np.array(self.info.ch_names)[self.channels]

    @property
    def is_tested(self) -> np.ndarray:
        return ~is_reference(self.info)[self.channels]

    @property
    def is_good(self) -> np.ndarray:
        return good_or_all(self.info)[self.channels]

    @property
    def bads(self) -> list[str]:
        return self.info["bads"]

    def details(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        kinds = np.array(self.info.get_channel_types())
        # With several types, the effects' units differ too.
        return {"ch_type": kinds[self.channels[rows]]} if len(set(kinds)) > 1 else {}

    def unit_factors(self, units: Units) -> np.ndarray:
        return unit_factors(self.info, units, self.freqs is not None).to_numpy()[
            self.channels
        ]

    def waveform(
        self, data: np.ndarray, tmin: float, comment: str, nave: float, is_error: bool
    ) -> Waveform:
        # A baseline applies to an effect, not to its error.
        if not is_error:
            return make_evoked(self.layout, data, tmin, comment, nave)
        layout = replace(self.layout, baseline=None)
        return make_evoked(layout, data, tmin, comment, nave, "standard_error")

    def neighbours(self, adjacency: Adjacency) -> sparse.csr_array:
        return channel_adjacency(self.info, adjacency, self.layout.sensors)

    def pick(self, picks: Picks) -> tuple[Rows, np.ndarray]:
        channels = find_picks(self.info, picks)
        with quietly():
            info = mne.pick_info(self.info, channels)
        indices = np.arange(len(self.channels)).reshape(self.info["nchan"], -1)
        layout = replace(self.layout, sensors=self.layout.sensors or self.info)
        return _with_channels(layout, info, self.freqs), indices[channels].ravel()

    def mean(self, picks: Picks, band: Window) -> tuple[Rows, np.ndarray]:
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
            refuse_band(band)
            return np.ones(1, bool)
        low, high = band[0] or 0, np.inf if band[1] is None else band[1]
        inside = (self.freqs >= low - 1e-9) & (self.freqs <= high + 1e-9)
        if not inside.any():
            raise ValueError(
                "No frequency lies between fmin and fmax. There are "
                f"{listing(self.freqs.round(2))}."
            )
        return inside


def refuse_band(band: Window) -> None:
    """Refuse frequencies for rows that have none."""
    if band != (None, None):
        raise ValueError("fmin and fmax are for tests of power. Omit them.")


def unit_factors(info: mne.Info, units: Units, is_power: bool) -> pd.Series:
    """Find each channel's factor from SI to the ``units``."""
    if units is None:
        return pd.Series(1.0, info.ch_names)
    if is_power:
        raise ValueError("Power keeps the unit of its input. Omit units.")
    with quietly():
        plain = mne.create_info(info.ch_names, 1.0, info.get_channel_types())
        ones = mne.EvokedArray(np.ones((info["nchan"], 1)), plain)
        return pd.Series(ones.get_data(units=units)[:, 0], info.ch_names)


def _with_channels(layout: Layout, info: mne.Info, freqs: np.ndarray | None) -> Rows:
    if layout.axes is None or freqs is None:
        return ChannelRows(replace(layout, info=info))
    axes = TFRAxes(info, freqs, layout.axes.origin)
    return ChannelRows(
        replace(layout, info=with_sfreq(info, layout.info["sfreq"]), axes=axes)
    )
