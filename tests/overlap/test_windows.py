"""Responses that outlast their windows."""

import re

import mne
import numpy as np
import pitfalls
import pytest

from mne_interact import GroupModel, OverlapRegressor
from mne_interact._numerics import spans
from mne_interact._overlap.solver.deconvolution import Deconvolution
from mne_interact._overlap.solver.lagged import LaggedDesign
from mne_interact._overlap.solver.tails import BIN_EDGES, Overrun, Tails, Train

from helpers import assert_close, expand
from null_studies import replications

# Unfiltered responses of one sign that the model lacks also look like an offset.
pytestmark = pytest.mark.filterwarnings("ignore:.*have a DC offset")
FORMULA = {"stim": "condition", "press": "1"}


@pytest.fixture(scope="module")
def noise():
    return replications("1/f + alpha", np.random.default_rng(0), 4)


def test_the_distortion_is_that_of_a_dense_fit():
    rng, window, n_samples = np.random.default_rng(0), (0, 20), 30_000
    onsets = 60 + np.cumsum(rng.integers(8, 40, 1200))
    onsets = onsets[onsets < n_samples - 60]
    values, windows = np.c_[np.ones(len(onsets)), rng.random(len(onsets))], [window] * 2
    X = expand(onsets, values, windows, n_samples)
    late = 20, 20 + int(np.ceil(20 * BIN_EDGES[4]))
    y = expand(onsets, values[:, :1], [late], n_samples).sum(axis=1, keepdims=True)
    design = LaggedDesign(onsets, values, np.array(windows))
    kept = spans.subtract(design.reach(), np.array([[500, 777]]))
    samples, cells = spans.samples_of(kept), spans.split(kept, 1)
    leaked = np.linalg.lstsq(X[samples], y[samples], None)[0].reshape(2, 20, 1)
    equations, trains = Deconvolution(design, kept, True), [Train(onsets, window)]
    tails = Tails.of(equations, trains, cells, y[samples], leaked.swapaxes(0, 1))
    assert tails.overruns(np.array([True])) == [Overrun(0, True, 4)]
    distortion = tails.distortion([Overrun(0, True, 4)], design.active)
    assert_close(distortion, leaked.var(axis=1), 0.05)  # a fold's own product is lost


@pytest.mark.parametrize("n_subjects", [1, 8])
def test_the_warning_names_the_event_and_a_window_that_serves(noise, n_subjects):
    def study(**options):
        pitfalls.late_wave(noise, np.random.default_rng(1), n_subjects, **options)

    with pytest.warns(
        RuntimeWarning, match="^The response to 'stim' goes on"
    ) as caught:
        study()
    (warning,) = (w for w in caught if "DC offset" not in str(w.message))
    tmax = float(re.search(r"tmax=([\d.]+)\.$", str(warning.message))[1])
    assert 0.85 <= tmax <= 1.6
    study(tmax=tmax)
    study(late=0)


@pytest.mark.parametrize(
    "options",
    [dict(drift=0.1), dict(alpha=20.0), dict(continuous="env"), dict(epochs=True)],
    ids=str,
)
def test_it_is_found_with_every_option(noise, options):
    rng, options = np.random.default_rng(2), dict(options)

    def fit(late):
        raw, events = pitfalls.answered_stimuli(noise, rng, 260, late)
        info = mne.create_info(["env"], raw.info["sfreq"], "misc")
        raw.add_channels([mne.io.RawArray(rng.standard_normal((1, raw.n_times)), info)])
        model = OverlapRegressor(FORMULA, tmax=0.5, picks="eeg")
        if "epochs" not in options:
            return model.set_params(**options).fit(raw, events=events)
        samples = np.rint(events["onset"] * raw.info["sfreq"]).astype(int)
        listed = np.c_[samples, 0 * samples, 1 + (events["trial_type"] == "press")]
        names, table = dict(stim=1, press=2), events[["condition"]]
        return model.fit(mne.Epochs(raw, listed, names, -0.2, 0.8, metadata=table))

    with pytest.warns(RuntimeWarning, match="'stim' goes on after its window"):
        fit(1.5)
    fit(0)


def test_a_response_may_begin_too_early(noise):
    raw, events = pitfalls.answered_stimuli(
        3 * noise / 10, np.random.default_rng(3), 260, 0
    )
    events.loc[events["trial_type"] == "press", "onset"] += 24 / 64
    with pytest.warns(RuntimeWarning, match="'press' begins before.*tmin=-0"):
        OverlapRegressor(FORMULA).fit(raw, events=events)


def test_a_late_wave_that_meets_no_other_window_is_harmless(noise):
    raw, events = pitfalls.answered_stimuli(noise, np.random.default_rng(4), 260, 1.5)
    spaced = events[events["trial_type"] == "stim"].iloc[::3]
    OverlapRegressor("condition").fit(raw, events=spaced)


def test_one_story_is_told_from_many(noise):
    with pytest.warns(RuntimeWarning, match="the same 'envelope'"):
        pitfalls.story(noise[:1], np.random.default_rng(0))
    pitfalls.story(noise[:1], np.random.default_rng(0), is_shared=False)


def test_a_short_story_is_known_wherever_it_begins():
    rng, info = (
        np.random.default_rng(0),
        mne.create_info(["Cz", "env"], 50.0, ["eeg", "misc"]),
    )
    story = rng.standard_normal(1500)
    series = [np.pad(story, (50 + 37 * subject, 50)) for subject in range(4)]
    X = {
        i: mne.io.RawArray([rng.standard_normal(len(s)), s], info)
        for i, s in enumerate(series)
    }
    with pytest.warns(RuntimeWarning, match="the same 'env'"):
        GroupModel(OverlapRegressor({}, continuous="env")).fit(X)


def test_the_advice_leaves_other_windows_alone(noise):
    raw, events = pitfalls.answered_stimuli(noise, np.random.default_rng(1), 260, 1.5)
    model = OverlapRegressor(FORMULA, tmax={"stim": 0.5, "press": 0.4})
    with pytest.warns(RuntimeWarning, match=r"tmax=1\.?\d* for 'stim'\.$"):
        model.fit(raw, events=events)
