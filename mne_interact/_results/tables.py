"""A result as tables."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._inference.corrections import runs
from .._inputs.aliases import Units
from .values import PointwiseValues, sizes_of
from .verdicts import shown_if_empty


def margins(result: PointwiseValues, alpha: float, index: Any = ...) -> np.ndarray:
    """Compute half the width of the two-sided confidence intervals at an index."""
    assert result.stderr is not None
    return special.stdtrit(result.df[index], 1 - alpha / 2) * result.stderr.data[index]


def point_table(
    result: PointwiseValues,
    alpha: float,
    units: Units,
    points: np.ndarray | None = None,
) -> pd.DataFrame:
    """Give some points a row, by their flat indices, or else all."""
    points = np.arange(result.p.size) if points is None else points
    factors = result._rows.unit_factors(units)[points // len(result.times)]

    def column(array: np.ndarray) -> np.ndarray:
        return array.ravel()[points]

    columns = {name: column(getattr(result, name)) for name in ("stat", "df", "p")}
    if result.effect is not None:
        effect = column(result.effect.data) * factors
        sizes = {"effect": effect}
        if result.stderr is not None:
            sizes["stderr"] = stderr = column(result.stderr.data) * factors
            margin = special.stdtrit(columns["df"], 1 - alpha / 2) * stderr
            columns |= {"ci_low": effect - margin, "ci_high": effect + margin}
        columns = sizes | columns
    if result.stat_name == "F":
        columns["df_num"] = np.full(len(points), result.df_num)
    for name in ("p_uncorrected", "p_cautious"):
        columns[name] = column(getattr(result, name))
    return result._rows.labels(result.times, points).assign(**columns)


def summary_table(result: PointwiseValues, alpha: float, units: Units) -> pd.DataFrame:
    """Give every significant cluster or span a row, with the values at its peak."""
    groups, size = _findings(result, alpha), sizes_of(result).ravel()
    rows, times = result._rows, result.times
    peaks = np.array([group[size[group].argmax()] for group in groups], int)
    details = rows.details(peaks // len(times))
    table = point_table(result, alpha, units, peaks).assign(
        tmin=[times[group % len(times)].min() for group in groups],
        tmax=[times[group % len(times)].max() for group in groups],
        **details,
    )
    if result.window is not None:
        table[["tmin", "tmax"]] = result.window
    where = [rows.noun, *details, *["freq"] * (result.freqs is not None)]
    what = ["tmin", "tmax", "time", "effect", "ci_low", "ci_high", "stat"]
    what += [*["df_num"] * ("df_num" in table), "df", "p", "p_uncorrected"]
    table = table.reindex(columns=where + what)
    if result.clusters is None:
        if rows.noun == "source":  # thousands may share the smallest p
            table = table.iloc[np.argsort(-size[peaks], kind="stable")]
        table = table.sort_values("p", kind="stable")
    return shown_if_empty(table.reset_index(drop=True), result, alpha)


def _findings(result: PointwiseValues, alpha: float) -> list[np.ndarray]:
    """List each finding's points, by their flat indices."""
    mask = result.mask(alpha)
    if mask.size == 1:
        return [np.zeros(1, int)]
    if (labels := result.cluster_labels) is not None:
        return [np.flatnonzero(labels == label) for label in np.unique(labels[mask])]
    return [
        row * mask.shape[-1] + np.arange(start, stop)
        for row, significant in enumerate(mask.reshape(-1, mask.shape[-1]))
        for start, stop in runs(significant)
    ]
