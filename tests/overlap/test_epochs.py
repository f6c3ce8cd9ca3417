"""OverlapRegressor on Epochs as people make them."""

import mne
import numpy as np
import pandas as pd
import pytest

from mne_interact import OverlapRegressor, simulation

from helpers import (
    EVENT_ID,
    LAGS,
    SFREQ,
    WINDOW,
    annotate,
    assert_close,
    coefs,
    cut,
    dense_fit,
    given,
    recording,
)

FORMULA = {"a": "1 + x", "b": "1"}


def fit(X, formula=FORMULA, keywords=None, **options):
    return OverlapRegressor(formula, **options).fit(X, **keywords or {})


@pytest.mark.parametrize("gaps", [(4, 25), (10, 60)])
@pytest.mark.parametrize("baseline", [(None, 0), None])
@pytest.mark.parametrize("preload", [True, False])
def test_recovers_the_truth(gaps, baseline, preload):
    rec = recording(gaps=gaps, first_samp=1234)
    if baseline:
        rec.raw.apply_function(lambda x: x + 3e-4)
    epochs = cut(rec, baseline=baseline, preload=preload)
    model = fit(epochs)
    assert epochs.preload == preload
    assert_close(coefs(model), rec.truth)
    assert model.evokeds_["a/x"].baseline == epochs.baseline
    assert_close(model.predict(epochs), epochs.get_data())
    own = np.tensordot(rec.values, rec.truth, 1)
    assert_close(model.transform(epochs), own)
    assert_close(model.apply(epochs).get_data(), own)
    assert np.abs(model.residuals(epochs).get_data()).max() < 1e-14
    assert model.score(epochs) == pytest.approx(1)


def test_a_baseline_with_signal_in_it_is_applied_to_the_waveforms():
    rec = recording()
    expected = rec.truth - rec.truth[:, :, 3:11].mean(axis=2, keepdims=True)
    assert_close(coefs(fit(cut(rec, baseline=(-0.04, 0.1)))), expected)


@pytest.mark.parametrize("gaps", [(4, 25), (20, 60)])
def test_window_or_epochs_that_leave_out_the_baseline(gaps):
    rec = recording(gaps=gaps)
    assert_close(coefs(fit(cut(rec), tmin=0.02)), rec.truth[:, :, 6:])
    cropped = cut(rec).crop(0.0)
    model = fit(cropped)
    assert_close(coefs(model), rec.truth[:, :, 5:])
    assert_close(model.predict(cropped), cropped.get_data())


def test_corrected_trials_average_to_the_waveforms():
    epochs = cut(recording(noise=2e-6, gaps=(4, 40)))
    model = fit(epochs, None)
    for name, evoked in model.evokeds_.items():
        assert_close(model.apply(epochs)[name].average().data, evoked.data)


def test_an_event_type_that_never_overlaps_beside_one_that_does():
    rec = recording(noise=1e-6, gaps=(30, 40))
    rec.events[:, 2] = 1
    rec.events[:60, 0] = 50 + np.cumsum(np.random.default_rng(0).integers(4, 25, 60))
    rec.events[60:, 2] = 2
    epochs = cut(rec)
    assert_close(fit(epochs, None).evokeds_["b"].data, epochs["b"].average().data)


@pytest.mark.parametrize("overlap", [True, False])
@pytest.mark.parametrize("step", ["plain", "decim", "resample", "crop", "disk"])
def test_without_overlap_equals_the_average(overlap, step, tmp_path):
    rec = recording(noise=1e-6, gaps=(30, 50) if overlap else (4, 25))
    epochs = cut(rec, decim=2 if step in ("decim", "disk") else 1)
    if step == "resample":
        epochs.resample(37)
    elif step == "crop":
        epochs.crop(0.1)
    elif step == "disk":
        epochs.save(tmp_path / "a-epo.fif")
        epochs = mne.read_epochs(tmp_path / "a-epo.fif", preload=False)
    model = fit(epochs, None, overlap=overlap)
    for name, evoked in model.evokeds_.items():
        average = epochs[name].average()
        assert_close(evoked.data, average.data, 1e-12)
        assert_close(evoked.times, average.times, 1e-12)
        assert (evoked.nave, evoked.baseline) == (average.nave, average.baseline)
    assert_close(model.design_["overlap_vif"], [1.0, 1.0])
    assert_close(model.transform(epochs), epochs.get_data())


