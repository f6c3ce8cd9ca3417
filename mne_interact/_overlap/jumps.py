"""Whether continuous predictors really jump from zero at the edges of a run."""

import numpy as np

from .._inputs.gate import Data
from .._messages import listing, warn
from .._numerics import spans
from .design import OverlapDesign
from .prediction import Prediction, Responses

_FAR_FROM_ZERO = 4.0  # standard deviations
_MUCH_WEIGHT = 0.05  # relative to the variance of the predictor's slow changes
_CLEAR = 4.0  # times the residuals' variance


def warn_of_jumps(fit: Responses, data: Data, design: OverlapDesign) -> None:
    """Warn if a jump at a run's edge shapes a waveform, but is not in the signal."""
    if (streams := design.timeline.streams) is None:
        return
    pieces, kept, names = spans.union(streams.pieces), design.coverage.kept, []
    for name, values in zip(streams.names, streams.values, strict=True):
        if abs(mean := values.mean()) < _FAR_FROM_ZERO * values.std():
            continue
        coef = design.model.keys.index(name)
        first, stop = design.model.windows[coef]
        lags = np.arange(first, stop)
        beyond = spans.subtract(spans.widen(kept, (1 - stop, 1 - first)), pieces)
        edges = spans.intersect(kept, spans.widen(beyond, (first, stop)))
        is_zero = spans.contains(beyond, spans.samples_of(edges)[:, None] - lags)
        weight = mean**2 * np.square(is_zero.mean(axis=1)).sum() / spans.size(kept)
        chunks = np.split(values, range(len(lags), len(values), len(lags)))
        slow = [chunk.mean() for chunk in chunks]
        if weight <= _MUCH_WEIGHT * np.var(slow):
            continue
        jump = mean * is_zero @ fit.waveforms[lags - design.lagged.window[0], coef]
        left = map(Prediction(fit, data, design).mean_square_left, (edges, kept))
        if np.mean(np.square(jump).mean(axis=0) > _CLEAR * np.maximum(*left)) < 0.5:
            names.append(name)
    if names:
        warn(
            f"The continuous predictors {listing(names)} lie far from zero, but count "
            "as zero outside each run. That jump has much weight in their waveforms, "
            "and the signal does not show it. If they were already on, as luminance "
            "or pupil size is, subtract their mean. Otherwise mark a window's length "
            "at both ends of each run as BAD."
        )
