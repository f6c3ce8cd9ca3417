"""A result as tables."""

from __future__ import annotations

import mne
import numpy as np
import pandas as pd
from scipy import special

from .._inference.corrections import runs
from .._inputs.aliases import Units
from .._logging import quietly
from .values import PointwiseValues
from .verdicts import shown_if_empty


def margins(result: PointwiseValues, alpha: float) -> np.ndarray:
    """Compute half the width of each point's two-sided confidence interval."""
    assert result.stderr is not None
    return special.stdtrit(result.df, 1 - alpha / 2) * result.stderr.data


def point_table(result: PointwiseValues, alpha: float, units: Units) -> pd.DataFrame:
    """Give every point a row."""
    factors = unit_factors(result.info, units, result.freqs is not None).to_numpy()
    columns = {"stat": result.stat, "df": result.df, "p": result.p}
    if result.effect is not None and result.stderr is not None:
        effect, stderr, margin = (
            (array.T * factors).T
            for array in (
                result.effect.data,
                result.stderr.data,
                margins(result, alpha),
            )
        )
        columns = {"effect": effect, "stderr": stderr} | columns
        columns |= {"ci_low": effect - margin, "ci_high": effect + margin}
    if result.stat_name == "F":
        columns["df_num"] = np.full(result.p.shape, result.df_num)
    columns |= {"p_uncorrected": result.p_uncorrected, "p_cautious": result.p_cautious}
    return result._rows.labels(result.times).assign(
        **{k: v.ravel() for k, v in columns.items()}
    )


def unit_factors(info: mne.Info, units: Units, is_power: bool) -> pd.Series:
    """Find each channel's factor from SI to the ``units``."""
    if units is None:
        return pd.Series(1.0, info.ch_names)
    if is_power:
        raise ValueError("Power keeps the unit of its input. Omit units.")
    with quietly():
        plain = mne.create_info(info.ch_names, 1.0, info.get_channel_types())
        ones = mne.EvokedArray(np.ones((info["nchan"], 1)), plain)
        return pd.Series(ones.get_data(units=units)[:, 0], info.ch_names)


def summary_table(result: PointwiseValues, alpha: float, units: Units) -> pd.DataFrame:
    """Give every significant cluster or span a row, with the values at its peak."""
    groups, points = _findings(result, alpha), point_table(result, alpha, units)
    size, times = np.abs(result.stat).ravel(), points["time"].to_numpy()
    table = points.iloc[[group[size[group].argmax()] for group in groups]].assign(
        tmin=[times[group].min() for group in groups],
        tmax=[times[group].max() for group in groups],
    )
    if result.window is not None:
        table[["tmin", "tmax"]] = result.window
    where = ["channel", *["freq"] * (result.freqs is not None), "tmin", "tmax", "time"]
    what = ["effect", "ci_low", "ci_high", "stat"]
    what += [*["df_num"] * ("df_num" in table), "df", "p", "p_uncorrected"]
    table = table.reindex(columns=where + what)
    kinds = pd.Series(result.info.get_channel_types(), result.ch_names)
    if kinds.nunique() > 1:  # and so the effects' units
        table.insert(1, "ch_type", kinds[table["channel"]].to_numpy())
    if result.clusters is None:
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
