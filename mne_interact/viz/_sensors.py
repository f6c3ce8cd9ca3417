"""Where sensors lie: their order, their colours, and maps over them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .. import _thresholds as thresholds
from .._inputs.adjacency import covers_head
from .._inputs.channels import good_or_all, is_located, sensor_places
from .._logging import quietly

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def positions(info: mne.Info, rows: Sequence[int] | np.ndarray) -> np.ndarray | None:
    """Give the channels' places (n, 3), if all have one."""
    rows = np.asarray(rows)
    return sensor_places(info)[rows] if is_located(info)[rows].all() else None


def by_position(info: mne.Info, rows: Sequence[int]) -> list[int]:
    """Order channels so that neighbours lie together, with the front first."""
    from scipy.cluster import hierarchy

    if len(rows) < 3 or (places := positions(info, rows)) is None:
        return list(rows)
    # Stretched from front to back, along which most components are confined.
    tree = hierarchy.linkage(
        places * [1, 1.6, 1], "ward", optimal_ordering=len(rows) < 400
    )
    order = hierarchy.leaves_list(tree)
    is_reversed = np.arange(len(order)) @ (places[order, 1] - places[:, 1].mean()) > 0
    return [rows[i] for i in (order[::-1] if is_reversed else order)]


def spatial_colors(
    info: mne.Info, rows: Sequence[int] | np.ndarray
) -> np.ndarray | None:
    """Turn places into red, green and blue, as MNE does."""
    if (places := positions(info, rows)) is None:
        return None
    return 0.9 * (places - places.min(axis=0)) / np.ptp(places, axis=0).clip(1e-9)


def is_planar(info: mne.Info, rows: Sequence[int]) -> bool:
    """Tell whether all these channels are planar gradiometers."""
    return set(info.get_channel_types(list(rows))) == {"grad"}


def with_partners(info: mne.Info, rows: Sequence[int]) -> list[int]:
    """Add to each planar gradiometer the other one at its place."""
    places = sensor_places(info).round(4)
    is_near = (places[:, None] == places[list(rows)]).all(axis=2).any(axis=1)
    is_near &= is_located(info) & good_or_all(info)
    is_near &= np.array(info.get_channel_types()) == "grad"
    return np.union1d(rows, np.flatnonzero(is_near)).tolist()


def can_map(info: mne.Info, rows: Sequence[int] | np.ndarray) -> bool:
    """Tell whether these channels of one type can make a topography."""
    places, kind = positions(info, rows), info.get_channel_types([rows[0]])[0]
    return (
        kind in ("eeg", "mag", "grad", "csd")
        and places is not None
        and len(np.unique(places.round(4), axis=0))
        >= max(thresholds.MIN_MAP_SITES, len(rows) // (1 + (kind == "grad")))
    )


def draw_map(
    panel: Axes,
    info: mne.Info,
    rows: np.ndarray,
    values: np.ndarray,
    limit: float,
    cmap: Any,
    marked: np.ndarray | None = None,
) -> Any:
    """Draw a topography of the channels ``rows``; return its image."""
    dots = dict(
        marker="o", markerfacecolor="w", markeredgecolor="k", linewidth=0, markersize=5
    )
    low = -limit * (values.min() < 0 or cmap != "Reds")
    places = np.round(np.asarray(positions(info, rows)), 4)
    _, firsts, sites = np.unique(places, return_index=True, return_inverse=True, axis=0)
    with quietly():
        map_info = mne.pick_info(info, rows)
        if len(firsts) < len(rows):  # planar gradiometers: draw each pair's RMS
            order, sites = np.argsort(firsts), sites.ravel()
            values = np.sqrt(np.bincount(sites, values**2) / np.bincount(sites))[order]
            marked = None if marked is None else np.bincount(sites, marked)[order] > 0
            map_info, low = mne.pick_info(map_info, firsts[order]), 0
            cmap = "Reds" if cmap == "RdBu_r" else cmap
        if map_info.get_channel_types()[0] == "grad":  # or MNE would pair them again
            for channel in map_info["chs"]:
                channel["unit"] = mne.io.constants.FIFF.FIFF_UNIT_T
        return mne.viz.plot_topomap(
            values,
            map_info,
            mask=marked,
            mask_params=dots,
            vlim=(low, limit),
            cmap=cmap,
            contours=0,
            # A part of the cap says nothing about the rest of the head.
            extrapolate="auto" if covers_head(places[firsts]) else "local",
            axes=panel,
            show=False,
        )[0]
