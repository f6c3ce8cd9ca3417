"""The errors of latencies, by a multiplier bootstrap of the units' influences.

A resample adds each unit's influence to the wave with a random normal weight. The sum
is divided by the root of χ² / df, so a linear measure would get Student's interval.

A latency is biased in noise, and the resamples are biased the same way once more. So
their percentiles would double the bias. Instead an interval is the latency ± the
distance that 95% of the resamples stay within (a symmetric bootstrap).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, special

from .. import _thresholds as thresholds
from .._inference.dof import combined_df
from .._inference.fading import fade
from .._inference.influences import UnitInfluences
from .waves_measures import MEASURES


@dataclass(frozen=True)
class Wave:
    """A positive wave in its window, and the sources of its error, with one row."""

    times: np.ndarray
    values: np.ndarray
    sources: Sequence[UnitInfluences]

    @property
    def stderr(self) -> np.ndarray:
        """The standard error at each time."""
        return np.linalg.norm(self._root, axis=0)

    def chance(self) -> float:
        """Bound the probability that noise alone gives so high a t in the window.

        It is that of starting so high, plus the expected number of upward crossings
        (Rice's formula, for a t process).
        """
        stderr = np.maximum(self.stderr, 1e-12 * np.abs(self.values).max())
        t, directions = (self.values / stderr).max(), self._root / stderr
        length = np.linalg.norm(np.diff(directions, axis=1), axis=0).sum()
        variances = np.array([np.square(_root([s])).sum() for s in self.sources])
        if not variances.any():
            return 0.0
        shares = variances / variances.sum()
        df = combined_df(*zip(shares, (s.df for s in self.sources), strict=True))
        crossings = length / (2 * np.pi) * (1 + t**2 / df) ** ((1 - df) / 2)
        return float(special.stdtr(df, -t) + crossings)

    def smoothed(self) -> np.ndarray:
        """Take out the cosines that could be noise."""
        cosines = fft.dct(self.values, norm="ortho")
        noise = np.linalg.norm(fft.dct(self._root, norm="ortho"), axis=0)
        z = np.abs(cosines) / np.maximum(noise, 1e-12 * np.abs(cosines).max())
        return fft.idct(cosines * fade(z, thresholds.WAVE_DETAIL_Z), norm="ortho")

    def latencies(self, waves: np.ndarray, measure: str, fraction: float) -> np.ndarray:
        """Measure (n_waves, n_times) in seconds."""
        positions = MEASURES[measure](waves, fraction)
        return np.interp(positions, np.arange(len(self.times)), self.times)

    @cached_property
    def _root(self) -> np.ndarray:
        return np.vstack([_root([source]) for source in self.sources])


def draw_errors(
    waves: Sequence[Wave], n_resamples: int, rng: np.random.Generator
) -> list[np.ndarray]:
    """Draw errors (n_resamples, n_times) for each of waves that share their units."""
    errors = [np.zeros((n_resamples, len(wave.times))) for wave in waves]

    def add(sources: Sequence[UnitInfluences], totals: Sequence[np.ndarray]) -> None:
        root = _root(sources)
        weights = rng.standard_normal((n_resamples, len(root)))
        quantiles = (rng.permutation(n_resamples)[:, None] + 0.5) / n_resamples
        parts = np.split(root, np.cumsum([t.shape[1] for t in totals])[:-1], axis=1)
        for source, part, total in zip(sources, parts, totals, strict=True):
            chi2 = 2 * special.gammaincinv(source.df / 2, quantiles)
            total += weights * np.sqrt(source.df / chi2) @ part

    shared = ([s for s in wave.sources if s.is_shared] for wave in waves)
    for sources in zip(*shared, strict=True):
        add(sources, errors)
    for wave, total in zip(waves, errors, strict=True):
        for source in wave.sources:
            if not source.is_shared and source.values.any():
                add([source], [total])
    return errors


def latency_errors(
    wave: Wave, errors: np.ndarray, measure: str, fraction: float
) -> np.ndarray:
    """Give how far ``errors`` move the latency, (n_copies, n_resamples) in seconds.

    They are added to the wave, and to its smoothed copy. Either alone can be too
    steady: the wave where a ripple of noise makes a slow flank look steep, and the copy
    where it has lost a second peak. The area averages over ripples, and takes no copy:
    one of a broad wave can lose nearly all of its area to the smoothing.
    """
    copies = [wave.values] if measure == "area" else [wave.values, wave.smoothed()]
    return np.array(
        [
            wave.latencies(values + errors, measure, fraction)
            - wave.latencies(values[None], measure, fraction)
            for values in copies
        ]
    )


def margin(errors: np.ndarray, alpha: float) -> float:
    """Give the largest estimate whose `p_value` is above ``alpha``."""
    rank = int(alpha * (errors.shape[1] + 1) + 1e-9)
    return float(np.sort(np.abs(errors))[:, -rank].max())


def p_value(estimate: float, errors: np.ndarray) -> float:
    """Tell how often errors (n_copies, n_resamples) are as large, by the worse row."""
    count = (np.abs(errors) >= abs(estimate)).sum(axis=1).max()
    return float((count + 1) / (errors.shape[1] + 1))


def _root(sources: Sequence[UnitInfluences]) -> np.ndarray:
    """Give R, whose RᵀR is the covariance of waves with the same units, end to end."""
    values = np.hstack([source.values[:, 0] for source in sources])
    if all(source.noise is None for source in sources):
        return values
    noise = np.hstack(
        [0 * s.values[:, 0] if s.noise is None else s.noise[:, 0] for s in sources]
    )
    basis, triangle = np.linalg.qr(np.vstack([values, noise]).T)
    signs = np.repeat([1, -1], len(values))
    variances, axes = np.linalg.eigh(triangle * signs @ triangle.T)
    # The symmetric root does not depend on the signs that the eigenvectors are given.
    return axes * np.sqrt(variances.clip(0)) @ axes.T @ basis.T
