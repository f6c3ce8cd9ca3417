"""Whether one mixed model is a special case of another."""

import numpy as np

from .._messages import warn
from .design import MixedDesign
from .solver.structure import Grouping


def count_constraints(full: MixedDesign, reduced: MixedDesign) -> tuple[int, int]:
    """Count the fixed and the variance parameters that ``reduced`` lacks."""
    if not _spans(full.fixed, reduced.fixed):
        raise ValueError(
            "The reduced model has fixed effects that the full one lacks, or its "
            "trials are in another order. Call full.compare(reduced), both fitted on "
            "one X."
        )
    n_fixed = full.fixed.shape[1] - reduced.fixed.shape[1]
    n_random = full.structure.n_parameters - reduced.structure.n_parameters
    if n_random < 0 or n_fixed + n_random == 0:
        raise ValueError(
            "The reduced model must have fewer parameters than the full one, and no "
            "more random terms. Call full.compare(reduced)."
        )
    for factor, grouping in zip(reduced.factors, reduced.groupings, strict=True):
        if not any(_contains(other, grouping) for other in full.groupings):
            warn(
                f"The reduced model's random term for {factor.name!r} is not part of "
                "the full model. The test holds only if it is a special case of the "
                "full model's random terms."
            )
    return n_fixed, n_random


def _spans(columns: np.ndarray, others: np.ndarray) -> bool:
    basis = np.linalg.qr(columns)[0]
    left = others - basis @ (basis.T @ others)
    limits = 1e-8 * np.linalg.norm(others, axis=0)
    return bool((np.linalg.norm(left, axis=0) < limits).all())


def _contains(full: Grouping, reduced: Grouping) -> bool:
    # Levels are numbered as they first occur, so equal groups have equal codes.
    return np.array_equal(full.codes, reduced.codes) and all(
        any(_spans(full.columns[:, a], reduced.columns[:, b]) for a in full.slices)
        for b in reduced.slices
    )
