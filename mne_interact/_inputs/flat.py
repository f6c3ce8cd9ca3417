"""The size of a signal: dead channels, and subjects in another unit."""

from collections.abc import Sequence

import mne
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .. import _thresholds as thresholds
from .._messages import listing, warn
from .layout import Layout

# Share of the range of same-type channels. Filtering a railed channel leaves 1e-12.
_NEGLIGIBLE = 1e-10


def negligible_ranges(
    ranges: np.ndarray, info: mne.Info, names: Sequence[str]
) -> np.ndarray:
    """Give each channel the range below which it is dead, judged by its type."""
    limits = np.zeros(len(ranges))
    if not ranges.min() < _NEGLIGIBLE * ranges.max() < np.inf:
        return limits
    types = np.array(info.get_channel_types(list(names)))
    for kind in set(types) - {"misc"}:  # which have no common unit
        limits[types == kind] = _NEGLIGIBLE * np.quantile(ranges[types == kind], 0.75)
    return limits


def without_rounding(
    trials: np.ndarray, info: mne.Info, names: Sequence[str]
) -> np.ndarray:
    """Make dead channels exactly constant, in (n_trials, n_channels, n_times)."""
    with np.errstate(invalid="ignore"):  # what is not finite gets its own error
        limits = negligible_ranges(np.ptp(trials[0], axis=1), info, names)
        doubtful = np.flatnonzero(np.ptp(trials[0], axis=1) < limits)
        ranges = np.ptp(trials[:, doubtful], axis=(0, 2))
    dead = doubtful[(ranges > 0) & (ranges < limits[doubtful])]
    if len(dead):
        trials, levels = trials.copy(), trials[0, dead, 0]
        trials[:, dead] = (levels * (np.abs(levels) > limits[dead]))[:, None]
    return trials


def ranges_over_time(waveforms: np.ndarray) -> np.ndarray:
    """Roughly measure waveforms (..., n_times). Only constant ones get 0."""
    with np.errstate(invalid="ignore"):  # what is not finite gets its own error
        ranges = np.ptp(waveforms[..., :: -(-waveforms.shape[-1] // 8)], axis=-1)
        ranges[ranges == 0] = np.ptp(waveforms[ranges == 0], axis=-1)
    return ranges


def other_units(sizes: pd.DataFrame, layout: Layout) -> pd.Series:
    """Give the factor by which subjects (rows) are far off in a type of channel."""
    typical, types = sizes.median(), layout.channels.get_channel_types()
    ratios = sizes / typical.where(typical > 0)
    by_type = ratios.T.groupby(np.repeat(types, len(typical) // len(types))).median().T
    limit = thresholds.OTHER_UNIT ** (
        1 if layout.axes is None else 2
    )  # power is a square
    is_off = (by_type > limit) | ((by_type > 0) & (by_type < 1 / limit))
    return by_type.where(is_off).max(axis=1).dropna()


def warn_of_other_units(
    ranges: np.ndarray, subjects: ArrayLike, layout: Layout
) -> None:
    """Compare the subjects' `ranges_over_time`, which are (n_trials, ...)."""
    by_trial = pd.DataFrame(ranges.reshape(len(ranges), -1))
    sizes = by_trial.groupby(np.asarray(subjects), sort=False).mean()
    if len(ratios := other_units(sizes, layout)):
        warn(
            f"The signal of {listing(ratios.index, 4)} is {ratios.iloc[0]:.2g} times "
            "as large as is typical of the subjects. Check that all data are in the "
            "same unit."
        )


def warn_of_flat_subjects(
    ranges: np.ndarray, subjects: ArrayLike, layout: Layout
) -> None:
    """Warn of channels flat in only some subjects. ``ranges``: (n_trials, n_rows)."""
    if (varies := ranges != 0).all():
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
