"""OverlapRegressor as a first level."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._formulas.grids import Values
from .._formulas.pairwise import Means
from .._inputs.aliases import Recordings, Tags
from .._inputs.events.records import GivenEvents
from .._inputs.gate import Data, read_like
from .._inputs.layout import Layout
from .._inputs.timeline.clock import Streams
from .._inputs.timeline.listing import Listing
from .._inputs.timeline.reading import read_timeline
from .._overlap import hypotheses
from .._overlap.design import OverlapDesign, OverlapModel, apply_design, fit_coding
from .._overlap.drifts import read_drift
from .._overlap.effects import overlap_effects
from .._overlap.estimator import OverlapRegressor
from .._overlap.fit import fit_waveforms, rate_penalty, solve_waveforms
from .._overlap.influences import item_influences, noise_level
from .._overlap.penalties import read_penalty
from .._overlap.prediction import Prediction, Responses
from .._overlap.streams import check_streams
from .items import ItemSets
from .penalties import SubjectPenalty
from .solver.estimability import independent_columns, spanning_rows
from .summaries import (
    FittedSubject,
    ItemEvents,
    Planned,
    SubjectSummary,
    among_all,
    on_common_axes,
)


@dataclass(frozen=True)
class OverlapCoding:
    """Formulas with the knots, centres and levels of all subjects; see `Coding`."""

    model: OverlapModel
    time_shift: float

    @classmethod
    def plan(
        cls, estimator: OverlapRegressor, listed: Listing, continuous: Sequence[str]
    ) -> Planned:
        """Learn the coding from all subjects' events."""
        selections = estimator._selections(listed, continuous)
        model, values = fit_coding(listed, selections, estimator.overlap)
        model = replace(model, drift=read_drift(estimator.drift))
        read_penalty(model, estimator.penalty, estimator.alpha)  # for its errors
        # Events that are not modelled can still say which item a stream belongs to.
        rows = np.flatnonzero(
            model.members(listed.table).any(axis=1) | bool(continuous)
        )
        time_shift = listed.time_shift * (model.kinds == "event").any()
        return Planned(cls(model, float(time_shift)), values[rows], rows)

    @property
    def names(self) -> list[str]:
        return self.model.keys

    @property
    def windows(self) -> np.ndarray:
        return self.model.windows

    @property
    def waveform_rows(self) -> dict[str, np.ndarray]:
        return dict(zip(self.names, np.eye(len(self.names)), strict=True))

    @property
    def selections(self) -> list[str]:
        return [selection.name for selection in self.model.selections]

    def layout_of(self, row: np.ndarray, layout: Layout) -> Layout:
        return self.model.layout_of(row != 0, layout, self.time_shift)

    def term_rows(self, events: pd.DataFrame, term: str) -> tuple[np.ndarray, str]:
        return hypotheses.term_rows(self.model, events, term), term

    def marginal_means(
        self, events: pd.DataFrame, factors: Sequence[str], selection: str | None
    ) -> Means:
        return hypotheses.marginal_means(self.model, events, factors, selection)

    def effects(
        self, events: pd.DataFrame, values: Values, selection: Tags | None
    ) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
        return overlap_effects(self.model, events, values, selection)

    def anchors(self, events: pd.DataFrame, scales: np.ndarray) -> np.ndarray:
        model = self.model
        is_event = [selection.kind == "event" for selection in model.selections]
        values = model.values(events, model.members(events) & is_event, "clamp")
        found = [np.eye(len(scales))[model.kinds != "event"]]
        for i in np.flatnonzero(is_event):
            own = values * (model.owners == i)
            found.append(own[spanning_rows(own / scales)])
        return np.concatenate(found)

    def independent(
        self, values: np.ndarray, streams: Streams | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        # A stream stands for no other column, and a continuous one needs no events.
        kinds = self.model.kinds
        apart = np.where(kinds == "event", -1, np.arange(len(kinds)))
        varies = kinds == "continuous"
        if streams is not None:
            varies[kinds == "continuous"] = streams.ranges > 0
        return independent_columns(
            np.vstack([values, varies]), np.c_[self.windows, apart]
        )

    def admit(
        self, X: Recordings, given: GivenEvents, layout: Layout, events: pd.DataFrame
    ) -> tuple[Data, GivenEvents]:
        names = self.model.continuous
        data = read_like(X, layout, raw=True, one_baseline=True, predictors=names)
        return data, self.model.describe(given, events)

    def subject_penalty(
        self, estimator: OverlapRegressor, data: Data, given: GivenEvents
    ) -> SubjectPenalty:
        _, design, fitted, _ = self._design(estimator, data, given)
        penalty = read_penalty(design.model, estimator.penalty, estimator.alpha)
        rated = np.full((3, len(self.names)), np.nan)
        rated[:2, fitted] = rate_penalty(data, design, penalty, estimator.n_jobs)
        rated[2, fitted] = np.isnan(penalty.alpha)
        return SubjectPenalty(rated[0], rated[1], rated[2] == 1)

    def fit_subject(
        self,
        estimator: OverlapRegressor,
        data: Data,
        given: GivenEvents,
        items: ItemSets | None,
        penalty_ratio: np.ndarray | None,
    ) -> FittedSubject:
        whole, design, fitted, undetermined = self._design(estimator, data, given)
        timeline = whole.timeline
        penalty = read_penalty(design.model, estimator.penalty, estimator.alpha)
        if penalty_ratio is not None:
            squares = design.problem.equations.sums_of_squares
            penalty = penalty._replace(alpha=penalty_ratio[fitted] * squares)
        fit = fit_waveforms(data, design, penalty, estimator.n_jobs)[0]
        ranges = np.empty(0) if timeline.streams is None else timeline.streams.ranges
        alpha = np.any(fit.alpha)
        assert fit.blocks is not None
        unpenalised = None if alpha else fit.waveforms
        if alpha and not design.problem.equations.covariance.aliased.any():
            unpenalised = solve_waveforms(design, fit.blocks)
        shape = whole.lagged.active.shape
        firsts = np.full(len(fitted), design.lagged.window[0] - whole.lagged.window[0])

        def placed(array: np.ndarray) -> np.ndarray:
            return on_common_axes(fit.problem.baselined(array), fitted, firsts, shape)

        levels = fit.problem.baseline_levels(fit.waveforms)
        n_events, n_samples = map(int, design.coverage.usage.loc["used"])
        summary = SubjectSummary(
            waveforms := placed(fit.waveforms),
            None
            if unpenalised is None
            else placed(unpenalised)
            if alpha
            else waveforms,
            on_common_axes(levels, fitted, 0 * firsts, (1, shape[1])),
            among_all(fit.covariance.total, fitted, shape[1]),
            noise_level(fit),
            undetermined,
            n_events,
            n_samples,
            fit.layout.skewness,
            fit.layout.constant,
        )
        if items is None or unpenalised is None:
            return FittedSubject(summary, fit.table, None, ranges)
        influences, values, sets = item_influences(
            fit, design, unpenalised, items.of(timeline.table), items.n_sets
        )
        coded = np.zeros((len(values), shape[1]))
        coded[:, fitted] = values
        found = ItemEvents(placed(influences), coded, sets, fitted)
        return FittedSubject(summary, fit.table, found, ranges)

    def score(
        self,
        estimator: OverlapRegressor,
        data: Data,
        given: GivenEvents,
        waveforms: np.ndarray,
    ) -> float:
        overlap = estimator.overlap
        timeline = read_timeline(data, given, estimator.reject, overlap)
        design = apply_design(self.model, timeline, estimator.missing, overlap)
        waveforms = waveforms * design.lagged.active[:, :, None]
        responses = Responses(waveforms, data.layout, overlap, has_offsets=True)
        return Prediction(responses, data, design).score()

    def _design(
        self, estimator: OverlapRegressor, data: Data, given: GivenEvents
    ) -> tuple[OverlapDesign, OverlapDesign, np.ndarray, np.ndarray]:
        """Code a subject by all columns, and by the `independent` ones, given too."""
        overlap = estimator.overlap
        timeline = read_timeline(data, given, estimator.reject, overlap)
        whole = apply_design(
            self.model, timeline, estimator.missing, overlap, for_fit=True
        )
        fitted, undetermined = self.independent(
            whole.values[whole.used], timeline.streams
        )
        if not len(fitted):
            check_streams(timeline.streams)
        if not len(whole.coverage.kept) or not len(fitted):
            usage = whole.coverage.usage
            raise ValueError(
                f"No usable events are left; most samples count as "
                f"{usage['n_samples'].idxmax()!r}.\n{usage}"
            )
        return whole, whole.with_columns(fitted), fitted, undetermined
