"""A linear mixed model at every channel and time."""

from .._saving.records import Record, register
from . import inference, view  # noqa: F401 (register the tests and the view)
from .design import MixedDesign, RandomFactor
from .estimator import MixedEffectsPointwise
from .fit import MixedFit
from .solver.fitting import MixedSolution
from .solver.structure import Grouping
from .solver.sums import Sums

register(
    {
        "mixed fit": Record(MixedFit, "design grid sums solution reml trials"),
        "mixed design": Record(
            MixedDesign,
            "predictors factors table used fixed groupings units lacks_subjects",
        ),
        "random factor": Record(RandomFactor, "group levels predictors blocks"),
        "grouping": Record(Grouping, "codes columns blocks"),
        "sums": Record(
            Sums, "products squares least_squares flat mean variation by_unit"
        ),
        "mixed solution": Record(
            MixedSolution,
            "beta covariance uncertainty variance dof loglik converged singular flat "
            "random_covariances random_effects is_identified expected_uncertainty",
        ),
    },
    MixedEffectsPointwise,
)
