"""What single trials show that a fit's sums do not: skew, and no variation at all."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from .. import _thresholds as thresholds
from .fading import fade
from .skew import Skew

_N_TIMES, _N_JUDGED_ROWS = 16, 16
_N_FOR_SKEW = 300  # trials
_ROUNDING = 1e-12


@dataclass(frozen=True)
class TrialDiagnostics:
    """What a fit saw in its single trials, (n_rows,) each; None if it saw nothing."""

    skewness: np.ndarray | None = None
    constant: np.ndarray | None = None  # bool: the same in every trial

    def pick(self, rows: np.ndarray) -> "TrialDiagnostics":
        """Keep some rows."""
        arrays = self.skewness, self.constant
        return TrialDiagnostics(*(None if a is None else a[rows] for a in arrays))

    def skew(self, design: np.ndarray, rows: np.ndarray) -> Skew | None:
        """Give the skew that the trials of a ``design`` lend its contrasts ``rows``."""
        if self.skewness is None:
            return None
        return Skew.of_trials(self.skewness, design, rows)


def skewness_of_power(parts: Iterable[np.ndarray]) -> np.ndarray | None:
    """Measure it in parts (n_trials, n_rows, n_times). Power needs no proof of skew."""
    moments = [Moments.of(trials) for trials in parts]
    return sum(moments[1:], moments[0]).skewness if moments else None


def find_constant(
    trials: Iterable[np.ndarray], negligible: np.ndarray | float = 0.0
) -> np.ndarray | None:
    """Mark the rows that are the same in all trials, each (n_rows, n_times).

    Differences that are ``negligible`` (n_rows,) do not count. It stops reading, and
    returns None, as soon as there are no such rows.
    """
    others = iter(trials)
    first = next(others)
    rows = np.arange(len(first))
    limits = np.maximum(_ROUNDING * np.abs(first).max(axis=1), negligible)
    for trial in others:
        rows = rows[np.abs(trial[rows] - first[rows]).max(axis=1) <= limits[rows]]
        if not len(rows):
            return None
    return np.isin(np.arange(len(first)), rows)


def some_times(n_times: int) -> np.ndarray:
    """Choose the samples at which the skew is measured."""
    return np.unique(np.linspace(0, n_times - 1, _N_TIMES).astype(int))


def some_trials(n_trials: int) -> np.ndarray:
    """Choose the trials in which the skew is measured."""
    return np.unique(np.linspace(0, n_trials - 1, _N_FOR_SKEW).astype(int))


def residual_skewness(
    trials: np.ndarray, fitted: Callable[[], np.ndarray]
) -> np.ndarray | None:
    """Give each row's skewness if it is clear, for trials (n_trials, n_rows, n_times).

    The responses can be what is skewed, so the ``fitted`` trials are taken out.
    """
    if not (clarity := Moments.of(trials).clarity):
        return None
    skewness = Moments.of(trials - fitted()).clear_skewness
    return None if skewness is None else clarity * skewness


@dataclass(frozen=True)
class Moments:
    """One person's trials about their mean. The fields are sums over the trials."""

    n_trials: int
    squares: np.ndarray  # (n_rows, n_times), unbiased
    cubes: np.ndarray
    lean: float  # Bowley's skewness, from the quartiles

    @classmethod
    def of(cls, trials: np.ndarray) -> "Moments":
        """Read trials (n_trials, n_rows, n_times) at `some_times`."""
        values = trials[..., some_times(trials.shape[2])].astype(float, copy=False)
        if (n := len(values)) < 3:
            return cls(0, zeros := np.zeros(values.shape[1:]), zeros, 0.0)
        with np.errstate(all="ignore"):  # what is not finite gets its own error
            values -= values[0]  # which leaves a constant no rounding
            values -= values.mean(axis=0)
            squares = np.square(values)
            cubes = np.einsum("nrt,nrt->rt", squares, values)
            lean = _quartile_lean(values)
        return cls(
            n,
            squares.sum(axis=0) * n / (n - 1),
            cubes * n**2 / (n - 1) / (n - 2),
            n * lean,
        )

    def __add__(self, other: "Moments") -> "Moments":
        return Moments(
            self.n_trials + other.n_trials,
            self.squares + other.squares,
            self.cubes + other.cubes,
            self.lean + other.lean,
        )

    @property
    def skewness(self) -> np.ndarray:
        """Each row's skewness, averaged over time."""
        with np.errstate(all="ignore"):
            by_time = np.sqrt(self.n_trials) * self.cubes / self.squares**1.5
        return np.nan_to_num(by_time, posinf=0.0, neginf=0.0).mean(axis=1)

    @property
    def clarity(self) -> float:
        """How clearly (0 to 1) the bulk of the values is skewed, and not artefacts."""
        chance = thresholds.BOWLEY_ERROR * self.n_trials**0.5
        limit = max(thresholds.BOWLEY_FLOOR * self.n_trials + chance, 1e-300)
        return float(fade(abs(self.lean) / limit, thresholds.BOWLEY_FADE))

    @property
    def clear_skewness(self) -> np.ndarray | None:
        """The `skewness` times its `clarity`, or None if that is 0."""
        return self.clarity * self.skewness if self.clarity else None


def _quartile_lean(values: np.ndarray) -> float:
    """Average Bowley's skewness of (n_trials, n_rows, n_times) over a few rows."""
    step = -(-values.shape[1] // _N_JUDGED_ROWS)
    low, middle, high = np.quantile(values[:, ::step], [0.25, 0.5, 0.75], axis=0)
    varies = high > low
    leanings = (high + low - 2 * middle)[varies] / (high - low)[varies]
    return float(leanings.mean()) if varies.any() else 0.0
