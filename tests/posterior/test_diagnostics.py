import itertools
import json

import numpy as np
import pytest
import xarray as xr
from arviz_stats.base import array_stats

from lsbvar import InputError
from lsbvar.posterior import draws
from lsbvar.posterior.diagnostics import diagnosis as diagnostics
from lsbvar.posterior.diagnostics.diagnosis import diagnose
from lsbvar.result import Fit
from lsbvar.text import summary_text
from tests.posterior.trees import make_fit, make_panel, make_tree, noisy_labels

TRUTH = np.repeat([0, 1, 2], [12, 8, 4])


def healthy(**options):
    return make_tree(noisy_labels(TRUTH, draws=600), **options)


@pytest.mark.parametrize("model", ["lsb", "linear_ddp"])
def test_every_figure_equals_its_definition(model):
    labels = noisy_labels(TRUTH, draws=101, noise=0.3)
    labels[:, :, 1] = labels[:, :, 0]  # two subjects that always go together
    tree = make_tree(labels, model=model)
    post = {name: values.values for name, values in tree["posterior"].data_vars.items()}
    c = post["allocation"]
    chain, draw, _ = np.indices(c.shape)
    own = post["Phi"][chain, draw, c]
    if model == "linear_ddp":
        z = tree["constant_data"]["z"].values
        own = np.einsum("cdiabq,iq->cdiab", post["Omega"][chain, draw, c], z)
    total = tree["log_likelihood"]["y"].values.sum(axis=2)
    sigma = post["Sigma"][:, :, [0, 0, 1], [0, 1, 1]]
    parts = [post["B"], post["Gamma"], sigma, post["n_clusters"], total, own]
    series = np.concatenate([p.reshape(4, 101, -1) for p in parts], axis=2).transpose(2, 0, 1)
    moving = np.ptp(series, axis=(1, 2)) > 0

    result = diagnose(tree)
    table = result.table.sort_index()
    np.testing.assert_allclose(table["rhat"][moving], array_stats.rhat(series[moving]), rtol=1e-6)
    np.testing.assert_allclose(table["ess"][moving], array_stats.ess(series[moving]), rtol=1e-8)
    assert (result.max_rhat, result.min_ess) == (table["rhat"].max(), table["ess"].min())
    for row in (0, 9, 12, 13, len(series) - 2):
        np.testing.assert_allclose(result.series(row), series[row])
    assert table["quantity"].iloc[-2] == "effect of previous height on weight for subject 124"

    together = (c[..., None] == c[:, :, None]).mean(axis=1)[:, *np.triu_indices(len(TRUTH), 1)]
    worst = max(np.abs(a - b).mean() for a, b in itertools.combinations(together, 2))
    assert result.partition_disagreement == pytest.approx(worst)


def test_label_switching_and_a_constant_count_do_no_harm():
    fit = make_fit(noisy_labels(TRUTH, draws=600, noise=0))
    assert fit.diagnosis.converged
    assert fit.diagnostics().set_index("variable").loc["n_clusters", ["rhat", "ess"]].isna().all()
    assert fit.verdict().startswith("Converged") and "What to try" not in fit.verdict()


def test_a_count_that_is_constant_within_chains_but_not_between_them_fails():
    tree = healthy()
    tree["posterior"]["n_clusters"].values[:] = [[3], [3], [3], [4]]
    fit = Fit(tree)
    summary = json.loads(json.dumps(fit.summary(), allow_nan=False))
    assert summary["converged"] is False and summary["max_rhat"] > 1.01
    assert "number of clusters (R-hat infinite)" in fit.verdict()
    assert fit.diagnosis.apart == 3


def shift_gamma(tree):
    tree["posterior"]["Gamma"].values[1, :, 1, 2] += 2


def shift_log_likelihood(tree):
    tree["log_likelihood"]["y"].values[1] += 0.2


def move_one_subject(tree):
    allocation = tree["posterior"]["allocation"].values
    allocation[1, :, -1] = allocation[1, :, 0]


@pytest.mark.parametrize(
    ("spoil", "named"),
    [
        (shift_gamma, "effect of mage on weight"),
        (shift_log_likelihood, "total log-likelihood"),
        (move_one_subject, "for subject 124"),
    ],
)
def test_one_odd_chain_is_found_and_its_quantity_named(spoil, named):
    tree = healthy()
    assert diagnose(tree).converged and diagnose(tree, quick=True).converged
    spoil(tree)
    assert not diagnose(tree, quick=True).converged
    verdict = Fit(tree, "my runs/a").verdict()
    assert verdict.startswith("NOT CONVERGED: the chains disagree")
    assert named in verdict and "Chain 1 (counting from 0) stands apart" in verdict
    assert ("The dynamics of 1 of the 24 subjects" in verdict) == (spoil is move_one_subject)
    assert "lsbvar resume 'my runs/a' sampler.draws=" in verdict


def test_two_against_two_blames_no_chain_and_the_advice_fits_the_run():
    tree = healthy(sweep="gibbs", prior="paper")
    tree["posterior"]["Gamma"].values[:2] += 3
    verdict = Fit(tree).verdict()
    assert "No single chain stands apart" in verdict
    assert "sampler.sweep=full" in verdict and "prior=auto" in verdict


