"""The forms that ``X`` takes: one object, a list of them, or a dict by subject."""

from __future__ import annotations

import os
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeGuard, TypeVar

import mne
import numpy as np

from .._messages import listing, remedy
from .._numerics.spans import Reader
from .aliases import Averages, Instance, PerRun, Recordings
from .projectors import (
    Subspace,
    projected_reader,
    removed_subspaces,
    with_active_projectors,
)
from .samples import unwrapped

_T = TypeVar("_T")


@dataclass(frozen=True)
class Source:
    """One MNE object of the input."""

    inst: Instance
    subject: Hashable | None  # its key, if X is a dict
    position: int | None  # its place, if it is in a list
    title: str = ""  # if given, replaces subject and position in messages
    # What holds for all of a Raw's events, such as the session of a BIDS file.
    columns: Mapping[str, str | int] = field(default_factory=dict)

    @property
    def name(self) -> str:
        """The source's name in messages."""
        if self.title:
            return self.title
        parts = [] if self.position is None else [f"item {self.position}"]
        parts += [] if self.subject is None else [f"subject {listing([self.subject])}"]
        return " of ".join(parts) or "X"

    @property
    def is_raw(self) -> bool:
        """Whether it is continuous data."""
        return isinstance(self.inst, mne.io.BaseRaw)

    @property
    def is_power(self) -> bool:
        """Whether it is single-trial power."""
        return isinstance(self.inst, mne.time_frequency.EpochsTFR)

    @cached_property
    def info(self) -> mne.Info:
        """The info of the signal as it is read, which for a Raw is after projection."""
        return with_active_projectors(self.inst.info) if self.is_raw else self.inst.info

    def raw_reader(self, picks: np.ndarray) -> Reader:
        """Read a Raw's channels as Epochs would hold them, by samples from the first.

        All signal of a Raw is read through this.
        """
        return projected_reader(self.inst, self._subspaces, picks)

    @cached_property
    def _subspaces(self) -> list[Subspace]:
        return removed_subspaces(self.inst.info)


def unpack(X: Recordings) -> list[Source]:
    """List the objects in ``X``, whatever they are."""
    sources = [
        inst
        if isinstance(inst, Source)
        else Source(unwrapped(inst), subject, position if _is_list(value) else None)
        for subject, value in (X.items() if isinstance(X, Mapping) else [(None, X)])
        for position, inst in enumerate(_listed(value))
    ]
    if any(isinstance(source.subject, tuple) for source in sources):
        raise TypeError(
            "A key of X names one subject, so it cannot be a tuple. Pass {subject: "
            "[sessions]}, with the session in the metadata."
        )
    if not sources:
        raise ValueError("X is empty. Pass at least one Epochs object.")
    return sources


def check_kinds(
    sources: Sequence[Source], *, raw: bool = False, power: bool = False
) -> None:
    """Require all ``power``; or else all Epochs or, where allowed, all Raw."""
    if power:
        if others := [source.name for source in sources if not source.is_power]:
            raise TypeError(
                f"The model is one of power, so {listing(others, 3)} must be "
                "EpochsTFR too."
            )
        return
    kinds = (mne.BaseEpochs, mne.io.BaseRaw) if raw else (mne.BaseEpochs,)
    for source in sources:
        if not isinstance(source.inst, kinds):
            raise TypeError(
                f"{source.name} is of type {type(source.inst).__name__}. Pass "
                f"mne.Epochs{' or Raw' if raw else ''}, a list of them, or a "
                "dict of them by subject."
            )
        if source.is_raw != sources[0].is_raw:
            raise TypeError(
                f"{remedy('X mixes', cli='The files mix')} Raw and Epochs. Pass only "
                "one of the two kinds."
            )


def unpack_averages(groups: Mapping[str, Averages]) -> list[Source]:
    """List the waveforms of all groups, which must be all Evoked or all AverageTFR."""
    sources = []
    for name, group in groups.items():
        if not isinstance(group, Mapping | list | tuple):
            raise TypeError(
                f"{name} must be a list or dict of one Evoked per subject, got "
                f"{type(group).__name__}."
            )
        if len(group) < 2:
            raise ValueError(
                f"{name} must hold at least two subjects, got {len(group)}."
            )
        items = group.items() if isinstance(group, Mapping) else enumerate(group)
        sources += [Source(inst, None, None, f"{name}[{key}]") for key, inst in items]
    check_one_kind_of_average(sources)
    return sources


def check_one_kind_of_average(sources: Sequence[Source]) -> None:
    """Require all Evoked, or all AverageTFR."""
    power = mne.time_frequency.AverageTFR
    kind = power if isinstance(sources[0].inst, power) else mne.Evoked
    for source in sources:
        if not isinstance(source.inst, kind):
            raise TypeError(
                f"{source.name} is of type {type(source.inst).__name__}. Pass all "
                "Evoked, or all AverageTFR."
            )


def repack(X: Recordings, outputs: Sequence[_T]) -> PerRun[_T]:
    """Arrange one output per source as the sources are arranged in ``X``."""
    remaining = iter(outputs)

    def like(value: Recordings) -> _T | list[_T]:
        return [next(remaining) for _ in value] if _is_list(value) else next(remaining)

    return {k: like(v) for k, v in X.items()} if isinstance(X, Mapping) else like(X)


def distribute(value: object, sources: Sequence[Source], name: str) -> list[Any] | None:
    """Split an argument given per source; return None if it is a single value."""
    if name != "event_id" and isinstance(value, Mapping):
        subjects = list(dict.fromkeys(source.subject for source in sources))
        if set(value) != set(subjects):
            raise TypeError(
                f"{name} may be a dict only if X is a dict with the same keys. "
                "Otherwise pass a DataFrame, or a list with one entry per run."
            )
        value = [entry for subject in subjects for entry in _listed(value[subject])]
    if not _is_list(value) or not all(_is_entry(entry, name) for entry in value):
        return None
    if len(value) != len(sources):
        raise ValueError(
            f"{name} has {len(value)} entries, but X has {len(sources)}. Give one "
            "entry for each."
        )
    return list(value)


def _is_list(value: object) -> TypeGuard[Sequence[Any]]:
    return isinstance(value, list | tuple)


def _listed(value: object) -> Sequence[Any]:
    return value if _is_list(value) else [value]


def _is_entry(value: Any, argument: str) -> bool:
    """Tell a run's entry from a row of an events array, or from an event's name."""
    if argument == "events" and isinstance(value, str | os.PathLike):
        return True
    return value is None or isinstance(value, Mapping) or np.ndim(value) == 2
