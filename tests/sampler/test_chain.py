"""Whole chains: against the reference, in pieces, and on awkward data."""

import copy
import dataclasses
import pickle

import numpy as np
import pytest
from scipy import stats

from lsbvar import Prior, read_panel, simulate
from lsbvar.model.mixtures import MODELS
from lsbvar.model.priors.resolve import resolve_prior
from lsbvar.model.specification import specify
from lsbvar.sampler import advance, compiled, is_compiled, layout, start
from lsbvar.sampler.problem import SWEEPS, build_problem
from tests.sampler import toys
from tests.sampler.test_gaps import with_data


def problem_of(panel, model="lsb", components=10, prior="auto", sweep="full"):
    specification = specify(panel, model, components)
    return build_problem(panel, specification, resolve_prior(panel, specification, prior, 1), sweep)


def run(problem, draws, warmup=200, chain=1):
    return advance(problem, start(problem, 1, chain), warmup + draws, warmup=warmup, thin=1)[1]


def label_free(block):
    own = np.take_along_axis(block["Phi"], block["allocation"][:, :3, None, None].astype(int), 1)
    parts = [block[name] for name in ("B", "Gamma", "Sigma", "n_clusters", "log_likelihood")]
    return np.hstack([part.reshape(len(own), -1) for part in (*parts, own, block["imputed"])])


def largest_difference(a, b, batches=25):
    """Of two chains' means, in standard errors from batch means."""
    means = [x.reshape(batches, -1, x.shape[1]).mean(axis=1) for x in (a, b)]
    moving = np.ptp(np.vstack(means), axis=0) > 0
    return np.abs(stats.ttest_ind(*(m[:, moving] for m in means), equal_var=False).statistic).max()


@pytest.mark.parametrize("model", MODELS)
def test_the_compiled_sweeps_agree_with_the_reference(model):
    problem, _ = with_data(toys.toy(model, sweep="reference", learn_scales=model == "lsb"))
    oracle = label_free(run(problem, 1500))
    for sweep in ("gibbs", "full"):
        ours = label_free(run(dataclasses.replace(problem, sweep=sweep), 5000))
        assert largest_difference(oracle, ours) < stats.t.isf(0.001 / oracle.shape[1] / 2, 24)


@pytest.mark.parametrize("sweep", SWEEPS)
@pytest.mark.parametrize("model", MODELS)
def test_a_run_in_pieces_equals_one_run(model, sweep):
    problem, _ = with_data(
        toys.toy(model, sweep=sweep, subjects=35, components=14, learn_scales=True)
    )
    first = start(problem, 7, 2)
    untouched = copy.deepcopy(first)
    whole, block = advance(problem, first, 60, warmup=30, thin=3)
    state, blocks = first, []
    for sweeps in (1, 0, 28, 3, 1, 27):
        problem = pickle.loads(pickle.dumps(problem))  # as on another worker
        state, part = advance(problem, state, sweeps, warmup=30, thin=3)
        blocks.append(part)
    np.testing.assert_equal(first, untouched)
    np.testing.assert_equal(state, whole)
    np.testing.assert_equal({n: np.concatenate([b[n] for b in blocks]) for n in block}, block)
    assert len(block["Sigma"]) == 10
    assert sweep == "reference" or is_compiled()


@pytest.mark.parametrize("model", MODELS)
def test_a_workspace_keeps_nothing_of_the_chain_that_last_used_it(model):
    problem, _ = with_data(toys.toy(model, sweep="full", subjects=35, components=14))
    fresh = run(problem, 20, warmup=20)
    run(problem, 7, warmup=30, chain=3)
    assert len(compiled.layout_of(problem).idle_work) == 1
    np.testing.assert_equal(run(problem, 20, warmup=20), fresh)


