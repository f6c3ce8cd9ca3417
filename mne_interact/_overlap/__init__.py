"""Regression of overlapping responses (Smith & Kutas 2015)."""

from .._saving.records import register
from .design import OverlapModel
from .estimator import OverlapRegressor
from .fit import OverlapFit
from .selections import Selection
from .solver.blocks import BlockSums
from .solver.deconvolution import Covariance
from .solver.drift_basis import DriftBasis
from .solver.lagged import LaggedDesign
from .solver.noise import ContinuousNoise, LatencyNoise
from .solver.problem import OverlapProblem
from .solver.streams import StreamDesign

register(
    OverlapRegressor,
    {
        "overlap fit": OverlapFit,
        "overlap model": OverlapModel,
        "selection": Selection,
        "lagged design": LaggedDesign,
        "stream design": StreamDesign,
        "overlap problem": OverlapProblem,
        "drift basis": DriftBasis,
        "block sums": BlockSums,
        "covariance": Covariance,
        "continuous noise": ContinuousNoise,
        "latency noise": LatencyNoise,
    },
)
