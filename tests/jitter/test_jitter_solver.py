"""The solver's parts, against plain dense computations."""

import numpy as np
import pytest
from jitter_trials import bump
from scipy import optimize, signal, special

from mne_interact._jitter.solver.ascent import maximise
from mne_interact._jitter.solver.frame import Frame
from mne_interact._jitter.solver.likelihood import Likelihood
from mne_interact._jitter.solver.noise import fit_noise
from mne_interact._jitter.solver.spatial import mix_channels
from mne_interact._jitter.solver.surrogates import jitter_p_values

from helpers import assert_close

FRAME = Frame((-10, 60), (12, 33), 6.0)


def slow_noise(rng, *shape):
    return signal.lfilter([1], [1, -0.8], rng.standard_normal((*shape, 120)))[..., 50:]


def test_likelihood_and_gradient_are_those_of_the_model():
    rng, n_bins = np.random.default_rng(0), len(FRAME.bins[FRAME.reach])
    trials, levels = rng.standard_normal((9, n_bins)), np.arange(9) % 2
    weights, whitener = rng.uniform(0.5, 1.5, 9), np.diff(np.eye(n_bins), axis=0)
    likelihood = Likelihood(trials, levels, weights, FRAME, whitener)
    repeats, errors = rng.integers(3, size=(1, 9)), rng.normal(size=(1, 2, n_bins - 1))

    def dense(point):
        given = likelihood.unpack(point[None])
        waves = FRAME.shifted_splines @ given.shape[0] * likelihood.unit @ whitener.T
        total = likelihood._penalty(point[None])[0][0]
        for trial, i, weight, n in zip(trials, levels, weights, *repeats, strict=True):
            variance = given.spread[0, i] ** 2 + likelihood.least_sd**2
            scores = (likelihood.shifts - given.latency[0, i]) ** 2 / variance
            left = (
                whitener @ trial + errors[0, i] - likelihood._fixed @ given.fixed[0, i]
            )
            squares = np.square(left - given.amplitude[0, i] * waves).sum(axis=1)
            logs = special.log_softmax(-scores / 2) - weight * squares / 2
            total += n * special.logsumexp(logs)
        return total

    start = likelihood.start(0.3)
    points = start + rng.normal(0, 0.1, (2, len(start)))
    values, gradients = likelihood.evaluate(points, repeats, errors)
    assert np.diff(values)[0] == pytest.approx(dense(points[1]) - dense(points[0]))
    assert_close(gradients[0], optimize.approx_fprime(points[0], dense), 1e-5)


def test_each_function_of_a_batch_reaches_its_own_maximum():
    centres = np.random.default_rng(0).normal(size=(5, 3))

    def objective(points, rows):
        offsets = (points - centres[rows] + 1).T
        return -optimize.rosen(offsets), -np.array(
            [*map(optimize.rosen_der, offsets.T)]
        )

    points = maximise(objective, np.zeros((5, 3)), np.eye(3), 1e-14, 500)[0]
    assert_close(points, centres, 1e-4)


def test_noise_is_whitened_despite_gaps_and_offsets():
    rng = np.random.default_rng(0)
    noise = slow_noise(rng, 3000) + rng.normal(0, 100, (3000, 1))
    gapped = noise.copy()
    gapped[::3, 20:30] = np.nan
    whitened = noise[:, :15] @ fit_noise(gapped, 0.0).whitener(15).T
    assert np.abs(np.cov(whitened.T) - np.eye(14)).max() < 0.12


def test_p_is_uniform_for_a_faint_component_in_many_channels():
    rng, levels, p_values = np.random.default_rng(0), np.arange(60) % 3, []
    for _ in range(40):
        trials = slow_noise(rng, 60, 12) * rng.lognormal(0, 0.3, (60, 1, 1))
        trials += 0.5 * bump(FRAME.bins, 22, 7)
        mixture = mix_channels(trials, levels, FRAME, np.ones(12, bool))
        noise = fit_noise(mixture.deviations, 0.0)
        p_values += list(jitter_p_values(mixture, levels, FRAME, noise, rng))
    assert np.mean(np.less(p_values, 0.05)) < 0.1
    assert np.mean(p_values) == pytest.approx(0.5, abs=0.08)
