"""Plots of a component whose latency varies from trial to trial."""

from __future__ import annotations

from typing import TYPE_CHECKING, Unpack

import mne
import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter1d
from sklearn.utils.validation import check_is_fitted

from .._inputs.aliases import Label, Picks
from .._jitter.estimator import JitterDecomposer
from .._messages import check_count, listing, suggest
from .._results.plots import AxesArgument, Style
from .._views import JitterView, view_of
from ._canvas import Canvas
from ._common import choose_channels, color, mark_zero, plain, unit
from ._sections import Section

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_COLUMNS = 4


def plot_component(
    model: JitterDecomposer,
    *,
    subject: Label = None,
    picks: Picks = None,
    axes: AxesArgument = None,
    show: bool = True,
    **style: Unpack[Style],
) -> Figure:
    """Plot the sharp component of each level beside its plain average.

    Levels that differ on the left but not on the right differ in jitter, not in size.

    Parameters
    ----------
    model : JitterDecomposer
        A fitted model.
    subject : None | str | int
        One subject of a fit to several. The default is their mean.
    picks : None | str | list
        The channels, one in each row. The default is where the component is largest.
    axes : None | list of matplotlib.axes.Axes
        Where to draw, one for each panel, row by row.
    show : bool
        Whether to show the figure.
    **style
        ``colors``, ``linestyles``, ``styles``, ``labels``, ``legend`` and ``title``;
        see :doc:`/figures`.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure.

    See Also
    --------
    plot_sorted_trials : The single trials behind it.
    """
    averages, components = _waveforms(model, subject)
    info, names = _channels(components, picks)
    size = (9, 1 + 2.6 * len(names))
    canvas = Canvas(axes, style, (len(names), 2), size, sharex=True, sharey="row")
    sides = {"Plain average": averages, "Component without jitter": components}
    # A level keeps its colour in a subject who lacks another level.
    places = {level: i for i, level in enumerate(model.evokeds_)}
    for row, name in zip(canvas.axes, names, strict=True):
        scale, label = unit(info, name)
        for panel, (title, evokeds) in zip(row, sides.items(), strict=True):
            lines = {
                level: canvas.line(
                    panel,
                    evoked.times,
                    evoked.data[info.ch_names.index(name)] * scale,
                    canvas.look(level, places[level], color=color(places[level])),
                )
                for level, evoked in evokeds.items()
            }
            panel.set_title(f"{title}, {plain(name)}")
            mark_zero(panel)
        row[0].set_ylabel(f"Amplitude ({label})")
    for panel in canvas.axes[-1]:
        panel.set_xlabel("Time (s)")
    canvas.legend(lines)
    return canvas.finish(show)


