import numpy as np
import pytest
from scipy import linalg

from mne_interact._numerics import spans
from mne_interact._overlap.solver import deconvolution
from mne_interact._overlap.solver.deconvolution import Deconvolution
from mne_interact._overlap.solver.drift_basis import DriftBasis
from mne_interact._overlap.solver.gram import Gram
from mne_interact._overlap.solver.inverses import AliasedError
from mne_interact._overlap.solver.lagged import LaggedDesign
from mne_interact._overlap.solver.noise import continuous_noise
from mne_interact._overlap.solver.toeplitz import ToeplitzInverse

from helpers import assert_close, expand

N_SAMPLES = 1500
EVERYWHERE = np.array([[0, N_SAMPLES]])


@pytest.fixture(params=["dense", "iterative"])
def route(request, monkeypatch):
    if request.param == "iterative":
        monkeypatch.setattr(deconvolution, "DENSE_LIMIT", 0)
    return request.param


def problem(seed, masked=True):
    """Unequal windows, tied events, and predictors of very different sizes."""
    rng = np.random.default_rng(seed)
    onsets = np.sort(rng.integers(30, N_SAMPLES - 40, 200))
    values = (
        rng.standard_normal((200, 4)) * [1, 100, 0.01, 1] * (rng.random((200, 4)) < 0.7)
    )
    firsts = rng.integers(-10, 8, 4)
    windows = np.column_stack([firsts, firsts + rng.integers(1, 20, 4)])
    holes = rng.integers(0, N_SAMPLES, 12 * masked)
    kept = spans.subtract(
        EVERYWHERE, spans.merge(holes, holes + rng.integers(1, 30, len(holes)))
    )
    keep = spans.contains(kept, np.arange(N_SAMPLES))
    X = expand(onsets, values, windows, N_SAMPLES) * keep[:, None]
    y = rng.standard_normal((N_SAMPLES, 2)) * keep[:, None]
    return LaggedDesign(onsets, values, windows), kept, keep, X, y


def projected(design, y):
    total = sum(design.project(lambda a, b: y.T[:, a:b], c) for c in design.chunks(2))
    return total.transpose(2, 1, 0)


def flat(design, waveforms):
    return waveforms.transpose(1, 0, 2)[design.active.T]


def penalty_matrix(design, kind):
    blocks = [np.eye(stop - first) for first, stop in design.windows]
    root = linalg.block_diag(
        *(b if kind == "ridge" else np.diff(b, axis=0) for b in blocks)
    )
    return root.T @ root


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("alpha, penalty", [(0, "ridge"), (7, "ridge"), (7, "smooth")])
def test_equals_dense_solution(route, seed, alpha, penalty):
    design, kept, _, X, y = problem(seed)
    found = Deconvolution(design, kept, True).solve(
        projected(design, y), alpha=alpha, penalty=penalty
    )
    expected = np.linalg.solve(
        X.T @ X + alpha * penalty_matrix(design, penalty), X.T @ y
    )
    assert_close(flat(design, found), expected)
    assert not found[~design.active].any()


@pytest.mark.parametrize("seed", range(4))
def test_free_offsets_equal_indicator_columns(route, seed):
    design, kept, keep, X, y = problem(seed)
    stretches = spans.split(EVERYWHERE, 110)
    S = (np.arange(N_SAMPLES)[:, None] // 110 == np.arange(len(stretches))) * keep[
        :, None
    ]
    found = Deconvolution(design, kept, True, DriftBasis(stretches)).solve(
        projected(design, y), S.T @ y
    )
    expected = np.linalg.lstsq(np.hstack([X, S]), y, rcond=None)[0][: X.shape[1]]
    assert_close(flat(design, found), expected)


@pytest.mark.parametrize("seed", range(6))
def test_recursion_inverts_exactly(seed):
    design, kept, _, X, _ = problem(seed, masked=False)
    inverse = ToeplitzInverse(Gram(design, kept).correlations, design.active)
    units = np.zeros((design.n_coefs, design.n_lags, X.shape[1]))
    units[design.active.T] = np.eye(X.shape[1])
    found = flat(design, inverse.dot(units.transpose(1, 0, 2)))
    assert_close(found @ X.T @ X, np.eye(X.shape[1]), 1e-8)


@pytest.mark.parametrize("masked", [False, True])
def test_variances(route, masked):
    design, kept, _, X, _ = problem(1, masked)
    lengths = np.diff(design.windows).ravel()
    parts = np.split(np.diag(np.linalg.inv(X.T @ X)), lengths.cumsum()[:-1])
    found = Deconvolution(design, kept, True).covariance.variance(np.eye(4), lengths)
    approximate = masked and route == "iterative"
    np.testing.assert_allclose(
        found, [p.mean() for p in parts], 0.05 if approximate else 1e-9
    )


@pytest.mark.parametrize("penalty", ["ridge", "smooth"])
def test_without_overlap_each_event_is_alone(penalty):
    design, *_ = problem(2)
    apart = LaggedDesign(np.arange(1, 201) * 50, design.values, design.windows)
    X = expand(apart.onsets, apart.values, apart.windows, 10100)
    y = np.random.default_rng(0).standard_normal((10100, 2))
    # The true onsets overlap, which must make no difference.
    found = Deconvolution(design, EVERYWHERE, False).solve(
        projected(apart, y), alpha=3.0, penalty=penalty
    )
    expected = np.linalg.solve(X.T @ X + 3 * penalty_matrix(design, penalty), X.T @ y)
    assert_close(flat(design, found), expected)


def test_constant_lag_is_attributed_to_its_events(route):
    rng = np.random.default_rng(0)
    first = np.sort(rng.choice(1400, 60, replace=False)) + 20
    onsets = np.r_[first, first + 6, rng.integers(20, 1400, 60)]
    order = np.argsort(onsets)
    design = LaggedDesign(
        onsets[order], np.repeat(np.eye(3), 60, axis=0)[order], np.array([[0, 20]] * 3)
    )
    assert list(Deconvolution(design, EVERYWHERE, True).covariance.aliased) == [1, 1, 0]


def test_aliasing_that_only_excluded_samples_cause(route):
    first = np.arange(1, 14) * 100
    second = first + np.r_[np.full(12, 6), 40]
    design = LaggedDesign(
        np.column_stack([first, second]).ravel(),
        np.tile(np.eye(2), (13, 1)),
        np.array([[0, 20]] * 2),
    )
    equations = Deconvolution(design, np.array([[0, 1290]]), True)
    with pytest.raises(AliasedError):
        equations.solve(np.zeros((20, 2, 1)))


def test_variogram_ignores_offsets():
    y = np.random.default_rng(0).standard_normal((2, 90)).cumsum(axis=1)
    kept = np.array([[0, 40], [40, 47], [60, 90]])
    shifted = y + 100 * (np.arange(90) >= 40)
    noise = continuous_noise(lambda a, b: shifted[:, a:b], lambda a, b: 0, kept, 10)
    for h in (1, 6, 7, 19):
        steps = np.hstack(
            [y[:, a + h : b] - y[:, a : b - h] for a, b in kept if b - a > h]
        )
        assert noise.n_pairs[h] == steps.shape[1]
        assert_close(noise.variogram[:, h], (steps**2).mean(axis=1) / 2)