@pytest.mark.parametrize("from_disk", [False, True])
def test_decim_costs_at_most_half_a_sample(from_disk, tmp_path):
    raw, truth = simulation.simulate_overlap(
        150, sfreq=400, noise=0, ch_names=["Cz", "Pz"], random_state=0
    )
    epochs = mne.Epochs(raw, tmin=-0.2, tmax=0.8, decim=4, metadata=truth.metadata)
    if from_disk:
        epochs.save(tmp_path / "a-epo.fif")
        epochs = mne.read_epochs(tmp_path / "a-epo.fif")
    expected = np.array([e.data[:, ::4] for e in truth.evokeds.values()])
    for X in (epochs, [epochs["stim"], epochs["resp"]]):
        assert_close(coefs(fit(X, truth.formula)), expected, 0.02)


def test_rejected_epochs_stay_neighbours():
    rec = recording()
    marked = cut(rec).drop([10, 11, 50])
    with pytest.warns(RuntimeWarning, match="3 epochs were rejected and their times"):
        biased = fit(marked)
    assert np.abs(coefs(biased) - rec.truth).max() > 1e-8
    assert biased.usage_.loc["rejected, time unknown", "n_events"] == 3

    assert_close(coefs(fit(marked, keywords=given(rec))), rec.truth)
    model = fit(marked, keywords={"events": rec.events, "metadata": rec.metadata})
    assert_close(model.predict(marked, **given(rec)), marked.get_data())
    with pytest.warns(RuntimeWarning, match="lack a predictor.* have no epoch"):
        assert_close(coefs(fit(marked, keywords={"events": rec.events})), rec.truth)


def test_lazy_epochs_know_what_they_reject():
    rec = recording()
    rec.raw.set_annotations(mne.Annotations([8.0], [0.1], ["BAD"]))
    rec.raw[:, 400:405] = 1.0
    epochs = cut(rec, preload=False)
    assert_close(coefs(fit(epochs)), rec.truth)
    assert len(epochs.events) == 120


@pytest.mark.parametrize("names", [("a", "b"), ("Stimulus/S 1", "Stimulus/S 2")])
def test_annotations_know_the_rejected_events(names):
    rec = annotate(recording(first_samp=77))
    rec.raw.annotations.rename(dict(zip("ab", names, strict=True)))
    epochs = cut(rec).drop(np.flatnonzero(rec.events[:, 2] == 2)[[3, 9]])
    assert_close(coefs(fit(epochs)), rec.truth)
    epochs.drop(np.flatnonzero(epochs.events[:, 2] == 1)[5])
    with pytest.warns(RuntimeWarning, match="1 events lack a predictor"):
        assert_close(coefs(fit(epochs)), rec.truth)


def test_a_selection_that_loses_its_neighbours_gets_a_warning():
    epochs = cut(annotate(recording()))
    with pytest.warns(RuntimeWarning, match="overlap events of the same names"):
        fit(epochs["x > 0"])


def test_reject_keeps_the_events():
    rec = recording()
    rec.raw[1, 500] = 1.0
    epochs = cut(rec)
    model = fit(epochs, reject=dict(eeg=1e-3))
    assert_close(coefs(model), rec.truth)
    assert model.usage_.loc["reject", "n_samples"] > 0
    assert model.score(epochs) == pytest.approx(1)
    assert len(model.transform(epochs)) == 120


@pytest.mark.parametrize("as_table", [False, True])
def test_events_that_were_never_epoched(as_table):
    rec = recording(first_samp=900)
    keywords = given(rec)
    if as_table:
        names = np.where(rec.events[:, 2] == 1, "a", "b")
        table = rec.metadata.assign(onset=rec.onsets / SFREQ, trial_type=names)
        keywords = {"events": table}
    assert_close(coefs(fit(cut(rec)["a"], keywords=keywords)), rec.truth)


