"""Plots of evoked, baseline and induced power."""

from typing import TYPE_CHECKING, Unpack

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._inputs.aliases import Label, Picks
from .._messages import suggest
from .._power.estimator import EvokedInducedDecomposer
from .._results.plots import AxesArgument, Style
from .._views import PowerView, view_of
from ._canvas import Canvas
from ._common import choose_channels, color, mark_zero, plain, unit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLORS = {"baseline": "0.7", "evoked": color(0), "induced": color(1)}
_PARTS = {
    "total": "total",
    "baseline": "= baseline",
    "evoked": "+ evoked",
    "induced_change": "+ induced change",
}
_SHARES = {
    "baseline": "baseline",
    "evoked": "evoked",
    "Intercept": "intercept (induced)",
}


def plot_band_power(
    model: EvokedInducedDecomposer,
    kind: str = "total",
    *,
    condition: Label = None,
    subject: Label = None,
    picks: Picks = None,
    axes: AxesArgument = None,
    show: bool = True,
    **style: Unpack[Style],
) -> "Figure":
    """Plot each band's time course; on a log axis, unless it is signed or coherence.

    Parameters
    ----------
    model : EvokedInducedDecomposer
        A fitted model.
    kind, condition, subject
        As for :meth:`mne_interact.EvokedInducedDecomposer.to_tfr`.
    picks : None | str | list of str
        The channels, one panel each. The default is where the power varies most.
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
    from matplotlib import colormaps

    check_is_fitted(model)
    view: PowerView = view_of(model)
    data, info = view.mean_power(kind, condition, subject)
    names = choose_channels(info, picks, data.std(axis=2).sum(axis=1))
    canvas = Canvas(axes, style, (len(names), 1), (8, 1 + 3 * len(names)), sharex=True)
    panels = canvas.axes
    shades = colormaps.get_cmap(canvas.cmap("viridis"))(
        np.linspace(0, 0.9, len(model.bands_))
    )
    for panel, name in zip(panels[:, 0], names, strict=True):
        scale, label = unit(info, name)
        values = data[info.ch_names.index(name)] * (1 if kind == "itc" else scale**2)
        lines = {
            band: canvas.line(
                panel, model.times_, values[i], canvas.look(band, i, color=shades[i])
            )
            for i, band in enumerate(model.bands_)
        }
        if kind != "itc" and (values > 0).all():
            panel.set_yscale("log")
        label = (
            "Coherence"
            if kind == "itc"
            else f"{kind.replace('_', ' ').capitalize()} power ({_squared(label)})"
        )
        panel.set(title=_title([name], condition, subject), ylabel=label)
        mark_zero(panel)
    panels[-1, 0].set_xlabel("Time (s)")
    step = -(-len(lines) // 12)
    canvas.legend(dict(list(lines.items())[::step]))
    return canvas.finish(show)


def plot_power_split(
    model: EvokedInducedDecomposer,
    band: str | float,
    *,
    condition: Label = None,
    subject: Label = None,
    picks: Picks = None,
    axes: AxesArgument = None,
    show: bool = True,
    **style: Unpack[Style],
) -> "Figure":
    """Plot one band's total power, and the three parts that add up to it exactly.

    Parameters
    ----------
    model : EvokedInducedDecomposer
        A fitted model.
    band : str | float
        Its name or frequency.
    condition, subject, picks, axes, show, **style
        As for :func:`plot_band_power`.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure.
    """
    check_is_fitted(model)
    view: PowerView = view_of(model)
    index, width = view.find_band(band)
    shades = {"total": "k"} | _COLORS
    shades["induced_change"] = shades.pop("induced")
    parts = {}
    for kind in shades:
        power, info = view.mean_power(kind, condition, subject)
        parts[kind] = power[:, index]
    names = choose_channels(info, picks, parts["total"].std(axis=1))
    canvas = Canvas(axes, style, (len(names), 1), (8, 1 + 3 * len(names)), sharex=True)
    panels = canvas.axes
    for panel, name in zip(panels[:, 0], names, strict=True):
        (scale, label), channel = unit(info, name), info.ch_names.index(name)
        lines = {
            _PARTS[kind]: canvas.line(
                panel,
                model.times_,
                parts[kind][channel] * scale**2,
                canvas.look([kind, _PARTS[kind]], i, color=shade),
            )
            for i, (kind, shade) in enumerate(shades.items())
        }
        panel.set(
            title=_title([list(model.bands_)[index], name], condition, subject),
            ylabel=f"Power ({_squared(label)})",
        )
        mark_zero(panel)
        reach = 2 * width
        for edge, inward in ((model.times_[0], reach), (model.times_[-1], -reach)):
            zone = panel.axvspan(edge, edge + inward, color="0.93", zorder=0)
    panels[-1, 0].set_xlabel("Time (s)")
    canvas.legend(lines | {"edge effects": zone})
    return canvas.finish(show)


def plot_shares(
    table: pd.DataFrame,
    *,
    condition: Label = None,
    picks: str | None = None,
    axes: AxesArgument = None,
    show: bool = True,
    **style: Unpack[Style],
) -> "Figure":
    """Stack each term's share of the power over the windows, as the paper's Figure 4.

    Shares that are not significant are faded, and negative ones hang below zero.

    Parameters
    ----------
    table : pandas.DataFrame
        From :meth:`mne_interact.EvokedInducedDecomposer.regress_total`.
    condition : None | object
        The condition. The default is the first.
    picks : None | str
        The channel. The default is the first.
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
    from matplotlib.patches import Patch

    for column, value in (("condition", condition), ("channel", picks)):
        known = table[column].unique()
        if value is not None and value not in known:
            raise ValueError(
                f"{value!r} is no {column} of the table. {suggest(value, known)}"
            )
        table = table[table[column] == (known[0] if value is None else value)]
    bands = table.groupby("band", sort=False)
    n_columns = min(len(bands), 4)
    n_rows = -(-len(bands) // n_columns)
    canvas = Canvas(
        axes,
        style,
        (n_rows, n_columns),
        (3 + 2 * n_columns, 1 + 2.4 * n_rows),
        sharey=True,
    )
    panels = canvas.axes
    shades = {
        term: canvas.look(label, i, color=shade)["color"]
        for i, ((term, label), shade) in enumerate(
            zip(_SHARES.items(), _COLORS.values(), strict=True)
        )
    }
    for panel, (band, rows) in zip(panels.flat, bands, strict=False):
        above = below = 0.0
        for term in (term for term in shades if term in rows["term"].to_numpy()):
            windows = rows[rows["term"] == term]
            share = 100 * windows["share"].fillna(0).to_numpy()
            bars = panel.bar(
                windows["tmin"],
                share,
                windows["tmax"] - windows["tmin"],
                np.where(share < 0, below, above),
                align="edge",
                color=shades[term],
            )
            for bar, significant in zip(bars, windows["significant"], strict=True):
                bar.set_alpha(1.0 if significant else 0.3)
            above, below = above + share.clip(0), below + share.clip(max=0)
        panel.axhline(0, color="k", linewidth=0.6)
        panel.set(title=plain(band), xlabel="Time (s)")
    for panel in panels.flat[len(bands) :]:
        panel.remove()
    for panel in panels[:, 0]:
        panel.set_ylabel("Share (%)")
    canvas.title(f"{table['condition'].iloc[0]}, {table['channel'].iloc[0]}")
    entries = {_SHARES[term]: Patch(color=shade) for term, shade in shades.items()}
    entries["faded: not significant"] = Patch(color="k", alpha=0.15)
    canvas.legend(entries, "lower center", ncols=4)
    return canvas.finish(show)


def _title(parts: list[object], condition: Label, subject: Label) -> str:
    """Name what is drawn, with the condition and the subject if one is chosen."""
    parts = parts + [condition] * (condition is not None)
    parts += [f"subject {subject}"] * (subject is not None)
    return plain(", ".join(map(str, parts)))


def _squared(label: str) -> str:
    return f"({label})²" if "/" in label else f"{label}²"
