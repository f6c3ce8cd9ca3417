"""VolterraHansen as a first level."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from .._first_level import (
    FirstLevel,
    FittedSubject,
    ItemEvents,
    ItemSets,
    Planned,
    SubjectPenalty,
    SubjectSummary,
    among_all,
    first_level,
    on_common_axes,
)
from .._formulas.grids import Values, grid
from .._formulas.pairwise import Means
from .._inputs.aliases import Recordings, Tags
from .._inputs.events.records import GivenEvents
from .._inputs.gate import Data, read_data, read_like
from .._inputs.layout import Layout
from .._inputs.study import Study, read_study
from .._inputs.tables import as_list
from .._inputs.timeline.listing import Listing, list_events
from .._messages import listing
from .._numerics.estimability import independent_columns
from . import diagnostics
from .design import TrialDesign
from .estimator import VolterraHansen
from .fit import fit_kernels, some_residuals, unpenalised_kernels, with_noise
from .latencies import check_event
from .view import describe_kernels

_N_FOR_NOISE = 100  # trials


@dataclass(frozen=True)
class VolterraFirstLevel(FirstLevel):
    """An unfitted VolterraHansen, as a group sees it."""

    estimator: VolterraHansen

    @property
    def is_penalised(self) -> bool:
        return self.estimator.alpha != 0

    def admit(self, X: Recordings, given: GivenEvents) -> tuple[Data, GivenEvents]:
        _refuse_events(given)
        return read_data(X, self.estimator.picks, one_baseline=True), given

    def list_events(self, data: Data, given: GivenEvents) -> Listing:
        return list_events(data, given, overlap=False)

    def plan(
        self, listed: Listing, data: Data, givens: Sequence[GivenEvents]
    ) -> Planned:
        design = self.estimator._design(
            listed.table, data.times, listed.sfreq, pooled=False
        )
        if problem := diagnostics.find_problem(design):
            raise ValueError(problem)
        values = design.model.values(design.latencies, design.amplitudes)
        landmarks = design.latencies.agg(["min", "median", "max"])
        small = replace(
            design, latencies=landmarks, amplitudes=np.ones(landmarks.shape)
        )
        trials = np.tile(np.arange(values.shape[1]), len(values))
        return Planned(VolterraCoding(small), values.reshape(len(trials), -1), trials)


first_level.register(VolterraHansen, VolterraFirstLevel)


@dataclass(frozen=True)
class VolterraCoding:
    """Kernels with the times and interval basis of all subjects; a `Coding`."""

    design: TrialDesign  # whose three trials have the least, median and most latency

    @property
    def names(self) -> list[str]:
        model = self.design.model
        return [model.kernels[owner].name for owner in model.owners]

    @cached_property
    def windows(self) -> np.ndarray:
        design = self.design
        if design.lags is not None:
            return design.windows
        starts = np.array([design.span(event)[1] for event in self._primaries])
        firsts = np.rint((starts - self.time_shift) * design.sfreq).astype(int)
        return firsts[:, None] + [0, len(design.times)]

    @property
    def time_shift(self) -> float:
        start, sfreq = self.design.times[0], self.design.sfreq
        return float(start - round(start * sfreq) / sfreq) * (self.design.lags is None)

    @property
    def waveform_rows(self) -> dict[str, np.ndarray]:
        return self.design.model.response_rows

    @property
    def selections(self) -> list[str]:
        return list(self.design.model.roots)

    def describe(self, estimator: VolterraHansen, sfreq: float) -> list[str]:
        return describe_kernels(estimator, self.design)

    def layout_of(self, row: np.ndarray, layout: Layout) -> Layout:
        periods = {self.design.baseline_period(e) for e in self._primaries[row != 0]}
        return replace(layout, baseline=periods.pop() if len(periods) == 1 else None)

    def term_rows(
        self, events: pd.DataFrame, term: str | tuple[str, ...]
    ) -> tuple[np.ndarray, str]:
        return self.design.model.kernel_rows(term)

    def marginal_means(
        self, events: pd.DataFrame, factors: Sequence[str], selection: str | None
    ) -> Means:
        rows = self.waveform_rows
        if list(factors) == ["event"]:
            return {(event,): row for event, row in rows.items()}
        if factors or (selection is None and len(rows) > 1):
            raise ValueError(
                "VolterraHansen has no factors but 'event'. For a factor between "
                f"subjects, name one of {listing(rows)} in front of it, as in "
                f"'{next(iter(rows))}/group'."
            )
        return {(): rows[selection or next(iter(rows))]}

    def effects(
        self, events: pd.DataFrame, values: Values, selection: Tags | None
    ) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
        grid(values, ())  # which refuses any column
        rows = self.waveform_rows
        for event in rows if selection is None else as_list(selection):
            check_event(event, rows, "selection")
            yield event, rows[event], rows[event] != 0

    def kernel_sum(
        self, primary: str, intervals: Mapping[str, float], with_response: bool
    ) -> tuple[np.ndarray, str]:
        return self.design.model.kernel_sum(primary, intervals, with_response)

    def anchors(self, events: pd.DataFrame, scales: np.ndarray) -> np.ndarray:
        return np.eye(len(scales))

    def independent(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return independent_columns(values, self.windows)

    def admit(
        self, X: Recordings, given: GivenEvents, layout: Layout, events: pd.DataFrame
    ) -> tuple[Data, GivenEvents]:
        _refuse_events(given)
        return read_like(X, layout, self.design.times, one_baseline=True), given

    def subject_penalty(
        self, estimator: VolterraHansen, data: Data, given: GivenEvents
    ) -> SubjectPenalty:
        study, design, *_ = self._design(estimator, data)
        alpha, n_trials = estimator._fit_options()[0], len(study.table)
        is_chosen = alpha is None
        if alpha is None:
            fit = fit_kernels(design, study, None, False, estimator.n_jobs, False)
            alpha = min(fit.solution.alpha, n_trials)
        return SubjectPenalty(*(np.array([v]) for v in (alpha, n_trials, is_chosen)))

    def fit_subject(
        self,
        estimator: VolterraHansen,
        data: Data,
        given: GivenEvents,
        items: ItemSets | None,
        penalty_ratio: np.ndarray | None,
    ) -> FittedSubject:
        study, design, values, fitted, undetermined = self._design(estimator, data)
        (alpha, estimate, n_jobs), latencies = (
            estimator._fit_options(),
            design.latencies,
        )
        if penalty_ratio is not None:
            alpha = float(penalty_ratio[0]) * len(latencies)
        fit = fit_kernels(design, study, alpha, estimate, n_jobs, with_blocks=False)
        tested = unpenalised_kernels(fit, study, estimator.n_jobs)
        origin = self.windows.min()
        shape = (self.windows.max() - origin, len(self.names))
        firsts = self.windows[fitted, 0] - origin
        if design.lags is not None:
            firsts[:] = firsts.min()

        def placed(array: np.ndarray) -> np.ndarray:
            return on_common_axes(array - _levels(design, array), fitted, firsts, shape)

        kernels = fit.solution.kernels.transpose(2, 0, 1)
        waveforms, unpenalised = placed(kernels), None
        if tested is not None and tested.kernels is fit.solution.kernels:
            unpenalised = waveforms
        elif tested is not None:
            unpenalised = placed(tested.kernels.transpose(2, 0, 1))
        summary = SubjectSummary(
            waveforms,
            unpenalised,
            on_common_axes(_levels(design, kernels), fitted, 0 * firsts, (1, shape[1])),
            among_all(fit.covariance, fitted, shape[1]),
            _noise_level(fit.design, study, fit.solution.kernels),
            undetermined,
            int(latencies.count().sum()),
            len(latencies) * len(study.times),
            fit.trials,
        )
        events = study.table[["event"]]
        if items is None or tested is None:
            return FittedSubject(summary, events, None)
        sets = items.of(study.table)
        residuals = some_residuals(
            tested.design, study.read_all(1), tested.kernels, len(sets)
        )
        influences = tested.design.solver().set_influences(
            residuals, sets, items.n_sets
        )
        by_row = np.tile(sets, len(values) // len(sets))
        return FittedSubject(
            summary, events, ItemEvents(placed(influences), values, by_row, fitted)
        )

    def score(
        self,
        estimator: VolterraHansen,
        data: Data,
        given: GivenEvents,
        waveforms: np.ndarray,
    ) -> float:
        kernels, windows = (
            waveforms.transpose(1, 2, 0),
            self.windows - self.windows.min(),
        )
        if self.design.lags is None:
            pairs = zip(kernels, windows, strict=True)
            kernels = np.array([kernel[:, slice(*window)] for kernel, window in pairs])
        study = read_study(data, estimator.n_jobs)
        return estimator._score(
            study, estimator._synthesise(study, self.design, kernels)
        )

    def _design(
        self, estimator: VolterraHansen, data: Data
    ) -> tuple[Study, TrialDesign, np.ndarray, np.ndarray, np.ndarray]:
        """Code a subject. Also give the predictors, and the `independent` columns."""
        study = read_study(data, estimator.n_jobs)
        latencies, amplitudes = estimator._trials(study.table, self.design)
        values = self.design.model.values(latencies, amplitudes).reshape(
            -1, len(self.names)
        )
        fitted, undetermined = self.independent(values)
        if not len(fitted):
            raise ValueError("None of the events occurs in any trial.")
        design = replace(
            with_noise(self.design, study, None),
            model=self.design.model.with_columns(fitted),
            latencies=latencies,
            amplitudes=amplitudes,
            landmarks=self.design.latencies,
        )
        if problem := diagnostics.find_inseparable(design):
            raise ValueError(problem)
        return study, design, values, fitted, undetermined

    @cached_property
    def _primaries(self) -> np.ndarray:
        model = self.design.model
        return np.array([kernel.events[0] for kernel in model.kernels], object)[
            model.owners
        ]


def _refuse_events(given: GivenEvents) -> None:
    if any(part is not None for part in (given.events, given.event_id, given.metadata)):
        raise TypeError(
            "VolterraHansen reads its events from each Epochs' own metadata. Omit "
            "events, event_id and metadata."
        )


def _levels(design: TrialDesign, kernels: np.ndarray) -> np.ndarray:
    if design.kernel_baseline is None:
        return np.zeros(kernels[:1].shape)
    return kernels[design.kernel_baseline].mean(axis=0, keepdims=True)


def _noise_level(design: TrialDesign, study: Study, kernels: np.ndarray) -> np.ndarray:
    residuals = some_residuals(design, study.read_all(1), kernels, _N_FOR_NOISE)
    if design.baseline is not None:
        residuals -= residuals[:, :, slice(*design.baseline)].mean(
            axis=2, keepdims=True
        )
    free = 1 - len(kernels) / len(design.latencies)
    return np.square(residuals).mean(axis=(0, 2)) / (free or np.nan)