def test_boundaries_stop_the_responses_of_rejected_epochs():
    runs = [annotate(recording(seed)) for seed in (1, 2)]
    runs[0].raw.crop(0, (runs[0].onsets[-1] + 3) / SFREQ)
    runs[1].raw.crop((runs[1].onsets[0] - 6) / SFREQ)
    raw = mne.concatenate_raws([rec.raw for rec in runs])
    metadata = pd.concat([rec.metadata for rec in runs], ignore_index=True)
    for by_annotation in (True, False):
        epochs = mne.Epochs(
            raw, metadata=metadata, reject_by_annotation=by_annotation, **WINDOW
        )
        assert_close(coefs(fit(epochs)), runs[0].truth)


def test_lists_are_runs_or_parts_of_one_recording(capsys):
    runs = [cut(recording(seed)) for seed in (1, 2)]
    truth = recording().truth
    runs[1].reorder_channels(["C2", "C1", "C0"])
    assert_close(coefs(fit(runs, verbose=True)), truth)
    assert "as 2 separate runs" in capsys.readouterr().out
    parts = [runs[0]["b"], runs[1], runs[0]["a"]]
    model = fit(parts)
    assert_close(coefs(model), truth)
    observed = [part.get_data(["C0", "C1", "C2"]) for part in parts]
    assert_close(model.predict(parts), np.concatenate(observed))
    assert [len(e) for e in model.apply(parts)] == [len(e) for e in parts]
    pieces = [runs[0][int(i)] for i in np.random.default_rng(0).permutation(120)]
    assert_close(coefs(fit(pieces)), truth)
    joined = mne.concatenate_epochs(
        [runs[0], runs[1].reorder_channels(runs[0].ch_names)]
    )
    assert_close(coefs(fit(joined)), truth)


def test_runs_with_the_same_timing_stay_apart():
    rec = recording(noise=3e-6)
    other = recording(noise=0)
    other.raw[:] = other.raw.get_data() + np.random.default_rng(1).normal(
        0, 3e-6, rec.raw.get_data().shape
    )
    runs = [cut(rec, baseline=None), cut(other, baseline=None)]
    assert_close(coefs(fit(runs)), (coefs(fit(runs[0])) + coefs(fit(runs[1]))) / 2)
    with pytest.warns(RuntimeWarning, match="doubtful whether item 0 and item 1"):
        fit([cut(recording()), cut(recording(noise=3e-7))])


def test_the_same_epochs_twice_count_once():
    epochs = cut(recording(noise=1e-6))
    with pytest.warns(RuntimeWarning, match="120 epochs repeat"):
        assert_close(coefs(fit([epochs, epochs])), coefs(fit(epochs)))


def test_a_dict_adds_the_subject():
    recs = {"s2": recording(1), "s1": recording(2)}
    recs["s1"].raw.apply_function(lambda x: 3 * x)
    X = {name: cut(rec) for name, rec in recs.items()}
    model = fit(X, {"a": "0 + subject + subject:x", "b": "0 + subject"})
    assert_close(model.evokeds_["a/subject[s1]:x"].data, 3 * recs["s1"].truth[1])
    assert list(model.residuals(X)) == ["s2", "s1"]


def test_different_recordings_are_not_merged():
    first, second = (cut(recording(seed, noise=1e-6)) for seed in (1, 2))
    second = second[~np.isin(second.events[:, 0], first.events[:, 0])]
    with pytest.raises(ValueError, match="signals there are unrelated"):
        fit(mne.concatenate_epochs([first, second], add_offset=False))


@pytest.mark.filterwarnings("ignore:.*longer window")  # as the trends spread them
def test_detrended_epochs_are_averaged_with_a_warning():
    rec = recording()
    epochs = cut(rec, detrend=1, baseline=None)
    with pytest.warns(RuntimeWarning, match=r"disagree .* by \d+\.\d%"):
        model = fit(epochs)
    total, count = np.zeros((3, rec.raw.n_times)), np.zeros(rec.raw.n_times)
    for onset, epoch in zip(rec.onsets, epochs.get_data(), strict=True):
        total[:, onset + LAGS] += epoch
        count[onset + LAGS] += 1
    assert_close(coefs(model), dense_fit(rec.design, total / np.maximum(count, 1)))


def test_constants_are_noticed_without_a_baseline():
    rec = recording()
    assert_close(coefs(fit(cut(rec, detrend=0, baseline=None))), rec.truth)


