"""VolterraHansen on trials that are generated in the time domain."""

import io
import pickle

import mne
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from mne_interact import OverlapRegressor, VolterraHansen, simulation, viz

from helpers import assert_close, assert_same

SFREQ = 50.0
TIMES = np.arange(-15, 85) / SFREQ
LATENCIES = {"a": 0.0, "b": "b", "c": "c"}
TWO = {"a": 0.0, "b": "b"}
LAGS = (-0.1, 0.7)
POOR = "ignore:.*poorly determined.*noise power"


def bump(times, peak):
    """Two channels that are smooth enough to be shifted between samples."""
    return np.outer([1e-6, -2e-6], np.exp(-(((times - peak) / 0.05) ** 2)))


PEAKS = {"a": 0.2, "b": 0.3, "c": 0.25}


def make_table(n=200, absent=0.0, on_samples=True, seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(
        {"b": rng.uniform(0.1, 0.5, n), "c": rng.uniform(0.55, 0.95, n)}
    )
    table = np.rint(table * SFREQ) / SFREQ if on_samples else table
    return table.mask(rng.random(table.shape) < absent)


def make_epochs(
    table, terms=(), events="abc", noise=0.0, sizes=None, baseline=None, seed=1
):
    """Each term is (events, peak, function of the intervals)."""
    data = noise * np.random.default_rng(seed).standard_normal(
        (len(table), 2, len(TIMES))
    )
    for j, row in enumerate(table.assign(a=0.0).to_dict("records")):
        for names, peak, function in [
            *((e, PEAKS[e], lambda: 1) for e in events),
            *terms,
        ]:
            if not np.isnan([row[name] for name in names]).any():
                size = function(*(row[names[0]] - row[name] for name in names[1:]))
                size *= (
                    1 if sizes is None else np.prod([sizes[name][j] for name in names])
                )
                data[j] += size * bump(TIMES - row[names[0]], peak)
    info = mne.create_info(["x", "y"], SFREQ, "eeg")
    return mne.EpochsArray(data, info, tmin=TIMES[0], metadata=table, baseline=baseline)


def assert_kernel(evoked, *parts, tolerance=1e-6):
    expected = sum(size * bump(evoked.times, peak) for size, peak in parts)
    assert_close(evoked.data, expected, tolerance)


@pytest.mark.parametrize("on_samples", [True, False])
@pytest.mark.parametrize("absent", [0, 0.3])
@pytest.mark.parametrize("baseline", [None, (None, 0)])
def test_first_order(on_samples, absent, baseline):
    table = make_table(absent=absent, on_samples=on_samples)
    epochs = make_epochs(table, baseline=baseline)
    model = VolterraHansen(LATENCIES).fit(epochs)
    for event, evoked in model.evokeds_.items():
        assert_kernel(evoked, (1, PEAKS[event]))
        median = 0 if event == "a" else np.rint(table[event].median() * SFREQ) / SFREQ
        assert_close(evoked.times, TIMES - median)
        assert evoked.baseline == pytest.approx((TIMES[0] - median, -median))
    assert_close(model.predict(epochs), epochs.get_data(), 1e-6)
    assert model.score(epochs) == pytest.approx(1)
    assert np.abs(model.residuals([epochs[:5], epochs[5:]])[1].get_data()).max() < 1e-12


def test_one_event_is_the_average():
    epochs = make_epochs(make_table(), noise=1e-6, baseline=(None, 0))
    model = VolterraHansen({"a": 0.0}).fit(epochs)
    assert_close(model.evokeds_["a"].data, epochs.average().data)
    assert model.evokeds_["a"].nave == 200
    assert_close(model.design_["gain[a]"], np.ones(51))


def cubic(x):
    return 0.5 + x - 4 * x**2 + 3 * x**3


@pytest.mark.filterwarnings(POOR)
@pytest.mark.parametrize("basis", ["spline", "legendre", "fourier"])
@pytest.mark.parametrize("lags", [None, LAGS])
def test_second_order_is_centred_if_the_modulator_is_always_there(basis, lags):
    # A sine that fits a frequency bin exactly would imitate the other event there.
    table = make_table().query("b < 0.47")
    period = 2 * (table["b"].max() - table["b"].min())
    curve = (
        (lambda x: np.cos(2 * np.pi * x / period + 1)) if basis == "fourier" else cubic
    )
    epochs = make_epochs(table, [("ba", 0.4, curve)], "ab", baseline=(None, 0))
    model = VolterraHansen(TWO, kernels=[("b", "a")], basis=basis, lags=lags).fit(
        epochs
    )
    mean = curve(table["b"]).mean()
    assert_kernel(model.evokeds_["a"], (1, 0.2))
    assert_kernel(model.evokeds_["b"], (1, 0.3), (mean, 0.4))
    assert_kernel(
        model.modulation("b", {"a": 0.13}), (curve(0.13) - mean, 0.4), tolerance=1e-5
    )
    assert_kernel(model.response("b", {"a": 0.13}), (1, 0.3), (curve(0.13), 0.4))
    assert_close(model.predict(epochs), epochs.get_data(), 1e-6)


@pytest.mark.filterwarnings(POOR)
@pytest.mark.parametrize("lags", [None, LAGS])
def test_third_order_with_absent_events(lags):
    terms = [
        ("cb", 0.4, cubic),
        ("cab", 0.35, lambda x, y: x * y**2 - x),
        ("ab", 0.3, lambda x: 1 + x),
    ]
    table = make_table(400, absent=0.25)
    model = VolterraHansen(
        LATENCIES,
        kernels=[("c", "a", "b"), ("c", "b"), ("a", "b")],
        basis="legendre",
        n_basis=3,
        lags=lags,
    ).fit(make_epochs(table, terms))
    assert_kernel(model.evokeds_["c"], (1, 0.25))
    assert_kernel(model.modulation("a", {"b": -0.2}), (0.8, 0.3))
    found = model.response("c", {"b": 0.4, "a": 0.7})
    assert_kernel(found, (1, 0.25), (cubic(0.4), 0.4), (0.7 * 0.16 - 0.7, 0.35))
    viz.plot_kernel(model, ("c", "b", "a")).savefig(io.BytesIO(), dpi=30)


def test_a_full_model_that_the_design_cannot_identify_warns():
    epochs = make_epochs(make_table(), [("ba", 0.4, cubic)])
    with pytest.warns(
        RuntimeWarning, match="truncated by rcond.*jitter.*lags.*n_basis"
    ):
        model = VolterraHansen(LATENCIES, order=2).fit(epochs)
    assert model.design_["rank"].max() == 3 + 3 * 2 * 4 > model.design_["rank"].iloc[1]


@pytest.mark.filterwarnings(POOR)
@pytest.mark.parametrize("lags", [None, {"a": LAGS}])
@pytest.mark.parametrize("kernels", [[("b", "a")], None])
def test_tied_kernels_make_the_constant_estimable(lags, kernels):
    terms = [("b", 0.2, lambda: 1), ("ba", 0.4, lambda x: 0.5 + x)]
    epochs = make_epochs(make_table(), terms, "a")
    model = VolterraHansen(
        TWO, order=2, kernels=kernels, n_basis=1, tie={"b": "a"}, lags=lags
    ).fit(epochs)
    assert_same(model.evokeds_["a"].data, model.evokeds_["b"].data)
    assert_kernel(model.evokeds_["b"], (1, 0.2))
    assert_kernel(model.modulation("b", {"a": 0.3}), (0.8, 0.4))


@pytest.mark.filterwarnings(POOR)
@pytest.mark.parametrize("lags", [None, LAGS])
def test_amplitudes(lags):
    table = make_table(absent=0.2)
    sizes = pd.DataFrame(
        np.random.default_rng(2).uniform(0.5, 1.5, (200, 2)), columns=["a", "b"]
    )
    sizes["b"] = sizes["b"].where(table["b"].notna())
    sizes /= sizes.mean()
    table = table.assign(size_a=sizes["a"], size_b=sizes["b"])
    epochs = make_epochs(table, [("ba", 0.4, cubic)], "ab", sizes=sizes)
    given = VolterraHansen(
        TWO, kernels=[("b", "a")], lags=lags, amplitudes={"a": "size_a", "b": "size_b"}
    )
    assert_kernel(given.fit(epochs).modulation("b", {"a": 0.2}), (cubic(0.2), 0.4))
    assert given.score(epochs) == pytest.approx(1)
    epochs = make_epochs(table, events="ab", sizes=sizes)
    found = VolterraHansen(TWO, lags=lags, amplitudes="estimate").fit(epochs)
    assert_close(found.amplitudes_, sizes.fillna(0), 1e-4)


@pytest.mark.parametrize("lags", [None, (-0.2, 0.6)])
def test_estimated_amplitudes_in_noise(lags):
    epochs, truth = simulation.simulate_cued_trials(
        150, amplitude_sd=0.5, sfreq=50, noise=1e-6, random_state=0
    )
    model = VolterraHansen(truth.latencies, amplitudes="estimate", lags=lags).fit(
        epochs
    )
    assert model.amplitudes_.corrwith(truth.amplitudes).min() > 0.95
    assert_close(model.amplitudes_.mean(), [1.0] * 3)


def circular_design(table):
    """The dense matrix of "a" and "b", with a block of rows per trial."""
    shifts = np.rint(
        (table["b"] - np.rint(table["b"].median() * SFREQ) / SFREQ) * SFREQ
    )
    identity = np.eye(len(TIMES))
    return np.vstack(
        [np.hstack([identity, np.roll(identity, int(s), axis=0)]) for s in shifts]
    )


@pytest.mark.parametrize("per_trial", [False, True])
def test_ridge_and_whitening_equal_a_dense_solution(per_trial):
    table = make_table(30)
    epochs = make_epochs(table, events="ab", noise=1e-6)
    power = np.random.default_rng(0).uniform(0.2, 5, (30, 51) if per_trial else 51)
    power[..., 0] = power[..., 1]
    model = VolterraHansen(TWO, alpha=3.0).fit(epochs, noise_spectrum=power * 1e-12)
    root = np.broadcast_to(np.sqrt(power.mean() / power), (30, 51))[:, :, None]

    def whiten(rows):
        spectra = np.fft.rfft(rows.reshape(30, 100, -1), axis=1)
        return np.fft.irfft(spectra * root, axis=1).reshape(3000, -1)

    X, y = whiten(circular_design(table)), whiten(epochs.get_data()[:, 0])
    expected = np.linalg.solve(X.T @ X + 3 * np.eye(200), X.T @ y)[100:, 0]
    assert_close(model.evokeds_["b"].data[0], expected - expected[:16].mean())


def test_an_mne_spectrum_weighs_noisy_trials_down():
    epochs = make_epochs(make_table(), events="ab", noise=1e-7)
    epochs.get_data(copy=False)[:20] += np.random.default_rng(5).normal(
        0, 3e-5, (20, 2, 100)
    )
    model = VolterraHansen(TWO).fit(epochs, noise_spectrum=epochs.compute_psd())
    assert_kernel(model.evokeds_["b"], (1, 0.3), tolerance=0.06)
    plain = model.fit(epochs).evokeds_["b"]
    assert np.abs(plain.data - bump(plain.times, 0.3)).max() > 1e-6


@pytest.mark.parametrize("lags", [None, LAGS])
def test_gcv_minimises_the_dense_criterion(lags):
    table = make_table(20)
    epochs = make_epochs(table, events="ab", noise=1e-6, baseline=(None, 0)).pick(["x"])
    alpha = VolterraHansen(TWO, alpha="gcv", lags=lags).fit(epochs).alpha_
    X, y, keep = (
        circular_design(table),
        epochs.get_data().ravel(),
        np.ones((20, 100), bool),
    )
    if lags:
        shifts = np.rint(table["b"] * SFREQ).astype(int)
        X = np.vstack(
            [
                np.hstack([np.eye(100, 41, -10), np.eye(100, 41, -10 - s)])
                for s in shifts
            ]
        )
        keep = X.any(axis=1).reshape(20, 100) | (TIMES <= 0)
    both = pd.DataFrame(np.c_[X, y][keep.ravel()])
    both = (both - both.groupby(np.nonzero(keep)[0]).transform("mean")).to_numpy()
    X, y = both[:, :-1], both[:, -1]

    def criterion(alpha):
        solver = np.linalg.solve(X.T @ X + alpha * np.eye(X.shape[1]), X.T)
        return (
            np.sum((y - X @ (solver @ y)) ** 2)
            / (len(y) - 20 - np.sum(X * solver.T)) ** 2
        )

    assert criterion(alpha) < min(criterion(alpha * 1.05), criterion(alpha / 1.05))


@pytest.mark.parametrize("baseline", [None, (None, -0.12)])
def test_lags_agree_with_overlap_regression(baseline):
    table = make_table()
    data = make_epochs(table, events="ab", noise=1e-6).get_data()
    raw = mne.io.RawArray(
        np.hstack(np.pad(data, [(0, 0), (0, 0), (0, 50)])),
        mne.create_info(2, SFREQ, "eeg"),
    )
    onsets = 15 + 150 * np.arange(200)
    first = np.c_[onsets, 0 * onsets, 0 * onsets + 1]
    events = np.r_[
        first,
        first
        + np.outer(np.rint(table["b"] * SFREQ), [1, 0, 0]).astype(int)
        + [0, 0, 1],
    ]
    epochs = mne.Epochs(raw, first, {"a": 1}, *TIMES[[0, -1]], baseline, metadata=table)
    expected = OverlapRegressor(tmin=LAGS[0], tmax=LAGS[1]).fit(
        epochs, events=events, event_id={"a": 1, "b": 2}
    )
    for event, evoked in VolterraHansen(TWO, lags=LAGS).fit(epochs).evokeds_.items():
        assert_close(evoked.data, expected.evokeds_[event].data)
        assert_close(evoked.times, expected.evokeds_[event].times)
        assert evoked.nave == expected.evokeds_[event].nave


@pytest.mark.filterwarnings(POOR, "ignore:.*outside the fitted range")
@pytest.mark.parametrize("lags", [None, (-0.2, 0.6)])
@pytest.mark.parametrize("size, best", [(0.0, 1), (5e-6, 2)])
def test_held_out_score_picks_the_order(lags, size, best):
    epochs, _ = simulation.simulate_cued_trials(
        400, modulation=size, sfreq=50, ch_names=["Cz"], noise=2e-6, random_state=0
    )
    latencies = {"cue": "cue", "stim": 0.0, "resp": "rt"}
    scores = {
        order: VolterraHansen(latencies, order=order, n_basis=1, lags=lags)
        .fit(epochs[:300])
        .score(epochs[300:])
        for order in (1, 2)
    }
    assert max(scores, key=scores.get) == best


@pytest.mark.parametrize("lags", [None, LAGS])
def test_noise_gain_is_what_noise_does(lags):
    table, model = make_table(40), VolterraHansen(TWO, lags=lags)
    noise = np.random.default_rng(0).standard_normal((40, 600, 100))
    epochs = mne.EpochsArray(
        noise, mne.create_info(600, SFREQ, "eeg"), tmin=TIMES[0], metadata=table
    )
    kernel = model.fit(epochs).evokeds_["b"].data
    measured = (
        (np.abs(np.fft.rfft(kernel, 100)) ** 2).mean(axis=0) / kernel.shape[1] * 40
    )
    design = model.check_design(table, SFREQ, *TIMES[[0, -1]])
    pd.testing.assert_frame_equal(design, model.design_)
    np.testing.assert_allclose(design["gain[b]"].iloc[1:], measured[1:], rtol=0.2)
    assert list(design["rank"].iloc[:2]) == [1, 2] and np.isinf(
        design["condition"].iloc[0]
    )
    viz.plot_noise_gain(design).savefig(io.BytesIO(), dpi=30)


def test_lags_cure_slow_noise():
    epochs, truth = simulation.simulate_paired_clicks(
        single_rate=0, ch_names=["Fz"], random_state=0
    )
    model = VolterraHansen(truth.latencies, kernels=[truth.kernel])
    with pytest.warns(RuntimeWarning, match=r"'s2\|s1' are poorly determined.*lags"):
        plain = model.fit(epochs).response("s2", {"s1": 0.5}).crop(0, 0.4)
    limited = model.set_params(lags=(0, 0.4)).fit(epochs).response("s2", {"s1": 0.5})
    expected = truth.response(0.5).crop(0, 0.4).data
    assert (
        np.std(limited.data - expected)
        < 0.25 * expected.std()
        < np.std(plain.data - expected) / 4
    )


def test_a_modulation_is_localised_at_its_own_source():
    info = (
        simulation.simulate_paired_clicks(1, sfreq=SFREQ)[0]
        .set_eeg_reference(projection=True)
        .info
    )
    sphere = mne.make_sphere_model((0, 0, 0.04), 0.095)
    space = mne.setup_volume_source_space(sphere=sphere, pos=25.0, mindist=10)
    forward = mne.make_forward_solution(info, None, space, sphere)
    places, fields = forward["source_rr"], forward["sol"]["data"][:, 2::3]
    sources = [places[:, 0].argmin(), places[:, 1].argmax()]
    table = make_table()
    courses = [
        make_epochs(table, events="ab"),
        make_epochs(table, [("ba", 0.3, lambda x: 3 * x)], ""),
    ]
    data = (
        sum(
            fields[:, [s]] * e.get_data("x")
            for s, e in zip(sources, courses, strict=True)
        )
        * 0.01
    )
    data += np.random.default_rng(0).normal(0, 1e-8, data.shape)
    epochs = mne.EpochsArray(data, info, tmin=TIMES[0], metadata=table)
    model = VolterraHansen(TWO, kernels=[("b", "a")], n_basis=1, lags=LAGS).fit(epochs)
    inverse = mne.minimum_norm.make_inverse_operator(
        epochs.info, forward, mne.make_ad_hoc_cov(info), depth=None
    )
    for evoked, source in zip(
        (model.evokeds_["a"], model.modulation("b", {"a": 0.45})), sources, strict=True
    ):
        estimate = mne.minimum_norm.apply_inverse(evoked, inverse, method="eLORETA")
        assert estimate.data.max(axis=1).argmax() == source


def test_is_a_plain_estimator():
    epochs, truth = simulation.simulate_paired_clicks(
        ch_names=["Cz"], sfreq=50, random_state=0
    )
    model = VolterraHansen(truth.latencies, kernels=[truth.kernel], alpha="gcv").fit(
        epochs
    )
    tiny = clone(model).fit(epochs.copy().apply_function(lambda x: x * 1e-8))
    assert tiny.alpha_ == pytest.approx(model.alpha_, rel=1e-3)
    assert_close(
        pickle.loads(pickle.dumps(model)).predict(epochs), model.predict(epochs)
    )
    axes = viz.plot_kernel(model, truth.kernel).axes
    shortest = model.modulation("s2", {"s1": epochs.metadata["isi"].min()})
    assert_close(axes[0].collections[0].get_array()[0], shortest.data[0] * 1e6)


@pytest.mark.parametrize(
    "change, options, message",
    [
        (dict(b=lambda t: t["b"] + 1.3), {}, "'b' lie outside the epoch.*Cut longer"),
        (dict(b=lambda t: t["b"] * 1000), {}, "milliseconds"),
        ({}, dict(latencies={"a": 0, "b": "B"}), "Did you mean 'b'"),
        (dict(b=np.nan), {}, "'b' never occur"),
        (dict(b=0.3), {}, "between 'a' and 'b' never varies"),
        (dict(b=0.3), dict(kernels=[("b", "a")]), "never varies.*n_basis=0"),
        (
            dict(b=lambda t: t["b"].round(1)),
            dict(order=2, n_basis=5),
            "takes only 5 values",
        ),
        (
            dict(
                c=lambda t: t["c"].where(t.index < 9),
                b=lambda t: t["b"].mask(t.index < 9),
            ),
            dict(kernels=[("c", "b")]),
            "never occur together",
        ),
        (
            {},
            dict(order=3),
            r"more unknowns at each frequency \(\d+\) than trials \(40\)",
        ),
        ({}, dict(order=4), "needs that many events"),
        (
            {},
            dict(latencies={f"e{i}": i / 50 for i in range(30)}, order=9),
            "too large for memory",
        ),
        ({}, dict(kernels=("b", "a")), "list of tuples"),
        ({}, dict(kernels=[("b", "A")]), "Did you mean 'a'"),
        ({}, dict(tie={"b": "a", "c": "b"}), "itself tied"),
        ({}, dict(lags={"a": LAGS}), "lags lacks 'b', 'c'"),
        ({}, dict(lags=(0, 3)), "No trial has data at some lags"),
        ({}, dict(alpha="auto"), "'gcv' or a number"),
        ({}, dict(basis="poly"), "must be one of"),
        (dict(size=np.nan), dict(amplitudes={"a": "size"}), "'size', has no value"),
    ],
)
def test_errors(change, options, message):
    epochs = make_epochs(make_table(40))
    epochs.metadata = epochs.metadata.assign(**change)
    with pytest.raises(ValueError, match=message):
        VolterraHansen(**dict(latencies=LATENCIES) | options).fit(epochs)


@pytest.mark.parametrize("options", [{}, dict(order=2), dict(lags=LAGS)])
def test_check_design_reports_a_singular_design(options):
    with pytest.warns(RuntimeWarning, match="never varies"):
        design = VolterraHansen(TWO, **options).check_design(
            pd.DataFrame({"b": [0.3] * 50}), SFREQ, -0.2, 1.5
        )
    assert (design["rank"] == 1).all() and np.isinf(design.iloc[:, 1:]).all(axis=None)


def test_intervals_outside_the_fitted_range():
    epochs = make_epochs(make_table(), events="ab", noise=1e-7)
    model = VolterraHansen(TWO, kernels=[("b", "a")], n_basis=1, lags=LAGS).fit(epochs)
    with pytest.raises(
        ValueError, match="-0.3 .* outside the fitted range, 0.1 to 0.5 s"
    ):
        model.modulation("b", {"a": -0.3})
    with pytest.raises(ValueError, match="No fitted kernel of 'a'"):
        model.response("a", {"b": -0.3})
    epochs.metadata = epochs.metadata.assign(b=0.8)
    with pytest.warns(RuntimeWarning, match="moved to its nearest end"):
        late = model.predict(epochs)[0, :, 55:91]
    assert_close(late, model.response("b", {"a": 0.5}).data[:, 5:])


def test_eeglab_with_make_metadata(data_dir):
    raw = mne.io.read_raw(data_dir / "eeglab" / "eeglab_data.set", preload=True).filter(
        0.5, 30
    )
    table, events, event_id = mne.epochs.make_metadata(
        *mne.events_from_annotations(raw),
        0,
        0.9,
        raw.info["sfreq"],
        row_events="square",
    )
    epochs = mne.Epochs(raw, events, event_id, -0.3, 1.3, metadata=table)
    model = VolterraHansen(
        {"square": "square", "rt": "rt"}, lags={"square": (0, 0.8), "rt": (-0.3, 0.4)}
    ).fit(epochs)
    assert 0.35 < model.evokeds_["square"].pick("Pz").get_peak(mode="pos")[1] < 0.45
    assert model.score(epochs) > VolterraHansen({"square": 0.0}, lags=(0, 0.8)).fit(
        epochs
    ).score(epochs)
    assert model.intervals_["sd"][0] < 0.08
    gain = model.set_params(lags=None).fit(epochs).design_["gain[rt]"]
    assert gain.iloc[1] > 4 * gain[10:].median()


def test_flanker_timings(data_dir):
    events = pd.read_csv(
        data_dir / "events" / "erpcore_sub-001_flanker_events.tsv", sep="\t"
    )
    rt = (events["onset"].shift(-1) - events["onset"])[
        events["trial_type"] == "stimulus"
    ]
    model = VolterraHansen({"stim": 0.0, "resp": "rt"})
    plain, limited = (
        model.set_params(lags=lags).check_design(
            pd.DataFrame({"rt": rt[rt < 1]}), 128.0, -0.5, 1.5
        )["gain[resp]"]
        for lags in (None, {"stim": (0, 0.7), "resp": (-0.2, 0.3)})
    )
    assert plain.iloc[1] > 10 > limited.max() and plain[8:].max() < 1.1


@pytest.mark.parametrize("lags", [None, LAGS])
def test_kernel_tests(lags):
    table = make_table(absent=0.2)
    epochs = make_epochs(
        table, [("ba", 0.4, lambda x: 6 * x)], "ab", 1e-6, baseline=(None, 0)
    )
    model = VolterraHansen(TWO, kernels=[("b", "a")], n_basis=1, lags=lags).fit(epochs)
    result = model.test(("b", "a"))
    peak = result.effect.time_as_index(0.4, use_rounding=True)[0]
    assert (
        result.correct("holm").mask()[:, peak].all() and result.effect.data[0, peak] > 0
    )
    assert_close(model.test("a").effect.data, model.evokeds_["a"].data)
    # The scatter over many channels of pure noise is the standard error.
    noise = np.random.default_rng(0).standard_normal((200, 400, 100))
    epochs = mne.EpochsArray(
        noise,
        mne.create_info(400, SFREQ, "eeg"),
        tmin=TIMES[0],
        metadata=table,
        baseline=(None, 0),
    )
    result = model.fit(epochs).test("b|a")
    np.testing.assert_allclose(
        result.stderr.data.mean(axis=0), result.effect.data.std(axis=0), rtol=0.15
    )
    with pytest.raises(ValueError, match="no fitted kernel"):
        model.test(("a", "b"))


def drifting_epochs(n_channels, **options):
    rng = np.random.default_rng(0)
    data = rng.standard_normal((150, n_channels, len(TIMES))).cumsum(axis=2)
    table = pd.DataFrame({"b": rng.uniform(0.2, 0.8, 150)})
    info = mne.create_info(n_channels, SFREQ, "eeg")
    return mne.EpochsArray(data, info, metadata=table, **dict(tmin=TIMES[0]) | options)


@pytest.mark.parametrize("event", ["a", "b"])
def test_drifts_do_not_make_the_epochs_ends_significant(event):
    rejected = VolterraHansen(TWO).fit(drifting_epochs(1000)).test(event).mask()
    rates = rejected.reshape(1000, 10, -1).mean(axis=(0, 2))
    assert rates.min() > 0.03 and rates.max() < 0.07


@pytest.mark.parametrize("lags", [None, (0, 0.4)])
@pytest.mark.parametrize("options", [dict(alpha="gcv"), dict(amplitudes="estimate")])
def test_a_bad_channel_changes_no_other(options, lags):
    epochs, truth = simulation.simulate_paired_clicks(
        80, sfreq=25, noise=2e-7, ch_names=["Fz", "Cz", "Oz"], random_state=0
    )
    epochs.apply_function(
        lambda x: x * np.arange(80)[:, None, None] ** 2, "Oz", channel_wise=False
    )
    epochs.info["bads"] = ["Oz"]
    kept, dropped = (
        VolterraHansen(truth.latencies, lags=lags, picks=picks, **options)
        .fit(epochs)
        .evokeds_["s1"]
        for picks in (None, ["Fz", "Cz"])
    )
    assert_close(kept.data[:2], dropped.data, 1e-6)


def test_a_baseline_of_one_sample_is_announced():
    with pytest.warns(RuntimeWarning, match="start at the first event"):
        VolterraHansen(TWO).fit(drifting_epochs(2, tmin=0))


def test_tests_of_pooled_subjects_warn():
    subjects = dict.fromkeys("xy", drifting_epochs(2))
    for model, term in [
        (VolterraHansen(TWO), "a"),
        (OverlapRegressor("b", overlap=False), "b"),
    ]:
        model.fit(subjects)
        with pytest.warns(RuntimeWarning, match="pools the trials of 2 subjects"):
            model.test(term)


@pytest.mark.filterwarnings("ignore:The values are skewed")
def test_an_artefact_is_no_modulation():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"b": np.r_[0.8, rng.uniform(0.2, 0.8, 99)]})
    table.loc[80:, "b"] = np.nan
    data = rng.standard_normal((100, 20, len(TIMES)))
    data[0] += 100 * np.exp(-(((TIMES - 1.1) / 0.05) ** 2))
    epochs = mne.EpochsArray(
        data, mne.create_info(20, SFREQ, "eeg"), tmin=TIMES[0], metadata=table
    )
    model = VolterraHansen(TWO, kernels=[("b", "a")], n_basis=2, lags=(0, 0.6)).fit(
        epochs
    )
    result = model.test(("b", "a"))
    assert not result.mask()[:, np.abs(result.times - 0.3) < 0.05].any()
