"""A look at single events' windows, for what the tests' sums cannot show."""

from collections.abc import Iterable

import numpy as np

from .._inference.trials import (
    TrialDiagnostics,
    find_constant,
    residual_skewness,
    skewness_of_power,
    some_times,
    some_trials,
)
from .._inputs.flat import negligible_ranges
from .._inputs.gate import Data
from .._numerics import spans
from .._numerics.spans import Reader
from .design import OverlapDesign

_ENOUGH_EVENTS = 300  # to cover a recording with continuous predictors


def describe_trials(
    data: Data,
    applied: OverlapDesign,
    read: Reader,
    predict: Reader,
    waveforms: np.ndarray,
) -> TrialDiagnostics:
    """Find the constant channels, and the residuals' skewness if it is clear."""
    design, kept = applied.lagged, applied.coverage.kept
    baselines = applied.event_baselines
    n_lags, starts = design.n_lags, design.onsets + design.window[0]
    owners, _, parts = spans.crossings(starts, starts + n_lags, spans.union(kept))
    whole = owners[np.diff(parts).ravel() == n_lags]
    firsts = np.unique(starts[whole])
    if len(firsts) < _ENOUGH_EVENTS and not design.of_events.all():
        pieces = spans.split(kept, n_lags)
        firsts = pieces[np.diff(pieces).ravel() == n_lags, 0]
    info, constant = data.layout.info, None
    if len(firsts) > 1:
        windows = (read(first, first + n_lags) for first in firsts)
        ranges = np.ptp(read(firsts[0], firsts[0] + n_lags), axis=1)
        negligible = negligible_ranges(ranges, info, info.ch_names)
        constant = find_constant(windows, negligible)
    if (skewness := skewness_of_power(data.power_trials)) is not None or not len(whole):
        return TrialDiagnostics(skewness, constant)
    chosen, lags = whole[some_trials(len(whole))], some_times(n_lags)
    live = 1.0 if constant is None else ~constant[:, None]

    def sampled(trials: Iterable[np.ndarray]) -> np.ndarray:
        if baselines is not None:
            pairs = zip(trials, baselines[chosen], strict=True)
            trials = (trial - trial @ weights[:, None] for trial, weights in pairs)
        return live * np.array([trial[:, lags] for trial in trials])

    def cut(reader: Reader) -> np.ndarray:
        return sampled(reader(start, start + n_lags) for start in starts[chosen])

    def fitted() -> np.ndarray:
        if applied.problem.overlap:
            return cut(predict)
        return sampled((values @ waveforms).T for values in design.values[chosen])

    return TrialDiagnostics(residual_skewness(cut(read), fitted), constant)
