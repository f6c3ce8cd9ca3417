"""M/EEG responses that overlap and interact: estimators for MNE-Python."""

from ._estimators.overlap import OverlapRegressor
from ._version import __version__

__all__ = ["OverlapRegressor", "__version__"]
