"""The compiled sums against dense algebra, past a pack, a chunk and a group of packs."""

import dataclasses

import numpy as np
import pytest
from scipy import stats

from lsbvar.sampler import advance, start
from lsbvar.sampler.draws import Stretch
from lsbvar.sampler.mixed import compiled, reference
from lsbvar.sampler.mixed.draws import MixedDraw
from tests.sampler.mixed.geweke import FIELDS
from tests.sampler.mixed.toys import Law, draw_prior, toy

CASES = {
    "scheduled": {"subjects": 90, "visits": 6, "covariates": 18},
    "long, with three lags": {
        "subjects": 20,
        "visits": 30,
        "missing": 0.1,
        "choices": (("lags", 3),),
    },
    "late entry, no lag": {"times": "late", "subjects": 20, "choices": (("lags", 0),)},
    "exact": {"times": "exact", "subjects": 40, "model": "dp"},
    "dynamics alone": {"subjects": 20, "k": 3, "choices": (("cluster_by", "dynamics"),)},
    "two visits": {"subjects": 20, "visits": 2, "missing": 0.1},
    "diary": {"times": "diary", "subjects": 20, "visits": 12, "k": 5},
}


@pytest.mark.parametrize("name", CASES)
def test_the_pointwise_log_likelihood_is_the_references(name):
    problem = toy(**CASES[name])
    state = start(problem, 1, 2)
    for sweeps in (4, 1):  # sweeps 5 and 7 sum all columns, and 6 may hold some
        state = advance(problem, state, sweeps, warmup=4, thin=1)[0]
        rng = np.random.default_rng(0)
        _, kept, beside = compiled.advance(
            problem, state, Stretch(int(state["sweep"]), 1, 0, 0, 1), rng
        )
        # A draw is kept before its sweep has touched the noise scales.
        draw = {
            name: state[name] if "e_scale" in name or "t_scale" in name else getattr(kept, name)[0]
            for name in FIELDS
        }
        expected = reference.pointwise_log_likelihood(MixedDraw(**draw), problem)
        np.testing.assert_allclose(beside["log_likelihood"][0], expected, rtol=1e-8)


def test_without_gaps_the_references_is_the_mixture_of_dense_gaussians():
    problem, rng = toy("exact", k=1, missing=0.0), np.random.default_rng(3)
    law, draw = Law(problem), draw_prior(problem, rng)
    y, precision = np.nan_to_num(problem.series.y), law.precision(draw)
    for i, found in enumerate(reference.pointwise_log_likelihood(draw, problem)):
        own = law.followed[i]
        cov = law.zeta[i, own] @ draw.D[0] @ law.zeta[i, own].T + np.diag(1 / precision[i, own, 0])
        nu = np.append(stats.logistic.cdf(draw.alpha @ problem.stick_design[i]), 1)
        density = 0.0
        for h, weight in enumerate(nu * np.append(1, np.cumprod(1 - nu[:-1]))):
            errors = law.errors(dataclasses.replace(draw, labels=0 * draw.labels + h), y)
            density += weight * stats.multivariate_normal.pdf(errors[i, own, 0], cov=cov)
        scale = problem.specification.frame.scale[0]
        assert found == pytest.approx(np.log(density) - own.sum() * np.log(scale))


@pytest.mark.parametrize("name", ["scheduled", "long, with three lags", "diary"])
def test_the_block_is_drawn_from_the_references_gaussian(name):
    """Many compiled draws of β from one state, against the mean and spread of the reference's."""
    problem = dataclasses.replace(toy(**CASES[name]), sweep="gibbs")
    state = advance(problem, start(problem, 1, 1), 3, warmup=0, thin=1)[0]
    point, rng = MixedDraw(*(state[name].copy() for name in FIELDS)), np.random.default_rng(0)
    data = reference._regressions(point, problem, reference._completed(point, problem))
    ours, theirs = [], []
    for _ in range(100):
        kept = compiled.advance(problem, state, Stretch(0, 1, 1, 0, 1), rng)[1]
        ours.append(np.concatenate([kept.beta[0], kept.atoms[0, 0]]))
        for a, regression in enumerate(data):
            reference.draw_coefficients(point, a, regression, problem, rng)
        theirs.append(np.concatenate([point.beta, point.atoms[0]]))
    # The compiled sweep goes on to rescale the shrunk groups, so those are left out.
    free = np.append(problem.specification.groups("shared")[1] < 0, [True] * point.atoms.shape[1])
    ours, theirs = np.array(ours)[:, free], np.array(theirs)[:, free]
    assert stats.ttest_ind(ours, theirs).pvalue.min() > 0.001 / free.sum()
    assert abs(np.log(ours.std(axis=0) / theirs.std(axis=0))).max() < 0.45
