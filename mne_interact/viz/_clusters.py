"""Plots of a result's clusters."""

from typing import Any

import numpy as np

from .._messages import check_count, listing
from .._results.plots import AxesArgument, Style
from .._results.pointwise import PointwiseResult
from .._results.verdicts import format_p
from ._canvas import Canvas
from ._common import plain, trusted
from ._findings import title_of
from ._pointwise import draw_mean, draw_power, drawn_values, shade_runs
from ._sensors import can_map, draw_map


def plot_clusters(
    result: PointwiseResult,
    alpha: float,
    n_clusters: int,
    axes: AxesArgument,
    style: Style,
) -> Canvas:
    """Give each cluster a row: its topography, and its channels' mean."""
    shown, figure_title = choose_clusters(result, alpha, n_clusters)
    if not len(shown):
        return no_clusters(result, axes, style)
    assert result.clusters is not None
    masks = [result.cluster_labels == label for label in shown]
    members = [
        np.flatnonzero(mask.reshape(len(mask), -1).any(axis=1)) for mask in masks
    ]
    kinds = np.array(result.info.get_channel_types())
    alike = [np.flatnonzero(kinds == kinds[channels[0]]) for channels in members]
    has_maps = all(can_map(result.info, rows) for rows in alike)
    # The user may have made room for maps, although there are too few sensors.
    n_columns = 1 + (has_maps or np.size(np.array(axes, object)) == 2 * len(shown))
    canvas = Canvas(
        axes,
        style,
        (len(shown), n_columns),
        (9, 1 + 2.4 * len(shown)),
        width_ratios=[1, 2.6][-n_columns:],
    )
    canvas.look("the cluster's span")  # a known label, even if nothing is shaded
    entries: dict[str, Any] = {}
    for row, label, mask, channels, rows in zip(
        canvas.axes, shown, masks, members, alike, strict=True
    ):
        cluster, extent = result.clusters.loc[label], mask.any(axis=0)
        shaded = extent & (cluster["p"] <= alpha)
        if result.freqs is None:
            if shaded.any():
                entries["the cluster's span"] = shade_runs(row[-1], result, shaded)
            place = shown.tolist().index(label)
            bands = draw_mean(canvas, row[-1], result, channels.tolist(), alpha, place)
            prefix = "the channels' mean " * (len(channels) > 1)
            entries |= {prefix + name: band for name, band in bands.items()}
        else:
            draw_power(canvas, row[-1], result, channels.tolist(), shaded)
        where = f"{len(channels)} channels"
        if len(channels) <= 4:
            where = ", ".join(cluster["channels"])
        if bad := sorted(set(cluster["channels"]) & set(result.info["bads"])):
            where += f" (bad: {listing(bad, 3)})"
        p = format_p(cluster["p"], alpha)
        title = f"{plain(where)}: p = {p}"
        if not shaded.any():
            title = f"No cluster is significant. The strongest has p = {p}"
            title += f" ({plain(where)})."
        row[-1].set_title(title, fontsize="medium")
        if has_maps:
            values, unit = drawn_values(result, channels[0])
            mean = values[rows][:, extent].mean(axis=1)
            cmap = canvas.cmap("Reds" if result.effect is None else "RdBu_r")
            image = draw_map(
                row[0],
                result.info,
                rows,
                mean,
                np.abs(mean[np.isin(rows, trusted(result.info, rows))]).max(),
                cmap,
                np.isin(rows, channels) & shaded.any(),
            )
            canvas.figure.colorbar(image, ax=row[0], label=unit, shrink=0.7)
            row[0].set_title(
                f"{cluster['tmin']:.3g} to {cluster['tmax']:.3g} s", fontsize="medium"
            )
        elif n_columns == 2:
            row[0].set_axis_off()
    row[-1].set_xlabel("Time (s)")
    canvas.legend(entries, "lower center", ncols=2)
    canvas.title(figure_title)
    return canvas


def choose_clusters(
    result: PointwiseResult, alpha: float, n_clusters: int
) -> tuple[np.ndarray, str]:
    """Choose the significant clusters, or else the heaviest. Also give the title."""
    check_count("n_clusters", n_clusters, 1)
    if result.clusters is None or result.cluster_labels is None:
        raise ValueError(
            "This result has no clusters. Call correct('cluster') first, or plot()."
        )
    significant = np.unique(result.cluster_labels[result.mask(alpha)])
    shown = significant if len(significant) else result.clusters.index.to_numpy()[:1]
    more = len(significant) - n_clusters
    note = f" ({more} more clusters are not shown)" * (more > 0)
    return shown[:n_clusters], title_of(result) + note


def no_clusters(result: PointwiseResult, axes: AxesArgument, style: Style) -> Canvas:
    """Say that there is nothing to draw."""
    canvas = Canvas(axes, style, (1, np.size(np.array(axes, object))), (8, 1.5))
    canvas.axes[0, 0].text(
        0.5, 0.5, "No point passes the threshold of clusters.", ha="center"
    )
    canvas.axes[0, 0].set_axis_off()
    canvas.title(title_of(result))
    return canvas
