"""Rows that are sources, or regions of them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import mne
import numpy as np
from scipy import sparse

from .._inputs.adjacency import read_adjacency
from .._inputs.aliases import Adjacency, Picks, SourceEstimate, Units, Waveform, Window
from .._inputs.layout import Layout
from .._inputs.source_space import SourceSpace, source_indices
from .._inputs.tables import as_list
from .._logging import quietly
from .._messages import listing, suggest
from .evoked import make_evoked
from .rows import Rows, refuse_band

_CURRENTS = {"Am": 1.0, "nAm": 1e9, "pAm": 1e12}


@dataclass(frozen=True, eq=False)
class SourceRows(Rows):
    """Each row is a source, or the mean over a region."""

    layout: Layout  # of the channels that they were estimated from
    space: SourceSpace
    members: sparse.csr_array  # (n_rows, n_sources) nonzero for a row's sources
    regions: list[str] | None  # their names, unless the rows are single sources
    method: str
    is_vector: bool  # a row has three orientations
    notes: tuple[str, ...]
    has_length: bool = False

    @property
    def noun(self) -> str:
        return "source" if self.regions is None else "label"

    @cached_property
    def names(self) -> np.ndarray:
        if self.regions is None:
            return self.space.names[self.members.indices]
        return np.array(self.regions)

    @property
    def places(self) -> np.ndarray:
        """Each row's centre, (n_rows, 3) in metres."""
        weights = abs(self.members)
        return weights @ self.space.places / weights.sum(axis=1)[:, None]

    @property
    def unit(self) -> tuple[float, str]:
        """The factor to the unit that is shown, and its name."""
        is_current = self.method in ("MNE", "eLORETA")
        return (
            (_CURRENTS["nAm"], "nAm") if is_current else (1.0, f"{self.method} units")
        )

    def describe(self) -> list[str]:
        return list(self.notes)

    def details(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip("xyz", self.places[rows].T, strict=True))

    def unit_factors(self, units: Units) -> np.ndarray:
        if units is not None and self.unit[1] != "nAm":
            raise ValueError(f"{self.method} values have no unit. Omit units.")
        if units is not None and not (isinstance(units, str) and units in _CURRENTS):
            raise ValueError(
                f"The units of sources are {listing(_CURRENTS)}, got {units!r}."
            )
        return np.full(len(self), _CURRENTS[str(units or "Am")])

    def waveform(
        self, data: np.ndarray, tmin: float, comment: str, nave: float, is_error: bool
    ) -> Waveform:
        if self.regions is None:
            return self.estimate(data, tmin)
        with quietly():
            info = mne.create_info(self.regions, self.sfreq, "misc")
        kind = "standard_error" if is_error else "average"
        return make_evoked(Layout(info), data, tmin, comment, nave, kind)

    def estimate(self, data: np.ndarray, tmin: float) -> SourceEstimate:
        """Give each source its row's values (n_rows, n_times), or its first row's."""
        rows, sources = self.members.nonzero()
        sources, first = np.unique(sources, return_index=True)
        values = np.asarray(data[rows[first]], float)
        return self.space.estimate(values, tmin, 1 / self.sfreq, sources)

    def neighbours(self, adjacency: Adjacency) -> sparse.csr_array:
        if adjacency is not None:
            return read_adjacency(adjacency, len(self), self.noun)
        members = abs(self.members)
        return sparse.csr_array(members @ self.space.neighbours() @ members.T)

    def find(self, picks: Any) -> np.ndarray:
        """Find rows by name, index, mask or, for sources, by hemisphere or label."""
        if picks is None:
            return np.arange(len(self))
        kinds = str, mne.Label, mne.BiHemiLabel
        entries = as_list(picks)
        if not entries or not all(isinstance(entry, kinds) for entry in entries):
            return source_indices(picks, len(self), "picks")
        return np.flatnonzero(np.any([self._marks(entry) for entry in entries], axis=0))

    def _marks(self, entry: str | mne.Label | mne.BiHemiLabel) -> np.ndarray:
        space, sources = self.space, self.members.indices
        name = entry if isinstance(entry, str) else entry.name
        if self.regions is None and not isinstance(entry, str):
            marks = space.inside(entry)[sources]
        elif self.regions is None and name in space.part_names:
            marks = space.parts[sources] == space.part_names.index(name)
        else:
            marks = self.names == name
        if not marks.any():
            raise ValueError(
                f"picks has {name!r}, which matches no {self.noun} of the result. "
                + suggest(name, self.regions or [*space.part_names, *self.names[:3]])
            )
        return marks

    def pick(self, picks: Picks) -> tuple[Rows, np.ndarray]:
        rows = self.find(picks)
        regions = self.regions and [self.regions[i] for i in rows]
        return replace(self, members=self.members[rows], regions=regions), rows

    def mean(self, picks: Picks, band: Window) -> tuple[Rows, np.ndarray]:
        refuse_band(band)
        rows, weights, notes = self.find(picks), np.zeros(len(self)), self.notes
        weights[rows] = 1 / len(rows)
        if self.regions is None and not self.is_vector and len(rows) > 1:
            weights[rows] = self.space.mean_weights(self.members.indices[rows], True)
            notes += (
                f"In the mean, {np.count_nonzero(weights < 0):,} of {len(rows):,} "
                "sources had their sign flipped, as they point against the others.",
            )
        name = f"{len(rows)} {self.noun}s"
        if len(rows) <= 4:
            name = "+".join(self.names[rows])
        members = sparse.csr_array([np.abs(weights)]) @ abs(self.members)
        return replace(self, members=members, regions=[name], notes=notes), weights
