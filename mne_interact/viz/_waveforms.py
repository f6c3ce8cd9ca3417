"""Plots of waveforms side by side, and of single trials."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Unpack

import mne
import numpy as np
from scipy.ndimage import uniform_filter1d

from .._inputs import tables
from .._inputs.aliases import (
    EventIdArgument,
    EventsArgument,
    MetadataArgument,
    Picks,
    Recordings,
    Tags,
)
from .._inputs.columns import read_column
from .._inputs.events.records import GivenEvents
from .._inputs.tags import check_tags, match_tags
from .._overlap.estimator import OverlapRegressor
from .._results.plots import AxesArgument, Style
from .._views import OverlapView, view_of
from ._canvas import Canvas
from ._common import Colors, choose_channels, color, mark_zero, plain, unit

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw_waveforms(
    evokeds: Mapping[str, mne.Evoked], ch_names: list[str], colors: Colors
) -> Figure:
    """Draw one line per Evoked, and one panel per channel."""
    n = len(ch_names)
    canvas = Canvas(None, {}, (n, 1), (8, 1 + 2.5 * n), sharex=True)
    for panel, name in zip(canvas.axes[:, 0], ch_names, strict=True):
        scale, label = unit(next(iter(evokeds.values())).info, name)
        lines = {
            key: canvas.line(
                panel,
                evoked.times,
                evoked.get_data([name])[0] * scale,
                {"color": shade},
            )
            for (key, evoked), shade in zip(evokeds.items(), colors, strict=False)
        }
        panel.set(title=plain(name), ylabel=f"Amplitude ({label})")
        mark_zero(panel)
    panel.set_xlabel("Time (s)")
    canvas.legend(lines)
    return canvas.figure


def plot_erp_image(
    model: OverlapRegressor,
    epochs: Recordings,
    *,
    selection: Tags | None = None,
    sort_by: str | None = None,
    picks: Picks = None,
    smooth: int = 10,
    events: EventsArgument = None,
    event_id: EventIdArgument = None,
    metadata: MetadataArgument = None,
    axes: AxesArgument = None,
    show: bool = True,
    **style: Unpack[Style],
) -> Figure:
    """Plot single trials before and after their neighbours' responses are removed.

    Parameters
    ----------
    model : OverlapRegressor
        A fitted model.
    epochs : mne.Epochs | mne.io.Raw | list | dict
        As for :meth:`mne_interact.OverlapRegressor.apply`.
    selection : None | str | tuple of str
        The trials to show, by event name or tag. The default is all.
    sort_by : None | str
        A column of the events to sort by, such as the reaction time. Trials
        without a value come last. The default is the epochs' own order.
    picks : None | str
        One channel. The default is where the correction changes most.
    smooth : int
        The number of adjacent trials that each row averages.
    events, event_id, metadata
        As for :meth:`mne_interact.OverlapRegressor.apply`.
    axes : None | matplotlib.axes.Axes | list
        Where to draw, one for each panel, row by row.
    show : bool
        Whether to show the figure.
    **style
        ``colors``, ``linestyles``, ``styles``, ``labels``, ``legend``, ``title`` and
        ``cmap``; see :doc:`/figures`.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure.
    """
    given = GivenEvents(events, event_id, metadata)
    view: OverlapView = view_of(model)
    (before, times, table, info), after = view.corrected_trials(epochs, given)
    rows = np.arange(len(table))
    if selection is not None:
        tags = check_tags(selection, table["event"], "selection")
        rows = rows[match_tags(table["event"], tags)]
    if sort_by is not None:
        tables.require_columns(table, [sort_by], "sort_by")
        keys = read_column(table[sort_by].iloc[rows], is_factor=False)[0]
        rows = keys.set_axis(rows).sort_values(kind="stable").index.to_numpy()
    name, *others = choose_channels(
        info, picks, (before - after)[rows].std(axis=(0, 2))
    )
    if others:
        raise ValueError("An ERP image shows one channel. Give one name as picks.")
    scale, label = unit(info, name)
    trials = [data[rows, info.ch_names.index(name)] * scale for data in (before, after)]
    images = [uniform_filter1d(data, max(smooth, 1), axis=0) for data in trials]
    limit = np.percentile(np.abs(images), 99)

    canvas = Canvas(
        axes, style, (2, 2), (9, 6), sharex=True, sharey="row", height_ratios=[3, 1]
    )
    panels = canvas.axes
    for (top, bottom), data, image, title in zip(
        panels.T, trials, images, ("Before correction", "After correction"), strict=True
    ):
        extent = (times[0], times[-1], 0.5, len(rows) + 0.5)
        drawn = top.imshow(
            image,
            canvas.cmap("RdBu_r"),
            aspect="auto",
            origin="lower",
            extent=extent,
            clim=(-limit, limit),
        )
        top.axvline(0, color="k", linewidth=0.6)
        top.set_title(f"{title}, {plain(name)}")
        canvas.line(
            bottom, times, data.mean(axis=0), canvas.look("mean", color=color(0))
        )
        bottom.set_xlabel("Time (s)")
        mark_zero(bottom)
    panels[0, 0].set_ylabel(
        f"Trial, sorted by {plain(sort_by)}" if sort_by else "Trial"
    )
    panels[1, 0].set_ylabel(f"Mean ({label})")
    canvas.figure.colorbar(drawn, ax=panels[0], label=f"Amplitude ({label})")
    return canvas.finish(show)
