"""A mixed model at one point, as a table."""

import numpy as np
import pandas as pd

from .._inference.wald import wald_test
from .._inputs.aliases import Units
from .._inputs.windows import nearest_time
from .._messages import suggest
from .._results.rows import unit_factors
from .fit import MixedFit
from .solver.satterthwaite import model_estimate


def point_summary(
    fit: MixedFit,
    channel: str | None,
    time: float | None,
    freq: float | None,
    units: Units,
) -> pd.DataFrame:
    """List the fixed effects with their tests, then the variance components."""
    place = _locate(fit, channel, time, freq)
    index = np.ravel_multi_index(place, fit.grid.map(fit.solution.flat).shape)
    names, rows = fit.design.predictors.names, []
    for name, weights in zip(names, np.eye(len(names)), strict=True):
        estimate = model_estimate(fit.solution, weights[None], len(fit.grid.times))
        t = wald_test(estimate)
        arrays = dict(
            stderr=np.sqrt(estimate.covariance), df=t.df, stat=t.values, p=t.p
        )
        test = {column: array.flat[index] for column, array in arrays.items()}
        effect = estimate.values.flat[index]
        rows.append(dict(kind="fixed", group="", term=name, estimate=effect) | test)
    groups = sorted((f.name for f in fit.design.factors), key=len, reverse=True)
    for kind, maps in zip(("sd", "correlation"), fit.variance_maps(), strict=True):
        for key, values in maps.items():
            group = next((name for name in groups if key.startswith(f"{name}/")), key)
            term, value = key[len(group) + 1 :], values[place]
            row = dict(kind=kind, group=group, term=term, estimate=value)
            if kind == "sd":
                row |= dict(estimate=np.sqrt(value), variance=value)
            rows.append(row)
    table, layout = pd.DataFrame(rows), fit.grid.layout
    factors = unit_factors(layout.channels, units, layout.axes is not None)
    factor = factors.iloc[place[0]]
    table.loc[table["kind"] != "correlation", ["estimate", "stderr"]] *= factor
    table["variance"] *= factor**2
    return table


def _locate(
    fit: MixedFit, channel: str | None, time: float | None, freq: float | None
) -> tuple[int, ...]:
    layout, times = fit.grid.layout, fit.grid.times
    names = layout.channels.ch_names
    if channel not in names and (channel is not None or len(names) > 1):
        raise ValueError(f"{channel!r} is no fitted channel. {suggest(channel, names)}")
    place = [0 if channel is None else names.index(channel)]
    if layout.axes is not None:
        if freq is None and len(layout.axes.freqs) > 1:
            raise ValueError("This model is one of power. Give freq, in Hz.")
        place.append(int(np.abs(layout.axes.freqs - (freq or 0)).argmin()))
    return (*place, nearest_time(time, times, layout.info["sfreq"]))
