"""Reading one Epochs object without changing it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import mne
import numpy as np
import pandas as pd

from .._logging import quietly
from .._messages import listing
from . import tables
from .channels import channel_indices, not_finite, rejection_limits
from .events.records import Events, name_codes
from .private import event_sfreq, has_delayed_projectors
from .projectors import projection_matrix
from .sources import Source


@dataclass(frozen=True)
class DropLog:
    """What Epochs remember of the list that they were cut from."""

    rows: np.ndarray  # (n_epochs,) each epoch's row in that list
    reasons: Sequence[Sequence[str]]  # per listed event, why it has no epoch

    @cached_property
    def skipped(self) -> np.ndarray:
        """Which events a selection, or ``event_id``, left out."""
        return np.array([tuple(why) == ("IGNORED",) for why in self.reasons], bool)

    @cached_property
    def rejected(self) -> np.ndarray:
        """Which events' epochs were found bad."""
        harmless = ("IGNORED", "MERGE DUPLICATE")
        is_bad = [bool(why) and why[0] not in harmless for why in self.reasons]
        return np.array(is_bad, bool)


@dataclass(frozen=True)
class ReadEpochs:
    """The content of one Epochs object."""

    source: Source
    epochs: mne.BaseEpochs  # the source, or a copy without its bad epochs
    data: np.ndarray  # (n_epochs, n_channels, n_times); may be the user's own array
    events: Events
    dropped: Events  # of lazy epochs that were found bad only now
    usable: np.ndarray  # (n_epochs,) bool: the epoch passes ``reject``
    rate: float  # of the events' samples
    log: DropLog
    is_retimed: bool = False  # the onsets were recovered from the signal

    @property
    def positions(self) -> np.ndarray:
        """The events' onsets in samples of the epochs, which may be decimated."""
        return self.position_of(self.events.samples)

    @property
    def has_placeholders(self) -> bool:
        """Whether the events' samples are EpochsArray's 0, 1, 2, and so on."""
        return np.array_equal(self.events.samples, self.epochs.selection)

    def position_of(self, samples: np.ndarray) -> np.ndarray:
        """Convert samples at the events' rate to samples at the epochs' rate."""
        ratio = self.rate / self.epochs.info["sfreq"]
        # Rates from a file are single precision, which would drift over an hour.
        return samples / (round(ratio) if abs(ratio - round(ratio)) < 1e-5 else ratio)


def read_trials(
    source: Source,
    ch_names: Sequence[str],
    reject: Mapping[str, float] | None = None,
    predictors: Sequence[str] = (),
) -> ReadEpochs:
    """Read the epochs' signal and events. `check_signal` is left to the caller."""
    picks = channel_indices(source, ch_names)
    epochs = source.inst if source.inst.preload else source.inst.copy()
    listed, selection = epoch_events(epochs), epochs.selection
    if len(selection):
        with quietly():  # this drops a lazy object's bad epochs
            data = epochs.get_data(copy=False)
    check_not_empty(epochs, source)
    survived = np.isin(selection, epochs.selection)
    usable = np.ones(len(data), bool)
    if reject is not None:
        limits = rejection_limits(epochs.info, reject, predictors)
        judged = data
        if has_delayed_projectors(epochs):  # MNE rejects by the projected signal
            judged = projection_matrix(epochs.info) @ data
        usable = ~(np.ptp(judged, axis=2) > limits).any(axis=1)
    if not np.array_equal(picks, np.arange(data.shape[1])):
        data = data[:, picks]
    # Lazy epochs that were dropped just now still have known events.
    log = DropLog(epochs.selection, source.inst.drop_log)
    events, dropped = listed[survived], listed[~survived]
    return ReadEpochs(
        source, epochs, data, events, dropped, usable, event_sfreq(epochs), log
    )


def list_trials(source: Source) -> ReadEpochs:
    """Describe the epochs without any channel, so that no signal is read."""
    epochs, events = source.inst, epoch_events(source.inst)
    data = np.empty((len(events.samples), 0, len(epochs.times)))
    every, log = np.ones(len(data), bool), DropLog(epochs.selection, epochs.drop_log)
    return ReadEpochs(
        source, epochs, data, events, events[~every], every, event_sfreq(epochs), log
    )


def epoch_events(epochs: mne.BaseEpochs) -> Events:
    """List the epochs' events, with their metadata and names."""
    if epochs.metadata is None:
        table = pd.DataFrame(index=range(len(epochs.events)))
    else:
        table = tables.as_table(epochs.metadata, "epochs.metadata")
    names = name_codes(epochs.events[:, 2], epochs.event_id)
    return Events(epochs.events[:, 0].astype(np.int64), tables.with_event(table, names))


def check_not_empty(epochs: mne.BaseEpochs, source: Source) -> None:
    """Refuse Epochs that are all dropped."""
    if not len(epochs.selection):
        raise ValueError(
            f"{source.name} has no epochs left. See its drop_log, and relax the "
            "rejection criteria."
        )


def check_signal(
    data: np.ndarray,
    ch_names: Sequence[str],
    source: Source,
    rows: np.ndarray | None = None,
) -> None:
    """Refuse epochs that are complex or not finite; ``rows`` are their numbers."""
    if np.iscomplexobj(data):
        raise TypeError("The signal is complex. Pass its real part or envelope.")
    with np.errstate(invalid="ignore"):
        broken = ~np.isfinite(data.sum(axis=2))
    if broken.any():
        rows = np.arange(len(data)) if rows is None else rows
        shown = listing(rows[broken.any(axis=1)])
        where = f"in the epochs {shown} of {source.name}. Drop those epochs"
        raise not_finite(ch_names, broken.any(axis=0), where)
