"""A component whose latency varies from trial to trial."""

from .._saving.records import Record, register
from . import view  # noqa: F401 (registers the view)
from .estimator import JitterDecomposer
from .fit import FilteredTrials

register(
    {"filtered trials": Record(FilteredTrials, "data times pattern levels peaks")},
    JitterDecomposer,
)
