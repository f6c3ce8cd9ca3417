"""VolterraHansen as plots and reports see it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._inputs.aliases import Recordings
from .._inputs.events.records import GivenEvents
from .._views import KernelView, SingleTrials, view_of
from .design import TrialDesign
from .estimator import VolterraHansen

_REFERENCE = "Pflieger (2012). International Journal of Bioelectromagnetism 14, 34-39."


@view_of.register(VolterraHansen)
@dataclass(frozen=True)
class _View(KernelView):
    model: VolterraHansen

    def describe(self) -> list[str]:
        text, *cited = describe_kernels(self.model, self.model._fit.design)
        return [f"{text} There were {len(self.model.amplitudes_):,} trials.", *cited]

    def residuals(self, X: Recordings, given: GivenEvents) -> SingleTrials:
        study, predicted = self.model._predict(self.model._read(X))
        residuals = np.concatenate(study.read_all(1)) - predicted
        return SingleTrials(residuals, study.times, study.table, study.layout.info)

    def modulations(self) -> list[tuple[str, tuple[str, ...]]]:
        kernels = self.model._fit.design.model.kernels
        return [(kernel.name, kernel.events) for kernel in kernels if kernel.bases]

    def intervals(self, kernel: str | tuple[str, ...]) -> tuple[str, pd.DataFrame]:
        design = self.model._fit.design
        modulation = design.model.kernels[design.model.find(kernel)]
        if not modulation.bases:
            raise ValueError(f"{kernel!r} has no interval. Plot its entry of evokeds_.")
        primary, *modulators = modulation.events
        intervals = modulation.intervals(design.latencies)
        return primary, pd.DataFrame(intervals, columns=modulators).dropna()


def describe_kernels(estimator: VolterraHansen, design: TrialDesign) -> list[str]:
    """Write the sentences that one subject and a group share, then the reference."""
    first = [kernel.name for kernel in design.model.kernels if not kernel.bases]
    higher = [kernel.name for kernel in design.model.kernels if kernel.bases]
    text = (
        f"The responses to {', '.join(first)} were separated by Volterra-Hansen "
        "decomposition (Pflieger, 2012)."
    )
    if higher:
        text += (
            f" The modulations {', '.join(higher)} were expanded in "
            f"{estimator.n_basis} {estimator.basis} functions of their intervals."
        )
    if design.lags is not None:
        spans = (
            f"{e} {a / design.sfreq:.3g} to {(b - 1) / design.sfreq:.3g} s"
            for e, (a, b) in design.lags.items()
        )
        text += f" Kernels were limited to {', '.join(spans)}."
    if estimator.alpha != 0:
        text += f" They had a ridge penalty ({estimator.alpha}), which tests ignored."
    if isinstance(estimator.amplitudes, str):
        text += " Single-trial amplitudes were estimated."
    return [text, _REFERENCE]
