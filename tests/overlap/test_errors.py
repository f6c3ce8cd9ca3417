"""Bad input names its cause."""

import mne
import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import NotFittedError

from mne_interact import OverlapRegressor

from helpers import EVENT_ID, SFREQ, WINDOW, cut, given, recording


@pytest.fixture
def rec():
    rec = recording(noise=1e-6)
    rows = np.arange(120)
    rec.metadata = rec.metadata.assign(
        double=2 * rec.metadata["x"],
        hand=np.where(rows % 2, "left", "right"),
        side=np.where(rows % 4 == 1, "up", "down"),
        one="same",
    )
    return rec


@pytest.mark.parametrize(
    "options, message",
    [
        (dict(formula="x + double"), "terms 'x', 'double' are aliased"),
        (
            dict(formula="hand * side"),
            r"'hand\[T.right\]:side\[T.up\]' are zero.*empty cell",
        ),
        (dict(formula="one"), "'one' has only the level 'same'"),
        (dict(formula="1 + hnad"), "column 'hnad'.*Did you mean 'hand'"),
        (dict(formula="bs(duble, df=4)"), "Did you mean 'double'"),
        (dict(formula={"A": "1"}), "no such event. Did you mean 'a'"),
        (dict(formula="x + (1 | hand)"), "no random effects"),
        (dict(formula="x +* ("), "cannot be parsed"),
        (dict(formula="0"), "no terms"),
        (dict(formula="spline(x)"), "cannot be evaluated"),
        (dict(formula="log(x)"), r"'log\(x\)' is NaN or infinite in rows"),
        (dict(formula="C(hand, levels=['left', 'up'])"), "cannot be evaluated"),
        (dict(formula="x", tmin={"a": 0}), "string formula has one window"),
        (dict(tmin={"aa": 0}), "Did you mean 'a'"),
        (dict(tmin=0.3, tmax=0.1), "tmin must not exceed tmax"),
        (dict(tmax=60), "No data are left for 'a', 'b' at"),
        (dict(penalty="lasso"), "'ridge', 'smooth'"),
        (dict(missing="ignore"), "'raise', 'drop'"),
        (dict(alpha=-1), "at least 0"),
        (dict(reject=dict(eog=1)), "type 'eog', which the data lack"),
        (dict(reject=dict(eeg=1e-9)), "No usable data"),
    ],
)
def test_bad_models(rec, options, message):
    with pytest.raises(ValueError, match=message):
        OverlapRegressor(**options).fit(rec.raw, **given(rec))


def paired(jitter):
    rec = recording(noise=1e-6, gaps=(40, 60))
    later = rec.events + [[8, 0, 0]]
    later[: len(jitter), 0] += jitter
    events = np.r_[rec.events * [1, 0, 0] + [0, 0, 1], later * [1, 0, 0] + [0, 0, 2]]
    return rec.raw, dict(events=events, event_id=EVENT_ID)


def test_constant_lag():
    raw, keywords = paired(np.zeros(0, int))
    with pytest.raises(ValueError, match="'a', 'b' cannot be told apart.*constant lag"):
        OverlapRegressor(**WINDOW).fit(raw, **keywords)
    with pytest.warns(RuntimeWarning, match="the penalty alone decides"):
        model = OverlapRegressor(alpha=1.0, **WINDOW).fit(raw, **keywords)
    assert model.evokeds_["a"].nave == 1


def test_ill_conditioning_is_a_warning(rec):
    raw, keywords = paired(np.array([1, -1, 2]))
    with pytest.warns(RuntimeWarning, match="ill-conditioned: overlap .*'a', 'b'"):
        OverlapRegressor(**WINDOW).fit(raw, **keywords)
    rec.metadata["double"] += 0.01 * np.cos(np.arange(120))
    with pytest.warns(RuntimeWarning, match="correlated predictors .*'x', 'double'"):
        OverlapRegressor("x + double").fit(rec.raw, **given(rec))


def test_one_level_per_trial_is_refused_before_it_is_built():
    table = pd.DataFrame({"onset": np.arange(100_000) / 2, "trial": np.arange(100_000)})
    with pytest.raises(
        ValueError, match="too large.* 100,000 coefficients at 176 lags"
    ):
        OverlapRegressor("C(trial)").check_design(table, 250.0)


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_signal_that_is_not_finite(rec, value):
    model = OverlapRegressor(**WINDOW).fit(rec.raw, **given(rec))
    rec.raw[1, rec.onsets[30]] = value
    message = f"channels 'C1', first at {rec.onsets[30] / SFREQ:.3f} s"
    for call in (model.score, model.fit):
        with pytest.raises(ValueError, match=message):
            call(rec.raw, **given(rec))
    with pytest.raises(ValueError, match="channels 'C1', in the epochs .*30"):
        model.fit(cut(rec, baseline=None))


