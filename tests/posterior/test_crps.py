"""Held-out forecasts are scored as the closed form says, and only like is ranked with like."""

import dataclasses

import numpy as np
import pytest
from scipy import stats

import lsbvar
from lsbvar import InputError
from lsbvar.posterior.crps import first_half, forecast_sums
from lsbvar.posterior.ranking import rank_forecasts
from lsbvar.text import comparison_text
from tests.report.cases import make_fit


def test_the_score_is_that_of_the_normal_forecast():
    fit = make_fit(200, (1,), k=1, visits=6, missing=0, varying=["dose"])
    y = fit.panel.y[..., 0]
    ahead = np.arange(1, 4)
    mean = 10 + 0.9**ahead * (y[:, [2]] - 10)
    sd = 0.5 * np.sqrt(np.cumsum(0.81 ** (ahead - 1)))
    z = (y[:, 3:] - mean) / sd
    crps = sd * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
    values, found, in80, in95 = forecast_sums(fit, fit.panel)[:, 0].T
    assert (values == 3).all() and np.abs(found - crps.sum(axis=1)).max() < 0.25
    assert found.mean() == pytest.approx(crps.sum(axis=1).mean(), rel=0.01)
    assert in80.sum() == pytest.approx((np.abs(z) < 1.2816).sum(), abs=12)
    assert in95.sum() == pytest.approx((np.abs(z) < 1.96).sum(), abs=8)


def test_the_past_is_half_of_a_subject_s_own_visits_and_all_but_ten_of_a_long_series():
    panel = make_fit(30, (1,), k=1, visits=9, missing=0.4).panel
    past, seen = first_half(panel), np.isfinite(panel.y).sum(axis=(1, 2))
    assert (np.isfinite(past.y).sum(axis=(1, 2)) == np.ceil(seen / 2)).all()
    assert np.isfinite(past.y[np.arange(30), past.stop - 1]).all()
    assert (first_half(make_fit(12, (1,), visits=50, missing=0).panel).stop == 40).all()


def test_standard_errors_are_over_subjects_and_paired():
    fits = {"a": make_fit(50, (1,), k=1), "b": make_fit(50, (1,), k=1)}
    rng = np.random.default_rng(0)
    ours = rng.gamma(2, size=50)
    scores = {id(fits["a"]): ours + rng.normal(0.2, 0.1, 50), id(fits["b"]): ours}
    ones = np.ones(50)
    table = rank_forecasts(
        fits, lambda fit: np.stack([3 * ones, 3 * scores[id(fit)], ones, 2 * ones], 1)[:, None]
    )
    scale = table.at["b", "crps_height"] / table.at["b", "crps"]
    y = fits["a"].panel.y
    assert scale == pytest.approx(np.nanstd(y - np.nanmean(y, axis=0)))
    gaps = scores[id(fits["a"])] - ours
    assert table.index.tolist() == ["b", "a"] and table.at["b", "coverage95"] == 2 / 3
    assert table.at["b", "se"] * scale == pytest.approx(stats.sem(ours, ddof=0))
    found = table.loc["a", ["difference", "difference_se"]] * scale
    assert found.tolist() == pytest.approx([gaps.mean(), stats.sem(gaps, ddof=0)])


@pytest.mark.filterwarnings("ignore::lsbvar.LsbvarWarning")
def test_forecasts_rank_what_log_densities_cannot():
    truth = lsbvar.simulate(1, 60, missing=0.1)
    options = {"components": 4, "chains": 1, "warmup": 100, "draws": 40, "progress": False}
    panel = lsbvar.read_panel(truth.table, **truth.options)
    zero = lsbvar.read_panel(truth.table, **truth.options, first_visit="zero")
    fits = {"plain": lsbvar.fit(zero, "parametric", **options), "lsb": lsbvar.fit(panel, **options)}
    for keywords in ({}, {"criterion": "loo"}, {"kfold": 2}):
        with pytest.raises(InputError, match="criterion=forecast"):
            lsbvar.compare(fits, **keywords)
    table = lsbvar.compare(fits, criterion="forecast", kfold=2)
    assert "lsb predicts better than plain" in comparison_text(table)
    assert table.at["lsb", "coverage95"] == pytest.approx(0.95, abs=0.05)

    fits["plain"] = lsbvar.fit(dataclasses.replace(panel, y=panel.y + 1), **options)
    with pytest.raises(InputError, match="other values of the responses"):
        lsbvar.compare(fits, criterion="forecast")