def test_placeholder_events():
    real = cut(recording())
    epochs = mne.EpochsArray(real.get_data(), real.info)
    for X in (epochs, epochs[::3], [epochs[0], epochs[1]]):
        with pytest.raises(ValueError, match="placeholders.*overlap=False"):
            fit(X, None)
    assert_close(coefs(fit(epochs, None, overlap=False))[0], epochs.average().data)


def test_meg_with_bad_channels_and_projectors():
    rec = recording(
        noise=1e-6, types=["mag", "grad", "grad", "eeg", "eeg", "eog", "stim"]
    )
    rec.raw[:] = rec.raw.get_data() * np.array([1e-7, 1e-5, 1e-5, 1, 1, 1, 1])[:, None]
    rec.raw.info["bads"] = ["C2"]
    rec.raw.set_eeg_reference(projection=True)
    epochs = cut(rec, baseline=None)
    model, average = fit(epochs), epochs.average()
    from_raw = fit(rec.raw, keywords=given(rec), **WINDOW)
    for key, evoked in model.evokeds_.items():
        assert evoked.ch_names == average.ch_names and evoked.info["bads"] == ["C2"]
        assert evoked.proj and from_raw.evokeds_[key].proj
        np.testing.assert_allclose(evoked.data, from_raw.evokeds_[key].data, 1e-7)
    observed = epochs.get_data(model.ch_names_)
    r2 = 1 - ((observed - model.predict(epochs)) ** 2).mean((0, 2)) / observed.var(
        (0, 2)
    )
    assert model.score(epochs) == pytest.approx(np.delete(r2, 2).mean())
    assert fit(epochs, picks=["C5", "C0"]).ch_names_ == ["C5", "C0"]


def test_metadata_for_the_epochs_themselves():
    rec = recording()
    epochs = mne.Epochs(rec.raw, rec.events, EVENT_ID, **WINDOW)
    model = OverlapRegressor(FORMULA)
    corrected = model.fit_transform(epochs, metadata=rec.metadata)
    assert_close(corrected, np.tensordot(rec.values, rec.truth, 1))


@pytest.mark.parametrize("shift", [-0.04, -0.1, 0.06])
@pytest.mark.parametrize("gaps", [(4, 25), (30, 50)])
def test_shift_time_moves_the_baseline_too(shift, gaps):
    rec = recording(gaps=gaps)
    epochs = cut(rec).shift_time(shift)
    model = fit(epochs)
    assert_close(coefs(model), rec.truth)
    assert_close(model.predict(epochs), epochs.get_data())


def test_predictions_get_the_baseline_once():
    rec = recording(gaps=(30, 50))
    epochs = cut(rec, baseline=(None, None))
    from_raw = fit(rec.raw, keywords=given(rec), overlap=False, **WINDOW)
    assert_close(from_raw.predict(epochs), epochs.get_data())
    short = fit(epochs, tmin=0, tmax=0.3).predict(epochs)
    assert_close(short[:, :, 5:21], epochs.get_data()[:, :, 5:21])


def test_one_list_of_events_keeps_each_subject_its_metadata():
    rec = recording()
    X = {"first": cut(rec), "second": cut(rec, metadata=-rec.metadata)}
    model = fit(X, {"a": "1 + subject:x"}, {"events": rec.events}, overlap=False)
    assert_close(
        *(
            model.evokeds_[f"a/subject[{s}]:x"].data * k
            for s, k in (("first", 1), ("second", -1))
        )
    )


def test_a_periodic_table_is_matched_by_its_rows():
    rec = recording(gaps=(30, 31), first_samp=30)
    names = np.where(rec.events[:, 2] == 1, "a", "b")
    table = rec.metadata.assign(onset=rec.onsets / SFREQ, trial_type=names)
    epochs = cut(rec, metadata=None).drop([118, 119])
    assert_close(coefs(fit(epochs, keywords={"events": table})), rec.truth)
    with pytest.raises(ValueError, match="several places"):
        fit(epochs, keywords={"events": table[:-1]})


def test_projectors_on_one_side_only():
    rec = recording()
    rec.raw.set_eeg_reference(projection=True)
    with pytest.warns(RuntimeWarning, match="Projectors were applied to only one"):
        fit(cut(rec, proj=False)).score(cut(rec))
