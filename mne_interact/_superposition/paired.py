"""The subjects who have all waveforms of a test, and what they say of its assumptions.

Their paired t test, or for several waveforms their F test with Greenhouse and Geisser's
correction, holds even if the waveforms do not vary alike.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from .. import _thresholds as thresholds
from .._inference.diagnostics import Diagnostics
from .._inference.evidence import Evidence, LinearMap, Roster, require_subjects
from .._inference.fading import fade
from .._inference.influences import UnitInfluences
from .._inference.means import SubjectMeans
from .._inference.resampling import MeanFlips, Resampler
from .._inference.wald import Estimate, Statistic, wald_test
from .solver import anova

METHODS = {
    "mixed": "The errors are those of a mixed model of single trials, with random "
    "effects of subjects and of their conditions.",
    "intercept": "The errors are those of a mixed model of single trials, with a "
    "random intercept of subjects.",
    "anova": "The errors are those of a one-way ANOVA of the subjects' averages.",
    "rm_anova": "The errors are those of a repeated-measures ANOVA of the subjects' "
    "averages.",
}


@dataclass(frozen=True)
class CompleteSubjects:
    """Their averages, and the contrasts to test."""

    means: np.ndarray  # (n_groups, n_subjects, n_rows, n_times)
    rows: np.ndarray  # (q, n_groups)
    names: Sequence[Hashable] | None = None

    @cached_property
    def contrasts(self) -> np.ndarray:
        """Orthonormal contrasts, (q, n_subjects, n_rows, n_times)."""
        return anova.orthonormal_contrasts(self.means, self.rows)

    def statistic(self) -> Statistic:
        """Compute the paired test's statistic, without the correction."""
        return wald_test(anova.repeated_measures(self.means, self.rows))

    def p(self) -> np.ndarray:
        """Compute the paired test's p-value at each point."""
        statistic = self.statistic()
        return self.p_of(statistic.f, statistic.df)

    def p_of(self, f: np.ndarray, df: np.ndarray | int) -> np.ndarray:
        """Compute the p-value of any F of these contrasts, with ``df`` before ε."""
        epsilon = anova.sphericity(self.contrasts)[:, None]
        return special.fdtrc(len(self.rows) * epsilon, df * epsilon, f)

    def refutes(self, statistic: Statistic, naves: list[float], share: float) -> float:
        """Tell how clearly (0 to 1) another test rejects over 7% of true hypotheses.

        ``naves`` are the effective numbers of trials of all waveforms in its model,
        and ``share`` is that of the test's subjects who have all its waveforms.
        """
        q, n_subjects, _, n_times = self.contrasts.shape
        if q > 1:
            df = q * (n_subjects - 1)
            epsilon = np.median(anova.sphericity(self.contrasts))
            # Chance alone lowers ε, most of all at a single point.
            epsilon *= 1 + (q + 1) / (df / q * min(n_times, 4))
            critical = special.fdtri(q, df, 0.95)
            return float(special.fdtrc(q * epsilon, df * epsilon, critical) > 0.07)
        assert statistic.estimate is not None
        differences = np.tensordot(self.rows[0], self.means, 1)
        seen = np.square(differences - differences.mean(axis=0)).mean(axis=2)
        assumed = statistic.estimate.covariance.mean(axis=(1, 2, 3)) * (n_subjects - 1)
        ratios = (seen[:, assumed > 0] / assumed[assumed > 0]).mean(axis=1) * share
        # Unequal numbers of trials are a known cause, so less evidence is asked.
        is_unbalanced = max(naves) >= thresholds.PAIRED_UNBALANCED * min(naves)
        level = 0.8 if is_unbalanced else 0.999
        chance = special.stdtrit(n_subjects - 1, level) / np.sqrt(n_subjects)
        limit = max(thresholds.PAIRED_UNDERSTATED, 1 + chance * ratios.std(ddof=1))
        return float(fade(ratios.mean() / limit, thresholds.PAIRED_FADE))


@dataclass(frozen=True)
class PairedEvidence(Evidence):
    """Any method's estimate. Resampling and means use the complete subjects alone."""

    by_method: Estimate
    doubts: Diagnostics
    subjects: CompleteSubjects
    description: list[str]

    @property
    def units(self) -> str:
        return f"{self.subjects.means.shape[1]} subjects"

    @property
    def roster(self) -> Roster:
        return Roster(self.subjects.names or ())

    def describe(self) -> list[str]:
        return self.description

    def estimate(self) -> Estimate:
        return self.by_method

    def diagnostics(self) -> Diagnostics:
        return self.doubts

    def unit_influences(self, linear_map: LinearMap) -> list[UnitInfluences]:
        subjects = self.subjects
        sample = linear_map.apply(np.tensordot(subjects.rows[0], subjects.means, 1), 1)
        return [UnitInfluences.of_mean("subjects", sample, subjects.names)]

    def resampler(self, unit: str | None) -> Resampler:
        require_subjects(unit)
        contrasts, flat = self.subjects.contrasts, self.subjects.statistic().flat
        live = (contrasts * ~flat).reshape(*contrasts.shape[:2], -1)
        return MeanFlips.of(live.swapaxes(0, 1))

    def map(self, linear_map: LinearMap) -> Evidence:
        if not linear_map.is_mean:
            rows, means = self.subjects.rows, self.subjects.means
            values = linear_map.apply(np.einsum("qg,gsct->sctq", rows, means), axis=1)
            note = (
                f"It is a paired test of the averages of the {self.units} who have all "
                "its waveforms, and who count equally."
            )
            nave, names = self.by_method.nave, self.subjects.names
            return SubjectMeans(values, nave, [note], len(rows) == 1, names)
        means, rows = linear_map.apply(self.subjects.means, axis=2), self.subjects.rows
        estimate = replace(
            anova.repeated_measures(means, rows), nave=self.by_method.nave
        )
        subjects = replace(self.subjects, means=means)
        return PairedEvidence(estimate, Diagnostics(), subjects, [METHODS["rm_anova"]])
