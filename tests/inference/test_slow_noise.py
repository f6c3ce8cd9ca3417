"""Noise that is slower than a block."""

import numpy as np
import pytest
from scipy import signal

from mne_interact._inference.slow_noise import SlowNoise


def test_a_drift_under_offsets_is_measured_by_its_steps():
    rng = np.random.default_rng(0)
    counts, stretches = rng.integers(50, 150, 60), np.arange(60) // 10
    white = rng.standard_normal((counts.sum() + 2000, 500))
    slow = signal.lfilter([1], [1, -np.exp(-1 / 400)], white, axis=0)[2000:]
    levels = np.add.reduceat(slow, counts.cumsum() - counts) / counts[:, None]
    weights = np.where(np.arange(60) % 10 < 5, 1.0, -1.0)
    offset = levels + 1e3 * stretches[:, None]
    found = SlowNoise.within_stretches(
        weights[:, None, None], offset, counts / 100, stretches
    )
    by_stretch = levels.reshape(6, 10, -1)
    shown = np.square(by_stretch - by_stretch.mean(axis=1, keepdims=True)).sum((0, 1))
    total = found.covariance.mean() + shown.mean()
    assert total == pytest.approx(6 * np.var(weights[:10] @ by_stretch), rel=0.2)
    assert np.median(found.correlation) == pytest.approx(np.exp(-1 / 4))
    assert np.median(found.z) > 3.5
