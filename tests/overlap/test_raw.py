"""OverlapRegressor on continuous data."""

import pickle

import mne
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from mne_interact import OverlapRegressor

from helpers import (
    EVENT_ID,
    SFREQ,
    WINDOW,
    annotate,
    assert_close,
    assert_same,
    coefs,
    dense_fit,
    expand,
    given,
    recording,
)


def fit(rec, X=None, keywords=None, **options):
    model = OverlapRegressor(rec.formula, **WINDOW | options)
    return model.fit(rec.raw if X is None else X, **keywords or given(rec))


def test_recovers_the_truth():
    rec = recording()
    model = fit(rec)
    assert list(model.evokeds_) == ["a/Intercept", "a/x", "b/Intercept"]
    assert_close(coefs(model), rec.truth)
    assert model.score(rec.raw, **given(rec)) == pytest.approx(1)
    assert_close(model.predict(rec.raw, **given(rec)), rec.raw.get_data())
    evoked = model.evokeds_["a/x"]
    assert evoked.comment == "a/x" and evoked.times[[0, -1]] == pytest.approx(
        [-0.1, 0.4]
    )


def test_equals_linear_regression_raw_with_a_window_per_event():
    rec = recording(noise=1e-6, first_samp=333)
    tmin, tmax = {"a": -0.1, "b": -0.3}, {"a": 0.4, "b": 0.1}
    expected = mne.stats.linear_regression_raw(
        rec.raw, rec.events, EVENT_ID, tmin, tmax
    )
    with pytest.warns(
        RuntimeWarning, match="'b' goes on after its window ends, at 0.1"
    ):
        model = OverlapRegressor(tmin=tmin, tmax=tmax).fit(rec.raw, **given(rec))
    for name, evoked in expected.items():
        assert_close(model.evokeds_[name].data, evoked.data)
        assert_close(model.evokeds_[name].times, evoked.times)


def test_nave_and_overlap_vif_follow_their_definition():
    rec = annotate(recording(noise=1e-6), bad=[(300, 420)])
    model = fit(rec)
    X = np.delete(rec.design, np.s_[300:420], axis=0)
    v = np.diag(np.linalg.inv(X.T @ X)).reshape(3, -1).mean(axis=1)
    assert [e.nave for e in model.evokeds_.values()] == list(np.rint(1 / v))
    alone = []
    for lag in range(-5, 21):
        values = rec.values[(rec.onsets + lag < 300) | (rec.onsets + lag >= 420)]
        alone.append(np.diag(np.linalg.inv(values.T @ values)))
    assert_close(model.design_["overlap_vif"], v / np.mean(alone, axis=0))


@pytest.mark.parametrize("seed", range(3))
def test_invariances(seed):
    rec, rng = recording(seed, noise=1e-6), np.random.default_rng(seed)
    reference = fit(rec)
    expected = coefs(reference)
    for scale in (1e6, 1e-8):
        raw = mne.io.RawArray(rec.raw.get_data() * scale, rec.raw.info)
        model = fit(rec, raw)
        assert_close(coefs(model) / scale, expected)
        assert model.score(raw, **given(rec)) == pytest.approx(
            reference.score(rec.raw, **given(rec))
        )
    order = rng.permutation(len(rec.events))
    shuffled = dict(events=rec.events[order], metadata=rec.metadata.iloc[order])
    assert_close(coefs(fit(rec, keywords=given(rec) | shuffled)), expected)
    moved = recording(seed, noise=1e-6, first_samp=int(rng.integers(1, 10**6)))
    assert_close(coefs(fit(moved)), expected)
    reordered = rec.raw.copy().reorder_channels(["C2", "C0", "C1"])
    assert_close(coefs(fit(rec, reordered))[:, [1, 2, 0]], expected)
    assert_close(
        reference.predict(reordered, **given(rec)),
        reference.predict(rec.raw, **given(rec)),
    )


