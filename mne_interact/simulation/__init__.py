"""Simulated M/EEG whose true responses are known.

Each simulator returns the data and the truth.
"""

from ._overlap import OverlapTruth, simulate_overlap

__all__ = ["OverlapTruth", "simulate_overlap"]
