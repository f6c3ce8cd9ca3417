import numpy as np
import pytest
from scipy import linalg

from mne_interact._version1.variogram import (
    variogram_covariance,
)

from helpers import assert_close


@pytest.mark.parametrize("n_times", [11, 12])
def test_covariance_equals_the_dense_one(n_times):
    filters = np.random.default_rng(0).standard_normal((3, 5, n_times))
    autocovariance = 0.8 ** np.arange(n_times)
    weights = np.array(
        [[linalg.circulant(own) for own in column] for column in filters]
    )
    weights -= weights[:, :, 1:4].mean(axis=2, keepdims=True)
    expected = np.einsum(
        "qjst,tu,rjsu->sqr", weights, linalg.toeplitz(autocovariance), weights
    )
    found = variogram_covariance(filters, slice(1, 4), 1 - autocovariance[None])
    assert_close(found[0], expected)
