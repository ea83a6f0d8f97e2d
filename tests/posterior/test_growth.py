"""What a user of `growth` and `diary` is promised, on short real fits with a known truth."""

import functools
import warnings

import numpy as np
import pandas as pd
import pytest

import lsbvar

SHORT = {"chains": 1, "warmup": 150, "draws": 100, "thin": 1, "components": 6, "progress": False}
BRIEF = SHORT | {"warmup": 6, "draws": 6}
SUBJECTS, VISITS = 80, 6


def truth(high, male, age):
    """The mean height in cm. The two kinds differ in level alone."""
    return 100 + 6 * age + 20 * high + 0.8 * male * age


def cohort(exact=False):
    rng = np.random.default_rng(0)
    who, age = np.indices((SUBJECTS, VISITS)).reshape(2, -1)
    age = age + exact * rng.uniform(-0.4, 0.4, len(age))
    table = pd.DataFrame({"id": who, "age": age, "sex": np.where(who // 2 % 2, "m", "f")})
    table["dose"] = rng.normal(500, 100, len(who))
    own = rng.normal(size=SUBJECTS)[who] + 0.02 * (table["dose"] - 500)
    table["height"] = truth(who % 2, who // 2 % 2, age) + own + rng.normal(size=len(who))
    table["weight"] = 15 + 2 * age + rng.normal(0, 0.3, len(who))
    return table


def fit_to(table, length=SHORT, structure="growth", **options):
    options = {"time": "age", "responses": ["height", "weight"], "baseline": "sex"} | options
    with warnings.catch_warnings(action="ignore", category=lsbvar.LsbvarWarning):
        panel = lsbvar.read_panel(table, id="id", **options)
        return lsbvar.fit(panel, structure=structure, **length)


@functools.cache
def scheduled():
    return fit_to(cohort(), varying="dose")


def without_dose(exact=False):
    table = cohort(exact)
    return table.assign(height=table["height"] - 0.02 * (table["dose"] - 500))


@functools.cache
def plain(exact=False):
    return fit_to(without_dose(exact), schedule="exact" if exact else None)


@pytest.mark.parametrize("exact", [False, True])
def test_neither_units_nor_origin_change_the_answer(exact):
    table = without_dose(exact)
    table.loc[table.index % 7 == 3, "weight"] = np.nan
    other = table.assign(height=table["height"] / 2.54 - 100, weight=1000 * table["weight"])
    one, two = (fit_to(t, BRIEF, schedule="exact" if exact else None) for t in (table, other))
    np.testing.assert_array_equal(one.draws.labels, two.draws.labels)
    pd.testing.assert_series_equal(one.partition("main"), two.partition("main"))
    converted = one.predict(horizon=2).to_numpy() * [1 / 2.54, 1000] - [100, 0]
    np.testing.assert_allclose(two.predict(horizon=2), converted, rtol=1e-4)


def test_one_wild_value_barely_moves_the_other_subjects_forecasts():
    table = without_dose()
    table.loc[table.eval("id == 0 and age == 3"), "height"] *= 1000
    wild = fit_to(table)
    before, after = (
        fit.forecast_table(samples=400).query("id != 0 and response == 'height'")
        for fit in (plain(), wild)
    )
    # It makes the fitted tails heavier, and so the bands a little wider.
    width = (before["upper95"] - before["lower95"]).mean()
    assert (after["upper95"] - after["lower95"]).mean() == pytest.approx(width, rel=0.25)
    assert (after["median"] - before["median"]).abs().mean() < 0.1 * width
    assert "subject 0" in wild.summary()["misfits"][0]


@pytest.mark.parametrize("exact", [False, True])
def test_clusters_that_differ_only_in_level_are_no_twins_and_have_their_true_curves(exact):
    fit = plain(exact)
    partition = fit.partition("main")
    assert pd.crosstab(partition, partition.index % 2).to_numpy().max(axis=0).tolist() == [40, 40]
    assert fit.distinctness().kind == "distinct" and fit.summary()["misfits"] == []
    curves = fit.cluster_curves().query("response == 'height' and cluster <= 2")
    expected = truth(curves["cluster"] == partition.loc[1], 0.5, curves["time"].astype(float))
    assert (curves["mean"] - expected).abs().max() < 1
    assert (curves["upper95"] - curves["lower95"]).between(0.3, 3).all()


def test_effects_are_in_the_datas_units():
    table = scheduled().coefficients().query("response == 'height'").set_index("covariate")
    assert table.loc["dose", "mean"] == pytest.approx(0.02, rel=0.1)
    sex = table.loc["sex[m]"]
    assert sex["time"].tolist() == list(range(VISITS))
    assert sex["mean"].to_numpy() == pytest.approx(0.8 * np.arange(VISITS), abs=0.8)


def test_past_the_schedule_the_curve_goes_on_and_the_bands_widen():
    table = plain().forecast_table(horizon=8, samples=400).query("response == 'height'")
    error = table["median"] - truth(table["id"] % 2, table["id"] // 2 % 2, table["time"])
    width = (table["upper95"] - table["lower95"]).groupby(table["step"]).mean()
    assert (np.diff(width) > 0).all()
    assert (error.abs().groupby(table["step"]).mean() < width / 3).all()


def test_forecasts_at_any_later_times():
    fit, times = plain(exact=True), [2.5, 4.25, 5.0]
    early = without_dose(exact=True).query("age < 2.45 and (id < 8 or id == 9 and age < 0.5)")
    table = fit.forecast_table(early, times=times).query("response == 'height'")
    assert table["time"].tolist() == times * 9
    expected = truth(table["id"] % 2, table["id"] // 2 % 2, table["time"])
    assert ((table["lower95"] < expected) & (expected < table["upper95"])).all()
    assert (table["median"] - expected).abs().mean() < 1.5
    draws = fit.predict(times=[2.5, 6.0], samples=20)  # everybody has been seen after 2.5
    assert draws.isel(step=0).isnull().all() and draws.isel(step=1).notnull().all()


def test_a_subject_seen_once_is_clustered_and_forecast():
    table = without_dose(exact=True).query("id >= 10 or age < 0.5")
    fit = fit_to(table, schedule="exact", min_visits=1)
    partition = fit.partition("main")
    assert partition.loc[:9].tolist() == partition.loc[10:19].tolist() != [1] * 10
    once = fit.forecast_table(times=[3.0], subjects=range(10)).query("response == 'height'")
    assert (once["median"] - truth(once["id"] % 2, once["id"] // 2 % 2, 3)).abs().max() < 4


def test_a_missed_beep_and_an_absent_row_give_the_same_draws():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(np.indices((8, 5, 4)).reshape(3, -1).T + 1, columns=["id", "day", "beep"])
    table[["calm", "tense"]] = rng.normal(50, 10, (len(table), 2))
    missed = (rng.random(len(table)) < 0.2) | table.eval("id == 2 and day == 1 or day == 3")
    table.loc[missed, ["calm", "tense"]] = np.nan
    options = {"time": ["day", "beep"], "responses": ["calm", "tense"], "baseline": None}
    blank, absent = (fit_to(t, BRIEF, "diary", **options) for t in (table, table[~missed]))
    assert blank.tree["posterior"].to_dataset().equals(absent.tree["posterior"].to_dataset())
    assert blank.predict(horizon=5).equals(absent.predict(horizon=5))


def test_likelihoods_that_are_given_noise_scales_are_never_ranked():
    fits = {"one": plain(), "other": fit_to(without_dose(), BRIEF, lsbvar.Structure(lags=1))}
    for options in ({}, {"criterion": "loo"}, {"kfold": 2}):
        with pytest.raises(lsbvar.InputError, match="Use criterion=forecast"):
            lsbvar.compare(fits, **options)


def test_how_much_people_vary_makes_no_clusters_and_sets_their_bands():
    rng, items, shape = np.random.default_rng(0), ["a", "b", "c"], (30, 10, 6)
    y = rng.multivariate_normal(np.zeros(3), 0.6 + 0.4 * np.eye(3), shape)
    for beep in range(1, 6):
        y[:, :, beep] += 0.4 * y[:, :, beep - 1]
    spread, mean = np.exp(rng.normal(0, 0.6, (30, 3))), rng.normal(50, 9, (30, 3))
    table = pd.DataFrame(np.indices(shape).reshape(3, -1).T, columns=["id", "day", "beep"])
    table[items] = y.reshape(-1, 3) * spread[table["id"]] + mean[table["id"]]
    table = table[rng.random(len(table)) > 0.1]
    fit = fit_to(table, SHORT, "diary", time=["day", "beep"], responses=items, baseline=None)
    assert fit.summary()["n_main_clusters"] == 1 and fit.summary()["misfits"] == []
    Phi = fit.cluster_dynamics("main")["mean"].to_numpy()[:9].reshape(3, 3)
    assert Phi == pytest.approx(0.4 * np.eye(3), abs=0.12)
    bands = fit.forecast_table(horizon=2, samples=400).query("step == 2")
    widths = (bands["upper95"] - bands["lower95"]).to_numpy() / (2 * 1.96 * spread.ravel())
    assert widths.mean() == pytest.approx(1.08, abs=0.1) and widths.std() < 0.2
