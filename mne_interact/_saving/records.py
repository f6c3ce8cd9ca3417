"""The estimators and records that a file may hold, by their names in it.

These names, and the records' fields, are the file format. Changing either needs a new
``FORMAT_VERSION``, and a migration. Each method registers its own on import.
"""

from collections.abc import Mapping

from sklearn.base import BaseEstimator

from .._inputs.layout import Layout, TFRAxes, TFROrigin
from .._results.grid import Grid

ESTIMATORS: dict[str, type[BaseEstimator]] = {}
RECORDS: dict[str, type] = {
    "layout": Layout,
    "grid": Grid,
    "tfr axes": TFRAxes,
    "tfr origin": TFROrigin,
}


def register(estimator: type[BaseEstimator], records: Mapping[str, type]) -> None:
    """Allow an estimator, and the dataclasses that its fit consists of, in files."""
    if taken := records.keys() & RECORDS.keys():
        raise ValueError(f"The record names {sorted(taken)} are taken.")
    ESTIMATORS[estimator.__name__] = estimator
    RECORDS.update(records)
