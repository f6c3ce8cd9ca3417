"""Tests that generalise over subjects and, if there are any, items."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from .. import _thresholds as thresholds
from .._formulas.grids import Values
from .._inference.diagnostics import Diagnostics
from .._inference.dof import bounded_df, typical_df
from .._inference.evidence import (
    Evidence,
    LinearMap,
    Roster,
    no_mean,
    no_permuting,
    require_subjects,
)
from .._inference.fading import fade
from .._inference.influences import UnitInfluences
from .._inference.items import ItemScatter, flip_with_items
from .._inference.resampling import Resampler
from .._inference.shuffles import RegressionShuffles
from .._inference.trials import TrialDiagnostics
from .._inference.wald import Estimate
from .._inputs.aliases import Label, Tags, Waveform
from .._linear import FormulaFit, Hypothesis, NotEstimableError, Pair, linear_fit
from .._messages import listing, suggest
from .._results.grid import Grid
from . import hypotheses
from .fit import GroupFit, Stage
from .solver.items import item_scatter
from .solver.regression import PooledScatter, Scatter


@dataclass(frozen=True)
class GroupInference(FormulaFit):
    """A group's fit as a `FormulaFit`. Its units are subjects, and items."""

    fit: GroupFit

    @property
    def waveform_rows(self) -> dict[str, np.ndarray]:
        return self.fit.coding.waveform_rows

    def term(self, term: str | tuple[str, ...]) -> Hypothesis:
        return hypotheses.within_term(self.fit, term)

    def pairs(self, factor: str, by: str | None) -> dict[Pair, Hypothesis]:
        return hypotheses.pairwise_differences(self.fit, factor, by)

    def effects(self, values: Values, selection: Tags | None) -> dict[str, Hypothesis]:
        effects = hypotheses.mean_responses(self.fit, values, selection)
        self.fit.warn_of_rare({key: effect.rows[0] for key, effect in effects.items()})
        return effects

    def waveform(self, hypothesis: Hypothesis) -> Waveform:
        rows, label, involved, between = hypothesis
        assert involved is not None and between is not None
        return self.fit.evoked(rows[0], involved, between, label)

    def evidence(self, hypothesis: Hypothesis, robust: bool) -> tuple[Evidence, Grid]:
        fit, between = self.fit, hypothesis.between
        between = fit.between.population if between is None else between
        involved = fit.involved(hypothesis.rows)
        lags, rows = fit.lags(involved, shared=True), _whitened(fit, hypothesis.rows)
        _check_unpenalised(fit)
        stage = fit.stage(rows, lags, between, tested=True)
        contrasts = stage.regression.whitened(between @ stage.basis)
        subjects = (Scatter if robust else PooledScatter)(
            stage.regression, contrasts, stage.values
        )
        _check_enough(fit, stage, rows, subjects)
        fit.warn_if_of_few(rows, f"The test of {hypothesis.label!r}")
        evidence = GroupEvidence(
            subjects,
            fit.between.cells[stage.subjects],
            _item_scatter(fit, stage, contrasts, rows, lags),
            stage.nave(between[0]),
            fit.trials,
            _describe_combining(fit, hypothesis.between is None),
            {name: i in stage.subjects for i, name in enumerate(fit.subjects)},
        )
        return evidence, Grid(
            fit.coding.layout_of(involved, fit.layout), fit.times(lags)
        )


linear_fit.register(GroupFit, GroupInference)


