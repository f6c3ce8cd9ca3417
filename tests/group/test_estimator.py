"""GroupModel against separate fits, statsmodels, and known truths."""

import warnings

import mne
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from sklearn.base import clone

from mne_interact import (
    GroupModel,
    OverlapRegressor,
    add_to_report,
    event_table,
    group_test,
    read_model,
    simulation,
)

from helpers import EVENT_ID, WINDOW, assert_close, assert_same, cut, given, recording

FORMULA = {"a": "1 + x", "b": "1"}


@pytest.fixture(scope="module")
def recs():
    return {f"s{i}": recording(i, 60 + 10 * i, noise=1e-6) for i in range(8)}


@pytest.fixture(scope="module")
def people(recs):
    groups = np.resize(["old", "young", "young"], len(recs))
    return pd.DataFrame(
        {"group": groups, "score": np.arange(8.0) ** 2}, index=list(recs)
    )


def fit(recs, formula=FORMULA, participants=None, first=None, **options):
    estimator = OverlapRegressor(formula, **WINDOW | (first or {}))
    return GroupModel(estimator, **options).fit(
        {s: rec.raw for s, rec in recs.items()},
        participants=participants,
        events={s: rec.events for s, rec in recs.items()},
        metadata={s: rec.metadata for s, rec in recs.items()},
        event_id=EVENT_ID,
    )


def waves(model, key):
    return np.array([own[key].data for own in model.subject_evokeds_.values()])


@pytest.mark.parametrize("form", ["raw", "epochs", "lazy", "no overlap"])
def test_equal_weights_give_group_test_on_separate_fits(recs, form):
    estimator = OverlapRegressor(FORMULA, **WINDOW, overlap=form != "no overlap")
    if form == "raw":
        model = fit(recs, weights="equal")
        alone = [clone(estimator).fit(rec.raw, **given(rec)) for rec in recs.values()]
    else:
        X = {s: cut(rec, preload=form != "lazy") for s, rec in recs.items()}
        model = GroupModel(estimator, weights="equal").fit(X)
        alone = [clone(estimator).fit(own) for own in X.values()]
    assert not hasattr(model.estimator, "evokeds_")
    for key, evoked in model.evokeds_.items():
        own = [single.evokeds_[key] for single in alone]
        result, expected = model.test(key), group_test(own)
        assert_close(waves(model, key), [e.data for e in own], 1e-10)
        assert_close(evoked.data, expected.effect.data, 1e-10)
        for name in ("stat", "df", "p", "times"):
            assert_close(getattr(result, name), getattr(expected, name), 1e-10)
        assert evoked.baseline == own[0].baseline
        assert evoked.nave == pytest.approx(expected.effect.nave, rel=0.02)
    assert_same(*(r.correct("max", random_state=0).p for r in (result, expected)))
    assert list(model.subjects_["n_events"]) == [own.n_events_ for own in alone]


def test_between_equals_statsmodels_hc2(recs, people):
    model = fit(recs, participants=people, between="group + score", weights="equal")
    y = waves(model, "a/x")[:, 1, 12]
    ols = smf.ols("y ~ group + score", people.assign(y=y)).fit(cov_type="HC2")
    mean = [1, 0.5, people["score"].mean()]
    for term, row in [("group", [0, 1, 0]), ("score", [0, 0, 1]), (None, mean)]:
        result, expected = model.test("a/x", term), ols.t_test(row)
        assert_close(result.effect.data[1, 12], expected.effect[0])
        assert_close(result.stderr.data[1, 12], expected.sd[0, 0])
    assert_same(model.evokeds_["a/x"].data, result.effect.data)
    effects = model.effects({"x": [0, 1], "group": "old", "score": 3})
    slope = np.subtract(*(e.data for e in reversed(effects.values())))
    assert list(effects) == ["x=0, group=old, score=3", "x=1, group=old, score=3"]
    assert_close(slope[1, 12], ols.params @ [1, 0, 3])


def test_two_groups_get_welchs_statistic(recs, people):
    model = fit(recs, participants=people, between="group", weights="equal")
    y, is_old = waves(model, "a/x"), (people["group"] == "old").to_numpy()
    expected = stats.ttest_ind(y[~is_old], y[is_old], equal_var=False)
    result = model.test("a/x", between="group")
    assert_close(result.stat, expected.statistic)
    assert np.all((result.df > 2) & (result.df < 6))


