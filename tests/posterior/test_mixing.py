import numpy as np
import pytest
from arviz_stats.base import array_stats

from lsbvar.posterior.diagnostics.mixing import SortedAtoms, mixing


def autoregression(rng, rho, shape):
    values = rng.normal(size=shape)
    for t in range(1, shape[-1]):
        values[..., t] += rho * values[..., t - 1]
    return values


def assert_equals_arviz(result, series):
    np.testing.assert_allclose(result[0], array_stats.rhat(series), rtol=1e-9)
    np.testing.assert_allclose(result[1], array_stats.ess(series), rtol=1e-8)


@pytest.mark.parametrize("draws", [4, 5, 6, 9, 12, 101, 500])
@pytest.mark.parametrize("rho", [-0.8, 0.0, 0.7, 0.999])
def test_equals_arviz(draws, rho):
    series = autoregression(np.random.default_rng(draws), rho, (20, 3, draws))
    series[:5, 0] += 2  # one chain elsewhere
    series[5:10, 1] *= 4  # one chain wider, which only the folded R-hat sees
    assert_equals_arviz(mixing(series.reshape(20, -1), 3), series)


def test_ties_equal_arviz():
    series = np.round(autoregression(np.random.default_rng(1), 0.9, (30, 4, 200)) / 2)
    assert_equals_arviz(mixing(series.reshape(30, -1), 4), series)


@pytest.mark.parametrize(("draws", "decimals"), [(200, 12), (201, 12), (200, 1)])
def test_one_sort_of_the_atoms_ranks_every_subject(draws, decimals):
    rng = np.random.default_rng(2)
    walk = autoregression(rng, 0.95, (25, 4 * draws))
    labels = np.digitize(walk, [-3, 0, 1, 6]).astype(np.uint8)
    atoms = np.round(rng.normal(np.arange(6), 1, (4 * draws, 6)), decimals)
    occupied = (labels[:, :, None] == np.arange(6)).any(axis=0)
    own = atoms[np.arange(4 * draws), labels].reshape(25, 4, draws)
    assert_equals_arviz(SortedAtoms(atoms[occupied], occupied, 4).mixing(labels), own)


def test_series_that_do_not_move():
    constant, stuck, broken = np.full(400, 3.0), np.repeat([3.0, 3, 3, 4], 100), np.arange(400.0)
    broken[7] = np.nan
    rhat, ess = mixing(np.stack([constant, stuck, broken]), 4)
    assert np.isnan(rhat[0]) and np.isnan(ess[0])
    assert rhat[1] == rhat[2] == np.inf
    assert ess[1] < 10 and ess[2] == 0


def test_one_chain_is_compared_with_itself():
    noise = np.random.default_rng(3).normal(size=1000)
    rhat, ess = mixing(np.stack([noise, noise + np.linspace(0, 5, 1000)]), 1)
    assert rhat[0] < 1.01 and rhat[1] > 1.3
    assert ess[0] == pytest.approx(array_stats.ess(noise[None]))
