"""Later outcomes: exact where the clusters are sure, and unbiased where they are not."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

from lsbvar import InputError, LsbvarWarning
from tests.posterior.mixtures import mixture, numbers
from tests.posterior.trees import make_fit, noisy_labels

TRUTH = np.repeat([0, 1, 2], [120, 80, 2])


@pytest.fixture(scope="module")
def sure():
    return make_fit(noisy_labels(TRUTH, chains=1, draws=5, noise=0))


@pytest.fixture
def later():
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "child": np.arange(202) + 101,
            "bmi": 20 + TRUTH + rng.normal(size=202) * (1 + TRUTH),
            "asthma": np.where(rng.random(202) < 0.2 + 0.3 * TRUTH, "Yes", "no"),
            "town": rng.choice(["a", "b", "c"], 202),
        }
    )


def test_sure_clusters_give_their_own_means_and_welch_s_interval(sure, later):
    table = sure.outcome(later.sample(frac=1, random_state=0), "bmi")
    one, two = later["bmi"][:120], later["bmi"][120:200]
    assert table["n"].tolist() == [120, 80] and table.attrs["n_apart"] == 2
    for column in ("mean", "median", "uncorrected"):
        np.testing.assert_allclose(table[column], [one.mean(), two.mean()])
    ends = stats.ttest_ind(two, one, equal_var=False).confidence_interval()
    found = table.loc[1, ["difference_lower95", "difference_upper95"]]
    np.testing.assert_allclose(found.astype(float), ends, atol=0.02)


def test_adjusting_is_least_squares_with_covariates_from_either_table(sure, later):
    table = sure.outcome(later, "log(bmi)", "town + mage", reference=2)
    design = np.column_stack(
        [TRUTH == 0, pd.get_dummies(later["town"]), sure.panel.covariates["mage"]]
    ).astype(float)[:200]
    expected = np.linalg.lstsq(design, np.log(later["bmi"][:200]))[0][0]
    assert table["difference"].tolist() == pytest.approx([expected, 0], rel=0.05)


def test_a_binary_outcome_gives_risks_and_an_odds_ratio(sure, later):
    table = sure.outcome(later, "asthma")
    risks = (later["asthma"] == "Yes").groupby(TRUTH).mean().to_numpy()[:2]
    np.testing.assert_allclose(table["median"], risks, atol=0.003)
    odds = risks / (1 - risks)
    assert table["odds_ratio"].tolist() == pytest.approx([1, odds[1] / odds[0]], rel=0.02)
    np.testing.assert_allclose(
        sure.outcome(later, "asthma", event="NO")["median"], 1 - table["median"]
    )
    later.loc[:119, "asthma"] = "no"
    with pytest.warns(LsbvarWarning, match="Under 5 subjects with the event"):
        none = sure.outcome(later, "asthma").iloc[0]
    assert none["median"] < 0.01 and 0.02 < none["upper95"] < 0.2


@pytest.mark.parametrize("binary", [False, True])
def test_the_gap_is_unbiased_and_covered_where_the_plain_one_shrinks(binary):
    found, gap = [], 0.4 if binary else 1.0
    for seed in range(30):
        fit, truth, _ = mixture(500, [0, 1.8], draws=100, seed=seed)
        rng = np.random.default_rng([seed, 1])
        y = rng.random(500) < 0.3 + gap * truth if binary else truth + rng.normal(size=500)
        first, second = numbers(fit, truth)
        table = fit.outcome(pd.DataFrame({"id": range(500), "y": y}), "y", reference=first)
        row, plain = table.iloc[second - 1], table["uncorrected"]
        found.append([row["difference"], np.ptp(plain), row["difference_upper95"]])
    estimate, plain, upper = np.array(found).T
    assert abs(estimate.mean() - gap) < 3 * stats.sem(estimate) < 0.12 * gap
    assert plain.mean() < 0.7 * gap
    assert (upper - estimate).mean() / 1.96 == pytest.approx(estimate.std(ddof=1), rel=0.3)


def test_a_covariate_s_own_effect_does_not_pass_for_the_clusters():
    fit, truth, x = mixture(6000, [0, 1.8], [0, 0.5], draws=100)
    rng = np.random.default_rng(1)
    later = pd.DataFrame({"id": range(6000), "y": truth + 0.5 * x + rng.normal(size=6000)})
    later["event"] = rng.random(6000) < expit(truth + 0.5 * (x - 11))
    first, second = numbers(fit, truth)
    plain, adjusted, binary = (
        fit.outcome(later, *arguments, reference=first).iloc[second - 1]
        for arguments in (["y"], ["y", "x"], ["event", "x"])
    )
    assert plain["difference"] == pytest.approx(np.ptp(later["y"].groupby(truth).mean()), abs=0.12)
    assert adjusted["difference"] == pytest.approx(1, abs=0.15)
    assert np.log(binary["odds_ratio"]) == pytest.approx(1, abs=0.3)


def test_doubt_that_all_subjects_share_widens_the_intervals():
    widths = []
    for shift in (0.0, 0.3):
        fit, truth, _ = mixture(2000, [0, 2.2], shift=shift)
        y = 3 * truth + np.random.default_rng(1).normal(size=2000)
        widths.append(fit.outcome(pd.DataFrame({"id": range(2000), "y": y}), "y")["sd"].mean())
    assert widths[1] > 2 * widths[0]


def test_subjects_that_are_left_out_are_counted_and_named(sure, later, tmp_path):
    later.loc[:2, "bmi"], later.loc[3, "town"], later.loc[4, "child"] = -999, None, 9999
    later.rename(columns={"child": "kid"}).to_csv(tmp_path / "later.csv", sep=";", index=False)
    with pytest.warns(LsbvarWarning) as caught:
        table = sure.outcome(tmp_path / "later.csv", "bmi", "town", id="kid", missing=[-999])
    assert ["9999" in str(caught[0].message), "no town" in str(caught[1].message)] == [True] * 2
    assert table["n"].tolist() == [115, 80] and table.attrs["n_without_outcome"] == 5


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        (lambda t: t, ["bmj"], "Did you mean 'bmi'"),
        (lambda t: t, ["town"], "values a, b, c. Say which one is the event"),
        (lambda t: t.assign(bmi=1 + TRUTH % 2), ["bmi"], "values 1, 2. Say which"),
        (lambda t: t.assign(bmi=3), ["bmi"], "bmi has 1 value"),
        (lambda t: t, ["bmi", "bmi"], "can't be adjusted for"),
        (lambda t: t, ["bmi", "towm"], "Unknown column 'towm'"),
        (lambda t: t.assign(town=TRUTH), ["bmi", "town"], "tell the clusters apart"),
        (lambda t: t.assign(child=t["child"] + 1000), ["bmi"], "No id in"),
        (lambda t: t.drop(columns="child"), ["bmi"], "Name the column of ids"),
        (lambda t: pd.concat([t, t[:1].assign(bmi=5)]), ["bmi"], "Subject 101 has two values"),
        (lambda t: t[:121], ["bmi"], "Cluster 2 has 1 with"),
    ],
)
def test_bad_input_names_its_cause(sure, later, change, arguments, message):
    with pytest.raises(InputError, match=message):
        sure.outcome(change(later), *arguments)
