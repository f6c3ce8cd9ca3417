"""Averages or coefficients as the rows of a model, in the form of trials."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import mne
import numpy as np
import pandas as pd

from .._logging import quietly
from . import tables
from .aliases import AveragesByRow, Picks, TrialsOrPower
from .channels import channel_indices, not_finite
from .flat import without_rounding
from .gate import Data, read_waveforms
from .layout import TFROrigin
from .private import epochs_array, label_tfr
from .sources import Source, check_one_kind_of_average, unpack


def as_trials(
    X: TrialsOrPower | AveragesByRow, metadata: pd.DataFrame | None, picks: Picks
) -> TrialsOrPower:
    """Make one Epochs or EpochsTFR of averages, and leave trials as they are."""
    by_key = {} if not isinstance(X, Mapping) else X
    named = {k: waves for k, waves in by_key.items() if isinstance(waves, Mapping)}
    sources = unpack(
        {**by_key, **{k: list(v.values()) for k, v in named.items()}} if named else X
    )
    averages = (mne.Evoked, mne.time_frequency.AverageTFR)
    if not any(isinstance(source.inst, averages) for source in sources):
        if metadata is not None:
            raise TypeError(
                "metadata is for a list of Evoked. Epochs bring their own: set "
                "epochs.metadata."
            )
        return X
    check_one_kind_of_average(sources)
    names = [
        str(
            list(named[s.subject])[s.position or 0]
            if s.subject in named
            else s.inst.comment or "average"
        )
        for s in sources
    ]
    table = _rows(sources, metadata)
    people = table["subject"] if "subject" in table else range(len(table))
    data = read_waveforms(X, sources, picks, list(people), range(len(sources)))
    return _stacked(data, names, table)


def _rows(sources: Sequence[Source], metadata: pd.DataFrame | None) -> pd.DataFrame:
    table = pd.DataFrame(index=range(len(sources)))
    if metadata is not None:
        table = tables.as_table(metadata, "metadata")
    if len(table) != len(sources):
        raise ValueError(
            f"metadata has {len(table)} rows, but X has {len(sources)} waveforms. Give "
            "one row for each, in their order."
        )
    if sources[0].subject is None:
        return table
    keys = pd.Series([source.subject for source in sources])
    if "subject" in table:
        keyed = np.array([tables.label(key) for key in keys])
        given = np.array([tables.label(name) for name in table["subject"]])
        same_groups = np.array_equal(pd.factorize(keyed)[0], pd.factorize(given)[0])
        if not same_groups or (set(keyed) & set(given) and (keyed != given).any()):
            raise ValueError(
                "The column 'subject' of metadata disagrees with the keys of X. Put "
                "its rows in the order of the waveforms."
            )
    return table.assign(subject=keys)


def _stacked(
    data: Data, names: Sequence[str], table: pd.DataFrame
) -> mne.EpochsArray | mne.time_frequency.EpochsTFRArray:
    info, first = data.layout.channels, data.sources[0].inst
    values = stack_waveforms(data, "Leave it out")
    codes, levels = pd.factorize(pd.Series(names))
    numbers = np.arange(len(codes))
    events = np.column_stack([numbers, 0 * numbers, codes + 1])
    event_id = {name: code for code, name in enumerate(levels, start=1)}
    with quietly():
        if data.layout.axes is not None:
            origin = data.layout.axes.origin or TFROrigin()
            trials = mne.time_frequency.EpochsTFRArray(
                info,
                values,
                data.times,
                first.freqs,
                events=events,
                event_id=event_id,
                metadata=table,
                method=origin.method,
            )
            label_tfr(trials, origin.content, origin.baseline)
            return trials
        epochs = epochs_array(values, info, events, 0.0, event_id, metadata=table)
    epochs.shift_time(data.times[0])
    if all(source.inst.baseline == first.baseline for source in data.sources):
        epochs.baseline = first.baseline
    return epochs


def stack_waveforms(data: Data, advice: str) -> np.ndarray:
    """Read the chosen channels, (n_waveforms, n_channels, [n_freqs,] n_times)."""
    names = data.layout.channels.ch_names
    values = np.array([s.inst.data[channel_indices(s, names)] for s in data.sources])
    if np.iscomplexobj(values):
        raise TypeError("The waveforms are complex. Pass their power or real part.")
    for source, wave in zip(data.sources, values, strict=True):
        if (broken := ~np.isfinite(wave.reshape(len(wave), -1).sum(axis=1))).any():
            raise not_finite(names, broken, f"in {source.name}. {advice}")
    values = values.astype(float, copy=False)
    if data.layout.axes is None:
        for trial in values[:, None]:
            trial[:] = without_rounding(trial, data.layout.info, names)
    return values
