"""The steps of fitting a group, and what the fit holds."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from .. import _thresholds as thresholds
from .._base import Estimator
from .._first_level import (
    Coding,
    FittedSubject,
    ItemSets,
    SubjectSummary,
    Survey,
    first_level,
)
from .._inference.trials import TrialDiagnostics
from .._inputs import tables
from .._inputs.agreement import check_scales
from .._inputs.aliases import Label, Waveform
from .._inputs.events.records import GivenEvents
from .._inputs.gate import Data
from .._inputs.layout import Layout
from .._linear import NotEstimableError, shared_window
from .._messages import listing, warn
from .._numerics.estimability import is_determined
from .._results.evoked import make_evoked
from .design import GroupDesign
from .participants import Between
from .penalties import shared_ratio
from .solver.items import ItemParts, ItemSums
from .solver.regression import (
    Regression,
    Scatter,
    counted_noise,
    orthonormalise,
    precision_weights,
    typical_noise,
)
from .subjects import Roll, for_each

_FLAT = 1e-12  # of a channel's typical size


class Stage(NamedTuple):
    """The second-level regression of waveforms, over the subjects who have them."""

    subjects: np.ndarray
    values: np.ndarray  # (n_subjects, n_channels, n_times, q)
    unit_variances: np.ndarray  # (n_subjects,) for noise of variance 1
    basis: np.ndarray  # from the design between subjects to the regression's
    regression: Regression

    def nave(self, contrast: np.ndarray) -> float:
        """Count the trials whose plain average would be as precise."""
        loads = contrast @ self.basis @ self.regression.projection
        variance = np.square(loads).mean(axis=0) @ self.unit_variances
        return 1 / variance if variance > 0 else 1.0


@dataclass(frozen=True)
class GroupFit:
    """The state of a fitted group: summaries of the subjects, but no recordings."""

    coding: Coding
    scales: np.ndarray  # (n_coefs,) the predictors' typical sizes
    layout: Layout
    between: Between  # of the subjects who were used
    summaries: Sequence[SubjectSummary]
    events: pd.DataFrame  # that were used
    by_precision: bool
    items: str | None
    # One for each set of subjects in whom the same coefficients are not estimable.
    item_sums: Sequence[ItemSums]

    @property
    def subjects(self) -> list[Label]:
        """The subjects who were used."""
        return self.between.table.index.tolist()

    @cached_property
    def trials(self) -> TrialDiagnostics:
        """The trials' mean skewness, and the channels constant in all subjects."""
        seen = [summary.trials.skewness for summary in self.summaries]
        skewed = [skewness for skewness in seen if skewness is not None]
        return TrialDiagnostics(
            np.sum(skewed, axis=0) / len(seen) if skewed else None,
            np.all([summary.railed for summary in self.summaries], axis=0),
        )

    @cached_property
    def flat(self) -> np.ndarray:
        """Where a subject has no signal, (n_subjects, n_channels)."""
        sizes = np.array(
            [np.ptp(s.waveforms, axis=0).max(axis=0) for s in self.summaries]
        )
        sizes += np.sqrt(np.nan_to_num([summary.noise for summary in self.summaries]))
        sizes *= ~np.array([summary.railed for summary in self.summaries])
        return sizes <= _FLAT * np.quantile(sizes, 0.75, axis=0)

    @cached_property
    def noise(self) -> np.ndarray:
        """Each subject's variance by channel; the largest where it is not known."""
        noise = np.array([summary.noise for summary in self.summaries])
        noise = np.where(np.isnan(noise), np.nan_to_num(noise).max(axis=0), noise)
        return np.where(self.flat, np.inf, noise)

    @cached_property
    def subject_waveforms(self) -> dict[Label, dict[str, Waveform]]:
        """Each subject's waveforms, as far as their events determine them."""
        waves: dict[Label, dict[str, Waveform]] = {key: {} for key in self.subjects}
        for name, row in self.coding.waveform_rows.items():
            lags = self.lags(row != 0)
            for i in self.able(row[None]):
                summary = self.summaries[i]
                data = np.tensordot(row, summary.waveforms[lags], (0, 1)).T
                nave = data.shape[1] / max(row @ summary.covariance @ row, 1e-300)
                waves[self.subjects[i]][name] = self._wrap(data, row, lags, name, nave)
        return waves

    def describe_weights(self) -> str:
        """Say how the subjects count, in a phrase."""
        if not self.by_precision:
            return "equal weights"
        return (
            "weights by their precision, for which each subject's number of events "
            f"counted, but their noise only beyond {thresholds.UNUSUAL_NOISE:g} times "
            "the median variance"
        )

    def able(self, rows: np.ndarray) -> np.ndarray:
        """Find the subjects whose events determine all rows (q, n_coefs)."""
        return np.flatnonzero(
            [
                is_determined(rows, summary.undetermined, self.scales).all()
                for summary in self.summaries
            ]
        )

    def name_rarest(self, rows: np.ndarray) -> str:
        """Name the rarest of the coefficients that the rows involve."""
        units = np.eye(len(self.scales))
        involved = np.flatnonzero(self.involved(rows))
        counts = np.array([len(self.able(units[[i]])) for i in involved])
        rarest = np.array(self.coding.names)[involved[counts == counts.min()]]
        return (
            f" Most lack usable events for {listing(dict.fromkeys(rarest))}. If a "
            "level is a stray one, such as practice trials, remove its events or give "
            "them another name, and fit again."
        )

    def involved(self, rows: np.ndarray) -> np.ndarray:
        """Tell which coefficients have a part in the rows (q, n_coefs)."""
        sizes = np.abs(rows / self.scales)
        return (sizes > 1e-9 * sizes.max()).any(axis=0)

    def warn_if_of_few(self, rows: np.ndarray, what: str) -> None:
        """Warn if a population estimate rests on fewer than half of the subjects."""
        if 0 < 2 * len(able := self.able(rows)) < len(self.summaries):
            warn(
                f"{what} rests on only {len(able)} of {len(self.summaries)} subjects: "
                f"{listing(self.between.table.index[able])}.{self.name_rarest(rows)}"
            )

    def warn_of_rare(self, rows: Mapping[str, np.ndarray]) -> None:
        """Warn once for each minority of subjects that some waveforms rest on."""
        alike: dict[bytes, list[str]] = {}
        for name, row in rows.items():
            alike.setdefault(self.able(row[None]).tobytes(), []).append(name)
        for names in alike.values():
            what = f"The estimate of {listing(names)}"
            self.warn_if_of_few(rows[names[0]][None], what)

    def lags(self, involved: np.ndarray, *, shared: bool = False) -> slice:
        """Index the lags of any of the ``involved`` coefficients, or of all of them."""
        windows = self.coding.windows[involved] - self.coding.windows.min()
        if shared:
            return slice(*shared_window(windows))
        return slice(windows.min(), windows.max())

    def times(self, lags: slice) -> np.ndarray:
        """Give indexed lags in seconds."""
        samples = np.arange(lags.start, lags.stop) + self.coding.windows.min()
        return samples / self.layout.info["sfreq"] + self.coding.time_shift

    def stage(
        self,
        rows: np.ndarray,
        lags: slice,
        contrasts: np.ndarray,
        *,
        tested: bool = False,
    ) -> Stage:
        """Regress the waveforms ``rows``, for ``contrasts`` between the subjects."""
        subjects, matrix = self.able(rows), self.between.matrix
        if not len(subjects):
            raise NotEstimableError(
                "No subject has all the events that this "
                f"needs.{self.name_rarest(rows)}"
            )
        basis, null = orthonormalise(matrix[subjects])
        if not is_determined(contrasts, null, np.linalg.norm(matrix, axis=0)).all():
            raise NotEstimableError(
                f"Only the subjects {listing(self.between.table.index[subjects])} have "
                "the events that this needs, and they do not cover all groups of "
                "between. Fit them on their own."
            )
        summaries = [self.summaries[i] for i in subjects]
        arrays = [s.unpenalised if tested else s.waveforms for s in summaries]
        values = np.array(
            [(rows @ np.asarray(array)[lags]).transpose(2, 0, 1) for array in arrays]
        )
        unit = np.array([np.trace(rows @ s.covariance @ rows.T) for s in summaries])
        unit /= values[0, 0].size
        design = matrix[subjects] @ basis
        weights = np.full(values.shape[:2], 1 / len(values))
        if self.by_precision:
            weights = precision_weights(design, values, unit, self.noise[subjects])
        return Stage(subjects, values, unit, basis, Regression(design, weights))

    def variances(self) -> np.ndarray:
        """Give the coefficients' mean squared errors in the population, by channel.

        They are infinite where too few subjects tell them.
        """
        population = self.between.population
        variances = np.full((len(self.scales), self.noise.shape[1]), np.inf)
        for variance, row in zip(variances, np.eye(len(self.scales)), strict=True):
            with suppress(NotEstimableError):
                stage = self.stage(row[None], self.lags(row != 0), population)
                scatter = Scatter(
                    stage.regression, population @ stage.basis, stage.values
                )
                if not scatter.rests_on_one:
                    variance[:] = scatter.covariance.mean(axis=(1, 2, 3))
        return variances

    def evoked(
        self, row: np.ndarray, involved: np.ndarray, contrast: np.ndarray, comment: str
    ) -> Waveform:
        """Estimate a waveform for a between-subjects ``contrast`` (1, p)."""
        lags = self.lags(involved)
        stage = self.stage(row[None], lags, contrast)
        data = stage.regression.estimate(contrast @ stage.basis, stage.values)[:, :, 0]
        return self._wrap(data, row, lags, comment, stage.nave(contrast[0]))

    def responses(self, contrasts: np.ndarray) -> np.ndarray:
        """Estimate all coefficients before their baseline, for each contrast (n, p).

        Weighting subjects per coefficient would keep errors from cancelling. So the
        coefficients are solved from the group's whole responses to some events.
        The result is (n, n_lags, n_coefs, n_channels).
        """
        anchors = self.coding.anchors(self.events, self.scales)
        n_lags, _, n_channels = self.summaries[0].waveforms.shape
        responses = np.zeros((len(contrasts), n_lags, len(anchors), n_channels))
        for index, row in enumerate(anchors):
            lags = self.lags(row != 0)
            stage = self.stage(row[None], lags, contrasts)
            levels = np.array(
                [row @ self.summaries[i].levels[0] for i in stage.subjects]
            )
            values = stage.values + levels[:, :, None, None]
            estimates = stage.regression.estimate(contrasts @ stage.basis, values)
            responses[:, lags, index] = estimates.T
        return np.linalg.pinv(anchors / self.scales) / self.scales[:, None] @ responses

    def _wrap(
        self, data: np.ndarray, row: np.ndarray, lags: slice, comment: str, nave: float
    ) -> Waveform:
        layout = self.coding.layout_of(row, self.layout)
        return make_evoked(layout, data, self.times(lags)[0], comment, nave)


