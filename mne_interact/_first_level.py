"""What an estimator must supply to be the first level of a `GroupModel`.

Its `FirstLevel` reads all subjects' events, and plans a `Coding`. That then fits one
subject at a time, of whom a `SubjectSummary` is kept.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import singledispatch
from typing import Any, NamedTuple, Protocol, Self

import mne
import numpy as np
import pandas as pd

from ._formulas.grids import Values
from ._formulas.pairwise import Means
from ._inference.trials import TrialDiagnostics
from ._inputs import tables
from ._inputs.aliases import Label, Recordings, Tags
from ._inputs.events.records import GivenEvents
from ._inputs.gate import Data
from ._inputs.layout import Layout
from ._inputs.timeline.listing import Listing


@dataclass(frozen=True)
class ItemSets:
    """A column of items, and each item's set."""

    column: str
    sets: dict[Label, int]

    @property
    def n_sets(self) -> int:
        """Their number."""
        return max(self.sets.values()) + 1

    def of(self, events: pd.DataFrame) -> np.ndarray:
        """Find each event's set; -1 if it has no item."""
        tables.require_columns(events, [self.column], "items")
        labels = tables.match_levels(
            tables.blank_missing(events[self.column]), self.sets
        )
        return np.array([self.sets.get(label, -1) for label in labels.tolist()], int)


class SubjectPenalty(NamedTuple):
    """What one subject alone would get, by coefficient; NaN for one that they lack."""

    alpha: np.ndarray
    sums_of_squares: np.ndarray
    is_chosen: np.ndarray  # from the signal, and not given as a number


@dataclass(frozen=True)
class SubjectSummary:
    """One subject's estimates. Arrays are (n_lags, n_coefs, n_channels).

    What the subject's events leave undetermined is set to zero.
    """

    waveforms: np.ndarray  # after the baseline
    unpenalised: np.ndarray | None  # the same for tests; None if there is no solution
    levels: np.ndarray  # (1, n_coefs, n_channels) that the baseline took
    covariance: np.ndarray  # (n_coefs, n_coefs) for unit noise, summed over the lags
    noise: np.ndarray  # (n_channels,) variance; NaN if no residual is left
    undetermined: np.ndarray  # (n_coefs, n) directions
    n_events: int
    n_samples: int
    trials: TrialDiagnostics

    @property
    def railed(self) -> np.ndarray:
        """Mark the constant channels. If all are, the subject just has no noise."""
        if (constant := self.trials.constant) is None or constant.all():
            return np.zeros(len(self.noise), bool)
        return constant


class ItemEvents(NamedTuple):
    """One subject's events by set of items."""

    influences: np.ndarray  # (n_lags, n_coefs, n_sets, n_channels)
    values: np.ndarray  # (n_events, n_coefs)
    sets: np.ndarray  # (n_events,); -1 is none
    fitted: np.ndarray  # the coefficients that are not set to zero


class Survey(Protocol):
    """What a first level gathers of each subject, to judge its model in the group."""

    def __add__(self, other: Self) -> Self:
        """Pool two sets of subjects."""

    def review(self, info: mne.Info, variances: Callable[[], np.ndarray]) -> None:
        """Warn of what is doubtful.

        ``variances`` gives the population's squared errors, (n_coefs, n_channels).
        """


class FittedSubject(NamedTuple):
    """What a first level makes of one subject."""

    summary: SubjectSummary
    events: pd.DataFrame  # those that were used
    items: ItemEvents | None
    ranges: np.ndarray = np.empty(0)  # of the continuous predictors
    survey: Survey | None = None


class Planned(NamedTuple):
    """A coding, and what it makes of all subjects' events."""

    coding: Coding
    values: np.ndarray  # (n_rows, n_coefs)
    events: np.ndarray  # (n_rows,) each row's place in the joined table


class FirstLevel(Protocol):
    """An unfitted estimator, as a group sees it."""

    @property
    def is_penalised(self) -> bool:
        """Whether the subjects must first agree on a penalty."""

    def admit(self, X: Recordings, given: GivenEvents) -> tuple[Data, GivenEvents]:
        """Check the parameters, and all subjects' data."""

    def list_events(self, data: Data, given: GivenEvents) -> Listing:
        """List one subject's events, without reading their signal."""

    def plan(
        self, listed: Listing, data: Data, givens: Sequence[GivenEvents]
    ) -> Planned:
        """Learn one coding from all subjects' events. ``data`` is the first one's."""


