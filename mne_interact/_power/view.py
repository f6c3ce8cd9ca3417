"""EvokedInducedDecomposer as plots and reports see it."""

from dataclasses import dataclass

import mne
import numpy as np

from .._inputs.aliases import Label
from .._views import PowerView, view_of
from .estimator import EvokedInducedDecomposer

_REFERENCE = (
    "Van der Lubbe, Szumska & Fajkowska (2016). Two sides of the same coin: ERP and "
    "wavelet analyses of visual potentials evoked and induced by task-relevant faces."
)


@view_of.register(EvokedInducedDecomposer)
@dataclass(frozen=True)
class _View(PowerView):
    model: EvokedInducedDecomposer

    def describe(self) -> list[str]:
        model = self.model
        cycles = np.unique(np.asarray(model.n_cycles, float))
        span = " to ".join(f"{count:g}" for count in np.unique(cycles[[0, -1]]))
        text = (
            f"Single trials of {len(model.n_trials_)} subjects were convolved with "
            f"Morlet wavelets of {span} cycles in {len(model.bands_)} bands. Evoked "
            "power was that of the "
            f"average{', less its share of the noise' * model.unbiased}, and induced "
            "power the rest of the total (Van der Lubbe et al., 2016)."
        )
        return [text, _REFERENCE]

    def has_baseline(self) -> bool:
        return self.model._fit.baseline is not None

    def mean_power(
        self, kind: str, condition: Label, subject: Label
    ) -> tuple[np.ndarray, mne.Info]:
        fit = self.model._fit
        return fit.average(kind, condition, subject)[0], fit.layout.info

    def find_band(self, band: str | float) -> tuple[int, float]:
        index = self.model._fit.bands.index(band)
        return index, self.model._fit.bands.widths[index]
