"""M/EEG responses that overlap and interact: estimators for MNE-Python."""

from ._estimators.group import group_test
from ._estimators.mixed import MixedEffectsPointwise
from ._estimators.overlap import OverlapRegressor
from ._estimators.power import EvokedInducedDecomposer
from ._estimators.superposition import SuperpositionAnalysis
from ._estimators.volterra import VolterraHansen
from ._results.comparison import Comparison
from ._results.pointwise import PointwiseResult
from ._version import __version__

__all__ = [
    "Comparison",
    "EvokedInducedDecomposer",
    "MixedEffectsPointwise",
    "OverlapRegressor",
    "PointwiseResult",
    "SuperpositionAnalysis",
    "VolterraHansen",
    "__version__",
    "group_test",
]
