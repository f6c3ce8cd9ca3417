"""Simulated M/EEG whose true responses are known.

Each simulator returns the data and the truth.
"""

from ._overlap import OverlapTruth, simulate_overlap
from ._pairs import PairsTruth, simulate_pairs
from ._subjects import SubjectsTruth, simulate_subjects
from ._trials import TrialsTruth, simulate_cued_trials, simulate_paired_clicks

__all__ = [
    "OverlapTruth",
    "PairsTruth",
    "SubjectsTruth",
    "TrialsTruth",
    "simulate_cued_trials",
    "simulate_overlap",
    "simulate_paired_clicks",
    "simulate_pairs",
    "simulate_subjects",
]
