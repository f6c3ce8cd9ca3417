"""The forms that ``X`` takes: one object, a list of them, or a dict by subject."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

from .samples import unwrapped


@dataclass(frozen=True)
class Source:
    """One MNE object of the input."""

    inst: Any
    subject: Hashable | None  # its key, if X is a dict
    position: int | None  # its place, if it is in a list

    @property
    def name(self) -> str:
        """How a message refers to it."""
        parts = [] if self.position is None else [f"item {self.position}"]
        parts += [] if self.subject is None else [f"subject {self.subject!r}"]
        return " of ".join(parts) or "X"

    @property
    def is_raw(self) -> bool:
        """Whether it is continuous data."""
        return isinstance(self.inst, mne.io.BaseRaw)


def unpack_any(X: Any) -> list[Source]:
    """List the objects in ``X``, whatever they are."""
    sources = [
        Source(unwrapped(inst), subject, position if _is_list(value) else None)
        for subject, value in (X.items() if isinstance(X, Mapping) else [(None, X)])
        for position, inst in enumerate(value if _is_list(value) else [value])
    ]
    if any(isinstance(source.subject, tuple) for source in sources):
        raise TypeError(
            "A key of X names one subject, so it cannot be a tuple. Pass {subject: "
            "[sessions]}, with the session in the metadata."
        )
    if not sources:
        raise ValueError("X is empty. Pass at least one Epochs object.")
    return sources


def unpack(X: Any, *, allow_raw: bool = False) -> list[Source]:
    """List the objects in ``X``, which must be all Epochs or all Raw."""
    sources = unpack_any(X)
    kinds = (mne.BaseEpochs, mne.io.BaseRaw) if allow_raw else (mne.BaseEpochs,)
    for source in sources:
        if not isinstance(source.inst, kinds):
            raise TypeError(
                f"{source.name} is of type {type(source.inst).__name__}. Pass "
                f"mne.Epochs{' or Raw' if allow_raw else ''}, a list of them, or a "
                "dict of them by subject."
            )
        if source.is_raw != sources[0].is_raw:
            raise TypeError("X mixes Raw and Epochs. Pass only one of the two kinds.")
    return sources


def repack(X: Any, outputs: Sequence[Any]) -> Any:
    """Arrange one output per source as the sources are arranged in ``X``."""
    remaining = iter(outputs)

    def like(value: Any) -> Any:
        return [next(remaining) for _ in value] if _is_list(value) else next(remaining)

    return {k: like(v) for k, v in X.items()} if isinstance(X, Mapping) else like(X)


def distribute(value: Any, sources: Sequence[Source], name: str) -> list[Any] | None:
    """Split an argument given per source; return None if it is a single value."""
    if name != "event_id" and isinstance(value, Mapping):
        subjects = list(dict.fromkeys(source.subject for source in sources))
        if set(value) != set(subjects):
            raise TypeError(
                f"{name} may be a dict only if X is a dict with the same keys. "
                "Otherwise pass a DataFrame, or a list with one entry per run."
            )
        value = [
            entry
            for subject in subjects
            for entry in (
                value[subject] if _is_list(value[subject]) else [value[subject]]
            )
        ]
    if not _is_list(value) or not all(_is_entry(entry) for entry in value):
        return None
    if len(value) != len(sources):
        raise ValueError(
            f"{name} has {len(value)} entries, but X has {len(sources)}. Give one "
            "entry for each."
        )
    return list(value)


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple)


def _is_entry(value: Any) -> bool:
    """Tell a run's entry from a row of an events array, or from an event's name."""
    return value is None or isinstance(value, Mapping) or np.ndim(value) == 2