def plot_sorted_trials(
    model: JitterDecomposer,
    *,
    subject: Label = None,
    picks: Picks = None,
    smooth: int = 3,
    axes: AxesArgument = None,
    show: bool = True,
    **style: Unpack[Style],
) -> Figure:
    """Plot each level's trials, sorted by their latency, which a line marks.

    The trials are the filtered channel on which they were timed, without their
    neighbours' responses. Sorting lines up noise too, so a slanted band is no proof of
    jitter: for that, read ``p_jitter``.

    Parameters
    ----------
    model : JitterDecomposer
        A fitted model.
    subject : None | str | int
        One subject of a fit to several. The default is the first.
    picks : None | str
        The channel whose scale and sign the trials get. The default is where the
        component is largest.
    smooth : int
        The number of adjacent trials that each row averages.
    axes : None | matplotlib.axes.Axes | list
        Where to draw, one for each level.
    show : bool
        Whether to show the figure.
    **style
        ``cmap`` and ``title``; and ``colors``, ``linestyles`` and ``styles`` for the
        line ``"latency"``. See :doc:`/figures`.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure.

    See Also
    --------
    plot_component : The component that they share.
    """
    check_count("smooth", smooth, 1)
    _check_model(model)
    if subject is None:
        subject = next(iter(getattr(model, "subject_evokeds_", [None])))
    components = _waveforms(model, subject)[1]
    info, (name, *others) = _channels(components, picks)
    if others:
        raise ValueError("Sorted trials show one channel. Give one name as picks.")
    view: JitterView = view_of(model)
    data, times, levels, peaks = view.filtered_trials(
        subject, info.ch_names.index(name)
    )
    scale, label = unit(info, name)
    orders = [
        np.flatnonzero(levels == i)[np.argsort(peaks[levels == i])]
        for i in range(len(components))
    ]
    images = [uniform_filter1d(data[rows] * scale, smooth, axis=0) for rows in orders]
    limit, half = (
        np.percentile(np.abs(np.vstack(images)), 99),
        (times[1] - times[0]) / 2,
    )

    n_rows = -(-len(images) // _MAX_COLUMNS) if axes is None else 1
    shape = n_rows, -(-len(images) // n_rows)
    canvas = Canvas(axes, style, shape, (2.5 + 3.2 * shape[1], 4 * n_rows), sharex=True)
    panels = canvas.axes.ravel()
    for panel, level, rows, image in zip(
        panels, components, orders, images, strict=False
    ):
        extent = (times[0] - half, times[-1] + half, 0.5, len(rows) + 0.5)
        drawn = panel.imshow(
            image,
            canvas.cmap("RdBu_r"),
            aspect="auto",
            origin="lower",
            extent=extent,
            clim=(-limit, limit),
        )
        look = canvas.look("latency", color="k", linewidth=1)
        canvas.line(panel, peaks[rows], np.arange(1, len(rows) + 1), look)
        panel.set(title=plain(level), xlabel="Time (s)", xlim=extent[:2])
        panel.locator_params("y", integer=True)
    for panel in panels[len(images) :]:
        panel.set_visible(False)
    for panel in canvas.axes[:, 0]:
        panel.set_ylabel("Trial, sorted by latency")
    canvas.figure.colorbar(
        drawn, ax=list(panels), label=f"Filtered, scaled to {plain(name)} ({label})"
    )
    if subject is not None:
        canvas.title(f"Subject {subject}")
    return canvas.finish(show)


def add_jitter(section: Section, model: JitterDecomposer) -> None:
    """Add the table of levels and both plots to a report."""
    levels, n_timed = model.levels_, model.levels_["n_trials"].sum()
    table = pd.DataFrame({"trials": levels["n_trials"]})
    for name, title, scale, digits in (
        ("amplitude", "amplitude", 1, 2),
        ("latency", "latency (ms)", 1e3, 0),
        ("jitter", "jitter (ms)", 1e3, 0),
    ):
        values = levels[[name, f"{name}_ci_low", f"{name}_ci_high"]].to_numpy() * scale
        table[title] = [
            "{:g} [{:g}, {:g}]".format(*row) for row in values.round(digits) + 0.0
        ]
    table = table.join(levels[["reliability", "p_jitter"]])
    caption = (
        f"{n_timed:,} of {len(model.trials_):,} events were timed. Amplitudes and "
        "latencies are relative to the mean of all trials. Brackets hold 95% intervals."
    )
    section.table("Levels", table.reset_index(allow_duplicates=True), caption)
    section.figure("Component", plot_component(model, show=False))
    section.figure("Sorted trials", plot_sorted_trials(model, show=False))


def _check_model(model: JitterDecomposer) -> None:
    if not isinstance(model, JitterDecomposer):
        raise TypeError(
            f"model must be a JitterDecomposer, got {type(model).__name__}."
        )
    check_is_fitted(model)


def _waveforms(
    model: JitterDecomposer, subject: Label
) -> tuple[dict[Label, mne.Evoked], dict[Label, mne.Evoked]]:
    """Give the plain averages and the components."""
    _check_model(model)
    if subject is None:
        return model.averages_, model.evokeds_
    if subject not in (subjects := getattr(model, "subject_evokeds_", {})):
        advice = (
            suggest(subject, subjects) if subjects else "It is of one: omit subject."
        )
        raise ValueError(f"The fit has no subject {listing([subject])}. {advice}")
    return model.subject_averages_[subject], subjects[subject]


def _channels(
    components: dict[Label, mne.Evoked], picks: Picks
) -> tuple[mne.Info, list[str]]:
    info = next(iter(components.values())).info
    strength = sum(np.ptp(evoked.data, axis=1) for evoked in components.values())
    return info, choose_channels(info, picks, strength)
