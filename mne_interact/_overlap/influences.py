"""A subject's noise variance and item influences, for the group analysis."""

import numpy as np

from .._numerics import spans
from .design import OverlapDesign
from .fit import OverlapFit
from .solver.noise import LatencyNoise
from .solver.sets import (
    copying,
    owned_spans,
    residuals_of,
    set_influences,
    set_scores,
    span_scores,
)
from .solver.streams import StreamDesign


def noise_level(fit: OverlapFit) -> np.ndarray:
    """Estimate each channel's residual variance; NaN if too few df are left."""
    noise, lagged = fit.noise, fit.lagged
    if isinstance(noise, LatencyNoise):
        df, variance = noise.n_events.sum(), noise.sum_squares.sum(axis=1)
    else:
        df = spans.size(fit.problem.kept)
        # After a drift or a baseline, only the differences within a window are left.
        within = 2 * noise.variogram[:, : lagged.n_lags].mean(axis=1).clip(0)
        variance = df * fit.problem.fresh().by_group(
            lambda group: (
                noise.mean_square
                if group.equations.drift is None and group.baseline is None
                else within
            )[group.channels]
        )
    df -= lagged.active.sum()
    return variance / (df if df >= lagged.n_lags else np.nan)


def item_influences(
    fit: OverlapFit,
    design: OverlapDesign,
    waveforms: np.ndarray,
    sets: np.ndarray,
    n_sets: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Read the signal again, for the influence of each set of events on ``waveforms``.

    ``sets`` has an entry for each event of the timeline. Returns the influences
    (n_lags, n_coefs, n_sets, n_channels) before the baseline, and the predictors of
    each event or sample with its set.
    """
    problem, lagged, n_channels = design.problem, design.lagged, waveforms.shape[2]
    timeline, all_sets, sets = design.timeline, sets, sets[design.used]
    read, values = timeline.signal.reader(problem.kept), lagged.values
    if not fit.overlap:
        scores = set_scores(lagged, copying(read), sets, n_sets, n_channels)
        for index in np.unique(sets[sets >= 0]):
            set_values = lagged.values[sets == index]
            scores[:, :, index] -= set_values.T @ set_values @ waveforms
        return set_influences(problem.equations, scores), values, sets
    drift = None
    if problem.drift is not None:
        drift = problem.fitted_drift(fit.blocks.by_function(problem.drift), waveforms)
    fill = residuals_of(lagged, waveforms, read, problem.kept, drift)
    if isinstance(lagged, StreamDesign):
        owned, owners = owned_spans(
            timeline.onsets, all_sets, timeline.signal.pieces, lagged.window
        )
        is_centred = fit.model.kinds == "continuous"
        scores, values, sets = span_scores(
            lagged, fill, owned, owners, n_sets, n_channels, is_centred
        )
    else:
        scores = set_scores(lagged, fill, sets, n_sets, n_channels)
    influences = problem.by_group(
        lambda group: set_influences(group.equations, scores[..., group.channels])
    )
    return influences, values, sets
