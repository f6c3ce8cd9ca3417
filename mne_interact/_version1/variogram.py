"""The covariance of circular kernels, under noise that is not circular.

An epoch's end lies far from its start, though the DFT makes them neighbours. A spectrum
cannot tell, so slow noise needs a variogram: half the mean squared difference between
two samples, by their distance.
"""

from itertools import combinations_with_replacement

import numpy as np
from scipy import fft


def variogram_covariance(
    filters: np.ndarray, baseline: slice, variogram: np.ndarray
) -> np.ndarray:
    """Compute columns' covariance after a baseline, (n_channels, n_times, q, q).

    A column is the sum of the trials, circularly convolved with its ``filters`` (q,
    n_trials, n_times).
    """
    q, _, n_times = filters.shape
    period = np.zeros(n_times)
    period[baseline] = 1 / len(period[baseline])
    # The weight of each sample in the column's mean over the baseline.
    means = fft.irfft(fft.rfft(filters).conj() * fft.rfft(period), n_times)
    covariance = np.empty((*variogram.shape, q, q))
    for a, b in combinations_with_replacement(range(q), 2):
        products = _products(filters[[a, b]], means[[a, b]])
        covariance[..., a, b] = covariance[..., b, a] = -variogram @ products.T
    return covariance


def _products(filters: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Sum two columns' weights, multiplied at each distance: (n_times, n_distances).

    At the time s, the weight of a trial's sample t is ``filter[s - t] - mean[t]``. Each
    term of the product is a running sum along the diagonals of one matrix.
    """
    n = filters.shape[2]
    time, distance = np.ogrid[:n, :n]

    def paired(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return first.reshape(-1, n).T @ second[::-1].reshape(-1, n)

    running = paired(filters, filters)[time, time - distance].cumsum(axis=0)
    products = running - running[(time + distance) % n, distance]
    products += running[-1] * (time + distance < n)

    running = paired(filters, means)[time - distance, distance].cumsum(axis=1)
    products -= running[time - distance, n - 1 - distance]
    later = running[:, -1:] - np.pad(running[:, :-1], [(0, 0), (1, 0)])
    products -= later[(time + distance) % n, distance]

    constant = paired(means, means)
    return products + [np.trace(constant, d) for d in range(n)]
