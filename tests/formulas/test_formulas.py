"""The codings of Smith & Kutas (2015), splines, and predicted waveforms."""

import mne
import numpy as np
import pandas as pd
import pytest
from formulaic.transforms import TRANSFORMS
from statsmodels.stats.outliers_influence import variance_inflation_factor

from mne_interact import GroupModel, MixedEffectsPointwise, OverlapRegressor

from helpers import SFREQ, WINDOW, assert_close, coefs, expand

N = 240


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "onset": (30 + np.cumsum(rng.integers(4, 25, N))) / SFREQ,
            "trial_type": rng.choice(["word/left", "word/right", "press"], N),
            "word": rng.choice(["a", "an"], N),
            "case": rng.choice(["lower", "upper"], N),
            "cloze": rng.random(N),
            "angle": rng.uniform(0, 360, N),
        }
    )


@pytest.fixture
def epochs(table):
    data = np.random.default_rng(1).standard_normal((N, 2, 6))
    return mne.EpochsArray(data, mne.create_info(2, SFREQ, "eeg"), metadata=table)


def pointwise(formula, epochs, **options):
    return OverlapRegressor(formula, overlap=False, **options).fit(epochs)


SHAPE = np.hanning(26)[None]


def overlapping(formula, table, amplitudes):
    """Fit a recording in which each event adds its amplitude times SHAPE."""
    onsets = np.rint(table["onset"].to_numpy() * SFREQ).astype(int)
    X = expand(
        onsets, np.asarray(amplitudes, float)[:, None], [(-5, 21)], onsets[-1] + 40
    )
    raw = mne.io.RawArray(SHAPE @ X.T, mne.create_info(1, SFREQ, "eeg"))
    return OverlapRegressor(formula, **WINDOW).fit(raw, events=table), raw


def test_codings_are_averages_and_differences(epochs):
    a, an = (epochs[f"word == '{word}'"].average().data for word in ("a", "an"))
    assert_close(coefs(pointwise("1", epochs)), [epochs.average().data])
    assert_close(coefs(pointwise("0 + word", epochs)), [a, an])
    assert_close(coefs(pointwise("eeg ~ word", epochs)), [a, an - a])
    assert_close(coefs(pointwise("C(word, Sum)", epochs)), [(a + an) / 2, (a - an) / 2])
    assert_close(coefs(pointwise("C(word, Treatment('an'))", epochs)), [an, a - an])
    cells = [
        epochs[f"word == '{word}' and case == '{case}'"].average().data
        for word in ("a", "an")
        for case in ("lower", "upper")
    ]
    interaction = pointwise("word * case", epochs).evokeds_["word[T.an]:case[T.upper]"]
    assert_close(interaction.data, (cells[3] - cells[1]) - (cells[2] - cells[0]))


def test_slopes_equal_mne_linear_regression(epochs, table):
    an = (table["word"] == "an").to_numpy(float)
    X = np.column_stack([np.ones(N), an, table["cloze"], an * table["cloze"]])
    expected = mne.stats.linear_regression(epochs, X)
    model = pointwise("word * cloze", epochs)
    assert_close(coefs(model), [fit.beta.data for fit in expected.values()])
    noise = model._fit.noise
    variance = noise.sum_squares / (noise.n_events - 4) * np.linalg.inv(X.T @ X)[2, 2]
    assert_close(np.sqrt(variance), expected["x2"].stderr.data)


def test_categoricals_keep_their_reference_across_runs(epochs, table):
    epochs.metadata = table.assign(
        word=pd.Categorical(table["word"], ["the", "an", "a"])
    )
    other = epochs.copy()
    other.metadata = table
    assert list(pointwise("word", [epochs, other]).evokeds_) == [
        "Intercept",
        "word[T.a]",
    ]


def test_tags_and_a_shared_covariate(table):
    is_word = table["trial_type"].str.startswith("word")
    amplitudes = np.where(is_word, 2 + (table["word"] == "an"), -1) + 4 * table["cloze"]
    formula = {"word": "1 + word", "press": "1", ("word", "press"): "0 + cloze"}
    model, _ = overlapping(formula, table, amplitudes)
    assert list(model.evokeds_) == [
        "word/Intercept",
        "word/word[T.an]",
        "press/Intercept",
        "word+press/cloze",
    ]
    assert_close(coefs(model), np.array([2, 1, -1, 4])[:, None, None] * SHAPE)
    press = model.effects({"cloze": [0, 0.5]}, "press")
    assert list(press) == ["cloze=0", "cloze=0.5"]
    assert_close(press["cloze=0.5"].data, SHAPE)
    words = model.effects({"word": ["a", "an"], "cloze": 1})
    assert_close(words["word=an, cloze=1"].data, 7 * SHAPE)
    left = table["trial_type"] == "word/left"
    assert_close(
        model.effects({}, "left")["left"].data, amplitudes[left].mean() * SHAPE
    )


