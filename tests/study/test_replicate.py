import itertools

import numpy as np
import pandas as pd
import pytest

from lsbvar.simulation.scenarios import simulate
from lsbvar.study.design import Settings
from lsbvar.study.replicate import Cell, _fit, adjusted_rand, draw_data, phi_new, score_cell


def test_adjusted_rand_equals_the_count_over_pairs():
    rng = np.random.default_rng(0)
    a = pd.Series(rng.integers(3, size=30))
    b = a.where(rng.random(30) < 0.6, rng.integers(4, size=30))
    pairs = list(itertools.combinations(range(30), 2))
    same_a, same_b = (np.array([p[i] == p[j] for i, j in pairs]) for p in (a, b))
    chance = same_a.mean() * same_b.mean() + (~same_a).mean() * (~same_b).mean()
    assert adjusted_rand(a, b) == pytest.approx(((same_a == same_b).mean() - chance) / (1 - chance))
    assert adjusted_rand(a, 5 - a[::-1]) == adjusted_rand(0 * a, 0 * a) == 1
    assert adjusted_rand(a, 0 * a) == 0


def test_the_oracle_has_the_error_and_coverage_of_the_theory():
    settings = Settings(subjects=6000)
    result = score_cell(Cell("I", "oracle", 1), settings)
    for task, steps in (("oos", 9), ("ins", 5)):
        # The error after h steps has the variance 0.25 ∑_{j<h} |Φ^j|².
        expected = np.mean(
            [
                np.cumsum(
                    [0.25 * (np.linalg.matrix_power(Phi, j) ** 2).sum() for j in range(steps)]
                )
                for Phi in simulate(1, 1).Phi
            ]
        )
        errors = result[f"{task}_error"]
        assert abs(errors.mean() - expected) < 4 * errors.std() / np.sqrt(len(errors))
        assert abs(result[f"{task}_coverage"] - 0.95) < 4 * np.sqrt(0.95 * 0.05 / len(errors))


def test_models_share_a_replicates_data_and_nothing_else_does():
    def first_value(*cell, seed=1):
        return [part.y[0, 0, 0] for part in draw_data(Cell(*cell), Settings(seed=seed))[:2]]

    assert first_value("I", "lsb", 1) == first_value("I", "dp", 1)
    others = [first_value("I", "lsb", 2), first_value("III", "lsb", 1)]
    assert (
        len({*first_value("I", "lsb", 1), *first_value("I", "lsb", 1, seed=2), *np.ravel(others)})
        == 8
    )


def test_covariates_in_the_weights_bring_forecasts_near_the_oracles():
    settings = Settings(components=10, sweep="gibbs", chains=4, warmup=300, draws=150)
    lsb, dp, oracle = (score_cell(Cell("I", m, 1), settings) for m in ("lsb", "dp", "oracle"))
    assert lsb["ari"] == 1
    assert dp["ari"] > 0.9  # with no covariates to help, it misplaces a few of the cut subjects
    assert lsb["oos_error"].mean() < 1.2 * oracle["oos_error"].mean() < dp["oos_error"].mean() / 2
    assert lsb["ins_error"].mean() == pytest.approx(dp["ins_error"].mean(), rel=0.05)
    assert lsb["oos_coverage"] == pytest.approx(oracle["oos_coverage"], abs=0.03)


def test_the_law_of_phi_follows_the_covariates():
    draws = phi_new(Settings(subjects=150, components=10, warmup=300, draws=300, thin=1))
    entry = draws.sel(response="y1", lagged="y1")
    left, right, middle = (abs(entry - 1.1) < 0.1).mean("sample").to_numpy()
    assert left > 0.95 and right < 0.05 and 0.2 < middle < 0.8
    assert (abs(entry[:, 1]) < 0.1).mean() > 0.95


@pytest.mark.parametrize(("covariates", "columns"), [("weights", 1), ("both", 3)])
def test_where_the_covariates_enter(covariates, columns):
    truth = simulate(1, 20)
    settings = Settings(covariates=covariates, sweep="gibbs", chains=1, warmup=0, draws=1)
    panel = _fit(truth.table, truth, "lsb", settings, 1).panel
    np.testing.assert_array_equal(panel.w, truth.z)
    np.testing.assert_array_equal(panel.z, truth.z[:, :columns])
