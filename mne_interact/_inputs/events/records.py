"""Events as they are given, as they are listed, and as they are modelled."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from ..._messages import remedy
from ..._numerics import spans
from .. import tables
from ..aliases import EventId, EventIdArgument, EventsArgument, MetadataArgument
from ..sources import Source, distribute
from ..tags import match_tags

CODE = "value"  # BIDS's column of trigger codes
CHANNELS = "ch_names"  # the channels of an annotation, or the port of a trigger


class Codes(dict[str, Any]):
    """An ``event_id`` that names events by their codes, even if they have names.

    The keys of a plain dict, as in MNE, only select among events that have names.
    """


class AllBut(list[str]):
    """An ``event_id`` that lists the names which are not to be modelled."""


@dataclass(frozen=True)
class GivenEvents:
    """The arguments that describe events, for all of ``X`` or for one run."""

    events: EventsArgument = None
    event_id: EventIdArgument = None
    metadata: MetadataArgument = None
    tags: tuple[str, ...] = ()  # by which the model selects events
    # With continuous predictors, a model may do without events, or use none.
    need: Literal["some", "any", "none"] = "some"
    formulas: str | None = None  # the text of all, if it is known
    for_fit: bool = True  # False if the events are only listed, to be edited
    set_aside: tuple[str, ...] = ()  # the names in an `AllBut`

    def __post_init__(self) -> None:
        # In all other respects, such a list is like giving no event_id.
        if isinstance(self.event_id, AllBut):
            object.__setattr__(self, "set_aside", tuple(self.event_id))
            object.__setattr__(self, "event_id", None)

    def by_source(self, sources: Sequence[Source]) -> list[GivenEvents]:
        """Give each source its own entries, or what is given once for all."""
        split = {
            name: distribute(getattr(self, name), sources, name)
            for name in ("events", "event_id", "metadata")
        }
        return [
            replace(self, **{name: args[i] for name, args in split.items() if args})
            for i in range(len(sources))
        ]

    @property
    def listed(self) -> list[str] | None:
        """The names in one run's ``event_id``."""
        if self.event_id is None:
            return None
        return [str(name) for name in tables.as_list(self.event_id)]

    def may_use(self, column: str) -> bool:
        """Tell whether the model may have that column as a predictor."""
        word = rf"(?<!\w){re.escape(str(column))}(?!\w)"
        return self.formulas is None or bool(re.search(word, self.formulas))

    def asks_for(self, names: pd.Series) -> np.ndarray:
        """Tell which names the user chose, in ``event_id`` or in the formula."""
        chosen = names.isin(self.listed or []).to_numpy()
        return chosen | match_tags(names, self.tags) if self.tags else chosen


@dataclass(frozen=True)
class ReadingNotes:
    """Facts about how a list of events was read, for later messages."""

    as_text: frozenset[str] = frozenset()  # columns whose source stores numbers as text
    # For a table without event names: the column that seems to hold them, or "".
    name_column: str | None = None

    @classmethod
    def joined(cls, parts: Iterable[ReadingNotes]) -> ReadingNotes:
        """Combine several lists' notes. The first guess at a column of names counts."""
        as_text, column = frozenset[str](), None
        for notes in parts:
            as_text |= notes.as_text
            column = notes.name_column if column is None else column
        return cls(as_text, column)

    def naming_advice(self) -> str:
        """Say how a table's events get names; empty if they have some."""
        if self.name_column is None:
            return ""
        if not self.name_column:
            return " A table names its events in the column 'trial_type'. Add it."
        return (
            f" The column {self.name_column!r} looks like the events' names. Copy it "
            "to 'trial_type'."
        )


@dataclass(frozen=True)
class Rows:
    """A list of events and marks, before any rule is applied."""

    samples: np.ndarray  # (n_rows,) not rounded, if the recording is not at hand
    stops: np.ndarray  # (n_rows,) the sample at which each one's duration ends
    names: pd.Series  # None for a code that event_id does not name
    table: pd.DataFrame
    sfreq: float
    has_codes: bool = False
    notes: ReadingNotes = ReadingNotes()


@dataclass(frozen=True)
class Marks:
    """Where a recording is bad, and where it breaks."""

    rows: pd.DataFrame  # with the columns sample, stop, name, is_bad and is_boundary

    def __or__(self, other: Marks) -> Marks:
        return Marks(pd.concat([self.rows, other.rows])) if len(other.rows) else self

    @property
    def boundaries(self) -> np.ndarray:
        """The first sample after each break."""
        rows = self.rows[self.rows["is_boundary"]]
        return np.unique(rows["sample"].to_numpy(np.int64))

    @property
    def bad(self) -> np.ndarray:
        """The spans to leave out."""
        rows = self.rows[self.rows["is_bad"]]
        # A mark without duration spoils one sample, unless it is a boundary.
        stops = np.maximum(rows["stop"], rows["sample"] + ~rows["is_boundary"])
        return spans.merge(rows["sample"].to_numpy(), stops.to_numpy())


@dataclass(frozen=True)
class Events:
    """Events with their predictors."""

    samples: np.ndarray  # (n_events,)
    table: pd.DataFrame  # has the column "event"; the index is the user's row
    n_unnamed: int = 0  # events left out because event_id does not list them
    notes: ReadingNotes = ReadingNotes()

    def __getitem__(self, keep: np.ndarray) -> Events:
        return replace(self, samples=self.samples[keep], table=self.table[keep])


def name_codes(codes: np.ndarray, event_id: EventId | None) -> np.ndarray:
    """Name each event code; None where ``event_id`` does not list it."""
    if event_id is None:
        event_id = {str(code): code for code in np.unique(codes)}
    elif not isinstance(event_id, Mapping):
        event_id = {str(code): code for code in np.atleast_1d(event_id)}
    names = np.full(len(codes), None, dtype=object)
    for name, code in event_id.items():
        if np.asarray(code).dtype.kind not in "iu":
            raise TypeError(
                "With an events array, event_id maps names to integer codes, such as "
                f"{{'stim': 1}}; got {name!r}: {code!r}."
            )
        chosen = np.isin(codes, code)
        if pd.notna(names[chosen]).any():
            raise ValueError(
                f"{remedy('event_id', cli='--event-id')} gives the code "
                f"{codes[chosen][pd.notna(names[chosen])][0]} two names. Give it one, "
                "and use tags such as 'stim/left' to select events in several ways."
            )
        names[chosen] = str(name)
    return names
