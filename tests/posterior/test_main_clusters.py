"""The main clusters, and a chosen number of groups."""

import numpy as np
import pytest

from lsbvar import InputError, LsbvarWarning
from tests.posterior.trees import make_fit, make_panel, make_table, noisy_labels

FAR = np.stack([np.eye(2) * value for value in (-2, -1, 0, 1, 2)])


def wavering(truth, chances, draws=200):
    """Labels that are sure, but for the subjects in `chances`."""
    rng = np.random.default_rng(1)
    labels = noisy_labels(np.asarray(truth), draws=draws, noise=0)
    for subject, p in chances.items():
        labels[:, :, subject] = rng.choice(len(p), (4, draws), p=p)
    return labels


def test_a_doubtful_subject_joins_its_likeliest_and_only_a_stranger_stays_apart():
    truth = np.repeat([0, 1, 2, 3], [30, 20, 10, 2])
    chances = {0: [0.3, 0.42, 0.28], 1: [0.2, 0.2, 0.4, 0, 0.2], 2: [0.2, 0.1, 0.1, 0, 0.6]}
    fit = make_fit(wavering(truth, chances), atoms=FAR)
    assert (fit.partition().iloc[:3] > 3).all()
    main = fit.partition("main")
    assert main.tolist() == [2, 3, 5] + [1] * 27 + [2] * 20 + [3] * 10 + [4] * 2
    assert fit.clustering("main").main == 3
    chance = fit.cluster_probabilities("main")
    np.testing.assert_allclose(chance.iloc[0, :3], chances[0], atol=0.05)
    np.testing.assert_allclose(chance.iloc[2, :3], chances[2][:3], atol=0.05)
    np.testing.assert_allclose(chance.sum(axis=1), 1)
    assert fit.credible_ball(loss="main").radius < 0.1


def test_a_large_cluster_of_borderline_subjects_is_given_up():
    labels = noisy_labels(np.repeat([0, 1, 2, 0], [20, 16, 12, 4]), draws=100, noise=0)
    labels[:, 40:70, -4:], labels[:, 70:, -4:] = 1, 2
    fit = make_fit(labels)
    assert fit.summary()["n_large_clusters"] == 4
    assert fit.partition("main").value_counts().tolist() == [24, 16, 12]


def test_a_large_cluster_with_a_vague_edge_is_gathered():
    truth = np.repeat([0, 1, 2], [50, 46, 4])
    fit = make_fit(wavering(truth, dict.fromkeys(range(10), (0.25, 0.3, 0.45))), atoms=FAR)
    assert fit.summary()["n_large_clusters"] == 2
    assert fit.partition("main").value_counts().tolist() == [46, 40, 14]


def test_a_count_that_no_subjects_stand_behind_is_descriptive():
    labels = noisy_labels(np.zeros(40, int), draws=100, noise=0)
    labels[:, :30] = np.random.default_rng(0).random((4, 30, 40)) < 0.1
    fit = make_fit(labels)
    assert fit.n_clusters().loc[2, "large"] > 0.2
    with pytest.warns(LsbvarWarning, match="descriptive"):
        assert fit.partition(clusters=2).value_counts().min() > 5


def test_with_no_large_cluster_the_biggest_ones_lead():
    labels = noisy_labels(np.arange(66) // 3, draws=5, noise=0)
    fit = make_fit(labels, atoms=np.arange(22)[:, None, None] * np.eye(2), components=23)
    assert fit.clustering("main").main == 22


@pytest.mark.parametrize("loss", ["main", "binder", "vi"])
def test_a_supported_count_comes_from_the_draws_that_have_it(loss):
    truth = np.repeat([0, 1, 2], [20, 12, 8])
    labels = noisy_labels(truth, draws=100, noise=0)
    labels[:, :70] = np.minimum(truth, 1)
    fit = make_fit(labels)
    assert fit.partition(loss).max() == 2
    three = fit.partition(loss, clusters=3)
    assert (three == truth + 1).all() and not three.attrs
    assert "reading" not in fit.cluster_table(loss, clusters=3)


def panel_at(levels):
    table = make_table(len(levels))
    table["height"] += np.repeat(levels, 6)
    return make_panel(len(levels), table=table.drop(index=[3, 10, 17]))


@pytest.mark.parametrize("loss", ["main", "binder"])
def test_one_cluster_is_split_by_the_paths_and_labelled(loss):
    truth = np.repeat([0, 1, 2], [20, 12, 8])
    fit = make_fit(noisy_labels(0 * truth, draws=20), panel=panel_at(10.0 * truth))
    with pytest.warns(LsbvarWarning, match="clusters=3 the groups are descriptive"):
        groups = fit.partition(loss, clusters=3)
    assert (groups == truth + 1).all() and groups.attrs["descriptive"]
    assert set(fit.cluster_table(loss, clusters=3)["reading"]) == {"descriptive"}
    assert fit.cluster_dynamics(loss, clusters=3)["cluster"].max() == 3


@pytest.mark.filterwarnings("ignore:With clusters")
def test_the_closest_clusters_are_joined_and_every_count_is_met():
    truth = np.repeat([0, 1, 2, 3], [20, 12, 8, 1])
    levels = np.array([0.0, 30, 3, 29])[truth]
    fit = make_fit(noisy_labels(truth, draws=20, noise=0), atoms=FAR, panel=panel_at(levels))
    assert (fit.partition("main", clusters=2) == 1 + truth % 2).all()
    np.testing.assert_allclose(fit.cluster_table("main", clusters=2)["probability"], 1)
    for count in (1, 3, 4, 7, 41):
        assert sorted(set(fit.partition("main", clusters=count))) == list(range(1, count + 1))
    for count in (0, 42, 2.5, "3", [3]):
        with pytest.raises(InputError, match="clusters must be a whole number"):
            fit.partition("main", clusters=count)


def test_slips_of_the_hand_get_the_call_that_was_meant():
    fit = make_fit(noisy_labels(np.arange(12) % 2, draws=10))
    with pytest.raises(InputError, match=r"a list of ids, as in \['12', …\]"):
        fit.similarity("12")
    with pytest.raises(InputError, match=r"not 'Sigma'\. For .*, use trace\(\d+\)") as caught:
        fit.trace("Sigma")
    row = int(str(caught.value).rpartition("(")[2][:-2])
    assert fit.diagnostics().at[row, "variable"] == "Sigma"
    for forecast in (fit.predict, fit.forecast_table):
        with pytest.raises(InputError, match="horizon=5"):
            forecast(5)
