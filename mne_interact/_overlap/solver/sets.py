"""What each set of events, such as those of one item, adds to the waveforms.

An event's influence is ``(XᵀX)⁻¹ (x ⊗ r)``, with r the residual in its window.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._numerics import parallel, spans
from ..._numerics.spans import Reader
from .deconvolution import Deconvolution
from .lagged import Filler, LaggedDesign
from .streams import StreamDesign

_READ_SAMPLES = 2**13
_GATHERED_VALUES = 2**17  # few enough for the processor's cache


def copying(read: Reader) -> Filler:
    """Make a `Filler` that copies the signal unchanged."""
    return lambda out, start: np.copyto(out, read(start, start + len(out)).T)


def residuals_of(
    design: LaggedDesign,
    waveforms: np.ndarray,
    read: Reader,
    kept: np.ndarray,
    drift: Reader | None,
) -> Filler:
    """Make a `Filler` of the ``kept`` residuals, less the fitted ``drift``."""
    subtract = design.subtracter(waveforms)

    def fill(out: np.ndarray, start: int) -> None:
        samples = np.arange(start, start + len(out))
        np.copyto(out, read(start, start + len(out)).T)
        subtract(out, start)
        if drift is not None:
            out -= drift(start, start + len(out)).T
        out[~spans.contains(kept, samples)] = 0

    return fill


def set_scores(
    design: LaggedDesign, fill: Filler, sets: np.ndarray, n_sets: int, n_channels: int
) -> np.ndarray:
    """Compute each set's Xᵀy, (n_lags, n_coefs, n_sets, n_channels).

    ``sets`` (n_events,) is -1 for an event without one.
    """
    n_lags = design.n_lags
    scores = np.zeros((n_sets, design.n_coefs, n_lags * n_channels))
    step = max(_GATHERED_VALUES // scores.shape[2], 8)
    # Long chunks, since each one costs a pass over all scores.
    chunks = design.chunks(max(n_channels // 2, 1))
    longest = max(np.ptp(design.onsets[chunk]) for chunk in chunks) + n_lags
    # With time first, a window is one run of memory.
    buffer = np.empty((longest, n_channels))
    windows = sliding_window_view(buffer.ravel(), scores.shape[2])[::n_channels]

    def add(index: int, values: np.ndarray, places: np.ndarray) -> None:
        for first in range(0, len(places), step):
            part = slice(first, first + step)
            scores[index] += values[part].T @ windows[places[part]]

    for chunk in chunks:
        starts, ids = design.onsets[chunk] + design.window[0], sets[chunk]
        places, values = starts - starts[0], design.values[chunk]
        pieces = spans.split(np.array([[0, places[-1] + n_lags]]), _READ_SAMPLES)
        n_jobs = None if buffer.size > 4 * _GATHERED_VALUES else 1
        jobs = [(buffer[low:high], starts[0] + low) for low, high in pieces]
        list(parallel.in_threads(fill, jobs, n_jobs))
        parts = [
            (i, values[ids == i], places[ids == i]) for i in np.unique(ids[ids >= 0])
        ]
        list(parallel.in_threads(add, parts, n_jobs))
    shaped = scores.reshape(n_sets, design.n_coefs, n_lags, n_channels)
    return np.ascontiguousarray(shaped.transpose(2, 1, 0, 3))


def owned_spans(
    onsets: np.ndarray, sets: np.ndarray, recorded: np.ndarray, window: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray]:
    """Give each item the time until the next one's onset. Returns spans, and sets."""
    starts, first = np.unique(onsets[sets >= 0], return_index=True)
    reach = spans.widen(recorded, (1 - window[1], 1 - window[0]))
    # The time before a run's first item is that item's too.
    run = np.searchsorted(reach[:, 1], starts, side="right").clip(max=len(reach) - 1)
    is_first = np.diff(run, prepend=-1) > 0
    starts = np.where(is_first, np.minimum(reach[run, 0], starts), starts)
    stops = np.minimum(np.r_[starts[1:], reach[-1, 1]], reach[run, 1])
    event, _, pieces = spans.crossings(starts, np.maximum(stops, starts), reach)
    is_real = pieces[:, 1] > pieces[:, 0]
    return pieces[is_real], sets[sets >= 0][first][event][is_real]


def span_scores(
    design: StreamDesign,
    fill: Filler,
    owned: np.ndarray,
    owners: np.ndarray,
    n_sets: int,
    n_channels: int,
    is_centred: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Compute each set's Xᵀy as `set_scores` does, from the predictors in its spans.

    Also returns those samples' predictors (n, n_coefs), and their sets.
    """
    scores = np.zeros((*design.active.shape, n_sets, n_channels))
    values, sets, window = [], [], design.window
    for index in np.unique(owners):
        pieces = owned[owners == index]
        values.append(np.hstack([design.dense(*piece) for piece in pieces]).T)
        sets.append(np.full(len(values[-1]), index))
    # Centre continuous predictors, since each run's constant absorbs their mean.
    centre = np.concatenate(values).mean(axis=0) * is_centred

    def read(start: int, stop: int) -> np.ndarray:
        fill(out := np.empty((stop - start, n_channels)), start)
        return out.T

    for predictors, where in zip(values, sets, strict=True):
        predictors -= centre
        pieces = owned[owners == where[0]]
        alone = StreamDesign(
            design.onsets[:0], design.values[:0], design.windows, pieces, predictors.T
        )
        scores[:, :, where[0]] = alone.project_reader(read, spans.widen(pieces, window))
    return scores, np.concatenate(values), np.concatenate(sets)


def set_influences(equations: Deconvolution, scores: np.ndarray) -> np.ndarray:
    """Multiply the scores of drift-free residuals by (XᵀX)⁻¹."""
    shape, size = equations.active.shape, equations.active.size
    flat = scores.reshape(size, -1)
    # With more columns than unknowns, forming the inverse is faster.
    columns = np.eye(size) if flat.shape[1] > size else flat
    solved = equations.solve(columns.reshape(*shape, -1))
    if columns is not flat:
        solved = solved.reshape(size, size) @ flat
    return solved.reshape(scores.shape)
