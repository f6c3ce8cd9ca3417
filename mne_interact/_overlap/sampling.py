"""A look at single events' windows, for what the tests' sums cannot show."""

from dataclasses import replace

import numpy as np

from .._inputs.layout import Layout
from .._numerics import spans
from .._numerics.spans import Reader
from .._numerics.trials import Moments, find_constant, some_times
from .solver.lagged import LaggedDesign

_N_FOR_SKEW = 300  # events


def describe_trials(
    layout: Layout,
    read: Reader,
    design: LaggedDesign,
    kept: np.ndarray,
    waveforms: np.ndarray,
    overlap: bool,
) -> Layout:
    """Add the constant channels, and the residuals' skewness if it is clear."""
    n_lags, starts = design.n_lags, design.onsets + design.window[0]
    owners, _, parts = spans.crossings(starts, starts + n_lags, spans.union(kept))
    whole = owners[np.diff(parts).ravel() == n_lags]
    firsts = np.unique(starts[whole])
    if len(firsts) < _N_FOR_SKEW and not design.of_events.all():
        pieces = spans.split(kept, n_lags)
        firsts = pieces[np.diff(pieces).ravel() == n_lags, 0]
    if len(firsts) > 1:
        windows = (read(first, first + n_lags) for first in firsts)
        layout = replace(layout, constant=find_constant(windows))
    if layout.skewness is not None or not len(whole):
        return layout
    chosen = whole[np.unique(np.linspace(0, len(whole) - 1, _N_FOR_SKEW).astype(int))]
    lags = some_times(n_lags)

    def cut(reader: Reader) -> np.ndarray:
        return np.array([reader(a, a + n_lags)[:, lags] for a in starts[chosen]])

    if not Moments.of(values := cut(read)).is_skewed:
        return layout
    # The responses can be what is skewed.
    if overlap:
        values -= cut(design.predictor(waveforms))
    else:
        values -= np.einsum("ep,lpc->ecl", design.values[chosen], waveforms[lags])
    moments = Moments.of(values)
    return replace(layout, skewness=moments.skewness) if moments.is_skewed else layout
