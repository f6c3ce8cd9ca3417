"""M/EEG responses that overlap and interact: estimators for MNE-Python."""

from ._estimators.group import group_test
from ._estimators.mixed import MixedEffectsPointwise
from ._estimators.model_selection import BlockKFold, EpochsToArray
from ._estimators.overlap import OverlapRegressor
from ._estimators.power import EvokedInducedDecomposer
from ._estimators.superposition import SuperpositionAnalysis
from ._estimators.volterra import VolterraHansen
from ._inputs.samples import as_samples
from ._results.comparison import Comparison
from ._results.pointwise import PointwiseResult
from ._saving.files import read_model
from ._version import __version__
from .viz._report import add_to_report

__all__ = [
    "BlockKFold",
    "Comparison",
    "EpochsToArray",
    "EvokedInducedDecomposer",
    "MixedEffectsPointwise",
    "OverlapRegressor",
    "PointwiseResult",
    "SuperpositionAnalysis",
    "VolterraHansen",
    "__version__",
    "add_to_report",
    "as_samples",
    "group_test",
    "read_model",
]
