"""The tables of a paper, and whether the clusters are distinct."""

import numpy as np
import pandas as pd
import pytest

from lsbvar import InputError
from lsbvar.posterior.clusters.description import subject_table
from tests.posterior.mixtures import mixture, numbers
from tests.posterior.trees import make_fit, make_panel, make_table, noisy_labels

TRUTH = np.repeat([0, 1, 2], [20, 10, 1])


@pytest.fixture(scope="module")
def fit():
    """Cluster 1 has 20 subjects, four of which are in cluster 2 a quarter of the time."""
    labels = noisy_labels(TRUTH, draws=40, noise=0)
    labels[:, :10, :4] = 1
    table = make_table(31).assign(smoked=lambda rows: (rows["child"] % 3 == 0) * 1)
    return make_fit(labels, panel=make_panel(31, table=table, baseline=["sex", "mage", "smoked"]))


def test_classification_and_entropy_follow_their_definitions(fit):
    table = fit.classification().set_index("cluster")
    assert table["size"].tolist() == [20, 10]
    np.testing.assert_allclose(table["share"], [20 / 31, 10 / 31])
    np.testing.assert_allclose(table["estimated_share"], [19 / 31, 11 / 31])
    np.testing.assert_allclose(table["mean_probability"], [0.95, 1])
    np.testing.assert_allclose(table["odds_of_correct_classification"], [19 / (19 / 12), np.inf])
    np.testing.assert_allclose(table.filter(regex="^probability"), [[0.95, 0.05, 0], [0, 1, 0]])
    bits = -(0.75 * np.log2(0.75) + 0.25 * np.log2(0.25))
    summary = fit.summary()
    assert fit.entropy() == summary["entropy"] == pytest.approx(1 - 4 * bits / 30)
    assert (summary["main_cluster_sizes"], summary["n_apart"]) == ([20, 10], 1)


def test_the_table_of_subjects_starts_with_the_released_columns(fit):
    table = subject_table(fit.clustering(), fit.clustering("main"))
    pd.testing.assert_frame_equal(table.iloc[:, :3], fit.cluster_table())
    assert table.iloc[0, 3:].tolist() == [1, 0.75, False, 0.75, 0.25, 0]
    assert table.iloc[-1, 3:].tolist() == [3, 1, True, 0, 0, 1]


def test_characteristics_are_those_of_the_subjects(fit):
    table, second = fit.characteristics(), fit.panel.covariates[TRUTH == 1]
    assert table["cluster"].unique().tolist() == ["all", 1, 2, "apart"]
    rows = table[table["cluster"] == 2].set_index("variable")
    assert rows.loc["sex", ["level", "n", "percent"]].values.tolist() == [
        ["F", 5, 50],
        ["M", 5, 50],
    ]
    assert rows.loc["smoked", ["level", "n"]].values.tolist() == [[0, 7], [1, 3]]
    shown = rows.loc["mage", ["n", "mean", "sd", "lower_quartile", "median", "upper_quartile"]]
    np.testing.assert_allclose(shown.astype(float), second["mage"].describe().drop(["min", "max"]))
    first = fit.panel.y[TRUTH == 1, 0, 1].mean()
    assert rows.at["weight at the first visit", "mean"] == pytest.approx(first)


def test_with_sure_clusters_an_odds_ratio_is_that_of_the_two_by_two_table():
    male = np.arange(600) % 2 == 1
    truth = np.where(male, np.arange(600) % 10 < 4, np.arange(600) % 10 < 2).astype(int)
    table = make_table(600).assign(smoked=lambda rows: (rows["sex"] == "M") * 1)
    for covariate, per in (("sex", "sex = M, against F"), ("smoked", "smoked = 1, against 0")):
        panel = make_panel(600, table=table, baseline=covariate)
        fit = make_fit(noisy_labels(truth, chains=1, draws=5, noise=0), panel=panel)
        (row,) = fit.odds_ratios().itertuples()
        assert (row.cluster, row.reference, row.per) == (2, 1, per)
        assert row.median == pytest.approx((120 / 180) / (60 / 240), rel=0.01)
        woolf = np.sqrt(1 / 120 + 1 / 180 + 1 / 60 + 1 / 240)
        assert np.log(row.upper95 / row.lower95) == pytest.approx(2 * 1.96 * woolf, rel=0.05)
    assert fit.odds_ratios(2)["median"].item() == pytest.approx(1 / row.median)
    with pytest.raises(InputError, match="reference must be a whole number from 1 to 2"):
        fit.odds_ratios(3)


@pytest.mark.parametrize("model", ["lsb", "dp"])
def test_odds_ratios_are_not_shrunk_by_misclassification(model):
    fit, truth, x = mixture(4000, [0, 1.8], [0, 0.4], model=model, draws=100)
    (row,) = fit.odds_ratios(numbers(fit, truth)[0], per="unit").itertuples()
    error = np.log(row.upper95 / row.lower95) / 3.92
    assert abs(np.log(row.median) - 0.4) < 3 * error < 0.12
    by_sd = fit.odds_ratios(numbers(fit, truth)[0])["median"].item()
    assert np.log(by_sd) == pytest.approx(np.log(row.median) * x.std(ddof=1))


def test_one_cluster_is_a_result_with_nothing_to_compare():
    fit = make_fit(noisy_labels(np.zeros(20, int), draws=10))
    assert fit.odds_ratios().empty and np.isnan(fit.entropy())
    found = fit.distinctness()
    assert found.kind == "one" and "clusters=3" in found.details[2]


@pytest.mark.parametrize(
    ("centres", "kind", "words"),
    [
        ([0, 4], "distinct", "2 distinct kinds"),
        ([0, 1.7, 3.4], "continuum", "One continuum"),
        ([0, 2.6], "continuum", "overlap too much"),
        ([0, 1.8, 7], "mixed", "3 clusters make up 2 distinct kinds"),
    ],
)
def test_clusters_are_kinds_only_if_they_stand_apart(centres, kind, words):
    found = mixture(900, centres, draws=400)[0].distinctness()
    assert found.kind == kind and words in found.headline
    assert found.pairs["distance"].min() == pytest.approx(centres[1], rel=0.12)


def test_a_posterior_in_two_minds_is_unsure():
    labels = noisy_labels(np.repeat([0, 1], [20, 10]), draws=100, noise=0)
    labels[:, :40] = 0
    found = make_fit(labels).distinctness()
    assert found.kind == "unsure" and found.probability == pytest.approx(0.6)