def test_several_columns_get_hotellings_test(recs):
    model = fit(recs, {"a": "x + I(x**2)", "b": "poly(x, 2)"}, weights="equal")
    y = np.stack([waves(model, f"b/poly(x, 2)[{i}]")[:, 0, 9] for i in (1, 2)], axis=1)
    t2 = 8 * y.mean(axis=0) @ np.linalg.solve(np.cov(y.T), y.mean(axis=0))
    assert_close(model.test("b/x").p[0, 9], stats.f.sf(t2 * 6 / 14, 2, 6))


def test_splines_and_centres_are_shared():
    recs = {i: recording(i, 200) for i in range(3)}
    for i, rec in recs.items():
        rec.metadata = rec.metadata.assign(z=np.linspace(i, 10 + 5 * i, 200))
    model = fit(recs, {"a": "center(x)", "b": "bs(z, df=4)"}, weights="equal")
    x = np.concatenate([r.metadata["x"][r.events[:, 2] == 1] for r in recs.values()])
    truth = recs[0].truth
    for own in model.subject_evokeds_.values():
        assert_close(own["a/Intercept"].data, truth[0] + x.mean() * truth[1], 1e-7)
    assert_close(model.effects({"z": 5})["z=5"].data, truth[2], 1e-7)


def with_levels(recs, lacking):
    found = {}
    for subject, rec in recs.items():
        levels = [level for level in "pqr" if level != lacking.get(subject)]
        table = rec.metadata.assign(c=np.resize(levels, len(rec.metadata)))
        found[subject] = type(rec)(**vars(rec) | {"metadata": table})
    return found


@pytest.mark.parametrize("items", [None, "item"])
def test_a_lacking_level_costs_only_what_needs_it(recs, items):
    recs = with_levels(recs, {"s0": "p", "s1": "r"})
    for rec in recs.values():
        rec.metadata["item"] = np.arange(len(rec.metadata)) % 25
    formula = {"a": "c + x", "b": "1"}
    with pytest.warns(RuntimeWarning, match="subjects 's0', 's1'.*do not determine"):
        model = fit(recs, formula, weights="equal", items=items)
    assert list(model.subject_evokeds_["s0"]) == ["a/x", "b/Intercept"]
    assert model.subjects_.loc["s1", "lacks"] == "a/c[T.r]"
    alone = {
        s: OverlapRegressor(formula, **WINDOW).fit(rec.raw, **given(rec))
        for s, rec in recs.items()
    }
    for pair, result in model.pairwise("c").items():
        own = [m.pairwise("c").get(pair) for m in alone.values()]
        expected = group_test([r.effect for r in own if r is not None])
        assert_close(result.effect.data, expected.effect.data)
        if items is None:
            assert_close(result.p, expected.p)
        assert np.all(result.stderr.data >= expected.stderr.data * (1 - 1e-9))
    if items is None:
        assert_close(model.test("a/x").df, np.full((3, 26), 7.0))
        assert_close(model.test("a/c").df, np.full((3, 26), 4.0))


def test_a_subject_without_one_kind_of_event(recs):
    rec = recording(20, noise=1e-6)
    rec.events[:, 2] = 1
    window = dict(tmin={"a": 0.0, "b": -0.1})
    with pytest.warns(RuntimeWarning, match="subject 'odd'.*'b'"):
        model = fit(recs | {"odd": rec}, None, first=window)
    alone = OverlapRegressor(tmin=0, tmax=0.4).fit(rec.raw, events=rec.events)
    assert_close(model.subject_evokeds_["odd"]["a"].data, alone.evokeds_["1"].data)
    assert_same(model.test("b").p, fit(recs, None, first=window).test("b").p)


