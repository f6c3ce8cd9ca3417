"""MixedEffectsPointwise as plots and reports see it."""

from dataclasses import dataclass

import numpy as np

from .._formulas.directions import FittedFormula, formulas_of
from .._inputs.aliases import Recordings
from .._inputs.events.records import GivenEvents
from .._views import LOIZIDES_2015, MixedView, SingleTrials, view_of
from .estimator import MixedEffectsPointwise


@view_of.register(MixedEffectsPointwise)
@dataclass(frozen=True)
class _View(MixedView):
    model: MixedEffectsPointwise

    def describe(self) -> list[str]:
        model, factors = self.model, self.model._fit.design.factors
        levels = [f"{len(factor.levels)} levels of {factor.name}" for factor in factors]
        likelihood = "REML" if model.reml else "maximum likelihood"
        how = likelihood if levels else "least squares"
        text = (
            f"The model {model.formula} was fitted by {how} to {model.n_trials_:,} "
            f"observations{', with ' * bool(levels)}{' and '.join(levels)}, at every "
            "channel and time (after Loizides et al., 2015). Degrees of freedom were "
            "Satterthwaite's."
        )
        return [text, LOIZIDES_2015]

    def residuals(self, X: Recordings, given: GivenEvents) -> SingleTrials:
        study = self.model._read(X, given.metadata)
        predicted = self.model.predict(X, metadata=given.metadata)
        residuals = np.concatenate(study.read_all(1)) - predicted
        return SingleTrials(residuals, study.times, study.table, study.layout.info)

    def random_effect_names(self, group: str) -> tuple[list[str], list[str]]:
        factors, parts = self.model._fit.design.factors, sorted(group.split(":"))
        factor = next(f for f in factors if sorted(f.name.split(":")) == parts)
        return factor.labels, factor.columns


@formulas_of.register
def _formulas(model: MixedEffectsPointwise) -> list[FittedFormula]:
    return [FittedFormula(model._fit.design.predictors, model._fit.design.table)]
