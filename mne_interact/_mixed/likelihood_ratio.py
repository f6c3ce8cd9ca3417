"""A mixed model against a special case of it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from .._inference.diagnostics import Diagnostics
from .._inference.evidence import Evidence, LinearMap, no_resampling
from .._inference.resampling import Resampler
from .._inference.wald import Estimate, Statistic
from .._logging import log
from .._messages import warn
from .fit import MixedFit, fit_mean, solve
from .inference import ModelEvidence
from .nesting import count_constraints
from .solver.fitting import MixedSolution


@dataclass(frozen=True)
class LikelihoodRatio(Evidence):
    """Two nested fits, which are compared by ML where REML cannot."""

    full: MixedFit
    reduced: MixedFit
    n_jobs: int | None

    @cached_property
    def statistic(self) -> Statistic:
        large, small = self._solutions
        if not (converged := large.converged & small.converged).all():
            warn(
                f"At {(~converged).sum()} points, one of the two fits did not converge."
            )
        # REML's constant depends on how the fixed effects are coded.
        first = np.linalg.slogdet(self.full.design.structure.fixed_transform)[1]
        second = np.linalg.slogdet(self.reduced.design.structure.fixed_transform)[1]
        gain = large.loglik - small.loglik - self._reml * (first - second)
        chi2 = 2 * np.nan_to_num(gain).clip(0).reshape(-1, len(self.full.grid.times))
        q, flat = sum(self._constraints), large.flat.reshape(chi2.shape)
        return Statistic("chi2", chi2, np.full(chi2.shape, float(q)), q, flat)

    @property
    def units(self) -> str:
        return "nothing"

    def describe(self) -> list[str]:
        criterion = "REML" if self._reml else "ML"
        return [
            f"It is the likelihood ratio of two mixed models, fitted by {criterion}."
        ]

    def estimate(self) -> Estimate:
        raise TypeError("A likelihood ratio has no estimate.")

    def diagnostics(self) -> Diagnostics:
        if not self._constraints[0]:
            return Diagnostics()
        structure, large = self.full.design.structure, self._solutions[0]
        shared = self.reduced.design.structure.fixed.T @ structure.fixed
        lacking = linalg.null_space(shared, 1e-8).T
        rows = lacking @ np.linalg.inv(structure.fixed_transform)
        doubts = ModelEvidence(self.full, rows, "").doubts_of(large, False)
        return replace(doubts, robust_option="Use test, with robust=True.")

    def resampler(self, unit: str | None) -> Resampler:
        raise no_resampling(
            "a likelihood ratio would need every resample refitted. Use test or "
            "contrast."
        )

    def map(self, linear_map: LinearMap) -> Evidence:
        full, reduced = (fit_mean(fit, linear_map) for fit in (self.full, self.reduced))
        return LikelihoodRatio(full, reduced, 1)

    @cached_property
    def _constraints(self) -> tuple[int, int]:
        """The numbers of fixed and random parameters that the reduced model lacks."""
        return count_constraints(self.full.design, self.reduced.design)

    @property
    def _reml(self) -> bool:
        return self.full.reml and self.reduced.reml and not self._constraints[0]

    @cached_property
    def _solutions(self) -> list[MixedSolution]:
        reml = self._reml
        log(f"Comparing {'REML' if reml else 'ML'} fits")
        return [
            fit.solution
            if fit.reml == reml
            else solve(fit.design, fit.sums, reml, self.n_jobs)
            for fit in (self.full, self.reduced)
        ]


def check_same_data(full: MixedFit, reduced: MixedFit) -> None:
    """Refuse two fits that cannot be compared."""
    tolerance = 0.01 / full.grid.layout.info["sfreq"]
    same = (
        np.array_equal(full.design.used, reduced.design.used)
        and full.grid.layout.info.ch_names == reduced.grid.layout.info.ch_names
        and full.grid.times.shape == reduced.grid.times.shape
        and np.allclose(full.grid.times, reduced.grid.times, 0, tolerance)
    )
    if same:
        spread = np.sqrt(full.sums.variation.clip(0) / len(full.design.table))
        limit = 1e-6 * spread + 1e-12 * np.abs(full.sums.mean)
        other = np.sqrt(reduced.sums.variation.clip(0) / len(full.design.table))
        moved = np.abs(full.sums.mean - reduced.sums.mean) + np.abs(spread - other)
        same = bool((moved <= limit)[~full.sums.flat].all())
    if not same:
        raise ValueError(
            "The two models were fitted on different trials, channels or times "
            f"({len(full.design.table)} and {len(reduced.design.table)} trials). Fit "
            "both on the same X, without the trials that lack any predictor."
        )
