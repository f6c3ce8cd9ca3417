"""The design of an overlap model: from formulas and events to lagged predictors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from .._formulas.predictors import Outside, Predictors, fit_predictors
from .._inputs.events.records import GivenEvents
from .._inputs.layout import Layout
from .._inputs.timeline.clock import Timeline
from .._inputs.timeline.listing import Listing
from .._messages import listing, remedy, suggest, warn
from .._numerics import spans
from .coverage import Coverage, find_coverage, naming_exclusions
from .selections import Selection
from .solver.deconvolution import SIZE_LIMIT
from .solver.drift_basis import DriftBasis
from .solver.lagged import LaggedDesign
from .solver.problem import OverlapProblem
from .streams import check_streams, read_durations, with_streams


@dataclass(frozen=True)
class OverlapModel:
    """Selections of events, each with its fitted formula and its window."""

    selections: Sequence[Selection]
    predictors: Sequence[Predictors]
    # The formulas' columns that are fitted, if a subject cannot determine them all.
    fitted: np.ndarray | None = None
    drift: float | None = None  # in Hz; 0 is a constant for each stretch

    @cached_property
    def keys(self) -> list[str]:
        """The coefficients' names."""
        pairs = zip(self.selections, self.predictors, strict=True)
        keys = [s.key(name) for s, predictors in pairs for name in predictors.names]
        return keys if self.fitted is None else [keys[i] for i in self.fitted]

    @cached_property
    def owners(self) -> np.ndarray:
        """Each coefficient's selection."""
        counts = [len(predictors.names) for predictors in self.predictors]
        owners = np.repeat(np.arange(len(counts)), counts)
        return owners if self.fitted is None else owners[self.fitted]

    @cached_property
    def windows(self) -> np.ndarray:
        """Each coefficient's first lag, and one past its last."""
        return np.array([s.window for s in self.selections])[self.owners]

    @cached_property
    def kinds(self) -> np.ndarray:
        """Each coefficient's kind: "event", "sustained" or "continuous"."""
        return np.array([selection.kind for selection in self.selections])[self.owners]

    @property
    def continuous(self) -> tuple[str, ...]:
        """The channels that are predictors."""
        return tuple(s.name for s in self.selections if s.kind == "continuous")

    @cached_property
    def baselines(self) -> np.ndarray | None:
        """Each coefficient's lags for the estimator's ``baseline``, if it has one."""
        if all(selection.baseline is None for selection in self.selections):
            return None
        return np.array([s.baseline or s.window for s in self.selections])[self.owners]

    @property
    def waveform_rows(self) -> dict[str, np.ndarray]:
        """Each waveform, as weights on the coefficients."""
        return dict(zip(self.keys, np.eye(len(self.keys)), strict=True))

    @property
    def terms(self) -> list[str]:
        """Every selection's terms, as ``test`` takes them."""
        pairs = zip(self.selections, self.predictors, strict=True)
        return [part.key(term) for part, coded in pairs for term in coded.terms]

    def layout_of(
        self, involved: np.ndarray, layout: Layout, time_shift: float
    ) -> Layout:
        """Give a waveform's layout. Only event coefficients have a baseline."""
        if (self.kinds[involved] != "event").any():
            return replace(layout, baseline=None)
        if self.baselines is None:
            return layout
        lags = self.baselines[involved]
        first, last = np.array([lags.min(), lags.max() - 1]) / layout.info["sfreq"]
        baseline = float(first + time_shift), float(last + time_shift)
        return replace(layout, baseline=baseline)

    def describe(self, given: GivenEvents, fitted: pd.DataFrame) -> GivenEvents:
        """Add the fitted event names to ``given``, for reading new data."""
        given = replace(given, tags=tuple(fitted["event"].dropna().unique()))
        if (self.kinds == "continuous").all():
            return replace(given, need="none")
        return replace(given, need="any") if self.continuous else given

    def members(self, table: pd.DataFrame) -> np.ndarray:
        """Tell which selections have each event, (n_events, n_selections)."""
        return np.column_stack([s.members(table["event"]) for s in self.selections])

    def values(
        self, table: pd.DataFrame, members: np.ndarray, outside: Outside
    ) -> np.ndarray:
        """Code events, with zeros outside their selections: (n_events, n_coefs)."""
        values = np.zeros((len(table), len(self.keys)))
        for i, predictors in enumerate(self.predictors):
            if (rows := members[:, i]).any():
                block = predictors.matrix(predictors.read(table[rows]), outside)
                values[np.ix_(rows, self.owners == i)] = block
        return values


