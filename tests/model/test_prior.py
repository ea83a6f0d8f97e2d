"""The default prior, the paper's, and one that a user states."""

import numpy as np
import pandas as pd
import pytest

from lsbvar import InputError, Prior, fit, read_panel, simulate
from lsbvar.errors import LsbvarWarning
from lsbvar.model.mixtures import MODELS
from lsbvar.model.priors.resolve import resolve_prior
from lsbvar.model.specification import specify

pytestmark = pytest.mark.filterwarnings("ignore::lsbvar.errors.LsbvarWarning")


def cohort(subjects=60, visits=6, seed=1):
    rng = np.random.default_rng(seed)
    age, sex = rng.normal(30, 5, subjects), rng.integers(2, size=subjects)
    y = np.zeros((subjects, visits, 2))
    y[:, 0] = rng.normal([50, 3.5], [2, 0.5], (subjects, 2))
    for t in range(1, visits):
        slope = np.where(age > 31, 0.9, 0.8)[:, None]
        y[:, t] = slope * y[:, t - 1] + [15, 2] + rng.normal(0, [1, 0.3], (subjects, 2))
    index = np.repeat(np.arange(subjects), visits)
    columns = {"id": index, "t": np.tile(np.arange(visits), subjects), "age": age[index]}
    columns |= {
        "sex": np.array(["f", "m"])[sex[index]],
        "a": y[..., 0].ravel(),
        "b": y[..., 1].ravel(),
    }
    return pd.DataFrame(columns)


def read(table, **options):
    options = {"responses": ["a", "b"], "baseline": ["sex", "age"], "trend": "sqrt"} | options
    return read_panel(table, id="id", time="t", **options)


def resolved(panel, prior="auto", model="lsb"):
    found = resolve_prior(panel, specify(panel, model, 10), prior, 1)
    return {name.removeprefix("prior_"): found[name].values for name in found}


def regression(panel):
    visits = panel.y.shape[1] - 1
    u = np.hstack([panel.x[:, 1:].reshape(-1, 1), np.repeat(panel.z, visits, axis=0)])
    return panel.y[:, 1:].reshape(-1, 2), panel.y[:, :-1].reshape(-1, 2), u


def test_auto_follows_its_formulas():
    panel = read(cohort())
    y, g, u = regression(panel)
    coefficients = np.linalg.lstsq(np.hstack([g, u]), y)[0]
    e, partialled = y - np.hstack([g, u]) @ coefficients, g - u @ np.linalg.lstsq(u, g)[0]
    n, inv = len(y), np.linalg.inv
    expected = {
        "phi_mean": coefficients[:2].T.ravel(),
        "phi_strength": 1 / np.linalg.eigvals(inv(partialled.T @ partialled) @ g.T @ g).max(),
        "V_scale": 4 * np.kron(e.T @ e / n, inv(g.T @ g / 60)),
        "V_df": 6,
        "Sigma_scale": e.T @ e / n,
        "Sigma_df": 4,
        "G_cov": 10 * np.kron(y.T @ y / n, inv(u.T @ u / n)),
        "alpha_spread": [0, np.sqrt(2), np.sqrt(2)],
    }
    found = resolved(panel)
    for name, value in expected.items():
        np.testing.assert_allclose(found[name], value, rtol=1e-6, atol=1e-8, err_msg=name)
    assert found["alpha_var"][0] == 2


def test_the_papers_prior_has_its_stated_moments():
    table = cohort()
    table.loc[3, "a"] = np.nan  # the first subject is not complete
    y, g, _ = regression(read(table[table.id > 0]))
    phi = np.linalg.lstsq(g, y)[0]
    found = resolved(read(table), "paper")
    np.testing.assert_allclose(found["phi_mean"], phi.T.ravel())
    sigma = found["Sigma_scale"] / (found["Sigma_df"] - 3)
    np.testing.assert_allclose(sigma, (y - g @ phi).T @ (y - g @ phi) / len(y))
    assert 2 * sigma.diagonal().max() ** 2 / (found["Sigma_df"] - 5) == pytest.approx(10)
    np.testing.assert_allclose(found["V_scale"] / (found["V_df"] - 5), np.eye(4))
    assert 2 / (found["V_df"] - 7) == pytest.approx(1.5)
    np.testing.assert_array_equal(found["G_cov"], np.eye(8))
    assert list(found["alpha_var"]) == [5, 5, 5]
    assert not found["alpha_spread"].any()