def test_every_way_to_give_events_agrees(tmp_path):
    rec = annotate(recording(noise=1e-6, first_samp=500))
    expected = coefs(fit(rec))
    table = rec.metadata.assign(
        onset=(rec.onsets + 0.3) / SFREQ,
        trial_type=list(rec.raw.annotations.description),
    )
    table.index = [0] * len(table)
    assert_close(coefs(fit(rec, keywords={"events": table})), expected)
    assert_close(coefs(fit(rec, keywords={"metadata": rec.metadata})), expected)
    rec.raw.save(tmp_path / "a_raw.fif", fmt="double")
    lazy = mne.io.read_raw(tmp_path / "a_raw.fif")
    assert_close(coefs(fit(rec, lazy, {"metadata": rec.metadata}, n_jobs=2)), expected)
    assert not lazy.preload


def test_cropped_raw_with_events_at_its_edges():
    rec = annotate(recording(noise=1e-6))
    start, stop = rec.onsets[[10, -10]] + [-1, 2]
    raw = rec.raw.copy().crop(start / SFREQ, (stop - 1) / SFREQ)
    model = fit(rec, raw, {"metadata": rec.metadata[10:-9]})
    X = expand(
        rec.onsets[10:-9] - start, rec.values[10:-9], [(-5, 21)] * 3, raw.n_times
    )
    assert_close(coefs(model), dense_fit(X, raw.get_data()))
    with pytest.raises(ValueError, match="19 of 120 events lie outside the recording"):
        fit(rec, raw)


def test_bad_annotations_and_reject_leave_samples_out():
    rec = annotate(recording(noise=1e-7, types=["eeg", "eeg", "eog"]), [(200, 290)])
    rec.raw[0, 210:250] = np.nan
    rec.raw[2, 620] = 1.0
    model = fit(rec, reject=dict(eog=1e-3))
    keep = rec.design.any(axis=1)
    keep[200:290] = keep[600:650] = False
    assert model.ch_names_ == ["C0", "C1"]
    assert_close(coefs(model), dense_fit(rec.design, rec.raw.get_data("eeg"), keep))
    usage = model.usage_
    assert model.n_samples_ == keep.sum()
    assert list(usage.loc[["BAD annotation", "reject"], "n_samples"]) == [90, 50]
    assert list(usage.sum()) == [120, rec.raw.n_times]
    assert model.n_events_ == 120 - usage.loc["no usable samples", "n_events"] < 120
    assert model.score(rec.raw, **given(rec)) > 0.9


def test_no_response_crosses_a_boundary_or_a_run():
    runs = [annotate(recording(seed)) for seed in (1, 2)]
    # Cut the first run off in the middle of its last response.
    runs[0].raw.crop(0, (runs[0].onsets[-1] + 3) / SFREQ)
    metadata = [rec.metadata for rec in runs]
    raws = [runs[0].raw, runs[1].raw.crop((runs[1].onsets[0] - 2) / SFREQ)]
    assert_close(coefs(fit(runs[0], raws, {"metadata": metadata})), runs[0].truth)
    joined = mne.concatenate_raws([raw.copy() for raw in raws])
    model = fit(runs[0], joined, {"metadata": pd.concat(metadata)})
    assert_close(coefs(model), runs[0].truth)
    assert_close(model.predict(joined, metadata=pd.concat(metadata)), joined.get_data())
    residuals = model.residuals(raws, metadata=metadata)
    assert [r.first_samp for r in residuals] == [r.first_samp for r in raws]
    assert (
        np.abs(residuals[1].get_data()).max() < 1e-15 < np.abs(raws[1].get_data()).max()
    )


def test_tied_events_are_all_kept():
    rec = recording(noise=1e-6)
    rows = np.r_[np.arange(120), np.arange(0, 120, 3), 1]
    events = rec.events[rows]
    events[120:-1, 2] = 3 - events[120:-1, 2]
    with pytest.warns(RuntimeWarning, match=r"1 events repeat .*\(row 160\)"):
        model = OverlapRegressor(**WINDOW).fit(
            rec.raw, events=events, event_id=EVENT_ID
        )
    X = expand(
        events[:, 0], np.eye(2)[events[:, 2] - 1], [(-5, 21)] * 2, rec.raw.n_times
    )
    assert model.n_events_ == len(events)
    assert_close(coefs(model), dense_fit(X, rec.raw.get_data(), n_coefs=2))


