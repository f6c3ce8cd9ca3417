"""Signals predicted by an overlap model, shaped like the input."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._inputs.gate import Data
from .._inputs.layout import Layout
from .._inputs.timeline.clock import PlacedEpochs
from .._inputs.timeline.raw import locate_not_finite
from .._inputs.windows import baseline_lags
from .._messages import warn
from .._numerics import spans
from .._numerics.spans import Reader
from .._results.scores import r_squared
from .design import OverlapDesign
from .solver.drift_basis import ONE_BLOCK
from .streams import filled_in, to_samples

_CHUNK_SAMPLES = 2**14


class Responses(NamedTuple):
    """What a prediction needs of a fit."""

    waveforms: np.ndarray  # (n_lags, n_coefs, n_channels), before the baseline
    layout: Layout
    overlap: bool
    has_offsets: bool


class Trials(NamedTuple):
    """Single trials (n_trials, n_channels, n_times), with and without neighbours."""

    events: np.ndarray  # their places in the timeline
    times: np.ndarray
    before: np.ndarray
    after: np.ndarray
    residuals: Callable[[], np.ndarray]


class Prediction:
    """A fitted model's responses to the events of a timeline."""

    def __init__(self, fit: Responses, data: Data, design: OverlapDesign) -> None:
        timeline = design.timeline
        self.data, self.timeline, self.design = data, timeline, design
        self._waveforms, self._overlap = fit.waveforms, fit.overlap
        # Waveforms fitted on isolated epochs carry their baseline, and keep it there.
        has_baseline = not fit.has_offsets and (
            timeline.epochs is not None and _same_baseline(timeline.epochs, fit.layout)
        )
        self._rebaseline = not (has_baseline and design.coverage.is_isolated)
        filled = design
        if timeline.streams is not None:
            streams = filled_in(timeline.streams, np.abs(design.model.windows).max())
            filled = replace(design, timeline=replace(timeline, streams=streams))
        self._all = filled.lagged.predictor(fit.waveforms)
        if design.frees_drift and len(design.coverage.kept):
            self._add_drift()

    def predicted(self) -> list[np.ndarray]:
        """Predict each source's whole array."""
        if self.timeline.epochs is not None:
            return self._epochs(with_own=True)
        return [self._run(self._all, segments) for segments in self.timeline.runs]

    def residuals(self) -> list[np.ndarray]:
        """Subtract all responses from each source's array."""
        return self._subtracted(self.predicted())

    def without_neighbours(self) -> list[np.ndarray]:
        """Subtract from each epoch all responses but its own."""
        return self._subtracted(self._epochs(with_own=False))

    def trials(self) -> Trials:
        """Give the modelled events' single trials. Of Raw, only the whole ones."""
        timeline, design = self.timeline, self.design
        if (epochs := timeline.epochs) is not None:
            events, (first, stop) = epochs.own_event, epochs.window
            before = np.concatenate(epochs.data)
            after = np.concatenate(self.without_neighbours())
            left, times = lambda: np.concatenate(self.residuals()), self.data.times
            return Trials(events, times, before, after, left)
        if not len(design.used):
            raise ValueError(
                "There are no modelled events to cut trials around. Use residuals."
            )
        first, stop = design.lagged.window
        usable = spans.subtract(
            spans.union(timeline.signal.pieces),
            spans.union(*timeline.unusable.values()),
        )
        onsets = timeline.onsets[design.used]
        is_whole = spans.count_inside(onsets, (first, stop), usable) == stop - first
        events = design.used[is_whole]
        before = self._cut(
            timeline.signal.reader(usable), onsets[is_whole], first, stop
        )
        after = before - self._of_neighbours(events, first, stop)
        times = np.arange(first, stop) / timeline.sfreq
        return Trials(
            events, times, before, after, lambda: after - self._own(events, first, stop)
        )

    def corrected(
        self, batches: Iterable[np.ndarray], first: int, stop: int
    ) -> Iterator[np.ndarray]:
        """Yield batches of events' trials, without their neighbours' responses.

        Of Epochs, each event needs an epoch, and the lags are the epochs' own.
        """
        timeline = self.timeline
        if timeline.epochs is not None:
            trials = [trial for part in self.without_neighbours() for trial in part]
            by_event = dict(zip(timeline.epochs.own_event, trials, strict=True))
            yield from (np.array([by_event[i] for i in batch]) for batch in batches)
            return
        read = timeline.signal.reader(timeline.signal.pieces)
        for events in batches:
            signal = self._cut(read, timeline.onsets[events], first, stop)
            signal -= self._of_neighbours(events, first, stop)
            yield signal

    def residual_windows(self) -> np.ndarray:
        """Cut the kept residuals into windows, (n_windows, n_channels, n_lags)."""
        kept, length = self.design.coverage.kept, self.design.lagged.n_lags
        pieces, read = spans.split(kept, length), self.timeline.signal.reader(kept)
        starts = pieces[np.diff(pieces).ravel() == length, 0]
        windows = self._cut(read, starts, 0, length)
        windows -= self._cut(self._all, starts, 0, length)
        return windows

    def mean_square_left(self, region: np.ndarray) -> np.ndarray:
        """Average each channel's squared residuals over some of the kept spans."""
        read = self.timeline.signal.reader(self.design.coverage.kept)
        squares = [
            np.square(read(start, stop) - self._all(start, stop)).sum(axis=1)
            for start, stop in spans.split(region, _CHUNK_SAMPLES)
        ]
        return np.sum(squares, axis=0) / spans.size(region)

    def score(self) -> float:
        """Compute R² over the samples that a fit would use."""
        with np.errstate(invalid="ignore"):
            r2 = r_squared(self._scored_chunks(), self.data.layout.info)
        if not np.isfinite(r2):
            raise locate_not_finite(self.data, self.timeline, self.design.coverage.kept)
        return r2

    def _scored_chunks(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the signal and the residual of the samples that a fit would use."""
        epochs, kept = self.timeline.epochs, self.design.coverage.kept
        if epochs is None or self.design.frees_drift:
            read = self.timeline.signal.reader(kept)
            for start, stop in spans.split(kept, _CHUNK_SAMPLES):
                signal = read(start, stop)
                residual = signal - self._all(start, stop)
                if self.design.frees_drift:  # R² gives no credit for the drift
                    signal = signal - self._signal_drift(start, stop)
                yield signal, residual
            return
        baseline = slice(0)
        if epochs.baseline_window is not None and not self.design.coverage.is_isolated:
            ends = np.subtract(epochs.baseline_window, epochs.window[0])
            baseline = slice(*ends.clip(0))
        onsets = zip(self.timeline.onsets[epochs.own_event], epochs.usable, strict=True)
        for data, residuals in zip(epochs.data, self.residuals(), strict=True):
            for signal, residual in zip(data, residuals, strict=True):
                onset, usable = next(onsets)
                keep = spans.contains(kept, onset + np.arange(*epochs.window)) & usable
                # An excluded sample in the baseline offsets the whole epoch.
                if keep[baseline].all():
                    yield signal[:, keep], residual[:, keep]

    def _add_drift(self) -> None:
        """Add the drift that fits the data best to the prediction."""
        problem, responses = self.design.problem, self._all
        assert problem.drift is not None
        read = self.timeline.signal.reader(problem.kept)
        sums = np.zeros((len(problem.drift.owners), self._waveforms.shape[2]))
        for chunk in spans.split(problem.kept, _CHUNK_SAMPLES):
            signal = read(*chunk)
            parts = problem.drift.parts(chunk[None], ONE_BLOCK)
            for _, start, stop, cells, values in parts:
                sums[cells] += values @ signal[:, start - chunk[0] : stop - chunk[0]].T
        sums = np.nan_to_num(sums, posinf=0.0, neginf=0.0)  # score says where NaN is
        drift = problem.fitted_drift(sums, self._waveforms)
        self._signal_drift = problem.fitted_drift(sums, 0 * self._waveforms)
        self._all = lambda start, stop: responses(start, stop) + drift(start, stop)

    def _subtracted(self, predictions: list[np.ndarray]) -> list[np.ndarray]:
        timeline = self.timeline
        if timeline.epochs is not None:
            observed = iter(timeline.epochs.data)
        else:
            read = timeline.signal.reader(timeline.signal.pieces)
            observed = (self._run(read, segments) for segments in timeline.runs)
        return [np.subtract(next(observed), p, out=p) for p in predictions]

    def _run(self, read: Reader, segments: np.ndarray) -> np.ndarray:
        signal = np.empty((self._waveforms.shape[2], spans.size(segments)))
        filled = 0
        for start, stop in spans.split(segments, _CHUNK_SAMPLES):
            signal[:, filled : filled + stop - start] = read(start, stop)
            filled += stop - start
        return signal

    def _epochs(self, *, with_own: bool) -> list[np.ndarray]:
        """Predict each epoch's overlap and, if ``with_own``, its own response too."""
        epochs = self.timeline.epochs
        assert epochs is not None
        usage = self.design.coverage.usage["n_samples"]
        # Even epochs that touch have a few unknown samples at their ends.
        n_unknown = usage.get("continuous predictor unknown", 0)
        if n_unknown > usage.sum() / 50:
            warn(
                f"{n_unknown} of the epochs' samples depend on continuous predictors "
                "between the epochs, which are taken to be at their means. For the "
                "exact values, pass the Raw."
            )
        # After cropping, the baseline may lie outside the epoch.
        baseline = epochs.baseline_window if self._rebaseline else None
        limits = np.array([epochs.window, baseline or epochs.window])
        first, stop = limits.min(), limits.max()

        if with_own and self._overlap:
            onsets = self.timeline.onsets[epochs.own_event]
            predicted = self._cut(self._all, onsets, first, stop)
        elif with_own:
            predicted = self._own(epochs.own_event, first, stop)
        else:
            predicted = self._of_neighbours(epochs.own_event, first, stop)
        if baseline is not None:
            period = predicted[:, :, baseline[0] - first : baseline[1] - first]
            levels = period.mean(axis=2, keepdims=True)
            predicted -= levels * ~epochs.as_recorded[:, None]
        predicted = predicted[:, :, epochs.window[0] - first : epochs.window[1] - first]
        return np.split(predicted, np.cumsum([len(data) for data in epochs.data])[:-1])

    def _of_neighbours(self, events: np.ndarray, first: int, stop: int) -> np.ndarray:
        """Predict the neighbours' responses in the window of each of ``events``."""
        if not self._overlap:
            return np.zeros((len(events), self._waveforms.shape[2], stop - first))
        predicted = self._cut(self._all, self.timeline.onsets[events], first, stop)
        for part in np.array_split(np.arange(len(events)), len(events) // 200 + 1):
            predicted[part] -= self._own(events[part], first, stop)
        return predicted

    def _own(self, events: np.ndarray, first: int, stop: int) -> np.ndarray:
        """Predict some events' own responses, (n_events, n_channels, n_lags)."""
        (low, high), values = self.design.lagged.window, self.design.values[events]
        padded = np.pad(
            self._waveforms,
            [(max(low - first, 0), max(stop - high, 0)), (0, 0), (0, 0)],
        )[max(first - low, 0) :][: stop - first]
        onsets = values * self.design.lagged.of_events
        predicted = np.tensordot(onsets, padded.transpose(1, 2, 0), 1)
        for coef in np.flatnonzero(self.design.model.kinds == "sustained").tolist():
            predicted += self._sustained(coef, values[:, coef], first, stop)
        return predicted

    def _sustained(
        self, coef: int, durations: np.ndarray, first: int, stop: int
    ) -> np.ndarray:
        """Predict each event's sustained response, (n_events, n_channels, n_lags)."""
        steps = np.pad(self._waveforms[:, coef].cumsum(axis=0), [(1, 0), (0, 0)])
        lags = np.arange(first, stop) - self.design.lagged.window[0] + 1
        ended = lags - to_samples(durations, self.timeline.sfreq)[:, None]
        on, off = (steps[lag.clip(0, len(steps) - 1)] for lag in (lags, ended))
        return (on - off).swapaxes(1, 2)

    def _cut(
        self, read: Reader, onsets: np.ndarray, first: int, stop: int
    ) -> np.ndarray:
        """Cut a signal around the onsets, a stretch at a time."""
        predicted = np.empty((len(onsets), self._waveforms.shape[2], stop - first))
        order = np.argsort(onsets)
        stretches = spans.split(spans.around(onsets, (0, stop - first)), _CHUNK_SAMPLES)
        for low, high in np.searchsorted(onsets[order], stretches):
            if high > low:
                start = onsets[order[low]]
                signal = read(start + first, onsets[order[high - 1]] + stop)
                for i in order[low:high]:
                    predicted[i] = signal[:, onsets[i] - start :][:, : stop - first]
        return predicted


def _same_baseline(epochs: PlacedEpochs, layout: Layout) -> bool:
    """Compare by samples, since FIF files hold the times in single precision."""
    new, fitted = (
        period and baseline_lags(period, epochs.time_shift, layout.info["sfreq"])
        for period in (epochs.baseline, layout.baseline)
    )
    return new == fitted
