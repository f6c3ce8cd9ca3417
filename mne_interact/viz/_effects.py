"""Plots of predicted responses, over a grid of predictor values."""

from __future__ import annotations

import re
from collections.abc import Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

import mne
import numpy as np

from .._formulas.grids import Values, grid
from .._inputs.aliases import AveragesByRow, Picks, Tags, TrialsOrPower
from .._inputs.tables import as_list
from .._inputs.windows import window_samples
from .._messages import warn, warnings_once
from .._mixed.estimator import MixedEffectsPointwise
from .._results.plots import AxesArgument, Style
from .._results.pointwise import PointwiseResult
from ._canvas import Canvas
from ._common import choose_channels, color, common_unit, mark_zero, plain, unit
from ._uncertainty import EffectModel, band_of, effect_tests

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.figure import Figure

_LINESTYLES = ("-", "--", ":", "-.")


def plot_effects(
    model: EffectModel,
    values: Values,
    *,
    selection: Tags | None = None,
    picks: Picks = None,
    ci: float | None = 0.95,
    axes: AxesArgument = None,
    show: bool = True,
    **style: Unpack[Style],
) -> Figure:
    """Plot the predicted response over a grid of predictor values.

    The predictor with the most values gets the colours, the next the line styles, and
    any others the columns of panels.

    Parameters
    ----------
    model : OverlapRegressor | MixedEffectsPointwise | GroupModel
        A fitted model.
    values : dict
        The values by column, such as ``{"cloze": [0, 0.5, 1]}``.
    selection : None | str | tuple of str
        The events, as for :meth:`mne_interact.OverlapRegressor.effects`.
    picks : None | str | list of str
        The channels, one row each. The default is where the waveforms differ most.
    ci : float | None
        The level of each waveform's pointwise band. Bands may overlap although the
        waveforms differ within subjects: test the difference.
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
    evokeds, names = _predict(model, values, selection, picks)
    tests = _tests(model, values, selection, names, ci)
    predictors = sorted(
        _predictors(values), key=lambda predictor: -len(predictor.labels)
    )
    n_drawn = 1 + (
        len(predictors) > 1 and len(predictors[1].labels) <= len(_LINESTYLES)
    )
    series = _Series(evokeds, predictors[:n_drawn], predictors[n_drawn:])
    shape = len(names), len(series.columns)
    size = 4 + 4 * shape[1] ** 0.8, 1 + 2.5 * shape[0]
    canvas = Canvas(axes, style, shape, size, sharex=True, sharey="row")
    for row, name in zip(canvas.axes, names, strict=True):
        scale, label = unit(next(iter(evokeds.values())).info, name)
        for key, evoked in evokeds.items():
            band = band_of(tests[key], name, ci) if ci and tests else None
            line = evoked.get_data([name])[0] * scale
            canvas.line(
                row[series.column(key)],
                evoked.times,
                line,
                series.look(canvas, key),
                band,
            )
        for panel, heading in zip(row, series.columns, strict=True):
            panel.set_title(plain(", ".join(filter(None, [name, heading]))))
            mark_zero(panel)
        row[0].set_ylabel(f"Amplitude ({label})")
    for panel in row:
        panel.set_xlabel("Time (s)")
    canvas.legend(series.entries(canvas))
    return canvas.finish(show)


def plot_amplitudes(
    model: EffectModel,
    values: Values,
    tmin: float,
    tmax: float,
    *,
    selection: Tags | None = None,
    picks: Picks = None,
    ci: float | None = 0.95,
    X: TrialsOrPower | AveragesByRow | None = None,
    axes: AxesArgument = None,
    show: bool = True,
    **style: Unpack[Style],
) -> Figure:
    """Plot the predicted mean amplitude in a window against a predictor.

    Parameters
    ----------
    model, selection
        As for :func:`plot_effects`.
    values : dict
        The values by column. The first column is the horizontal axis, the second gets
        the colours, and any others the panels.
    tmin, tmax : float
        The window in seconds, both ends included.
    picks : None | str | list of str
        The channels to average. The default is where the waveforms differ most.
    ci : float | None
        The level of each mean's confidence interval.
    X : None | mne.Epochs | list | dict
        For a mixed model, the data of its fit. Without them there are no intervals.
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
    if not values:
        raise ValueError(
            "Give values for at least one column, such as {'cloze': [0, 1]}."
        )
    evokeds, names = _predict(model, values, selection, picks)
    is_possible = X is not None or not isinstance(model, MixedEffectsPointwise)
    tests = _tests(model, values, selection, names, ci if is_possible else None)
    across, *others = _predictors(values)
    series = _Series(evokeds, others[:1], others[1:], across)
    scale, label = common_unit(next(iter(evokeds.values())).info, names)
    curves: dict[tuple[int, int], list[tuple[float, ...]]] = {}
    keys = {}
    for key, evoked in evokeds.items():
        span = window_samples(
            "The window", (tmin, tmax), evoked.times, evoked.info["sfreq"]
        )
        mean = evoked.get_data(names)[:, span].mean()
        low = high = np.nan
        if ci and tests:
            with warnings_once():
                row = tests[key].average(tmin, tmax, names, X=X).summary(1 - ci).iloc[0]
            mean = row["effect"] if X is not None else mean
            low, high = row["ci_low"], row["ci_high"]
        index, curve = across.level(key), (series.column(key), series.places(key)[0])
        x = across.values[index] if across.is_numeric else index
        curves.setdefault(curve, []).append(
            (x, mean * scale, low * scale, high * scale)
        )
        keys[curve] = key
    n = len(series.columns)
    canvas = Canvas(axes, style, (1, n), (2.5 + 3.5 * n, 3.5), sharey=True)
    for curve, points in curves.items():
        panel, (x, y, low, high) = canvas.axes[0, curve[0]], np.array(sorted(points)).T
        look = series.look(canvas, keys[curve])
        if across.is_numeric and len(x) > 4:
            canvas.line(panel, x, y, look, (x, low, high))
            continue
        x = x + 0.02 * curve[1] * np.ptp(x)  # so that no interval hides another
        canvas.line(panel, x, y, {"marker": "o"} | look)
        panel.vlines(x, low, high, color=look["color"])
    where = ", ".join(names) if len(names) <= 4 else f"{len(names)} channels"
    for panel, heading in zip(canvas.axes[0], series.columns, strict=True):
        title = ", ".join(filter(None, [where, f"{tmin:g} to {tmax:g} s", heading]))
        panel.set(title=plain(title), xlabel=plain(across.name))
        panel.spines[["top", "right"]].set_visible(False)
        if not across.is_numeric:
            panel.set_xticks(
                range(len(across.values)), [plain(v) for v in across.values]
            )
            panel.margins(x=0.2)
    canvas.axes[0, 0].set_ylabel(f"Mean amplitude ({label})")
    canvas.legend(series.entries(canvas))
    return canvas.finish(show)


