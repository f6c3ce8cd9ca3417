"""Channels that are flat in some subjects only, and so dilute the others' effect."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._messages import listing, warn
from .layout import Layout


def varies_over_time(waveforms: np.ndarray) -> np.ndarray:
    """Tell that of each waveform (..., n_times), reading few of them in full."""
    varies = waveforms[..., 0] != waveforms[..., -1]
    doubtful = waveforms[~varies]
    varies[~varies] = (doubtful != doubtful[:, :1]).any(axis=1)
    return varies


def warn_of_flat_subjects(
    varies: np.ndarray, subjects: ArrayLike, layout: Layout
) -> None:
    """Name them, given whether each trial ``varies`` (n_trials, n_rows), and whose."""
    if varies.all():
        return
    names = layout.channels.ch_names
    channels = varies.reshape(len(varies), len(names), -1).any(axis=2)
    live = pd.DataFrame(channels, columns=names)
    live = live.groupby(np.asarray(subjects), sort=False).any()
    flat = ~live & live.any()
    if flat.any(axis=None):
        warn(
            f"The channels {listing(flat.columns[flat.any()])} are flat in some "
            f"subjects only ({listing(flat.index[flat.any(axis=1)])}). That counts as "
            "no response, which shrinks the effects there. Interpolate those channels, "
            "or leave them out with picks."
        )