@dataclass(frozen=True)
class OverlapDesign:
    """A model applied to the events of a timeline."""

    model: OverlapModel
    coverage: Coverage
    timeline: Timeline
    # (n_events, n_coefs); zero for unused events, and seconds for a sustained response
    values: np.ndarray
    overlap: bool

    @cached_property
    def used(self) -> np.ndarray:
        """The events that are used, in order of time."""
        used = np.flatnonzero(self.coverage.members.any(axis=1))
        return used[np.argsort(self.timeline.onsets[used], kind="stable")]

    @cached_property
    def lagged(self) -> LaggedDesign:
        """The design as the solver takes it: onsets, predictor values and windows."""
        used, model, timeline = self.used, self.model, self.timeline
        events = LaggedDesign(timeline.onsets[used], self.values[used], model.windows)
        selections = [model.selections[i] for i in model.owners]
        return with_streams(events, selections, timeline)

    @property
    def coefficient_members(self) -> np.ndarray:
        """Which coefficients apply to each used event, (n_used, n_coefs)."""
        return self.coverage.members[self.used][:, self.model.owners]

    @property
    def frees_drift(self) -> bool:
        """Whether a drift is fitted to every channel, and refitted in predictions."""
        return self.model.drift is not None or self.timeline.streams is not None

    @cached_property
    def problem(self) -> OverlapProblem:
        """The regression to solve.

        Epochs that hold only their own response need neither offsets nor a baseline.
        They are regressed lag by lag, and the fit equals their average.
        """
        epochs, model = self.timeline.epochs, self.model
        pieces = self.timeline.signal.pieces
        overlap = self.overlap and not (epochs and self.coverage.is_isolated)
        cutoff = (model.drift or 0.0) / self.timeline.sfreq
        problem = OverlapProblem(
            self.lagged,
            self.coverage.kept,
            overlap,
            DriftBasis(spans.union(pieces), cutoff) if self.frees_drift else None,
            model.baselines,
        )
        if not (epochs and epochs.has_offsets and overlap):
            return problem
        # The epochs' baseline has left each connected stretch an unknown constant.
        exempt = epochs.as_recorded if epochs.as_recorded.any() else None
        problem = replace(
            problem,
            drift=DriftBasis(pieces, cutoff),
            without_drift=None if self.frees_drift else exempt,
        )
        if model.baselines is not None:
            return problem
        return replace(
            problem, baseline=epochs.baseline_window, without_baseline=exempt
        )

    @property
    def event_baselines(self) -> np.ndarray | None:
        """The weights (n_used, n_lags) of the estimator's baseline in each window."""
        weights = self.problem.baseline_weights
        if weights is None or self.model.baselines is None:
            return None
        return weights.T[self.coefficient_members.argmax(axis=1)]

    def with_columns(self, fitted: np.ndarray) -> "OverlapDesign":
        """Keep some of the coefficients."""
        model = replace(self.model, fitted=fitted)
        timeline = self.timeline
        if timeline.streams is not None:
            names = np.array(model.keys)[model.kinds == "continuous"].tolist()
            timeline = replace(timeline, streams=timeline.streams.pick(names))
        values = self.values[:, fitted]
        return replace(self, model=model, timeline=timeline, values=values)


def fit_design(
    timeline: Timeline,
    selections: Sequence[Selection],
    missing: str,
    overlap: bool,
    drift: float | None,
) -> OverlapDesign:
    """Build the design, taking the formulas' levels and knots from usable events."""
    _check_windows(selections, timeline, overlap)
    check_streams(timeline.streams)
    members, columns = _read_columns(selections, timeline)
    coverage = find_coverage(
        timeline,
        selections,
        columns,
        missing=missing,
        overlap=overlap,
        for_fit=True,
        has_drift=drift is not None,
    )
    used_columns = [
        table[coverage.members[members[:, i], i]] for i, table in enumerate(columns)
    ]
    with naming_exclusions(coverage):
        model, values = _fix_formulas(
            selections, used_columns, coverage.members, f"\n{coverage.usage}"
        )
    _warn_of_lost_levels(columns, used_columns, coverage)
    model = replace(model, drift=drift)
    return OverlapDesign(model, coverage, timeline, values, overlap)


def _warn_of_lost_levels(
    listed: Sequence[pd.DataFrame], used: Sequence[pd.DataFrame], coverage: Coverage
) -> None:
    for before, after in zip(listed, used, strict=True):
        for name, values in before.select_dtypes("category").items():
            lost = set(values.dropna()) - set(after[name])
            if lost and (cause := coverage.describe_exclusions()):
                warn(
                    f"No event with the level {listing(sorted(lost, key=str))} of "
                    f"{name!r} is left, so the model lacks it.{cause}"
                )


def fit_coding(
    listed: Listing, selections: Sequence[Selection], overlap: bool
) -> tuple[OverlapModel, np.ndarray]:
    """Fit the formulas to all events with no missing predictor, and code them."""
    _check_windows(selections, listed, overlap)
    members, columns = _read_columns(selections, listed)
    complete = np.ones(len(members), bool)
    for rows, table in zip(members.T, columns, strict=True):
        complete[rows] &= table.notna().to_numpy(bool).all(axis=1)
    columns = [table[complete[members[:, i]]] for i, table in enumerate(columns)]
    used = members & complete[:, None]
    return _fix_formulas(selections, columns, used, " Each event lacks a predictor.")


