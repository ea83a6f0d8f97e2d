"""Imputation and the pointwise log-likelihood against dense Gaussian algebra."""

import dataclasses

import numpy as np
import pytest
from scipy import linalg, special, stats

from lsbvar.sampler import advance, compiled, reference, start
from lsbvar.sampler.kernels.gibbs.imputation import impute_responses
from lsbvar.sampler.kernels.simd.decorators import entry_point
from lsbvar.sampler.kernels.simd.packs import WIDTH
from lsbvar.sampler.kernels.state import Plan
from lsbvar.sampler.kernels.sweep import prepare
from lsbvar.sampler.kernels.workspace import allocate_work
from tests.posterior import dense
from tests.sampler import toys

MODES = ["condition", "zero"]


def dense_law(series, i, phi, G, Sigma):
    """Mean and covariance of subject i's stacked responses, given a first visit's observed ones."""
    visits, k = range(series.start[i], series.stop[i]), len(Sigma)
    means = [G @ np.concatenate([series.x[i, t], series.z[i]]) for t in visits]
    covariances = [Sigma] * len(visits)
    values = series.y[i, visits].ravel()
    seen = ~np.isnan(values)
    counted = seen.copy()
    if series.first_visit == "condition":
        means[0], root = toys.first_visit_law(series, i)
        covariances[0], counted[:k] = root @ root.T, False
    unroll = np.linalg.inv(np.eye(len(values)) - np.kron(np.eye(len(visits), k=-1), phi))
    cov = unroll @ linalg.block_diag(*covariances) @ unroll.T
    return values, ~seen, counted, unroll @ np.concatenate(means), cov


def with_data(problem, seed=3):
    rng = np.random.default_rng(seed)
    truth = toys.draw_prior(problem, 1, rng)
    return toys.observing(problem, toys.draw_responses(problem, truth, rng)[0]), toys.one(truth, 0)


@pytest.mark.parametrize("sweep", ["gibbs", "reference"])
@pytest.mark.parametrize("first_visit", MODES)
@pytest.mark.parametrize(
    ("model", "k"), [("lsb", 2), ("dp", 1), ("parametric", 3), ("linear_ddp", 2)]
)
def test_pointwise_log_likelihood(model, k, first_visit, sweep):
    shape = {"k": k, "subjects": 37, "visits": 12, "missing": 0.45, "learn_scales": True}
    assert_dense_likelihood(with_data(toys.toy(model, first_visit, sweep=sweep, **shape))[0])


@pytest.mark.parametrize("k", [2, 3])
def test_log_likelihood_where_only_some_packs_have_adjacent_gaps(k):
    problem, _ = with_data(toys.toy(k=k, subjects=150, visits=14, missing=0.08))
    gaps = compiled.layout_of(problem).data.gaps
    later = np.delete(gaps.any_linked[:-1], [0, *gaps.first[:-1] // WIDTH])
    assert 0 < later.mean() < 1
    assert_dense_likelihood(problem)


def assert_dense_likelihood(problem):
    series = problem.series
    block = advance(problem, start(problem, 1, 1), 3, warmup=2, thin=1)[1]
    draw = {name: values[0] for name, values in block.items()}
    G = np.hstack([draw["B"], draw["Gamma"]])
    weights = np.log([dense.weights(draw, w) for w in series.w])
    for i in range(len(series.y)):
        terms = []
        for phi in draw["Omega"] @ series.z[i] if "Omega" in draw else draw["Phi"]:
            values, _, counted, mean, cov = dense_law(series, i, phi, G, draw["Sigma"])
            error, cov = (values - mean)[counted], cov[np.ix_(counted, counted)]
            twice = error @ np.linalg.solve(cov, error) + np.linalg.slogdet(2 * np.pi * cov)[1]
            terms.append(-twice / 2)
        expected = special.logsumexp(weights[i] + terms)
        assert draw["log_likelihood"][i] == pytest.approx(expected, abs=1e-6)


@entry_point
def impute(state, data, prior, work, rng):
    prepare(state, data, prior, work, rng)
    impute_responses(state, data, prior, work, rng)


def imputations(problem, point, count):
    rng = np.random.default_rng(5)
    if problem.sweep == "reference":
        for _ in range(count):
            reference.impute_responses(point, problem, rng)
            yield point.imputed
        return
    layout = compiled.layout_of(problem)
    state = compiled.as_state(layout, compiled.start(problem, point))
    work, scale = allocate_work(layout.data, Plan()), layout.coordinates.scale
    for _ in range(count):
        impute(state, layout.data, layout.prior, work, rng)
        yield state.y.take(layout.data.gaps.cells) * scale[problem.missing[:, 2]]


@pytest.mark.xdist_group("moves")
@pytest.mark.parametrize(("sweep", "count"), [("gibbs", 20_000), ("reference", 600)])
@pytest.mark.parametrize("first_visit", MODES)
@pytest.mark.parametrize(
    ("model", "k", "subjects", "missing"),
    [("lsb", 3, 19, 0.5), ("linear_ddp", 2, 19, 0.5), ("lsb", 2, 70, 0.13)],
)
def test_imputation(model, k, subjects, missing, first_visit, sweep, count):
    shape = {"k": k, "subjects": subjects, "visits": 7, "missing": missing}
    problem, point = with_data(toys.toy(model, first_visit, sweep=sweep, **shape))
    draws = np.array(list(imputations(problem, dataclasses.replace(point), count)))
    phi = toys.dynamics_and_levels(problem, toys.block([point]))[0][0]
    whitened = []
    for i in np.unique(problem.missing[:, 0]):
        values, gap, given, mean, cov = dense_law(problem.series, i, phi[i], point.G, point.Sigma)
        gain = cov[np.ix_(gap, given)] @ np.linalg.inv(cov[np.ix_(given, given)])
        centre = mean[gap] + gain @ (values - mean)[given]
        root = np.linalg.cholesky(cov[np.ix_(gap, gap)] - gain @ cov[np.ix_(given, gap)])
        whitened.append(np.linalg.solve(root, (draws[:, problem.missing[:, 0] == i] - centre).T))
    # Whitened by the exact law, the draws are independent standard normals.
    z = np.vstack(whitened)
    assert stats.chi2.sf(count * (z.mean(axis=1) ** 2).sum(), len(z)) > 0.001
    excess = (z @ z.T / count - np.eye(len(z))) / np.sqrt((1 + np.eye(len(z))) / count)
    assert np.abs(excess).max() < stats.norm.isf(0.001 / len(z) ** 2)
    assert abs((z**2).mean() - 1) < 4 * np.sqrt(2 / z.size)
