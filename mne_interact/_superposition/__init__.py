"""Tests of whether responses to paired stimuli add up."""

from .._saving.records import Record, register
from . import view  # noqa: F401 (registers the view)
from .design import PairedDesign
from .estimator import SuperpositionAnalysis
from .fit import PairedFit
from .solver.moments import Moments

register(
    {
        "paired fit": Record(PairedFit, "design moments grid trials"),
        "paired design": Record(
            PairedDesign, "subjects subject_codes cells cell_codes shifts origin length"
        ),
        "moments": Record(Moments, "count mean scatter"),
    },
    SuperpositionAnalysis,
)
