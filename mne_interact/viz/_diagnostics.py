"""Plots that show how well a model fits, and which trials or subjects stand out."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Unpack

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._base import Estimator
from .._group.estimator import GroupModel
from .._inputs.aliases import (
    EventIdArgument,
    EventsArgument,
    MetadataArgument,
    Picks,
    Recordings,
)
from .._inputs.events.records import GivenEvents
from .._inputs.windows import window_samples
from .._messages import suggest
from .._mixed.estimator import MixedEffectsPointwise
from .._overlap.estimator import OverlapRegressor
from .._results.plots import AxesArgument, Style
from .._views import GroupView, MixedView, ResidualView, view_of
from .._volterra.estimator import VolterraHansen
from ._canvas import Canvas
from ._common import choose_channels, color, common_unit, mark_zero, plain, unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MAX_KINDS, _MAX_NAMES = 6, 40


def plot_residuals(
    model: OverlapRegressor | VolterraHansen | MixedEffectsPointwise,
    X: Recordings,
    *,
    picks: Picks = None,
    events: EventsArgument = None,
    event_id: EventIdArgument = None,
    metadata: MetadataArgument = None,
    axes: AxesArgument = None,
    show: bool = True,
    **style: Unpack[Style],
) -> Figure:
    """Plot the size of the residuals by lag, and over the recording.

    A bump by lag means that responses vary in a way that the model lacks. Single trials
    that stand out are artefacts, and a trend is a change in the noise.

    Parameters
    ----------
    model : OverlapRegressor | VolterraHansen | MixedEffectsPointwise
        A fitted model.
    X, events, event_id, metadata
        As for its ``predict``. Without events, a Raw is cut into windows.
    picks : None | str | list of str
        The channels, one row each. The default is the noisiest.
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
    if not isinstance(model, OverlapRegressor | VolterraHansen | MixedEffectsPointwise):
        raise TypeError(f"A {type(model).__name__} has no single trials' residuals.")
    _check_not_power(model)
    view: ResidualView = view_of(model)
    given = GivenEvents(events, event_id, metadata)
    residuals, times, table, info = view.residuals(X, given)
    names = pd.Series(table["event"].to_numpy(str))
    if names.nunique() > _MAX_KINDS:
        names[:] = "any event"
    channels = choose_channels(info, picks, np.square(residuals).mean(axis=(0, 2)))
    canvas = Canvas(
        axes, style, (len(channels), 2), (10, 1 + 2.5 * len(channels)), sharex="col"
    )
    for (left, right), channel in zip(canvas.axes, channels, strict=True):
        scale, label = unit(info, channel)
        squares, lines = (
            np.square(residuals[:, info.ch_names.index(channel)] * scale),
            {},
        )
        for i, (name, rows) in enumerate(names.groupby(names).indices.items()):
            look = canvas.look(name, i, color=color(i))
            lines[name] = canvas.line(
                left, times, np.sqrt(squares[rows].mean(axis=0)), look
            )
            right.plot(
                rows + 1,
                np.sqrt(squares[rows].mean(axis=1)),
                ".",
                color=look["color"],
                markersize=3,
            )
        for panel, title in ((left, "by lag"), (right, "over the recording")):
            panel.set(
                title=f"{plain(channel)}, {title}", ylabel=f"RMS residual ({label})"
            )
            panel.set_ylim(0, panel.get_ylim()[1] * 1.1)
            panel.spines[["top", "right"]].set_visible(False)
    left.set_xlabel("Time (s)")
    right.set_xlabel("Trial")
    canvas.legend(lines)
    return canvas.finish(show)


