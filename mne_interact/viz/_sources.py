"""Plots of a test of sources, which need no 3D viewer."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._inputs.aliases import Picks
from .._results.plots import AxesArgument, Style
from .._results.pointwise import PointwiseResult
from .._results.source_rows import SourceRows
from .._results.values import rows_of, sizes_of
from .._results.verdicts import describe_nothing, format_p
from ._canvas import Canvas
from ._clusters import choose_clusters, no_clusters
from ._common import plain
from ._findings import title_of
from ._pointwise import draw_mean, drawn_values, shade_runs, significance_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Each view's horizontal and vertical axis, and the sides at its left and right.
_VIEWS = ((1, 2, "back", "front"), (0, 2, "left", "right"), (0, 1, "left", "right"))
_MAX_LABELS = 4


class _Finding(NamedTuple):
    """What one row of panels shows. The masks are (n_rows, n_times)."""

    candidates: np.ndarray  # the points among which the peak is sought
    significant: np.ndarray
    heading: str


def plot_sources(
    result: PointwiseResult,
    picks: Picks,
    alpha: float,
    kind: str,
    axes: AxesArgument,
    style: Style,
) -> Canvas:
    """Draw all significant sources together, or each of the strongest labels."""
    if kind != "auto":
        raise ValueError(f"kind={kind!r} is for channels. Omit it for sources.")
    rows, mask = _rows_of(result), result.mask(alpha)
    groups, more = [rows.find(picks)], ""
    if rows.regions is not None:
        chosen = groups[0]
        if picks is None:
            strength = np.abs(result.stat * mask if mask.any() else result.stat).max(1)
            n_found = max(mask.any(axis=1).sum(), 1)
            chosen = np.argsort(-strength, kind="stable")[: min(n_found, _MAX_LABELS)]
            n_left = n_found - len(chosen)
            more = f" ({n_left} more significant labels are not shown)" * int(
                n_left > 0
            )
        groups = list(chosen[:, None])
    findings = []
    for group in groups:
        inside = np.zeros(mask.shape, bool)
        inside[group] = True
        significant = inside & mask
        heading = "" if significant.any() else "Not significant. "
        findings.append(
            _Finding(significant if heading == "" else inside, significant, heading)
        )
    canvas = _draw(result, findings, alpha, axes, style)
    nothing = f". {describe_nothing(result, alpha)}" * (not mask.any())
    canvas.title(title_of(result) + more + nothing)
    return canvas


def plot_source_clusters(
    result: PointwiseResult,
    alpha: float,
    n_clusters: int,
    axes: AxesArgument,
    style: Style,
) -> Canvas:
    """Give each cluster a row."""
    shown, title = choose_clusters(result, alpha, n_clusters)
    if not len(shown):
        return no_clusters(result, axes, style)
    assert result.clusters is not None
    findings = []
    for label in shown:
        inside, p = result.cluster_labels == label, result.clusters.loc[label, "p"]
        heading = (
            f"Cluster p = {format_p(p, alpha)}{', not significant' * int(p > alpha)}. "
        )
        findings.append(_Finding(inside, inside & (p <= alpha), heading))
    canvas = _draw(result, findings, alpha, axes, style)
    canvas.title(title)
    return canvas


def _rows_of(result: PointwiseResult) -> SourceRows:
    rows = rows_of(result)
    assert isinstance(rows, SourceRows)
    return rows


def _draw(
    result: PointwiseResult,
    findings: list[_Finding],
    alpha: float,
    axes: AxesArgument,
    style: Style,
) -> Canvas:
    rows, n = _rows_of(result), len(findings)
    canvas = Canvas(
        axes, style, (n, 4), (12, 1.2 + 2.8 * n), width_ratios=[1.15, 1, 1, 2.2]
    )
    entries: dict[str, Any] = {}
    for place, (panels, finding) in enumerate(zip(canvas.axes, findings, strict=True)):
        sizes = np.where(finding.candidates, sizes_of(result), -1.0)
        row, time = np.unravel_index(sizes.argmax(), sizes.shape)
        _project(canvas, panels[:3], result, finding.significant, int(row))
        spans = shade_runs(panels[3], result, finding.significant[row])
        entries[significance_label(result, alpha)] = spans
        entries |= draw_mean(canvas, panels[3], result, [int(row)], alpha, place)
        if len(result.times) > 1:
            panels[3].set_xlim(result.times[[0, -1]])
        where = ", ".join(f"{x:.0f}" for x in (1e3 * rows.places[row]).round() + 0.0)
        panels[3].set_title(
            f"{finding.heading}Peak at {result.times[time]:.3g} s\n"
            f"{plain(rows.names[row])} ({where} mm)",
            fontsize="medium",
        )
    panels[3].set_xlabel("Time (s)")
    canvas.legend(entries, "lower center", ncols=2)
    return canvas


def _project(
    canvas: Canvas,
    panels: np.ndarray,
    result: PointwiseResult,
    significant: np.ndarray,
    peak: int,
) -> None:
    """Colour each source by its largest significant effect, the largest on top."""
    rows, (drawn, label) = _rows_of(result), drawn_values(result, peak)
    drawn = drawn * significant
    by_row = np.take_along_axis(drawn, np.abs(drawn).argmax(axis=1)[:, None], 1)[:, 0]
    owners, sources = rows.members.nonzero()
    values, places = by_row[owners], rows.space.places
    order = np.argsort(np.abs(values), kind="stable")[np.count_nonzero(values == 0) :]
    limit, is_signed = np.abs(values).max() or 1.0, result.stat_name == "t"
    size = np.clip(2500 / len(places) ** 0.7, 3, 60)
    panel: Axes
    for panel, (across, up, left, right) in zip(panels, _VIEWS, strict=True):
        dots: dict[str, Any] = dict(s=size, linewidths=0, rasterized=True)
        panel.scatter(places[:, across], places[:, up], color="0.85", **dots)
        image = panel.scatter(
            *places[sources[order]][:, [across, up]].T,
            c=values[order],
            cmap=canvas.cmap("RdBu_r" if is_signed else "YlOrRd"),
            vmin=-limit * is_signed,
            vmax=limit,
            **dots,
        )
        panel.plot(*rows.places[peak, [across, up]], "ko", fillstyle="none", ms=9)
        panel.set(aspect="equal", adjustable="datalim", xticks=[], yticks=[])
        panel.set_xlabel(f"{left} ↔ {right}", fontsize="small")
        panel.spines[:].set_visible(False)
    for panel, view in zip(panels, ("side", "back", "top"), strict=True):
        panel.set_title(f"From the {view}", fontsize="small")
    if len(order):
        bar = canvas.figure.colorbar(
            image, ax=panels.tolist(), location="bottom", shrink=0.4, aspect=30
        )
        bar.set_label(f"{label}, where significant", fontsize="small")
