"""The records that a file may hold, by their names in it.

These names, and the records' fields, are the file format. Changing either needs a new
``FORMAT_VERSION``, and a migration in ``files.py``.
"""

from typing import Any

from .._design.bands import Bands
from .._design.bases import IntervalBasis
from .._design.kernels import Kernel, KernelModel
from .._design.mixed import MixedDesign, RandomFactor
from .._design.overlap import OverlapModel
from .._design.pairs import PairedDesign
from .._design.selections import Selection
from .._design.trials import TrialDesign
from .._estimators.mixed_fit import MixedFit
from .._estimators.overlap_fit import OverlapFit
from .._estimators.superposition import PairedFit
from .._estimators.volterra_fit import VolterraFit
from .._inputs.tfr import TFRAxes
from .._results.evoked import Layout
from .._results.grid import Grid
from .._results.power import Power
from .._solvers.deconvolution import Covariance
from .._solvers.hansen import KernelFit
from .._solvers.lagged import LaggedDesign
from .._solvers.mixed.fitting import MixedSolution
from .._solvers.mixed.structure import Grouping
from .._solvers.mixed.sums import Sums
from .._solvers.moments import Moments
from .._solvers.noise import ContinuousNoise, LatencyNoise

RECORDS: dict[str, Any] = {
    "layout": Layout,
    "grid": Grid,
    "tfr axes": TFRAxes,
    "overlap fit": OverlapFit,
    "overlap model": OverlapModel,
    "selection": Selection,
    "lagged design": LaggedDesign,
    "covariance": Covariance,
    "continuous noise": ContinuousNoise,
    "latency noise": LatencyNoise,
    "mixed fit": MixedFit,
    "mixed design": MixedDesign,
    "random factor": RandomFactor,
    "grouping": Grouping,
    "sums": Sums,
    "mixed solution": MixedSolution,
    "paired fit": PairedFit,
    "paired design": PairedDesign,
    "moments": Moments,
    "volterra fit": VolterraFit,
    "trial design": TrialDesign,
    "kernel model": KernelModel,
    "kernel": Kernel,
    "interval basis": IntervalBasis,
    "kernel fit": KernelFit,
    "power": Power,
    "bands": Bands,
}
