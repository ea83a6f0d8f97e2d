import functools
import itertools

import numpy as np
import pytest
import xarray as xr

from lsbvar import InputError
from lsbvar.posterior.clusters import partition
from lsbvar.posterior.clusters.information import lag_products
from lsbvar.posterior.clusters.search import search
from lsbvar.posterior.clusters.twins import group_components
from lsbvar.result import Fit
from tests.posterior.trees import ATOMS, make_fit, make_panel, make_table, make_tree, noisy_labels

TRUTH = np.repeat([1, 0, 2], [10, 19, 1])


@functools.cache
def all_partitions(subjects):
    found = [(0,)]
    for _ in range(subjects - 1):
        found = [(*p, j) for p in found for j in range(max(p) + 2)]
    return np.array(found)


def losses(candidates, sampled, loss):
    """(candidates, draws), by the definitions in terms of pairs of subjects."""
    ours, theirs = ((p[:, :, None] == p[:, None]).astype(np.float32) for p in (candidates, sampled))
    both = np.einsum("cij,sij->csi", ours, theirs, optimize=True).astype(float)
    a, b = ours.sum(axis=2, dtype=float)[:, None], theirs.sum(axis=2, dtype=float)
    if loss == "binder":
        return (a + b - 2 * both).mean(axis=2) / candidates.shape[1]
    return np.log2(a * b / both**2).mean(axis=2)


@pytest.mark.parametrize("loss", ["binder", "vi"])
@pytest.mark.parametrize("subjects", [1, 2, 4, 6, 7, 8, 9])
def test_the_search_finds_the_minimum_over_all_partitions(loss, subjects):
    for seed in range(6):
        rng = np.random.default_rng([seed, subjects])
        modes = rng.integers(2 + seed % 3, size=(3, subjects))
        sampled = modes[rng.integers(3, size=15)]
        noisy = rng.random(sampled.shape) < 0.1 * seed
        sampled = np.where(noisy, rng.integers(5, size=sampled.shape), sampled)
        found = search(sampled.T.astype(np.uint8, order="C"), loss, subjects)
        least = losses(all_partitions(subjects), sampled, loss).mean(axis=1).min()
        assert losses(found[None], sampled, loss).mean() == pytest.approx(least, abs=1e-12)


@pytest.mark.parametrize("loss", ["binder", "vi"])
def test_the_search_goes_beyond_the_sampled_partitions(loss):
    truth = np.arange(90) % 3
    labels = noisy_labels(truth, chains=2, draws=400, noise=0.2)
    assert not (labels == truth).all(axis=2).any()
    assert (make_fit(labels).partition(loss).to_numpy() == truth + 1).all()


def test_a_long_run_is_searched_on_draws_from_every_chain(monkeypatch):
    monkeypatch.setattr(partition, "MAX_SEARCHED", 12)
    labels = noisy_labels(TRUTH, chains=4, draws=30, noise=0)
    labels[0] = 0
    assert make_fit(labels).partition().value_counts().tolist() == [19, 10, 1]


def test_clusters_are_numbered_by_size_and_named_by_id():
    fit = make_fit(noisy_labels(TRUTH))
    partition = fit.partition()
    assert partition.tolist() == [2] * 10 + [1] * 19 + [3]
    assert partition.index.tolist() == list(range(101, 131)) and partition.index.name == "child"
    assert (fit.summary()["cluster_sizes"], fit.summary()["n_large_clusters"]) == ([19, 10, 1], 2)
    with pytest.raises(InputError, match="Did you mean 'binder'"):
        fit.partition("bindr")


def test_certainty_is_the_share_of_draws_spent_in_the_cluster():
    labels = noisy_labels(np.repeat([0, 1], [20, 10]), draws=100, noise=0)
    labels[:, :30, 0] = 1
    labels[:, 30:40, 0] = 2  # alone
    fit = make_fit(labels)
    np.testing.assert_allclose(fit.cluster_probabilities().loc[101], [0.6, 0.3, 0.1])
    np.testing.assert_allclose(fit.cluster_table()["probability"], [0.6] + [1] * 29)
    counts = fit.n_clusters()
    assert counts.to_dict("index") == {2: {"all": 0.9, "large": 1.0}, 3: {"all": 0.1, "large": 0.0}}


def test_clusters_that_a_draw_joins_divide_it():
    labels = noisy_labels(np.repeat([0, 1], [20, 10]), draws=100, noise=0)
    labels[:, :30] = 0
    probabilities = make_fit(labels).cluster_probabilities()
    np.testing.assert_allclose(probabilities.iloc[[0, -1]], [[0.9, 0.1, 0], [0.2, 0.8, 0]])


def test_similarity():
    labels = noisy_labels(TRUTH, draws=50, noise=0.4)
    fit = make_fit(labels)
    expected = (labels[..., None] == labels[:, :, None]).mean(axis=(0, 1))
    np.testing.assert_allclose(fit.similarity(), expected)
    some = fit.similarity([130, 102])
    assert some.sel(subject=130, subject_bis=102) == pytest.approx(expected[29, 1])
    with pytest.raises(InputError, match="Subject 7 is not"):
        fit.similarity([101, 7])


