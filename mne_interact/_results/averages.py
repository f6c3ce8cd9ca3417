"""The test of a mean over some channels and times."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import mne
import numpy as np

from .._inputs.aliases import Picks, Window
from .._inputs.channels import check_one_type, find_picks, good_or_all
from .._inputs.layout import Layout, TFRAxes
from .._inputs.private import with_sfreq
from .._inputs.windows import window_samples
from .._logging import quietly
from .._messages import listing
from .far_tail import Bends, allow_for_bends

if TYPE_CHECKING:
    from .pointwise import PointwiseResult


class Region(NamedTuple):
    """Weights on a result's points, and the one point that their sum stands for."""

    weights: np.ndarray  # (n_channels * n_freqs, n_times)
    layout: Layout
    times: np.ndarray
    comment: str
    X: Any  # the trials, for a model that is fitted again


# The way to test a region's mean; or the reason that there is none.
Averaging = Callable[[Region], "PointwiseResult"] | str


def averaged(
    result: PointwiseResult, window: Window, picks: Picks, band: Window, X: Any
) -> PointwiseResult:
    """Test the mean over a window, some channels and, for power, a band."""
    if isinstance(result._averager, str):
        raise ValueError(f"This result's mean cannot be tested: {result._averager}")
    span = window_samples("The window", window, result.times, result._sfreq)
    channels, freqs = _channels(result.info, picks), _freqs(result.freqs, band)
    weights = np.zeros((result.p.shape[0], len(freqs), len(result.times)))
    weights[channels, :, span] = freqs[:, None]
    names, times = [result.ch_names[i] for i in channels], result.times[span]
    with quietly():
        info = mne.pick_info(result.info, channels[:1])
        if len(names) > 1:
            name = "+".join(names) if len(names) <= 4 else f"{len(names)} channels"
            info = mne.create_info([name], info["sfreq"], info.get_channel_types())
    layout = Layout(info)
    if result.freqs is not None:
        centre = result.freqs[freqs].mean(keepdims=True)
        layout = Layout(with_sfreq(info, result._sfreq), None, TFRAxes(info, centre))
    comment = f"{result.comment}, mean from {times[0]:g} to {times[-1]:g} s"
    weights = weights.reshape(-1, len(result.times)) / weights.sum()
    found = result._averager(
        Region(weights, layout, times.mean(keepdims=True), comment, X)
    )
    if not result.stat.reshape(weights.shape)[weights > 0].any():  # flat throughout
        ones = np.ones(found.p.shape)
        found = replace(found, stat=0 * ones, p=ones, p_uncorrected=ones.copy())
    elif result._bends and not found._bends:  # one point tells its own skew badly
        means = (
            np.full(found.p.shape, own.ravel() @ weights.ravel())
            for own in result._bends
        )
        found = allow_for_bends(found, Bends(*means))
    return replace(
        found,
        _window=(float(times[0]), float(times[-1])),
        _averager="it is a mean already. Average the whole result.",
    )


def _channels(info: mne.Info, picks: Picks) -> np.ndarray:
    channels = find_picks(info, picks)
    is_named = np.isin(
        np.array(info.ch_names)[channels], np.ravel(np.array(picks, object))
    )
    if picks is None or np.asarray(picks).dtype.kind in "US":
        is_kept = good_or_all(info)[channels] | is_named
        channels = channels[is_kept | ~is_kept.any()]
    check_one_type(info, channels)
    return channels


def _freqs(freqs: np.ndarray | None, band: Window) -> np.ndarray:
    if freqs is None:
        if band != (None, None):
            raise ValueError("fmin and fmax are for tests of power. Omit them.")
        return np.ones(1, bool)
    low, high = band[0] or 0, np.inf if band[1] is None else band[1]
    if not (inside := (freqs >= low - 1e-9) & (freqs <= high + 1e-9)).any():
        raise ValueError(
            "No frequency lies between fmin and fmax. There are "
            f"{listing(freqs.round(2))}."
        )
    return inside
