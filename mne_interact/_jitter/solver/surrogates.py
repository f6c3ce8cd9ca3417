"""The test of jitter, against the same trials' noise at other times."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .frame import Frame
from .noise import Noise, trial_weights, without
from .spatial import Mixture

N_SURROGATES = 1999


def window_whitener(noise: Noise, frame: Frame) -> np.ndarray:
    """Whiten the bins of one window, and ignore a straight line in them."""
    n_bins = frame.inside.stop - frame.inside.start
    whitener = noise.whitener(n_bins)
    return without(whitener @ np.arange(n_bins)[:, None], whitener)


def jitter_p_values(
    mixture: Mixture,
    levels: np.ndarray,
    frame: Frame,
    noise: Noise,
    rng: np.random.Generator,
    absorbed: float = 0.0,
) -> np.ndarray:
    """Test each level for jitter.

    A small shift adds a multiple of the wave's slope to a trial. So the score statistic
    for the variance of shifts is the trials' power along the slope of their mean. A
    surrogate keeps that mean, and takes each trial's noise from a random time near it.
    The fitted jitter has no part in this, so its bias in faint data does no harm.
    At those other times, the neighbours' fit has ``absorbed`` a share of the noise.
    """
    whitener, lags = window_whitener(noise, frame), frame.bins[frame.inside]
    splines, slopes = (whitener @ frame.binned_splines(lags, order) for order in (0, 1))
    p_values = []
    for level, mean in enumerate(mixture.means[:, frame.inside]):
        shape = np.linalg.lstsq(splines, whitener @ mean, rcond=None)[0]
        # A change of size is no jitter.
        slope = without((splines @ shape)[:, None], slopes @ shape)
        trials = mixture.deviations[levels == level]
        pieces = sliding_window_view(trials, len(lags), axis=1) @ whitener.T
        weights = trial_weights(np.square(pieces).sum(axis=2), len(lags) - 2)
        powers = weights * np.square(pieces @ slope)
        observed = powers[:, frame.inside.start].sum() * (1 - absorbed)
        sums = np.zeros(N_SURROGATES)
        for trial in powers:
            sums += rng.choice(trial[~np.isnan(trial)], N_SURROGATES)
        # Noise-free trials without jitter differ by rounding alone.
        rounding = 1e-9 * len(trials) * slope @ slope
        p_values.append((1 + np.sum(sums >= observed - rounding)) / (1 + N_SURROGATES))
    return np.array(p_values)
