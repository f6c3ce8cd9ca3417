"""Goodness of fit."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import mne
import numpy as np

from .._inputs.channels import is_reference


def r_squared(chunks: Iterable[Sequence[np.ndarray]], info: mne.Info) -> float:
    """Average the channels' R², given (signal, residual) pairs of (n_channels, n).

    Each channel counts alike, whatever its unit. Bad and flat ones do not count, nor
    do reference sensors.
    """
    count, origin = 0, None
    total, squares, unexplained = np.zeros((3, len(info.ch_names)))
    for signal, residual in chunks:
        if not signal.shape[1]:
            continue
        if origin is None:
            origin = signal[:, :1].copy()  # keeps a large offset from cancelling
        signal = signal - origin
        count += signal.shape[1]
        total += signal.sum(axis=1)
        squares += np.einsum("ct,ct->c", signal, signal)
        unexplained += np.einsum("ct,ct->c", residual, residual)
    variation = squares - total**2 / max(count, 1)
    scored = (
        (variation != 0) & ~np.isin(info.ch_names, info["bads"]) & ~is_reference(info)
    )
    if not scored.any():
        raise ValueError(
            "There is nothing to score: no sample is usable, or every channel is bad "
            "or flat."
        )
    return float(np.mean(1 - unexplained[scored] / variation[scored]))
