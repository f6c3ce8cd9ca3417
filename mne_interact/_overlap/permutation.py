"""Permuting the labels of single trials, which are read again for it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .. import _thresholds as thresholds
from .._inference.diagnostics import Diagnostics
from .._inference.evidence import Evidence, LinearMap, no_permuting
from .._inference.influences import UnitInfluences
from .._inference.resampling import Resampler
from .._inference.shuffles import RegressionShuffles
from .._inference.wald import Estimate, Statistic
from .._inputs.aliases import Recordings
from .._inputs.events.records import GivenEvents
from .._inputs.gate import read_like
from .._inputs.layout import Layout
from .._inputs.timeline.reading import read_timeline
from .._logging import log_level
from .._messages import held_warnings
from .._numerics import spans
from .fit import OverlapFit
from .solver.problem import OverlapProblem


@dataclass(frozen=True)
class Trials:
    """What it takes to cut a test's trials from the data of its fit."""

    problem: OverlapProblem
    layout: Layout
    overlap: bool
    projected: np.ndarray | None  # the fit's Xᵀy, which tells its data from others
    members: np.ndarray  # (n_events,) bool: in a selection that is tested
    rows: np.ndarray
    lags: slice
    n_subjects: int
    mean: LinearMap | None = None

    @classmethod
    def of(cls, fit: OverlapFit, rows: np.ndarray, lags: slice) -> "Trials":
        """Describe the test of ``rows`` at ``lags``."""
        members = fit.members[:, fit.model.owners[rows.any(axis=0)]].max(axis=1)
        projected = fit.blocks.total if fit.blocks else None
        return cls(
            fit.problem,
            fit.layout,
            fit.overlap,
            projected,
            members,
            rows,
            lags,
            fit.n_subjects,
        )

    def shuffles(self, X: Recordings | None, flat: np.ndarray) -> RegressionShuffles:
        """Check that the trials are exchangeable, and read them."""
        self._check_design()
        if X is None:
            raise ValueError(
                "A fit keeps no single trials, so permuting them needs the data of the "
                "fit. Pass those as X."
            )
        design = self.problem.lagged.values[self.members]
        used = design.any(axis=0)
        values = self._read(X)[..., None] * ~flat[..., None]
        shuffles = RegressionShuffles.of(design[:, used], self.rows[:, used], values)
        _check_mixed(shuffles.tested)
        return shuffles

    def _check_design(self) -> None:
        lagged = self.problem.lagged
        if self.projected is None:
            raise no_permuting("the model was saved by version 0.1. Fit it again.")
        if self.n_subjects > 1:
            raise no_permuting(
                f"the trials are of {self.n_subjects} subjects. Use GroupModel."
            )
        if not lagged.of_events.all() or self.problem.drift is not None:
            raise no_permuting(
                "a drift or a continuous response ties the trials to each other."
            )
        onsets = lagged.onsets[self.members | self.problem.overlap]
        if (np.diff(onsets) < lagged.n_lags).any():
            raise no_permuting("the trials overlap, so they share their signal.")
        whole = spans.count_inside(lagged.onsets, lagged.window, self.problem.kept)
        if (whole[self.members] < self._window.sum()).any():
            raise no_permuting(
                "parts of some trials were left out. Fit with overlap=False, which "
                "keeps only whole trials."
            )

    @property
    def _window(self) -> np.ndarray:
        """Mark the lags of the tested waveforms."""
        return self.problem.lagged.active[:, self.rows.any(axis=0)].max(axis=1)

    def _read(self, X: Recordings) -> np.ndarray:
        """Give the tested points, (n_trials, n_rows, n_times)."""
        problem, lagged = self.problem, self.problem.lagged
        with log_level(False), held_warnings():  # the fit has said it all
            data = read_like(X, self.layout, raw=True, one_baseline=True)
            given = GivenEvents(need="none" if data.is_raw else "some")
            signal = read_timeline(data, given, None, self.overlap).signal
        read, chunks = signal.reader(problem.kept), lagged.chunks(signal.n_channels)
        trials = np.concatenate([lagged.cut(read, chunk) for chunk in chunks])
        assert self.projected is not None
        errors = np.tensordot(lagged.values, trials, (0, 0)).transpose(2, 0, 1)
        errors = np.abs(errors - self.projected) * lagged.active[:, :, None]
        if not (errors <= 1e-4 * np.abs(self.projected).max(axis=0)).all():
            raise ValueError(
                "X is not what the model was fitted on. Pass the same data, unchanged. "
                "If the fit took boundaries or neighbours from events, fit the Epochs "
                "alone with overlap=False."
            )
        trials = trials[self.members]
        if (weights := problem.baseline_weights) is not None:
            levels = trials @ weights[:, self.rows.any(axis=0).argmax()]
            exempt = problem.without_baseline
            trials -= (levels if exempt is None else levels * ~exempt)[..., None]
        trials = trials[..., self.lags]
        return trials if self.mean is None else self.mean.apply(trials, axis=1)


def _check_mixed(labels: np.ndarray) -> None:
    """Refuse labels (n_trials, r), of unit norm, that come in runs."""
    z = (labels[1:] * labels[:-1]).sum(axis=0).max() * np.sqrt(len(labels))
    if z > thresholds.BLOCKED_Z and z**2 > thresholds.BLOCKED_R**2 * len(labels):
        raise no_permuting(
            "its conditions come in runs, so that a slow change of the signal would "
            "pass for an effect. If you have sorted or joined the epochs by condition, "
            "fit them in the order of the recording."
        )


@dataclass(frozen=True)
class TrialEvidence(Evidence):
    """An overlap model's evidence, whose trials can be permuted too."""

    of_fit: Evidence
    trials: Trials

    @cached_property
    def statistic(self) -> Statistic:
        return self.of_fit.statistic

    @property
    def units(self) -> str:
        return self.of_fit.units

    def describe(self) -> list[str]:
        return self.of_fit.describe()

    def estimate(self) -> Estimate:
        return self.of_fit.estimate()

    def diagnostics(self) -> Diagnostics:
        return self.of_fit.diagnostics()

    def unit_influences(self, linear_map: LinearMap) -> list[UnitInfluences]:
        origin = self.trials.problem.lagged.onsets.tobytes()
        sources = self.of_fit.unit_influences(linear_map)
        return [replace(source, origin=origin) for source in sources]

    def resampler(self, unit: str | None) -> Resampler:
        return self.of_fit.resampler(unit)

    def shuffler(self, unit: str | None, X: Recordings | None) -> tuple[Resampler, str]:
        if unit is not None:
            raise ValueError(f"Trials are permuted here, not {unit!r}. Omit unit.")
        shuffles = self.trials.shuffles(X, self.statistic.flat)
        return shuffles, shuffles.describe("trials")

    def map(self, linear_map: LinearMap) -> Evidence:
        trials = replace(self.trials, mean=replace(linear_map, X=None))
        return TrialEvidence(self.of_fit.map(linear_map), trials)
