"""Regression of overlapping responses (Smith & Kutas 2015)."""

from .._saving.records import Record, register
from . import inference, view  # noqa: F401 (register the tests and the view)
from .design import OverlapModel
from .estimator import OverlapRegressor
from .first_level import OverlapCoding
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
    {
        "overlap fit": Record(
            OverlapFit,
            "model layout time_shift overlap waveforms covariance table members "
            "problem alpha penalty noise n_subjects blocks trials cv_scores",
        ),
        "overlap model": Record(OverlapModel, "selections predictors fitted drift"),
        "overlap coding": Record(OverlapCoding, "model time_shift"),
        "selection": Record(
            Selection, "name tags formula window is_plain kind baseline"
        ),
        "lagged design": Record(LaggedDesign, "onsets values windows"),
        "stream design": Record(StreamDesign, "onsets values windows pieces streams"),
        "overlap problem": Record(
            OverlapProblem,
            "lagged kept overlap drift baseline without_drift without_baseline",
        ),
        "drift basis": Record(DriftBasis, "stretches cutoff"),
        "block sums": Record(BlockSums, "edges projected signal squares"),
        "covariance": Record(Covariance, "total aliased"),
        "continuous noise": Record(
            ContinuousNoise, "variogram n_pairs n_samples mean_square"
        ),
        "latency noise": Record(LatencyNoise, "sum_squares n_events"),
    },
    OverlapRegressor,
)