def _read_columns(
    selections: Sequence[Selection], listed: Timeline | Listing
) -> tuple[np.ndarray, list[pd.DataFrame]]:
    """Find each selection's events, and read the columns that its formula uses."""
    members = np.column_stack([s.members(listed.table["event"]) for s in selections])
    read = [
        (read_durations(listed.table[list(s.formula.columns)][rows]), [])
        if s.kind == "sustained"
        else s.formula.read(listed.table[rows], as_text=listed.notes.as_text)
        for s, rows in zip(selections, members.T, strict=True)
    ]
    for note in dict.fromkeys(note for _, notes in read for note in notes):
        if " of 'event' differ" not in note:  # the event reader already warned
            warn(note)
    return members, [table for table, _ in read]


def _fix_formulas(
    selections: Sequence[Selection],
    columns: Sequence[pd.DataFrame],
    members: np.ndarray,
    losses: str,
) -> tuple[OverlapModel, np.ndarray]:
    # A continuous predictor has no events, but its one coefficient needs a row.
    pairs = [
        (s, pd.DataFrame(index=[0]) if s.kind == "continuous" else table)
        for s, table in zip(selections, columns, strict=True)
    ]
    for selection, table in pairs:
        if not len(table):
            raise ValueError(
                f"No usable data are left for {selection.name or 'any event'!r}. "
                + remedy(
                    "Check the window and reject, or leave it out of the formula.",
                    cli="Check --tmin, --tmax and --reject, or choose others with "
                    "--event-id.",
                )
                + losses
            )
    _check_size(sum(s.formula.fewest_columns(table) for s, table in pairs), selections)
    fitted: list[tuple[Predictors, np.ndarray]] = []
    for i, (selection, table) in enumerate(pairs):
        is_repeat = i and selection.kind == selections[i - 1].kind == "continuous"
        fitted.append(
            fitted[-1] if is_repeat else fit_predictors(selection.formula, table)
        )
    model = OverlapModel(selections, [predictors for predictors, _ in fitted])
    _check_size(len(model.keys), selections)
    if repeated := {key for key in model.keys if model.keys.count(key) > 1}:
        raise ValueError(
            f"Two coefficients would be named {listing(sorted(repeated))}. Rename an "
            "event or a column."
        )
    values = np.zeros((len(members), len(model.keys)))
    for i, (_, block) in enumerate(fitted):
        values[np.ix_(members[:, i], model.owners == i)] = block
    return model, values


def apply_design(
    model: OverlapModel,
    timeline: Timeline,
    missing: str,
    overlap: bool,
    *,
    for_fit: bool = False,
) -> OverlapDesign:
    """Build the design of new events, with the fitted model's levels and knots."""
    table, selections = timeline.table, model.selections
    members = model.members(table)
    unseen = table["event"][~members.any(axis=1)].dropna().unique()
    is_named = selections[0].is_plain and selections[0].kind == "event"
    if len(unseen) and (is_named or not (members.any() or model.continuous)):
        raise ValueError(
            f"The fit has not seen the events {listing(unseen)}. "
            + suggest(unseen[0], [selection.name for selection in selections])
        )
    columns = [
        predictors.read(table[rows]) if rows.any() else pd.DataFrame()
        for predictors, rows in zip(model.predictors, members.T, strict=True)
    ]
    columns = [
        read_durations(frame) if s.kind == "sustained" and len(frame) else frame
        for s, frame in zip(selections, columns, strict=True)
    ]
    coverage = find_coverage(
        timeline,
        selections,
        columns,
        missing=missing,
        overlap=overlap,
        for_fit=for_fit,
        has_drift=model.drift is not None,
    )
    values = model.values(table, coverage.members, "clamp")
    return OverlapDesign(model, coverage, timeline, values, overlap)


def _check_size(n_coefs: int, selections: Sequence[Selection]) -> None:
    n_lags = max(s.window[1] for s in selections) - min(s.window[0] for s in selections)
    if n_coefs**2 * n_lags > SIZE_LIMIT:
        raise ValueError(
            f"The model is too large for memory: at least {n_coefs:,} coefficients at "
            f"{n_lags:,} lags make {n_coefs * n_lags:,} unknowns, and would need "
            f"{n_coefs**2 * n_lags * 100 / 1e9:,.1f} GB. At this many lags the limit "
            f"is {int((SIZE_LIMIT / n_lags) ** 0.5):,} coefficients. "
            + remedy(
                "Look for a factor with very many levels, use fewer continuous "
                "predictors, shorten the window (in seconds), or resample.",
                cli="Choose events with --event-id, or shorten --tmin and --tmax, "
                "which are in seconds.",
            )
        )


def _check_windows(
    selections: Sequence[Selection], timeline: Timeline | Listing, overlap: bool
) -> None:
    """Refuse windows that are too large, or that lie outside the epochs."""
    _check_size(len(selections), selections)
    if overlap or timeline.window is None:
        return
    first, stop = timeline.window
    if any(s.window[0] < first or s.window[1] > stop for s in selections):
        raise ValueError(
            f"{remedy('With overlap=False', cli='For plain averages')} there are no "
            f"data at lags outside the epochs, {first / timeline.sfreq:g} to "
            f"{(stop - 1) / timeline.sfreq:g} s. Keep "
            f"{remedy('tmin and tmax', cli='--tmin and --tmax')} within them."
        )
