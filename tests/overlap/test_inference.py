"""Standard errors under overlap, against dense sandwiches and MNE."""

import mne
import numpy as np
import pytest
from scipy import linalg, stats

from mne_interact import OverlapRegressor
from mne_interact._numerics import spans
from mne_interact._overlap.solver import deconvolution, sandwich
from mne_interact._overlap.solver.deconvolution import Deconvolution
from mne_interact._overlap.solver.drift_basis import DriftBasis
from mne_interact._overlap.solver.lagged import LaggedDesign
from mne_interact._overlap.solver.noise import ContinuousNoise, continuous_noise

from helpers import (
    EVENT_ID,
    WINDOW,
    annotate,
    assert_close,
    cut,
    expand,
    given,
    recording,
)


@pytest.mark.parametrize("dense_limit", [0, 2500])
@pytest.mark.parametrize("alpha", [0.0, 5.0])
@pytest.mark.parametrize(
    "form", ["whole", "one gap", "many gaps", "offsets", "short stretches"]
)
def test_covariance_is_the_dense_sandwich(form, alpha, dense_limit, monkeypatch):
    monkeypatch.setattr(deconvolution, "DENSE_LIMIT", dense_limit)
    rng, n = np.random.default_rng(0), 1200
    onsets, values = (
        np.sort(rng.integers(20, n - 20, 150)),
        rng.standard_normal((150, 3)),
    )
    design = LaggedDesign(onsets, values, np.array([[-2, 8]] * 3))
    holes = {"whole": [], "one gap": [400]}.get(form, np.arange(50, n, 90))
    kept = spans.subtract(
        np.array([[0, n]]), spans.around(np.array(holes, int), (0, 12))
    )
    keep = spans.contains(kept, np.arange(n))
    X = expand(onsets, values, design.windows, n) * keep[:, None]
    # A moving average, whose covariance ends before any taper.
    autocovariance = np.r_[3.0, 2.0, 1.0, np.zeros(n - 3)]
    covariance, drift = linalg.toeplitz(autocovariance), None
    if form in ("offsets", "short stretches"):
        length = 400 if form == "offsets" else 20
        stretches, labels = (
            spans.split(np.array([[0, n]]), length),
            np.arange(n) // length,
        )
        drift = DriftBasis(stretches)
        S = (labels[:, None] == np.arange(len(stretches))) * keep[:, None]
        X -= S @ np.linalg.lstsq(S, X, rcond=None)[0]
        covariance *= labels[:, None] == labels
    noise = ContinuousNoise(
        3 - autocovariance[None, :20], np.ones(20), n, np.full(1, 3.0)
    )
    rows = np.array([[1.0, -1, 0], [0, 2, 1]])
    found, _ = sandwich.contrast_covariance(
        Deconvolution(design, kept, True, drift),
        noise,
        rows,
        slice(1, 9),
        baseline=np.outer(np.arange(10) < 3, np.ones(3)) / 3,
        alpha=alpha,
    )
    weights = np.linalg.solve(X.T @ X + alpha * np.eye(30), X.T).reshape(3, 10, n)
    weights = np.einsum(
        "qp,pln->lqn", rows, weights - weights[:, :3].mean(axis=1, keepdims=True)
    )[1:9]
    expected = (
        weights @ covariance @ weights.swapaxes(1, 2) * keep.sum() / (keep.sum() - 30)
    )
    assert_close(found[0], expected, 1e-8)


def test_the_noise_sample_finds_rare_artefacts():
    y = np.random.default_rng(0).standard_normal((2, 200_000))
    y[0, 77_010:77_030] *= 100
    times = np.arange(0, 200_000, 10)
    by_cell = np.c_[times, times + 10], y.reshape(2, -1, 10).sum(axis=2).T
    noise = continuous_noise(
        lambda a, b: y[:, a:b], lambda a, b: 0, np.array([[0, 200_000]]), 50, by_cell
    )
    assert noise.n_samples < 8000
    np.testing.assert_allclose(noise.mean_square, y.var(axis=1), rtol=0.05)


