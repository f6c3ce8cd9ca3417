"""VolterraHansen as a first level."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from .._formulas.grids import Values, grid
from .._formulas.pairwise import Means
from .._inputs.aliases import Recordings, Tags
from .._inputs.events.records import GivenEvents
from .._inputs.gate import Data, read_like
from .._inputs.layout import Layout
from .._inputs.study import Study, read_study
from .._inputs.tables import as_list
from .._inputs.timeline.listing import Listing
from .._messages import listing
from .._volterra import diagnostics
from .._volterra.design import TrialDesign
from .._volterra.estimator import VolterraHansen
from .._volterra.fit import fit_kernels, some_residuals, unpenalised_kernels, with_noise
from .._volterra.latencies import check_event
from .items import ItemSets
from .penalties import SubjectPenalty
from .solver.estimability import independent_columns
from .summaries import (
    FittedSubject,
    ItemEvents,
    Planned,
    SubjectSummary,
    among_all,
    on_common_axes,
)

_N_FOR_NOISE = 100  # trials


@dataclass(frozen=True)
class VolterraCoding:
    """Kernels with the times and interval basis of all subjects; see `Coding`."""

    design: TrialDesign  # whose three trials have the least, median and most latency

    @classmethod
    def plan(
        cls, estimator: VolterraHansen, listed: Listing, times: np.ndarray
    ) -> Planned:
        """Learn the coding from all subjects' trials."""
        design = estimator._design(listed.table, times, listed.sfreq, pooled=False)
        if problem := diagnostics.find_problem(design):
            raise ValueError(problem)
        values = design.model.values(design.latencies, design.amplitudes)
        landmarks = design.latencies.agg(["min", "median", "max"])
        small = replace(
            design, latencies=landmarks, amplitudes=np.ones(landmarks.shape)
        )
        trials = np.tile(np.arange(values.shape[1]), len(values))
        return Planned(cls(small), values.reshape(len(trials), -1), trials)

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
        model = self.design.model
        return {e: model.weights(e, {}, with_response=True) for e in model.roots}

    @property
    def selections(self) -> list[str]:
        return list(self.design.model.roots)

    def layout_of(self, row: np.ndarray, layout: Layout) -> Layout:
        periods = {self.design.baseline_period(e) for e in self._primaries[row != 0]}
        return replace(layout, baseline=periods.pop() if len(periods) == 1 else None)

    def term_rows(
        self, events: pd.DataFrame, term: str | tuple[str, ...]
    ) -> tuple[np.ndarray, str]:
        model = self.design.model
        index = model.find(term)
        return np.eye(len(model.owners))[model.owners == index], model.kernels[
            index
        ].name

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

    def anchors(self, events: pd.DataFrame, scales: np.ndarray) -> np.ndarray:
        return np.eye(len(scales))

    def independent(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return independent_columns(values, self.windows)

    def admit(
        self, X: Recordings, given: GivenEvents, layout: Layout, events: pd.DataFrame
    ) -> tuple[Data, GivenEvents]:
        return read_like(X, layout, self.design.times, one_baseline=True), given

    def subject_penalty(
        self, estimator: VolterraHansen, data: Data, given: GivenEvents
    ) -> SubjectPenalty:
        study, design, *_ = self._design(estimator, data)
        alpha, n_trials = estimator._fit_options()[0], len(study.table)
        is_chosen = alpha is None
        if alpha is None:
            fit = fit_kernels(design, study, None, False, estimator.n_jobs, False)
            alpha = min(fit.found.alpha, n_trials)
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

        kernels = fit.found.kernels.transpose(2, 0, 1)
        summary = SubjectSummary(
            waveforms := placed(kernels),
            None
            if tested is None
            else waveforms
            if tested.kernels is fit.found.kernels
            else placed(tested.kernels.transpose(2, 0, 1)),
            on_common_axes(_levels(design, kernels), fitted, 0 * firsts, (1, shape[1])),
            among_all(fit.covariance, fitted, shape[1]),
            _noise_level(fit.design, study, fit.found.kernels),
            undetermined,
            int(latencies.count().sum()),
            len(latencies) * len(study.times),
            fit.layout.skewness,
            fit.layout.constant,
        )
        events = study.table[["event"]]
        if items is None or tested is None:
            return FittedSubject(summary, events, None)
        sets = items.of(study.table)
        left = some_residuals(
            tested.design, study.read_all(1), tested.kernels, len(sets)
        )
        influences = tested.design.solver().set_influences(left, sets, items.n_sets)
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
            kernels = np.array([own[:, slice(*window)] for own, window in pairs])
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


def _levels(design: TrialDesign, kernels: np.ndarray) -> np.ndarray:
    if design.kernel_baseline is None:
        return np.zeros(kernels[:1].shape)
    return kernels[design.kernel_baseline].mean(axis=0, keepdims=True)


def _noise_level(design: TrialDesign, study: Study, kernels: np.ndarray) -> np.ndarray:
    left = some_residuals(design, study.read_all(1), kernels, _N_FOR_NOISE)
    if design.baseline is not None:
        left -= left[:, :, slice(*design.baseline)].mean(axis=2, keepdims=True)
    free = 1 - len(kernels) / len(design.latencies)
    return np.square(left).mean(axis=(0, 2)) / (free or np.nan)