def test_a_state_means_the_same_under_another_layout(monkeypatch):
    problem, _ = with_data(toys.toy(subjects=35))
    state, block = advance(problem, start(problem, 1, 2), 5, warmup=4, thin=1)

    def backwards(incomplete):
        return np.lexsort((-np.arange(len(incomplete)), -incomplete.sum(axis=1)))

    monkeypatch.setattr(layout, "_order", backwards)
    other = compiled.layout_of(dataclasses.replace(problem))
    assert (other.order != compiled.layout_of(problem).order).any()
    laid_out = compiled.as_state(other, state)
    np.testing.assert_array_equal(laid_out.labels, block["allocation"][0, other.order])
    imputed = (
        laid_out.y.take(other.data.gaps.cells) * other.coordinates.scale[problem.missing[:, 2]]
    )
    np.testing.assert_array_equal(imputed, block["imputed"][0])


def test_the_moves_are_tuned_in_warm_up_only():
    problem, _ = with_data(toys.toy(sweep="full"))
    first = start(problem, 1, 0)
    warm = advance(problem, first, 100, warmup=100, thin=1)[0]
    later = advance(problem, warm, 100, warmup=100, thin=1)[0]
    for name in ("step", "shares", "stick_information"):
        assert not np.array_equal(first[name], warm[name])
        np.testing.assert_array_equal(warm[name], later[name])


def test_chains_start_far_apart():
    simulation = simulate(1, seed=1)
    problem = problem_of(read_panel(simulation.table, **simulation.options), components=50)
    assert [len(set(start(problem, 1, j)["labels"])) for j in range(4)] == [1, 3, 10, 20]


@pytest.mark.parametrize("components", [1, 2, 3, 9, 13, 200])
def test_any_number_of_components_even_more_than_subjects(components):
    problem, _ = with_data(toys.toy(sweep="full", components=components, subjects=3))
    block = run(problem, 300, warmup=50)
    assert block["Phi"].shape == (300, components, 2, 2)
    assert set(block["n_clusters"]) == set(range(1, min(components, 3) + 1))
    assert 0 <= block["allocation"].min() <= block["allocation"].max() < components


@pytest.mark.parametrize("sweep", ["gibbs", "full"])
def test_a_cluster_of_one_is_found_with_its_own_dynamics(sweep):
    simulation = simulate("single", subjects=40, seed=2)
    panel = read_panel(simulation.table, **simulation.options)
    y, rng = panel.y.copy(), np.random.default_rng(1)
    for t in range(1, y.shape[1]):
        y[0, t] = -1.1 * y[0, t - 1] + rng.normal(0, 0.5, 3)
    wide = Prior(V_scale=1.0, Sigma_scale=1.0)
    block = run(problem_of(dataclasses.replace(panel, y=y), prior=wide, sweep=sweep), 200, chain=3)
    labels = block["allocation"]
    assert (labels[:, 1:] != labels[:, :1]).all()
    own = block["Phi"][np.arange(200), labels[:, 0]].mean(axis=0)
    np.testing.assert_allclose(own @ y[0, -2], -1.1 * y[0, -2], atol=1.5)


@pytest.mark.parametrize("sweep", ["gibbs", "full"])
def test_responses_near_a_million_keep_their_digits(sweep):
    """With flat priors on the coefficients, moving the origin changes nothing but the intercept."""
    simulation = simulate("single", subjects=60, seed=3, missing=0.1)
    table, responses = simulation.table.copy(), list(simulation.options["responses"])
    near_zero = read_panel(table, **simulation.options)
    table[responses] += 1e6
    far = read_panel(table, **simulation.options)
    flat = Prior(V_scale=1e4, V_df=1e4, phi_strength=1e-6, Gamma_var=1e18, Sigma_scale=1.0)
    blocks = [
        run(problem_of(p, "parametric", prior=flat, sweep=sweep), 2000) for p in (near_zero, far)
    ]
    a, b = (
        np.hstack([x[name].reshape(2000, -1) for name in ("Phi", "Sigma", "log_likelihood")])
        for x in blocks
    )
    assert largest_difference(a, b) < 5
    np.testing.assert_allclose(a.std(axis=0)[:18], b.std(axis=0)[:18], rtol=0.15)
    # The default prior and a mixture cope too.
    sigma = run(problem_of(far, sweep=sweep), 300)["Sigma"].mean(axis=0)
    np.testing.assert_allclose(sigma, 0.25 * np.eye(3), atol=0.06)
