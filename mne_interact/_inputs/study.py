"""Many subjects' Epochs, read in batches to bound the memory."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import mne
import numpy as np
import pandas as pd
from joblib import effective_n_jobs

from .._logging import progress, quietly
from .._numerics import parallel
from .channels import baselined_types, channel_indices
from .epochs import check_not_empty, check_signal, epoch_events
from .flat import without_rounding
from .gate import Data, join_tables
from .layout import Layout
from .private import attached, detached, is_in_memory
from .sources import Source
from .windows import baseline_lags, locate_baseline

_T = TypeVar("_T")
_CHUNK_VALUES = 2**23


@dataclass(frozen=True)
class Batch:
    """Some epochs of one source, not read yet."""

    source: Source
    ch_names: Sequence[str]
    positions: np.ndarray  # in the source's events
    rows: np.ndarray  # in the study's table

    def read(self) -> np.ndarray:
        """Read (n_epochs, n_channels, n_times), possibly as the user's own array."""
        epochs, positions = self.source.inst, self.positions
        if epochs.preload:
            with quietly():
                data = epochs.get_data(copy=False)[positions[0] : positions[-1] + 1]
            if len(data) > len(positions):
                data = data[positions - positions[0]]
        else:
            with quietly(), attached(epochs) as lazy:
                data = lazy[positions].get_data()
        picks = channel_indices(self.source, self.ch_names)
        if not np.array_equal(picks, np.arange(data.shape[1])):
            data = data[:, picks]
        if np.iscomplexobj(data):
            self.check(data)
        return without_rounding(data, epochs.info, self.ch_names)

    def read_checked(self) -> np.ndarray:
        """Read, and refuse a signal that is not finite."""
        self.check(data := self.read())
        return data

    def check(self, data: np.ndarray) -> None:
        """Refuse a signal that is complex or not finite."""
        check_signal(data, self.ch_names, self.source, self.positions)


@dataclass(frozen=True)
class Study:
    """The trials of all sources, in order."""

    sources: Sequence[Source]
    layout: Layout
    times: np.ndarray
    table: pd.DataFrame
    positions: Sequence[np.ndarray]  # per source, its good epochs

    @property
    def sfreq(self) -> float:
        """The sampling rate."""
        return self.layout.info["sfreq"]

    @property
    def shape(self) -> tuple[int, int]:
        """Number of channels and of times."""
        return self.layout.info["nchan"], len(self.times)

    @cached_property
    def baselined(self) -> np.ndarray:
        """Which channels have a baseline, (n_channels,) bool."""
        if self.sources[0].inst.baseline is None:
            return np.zeros(self.shape[0], bool)
        return baselined_types(self.layout.info)

    def baseline_advice(self, channels: np.ndarray) -> str:
        """Advise how to baseline channels that ``apply_baseline`` skips."""
        if baselined_types(self.layout.info)[channels].all():
            return ""
        return (
            " MNE gives channels such as misc none, so subtract it with "
            "mne.baseline.rescale."
        )

    def batches(self, used: np.ndarray | None = None) -> list[Batch]:
        """Divide the ``used`` trials into batches of bounded size."""
        used = np.ones(len(self.table), bool) if used is None else used
        batches, first = [], 0
        for source, positions in zip(self.sources, self.positions, strict=True):
            kept = np.flatnonzero(used[first : first + len(positions)])
            epoch_size = len(source.inst.ch_names) * len(self.times)
            size = max(_CHUNK_VALUES // epoch_size, 1)
            batches += [
                Batch(source, self.layout.info.ch_names, positions[part], first + part)
                for part in (kept[i : i + size] for i in range(0, len(kept), size))
            ]
            first += len(positions)
        return batches

    def baseline_samples(self) -> tuple[int, int] | None:
        """Find the ``[start, stop)`` of the baseline, or of what is left of it."""
        baseline, last = self.sources[0].inst.baseline, len(self.times) - 1
        if baseline is None:
            return None
        start, stop = baseline_lags(baseline, self.times[0], self.sfreq)
        sample = self.batches()[0].read()[:, np.flatnonzero(self.baselined)[:8]]
        moved = locate_baseline(sample, start, stop)
        start = int(np.clip(start + moved, 0, last))
        return start, int(np.clip(stop + moved, start + 1, last + 1))

    def read_all(self, n_jobs: int | None) -> list[np.ndarray]:
        """Read and check every batch, for an analysis that needs all at once."""
        jobs = [(batch,) for batch in self.batches()]
        # In threads, since sending trials back would cost more than reading them.
        trials = parallel.run(Batch.read_checked, jobs, n_jobs, require="sharedmem")
        return list(progress(trials, "Reading epochs", len(jobs)))

    def map(
        self,
        function: Callable[..., _T],
        jobs: Sequence[tuple[Any, ...]],
        n_jobs: int | None,
    ) -> Iterator[_T]:
        """Yield ``function(*job)`` in order, for jobs that read batches."""
        return _map(function, jobs, self.sources, n_jobs, "Reading epochs")


def read_study(data: Data, n_jobs: int | None) -> Study:
    """List the trials of all sources."""
    sources = data.sources
    if effective_n_jobs(n_jobs) > 1:
        sources = [replace(source, inst=detached(source.inst)) for source in sources]
    lazy = [(source,) for source in sources if not source.inst.preload]
    good_rows = _map(
        _good_epochs, lazy, sources, n_jobs if lazy else 1, "Finding bad epochs"
    )
    checked = iter(list(good_rows))
    positions = [_good_epochs(s) if s.inst.preload else next(checked) for s in sources]
    parts = [
        epoch_events(source.inst).table.iloc[good]
        for source, good in zip(sources, positions, strict=True)
    ]
    table = join_tables(parts, sources)
    return Study(sources, data.layout, data.times, table, positions)


def _good_epochs(source: Source) -> np.ndarray:
    epochs: mne.BaseEpochs = source.inst
    if not epochs.preload and len(epochs.selection):
        with quietly(), attached(epochs) as lazy:
            epochs = lazy.copy()
            epochs.drop_bad()  # older MNE may return None
    check_not_empty(epochs, source)
    return np.flatnonzero(np.isin(source.inst.selection, epochs.selection))


def _map(
    function: Callable[..., _T],
    jobs: Sequence[tuple[Any, ...]],
    sources: Sequence[Source],
    n_jobs: int | None,
    message: str,
) -> Iterator[_T]:
    # Threads avoid copying loaded data. Reading files only gets faster with processes.
    loaded = all(is_in_memory(source.inst) for source in sources)
    results = parallel.run(function, jobs, n_jobs, prefer="threads" if loaded else None)
    return iter(progress(results, message, len(jobs)))