def fit_subjects(
    estimator: Estimator,
    design: GroupDesign,
    by_precision: bool,
    roll: Roll,
    n_jobs: int | None,
) -> GroupFit:
    """Read one subject at a time, and keep only summaries."""
    ratio = _penalty_ratio(estimator, design, n_jobs)
    typical = None
    if by_precision and design.items is not None:
        typical = _pilot_noise(estimator, design, ratio, n_jobs)
    job = partial(_fit_one, design.coding, estimator, design.items, ratio, typical)
    outcomes = for_each(job, design.subjects, n_jobs, "Fitting subjects")
    cells, matrix = design.between.cells, design.between.matrix
    used: list[int] = []
    summaries, events, ranges = [], [], {}
    survey: Survey | None = None
    sums: dict[bytes, ItemSums] = {}
    for i, (subject, outcome) in enumerate(zip(design.subjects, outcomes, strict=True)):
        if (result := roll.accept(subject.key, outcome)) is None:
            continue
        subject_fit, parts = result
        summary, ranges[f"subject {subject.key!r}"] = (
            subject_fit.summary,
            subject_fit.ranges,
        )
        if subject_fit.survey is not None:
            survey = (
                subject_fit.survey if survey is None else survey + subject_fit.survey
            )
        if parts is not None:
            kind = (summary.undetermined.round(6) + 0.0).tobytes()
            if kind not in sums:
                sums[kind] = ItemSums.like(parts, matrix.shape[1])
            # Halve each group by bit parity (Thue-Morse), to balance stimulus lists.
            alike = np.count_nonzero(cells[used] == cells[i])
            sums[kind].add(len(used), int(alike).bit_count() % 2, matrix[i], parts)
        used.append(i)
        summaries.append(summary)
        events.append(subject_fit.events.reset_index(drop=True))
    between = design.between.of(np.array(used, int))
    between.check(roll.losses())
    check_scales(ranges, design.subjects[0].data.predictors)
    fit = GroupFit(
        design.coding,
        design.scales,
        design.subjects[0].data.layout,
        between,
        summaries,
        tables.concat(events).reset_index(drop=True),
        by_precision,
        design.items.column if design.items else None,
        list(sums.values()),
    )
    if survey is not None:
        survey.review(fit.layout.info, fit.variances)
    return fit