def test_effects_average_the_other_predictors(epochs, table):
    model = pointwise("0 + word + word:cloze", epochs)
    mean = table["cloze"].mean()
    found = model.effects({"word": ["a"]})["word=a"]
    evokeds = model.evokeds_
    assert_close(
        found.data, evokeds["word[a]"].data + mean * evokeds["word[a]:cloze"].data
    )
    assert pointwise("word", epochs).effects({"word": "an"})["word=an"].nave == sum(
        table["word"] == "an"
    )


def test_effects_of_several_selections(table):
    model, _ = overlapping({"word": "cloze", "press": "cloze"}, table, table["cloze"])
    assert list(model.effects({"cloze": [1]})) == ["word/cloze=1", "press/cloze=1"]


def test_splines(table):
    def curve(x):
        return 1 + x - 3 * x**2 + x**3

    model, raw = overlapping("bs(cloze, df=5)", table, curve(table["cloze"]))
    for x, evoked in zip(
        [0.2, 0.7], model.effects({"cloze": [0.2, 0.7]}).values(), strict=True
    ):
        assert_close(evoked.data, curve(x) * SHAPE, 1e-8)
    with pytest.raises(ValueError, match=r"1.5 lie outside .* bs\(cloze\), 0.0"):
        model.effects({"cloze": [1.5]})
    with pytest.warns(RuntimeWarning, match="outside the fitted range"):
        clamped = model.predict(raw, events=table.assign(cloze=9.0))
    assert_close(
        clamped, model.predict(raw, events=table.assign(cloze=table["cloze"].max()))
    )


def test_cyclic_splines(table):
    formula = "cc(angle, df=8, lower_bound=0, upper_bound=360, constraints='center')"
    model, _ = overlapping(formula, table, 2 + np.cos(np.radians(table["angle"])))
    found = model.effects({"angle": [0, 360, 60, 420]})
    assert_close(found["angle=0"].data, found["angle=360"].data)
    assert_close(found["angle=60"].data, found["angle=420"].data)
    assert_close(found["angle=60"].data, 2.5 * SHAPE, 2e-3)
    with pytest.warns(RuntimeWarning, match="as its period"):
        overlapping("0 + cc(angle, df=4)", table, table["cloze"])
    with pytest.raises(ValueError, match="constraints='center'"):
        overlapping("cr(cloze, df=4)", table, table["cloze"])


def test_vifs_before_any_data(table):
    x, other = np.linalg.qr(np.c_[np.ones(N), table[["cloze", "angle"]]])[0].T[1:]
    table = table.assign(x=x + 0.1, y=0.5 * x + np.sqrt(0.75) * other)
    design = OverlapRegressor("x + y").check_design(table, SFREQ)
    assert_close(design.loc[["x", "y"], "vif"], [4 / 3, 4 / 3])
    design = OverlapRegressor("word * cloze").check_design(table, SFREQ)
    an = (table["word"] == "an").to_numpy(float)
    X = np.column_stack([np.ones(N), an, table["cloze"], an * table["cloze"]])
    assert_close(
        design["vif"][1:], [variance_inflation_factor(X, i) for i in (1, 2, 3)]
    )
    assert list(design["n_events"]) == [N, an.sum(), N, an.sum()]
    assert_close(OverlapRegressor().check_design(table, SFREQ)["vif"], [1.0] * 3)


def test_check_design_equals_the_fitted_design(table):
    model, _ = overlapping("event + cloze", table, table["cloze"])
    pd.testing.assert_frame_equal(model.check_design(table, SFREQ), model.design_)
    twice = model.check_design([table, table], SFREQ)
    assert_close(twice["overlap_vif"], model.design_["overlap_vif"])


def test_check_design_reports_aliasing(table):
    with pytest.warns(RuntimeWarning, match="'cloze', 'I.2 . cloze.' are aliased"):
        design = OverlapRegressor("word + cloze + I(2 * cloze)").check_design(
            table, SFREQ
        )
    assert list(np.isinf(design["vif"])) == [False, False, True, True]