def test_precision_weights_follow_trials_and_noise():
    settings = [(200, 1), (200, 1), (200, 1), (200, 2.5), (40, 1), (200, 30)]
    recs = {i: recording(i, n, noise=sd * 1e-6) for i, (n, sd) in enumerate(settings)}
    precise, equal = fit(recs), fit(recs, weights="equal")
    relative = precise.subjects_["weight"] / precise.subjects_["weight"][:4].mean()
    # Events count in full, but noise only beyond nine times the median variance.
    assert relative[3] == pytest.approx(1, abs=0.1)
    assert 0.03 < relative[4] < 0.3 and relative[5] == pytest.approx(9 / 900, rel=0.5)
    errors = [
        np.std(m.evokeds_["a/x"].data - recs[0].truth[1]) for m in (precise, equal)
    ]
    assert errors[0] < 0.4 * errors[1]
    assert_same(precise.test("a/x").effect.data, precise.evokeds_["a/x"].data)


def test_no_result_depends_on_the_scale_or_the_order(recs):
    small = {s: type(rec)(**vars(rec)) for s, rec in reversed(recs.items())}
    for rec in small.values():
        rec.raw = rec.raw.copy().apply_function(lambda x: x * 1e-8)
    assert_close(fit(small).test("a/x").p, fit(recs).test("a/x").p)


def test_a_flat_channel_gets_no_weight(recs):
    rec = recording(30, noise=1e-6)
    rec.raw[0, :] = 0
    with pytest.warns(RuntimeWarning, match="subject 'odd'.*'C0' are flat"):
        model = fit(recs | {"odd": rec})
    result, expected = model.test("a/x"), fit(recs).test("a/x")
    assert_close(result.stat[0], expected.stat[0], 1e-6)
    # The df draw on the other channels too, in which that subject counts.
    assert_close(result.df[0], expected.df[0], 0.02)


def test_a_penalty_smooths_the_waveforms_but_not_the_tests(recs):
    plain, penalised = fit(recs), fit(recs, first=dict(alpha=30.0))
    sizes = [np.abs(m.evokeds_["a/x"].data).sum() for m in (penalised, plain)]
    assert sizes[0] < 0.8 * sizes[1]
    assert_close(penalised.test("a/x").effect.data, plain.test("a/x").effect.data, 0.02)


def test_pairwise_within_and_between(recs, people):
    recs = with_levels(recs, {})
    options = dict(participants=people, between="group", weights="equal")
    model = fit(recs, {"a": "c", "b": "1"}, **options)
    is_old = (people["group"] == "old").to_numpy()
    p, q, r = (waves(model, f"a/{k}") for k in ("Intercept", "c[T.q]", "c[T.r]"))
    within = model.pairwise("c", by="group")
    assert len(within) == 6
    assert_close(
        within["q", "r", "old"].p, stats.ttest_1samp((q - r)[is_old], 0).pvalue
    )
    for result, y in [
        (model.pairwise("group", by="c")["old", "young", "q"], p + q),
        (model.pairwise("a/group")["old", "young"], p + (q + r) / 3),
    ]:
        welch = stats.ttest_ind(y[is_old], y[~is_old], equal_var=False)
        assert_close(result.stat, welch.statistic)
    with pytest.raises(ValueError, match="'a/group'"):
        model.pairwise("group")


@pytest.mark.parametrize("form", ["raw", "epochs"])
def test_score_on_unseen_subjects(form):
    recs = {i: recording(i) for i in range(5)}
    new = recs.pop(4)
    if form == "raw":
        keywords = dict(events={9: new.events}, metadata={9: new.metadata})
        score = fit(recs).score({9: new.raw}, event_id=EVENT_ID, **keywords)
    else:
        model = GroupModel(OverlapRegressor(FORMULA))
        score = model.fit({s: cut(r) for s, r in recs.items()}).score({9: cut(new)})
    assert score == pytest.approx(1)


@pytest.fixture(scope="module")
def reading():
    raws, truth = simulation.simulate_reading(
        10, 120, group_effect=3e-6, ch_names=["Pz", "Oz"], sfreq=50, random_state=0
    )
    keywords = dict(events=truth.events, participants=truth.participants)
    estimator = OverlapRegressor("surprisal", tmax=0.8)
    model = GroupModel(estimator, between="group + center(age)", items="word")
    return model.fit(raws, **keywords), raws, keywords