def test_the_partition_alone_can_fail():
    labels = noisy_labels(np.repeat([0, 1], 12), draws=600, noise=0)
    labels[0] = labels[0, :, np.random.default_rng(0).permutation(24)].T
    result = diagnose(make_tree(labels, atoms=np.zeros((2, 2, 2))))
    assert result.max_rhat <= 1.01 and result.min_ess >= 400
    assert result.partition_disagreement > 0.3 and not result.converged and result.apart == 0


def test_a_sample_of_pairs_estimates_the_disagreement(monkeypatch):
    labels = noisy_labels(np.arange(300) % 3, chains=2, draws=20)
    labels[0, :, :90] = 0
    tree = make_tree(labels)
    exact = diagnose(tree).partition_disagreement
    monkeypatch.setattr(diagnostics, "PAIRED_SUBJECTS", 150)
    assert 0 < abs(diagnose(tree).partition_disagreement - exact) < 0.2 * exact


def test_one_chain_is_never_converged():
    fit = make_fit(noisy_labels(TRUTH, chains=1, draws=3000))
    summary = fit.summary()
    assert summary["max_rhat"] < 1.01 and summary["min_ess"] > 400
    assert not summary["converged"] and summary["partition_disagreement"] is None
    assert not diagnose(fit.tree, quick=True).converged
    assert "one chain" in fit.verdict() and "sampler.chains=4" in fit.verdict()


@pytest.mark.parametrize("kept", [0, 1, 3, 4])
def test_an_interrupted_run_summarises(kept):
    fit = make_fit(noisy_labels(TRUTH, draws=kept), path="run", complete=False)
    summary = json.loads(json.dumps(fit.summary(), allow_nan=False))
    assert not summary["converged"] and not summary["complete"]
    assert (summary["max_rhat"] is None) == (kept < 4)
    assert sum(summary["cluster_sizes"]) == (24 if kept else 0)
    assert "Finish the run: lsbvar resume run" in summary_text(fit)
    assert "NOT CONVERGED" in repr(fit)
    if not kept:
        for method in (fit.partition, fit.waic, fit.coefficients, fit.n_clusters, fit.loo):
            with pytest.raises(InputError, match="no draw yet"):
                method()


def test_the_last_component_in_use_is_a_warning():
    labels = noisy_labels(TRUTH)
    assert "Fit again with components=" in make_fit(labels, components=3).verdict()
    assert make_fit(labels).summary()["warnings"] == []
    single = make_fit(labels * 0, components=1, atoms=np.zeros((1, 2, 2)), model="parametric")
    assert single.summary()["warnings"] == [] and single.summary()["cluster_sizes"] == [24]


def test_one_response_and_no_covariates():
    panel = make_panel(24, responses=["height"], baseline=None, trend=None)
    atoms = np.array([0.9, 0.0, -0.9]).reshape(3, 1, 1)
    fit = make_fit(noisy_labels(TRUTH, draws=600), panel=panel, atoms=atoms)
    assert fit.summary()["converged"] and fit.summary()["cluster_sizes"] == [12, 8, 4]
    assert fit.coefficients()["per"].tolist() == ["intercept"]
    assert fit.membership().empty


def test_more_components_than_a_byte_can_number():
    atoms = np.zeros((300, 2, 2))
    atoms[256] = 0.9
    labels = 256 * noisy_labels(np.repeat([0, 1], [16, 8]), chains=2, draws=10, noise=0)
    fit = make_fit(labels, atoms=atoms, components=300, switch=False)
    assert fit.partition().tolist() == [1] * 16 + [2] * 8


@pytest.mark.filterwarnings("ignore:.*(onsolidated|Zarr V3|Zarr format 3)")
def test_reading_a_store_in_small_blocks_changes_nothing(tmp_path, monkeypatch):
    tree = make_tree(noisy_labels(TRUTH, draws=30, noise=0.3))
    whole = Fit(tree)
    expected, table = whole.summary(), whole.cluster_table()
    tree["log_likelihood"]["y"].encoding["chunks"] = (1, 7, 10)
    for name in ("allocation", "Phi"):
        array = tree["posterior"][name]
        array.encoding["chunks"] = (3, 8, *array.shape[2:])
    tree.to_zarr(tmp_path / "fit.zarr")
    monkeypatch.setattr(draws, "BLOCK_VALUES", 100)
    monkeypatch.setattr(diagnostics, "BATCH_VALUES", 100)
    stored = Fit(xr.open_datatree(tmp_path / "fit.zarr", engine="zarr", chunks=None))
    summary = stored.summary()
    assert summary.pop("waic") == pytest.approx(expected.pop("waic"), rel=1e-12)
    assert summary == expected
    np.testing.assert_allclose(stored.cluster_table(), table)


def test_damaged_allocations_are_refused():
    tree = make_tree(noisy_labels(TRUTH, draws=5))
    tree["posterior"]["allocation"].values[2, 3, 4] = 6
    with pytest.raises(InputError, match="outside 0 to 5"):
        Fit(tree).summary()


@pytest.mark.parametrize(
    ("adaptive", "path", "advice"),
    [
        (True, "run", "lsbvar resume run sampler.max_sweeps=400"),
        (True, None, "fit again with max_sweeps=400"),
        (False, "run", "lsbvar resume run sampler.draws=1000"),
        (False, None, "leave out `draws`"),
    ],
)
def test_the_way_to_run_longer_is_one_that_the_run_accepts(adaptive, path, advice):
    fit = make_fit(noisy_labels(TRUTH, draws=50), path, adaptive=adaptive, max_sweeps=100)
    assert f"Run longer: {advice}" in fit.verdict()
