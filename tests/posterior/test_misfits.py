"""Data that mislead the model get a warning that names the cause, wherever results are shown."""

import dataclasses
import warnings

import numpy as np
import pandas as pd
import pytest

import lsbvar
from lsbvar.posterior.checks.misfit import misfits
from lsbvar.posterior.timeline import periods
from lsbvar.text import summary_text
from tests.report.cases import make_fit

SUBJECTS, VISITS = 90, 8
SAMPLER = {"components": 8, "chains": 1, "warmup": 150, "draws": 100, "thin": 1, "progress": False}


def sound(rng):
    y = rng.normal(10, 1, (SUBJECTS, VISITS))
    for t in range(1, VISITS):
        y[:, t] += 0.5 * (y[:, t - 1] - 10)
    return y


def fit_to(make, change=None, **options):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "id": np.repeat(np.arange(SUBJECTS) + 1, VISITS),
            "age": np.tile(np.arange(VISITS), SUBJECTS),
            "size": make(rng).ravel(),
            "income": np.repeat(rng.normal(30, 5, SUBJECTS), VISITS),
            "dose": rng.normal(5, 1, SUBJECTS * VISITS),
        }
    )
    if change:
        column, rows = change
        table.loc[table.eval(rows), column] *= 1000
    with warnings.catch_warnings(action="ignore", category=lsbvar.LsbvarWarning):
        options = {"responses": "size", "baseline": "income", "varying": "dose"} | options
        return lsbvar.fit(lsbvar.read_panel(table, id="id", time="age", **options), **SAMPLER)


def doubling(rng):
    return np.exp(np.cumsum(rng.normal(np.log(2), 0.05, (SUBJECTS, VISITS)), axis=1))


def a_third_still(rng):
    y = sound(rng)
    y[:30] = y[:30, :1]
    return y


def at_levels(*levels, sd=0.5):
    return lambda rng: np.resize(levels, SUBJECTS)[:, None] + rng.normal(0, sd, (SUBJECTS, VISITS))


def test_a_sound_fit_has_no_misfit_and_says_so():
    fit = fit_to(sound)
    assert fit.summary()["misfits"] == [] and "misfit" not in repr(fit)
    assert "No check of fit finds a misfit." in summary_text(fit)
    table = fit.checks()
    assert len(table) == 12 and (table["value"].abs() < table["limit"]).all()
    assert fit.summary()["distinctness"] == "one" and fit.summary()["entropy"] is None


@pytest.mark.parametrize(
    ("make", "change", "words"),
    [
        (sound, ("size", "id == 7 and age == 3"), ["size", "subject 7", "every estimate and band"]),
        (doubling, None, ["noise in size grows with its level", "Try log(size)"]),
        (a_third_still, None, ["never change", "subjects 1, 2, 3 and 27 more"]),
        (at_levels(-2, 0, 2), None, ["origin of size decides the clusters", "structure=growth"]),
        (at_levels(2, 8, sd=1), None, ["levels of size", "decide the clusters", "=growth"]),
        (at_levels(102, 105, 108), None, ["levels of", "size", "structure=growth"]),
    ],
)
def test_the_first_misfit_names_the_cause(make, change, words):
    fit = fit_to(make, change)
    found = fit.summary()["misfits"]
    assert all(word in found[0] for word in words), found
    assert all(sentence in summary_text(fit) for sentence in found)
    assert "misfit" in repr(fit) and "in doubt" in fit.distinctness().headline
    assert fit.checks()["misfit"].sum() == len(found)


def test_the_advice_to_take_logarithms_mends_the_fit():
    assert fit_to(doubling, responses="log(size)").summary()["misfits"] == []


def test_a_floor_is_named_and_gets_no_advice_to_take_logarithms():
    found = misfits(fit_to(lambda rng: np.maximum(sound(rng), 10)))
    (floor,) = (misfit for misfit in found if misfit.kind == "floor")
    assert "are 10, the lowest" in floor.detail
    assert "skew" in [misfit.kind for misfit in found]
    assert not any("log(" in misfit.advice for misfit in found)


@pytest.mark.parametrize(("slope", "structure"), [(0.0, "diary"), (0.3, "growth")])
def test_a_long_series_is_sent_to_diary_only_if_it_goes_nowhere(slope, structure):
    rng, (who, year) = np.random.default_rng(0), np.indices((20, 50)).reshape(2, -1)
    life = 60 + who + slope * year + rng.normal(size=len(who))
    table = pd.DataFrame({"id": who, "year": year, "life": life})
    panel = lsbvar.read_panel(table, id="id", time="year", responses="life")
    found = misfits(lsbvar.fit(panel, "parametric", **SAMPLER))
    assert f"structure={structure}" in next(m.advice for m in found if m.kind == "levels")


def test_a_wild_value_is_found_without_the_reader():
    panel = fit_to(sound, ("size", "id == 7 and age == 7")).panel
    fit = lsbvar.fit(dataclasses.replace(panel, notes=()), "parametric", **SAMPLER)
    assert "for subject 7 at age 7" in misfits(fit)[0].advice


def lopsided(rng, shape):
    return (rng.gamma(16, size=shape) - 16) / 4


def a_few_noisy(rng, shape):
    return rng.standard_normal(shape) * np.where(np.arange(shape[0]) == 4, 3, 1)[:, None, None]


def some_quiet(rng, shape):
    return rng.standard_normal(shape) * np.where(np.arange(shape[0]) % 10, 1, 0.1)[:, None, None]


@pytest.mark.parametrize(
    ("noise", "kind", "words"),
    [
        (lopsided, "skew", "upper tail"),
        (a_few_noisy, "noise", "Look at subject 5."),
        (some_quiet, "noise", "under half of it for 2"),
    ],
)
def test_skew_and_unequal_noise_are_named_alone(noise, kind, words):
    (found,) = misfits(make_fit(200, (1,), k=1, visits=20, draws=10, noise=noise))
    assert found.kind == kind and words in f"{found.detail} {found.advice}"


def test_scores_that_repeat_by_chance_are_not_called_still():
    fit = fit_to(lambda rng: np.where(np.arange(VISITS) < 3, sound(rng).round(), np.nan))
    assert (np.nanstd(fit.panel.y, axis=1) == 0).mean() > 0.08
    assert "flat" not in [misfit.kind for misfit in misfits(fit)]


def test_a_true_model_of_many_responses_and_visits_passes():
    fit = make_fit(30, (1,), k=2, visits=400, draws=10)
    assert len(periods(fit.panel).names) == 12 and misfits(fit) == []
    assert misfits(make_fit(100, (1, 1), k=3, visits=30, draws=10)) == []


def test_exact_times_are_pooled_by_the_true_time():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"id": np.arange(600) // 6, "age": rng.uniform(0, 10, 600)})
    table["size"] = rng.normal(size=600)
    panel = lsbvar.read_panel(table, id="id", time="age", responses="size", schedule="exact")
    spans = periods(panel)
    assert np.bincount(spans.index.ravel()).tolist() == [50] * 12
    assert (np.diff(spans.index.ravel()[panel.exact_times.ravel().argsort()]) >= 0).all()