class _Predictor(NamedTuple):
    name: str
    values: list[Any]
    labels: list[str]  # as in the keys of effects, such as "cloze=0.5"

    @property
    def is_numeric(self) -> bool:
        return all(isinstance(v, Real) and not isinstance(v, bool) for v in self.values)

    def find(self, key: str) -> tuple[int, int]:
        """Give the index of this predictor's value in a key, and its offset there."""
        matches = [
            re.search(f"(?:^|/|, ){re.escape(label)}(?:$|, )", key)
            for label in self.labels
        ]
        return next((i, match.start()) for i, match in enumerate(matches) if match)

    def level(self, key: str) -> int:
        return self.find(key)[0]

    def label(self, key: str) -> str:
        return self.labels[self.level(key)]


class _Series:
    """Assigns colours and line styles to ``drawn``, and panel columns to ``apart``."""

    def __init__(
        self,
        evokeds: Mapping[str, mne.Evoked],
        drawn: list[_Predictor],
        apart: list[_Predictor],
        across: _Predictor | None = None,
    ) -> None:
        everything = [*drawn, *apart, *filter(None, [across])]
        self._drawn, self._keys, self._headings = drawn, list(evokeds), {}
        self._by_key = not everything  # so the keys are selections, which share a panel
        for key in evokeds:
            offsets = [predictor.find(key)[1] for predictor in everything]
            selection = key[: min(offsets, default=0)]
            parts = [selection, *(predictor.label(key) for predictor in apart)]
            self._headings[key] = ", ".join(filter(None, parts))
        self.columns = list(dict.fromkeys(self._headings.values()))

    def column(self, key: str) -> int:
        return self.columns.index(self._headings[key])

    def places(self, key: str) -> tuple[int, int]:
        levels = (
            [self._keys.index(key)]
            if self._by_key
            else [predictor.level(key) for predictor in self._drawn]
        )
        first, second, *_ = [*levels, 0, 0]
        return first, second if len(self._drawn) > 1 else first

    def look(self, canvas: Canvas, key: str) -> dict[str, Any]:
        names = [*(predictor.label(key) for predictor in self._drawn), key]
        return self._look(canvas, names, self.places(key))

    def entries(self, canvas: Canvas) -> dict[str, Artist]:
        """Make the legend: a colour or a line style for each predictor value."""
        from matplotlib.lines import Line2D

        if len(self._drawn) < 2:
            predictor = self._drawn[0] if self._drawn else None
            named = {
                predictor.label(k) if predictor else k: k
                for k in self._keys
                if predictor or self._by_key
            }
            return {n: Line2D([], [], **self.look(canvas, k)) for n, k in named.items()}
        colors, styles = (
            {n: i for i, n in enumerate(predictor.labels)} for predictor in self._drawn
        )
        looks: dict[str, dict[str, Any]] = {
            n: self._look(canvas, [n], (i, 0)) | {"linestyle": "-"}
            for n, i in colors.items()
        }
        looks |= {
            n: self._look(canvas, [n], (0, i)) | {"color": "0.3"}
            for n, i in styles.items()
        }
        return {name: Line2D([], [], **look) for name, look in looks.items()}

    def _look(
        self, canvas: Canvas, names: list[str], places: tuple[int, int]
    ) -> dict[str, Any]:
        from matplotlib import colormaps

        shade: Any = color(places[0])
        if self._drawn and (count := len(self._drawn[0].labels)) > (
            2 if self._drawn[0].is_numeric else 7
        ):
            shade = colormaps.get_cmap(canvas.cmap("viridis"))(
                0.88 * places[0] / (count - 1)
            )
        linestyle = _LINESTYLES[places[1]] if len(self._drawn) > 1 else "-"
        return canvas.look(names, places, color=shade, linestyle=linestyle)


