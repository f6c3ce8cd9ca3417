"""Tests across subjects."""

from .._first_level import SubjectSummary
from .._saving.records import Record, register
from . import inference, view  # noqa: F401 (register the tests and the view)
from .estimator import GroupModel
from .fit import GroupFit
from .participants import Between
from .solver.items import ItemSums

register(
    {
        "group fit": Record(
            GroupFit,
            "coding scales layout between summaries events by_precision items "
            "item_sums",
        ),
        "between subjects": Record(Between, "predictors table matrix"),
        "subject summary": Record(
            SubjectSummary,
            "waveforms unpenalised levels covariance noise undetermined n_events "
            "n_samples trials",
        ),
        "item sums": Record(
            ItemSums, "subjects weights halves influences squares whole shares absorbed"
        ),
    },
    GroupModel,
)
