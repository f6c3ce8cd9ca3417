"""M/EEG responses that overlap and interact: estimators for MNE-Python."""

from ._estimators.mixed import MixedEffectsPointwise
from ._estimators.overlap import OverlapRegressor
from ._results.pointwise import PointwiseResult
from ._version import __version__

__all__ = [
    "MixedEffectsPointwise",
    "OverlapRegressor",
    "PointwiseResult",
    "__version__",
]