def _predictors(values: Values) -> list[_Predictor]:
    return [
        _Predictor(
            name,
            list(dict.fromkeys(as_list(levels))),
            [label for label, _ in grid({name: levels}, [name])],
        )
        for name, levels in values.items()
    ]


def _predict(
    model: EffectModel, values: Values, selection: Tags | None, picks: Picks
) -> tuple[dict[str, mne.Evoked], list[str]]:
    evokeds = model.effects(values, *([] if selection is None else [selection]))
    if not isinstance(first := next(iter(evokeds.values())), mne.Evoked):
        raise TypeError(
            "This model is one of power. Plot the AverageTFR of its effects."
        )
    alike = [e.data for e in evokeds.values() if e.data.shape == first.data.shape]
    strength = np.std(alike, axis=0) if len(alike) > 1 else np.abs(first.data)
    return evokeds, choose_channels(first.info, picks, strength.max(axis=1))


def _tests(
    model: EffectModel,
    values: Values,
    selection: Tags | None,
    names: list[str],
    ci: float | None,
) -> dict[str, PointwiseResult]:
    if not ci:
        return {}
    if isinstance(ci, bool) or not 0 < ci < 1:
        raise ValueError(f"ci must be None, or a level such as 0.95; got {ci!r}.")
    with warnings_once():
        try:
            return effect_tests(model, values, selection, names)
        except ValueError as error:
            warn(f"There are no confidence bands; ci=None asks for none. {error}")
    return {}
