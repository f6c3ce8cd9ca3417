import io

import mne
import numpy as np
import pytest
from scipy import stats

from mne_interact import MixedEffectsPointwise, PointwiseResult

from helpers import assert_close


@pytest.fixture(scope="module")
def data():
    data = np.random.default_rng(0).standard_normal((15, 9, 40))
    data[:, 1, 10:20] += 3
    return data * np.array([1e-6] * 7 + [1e-14] * 2)[:, None]


@pytest.fixture(scope="module")
def result(data):
    names = [r"$\bad$", *"BCDEFGHI"]
    epochs = mne.EpochsArray(
        data, mne.create_info(names, 100.0, ["eeg"] * 7 + ["mag"] * 2)
    )
    return MixedEffectsPointwise("1").fit(epochs).test("Intercept")


def test_is_a_t_test(data, result):
    assert (
        isinstance(result, PointwiseResult) and result.stderr.kind == "standard_error"
    )
    assert_close(result.p, stats.ttest_1samp(data, 0).pvalue)
    table = result.to_data_frame().set_index(["channel", "time"])
    assert list(table) == [
        "effect",
        "stderr",
        "stat",
        "df",
        "p",
        "ci_low",
        "ci_high",
        "p_uncorrected",
        "p_cautious",
    ]
    assert table.loc[("B", 0.12), "effect"] == pytest.approx(data[:, 1, 12].mean())


def test_corrections_over_all_points(result):
    p = result.p.ravel()
    assert_close(result.correct("fdr").p.ravel(), stats.false_discovery_control(p))
    assert_close(
        result.correct("bonferroni").p, mne.stats.bonferroni_correction(result.p)[1]
    )
    holm = np.maximum.accumulate(np.sort(p) * np.arange(p.size, 0, -1)).clip(max=1)
    corrected = result.correct("holm")
    assert_close(corrected.p.ravel()[np.argsort(p)], holm)
    assert (
        np.array_equal(corrected.p_uncorrected, result.p) and result.correction is None
    )


@pytest.mark.parametrize(
    "options, w", [({}, 5), ({"half_width": 0}, 0), ({"half_width": 0.9}, 90)]
)
def test_simes(result, options, w):
    found = result.correct("simes", **options).p
    for channel, time in np.ndindex(found.shape):
        window = np.sort(result.p[channel, max(time - w, 0) : time + w + 1])
        expected = min(len(window) * p / i for i, p in enumerate(window, start=1))
        assert found[channel, time] == pytest.approx(expected)


@pytest.mark.parametrize("duration, length", [(0.05, 5), (0.021, 3), (0.07, 7)])
@pytest.mark.parametrize("alpha", [0.05, 0.5])
def test_consecutive_keeps_the_long_runs(result, duration, length, alpha):
    runs = result.intervals(alpha)
    long = runs[np.rint((runs["tmax"] - runs["tmin"]) * 100) + 1 >= length]
    found = result.correct("consecutive", min_duration=duration).intervals(alpha)
    assert len(found) and found.iloc[:, :3].equals(
        long.iloc[:, :3].reset_index(drop=True)
    )


def test_intervals(result):
    corrected = result.correct("bonferroni")
    assert corrected.intervals().to_numpy().tolist() == [
        ["B", 0.1, 0.19, corrected.p.min()]
    ]
    assert corrected.mask().sum() == 10 and corrected.intervals(1e-99).empty


def test_bad_corrections(result):
    for method, options, message in [
        ("fdr_bh", {}, "must be one of"),
        ("fdr", {"half_width": 1}, "no option 'half_width'"),
        ("consecutive", {"min_duration": 50}, "in seconds"),
        ("simes", {"half_width": 50}, "in seconds"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            result.correct(method, **options)
    with pytest.raises(ValueError, match="already corrected"):
        result.correct("fdr").correct("holm")


def test_plots_have_true_units(data, result):
    figure = result.correct("holm").plot(["B", "H", 0])
    eeg, mag, _ = figure.axes
    assert_close(eeg.lines[0].get_ydata(), data[:, 1].mean(axis=0) * 1e6)
    assert "µV" in eeg.get_ylabel() and "fT" in mag.get_ylabel()
    assert (len(eeg.patches), len(mag.patches)) == (1, 0)
    band = eeg.collections[0].get_paths()[0].vertices
    interval = stats.ttest_1samp(data[:, 1, 0] * 1e6, 0).confidence_interval()
    assert_close(np.unique(band[band[:, 0] == 0, 1]), list(interval))
    figure.savefig(io.BytesIO(), dpi=30)

    figure = result.plot()
    image = figure.axes[1].images[0]
    assert_close(image.get_array(), data[:, 7:].mean(axis=0) * 1e15)
    assert np.array_equal(image.get_alpha() == 1, result.mask()[7:])
    figure.savefig(io.BytesIO(), dpi=30)
