"""A penalty must not make equal groups differ."""

import mne
import numpy as np
import pandas as pd
import pytest

from mne_interact import GroupModel, OverlapRegressor, VolterraHansen

from helpers import WINDOW, annotate, cut, recording

PEOPLE = pd.DataFrame({"subject": range(10), "group": ["a"] * 5 + ["b"] * 5})
TRUTH = recording().truth[2]


def gains(model, truth=TRUTH, selection="b"):
    """Regress each group's waveform on the truth."""
    effects = model.effects({"group": ["a", "b"]}, selection).values()
    return [np.vdot(evoked.data, truth) / np.vdot(truth, truth) for evoked in effects]


def test_a_chosen_penalty_with_a_noisy_group():
    recs = [recording(i, noise=1e-6 if i < 5 else 8e-6) for i in range(10)]
    first_level = OverlapRegressor({"b": "1"}, **WINDOW, alpha="cv")
    model = GroupModel(first_level, between="group", weights="equal")
    model.fit({i: annotate(rec).raw for i, rec in enumerate(recs)}, participants=PEOPLE)
    assert gains(model) == pytest.approx([1, 1], abs=0.2)
    mean = np.mean(
        [by_key["b/Intercept"].data for by_key in model.subject_evokeds_.values()], 0
    )
    np.testing.assert_allclose(model.evokeds_["b/Intercept"].data, mean, atol=1e-15)


def test_a_given_penalty_with_a_group_of_short_recordings():
    recs = [recording(i, 60 if i < 5 else 300, noise=1e-7) for i in range(10)]
    model = GroupModel(OverlapRegressor(**WINDOW, alpha=50.0), between="group")
    model.fit({i: annotate(rec).raw for i, rec in enumerate(recs)}, participants=PEOPLE)
    short, long = gains(model)
    assert short == pytest.approx(long, rel=0.1) and long < 0.6


@pytest.mark.parametrize("alpha", ["gcv", 50.0])
def test_volterra_kernels(alpha):
    X = {}
    for i in range(10):
        rec = recording(i, 60 if i < 5 else 200, (30, 40), 6e-6 if i < 5 else 1e-6)
        X[i] = cut(rec, baseline=None)["b"]
    first_level = VolterraHansen({"b": 0.0}, lags=(-0.1, 0.4), alpha=alpha)
    model = GroupModel(first_level, between="group").fit(X, participants=PEOPLE)
    noisy, clean = gains(model)
    assert noisy == pytest.approx(clean, rel=0.15)


def test_a_smooth_predictor_is_still_regularised():
    rng, lags = np.random.default_rng(0), np.arange(26)
    kernel, X = np.exp(-0.5 * ((lags - 12) / 3) ** 2), {}
    for i in range(6):
        envelope = np.convolve(rng.standard_normal(3000), np.hanning(12), "same")
        eeg = np.convolve(envelope, kernel)[:3000] + 30 * rng.standard_normal(3000)
        info = mne.create_info(["Cz", "env"], 50.0, ["eeg", "misc"])
        X[i] = mne.io.RawArray([eeg, envelope], info)
    first_level = OverlapRegressor({}, continuous="env", tmin=0, tmax=0.5, alpha="cv")
    estimate = GroupModel(first_level).fit(X).evokeds_["env"].data[0]
    assert np.abs(estimate - kernel).max() < 0.15


@pytest.mark.filterwarnings("ignore:Subject")
def test_groups_that_are_shrunk_unequally_get_a_warning():
    def subject(seed, gaps):
        rng = np.random.default_rng(seed)
        onsets = 50 + np.cumsum(rng.integers(*gaps, 300))
        signal = 0.1 * rng.standard_normal(onsets[-1] + 100)
        np.add.at(signal, onsets[:, None] + np.arange(5, 15), 1.0)
        raw = mne.io.RawArray(1e-6 * signal[None], mne.create_info(1, 50.0, "eeg"))
        return raw.set_annotations(mne.Annotations(onsets / 50, 0, "a"))

    def fit(gaps, alpha):
        X = {f"s{i}": subject(i, gaps[i % 2]) for i in range(6)}
        people = pd.DataFrame({"participant_id": list(X), "group": list("AB") * 3})
        first_level = OverlapRegressor(tmin=0, tmax=0.4, alpha=alpha, drift="constant")
        GroupModel(first_level, between="group").fit(X, participants=people)

    with pytest.warns(RuntimeWarning, match="shrinks one group's.*alpha=0"):
        fit([(5, 11), (45, 65)], 100.0)
    fit([(5, 11), (45, 65)], 0.0)
    fit([(4, 25), (4, 25)], 100.0)
