"""JitterDecomposer as plots and reports see it."""

from dataclasses import dataclass

import numpy as np

from .._inputs.aliases import Label
from .._views import JitterView, view_of
from .estimator import JitterDecomposer
from .solver.decomposition import N_RESAMPLES
from .solver.surrogates import N_SURROGATES

_REFERENCE = (
    "Smith & Kutas (2015). Regression-based estimation of ERP waveforms: II. "
    "Nonlinear effects, overlap correction, and practical considerations. "
    "Psychophysiology 52, 169-181."
)


@view_of.register(JitterDecomposer)
@dataclass(frozen=True)
class _View(JitterView):
    model: JitterDecomposer

    def describe(self) -> list[str]:
        model, times = self.model, next(iter(self.model.evokeds_.values())).times
        first, last = (
            end if given is None else given
            for given, end in zip(model.window, times[[0, -1]], strict=True)
        )
        overlap = "Overlap was not corrected."
        if model.estimator.overlap:
            overlap = (
                "The responses to neighbouring events were estimated by regression "
                "(Smith & Kutas, 2015) and subtracted."
            )
        text = (
            f"The latency of one component, between {first:g} and {last:g} s, was "
            f"estimated in {model.levels_['n_trials'].sum():,} single trials"
            f"{'' if None in model._fit else ', for each subject alone'}. {overlap} A "
            "spatial filter reduced the channels to one. The component was a cubic "
            "spline with normally distributed shifts of at most "
            f"{model.max_shift:g} s, fitted by maximising the marginal likelihood "
            "under autocorrelated noise with artefacts discounted."
        )
        if model.by is not None:
            text += f" Its size, mean shift and jitter depended on {model.by}."
        text += (
            f" Intervals came from {N_RESAMPLES} resamples of the trials, and the test "
            f"of jitter from {N_SURROGATES:,} surrogates with the noise of other times."
        )
        return [text, *[_REFERENCE] * bool(model.estimator.overlap)]

    def filtered_trials(
        self, subject: Label, channel: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        filtered = self.model._fit[subject]
        data = filtered.data * filtered.pattern[channel]
        return data, filtered.times, filtered.levels, filtered.peaks
