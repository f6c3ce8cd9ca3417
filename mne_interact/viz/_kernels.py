"""Plots of a Volterra model's kernels and design."""

from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._inputs.aliases import Picks
from .._results.plots import AxesArgument, Style
from .._views import KernelView, view_of
from .._volterra.diagnostics import MAX_GAIN
from .._volterra.estimator import VolterraHansen
from ._canvas import Canvas
from ._common import choose_channels, color, plain, unit

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_kernel(
    model: VolterraHansen,
    kernel: str | tuple[str, ...],
    *,
    picks: Picks = None,
    axes: AxesArgument = None,
    show: bool = True,
    **style: Unpack[Style],
) -> "Figure":
    """Plot a modulation over time and interval, beside the modulated response.

    Parameters
    ----------
    model : VolterraHansen
        A fitted model.
    kernel : tuple of str
        The primary event, then its modulators. The first modulator's interval varies,
        and those of any others are at their medians.
    picks : None | str | list of str
        The channels, one row each. The default is where the modulation is largest.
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
    check_is_fitted(model)
    view: KernelView = view_of(model)
    primary, observed = view.intervals(kernel)
    varied = observed.columns[0] if isinstance(kernel, str) else kernel[1]
    intervals = np.linspace(observed[varied].min(), observed[varied].max(), 60)
    points = [dict(observed.median()) | {varied: interval} for interval in intervals]
    first = model.evokeds_[primary]
    changes = np.array([model.modulation(primary, point).data for point in points])
    names = choose_channels(first.info, picks, np.abs(changes).max(axis=(0, 2)))

    canvas = Canvas(
        axes, style, (len(names), 2), (9, 1 + 3 * len(names)), sharex=True, sharey=True
    )
    panels = canvas.axes
    for row, name in zip(panels, names, strict=True):
        (scale, label), channel = unit(first.info, name), first.ch_names.index(name)
        images = {
            "Modulation": changes[:, channel],
            "Response": changes[:, channel] + first.data[channel],
        }
        for panel, (title, image) in zip(row, images.items(), strict=True):
            limit = np.abs(image).max() * scale
            drawn = panel.pcolormesh(
                first.times,
                intervals,
                image * scale,
                cmap=canvas.cmap("RdBu_r"),
                vmin=-limit,
                vmax=limit,
            )
            panel.set(
                title=f"{title}, {plain(name)}",
                xlabel=f"Time from {plain(primary)} (s)",
            )
            canvas.figure.colorbar(drawn, ax=panel, label=label)
        row[0].set_ylabel(f"Interval since {plain(varied)} (s)")
    return canvas.finish(show)


def plot_noise_gain(
    design: pd.DataFrame,
    *,
    axes: AxesArgument = None,
    show: bool = True,
    **style: Unpack[Style],
) -> "Figure":
    """Plot a design's noise gain, condition and rank over frequency.

    Parameters
    ----------
    design : pandas.DataFrame
        From :meth:`mne_interact.VolterraHansen.check_design`, or a fit's ``design_``.
        0 Hz is left out, and a cross marks an infinite value.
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
    from matplotlib.ticker import MaxNLocator, ScalarFormatter

    design = design.iloc[1:]
    canvas = Canvas(axes, style, (3, 1), (8, 6), sharex=True, height_ratios=[3, 1.2, 1])
    panels = canvas.axes
    gains, condition, rank = panels[:, 0]

    def draw(panel: "Axes", values: pd.Series, look: dict[str, Any]) -> "Artist":
        infinite = values.index[np.isinf(values)]
        panel.plot(
            infinite,
            np.full(len(infinite), 0.97),
            "x",
            color=look["color"],
            transform=panel.get_xaxis_transform(),
        )
        return canvas.line(panel, values.index, values.replace(np.inf, np.nan), look)

    columns = [column for column in design if column.startswith("gain[")]
    lines = {
        c[5:-1]: draw(gains, design[c], canvas.look(c[5:-1], i, color=color(i)))
        for i, c in enumerate(columns)
    }
    lines["poorly determined"] = gains.axhline(MAX_GAIN, color="0.6", linestyle="--")
    gains.axhline(1, color="0.85", zorder=0)
    gains.set(xscale="log", yscale="log", ylabel="Noise power / an average's")
    draw(condition, design["condition"], {"color": "k"})
    condition.axhline(1, color="0.85", zorder=0)
    condition.axhline(10, color="0.85", zorder=0)
    condition.set(yscale="log", ylabel="Condition")
    rank.plot(design["rank"], color="k", drawstyle="steps-mid")
    rank.set(ylabel="Rank", xlabel="Frequency (Hz)", ylim=(0, design["rank"].max() + 1))
    rank.yaxis.set_major_locator(MaxNLocator(3, integer=True))
    rank.xaxis.set_major_formatter(ScalarFormatter())
    canvas.legend(lines)
    return canvas.finish(show)