def test_the_simulated_group_effect_is_found(reading):
    model, raws, keywords = reading
    result = model.test("surprisal", "group").pick("Pz").crop(0.4, 0.4)
    assert abs(result.effect.data - 3e-6) < 3 * result.stderr.data < 2e-6
    assert model.score(raws, **keywords) > model.score(raws, events=keywords["events"])


def test_saving_reporting_and_workers(reading, tmp_path):
    model, raws, keywords = reading
    model.save(tmp_path / "group.h5")
    lazy = {}
    for subject, raw in raws.items():
        raw.save(path := tmp_path / f"{subject}_raw.fif", fmt="double")
        lazy[subject] = mne.io.read_raw(path)
    threads = clone(model).set_params(n_jobs=2).fit(raws, **keywords)
    for other in (
        read_model(tmp_path / "group.h5"),
        threads,
        clone(model).fit(lazy, **keywords),
    ):
        assert other.estimator.get_params() == model.estimator.get_params()
        pd.testing.assert_frame_equal(other.subjects_, model.subjects_)
        assert_close(waves(other, "surprisal"), waves(model, "surprisal"))
        for between in (None, "age"):
            results = [own.test("surprisal", between) for own in (other, model)]
            assert_close(*(r.p for r in results))
            assert_close(*(r.correct("max", random_state=0).p for r in results))
    assert not any(raw.preload for raw in lazy.values())
    add_to_report(report := mne.Report(), model, "Group")
    assert "sub-10" in "".join(report.html)


def test_power(recs):
    X = {
        s: cut(rec).compute_tfr("morlet", [10.0, 15.0], n_cycles=1)
        for s, rec in recs.items()
    }
    estimator = OverlapRegressor("x", overlap=False)
    model = GroupModel(estimator, weights="equal").fit(X)
    expected = group_test([clone(estimator).fit(own).tfrs_["x"] for own in X.values()])
    assert_close(model.test("x").p, expected.p)


# Bad input


@pytest.fixture
def no_signal(monkeypatch):
    def refuse(*args, **kwargs):
        raise AssertionError("the signal was read")

    monkeypatch.setattr(mne.io.BaseRaw, "get_data", refuse)
    monkeypatch.setattr(mne.BaseEpochs, "load_data", refuse)


def test_mistakes_are_named_before_any_signal_is_read(recs, people, no_signal):
    def changed(raw):
        return recs | {"s7": type(recs["s7"])(**vars(recs["s7"]) | {"raw": raw})}

    info = mne.create_info(["C0", "C1", "C2"], 51.0, "eeg")
    with pytest.raises(ValueError, match="participants lacks the subjects 's3'"):
        fit(recs, participants=people.drop("s3"), on_error="drop")
    with pytest.raises(ValueError, match="subject 's7' lacks the channels 'C2'"):
        fit(changed(recs["s7"].raw.copy().drop_channels("C2")))
    with pytest.raises(ValueError, match="s7.*51"):
        fit(changed(mne.io.RawArray(np.zeros((3, 9000)), info)))
    with pytest.raises(ValueError, match="events lacks the subjects 's1'"):
        GroupModel(OverlapRegressor()).fit(
            {s: recs[s].raw for s in ("s0", "s1")}, events={"s0": recs["s0"].events}
        )
    with pytest.raises(ValueError, match="'s2'.*no value for 'score'"):
        fit(recs, participants=people.replace(4.0, np.nan), between="score")
    with pytest.raises(ValueError, match="too few subjects.*'s0'"):
        fit(recs, participants=people.assign(group=list("abbbbbbb")), between="group")
    with pytest.raises(ValueError, match="too few subjects.*at least 9"):
        fit(recs, participants=people, between="C(score)")
    with pytest.raises(ValueError, match="Pass a table"):
        fit(recs, between="group")
    with pytest.raises(ValueError, match="belongs in between"):
        fit(recs, "subject")
    with pytest.raises(ValueError, match="Only 0 values of 'x'"):
        fit(recs, items="x")
    with pytest.raises(TypeError, match=r"dict\(enumerate"):
        GroupModel(OverlapRegressor()).fit([rec.raw for rec in recs.values()])


