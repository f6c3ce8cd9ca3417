"""A Volterra model placed in the epochs: its kernels' lags, and its solver."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Real

import numpy as np
import pandas as pd

from .._messages import listing
from .._overlap.solver import deconvolution
from .kernels import KernelModel
from .latencies import check_event
from .solver.finite import FiniteKernels, Row
from .solver.hansen import Hansen, Placement, synthesise

Lags = tuple[float, float] | Mapping[str, tuple[float, float]] | None


@dataclass(frozen=True)
class TrialDesign:
    """Kernels, and the trials that they are fitted on."""

    model: KernelModel
    latencies: pd.DataFrame
    amplitudes: np.ndarray
    times: np.ndarray
    sfreq: float
    rcond: float
    lags: dict[str, tuple[int, int]] | None  # by event: first lag, one past the last
    baseline: tuple[int, int] | None = None  # the samples of the epochs' baseline
    weights: np.ndarray | None = None
    # In a group, latencies with the whole group's minima and medians.
    landmarks: pd.DataFrame | None = None

    @property
    def aligned_on(self) -> pd.DataFrame:
        """The latencies that fix the times and the baseline of circular kernels."""
        return self.latencies if self.landmarks is None else self.landmarks

    @property
    def kernel_baseline(self) -> slice | None:
        """The samples that fix the constant of a kernel without ``lags``."""
        if self.lags is not None:
            return None
        before = np.count_nonzero(self.times <= self.aligned_on.min(axis=None))
        return slice(*self.baseline or (0, max(before, 1)))

    def baseline_period(self, event: str) -> tuple[float, float] | None:
        """Give `kernel_baseline` in seconds, on the time axis of an event's kernels."""
        if (samples := self.kernel_baseline) is None:
            return None
        tmin = self.span(event)[1]
        return tmin + samples.start / self.sfreq, tmin + (samples.stop - 1) / self.sfreq

    @cached_property
    def anchors(self) -> dict[str, float]:
        """Each event's median latency: time 0 of its kernels without ``lags``."""
        medians = self.aligned_on.median().fillna(0.0)
        return {
            e: round(medians[root] * self.sfreq) / self.sfreq
            for e, root in self.model.roots.items()
        }

    @cached_property
    def windows(self) -> np.ndarray:
        """Each column's first lag, and one past its last. Needs ``lags``."""
        assert self.lags is not None
        by_kernel = np.array([self.lags[k.events[0]] for k in self.model.kernels])
        return by_kernel[self.model.owners]

    def span(self, event: str) -> tuple[slice, float]:
        """Locate an event's kernels in the solver's array; give their first time."""
        if self.lags is None:
            return slice(None), self.times[0] - self.anchors[event]
        first, stop = self.lags[event]
        origin = self.windows.min()
        return slice(first - origin, stop - origin), first / self.sfreq

    def place(self, latencies: pd.DataFrame, amplitudes: np.ndarray) -> Placement:
        """Compute the events' shifts and column weights, for fitted or new trials."""
        origins = list(self.anchors.values()) if self.lags is None else self.times[0]
        shifts = np.nan_to_num((latencies.to_numpy() - origins) * self.sfreq)
        # Rounding would otherwise put a whole sample a hair below itself.
        return Placement(shifts.round(9).T, self.model.values(latencies, amplitudes))

    def hansen(self) -> Hansen:
        """Decompose the design at each frequency, whatever ``lags`` is."""
        placement = self.place(self.latencies, self.amplitudes)
        return Hansen(placement, len(self.times), self.rcond, self.weights)

    def finite_kernels(self) -> FiniteKernels:
        """Set up the equations of kernels with ``lags``."""
        placement = self.place(self.latencies, self.amplitudes)
        row = Row.of(placement, self.windows, len(self.times))
        return FiniteKernels(row, self.baseline)

    def solver(self) -> Hansen | FiniteKernels:
        """Set up the equations."""
        return self.hansen() if self.lags is None else self.finite_kernels()

    def predict(
        self, latencies: pd.DataFrame, amplitudes: np.ndarray, kernels: np.ndarray
    ) -> np.ndarray:
        """Add up the responses of trials, (n_trials, n_channels, n_times)."""
        placement = self.place(latencies, amplitudes)
        if self.lags is None:
            return synthesise(placement, kernels)
        return Row.of(placement, self.windows, len(self.times)).synthesise(kernels)


def read_lags(
    lags: Lags, model: KernelModel, sfreq: float
) -> dict[str, tuple[int, int]] | None:
    """Turn each event's span into samples."""
    if lags is None:
        return None
    lags = lags if isinstance(lags, Mapping) else dict.fromkeys(model.roots, lags)
    windows: dict[str, tuple[int, int]] = {}
    for event, span in lags.items():
        check_event(event, model.roots, "lags")
        if (
            np.shape(span) != (2,)
            or not all(isinstance(t, Real) and np.isfinite(float(t)) for t in span)
            or span[0] > span[1]
        ):
            raise ValueError(
                f"lags[{event!r}] must be (first, last) in seconds, got {span!r}."
            )
        window = (round(span[0] * sfreq), round(span[1] * sfreq) + 1)
        if windows.setdefault(model.roots[event], window) != window:
            raise ValueError(
                f"{event!r} is tied to {model.roots[event]!r}, so their lags must be "
                "equal."
            )
    if absent := [event for event, root in model.roots.items() if root not in windows]:
        raise ValueError(f"lags lacks {listing(absent)}. Give every event's span.")
    n_lags = int(np.ptp(list(windows.values())))
    if len(model.owners) ** 2 * n_lags > deconvolution.SIZE_LIMIT:
        raise ValueError(
            f"The model is too large for memory: {len(model.owners):,} columns at "
            f"{n_lags:,} lags. Lower order or n_basis, or shorten lags, which are in "
            "seconds."
        )
    return {event: windows[root] for event, root in model.roots.items()}
