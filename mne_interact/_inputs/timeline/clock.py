"""All runs on one timeline, spaced so that no response reaches the next run."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ..._numerics import spans
from ..._numerics.spans import Reader
from ..events.records import ReadingNotes

# Samples reserved for each continuous segment. Unused samples take no memory.
SEGMENT_STRIDE = 2**36


class Clock:
    """Hands each continuous segment of each run its own place on the timeline."""

    def __init__(self) -> None:
        self._n_segments = 0

    def add_run(self, boundaries: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """Return the map from a run's samples to the timeline."""
        first = self._n_segments
        self._n_segments += len(boundaries) + 1
        return lambda samples: (
            samples
            + SEGMENT_STRIDE
            * (first + np.searchsorted(boundaries, samples, side="right"))
        )


@dataclass(frozen=True)
class Signal:
    """Pieces of signal on the timeline, read on demand."""

    pieces: np.ndarray  # spans, which may touch
    readers: Sequence[Reader]  # each counts samples from its piece's start
    n_channels: int

    def reader(self, kept: np.ndarray) -> Reader:
        """Read the ``kept`` samples, with zeros everywhere else."""
        _, owners, parts = spans.crossings(kept[:, 0], kept[:, 1], self.pieces)
        firsts, lasts = np.ascontiguousarray(parts.T)

        def read(start: int, stop: int) -> np.ndarray:
            low = np.searchsorted(lasts, start, side="right")
            high = np.searchsorted(firsts, stop, side="left")
            inside = parts[low:high].clip(start, stop)
            if high - low == 1 and inside[0, 1] - inside[0, 0] == stop - start:
                origin = self.pieces[owners[low], 0]
                return self.readers[owners[low]](start - origin, stop - origin)
            signal = np.zeros((self.n_channels, stop - start))
            # One read per piece, however many gaps it has: a file is slow to open.
            for owner in np.unique(owners[low:high]):
                wanted = inside[owners[low:high] == owner]
                bounds = wanted[[0, -1], [0, 1]] - self.pieces[owner, 0]
                data = self.readers[owner](*bounds)
                for first, last in wanted:
                    source = data[:, first - wanted[0, 0] : last - wanted[0, 0]]
                    signal[:, first - start : last - start] = source
            return signal

        return read


@dataclass(frozen=True)
class PlacedEpochs:
    """Where each input epoch lies on the timeline, in the order of the input."""

    data: Sequence[np.ndarray]  # per source, (n_epochs, n_channels, n_times)
    own_event: np.ndarray  # (n_epochs,) index of the event that each epoch is cut at
    usable: np.ndarray  # (n_epochs,) bool: the epoch passed ``reject``
    window: tuple[int, int]  # the epochs' lags
    time_shift: float  # seconds by which the epochs' times lie off the sample grid
    baseline: tuple[float, float] | None
    baseline_window: tuple[int, int] | None  # the baseline's lags
    has_offsets: bool  # each connected stretch is known only up to a constant
    as_recorded: np.ndarray  # (n_channels,) bool: has neither baseline nor offsets
    # The onsets of epochs at the ends of a block, whose neighbours were cut away.
    block_ends: np.ndarray


@dataclass(frozen=True)
class Streams:
    """Continuous predictors on the timeline. Outside their pieces they are zero."""

    names: Sequence[str]
    pieces: np.ndarray  # spans, which may touch
    values: np.ndarray  # (n_predictors, n_samples) all pieces, concatenated
    unknown: np.ndarray  # spans where the predictors are unknown, not truly zero

    @property
    def ranges(self) -> np.ndarray:
        """Each predictor's largest range within a piece; 0 if it is constant in all."""
        firsts = np.r_[0, np.diff(self.pieces).cumsum()[:-1]]
        low = np.minimum.reduceat(self.values, firsts, 1)
        high = np.maximum.reduceat(self.values, firsts, 1)
        return ((high - low) * (high - low > 1e-12 * np.abs(high))).max(axis=1)

    def pick(self, names: Sequence[str]) -> Streams:
        """Keep some predictors."""
        if list(names) == list(self.names):
            return self
        rows = [list(self.names).index(name) for name in names]
        return replace(self, names=names, values=self.values[rows])


@dataclass(frozen=True)
class Timeline:
    """Events and signal on one clock."""

    sfreq: float
    onsets: np.ndarray  # (n_events,) in any order
    table: pd.DataFrame  # one row per event
    signal: Signal
    # Spans by reason, and counts of the events that never reached the timeline.
    unusable: dict[str, np.ndarray] = field(default_factory=dict)
    n_omitted: dict[str, int] = field(default_factory=dict)
    epochs: PlacedEpochs | None = None
    # For Raw, the segments of each run.
    runs: Sequence[np.ndarray] = ()
    notes: ReadingNotes = ReadingNotes()
    streams: Streams | None = None

    @property
    def window(self) -> tuple[int, int] | None:
        """The lags of Epochs input."""
        return self.epochs.window if self.epochs else None

    @property
    def time_shift(self) -> float:
        """The seconds by which the epochs' times lie off the sample grid."""
        return self.epochs.time_shift if self.epochs else 0.0

    @property
    def is_neighbour(self) -> np.ndarray:
        """Which events of Epochs input have no epoch of their own."""
        if self.epochs is None:
            return np.zeros(len(self.onsets), bool)
        return np.bincount(self.epochs.own_event, minlength=len(self.onsets)) == 0