def plot_random_effects(
    model: MixedEffectsPointwise,
    group: str,
    tmin: float | None = None,
    tmax: float | None = None,
    *,
    picks: Picks = None,
    axes: AxesArgument = None,
    show: bool = True,
    **style: Unpack[Style],
) -> Figure:
    """Plot each level's random effects, as their mean in a window, in order of size.

    Parameters
    ----------
    model : MixedEffectsPointwise
        A fitted model.
    group : str
        A grouping factor, such as ``"subject"``.
    tmin, tmax : None | float
        The window in seconds. The default is all times.
    picks : None | str | list of str
        The channels to average. The default is where the levels differ most.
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
    effects = model.random_effects(group)
    _check_not_power(model)
    view: MixedView = view_of(model)
    levels, columns = view.random_effect_names(group)
    info = next(iter(effects.values())).info
    span = window_samples("The window", (tmin, tmax), model.times_, info["sfreq"])
    means = np.array([effect.data[:, span].mean(axis=1) for effect in effects.values()])
    channels = choose_channels(info, picks, means.std(axis=0))
    scale, label = common_unit(info, channels)
    means = means[:, [info.ch_names.index(name) for name in channels]].mean(axis=1)
    means = means.reshape(len(levels), -1) * scale
    order, n = np.argsort(means[:, 0]), len(columns)
    size = 2 + 3 * n, 1.8 + 0.15 * (len(order) if len(order) <= _MAX_NAMES else 12)
    canvas = Canvas(axes, style, (1, n), size, sharey=True)
    for i, (panel, column) in enumerate(zip(canvas.axes[0], columns, strict=True)):
        look = canvas.look(
            column, i, color=color(0), marker="o", markersize=4, linestyle=""
        )
        canvas.line(panel, means[order, i], np.arange(len(order)), look)
        panel.axvline(0, color="0.75", linewidth=0.6)
        panel.set(title=plain(column), xlabel=f"Deviation ({label})")
    _name_rows(canvas.axes[0, 0], [levels[i] for i in order], group)
    times = model.times_[span]
    canvas.title(f"{', '.join(channels[:6])}, {times[0]:.3g} to {times[-1]:.3g} s")
    return canvas.finish(show)


def plot_subjects(
    model: GroupModel,
    key: str | None = None,
    *,
    picks: Picks = None,
    axes: AxesArgument = None,
    show: bool = True,
    **style: Unpack[Style],
) -> Figure:
    """Plot each subject's waveform beside their weight in the population's.

    Parameters
    ----------
    model : GroupModel
        A fitted model.
    key : None | str
        A key of ``evokeds_``. The default is the last.
    picks : None | str
        One channel. The default is where the population's waveform is largest.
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
    _check_not_power(model)
    key = list(model.evokeds_)[-1] if key is None else key
    if key not in model.evokeds_:
        raise ValueError(
            f"{key!r} is no key of evokeds_. {suggest(key, model.evokeds_)}"
        )
    population, info = model.evokeds_[key], model.evokeds_[key].info
    name, *others = choose_channels(info, picks, np.ptp(population.data, axis=1))
    if others:
        raise ValueError("This plot shows one channel. Give one name as picks.")
    channel, (scale, label) = info.ch_names.index(name), unit(info, name)
    view: GroupView = view_of(model)
    contributors, waves, weights = view.contributions(key, name)
    waves = waves * scale
    order = np.argsort(weights, kind="stable")
    size = 10, max(3.5, 1.2 + 0.14 * min(len(order), _MAX_NAMES))
    canvas = Canvas(axes, style, (1, 2), size, width_ratios=[3, 1])
    (left, right), shades = canvas.axes[0], colormaps.get_cmap(canvas.cmap("Blues"))
    subjects = [contributors[i] for i in order]
    for place, (i, subject) in enumerate(zip(order, subjects, strict=True)):
        shade = shades(0.3 + 0.55 * weights[i] / weights.max())
        look = canvas.look([subject], i, color=shade, linewidth=0.8)
        line = canvas.line(left, population.times, waves[i], look)
        right.barh(place, 100 * weights[i], color=look["color"])
    look = canvas.look("population", None, color=color(1), linewidth=2.2)
    mean = canvas.line(left, population.times, population.data[channel] * scale, look)
    # A few very noisy subjects must not hide all others.
    limit = 1.5 * np.quantile(np.abs(waves).max(axis=1), 0.75)
    if np.abs(waves).max() > limit > np.abs(population.data[channel] * scale).max():
        left.set_ylim(-limit, limit)
    left.set(
        title=plain(f"{key}, {name}"), xlabel="Time (s)", ylabel=f"Amplitude ({label})"
    )
    mark_zero(left)
    right.set_xlabel("Weight (%)")
    _name_rows(right, subjects, "subject")
    canvas.legend(
        {"subjects, darker with more weight": line, "population": mean},
        "lower center",
        ncols=2,
    )
    return canvas.finish(show)


def _name_rows(panel: Axes, labels: Sequence[object], what: str) -> None:
    if len(labels) <= _MAX_NAMES:
        panel.set_yticks(
            range(len(labels)), [plain(label) for label in labels], fontsize="small"
        )
    else:
        panel.set_ylabel(f"{plain(what)}, by rank")


def _check_not_power(model: Estimator) -> None:
    if hasattr(model, "tfrs_"):
        raise TypeError("This plot is for waveforms, but the model is one of power.")