@pytest.mark.parametrize("overlap, gaps", [(False, (4, 25)), (True, (30, 50))])
def test_without_overlap_equals_mne_linear_regression(overlap, gaps):
    rec = recording(noise=2e-6, gaps=gaps)
    epochs = cut(rec)
    model = OverlapRegressor({"a": "x", "b": "1"}, overlap=overlap).fit(epochs)
    for key, expected in zip(
        model.evokeds_,
        mne.stats.linear_regression(epochs, rec.values).values(),
        strict=True,
    ):
        result = model.test(key, robust=False)
        assert_close(result.effect.data, expected.beta.data)
        assert_close(result.stderr.data, expected.stderr.data)
        assert_close(result.p, expected.p_val.data)


@pytest.mark.parametrize("overlap", [False, True])
@pytest.mark.parametrize("penalty", ["ridge", "smooth"])
def test_a_penalty_does_not_reach_the_test(overlap, penalty):
    epochs = cut(recording(noise=2e-6))
    model = OverlapRegressor({"a": "x", "b": "1"}, overlap=overlap)
    expected = model.fit(epochs).test("a/x")
    model.set_params(alpha=30, penalty=penalty).fit(epochs)
    assert_close(model.test("a/x").stat, expected.stat, 1e-6)
    with pytest.raises(ValueError, match="leak.*robust=True"):
        model.test("a/x", robust=False)


def test_white_noise_gives_the_textbook_errors():
    rec = annotate(recording(noise=1e-6, n_events=1500))
    rec.metadata["side"] = np.random.default_rng(0).choice(list("lmr"), 1500)
    model = OverlapRegressor({"a": "x", "b": "1"}, **WINDOW).fit(rec.raw, **given(rec))
    result = model.contrast({"a/Intercept": 1, "b/Intercept": -1}, robust=False)
    weights = np.kron([1, 0, -1], np.eye(26))
    variance = np.diag(weights @ np.linalg.inv(rec.design.T @ rec.design) @ weights.T)
    np.testing.assert_allclose(
        result.stderr.data / (1e-6 * np.sqrt(variance)), 1, rtol=0.08
    )
    assert_close(
        result.effect.data,
        model.evokeds_["a/Intercept"].data - model.evokeds_["b/Intercept"].data,
    )
    assert_close(result.p, 2 * stats.t.sf(np.abs(result.stat), result.df))
    model.set_params(formula={"a": "x", "b": "side * x"}).fit(rec.raw, **given(rec))
    assert (model.test("b/side").df_num, model.test("b/x:side").stat_name) == (2, "F")
    with pytest.raises(ValueError, match="robust=True"):
        result.correct("cluster")


def test_names_windows_and_flat_channels():
    rec = recording(noise=1e-6)
    rec.raw[2] = 0
    model = OverlapRegressor(tmin={"a": -0.1, "b": 0.1}, tmax=0.4).fit(
        rec.raw, events=rec.events, event_id=EVENT_ID
    )
    with pytest.warns(RuntimeWarning, match="'C2' are flat"):
        result = model.contrast({"a": 1, "b": -1})
        assert len(model.test("a").times) == 26
    assert (
        result.times[[0, -1]] == pytest.approx([0.1, 0.4]) and (result.p[2] == 1).all()
    )
    with pytest.raises(ValueError, match="Did you mean 'a'"):
        model.test("A")


@pytest.mark.parametrize("as_epochs", [False, True])
def test_the_target_effect_in_muse(data_dir, as_epochs):
    runs = [
        mne.io.read_raw(path, preload=True).filter(1, 30)
        for path in sorted(data_dir.glob("muse_p300/*.fif"))
    ]
    X = [mne.Epochs(raw, tmax=0.8) for raw in runs] if as_epochs else runs
    result = OverlapRegressor("event", tmax=0.8).fit(X).test("event").correct("holm")
    spans_found = result.intervals().query("tmin < 0.33 < tmax")
    assert {"TP9", "TP10"} <= set(spans_found["channel"])
