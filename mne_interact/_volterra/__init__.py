"""Volterra-Hansen decomposition of the events in a trial (Pflieger 2012)."""

from .._saving.records import Record, register
from . import inference, view  # noqa: F401 (register the tests and the view)
from .bases import IntervalBasis
from .design import TrialDesign
from .estimator import VolterraHansen
from .first_level import VolterraCoding
from .fit import VolterraFit
from .kernels import Kernel, KernelModel
from .solver.hansen import KernelFit
from .solver.hansen_blocks import SpectralBlocks

register(
    {
        "volterra fit": Record(
            VolterraFit,
            "design layout solution covariance n_subjects trials estimated reliability",
        ),
        "trial design": Record(
            TrialDesign,
            "model latencies amplitudes times sfreq rcond lags baseline weights "
            "landmarks",
        ),
        "kernel model": Record(KernelModel, "roots kernels"),
        "volterra coding": Record(VolterraCoding, "design"),
        "kernel": Record(Kernel, "events bases kept means"),
        "interval basis": Record(
            IntervalBasis, "kind size limits knots mean transform"
        ),
        "kernel fit": Record(KernelFit, "kernels alpha noise blocks"),
        "spectral blocks": Record(SpectralBlocks, "projected grams inverse"),
    },
    VolterraHansen,
)
