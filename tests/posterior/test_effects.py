import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from lsbvar import InputError
from lsbvar.posterior.clusters.contrasts import _pearson, _smirnov
from tests.posterior.trees import ATOMS, make_fit, make_panel, make_table, noisy_labels

TRUTH = np.repeat([0, 1, 2], [20, 12, 4])


def test_cluster_phi_survives_label_switching_and_uncertain_members():
    table = make_fit(noisy_labels(TRUTH, noise=0.1)).cluster_dynamics()
    large = table.query("cluster <= 2")
    np.testing.assert_allclose(large["mean"], ATOMS[:2].ravel(), atol=0.002)
    np.testing.assert_allclose(large["upper95"] - large["lower95"], 2 * 1.96 * 0.01, rtol=0.12)
    np.testing.assert_allclose(large["upper80"] - large["lower80"], 2 * 1.28 * 0.01, rtol=0.12)
    assert table.iloc[2, :4].tolist() == [1, 20, "weight", "height"]
    np.testing.assert_allclose(table["median"], ATOMS.ravel(), atol=0.003)


def test_linear_ddp_gives_phi_at_the_clusters_mean_covariates():
    fit = make_fit(noisy_labels(TRUTH, noise=0), model="linear_ddp", switch=False)
    omega = fit.tree["posterior"]["Omega"].values[:, :, 1]
    expected = (omega @ fit.panel.z[TRUTH == 1].mean(axis=0)).mean(axis=(0, 1))
    np.testing.assert_allclose(
        fit.cluster_dynamics().query("cluster == 2")["mean"], expected.ravel()
    )
    assert fit.membership().empty


def test_coefficients_say_per_what_unit():
    fit = make_fit(noisy_labels(TRUTH))
    by_sd, by_unit = (
        fit.coefficients(per).set_index(["response", "covariate"]) for per in ("sd", "unit")
    )
    stored = fit.tree["posterior"]["Gamma"].sel(response="weight", baseline="mage").values
    row, scale = by_sd.loc["weight", "mage"], fit.panel.scaling.loc["mage", "scale"]
    assert scale == pytest.approx(fit.panel.covariates["mage"].std(), rel=0.02)
    bounds = row[["lower95", "lower80", "upper80", "upper95"]].to_numpy(float)
    np.testing.assert_allclose(bounds, np.percentile(stored, [2.5, 10, 90, 97.5]))
    assert row["per"] == f"{scale:.3g} units of mage (1 sd)"
    assert by_unit.loc["weight", "mage"]["per"] == "1 unit of mage"
    assert by_unit.loc["weight", "mage"]["mean"] == pytest.approx(stored.mean() / scale)
    assert "sex = M, against F" in by_sd["per"].tolist()
    assert by_sd["matrix"].tolist() == ["B"] * 2 + ["Gamma"] * 6
    with pytest.raises(InputError, match="per"):
        fit.coefficients("year")


def test_membership_is_the_weight_averaged_over_the_cohort():
    # Components 0 and 2 are twins, so their weights add up; component 3 is empty.
    atoms = np.stack([ATOMS[0], ATOMS[1], ATOMS[0]])
    fit = make_fit(noisy_labels(TRUTH, draws=20, noise=0), atoms=atoms, components=4, switch=False)
    alpha = fit.tree["posterior"]["alpha"].values.reshape(80, 3, 3)
    table = fit.membership()
    ages = np.quantile(fit.panel.covariates["mage"], [0.1, 0.5, 0.9], method="nearest")
    assert table["value"].unique().tolist() == ["F", "M", *ages]
    centre, scale = fit.panel.scaling.loc["mage"]
    for value, column, coded in (("M", 1, 1.0), (ages[2], 2, (ages[2] - centre) / scale)):
        w = fit.panel.w.copy()
        w[:, column] = coded
        a, b, c = special.expit(np.einsum("shm,im->hsi", alpha, w))
        weights = np.stack([a + (1 - a) * (1 - b) * c, (1 - a) * b, (1 - a) * (1 - b) * (1 - c)])
        rows = table[table["value"] == value]
        assert rows["cluster"].tolist() == [1, 2, "other"]
        np.testing.assert_allclose(rows["mean"], weights.mean(axis=(1, 2)))
        np.testing.assert_allclose(rows["upper80"], np.quantile(weights.mean(axis=2), 0.9, axis=1))
    assert fit.membership(points=7).query("covariate == 'mage'")["value"].nunique() == 7


