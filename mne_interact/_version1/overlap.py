"""An overlap fit without blocks of time."""

from dataclasses import dataclass

import numpy as np

from .._inference.evidence import Evidence
from .._linear import linear_fit
from .._overlap.fit import OverlapFit
from .._overlap.inference import OverlapInference
from .._overlap.solver.noise import LatencyNoise
from .._overlap.solver.validation import Folds
from .messages import NO_BLOCKS, warn_of_stationary_errors


@dataclass(frozen=True)
class Version1OverlapFit(OverlapFit):
    """Its ``blocks`` are None."""

    def folds(self) -> Folds:
        raise ValueError(
            "This model was saved by version 0.1, which kept no blocks of time to hold "
            "out. Fit it again."
        )

    def describe_errors(self) -> str:
        return "Standard errors took the noise to be the same throughout."


@linear_fit.register(Version1OverlapFit)
class _Inference(OverlapInference):
    def pick(self, channels: np.ndarray) -> OverlapInference:
        return self

    def _evidence(self, rows: np.ndarray, lags: slice, robust: bool) -> Evidence:
        fit, alpha = self.fit, float(np.max(self.fit.alpha))
        warn_of_stationary_errors(", and a penalty biases them" * bool(alpha))
        if alpha and fit.penalty == "smooth" and isinstance(fit.noise, LatencyNoise):
            raise ValueError(
                "This model was saved by version 0.1, which kept too little to test it "
                "after a smoothness penalty. Fit it again."
            )
        return self._stationary(rows, lags, NO_BLOCKS, alpha)
