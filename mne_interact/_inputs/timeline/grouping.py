"""Deciding which Epochs of a list come from one recording."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from ..._logging import log
from ..._messages import remedy, warn
from ..._numerics import spans
from ..epochs import ReadEpochs
from .stitching import ROUNDING, compare

_CLEARLY_RELATED = 0.1
_CLEARLY_UNRELATED = 0.5


def nearest_sample(positions: np.ndarray) -> np.ndarray:
    """Round halves upward, so that equal fractions always move the same way."""
    return np.floor(positions + 0.5).astype(np.int64)


def in_phase(distances: np.ndarray) -> np.ndarray:
    """Tell which distances are whole samples, so that two epochs' samples coincide."""
    return np.abs(distances - np.rint(distances)) < 1e-4


def group_by_recording(
    items: Sequence[ReadEpochs], *, presume_one: bool
) -> list[list[int]]:
    """Group one subject's Epochs objects by the recording that they were cut from.

    With ``presume_one``, objects are grouped unless their signals contradict that.
    """
    pieces = [i for i, trials in enumerate(items) if len(trials.data) == 1]
    blocks = [[i] for i, trials in enumerate(items) if len(trials.data) > 1]
    blocks += [pieces] if pieces else []
    labels = np.arange(len(blocks))
    for a, b in combinations(range(len(blocks)), 2):
        verdict = _same_recording(*([items[i] for i in blocks[k]] for k in (a, b)))
        if verdict or (verdict is None and presume_one):
            labels[labels == labels[b]] = labels[a]
    groups = [
        sorted(i for k in np.flatnonzero(labels == label) for i in blocks[k])
        for label in np.unique(labels)
    ]
    if len(items) > 1:
        how = "one recording" if len(groups) == 1 else f"{len(groups)} separate runs"
        log(f"Treating the {len(items)} Epochs objects as {how}")
    return groups


def _same_recording(
    first: Sequence[ReadEpochs], second: Sequence[ReadEpochs]
) -> bool | None:
    """Tell from coinciding samples if two sets are one recording; None without any."""
    (here, ours), (there, theirs) = _sorted_epochs(first), _sorted_epochs(second)
    n_times = ours[0].shape[1]
    a, b = spans.ranges(
        np.searchsorted(there, here - n_times + 2),
        np.searchsorted(there, here + n_times - 2, side="right"),
    )
    distances = there[b] - here[a]
    if (exact := in_phase(distances)).any():
        a, b, distances = a[exact], b[exact], distances[exact]
    pairs = [
        (ours[i], theirs[j]) if distance >= 0 else (theirs[j], ours[i])
        for i, j, distance in zip(a, b, distances, strict=True)
    ]
    agreement = compare(
        [pair[0] for pair in pairs],
        [pair[1] for pair in pairs],
        nearest_sample(np.abs(distances)),
    )
    mismatch = agreement.mean_mismatch
    if np.isnan(mismatch):
        return None
    if agreement.size < ROUNDING:
        return True
    # Runs with the same timing and little noise look alike too.
    if mismatch < _CLEARLY_RELATED and distances.all():
        return True
    if mismatch < _CLEARLY_UNRELATED or not exact.any():
        warn(
            f"It is doubtful whether {first[0].source.name} and "
            f"{second[0].source.name} come from one recording: their coinciding "
            f"samples differ by {agreement.size:.0%} of the signal. They are treated "
            "as separate runs. If they are one, pass "
            + remedy("one Epochs object, or the Raw.", cli="the continuous recording.")
        )
    return False


def _sorted_epochs(block: Sequence[ReadEpochs]) -> tuple[np.ndarray, list[np.ndarray]]:
    positions = np.concatenate([t.positions for t in block])
    epochs = [epoch for trials in block for epoch in trials.data]
    order = np.argsort(positions, kind="stable")
    return positions[order], [epochs[i] for i in order]