def test_a_subject_who_cannot_be_fitted(recs, people):
    broken = recording(1)
    broken.raw[0, 100] = np.nan
    with pytest.raises(ValueError, match=r"(?s)Subject 's1'.*NaN.*on_error='drop'"):
        fit(recs | {"s1": broken})
    options = dict(participants=people, between="group + score")
    with pytest.warns(RuntimeWarning, match="Left out subject 's1'.*NaN"):
        model = fit(recs | {"s1": broken}, on_error="drop", **options)
    assert "NaN" in model.subjects_.loc["s1", "left_out"]
    assert model.subjects_.loc["s1", "weight"] == 0
    others = fit({s: rec for s, rec in recs.items() if s != "s1"}, **options)
    assert_close(model.test("a/x").p, others.test("a/x").p)


def test_each_warning_is_given_once(recs):
    recs = with_levels(recs, {})
    for n, subject in enumerate(["s2", "s4", "s5"], start=1):
        recs[subject].metadata.loc[: 3 * n, "x"] = np.nan
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = fit(recs, "event * x", first=dict(missing="drop"))
    assert [str(w.message)[:38] for w in caught] == [
        "In subjects 's2', 's4', 's5': 4 events"
    ]
    assert model.subjects_.loc["s5", "warnings"].startswith("10 events lack")


@pytest.mark.parametrize(
    "text",
    [
        "participant_id\tscore\nsub-02\t1.5\nsub-01\t0.5\nsub-03\t4\nsub-04\tn/a\n",
        "\ufeffSubject;score\r\n2;1,5\r\n\r\n1;0,5\r\n3;4\r\n",
    ],
)
def test_participants_from_a_file(recs, text, tmp_path):
    (path := tmp_path / "participants.tsv").write_text(text, encoding="utf-8")
    three = dict(zip(["01", "02", "03"], recs.values(), strict=False))
    table = pd.DataFrame({"score": [0.5, 1.5, 4]}, index=list(three))
    found, expected = (
        fit(three, participants=p, between="score") for p in (path, table)
    )
    assert_same(found.test("a/x", "score").p, expected.test("a/x", "score").p)


def test_row_numbers_are_no_subjects(recs, people):
    numbered = dict(enumerate(list(recs.values())[:5], start=1))
    with pytest.raises(ValueError, match="must name the subjects"):
        fit(numbered, participants=people.reset_index(drop=True), between="score")


def with_stray_level(recs):
    """Give "a" the levels p and q, and in one subject's first two events z."""
    tables = {s: event_table(rec.raw, **given(rec)) for s, rec in recs.items()}
    for table in tables.values():
        table["cond"] = np.resize(["p", "q", "q"], len(table))
    strays = tables["s3"].query("trial_type == 'a'").index[:2]
    tables["s3"].loc[strays, "cond"] = "z"
    return {s: rec.raw.copy() for s, rec in recs.items()}, tables, strays


def test_what_rests_on_one_subject_says_so(recs):
    X, tables, _ = with_stray_level(recs)
    model = GroupModel(OverlapRegressor({"a": "cond + x", "b": "1"}, **WINDOW))
    with pytest.warns(RuntimeWarning):
        model.fit(X, events=tables)
    assert any("only 1 of 8 subjects: 's3'" in note for note in model.warnings_)
    with pytest.warns(RuntimeWarning, match=r"only 1 of 8 .*cond\[T.z\]"):
        model.effects({"x": [0]})
    with pytest.warns(RuntimeWarning, match="'p - z', 'q - z' are left out"):
        assert list(model.pairwise("cond")) == [("p", "q")]


def test_a_level_that_survives_in_nobody_spoils_only_itself(recs):
    X, tables, strays = with_stray_level(recs)
    X["s3"].annotations.append(0, tables["s3"]["onset"][strays[1]] + 1, "BAD")
    model = GroupModel(OverlapRegressor({"a": "cond + x", "b": "1"}, **WINDOW))
    clean = {s: table.query("cond != 'z'") for s, table in tables.items()}
    expected = clone(model).fit(X, events=clean)
    with pytest.warns(RuntimeWarning):
        model.fit(X, events=tables)
    assert_close(model.test("a/x").stat, expected.test("a/x").stat)
    assert_close(model.score(X, events=clean), expected.score(X, events=clean), 1e-3)
    with pytest.raises(ValueError, match=r"usable events for 'a/cond\[T.z\]'"):
        model.test("a/cond")