@pytest.mark.parametrize("loss", ["binder", "vi"])
def test_the_credible_ball_is_the_smallest_that_holds_its_share(loss):
    labels = noisy_labels(TRUTH, draws=50, noise=0.15)
    fit = make_fit(labels)
    estimate = fit.partition(loss).to_numpy()[None]
    distance = losses(estimate, labels.reshape(200, -1), loss)[0]
    ball = fit.credible_ball(0.9, loss)
    assert (distance <= ball.radius + 1e-9).mean() >= 0.9 > (distance < ball.radius - 1e-9).mean()
    edge = losses(estimate, ball.bounds.to_numpy().T, loss)[0]
    assert edge[0] == pytest.approx(ball.radius) and edge.max() <= ball.radius + 1e-9
    assert (ball.bounds["coarsest"].max(), ball.bounds["finest"].max()) == (2, 3)


def test_twins_are_merged_in_partitions_but_not_under_linear_ddp():
    labels = noisy_labels(np.repeat([0, 1, 2], [12, 10, 8]), noise=0)
    atoms = np.stack([ATOMS[0], ATOMS[1], ATOMS[0] + 0.01])
    fit = make_fit(labels, atoms=atoms)
    assert fit.summary()["cluster_sizes"] == [20, 10]
    assert fit.partition(merge_twins=False).value_counts().tolist() == [12, 10, 8]
    assert fit.n_clusters().loc[2, "all"] == fit.n_clusters(merge_twins=False).loc[3, "all"] == 1
    assert make_fit(labels, atoms=atoms, model="linear_ddp").partition().max() == 3


def merge_plainly(allocation, phi, sigma, products):
    clusters = [(np.flatnonzero(allocation == h), phi[h]) for h in np.unique(allocation)]

    def distance(pair):
        (one, a), (other, b) = clusters[pair[0]], clusters[pair[1]]
        mean = products[np.r_[one, other]].mean(axis=0)
        return 0.5 * np.trace(np.linalg.inv(sigma) @ (a - b) @ mean @ (a - b).T)

    while len(clusters) > 1:
        pair = min(itertools.combinations(range(len(clusters)), 2), key=distance)
        if distance(pair) >= 1:
            break
        (other, b), (one, a) = clusters.pop(pair[1]), clusters[pair[0]]
        Sa, Sb = products[one].sum(axis=0), products[other].sum(axis=0)
        clusters[pair[0]] = (np.r_[one, other], (a @ Sa + b @ Sb) @ np.linalg.inv(Sa + Sb))
    return clusters


def test_merging_follows_the_rule_step_by_step():
    labels = noisy_labels(np.arange(30) % 5, chains=1, draws=150, noise=0.5)
    fit = make_fit(labels, atoms=np.zeros((5, 2, 2)), jitter=0.11)
    post, y = fit.tree["posterior"], fit.panel.y
    post["Sigma"].values[:] = [[1.0, 0.4], [0.4, 0.7]]
    products = np.einsum("ita,itb->iab", y[:, :-1], y[:, :-1])
    grouping, counts = group_components(fit.draws, True), set()
    for s in range(150):
        allocation, phi, sigma = (post[n].values[0, s] for n in ("allocation", "Phi", "Sigma"))
        expected = merge_plainly(allocation, phi, sigma, products)
        counts.add(len(expected))
        for j, (members, atom) in enumerate(expected):
            assert (grouping.cluster[s, allocation[members]] == j).all()
            slots = fit.draws.atoms.slot[s, allocation[members]]
            np.testing.assert_allclose(grouping.atoms[slots, :, 0] - atom.ravel(), 0, atol=1e-12)
    assert counts >= {2, 3, 4, 5}


def test_lags_use_imputed_means_and_stop_at_drop_out():
    table = make_table(12)
    table.loc[[0, 5], ["height", "weight"]] = np.nan
    table.loc[2, "weight"] = np.nan
    panel = make_panel(12, table=table)
    tree = make_tree(noisy_labels(np.arange(12) % 2, draws=4), panel=panel)
    mean = np.where(np.isnan(panel.y), 7.0, np.nan)
    tree["imputed"] = xr.Dataset({"mean": (("subject", "visit", "response"), mean)})
    lags = np.nan_to_num(panel.y[0, 1:4], nan=7.0)
    np.testing.assert_allclose(lag_products(Fit(tree).draws)[0], lags.T @ lags)


def test_twins_with_too_few_visits_for_a_weighted_mean():
    table = make_table(12, visits=2)
    table.loc[:2, ["height", "weight"]] = [3.0, 1.0]  # two subjects with the same, single lag
    labels = noisy_labels(np.array([0, 1] + [2] * 10), draws=5, noise=0)
    atoms = np.stack([ATOMS[0], ATOMS[0], 3 * ATOMS[2]])
    fit = make_fit(labels, atoms=atoms, panel=make_panel(12, table=table))
    assert fit.summary()["cluster_sizes"] == [10, 2]
    merged = fit.cluster_dynamics().query("cluster == 2")
    np.testing.assert_allclose(merged["mean"], ATOMS[0].ravel(), atol=0.03)