def _penalty_ratio(
    estimator: Estimator, design: GroupDesign, n_jobs: int | None
) -> np.ndarray | None:
    """Choose one penalty for all subjects in a first pass; None if unpenalised."""
    if not first_level(estimator).is_penalised:
        return None
    job = partial(design.coding.subject_penalty, estimator)
    outcomes = for_each(job, design.subjects, n_jobs, "Choosing the penalty")
    # A subject who fails here is named when they are fitted.
    penalties = [outcome.result for outcome in outcomes if outcome.result is not None]
    return shared_ratio(penalties) if penalties else None


def _pilot_noise(
    estimator: Estimator,
    design: GroupDesign,
    penalty_ratio: np.ndarray | None,
    n_jobs: int | None,
) -> np.ndarray | None:
    """Find the `typical_noise` in a few subjects, whatever the order of all.

    Items are summed over subjects as they are read, so their weights cannot wait.
    """
    subjects = sorted(design.subjects, key=lambda subject: str(subject.key))
    places = np.unique(
        np.linspace(0, len(subjects) - 1, thresholds.N_PILOTS).round().astype(int)
    )
    job = partial(_fit_one, design.coding, estimator, None, penalty_ratio, None)
    outcomes = for_each(job, [subjects[i] for i in places], n_jobs, "Gauging the noise")
    noise = np.array([o.result[0].summary.noise for o in outcomes if o.result])
    return typical_noise(np.where(noise > 0, noise, np.inf)) if len(noise) else None


def _fit_one(
    coding: Coding,
    estimator: Estimator,
    items: ItemSets | None,
    penalty_ratio: np.ndarray | None,
    typical: np.ndarray | None,
    data: Data,
    given: GivenEvents,
) -> tuple[FittedSubject, ItemParts | None]:
    subject_fit = coding.fit_subject(estimator, data, given, items, penalty_ratio)
    if subject_fit.items is None:
        return subject_fit, None
    influences, values, sets, fitted = subject_fit.items
    if not (n_events := np.count_nonzero(sets >= 0)):
        assert items is not None
        raise ValueError(f"None of the usable events has a value of {items.column!r}.")
    noise = subject_fit.summary.noise
    weights = np.ones(len(noise))
    if typical is not None:
        is_known = (noise > 0) & (typical > 0)
        np.divide(typical, counted_noise(noise, typical), out=weights, where=is_known)
        weights *= n_events * (noise > 0)
    parts = ItemParts.of(influences, weights, values, sets, fitted)
    return subject_fit._replace(items=None), parts