@pytest.mark.filterwarnings("ignore:In subject")
def test_a_spline_scores_as_well_as_the_line_that_it_contains(recs):
    X = {s: rec.raw for s, rec in recs.items()}
    tables = {s: event_table(rec.raw, **given(rec)) for s, rec in recs.items()}
    line, spline = (
        GroupModel(OverlapRegressor({"a": formula, "b": "1"}, **WINDOW))
        .fit(X, events=tables)
        .score(X, events=tables)
        for formula in ("x", "bs(x, df=6)")
    )
    assert spline > 0.98 * line


def test_epochs_from_files_and_a_subject_with_none_left(recs, tmp_path):
    X = {s: cut(rec, preload=True) for s, rec in list(recs.items())[:4]}
    model = GroupModel(OverlapRegressor(FORMULA, **WINDOW), on_error="drop")
    for subject, epochs in X.items():
        epochs.save(tmp_path / f"{subject}-epo.fif", fmt="double")
    read = {s: mne.read_epochs(tmp_path / f"{s}-epo.fif") for s in X}
    read["s0"].drop(np.arange(len(read["s0"])))
    with pytest.warns(RuntimeWarning, match="Left out subject 's0'.*no epochs left"):
        found = clone(model).fit(read)
    del X["s0"]
    assert_close(found.test("a/x").stat, model.fit(X).test("a/x").stat, 1e-6)


def test_errors_point_to_between(recs, people):
    model = fit(recs, participants=people, between="group")
    with pytest.raises(ValueError, match="add between='group'"):
        model.test("a/x:group")
    with pytest.raises(ValueError, match="subjects are random already"):
        fit(recs, participants=people, between="(1 | group)")
    ages = people.assign(age=["89+", *map(str, range(60, 67))])
    with pytest.raises(ValueError, match=r"'age' has '89\+' among its numbers"):
        fit(recs, participants=ages, between="center(age)")


def test_items_that_differ_only_in_zeros_are_warned_of():
    raws, truth = simulation.simulate_reading(4, 30, sfreq=25, random_state=0)
    events = {
        s: own.assign(word=pd.factorize(own["word"], sort=True)[0]).astype(
            {"word": str}
        )
        for s, own in truth.events.items()
    }
    first = next(iter(events.values()))
    first["word"] = first["word"].str.zfill(3)
    with pytest.warns(RuntimeWarning, match="differ only in zeros"):
        GroupModel(OverlapRegressor("surprisal"), items="word").fit(raws, events=events)


def test_between_reads_a_column_of_the_metadata(recs, people):
    X = {key: cut(rec, baseline=None) for key, rec in recs.items()}
    model = GroupModel(OverlapRegressor("x"), between="group")
    expected = model.fit(X, participants=people).test("x", "group").p
    for epochs, group in zip(X.values(), people["group"], strict=True):
        epochs.metadata = epochs.metadata.assign(group=group)
    assert_close(model.fit(X).test("x", "group").p, expected)
    with pytest.raises(ValueError, match="'x', which varies within subject"):
        model.set_params(between="x").fit(X)


def test_a_subject_who_lacks_one_continuous_predictor():
    rng, X = np.random.default_rng(0), {}
    for i in range(5):
        streams = rng.standard_normal((2, 1000)) * [[i > 0], [1]]
        eeg = np.roll([2, 3] @ streams, 2) + 0.1 * rng.standard_normal(1000)
        info = mne.create_info(["Cz", "a", "b"], 50.0, ["eeg", "misc", "misc"])
        X[i] = mne.io.RawArray([eeg, *streams], info)
    model = GroupModel(OverlapRegressor({}, continuous=["a", "b"], tmin=0, tmax=0.1))
    with pytest.warns(RuntimeWarning, match="subject 0: .* do not determine 'a'"):
        model.fit(X)
    assert model.evokeds_["a"].data[0, 2] == pytest.approx(2, abs=0.02)
    assert model.evokeds_["b"].data[0, 2] == pytest.approx(3, abs=0.02)
    assert list(model.subject_evokeds_[0]) == ["b"]
