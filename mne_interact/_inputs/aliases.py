"""Names for the forms that public arguments and results take.

MNE's classes are quoted, since touching them makes older MNE load pyplot.
"""

import os
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, TypeAlias, TypedDict, TypeVar, Union

import mne
import numpy as np
import pandas as pd
from scipy import sparse

from .samples import EpochsSamples

_T = TypeVar("_T")

# One value, a list of them by run, or a dict of either by subject. The keys are any
# labels; a narrower type would refuse dict[str, ...].
PerRun: TypeAlias = _T | Sequence[_T] | Mapping[Any, _T | Sequence[_T]]

# The forms of X
Trials: TypeAlias = PerRun[Union["mne.BaseEpochs", EpochsSamples]]
TrialsOrPower: TypeAlias = PerRun[
    Union["mne.BaseEpochs", EpochsSamples, "mne.time_frequency.EpochsTFR"]
]
Recordings: TypeAlias = PerRun[
    Union[
        "mne.io.BaseRaw",
        "mne.BaseEpochs",
        EpochsSamples,
        "mne.time_frequency.EpochsTFR",
    ]
]
# For methods that return a copy of X, in its form.
SameForm = TypeVar("SameForm", bound=Recordings)
Waveform: TypeAlias = Union["mne.Evoked", "mne.time_frequency.AverageTFR"]
Averages: TypeAlias = Sequence[Waveform] | Mapping[Any, Waveform]
AveragesByRow: TypeAlias = Averages | Mapping[Any, Averages]
Instance: TypeAlias = Union[
    "mne.io.BaseRaw", "mne.BaseEpochs", "mne.time_frequency.EpochsTFR", Waveform
]

# Events and their predictors
EventList: TypeAlias = np.ndarray | pd.DataFrame | str | os.PathLike[str]
EventId: TypeAlias = Mapping[str, int] | Sequence[str] | Sequence[int] | str | int
EventsArgument: TypeAlias = PerRun[EventList | None]
EventIdArgument: TypeAlias = EventId | Sequence[EventId | None] | None
MetadataArgument: TypeAlias = PerRun[pd.DataFrame | None]
Tags: TypeAlias = str | tuple[str, ...]

# A factor's level, a subject's key, or a value of a predictor
Label: TypeAlias = Hashable
Picks: TypeAlias = str | Sequence[str] | Sequence[int] | np.ndarray | slice | None
Window: TypeAlias = tuple[float | None, float | None]
Adjacency: TypeAlias = np.ndarray | sparse.sparray | sparse.spmatrix | bool | None
RandomState: TypeAlias = int | np.random.Generator | None

# Sources. One operator or morph serves all subjects, or each has their own.
SourceEstimate: TypeAlias = Union[
    "mne.SourceEstimate", "mne.VolSourceEstimate", "mne.MixedSourceEstimate"
]
_PerSubject: TypeAlias = _T | Sequence[_T] | Mapping[Any, _T]
Inverses: TypeAlias = _PerSubject["mne.minimum_norm.InverseOperator"]
Morphs: TypeAlias = _PerSubject[Union["mne.SourceMorph", None]]
Regions: TypeAlias = Union[
    "mne.Label",
    Sequence[Union["mne.Label", "mne.BiHemiLabel"]],
    tuple[str | os.PathLike[str], list[str] | dict[str, int]],
    Mapping[str, Sequence[int] | np.ndarray],
]


class EventKeywords(TypedDict, total=False):
    """The keywords that describe events."""

    events: EventsArgument
    event_id: EventIdArgument
    metadata: MetadataArgument


Units = str | dict[str, str] | None  # as for get_data
