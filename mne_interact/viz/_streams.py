"""Plots of response functions, and of how their penalty was chosen."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Unpack

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._group.estimator import GroupModel
from .._inputs.aliases import Picks
from .._inputs.tables import as_list
from .._messages import suggest
from .._overlap.estimator import OverlapRegressor
from .._results.plots import AxesArgument, Style
from ._canvas import Canvas
from ._common import choose_channels, color, plain, unit

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_response_function(
    model: OverlapRegressor | GroupModel,
    features: str | Sequence[str] | None = None,
    *,
    picks: Picks = None,
    axes: AxesArgument = None,
    show: bool = True,
    **style: Unpack[Style],
) -> Figure:
    """Plot waveforms as an image over lags and features, such as frequency bands.

    Parameters
    ----------
    model : OverlapRegressor | GroupModel
        A fitted model.
    features : None | list of str
        Keys of ``evokeds_``, from the bottom up. They share one colour scale, so they
        should have one unit. The default is the continuous predictors, or else all.
    picks : None | str | list of str
        The channels, one panel each. The default is where the response is largest.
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
    if features is None:
        first_level = model.estimator if isinstance(model, GroupModel) else model
        features = getattr(first_level, "continuous", None) or list(model.evokeds_)
    if not (names := as_list(features)):
        raise ValueError("Name at least one waveform, or omit features.")
    for name in names:
        if name not in model.evokeds_:
            raise ValueError(
                f"{name!r} is no key of evokeds_. {suggest(name, model.evokeds_)}"
            )
    evokeds = [model.evokeds_[name] for name in names]
    info = evokeds[0].info
    sfreq = info["sfreq"]
    lags = [np.rint(evoked.times * sfreq + 1e-3).astype(int) for evoked in evokeds]
    first, last = np.concatenate(lags).min(), np.concatenate(lags).max()
    image = np.full((info["nchan"], len(names), last - first + 1), np.nan)
    for row, (row_lags, evoked) in enumerate(zip(lags, evokeds, strict=True)):
        image[:, row, row_lags - first] = evoked.data
    times = (
        evokeds[0].times[0] + (np.arange(first, last + 2) - lags[0][0] - 0.5) / sfreq
    )
    channels = choose_channels(info, picks, np.nanstd(image, axis=(1, 2)))
    height = min(1.6 + 0.2 * len(names), 5.0)
    canvas = Canvas(axes, style, (len(channels), 1), (7, height * len(channels)))
    for panel, channel in zip(canvas.axes[:, 0], channels, strict=True):
        scale, label = unit(info, channel)
        response = image[info.ch_names.index(channel)] * scale
        limit = np.nanmax(np.abs(response)) or 1.0
        mesh = panel.pcolormesh(
            times,
            np.arange(len(names) + 1) - 0.5,
            response,
            cmap=canvas.cmap("RdBu_r"),
            clim=(-limit, limit),
        )
        shown = range(0, len(names), -(-len(names) // 20))
        panel.set_yticks(shown, [plain(names[i]) for i in shown])
        panel.set(title=plain(channel), xlabel="Lag (s)")
        canvas.figure.colorbar(mesh, ax=panel, label=f"{label} per unit")
    return canvas.finish(show)


def plot_cross_validation(
    model: OverlapRegressor,
    *,
    axes: AxesArgument = None,
    show: bool = True,
    **style: Unpack[Style],
) -> Figure:
    """Plot the held-out R² against each penalty, with a dot at the chosen one.

    Parameters
    ----------
    model : OverlapRegressor
        A model fitted with ``alpha="cv"``.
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
    if (scores := getattr(model, "cv_scores_", None)) is None:
        raise ValueError(
            "This model has no held-out scores. Fit one subject's OverlapRegressor "
            "with alpha='cv'."
        )
    canvas = Canvas(axes, style, (1, 1), (7, 3.5))
    panel, curves, lines = (
        canvas.axes[0, 0],
        dict(list(scores.groupby("name", sort=False))),
        {},
    )
    ramp = colormaps.get_cmap(canvas.cmap("viridis"))
    for i, (name, curve) in enumerate(curves.items()):
        look = canvas.look(
            name, i, color=color(i) if len(curves) <= 7 else ramp(i / len(curves))
        )
        lines[name] = canvas.line(panel, curve["relative_alpha"], curve["r2"], look)
        best = curve[curve["chosen"]]
        panel.semilogx(best["relative_alpha"], best["r2"], "o", color=look["color"])
    panel.set(xlabel="alpha / the predictor's sum of squares", ylabel="Held-out R²")
    panel.spines[["top", "right"]].set_visible(False)
    canvas.legend(lines, ncols=-(-len(lines) // 14))
    return canvas.finish(show)