def test_missing_covariate():
    rec = recording()
    row = int(np.flatnonzero(rec.events[:, 2] == 1)[7])
    rec.metadata.loc[rec.events[:, 2] == 2, "x"] = np.nan  # "b" does not use it
    rec.metadata.loc[row, "x"] = np.nan
    with pytest.raises(ValueError, match=rf"'x' has no value .* row {row}\. "):
        fit(rec)
    with pytest.warns(RuntimeWarning, match="the 26 samples under them"):
        model = fit(rec, missing="drop")
    assert_close(coefs(model), rec.truth)
    assert list(model.usage_.loc["missing predictor"]) == [1, 26]


@pytest.mark.parametrize("penalty", ["ridge", "smooth"])
def test_alpha_is_added_to_the_unscaled_normal_equations(penalty):
    rec = recording(noise=1e-6)
    root = np.eye(26) if penalty == "ridge" else np.diff(np.eye(26), axis=0)
    X = np.vstack([rec.design, np.sqrt(20) * np.kron(np.eye(3), root)])
    y = np.pad(rec.raw.get_data(), [(0, 0), (0, 3 * len(root))])
    assert_close(coefs(fit(rec, alpha=20, penalty=penalty)), dense_fit(X, y))


def test_without_overlap_equals_the_average_of_epochs():
    rec = annotate(recording(noise=1e-6), bad=[(300, 340)])
    epochs = mne.Epochs(rec.raw, baseline=None, **WINDOW)
    model = OverlapRegressor(overlap=False, **WINDOW).fit(rec.raw)
    for name, evoked in model.evokeds_.items():
        assert_close(evoked.data, epochs[name].average().data)
        assert evoked.nave == epochs[name].average().nave


def test_event_id_and_formula_choose_events():
    rec = annotate(recording(noise=1e-6))
    n_b = (rec.events[:, 2] == 2).sum()
    only_a = rec.metadata[rec.events[:, 2] == 1]
    rec.formula = {"a": "1 + x"}
    expected = fit(rec)
    assert expected.usage_.loc["not in the formula", "n_events"] == n_b
    for keywords in (
        given(rec) | {"event_id": {"a": 1}},
        {"event_id": ["a"], "metadata": rec.metadata},
        {"event_id": {"a": 1}, "metadata": only_a},
    ):
        model = fit(rec, keywords=keywords)
        assert_close(coefs(model), coefs(expected))
        assert model.usage_.loc["not in event_id", "n_events"] == n_b


def test_dc_offset_gets_a_warning():
    rec = recording(noise=1e-6)
    rec.raw.apply_function(lambda x: x + 1e-4, picks=["C1"])
    with pytest.warns(RuntimeWarning, match="channels 'C1' have a DC offset"):
        fit(rec)


def test_is_a_plain_estimator(tmp_path):
    rec = recording(noise=1e-6, n_events=3000)
    rec.formula = {"a": "1 + bs(x, df=4)", "b": "1"}
    before = rec.raw.get_data(), rec.events.copy(), rec.metadata.copy()
    model = fit(rec)
    assert np.array_equal(before[0], rec.raw.get_data())
    assert np.array_equal(before[1], rec.events) and before[2].equals(rec.metadata)
    assert clone(model).get_params() == model.get_params()
    stored = pickle.dumps(model)
    assert len(stored) < before[0].nbytes / 2
    assert_same(
        pickle.loads(stored).predict(rec.raw, **given(rec)),
        model.predict(rec.raw, **given(rec)),
    )
    mne.write_evokeds(tmp_path / "a-ave.fif", list(model.evokeds_.values()))
    assert [e.comment for e in mne.read_evokeds(tmp_path / "a-ave.fif")] == list(
        model.evokeds_
    )
    with pytest.raises(ValueError, match="no annotations that could be events"):
        model.predict(rec.raw)


def test_verbose(capsys):
    rec = recording()
    fit(rec, verbose=False)
    assert capsys.readouterr().out == ""
    fit(rec, verbose=True)
    assert "Fitted 3 waveforms" in capsys.readouterr().out
