import numpy as np
import pandas as pd
import pytest
from scipy import stats

from lsbvar.data import read_panel
from lsbvar.errors import InputError
from lsbvar.simulation.scenarios import SCENARIOS, simulate


def residuals(sim):
    trend = np.sqrt(np.arange(2, sim.y.shape[1] + 1))[:, None][:, : sim.B.shape[1]]
    expected = np.einsum("iab,itb->ita", sim.Phi[sim.allocation], sim.y[:, :-1])
    return sim.y[:, 1:] - expected - trend @ sim.B.T - (sim.z @ sim.Gamma.T)[:, None]


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_the_errors_have_the_stated_law(scenario):
    sim = simulate(scenario, 1500)
    errors = residuals(sim).reshape(-1, len(sim.Sigma))
    if scenario == "3":
        np.testing.assert_allclose(sim.Sigma, stats.t(5).var() * np.eye(3))
        assert stats.kstest(errors.ravel(), stats.t(5).cdf).pvalue > 1e-3
    else:
        white = errors @ np.linalg.inv(np.linalg.cholesky(sim.Sigma)).T
        assert stats.kstest(white.ravel(), "norm").pvalue > 1e-3
        assert np.abs(np.cov(white.T) - np.eye(white.shape[1])).max() < 4 * np.sqrt(2 / len(white))


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_the_table_reads_back_as_the_truth(scenario):
    sim = simulate(scenario, 80, missing=0.3)
    panel = read_panel(sim.table, **sim.options)
    assert list(panel.subjects) == list(sim.clusters.index)
    seen = ~np.isnan(panel.y)
    np.testing.assert_array_equal(panel.y[seen], sim.y[seen])
    assert 1 - seen.sum() / (panel.stop.sum() * seen.shape[2]) == pytest.approx(0.3, abs=1e-3)
    pd.testing.assert_series_equal(sim.table.groupby("id")["cluster"].first(), sim.clusters)


@pytest.mark.parametrize(
    ("scenario", "shares", "centres"),
    [
        (1, [0.5, 0.5], [(-3, -3), (3, 3)]),
        ("III", [0.5, 0.5], [(-3, -3), (3, 3)]),
        (2, [0.25, 0.25, 0.5], [(-2 / np.pi, 2 / np.pi), (2 / np.pi,) * 2, (1, 0.5 - 2 / np.pi)]),
        ("two_atoms", [0.5, 0.5], [(-3, 0), (3, 0)]),
        ("single", [1], [(0, 0)]),
    ],
)
def test_shares_and_covariates(scenario, shares, centres):
    sim = simulate(scenario, 4000)
    np.testing.assert_allclose(np.bincount(sim.allocation) / 4000, shares, atol=4 * 0.5 / 4000**0.5)
    for cluster, centre in enumerate(centres):
        z = sim.z[sim.allocation == cluster, 1:]
        assert (np.abs(z.mean(axis=0) - centre) < 4 * stats.sem(z)).all()


def test_the_cohort_has_the_papers_shape():
    sim = simulate("cohort")
    panel = read_panel(sim.table, **sim.options)
    assert panel.y.shape == (766, 14, 2)
    assert panel.z.shape == (766, 14)
    assert np.linalg.matrix_rank(panel.z) == np.linalg.matrix_rank(np.c_[panel.z, sim.z]) == 14
    assert 0.2 < (panel.stop < 14).mean() < 0.5
    lost = np.isnan(panel.y).sum(axis=2)[np.arange(14) < panel.stop[:, None]]
    assert lost.mean() / 2 == pytest.approx(0.15, abs=1e-3)
    assert set(lost) == {0, 1, 2}
    np.testing.assert_allclose(
        np.median(sim.y[:, [0, 2, 12]], axis=0), [[50, 3.2], [75, 9.5], [116, 21]], rtol=0.08
    )
    assert sim.y.min() > 0


def test_the_cohorts_clusters_overlap_but_are_not_twins():
    sim = simulate("cohort")
    assert len(set(sim.clusters)) == 6
    lags = np.einsum("ita,itb->ab", sim.y[:, :-1], sim.y[:, :-1]) / len(sim.y)
    gaps = sim.Phi[:, None] - sim.Phi
    distance = np.einsum("ab,ghbc,cd,ghad->gh", np.linalg.inv(sim.Sigma), gaps, lags, gaps) / 2
    nearest = np.sort(distance, axis=1)[:, 1]
    assert 1 < nearest.min() < nearest.max() < 20
    assert (
        stats.f_oneway(
            *(g for _, g in sim.table.groupby("id").first().groupby("cluster")["mother_bmi"])
        ).pvalue
        < 1e-6
    )


def test_the_seed_decides_and_one_subject_is_enough():
    pd.testing.assert_frame_equal(simulate("cohort", 1, 4).table, simulate("cohort", 1, 4).table)
    assert not simulate(1, 5, seed=4).table.equals(simulate(1, 5, seed=5).table)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scenario": "cohrt"}, "Did you mean 'cohort'"),
        ({"subjects": 0}, "subjects"),
        ({"subjects": 2.5}, "subjects"),
        ({"missing": 15}, "share"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(InputError, match=message):
        simulate(**options)