@dataclass(frozen=True)
class GroupEvidence(Evidence):
    """The scatter of subjects, and what items add to it."""

    subjects: Scatter
    cells: np.ndarray  # each subject's combination of the factors between subjects
    items: ItemScatter | None
    nave: float
    trials: TrialDiagnostics
    combining: str  # how the subjects give the estimate
    takes_part: dict[Label, bool]  # whether each subject of the fit is in this test

    @property
    def roster(self) -> Roster:
        return Roster([name for name, is_in in self.takes_part.items() if is_in])

    @property
    def units(self) -> str:
        subjects = f"{len(self.cells)} subjects"
        if self.items is None:
            return subjects
        return f"{subjects} and {len(self.items.influences)} items or sets of items"

    def describe(self) -> list[str]:
        how = "(HC2), with Satterthwaite's degrees of freedom"
        if self._is_pooled:
            how = "with the groups' variances pooled"
        sentences = [
            self.combining,
            f"The errors come from the scatter between {self.units} {how}.",
        ]
        if self.items is None:
            sentences.append(
                "No items were named, so the test is about the stimuli that were used."
            )
        return sentences

    def estimate(self) -> Estimate:
        subjects = self.subjects
        estimate = self._with_items(
            subjects.estimates, subjects.covariance, self._df, self.items
        )
        return replace(estimate, nave=self.nave, constant=self.trials.constant)

    def diagnostics(self) -> Diagnostics:
        subjects, statistic, pooled_df = self.subjects, self.statistic, None
        if self.items is not None:
            assert statistic.estimate is not None
            df = np.broadcast_to(statistic.estimate.df, statistic.flat.shape)
            pooled_df = bounded_df(df, typical_df(df, ~statistic.flat))
        skewness = self.trials.skewness
        size = 0.0 if skewness is None else skewness.mean()
        expected = float(fade(size, thresholds.RAW_POWER_SKEWNESS))
        doubts = Diagnostics(
            pooled_df, skews=[self._live_subjects.skew(self.cells, None, expected)]
        )
        if self._is_pooled:
            return replace(
                doubts,
                noisiness=subjects.noisiness,
                robust_option="Omit equal_var.",
                is_pooled=True,
            )
        weakest_df = subjects.noisiness.weakest_df(self._variances)
        weakest = self._with_items(
            subjects.estimates, subjects.covariance, weakest_df, self.items
        )
        return replace(doubts, weakest_df=np.asarray(weakest.df))

    def unit_influences(self, linear_map: LinearMap) -> list[UnitInfluences]:
        # A pooled error does not tell which subject adds what.
        tested = self.subjects
        scatter = Scatter(tested.regression, tested.contrasts, tested.values)
        by_subject = linear_map.apply(scatter.influences[:, :, 0])
        values = np.zeros((len(self.takes_part), *by_subject.shape[:2]))
        values[list(self.takes_part.values())] = np.moveaxis(by_subject, 2, 0)
        df = float(np.median(scatter.df(self._variances)[linear_map.rows.nonzero()[1]]))
        sources = [UnitInfluences("subjects", values, df, names=list(self.takes_part))]
        if self.items is not None:
            sources.append(self.items.unit_influences(linear_map))
        return sources

    def resampler(self, unit: str | None) -> Resampler:
        if unit not in (None, "subject"):
            advice = " Omit unit to resample subjects and items together."
            raise ValueError(
                f"This test cannot resample {unit!r} alone. "
                f"{suggest(unit, ['subject'])}" + advice * (self.items is not None)
            )
        subjects = self._live_subjects
        if self.items is None or unit is not None:
            return subjects.flips(self.cells)
        return flip_with_items(
            partial(subjects.flips, self.cells),
            np.einsum("rtqq->rt", subjects.covariance),
            subjects.estimates,
            [self.items],
        )

    def shuffler(self, unit: str | None, X: object) -> tuple[Resampler, str]:
        if self.items is not None and unit is None:
            raise no_permuting(
                "permuting subjects would hold the items fixed. If you accept that, "
                "pass unit='subject'."
            )
        require_subjects(unit)
        subjects = self._live_subjects
        regression = subjects.regression
        shuffles = RegressionShuffles.of(
            regression.design, subjects.contrasts, subjects.values, regression.weights
        )
        return shuffles, shuffles.describe("subjects")

    def map(self, linear_map: LinearMap) -> Evidence:
        if self.items is not None and linear_map.is_by_subject:
            raise no_mean(
                "the items' variance is kept as sums over the subjects' channels, so "
                "all subjects need the same operator and morph. Share a template, or "
                "fit without items for a claim about these stimuli alone."
            )
        mapped = replace(
            self,
            subjects=self.subjects.map(linear_map),
            items=self.items and self.items.map(linear_map),
            trials=TrialDiagnostics(),
        )
        if not linear_map.is_mean:
            is_uneven = np.ptp(self.subjects.regression.weights, axis=1).any()
            averaged = " The weights were averaged over the channels." * bool(is_uneven)
            return replace(mapped, combining=self.combining + averaged)
        # A mean keeps each channel's own weights, so influences are summed.
        influences = linear_map.apply(self.subjects.influences)
        estimate = self._with_items(
            linear_map.apply(self.subjects.estimates),
            influences @ influences.swapaxes(2, 3),
            linear_map.rows @ self._df,
            mapped.items,
        )
        doubts = Diagnostics(
            skews=[self.subjects.skew(self.cells, linear_map)],
            is_pooled=self._is_pooled,
        )
        return GroupMean(replace(estimate, nave=self.nave), doubts, mapped)

    def _with_items(
        self,
        values: np.ndarray,
        covariance: np.ndarray,
        df: np.ndarray,
        items: ItemScatter | None,
    ) -> Estimate:
        """Add the items' covariance to the subjects', which has ``df`` by row."""
        df = df[:, None]
        if items is not None:
            total = np.einsum("rtqq->rt", covariance) + items.variance
            df, covariance = items.df_with(df, total), covariance + items.covariance
        # Several groups' one waveform, with one variance, has the F of an ANOVA.
        is_anova = self._is_pooled and self.subjects.values.shape[3] == 1
        return Estimate(
            values, covariance, df, is_scatter=not is_anova or items is not None
        )

    @property
    def _is_pooled(self) -> bool:
        return isinstance(self.subjects, PooledScatter)

    @cached_property
    def _variances(self) -> np.ndarray:
        return self.subjects.noisiness.variances(self.cells)

    @cached_property
    def _df(self) -> np.ndarray:
        return self.subjects.df(self._variances)

    @cached_property
    def _live_subjects(self) -> Scatter:
        """The subjects without their rounding errors at flat points."""
        if not (flat := self.statistic.flat).any():
            return self.subjects
        return replace(self.subjects, values=self.subjects.values * ~flat[..., None])