def test_membership_leaves_out_covariates_that_the_weights_ignore():
    fit = make_fit(noisy_labels(TRUTH, draws=10), panel=make_panel(36, membership=["sex"]))
    table = fit.membership()
    assert set(table["covariate"]) == {"sex"}
    np.testing.assert_allclose(table.groupby("value")["mean"].sum(), 1)


def test_cluster_tests_equal_scipy_and_are_labelled_descriptive():
    data = make_table(36)
    data.loc[(data["age"] == 2) & (data["child"] < 104), "height"] = np.nan
    data.loc[(data["age"] == 3) & (data["child"] > 120), "weight"] = np.nan
    truth = TRUTH.copy()
    truth[[0, 2, 4]] = 1
    fit = make_fit(noisy_labels(truth, draws=10, noise=0), panel=make_panel(36, table=data))
    table, y, covariates = fit.cluster_tests(), fit.panel.y, fit.panel.covariates
    assert len(table) == 2 * 6 + 2 and (table["reading"] == "descriptive").all()
    assert "Descriptive" in table.attrs["note"] and "under 5 subjects (1)" in table.attrs["note"]

    def result(query):
        return table.query(query)[["statistic", "p_value"]].to_numpy()[0]

    heights = stats.ks_2samp(y[truth == 0, 2, 0], y[truth == 1, 2, 0], nan_policy="omit")
    np.testing.assert_allclose(result("variable == 'height' and visit == 2"), heights)
    ages = stats.ks_2samp(*(covariates["mage"][truth == j] for j in (0, 1)))
    np.testing.assert_allclose(result("variable == 'mage'"), ages)
    counts = pd.crosstab(truth[truth < 2], covariates["sex"][truth < 2].to_numpy())
    sexes = stats.chi2_contingency(counts, correction=False)
    np.testing.assert_allclose(result("variable == 'sex'"), sexes[:2])

    table = fit.cluster_tests(min_size=1)
    assert len(table) == 3 * 14
    assert np.isnan(result("variable == 'weight' and visit == 3 and cluster_b == 3")).all()


@pytest.mark.parametrize(("n", "m"), [(1, 1), (1, 9), (7, 7), (40, 13), (700, 600)])
def test_a_remembered_result_is_the_one_that_scipy_would_give(n, m):
    rng, known = np.random.default_rng(n), {}
    for shift in (0, 0.5, 8) * 5:
        one, other = np.sort(rng.normal(size=n)).round(1), np.sort(rng.normal(shift, 1, m)).round(1)
        expected = stats.ks_2samp(one, other, method="asymp" if n == 700 else "exact")
        np.testing.assert_allclose(_smirnov(one, other, known), expected)
    assert len(known) < 15
    assert _pearson(np.ones(n), np.ones(m)) == _smirnov(np.ones(n), np.ones(m), known) == (0, 1)


def test_a_formula_is_shown_in_the_recorded_units():
    panel = make_panel(36, baseline="sex * log(mage)")
    fit = make_fit(noisy_labels(TRUTH, draws=10), panel=panel)
    ages = fit.membership().query("covariate == 'mage'")["value"].unique()
    assert len(ages) == 3 and set(ages) <= set(panel.covariates["mage"])
    assert fit.coefficients()["per"].iloc[-1].endswith("units of sex[M]:log(mage) (interaction)")
