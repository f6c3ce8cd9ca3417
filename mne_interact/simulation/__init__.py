"""Simulated M/EEG whose true responses are known.

Each simulator returns the data and the truth.
"""

from ._overlap import OverlapTruth, simulate_overlap
from ._pairs import PairsTruth, simulate_pairs
from ._subjects import SubjectsTruth, simulate_subjects

__all__ = [
    "OverlapTruth",
    "PairsTruth",
    "SubjectsTruth",
    "simulate_overlap",
    "simulate_pairs",
    "simulate_subjects",
]