@dataclass(frozen=True)
class GroupMean(Evidence):
    """A mean of channels that have their own weights.

    To be resampled, each subject gets the mean of their weights.
    """

    mean: Estimate
    doubts: Diagnostics
    by_subject: GroupEvidence

    @property
    def units(self) -> str:
        return self.by_subject.units

    def describe(self) -> list[str]:
        return self.by_subject.describe()

    def estimate(self) -> Estimate:
        return self.mean

    def diagnostics(self) -> Diagnostics:
        return self.doubts

    def unit_influences(self, linear_map: LinearMap) -> list[UnitInfluences]:
        return self.by_subject.unit_influences(linear_map)

    def resampler(self, unit: str | None) -> Resampler:
        return self.by_subject.resampler(unit)

    def shuffler(self, unit: str | None, X: object) -> tuple[Resampler, str]:
        return self.by_subject.shuffler(unit, X)

    def map(self, linear_map: LinearMap) -> Evidence:
        return self.by_subject.map(linear_map)


def _describe_combining(fit: GroupFit, is_population: bool) -> str:
    text, formula = (
        f"The subjects had {fit.describe_weights()}.",
        fit.between.predictors.parsed.text,
    )
    if formula != "1":
        text += f" They were regressed on {formula}."
    if formula != "1" and is_population:
        text += (
            " The test is of the mean in which all groups count equally, at the mean "
            "of any covariates."
        )
    return text


def _whitened(fit: GroupFit, rows: np.ndarray) -> np.ndarray:
    """Make several waveforms about equally precise, whatever their basis."""
    if len(rows) == 1 or not len(able := fit.able(rows)):
        return rows
    covariances = np.array([rows @ fit.summaries[i].covariance @ rows.T for i in able])
    return np.linalg.cholesky(np.linalg.inv(covariances).mean(axis=0)).T @ rows


def _check_unpenalised(fit: GroupFit) -> None:
    pairs = zip(fit.subjects, fit.summaries, strict=True)
    if keys := [key for key, summary in pairs if summary.unpenalised is None]:
        raise ValueError(
            "Only the penalty separates the waveforms of the subjects "
            f"{listing(keys)}. It lets one leak into another in all subjects alike, so "
            "they cannot be tested. Fit with alpha=0 to learn which waveforms those "
            "are."
        )


def _check_enough(
    fit: GroupFit, stage: Stage, rows: np.ndarray, subjects: Scatter
) -> None:
    (n_subjects, n_coefs), q = (
        stage.regression.design.shape,
        subjects.estimates.shape[2],
    )
    if subjects.rests_on_one or n_subjects - n_coefs < q:
        everyone = n_subjects == len(fit.summaries)
        which = "in all" if everyone else "have the events that it needs"
        raise (ValueError if everyone else NotEstimableError)(
            f"There are too few subjects for this test: {n_subjects} {which}. It takes "
            f"{n_coefs + q}, and two in each group."
            + " Test one contrast at a time." * (q > 1)
            + ("" if everyone else fit.name_rarest(rows))
        )


def _item_scatter(
    fit: GroupFit, stage: Stage, contrasts: np.ndarray, rows: np.ndarray, lags: slice
) -> ItemScatter | None:
    if fit.items is None:
        return None
    sums = [kind for kind in fit.item_sums if kind.subjects[0] in stage.subjects]
    items = item_scatter(sums, fit.between.matrix, stage.basis, contrasts, rows, lags)
    if items.leverage > thresholds.MAX_ITEM_LEVERAGE:
        raise ValueError(
            f"Too few values of {fit.items!r} bear on this test to tell how items "
            "vary, as when each condition has one. Omit items for a claim about these "
            "stimuli alone."
        )
    return items