@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize("model", ["lsb", "linear_ddp"])
def test_units_do_not_change_the_answer(model, standardize):
    table = cohort()
    table.loc[::7, "b"] = np.nan
    other = table.assign(a=table.a / 100, b=table.b * 1000, age=table.age * 12)
    # Short, so that rounding has no time to grow, and the draws themselves can be compared.
    short = {"warmup": 0, "draws": 3, "chains": 2, "sweep": "gibbs", "progress": False}
    a, b = (
        fit(read(t, standardize=standardize), model, **short).tree["posterior"]
        for t in (table, other)
    )
    units = np.array([1 / 100, 1000])
    np.testing.assert_array_equal(a["allocation"], b["allocation"])
    np.testing.assert_allclose(a["Sigma"] * np.outer(units, units), b["Sigma"], rtol=1e-4)
    np.testing.assert_allclose(a["B"] * units[:, None], b["B"], rtol=1e-4)


def no_complete_transition(table):
    return table.assign(a=table.a.where(table.t % 2 == 0), b=table.b.where(table.t % 2 == 1))


AWKWARD = {
    "aliased columns": lambda t: read(t.assign(twice=2 * t.age), baseline=["age", "twice", "sex"]),
    "no covariates": lambda t: read(t, baseline=None, trend=None),
    "one response": lambda t: read(t, responses=["a"]),
    "no complete transition": lambda t: read(no_complete_transition(t)),
    "three subjects seen twice": lambda t: read(t[(t.id < 3) & (t.t < 2)]),
    "the lag is a covariate": lambda t: read(
        t[t.t < 2].assign(birth=t.groupby("id").a.transform("first")), baseline=["birth"]
    ),
}


@pytest.mark.parametrize("case", AWKWARD)
def test_auto_copes(case):
    panel = AWKWARD[case](cohort())
    for model in MODELS:
        tree = fit(panel, model, warmup=100, draws=100, chains=2, progress=False).tree
        sd = np.sqrt(np.median(tree["posterior"]["Sigma"][..., 0, 0]))
        assert 0.2 < sd < 10, model  # the truth is 1, and the responses range over 40


def test_few_complete_transitions_are_reported():
    with pytest.warns(LsbvarWarning, match="Only 0 pairs"):
        resolved(read(no_complete_transition(cohort())))


@pytest.mark.parametrize(
    ("column", "message"),
    [(lambda t: 2.0 * t.t, "'b' follows exactly"), (lambda t: 2 * t.a, "'a', 'b' are linear")],
)
def test_a_response_without_noise_of_its_own_is_named(column, message):
    with pytest.raises(InputError, match=message):
        resolved(read(cohort().assign(b=column)))


def test_given_fields_replace_their_defaults_and_only_those():
    panel = read(cohort())
    auto, found = resolved(panel), resolved(panel, Prior(B_var=3, alpha_var=2, phi_mean=np.eye(2)))
    is_b = np.arange(8) % 4 == 0
    np.testing.assert_array_equal(found["G_cov"][is_b], 3 * np.eye(8)[is_b])
    np.testing.assert_array_equal(*(p["G_cov"][np.ix_(~is_b, ~is_b)] for p in (auto, found)))
    np.testing.assert_array_equal(found["V_scale"], auto["V_scale"])
    assert list(found["phi_mean"]) == [1, 0, 0, 1]
    assert list(found["alpha_var"]) == [2, 2, 2]
    assert not found["alpha_spread"].any()


@pytest.mark.parametrize("prior", ["paper", Prior(phi_mean=0, phi_strength=1, V_scale=1, V_df=9)])
def test_linear_ddp_has_the_papers_atoms_unless_the_prior_is_left_to_the_data(prior):
    found = resolved(read(cohort()), prior, "linear_ddp")
    assert not found["hierarchical"]
    np.testing.assert_array_equal(found["V_scale"], np.eye(12))


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"V_df": 3}, "needs more than 3"),
        ({"alpha_var": -1}, "must be positive"),
        ({"dp_mass": 0}, "one positive number"),
        ({"B_var": "big"}, "finite numbers"),
        ({"phi_mean": [1, 2, 3]}, "or 4 for these data"),
        ({"Sigma_scale": [[1, 2], [2, 1]]}, "positive definite"),
        ({"Sigma_scale": np.eye(3)}, "2 × 2 matrix"),
        ({"alpha_var": 1, "expected_clusters": 5}, "only one"),
        ({"base": "papr"}, "Did you mean 'paper'"),
    ],
)
def test_a_bad_field_is_named(fields, message):
    with pytest.raises(InputError, match=message):
        resolved(read(cohort()), Prior(**fields))


def test_one_true_cluster_gives_one_cluster_above_five_percent():
    simulation = simulate("single", subjects=150, seed=4)
    panel = read_panel(simulation.table, **simulation.options)
    sizes = fit(panel, warmup=200, draws=200, chains=2, progress=False).summary()["cluster_sizes"]
    assert sum(size >= 0.05 * 150 for size in sizes) == 1
