"""Forecasts as a user meets them: labels, tables, new subjects and messages."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import lsbvar
from lsbvar.errors import InputError, LsbvarWarning
from lsbvar.posterior import draws as stored
from lsbvar.posterior.forecast.predictions import (
    bands,
    classify,
    forecast_table,
    predict,
    predict_phi,
)
from lsbvar.posterior.heldout import log_score
from tests.posterior.dense import gappy_panel, gappy_table, made_up_fit, one_draw, weights


@pytest.fixture(scope="module")
def fit():
    return made_up_fit(gappy_panel(), chains=2, draws=10)


@pytest.fixture(scope="module")
def two_atoms(tmp_path_factory):
    """A real fit, read back from its folder."""
    truth = lsbvar.simulate("two_atoms", 60)
    out = tmp_path_factory.mktemp("forecast") / "run"
    panel = lsbvar.read_panel(truth.table, **truth.options)
    options = {"components": 6, "chains": 2, "warmup": 300, "draws": 100, "sweep": "gibbs"}
    lsbvar.fit(panel, **options, out=out, report=False, progress=False)
    return truth, lsbvar.load(out)


def test_labels(fit):
    draws = fit.predict(None, horizon=3, derived={"sum": "a + b"}, samples=4)
    assert dict(draws.sizes) == {"sample": 4, "subject": 8, "step": 3, "response": 4}
    assert list(draws["subject"]) == list(range(11, 19))
    assert list(draws["response"]) == ["a", "b", "c", "sum"]
    assert (list(draws["chain"]), list(draws["draw"])) == ([0, 0, 1, 1], [0, 5, 0, 5])
    assert list(draws["time"].sel(subject=11)) == [3.0, 3.5, 4.0]
    assert list(draws["time"].sel(subject=14)) == [2.0, 2.5, 3.0]  # dropped out after 1.5
    np.testing.assert_array_equal(draws[..., 3], draws[..., 0] + draws[..., 1])


@pytest.mark.parametrize("new", [None, gappy_table(seed=5)], ids=["fitted", "new"])
def test_the_table_is_the_quantiles_of_the_draws_in_blocks_of_any_size(fit, new, monkeypatch):
    options = {"horizon": 2, "derived": {"ratio": "a / b"}, "seed": 3}
    draws = predict(fit, new, **options)
    monkeypatch.setattr(stored, "BLOCK_VALUES", 1)
    xr.testing.assert_identical(predict(fit, new, **options), draws)
    table = forecast_table(fit, new, **options)
    pd.testing.assert_frame_equal(table, bands(draws))
    assert list(table.columns[:4]) == ["id", "step", "time", "response"]
    shares = {"lower95": 0.025, "lower80": 0.1, "median": 0.5, "upper80": 0.9, "upper95": 0.975}
    for row in table.itertuples():
        cell = draws.sel(subject=row.id, step=row.step, response=row.response)
        assert row.time == cell["time"]
        np.testing.assert_allclose(
            [getattr(row, name) for name in shares], np.quantile(cell, list(shares.values()))
        )
    assert len(table) == 8 * 2 * 4
    assert not predict(fit, new, **options | {"seed": 4}).equals(draws)


def test_undefined_draws_are_counted_and_left_out(fit):
    draws = predict(fit, derived={"root": "sqrt(a)"}, samples=200)
    count = int((draws.sel(response="a") < 0).sum())
    with pytest.warns(LsbvarWarning, match=f"root is undefined .* in {count:,} of 1,600 draws"):
        table = forecast_table(fit, derived={"root": "sqrt(a)"}, samples=200)
    with pytest.warns(LsbvarWarning, match="root is undefined"):
        pd.testing.assert_frame_equal(bands(draws), table)
    np.testing.assert_allclose(table["median"], np.nanmedian(draws, axis=0).ravel())


def test_one_new_subject_alone_is_treated_as_in_company(fit):
    table = gappy_table(seed=7)
    scores, probabilities = log_score(fit, table), classify(fit, table)
    for child, rows in table.groupby("child"):
        assert log_score(fit, rows)[child] == pytest.approx(scores[child], rel=1e-12)
        np.testing.assert_allclose(classify(fit, rows).loc[child], probabilities.loc[child])
    pd.testing.assert_series_equal(log_score(fit, gappy_table()), log_score(fit, fit.panel))


def test_a_first_visit_says_nothing_of_the_cluster():
    fit = made_up_fit(gappy_panel())
    first = gappy_table().iloc[[0]]
    covariates = first[["child", "mass", "sex"]]
    assert log_score(fit, first).item() == pytest.approx(0, abs=1e-12)
    expected = weights(one_draw(fit), fit.panel.w[0]) @ fit.clustering().shares(np.array([0]))[0]
    np.testing.assert_allclose(classify(fit, first).loc[11], expected)
    np.testing.assert_allclose(classify(fit, covariates).loc[11], expected)
    xr.testing.assert_equal(
        predict_phi(fit, first, samples=50), predict_phi(fit, covariates, samples=50)
    )


def test_predict_phi_gives_the_matrices_behind_predict():
    fit = made_up_fit(gappy_panel(), draws=3)
    for name, factor in {"B": 0, "Gamma": 0, "Sigma": 1e-20}.items():
        fit.tree["posterior"][name].values[...] *= factor
    first = gappy_table().iloc[[0]]
    Phi = predict_phi(fit, first, samples=30, seed=8).to_numpy()[:, 0]
    assert len(np.unique(Phi[:, 0, 0])) > 3
    step = predict(fit, first, samples=30, seed=8).to_numpy()[:, 0, 0]
    np.testing.assert_allclose(step, Phi @ fit.panel.y[0, 0], atol=1e-8)


def test_chosen_subjects_keep_their_own_components(fit):
    xr.testing.assert_equal(
        predict_phi(fit, subjects=[15, "12"]), predict_phi(fit).sel(subject=[15, 12])
    )
    assert list(predict(fit, subjects=[14, 11])["time"][:, 0]) == [2.0, 3.0]


def test_future_covariates_are_used_and_never_guessed():
    table = gappy_table(k=1).assign(dose=np.arange(48) % 5)
    fit = made_up_fit(gappy_panel(k=1, table=table, varying=["dose"]))
    with pytest.raises(InputError, match="dose"):
        predict(fit, subjects=[11])
    ahead = table.iloc[[5]].assign(age=3.0, a=np.nan)
    low, high = (predict(fit, subjects=[11], future=ahead.assign(dose=d)) for d in (1, 3))
    scale = fit.panel.scaling["scale"].get("dose", 1.0)
    slope = one_draw(fit)["B"][0, fit.panel.varying.index("dose")]
    assert (high - low).item() == pytest.approx(2 / scale * slope)
    own_rows = pd.concat([table[:6], ahead.assign(dose=1)])
    assert predict(fit, own_rows)["time"].item() == 3.0


def test_new_subjects_fall_into_the_reported_clusters(two_atoms):
    truth, fit = two_atoms
    reported = fit.partition().groupby(truth.clusters.to_numpy()).agg(lambda c: c.mode()[0])
    new = lsbvar.simulate("two_atoms", 20, seed=2)
    probabilities = fit.classify(new.table[new.table["visit"] <= 3])
    assert list(probabilities.columns) == [1, 2, "other"]
    np.testing.assert_allclose(probabilities.sum(axis=1), 1)
    for subject, cluster in new.clusters.items():
        assert probabilities.loc[subject].idxmax() == reported[cluster]
        assert probabilities.loc[subject, reported[3 - cluster]] < 0.01


def test_held_out_scores_are_on_the_scale_of_the_stored_likelihood(two_atoms):
    truth, fit = two_atoms
    likelihood = np.exp(fit.tree["log_likelihood"]["y"].astype(float)).mean(["chain", "draw"])
    np.testing.assert_allclose(log_score(fit, truth.table), np.log(likelihood), rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 0}, "horizon"),
        ({"horizon": 1.5}, "horizon"),
        ({"samples": 0}, "samples"),
        ({"seed": -1}, "seed"),
        ({"subjects": [99]}, "no subject '99'"),
        ({"subjects": [11, 11]}, "twice"),
        ({"derived": {"d": "a + e"}}, "Unknown response 'e'"),
        ({"horizon": 100, "samples": 1_000_000}, "19.2 GB.*forecast_table"),
        ({"new": gappy_table().assign(sex="x")}, "sex"),
        ({"new": gappy_table().drop(columns="mass")}, "mass"),
    ],
)
def test_bad_requests(fit, options, message):
    with pytest.raises(InputError, match=message):
        predict(fit, **options)


def test_other_bad_requests(fit):
    with pytest.raises(InputError, match="not coded as the fitted one"):
        predict(fit, gappy_panel(table=gappy_table(seed=2)))
    with pytest.raises(InputError, match="subject 11 are too far from any cluster"):
        predict(fit, dataclasses.replace(fit.panel, y=1e200 * fit.panel.y))
    with pytest.raises(InputError, match="between 0 and 1"):
        forecast_table(fit, levels=[95])
    with pytest.raises(InputError, match="one row for each subject"):
        classify(fit, gappy_table()[["child", "mass", "sex"]])
    with pytest.raises(InputError, match="no draw"):
        predict(made_up_fit(gappy_panel(), draws=0))


def test_a_transformed_response_also_comes_back_on_its_own_scale(fit):
    draws = fit.predict(None, horizon=2, samples=41)  # so that each quantile is one of the draws
    plain = bands(draws)
    table = bands(draws.assign_coords(response=["log(w)", "-log(v)", "c"]))
    names = list(plain.columns[4:])
    assert list(table.columns) == [*plain.columns, "original", *(f"original_{n}" for n in names)]
    assert table["original"].tolist()[:3] == ["w", "v", "c"]
    np.testing.assert_array_equal(table[names], plain[names])
    undone = draws.copy()
    undone[..., 0], undone[..., 1] = np.exp(draws[..., 0]), np.exp(-draws[..., 1])
    np.testing.assert_allclose(table.iloc[:, -5:], bands(undone)[names])