@singledispatch
def first_level(estimator: object) -> FirstLevel:
    """Give an estimator's `FirstLevel`. Each method registers its own."""
    names = [kind.__name__ for kind in first_level.registry if kind is not object]
    raise TypeError(
        f"estimator must be an unfitted {' or '.join(names)}, such as "
        f"OverlapRegressor('condition'); got {estimator!r}."
    )


class Coding(Protocol):
    """A first-level model with one meaning for all subjects.

    ``events`` are the fitted ones. Rows weigh the coefficients.
    """

    @property
    def names(self) -> list[str]:
        """The coefficients' names."""

    @property
    def windows(self) -> np.ndarray:
        """Each coefficient's first lag, and one past its last."""

    @property
    def time_shift(self) -> float:
        """The seconds by which the lags lie off the sample grid."""

    @property
    def waveform_rows(self) -> dict[str, np.ndarray]:
        """The rows of the estimator's ``evokeds_``."""

    @property
    def selections(self) -> list[str]:
        """The names that may stand in front of a factor."""

    def describe(self, estimator: Any, sfreq: float) -> list[str]:
        """Write a methods section's sentences on one subject, then their references."""

    def layout_of(self, row: np.ndarray, layout: Layout) -> Layout:
        """Give a waveform its baseline."""

    def term_rows(self, events: pd.DataFrame, term: Any) -> tuple[np.ndarray, str]:
        """State that a term is zero, and label it."""

    def marginal_means(
        self, events: pd.DataFrame, factors: Sequence[str], selection: str | None
    ) -> Means:
        """Give the mean response in each cell of the factors."""

    def effects(
        self, events: pd.DataFrame, values: Values, selection: Tags | None
    ) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
        """Yield each effect's label, its row, and the coefficients in play."""

    def kernel_sum(
        self, primary: str, intervals: Mapping[str, float], with_response: bool
    ) -> tuple[np.ndarray, str]:
        """Weigh the kernels for an event's modulation, or its whole response."""

    def independent(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Choose the columns that events determine; see `independent_columns`."""

    def anchors(self, events: pd.DataFrame, scales: np.ndarray) -> np.ndarray:
        """Choose independent rows (n, n_coefs) that span the events' responses."""

    def admit(
        self, X: Recordings, given: GivenEvents, layout: Layout, events: pd.DataFrame
    ) -> tuple[Data, GivenEvents]:
        """Check new subjects against the fit."""

    def subject_penalty(
        self, estimator: Any, data: Data, given: GivenEvents
    ) -> SubjectPenalty:
        """Find the penalty that one subject would get alone."""

    def fit_subject(
        self,
        estimator: Any,
        data: Data,
        given: GivenEvents,
        items: ItemSets | None,
        penalty_ratio: np.ndarray | None,
    ) -> FittedSubject:
        """Read one subject's signal. ``penalty_ratio`` is from `shared_ratio`."""

    def score(
        self, estimator: Any, data: Data, given: GivenEvents, waveforms: np.ndarray
    ) -> float:
        """Compute R² of waveforms, before their baseline, on one subject."""


def on_common_axes(
    array: np.ndarray, fitted: np.ndarray, firsts: np.ndarray, shape: tuple[int, int]
) -> np.ndarray:
    """Place the ``fitted`` coefficients (n, n_fitted, ...) at their ``firsts`` lags."""
    if array.shape[:2] == shape and not firsts.any():
        return array
    whole = np.zeros((*shape, *array.shape[2:]))
    for i, (coef, first) in enumerate(zip(fitted, firsts, strict=True)):
        whole[first : first + len(array), coef] = array[:, i]
    return whole


def among_all(covariance: np.ndarray, fitted: np.ndarray, n_coefs: int) -> np.ndarray:
    """Pad the ``fitted`` coefficients' covariance with zeros."""
    whole = np.zeros((n_coefs, n_coefs))
    whole[np.ix_(fitted, fitted)] = covariance
    return whole