def test_unseen_values(rec):
    epochs = cut(rec)
    with pytest.raises(NotFittedError):
        OverlapRegressor().predict(epochs)
    model = OverlapRegressor("hand + x").fit(epochs)
    with pytest.raises(ValueError, match="level 'lfet'.*Did you mean 'left'"):
        model.effects({"hand": ["lfet"]})
    with pytest.raises(ValueError, match="'hnd' is no predictor.*Did you mean 'hand'"):
        model.effects({"hnd": ["left"]})
    epochs.metadata = rec.metadata.assign(hand="both")
    with pytest.raises(ValueError, match="level 'both'"):
        model.predict(epochs)
    model = OverlapRegressor(overlap=False).fit(epochs["a"])
    with pytest.raises(ValueError, match="not seen the events 'b'"):
        model.predict(epochs)


def test_inputs_that_do_not_go_together(rec):
    epochs, fit = cut(rec), OverlapRegressor().fit
    for X, keywords, message in [
        ([], {}, "X is empty"),
        (epochs.get_data(), {}, "of type ndarray"),
        ([epochs, rec.raw], {}, "mixes Raw and Epochs"),
        ([epochs, epochs.copy().crop(0)], {}, "times of item 1"),
        ([epochs, cut(rec, baseline=None)], {}, "item 1 has the baseline None"),
        (
            [epochs, epochs.copy().pick(["C0"])],
            {},
            "item 1 lacks the channels 'C1', 'C2'",
        ),
        (
            [epochs.copy().pick(["C0"]), epochs],
            {},
            "item 1 has the channels 'C1', 'C2'",
        ),
        ([rec.raw, rec.raw.copy().resample(25)], {}, "sampled at 25 Hz"),
        ([rec.raw, rec.raw], given(rec), "events must be a list"),
        (rec.raw, given(rec) | {"metadata": rec.metadata[1:]}, "119 rows.*120 events"),
        (rec.raw, given(rec) | {"event_id": {"a": 1, "c": 3}}, "lists 'c'"),
        (rec.raw, {"events": rec.events / 7}, "whole samples"),
        (rec.raw, {"events": [1, 2]}, "or the path of such a table"),
        (rec.raw, {"events": pd.DataFrame({"onsets": [1]})}, "Did you mean 'onsets'"),
        (rec.raw, {"events": pd.DataFrame({"onset": [1, "n/a"]})}, "no value in row 1"),
        (epochs, {"events": rec.events[5:]}, "lacks the events of 5 epochs"),
        (epochs.copy().drop(range(120)), {}, "no epochs left"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            fit(X, **keywords)
    with pytest.raises(ValueError, match="no data at lags outside the epochs"):
        OverlapRegressor(overlap=False, tmax=0.6).fit(epochs)


def test_events_without_a_name(rec):
    names = np.where(rec.events[:, 2] == 1, "a", "b").astype(object)
    names[4] = "n/a"
    table = pd.DataFrame({"onset": rec.onsets / SFREQ, "trial_type": names})
    with pytest.raises(ValueError, match="'event' has no value .* row 4"):
        OverlapRegressor().fit(rec.raw, events=table)
    with pytest.warns(RuntimeWarning, match="1 events lack a predictor"):
        model = OverlapRegressor(missing="drop").fit(rec.raw, events=table)
    assert list(model.evokeds_) == ["a", "b"] and model.n_events_ == 119


def test_runs_with_different_projectors(rec):
    other = recording(1, noise=1e-6)
    other.raw.set_eeg_reference(projection=True)
    other.raw.info["bads"] = ["C1"]
    with (
        pytest.warns(RuntimeWarning, match="projectors of 'item 1' differ"),
        pytest.warns(RuntimeWarning, match="'C1' are bad in only"),
    ):
        model = OverlapRegressor().fit([cut(rec), cut(other)])
    assert isinstance(model.evokeds_["a"], mne.Evoked)
    assert model.evokeds_["a"].info["bads"] == ["C1"] and not rec.raw.info["bads"]


@pytest.mark.parametrize(
    "values, says",
    [
        ([1.0, 1.0, 0.0], pytest.raises(ValueError, match="aliased.*After reject")),
        (list("aab"), pytest.raises(ValueError, match="only the level.*After reject")),
        (list("abc"), pytest.warns(RuntimeWarning, match="level 'c'.*After reject")),
    ],
)
def test_rejection_is_named_when_it_empties_a_level(values, says):
    rec = recording(gaps=(110, 120), noise=1e-6, n_events=30)
    rec.raw[:, rec.onsets[28] - 30 :] = 1e3 * rec.raw[:, rec.onsets[28] - 30 :][0]
    metadata = pd.DataFrame({"c": values[:2] * 14 + values[2:] * 2})
    with says:
        model = OverlapRegressor("c", reject={"eeg": 1e-4})
        model.fit(rec.raw, events=rec.events, metadata=metadata)


def test_sustained_responses_of_two_conditions_are_not_collinear():
    rec = recording(gaps=(30, 60), noise=1e-6)
    durations = pd.DataFrame({"d": np.random.default_rng(0).uniform(0.1, 0.5, 120)})
    model = OverlapRegressor(sustained={"1": "d", "2": "d"})
    vifs = model.fit(rec.raw, events=rec.events, metadata=durations).design_["vif"]
    assert vifs.tolist() == pytest.approx([1] * 4)