def test_column_names_that_need_backticks(epochs, table):
    epochs.metadata = table.rename(columns={"cloze": "a/b c", "angle": "scale"})
    found = pointwise("center(`a/b c`) + scale", epochs)
    epochs.metadata = table
    assert_close(coefs(found), coefs(pointwise("center(cloze) + angle", epochs)))


def test_tables_as_people_load_them(epochs, table):
    expected = coefs(pointwise("cloze", epochs[1:]))
    text = table["cloze"].map(repr).astype(object)
    text[0] = "n/a"
    epochs.metadata = table.assign(cloze=text)
    with pytest.warns(RuntimeWarning) as caught:
        model = pointwise("cloze", epochs, missing="drop")
    assert (
        "read as numbers" in str(caught[0].message) and caught[0].filename == __file__
    )
    assert_close(coefs(model), expected)
    assert model.predict(epochs[1:]).shape == (N - 1, 2, 6)

    codes = np.where(table["word"] == "a", "1", "2")
    epochs.metadata = table.assign(code=codes, fixed=pd.Categorical(codes))
    assert list(pointwise("C(code)", epochs).evokeds_)[1] == "C(code)[T.2]"
    assert list(pointwise("fixed", epochs).evokeds_)[1] == "fixed[T.2]"
    assert list(pointwise("0 + event", epochs).evokeds_) == ["event[1]"]

    epochs.metadata = table.assign(word=table["word"].mask(table.index < 9, "An "))
    with pytest.warns(
        RuntimeWarning, match="'An ', 'an' of 'word' differ only in case"
    ):
        pointwise("word", epochs)
    epochs.metadata = table.assign(cloze=text.str.replace(".", ","))
    with pytest.raises(ValueError, match="'cloze' should hold numbers.*decimals"):
        pointwise("cloze", epochs)


@pytest.mark.parametrize("stray", ["-", "?", "skipped", "5+"])
def test_text_among_a_few_numbers(epochs, table, stray):
    rating = pd.Series(np.arange(N) % 5, dtype=object).mask(table.index < 4, stray)
    epochs.metadata = table.assign(rating=rating)
    with pytest.warns(RuntimeWarning, match=r"among its numbers.*n/a.*C\(rating\)"):
        pointwise("rating", epochs)
    assert len(pointwise("C(rating)", epochs).evokeds_) == 6

    epochs.metadata = table.assign(rating=rating.mask(rating == stray, "n/a"))
    with pytest.warns(RuntimeWarning, match="read as numbers|lack"):
        slope = coefs(pointwise("rating", epochs, missing="drop"))[1]
    signal = epochs.get_data()[4:].reshape(N - 4, -1)
    assert_close(slope.ravel(), np.polyfit(np.arange(4, N) % 5, signal, 1)[0])


def test_a_word_may_be_a_level_beside_numbers(epochs, table):
    epochs.metadata = table.assign(load=np.resize(["1", "2", "3", "rest"], N))
    assert len(pointwise("load", epochs).evokeds_) == 4


@pytest.mark.parametrize(
    "formula",
    [
        "bs(cloze, df=9000000)",
        "cr(cloze, 9000000)",
        "bs(cloze, degree=9 * 10**6)",
        "poly(cloze, 9 * 10**6)",
        "bs(cloze, df=200):cc(angle, df=200)",
    ],
)
def test_a_huge_basis_is_refused_unbuilt(formula, epochs, table, monkeypatch):
    for name in ("bs", "cr", "cc", "poly"):
        monkeypatch.setitem(TRANSFORMS, name, lambda *_, **__: pytest.fail("built"))
    message = r"(at least|has) [\d,]{6,} (coefficients|fixed)"
    with pytest.raises(ValueError, match=message):
        pointwise(formula, epochs)
    with pytest.raises(ValueError, match=message):
        MixedEffectsPointwise(f"{formula} + (1 | word)").fit(epochs)
    group = GroupModel(OverlapRegressor("1", overlap=False), between=formula)
    with pytest.raises(ValueError, match=message):
        group.fit(
            dict.fromkeys("abc", epochs), participants=table[:3].set_axis(list("abc"))
        )


@pytest.mark.parametrize("dtype", ["object", "Float64", "string"])
def test_other_column_types(epochs, table, dtype):
    expected = coefs(pointwise("word + cloze", epochs))
    types = {"object": ["word", "cloze"], "Float64": ["cloze"], "string": ["word"]}[
        dtype
    ]
    epochs.metadata = table.astype(dict.fromkeys(types, dtype))
    model = pointwise("word + cloze", epochs)
    assert_close(coefs(model), expected)
    assert model.score(epochs) > 0
