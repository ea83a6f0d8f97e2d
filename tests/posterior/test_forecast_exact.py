"""Forecasts and held-out scores against dense Gaussian algebra."""

import numpy as np
import pytest
from scipy.special import logsumexp

from lsbvar.model.equations import histories_of
from lsbvar.posterior.forecast import inputs
from lsbvar.posterior.forecast.kernels import run_ahead
from lsbvar.posterior.forecast.predictions import predict, predict_phi
from lsbvar.posterior.heldout import log_score
from lsbvar.posterior.sample import Sample
from tests.posterior.dense import (
    atom,
    dense_law,
    dense_mixture,
    gappy_panel,
    made_up_fit,
    one_draw,
)

MODELS = ["lsb", "dp", "parametric", "linear_ddp"]
MODES = ["condition", "zero"]


def weigh(fit):
    draws, known = (
        Sample.of(fit.draws).equations(),
        histories_of(fit.draws.specification, fit.panel)[0],
    )
    found = inputs.weigh(draws, known, fit.panel.subjects, np.random.default_rng(0))
    return [array.swapaxes(0, 1) for array in found]


@pytest.mark.parametrize("k", [1, 3])
@pytest.mark.parametrize("first_visit", MODES)
@pytest.mark.parametrize("model", MODELS)
def test_probabilities_and_log_scores_are_exact(model, first_visit, k):
    panel = gappy_panel(first_visit, k)
    fit = made_up_fit(panel, model, chains=2)
    dense = [
        [dense_mixture(panel, i, one_draw(fit, chain)) for i in range(len(panel.subjects))]
        for chain in range(2)
    ]
    probability, _ = weigh(fit)
    np.testing.assert_allclose(probability, [[d[1] for d in row] for row in dense], atol=1e-11)
    expected = logsumexp([[d[0] for d in row] for row in dense], axis=0) - np.log(2)
    score = log_score(fit, panel)
    np.testing.assert_allclose(score, expected, rtol=1e-11)
    assert list(score.index) == list(panel.subjects)


@pytest.mark.parametrize("model", ["lsb", "dp"])
def test_leaving_out_hopeless_components_changes_no_digit(model):
    panel = gappy_panel()
    fit = made_up_fit(panel, model, components=25, spread=0.8)
    if model == "lsb":
        fit.tree["posterior"]["alpha"].values[...] *= 15
    else:
        fit.tree["posterior"]["nu"].values[..., [0, 20]] = 0.0, 1.0
    probability, evidence = weigh(fit)
    assert (probability == 0).mean() > 0.3
    for i in range(len(panel.subjects)):
        theta = one_draw(fit)
        if model == "lsb":  # 1 − ν rounds to 0 in the plain formula, so take logs here
            logit = theta["alpha"] @ panel.w[i]
            log_w = np.append(-np.logaddexp(0, -logit), 0)
            log_w[1:] -= np.cumsum(np.logaddexp(0, logit))
            joint = log_w + [dense_law(panel, i, theta, h, 0)[0] for h in range(25)]
            total, expected = logsumexp(joint), np.exp(joint - logsumexp(joint))
        else:
            total, expected, _, _ = dense_mixture(panel, i, theta)
        np.testing.assert_allclose(evidence[0, i], total, rtol=1e-9)
        np.testing.assert_allclose(probability[0, i], expected, atol=1e-9)


@pytest.mark.parametrize("k", [1, 3])
@pytest.mark.parametrize("first_visit", MODES)
@pytest.mark.parametrize("model", MODELS)
def test_trajectories_have_exactly_the_conditional_moments(model, first_visit, k):
    """A path is affine in its normals: zeros give its mean, and unit vectors its covariance."""
    panel, horizon = gappy_panel(first_visit, k), 3
    fit = made_up_fit(panel, model)
    n, width = len(panel.subjects), (1 + horizon) * k
    sample = Sample.of(fit.draws, 1 + width)
    path = np.tile(np.eye(1 + width, width, k=-1).reshape(-1, 1 + horizon, k), (n, 1, 1, 1))
    component = sample.allocation(np.arange(n))
    known = histories_of(fit.draws.specification, panel, panel.ahead(horizon))[0]
    run_ahead(sample.equations(), known, component, path, np.random.default_rng(0))
    for i in range(n):
        _, mean, cov = dense_law(panel, i, one_draw(fit), component[i, 0], horizon)
        values = path[i, :, 1:].reshape(1 + width, -1)
        factor = values[1:] - values[0]
        np.testing.assert_allclose(values[0], mean, atol=1e-10)
        np.testing.assert_allclose(factor.T @ factor, cov, atol=1e-10)


@pytest.mark.parametrize("fitted", [True, False], ids=["fitted", "new"])
@pytest.mark.parametrize("model", MODELS)
def test_predict_draws_from_the_mixture(model, fitted):
    panel, horizon, samples = gappy_panel(), 2, 20_000
    fit = made_up_fit(panel, model, spread=0.2)
    theta = one_draw(fit)
    draws = predict(fit, None if fitted else panel, horizon, samples=samples).to_numpy()
    for i in range(len(panel.subjects)):
        _, share, means, covs = dense_mixture(panel, i, theta, horizon)
        if fitted:
            share = np.eye(len(share))[theta["allocation"][i]]
        values = draws[:, i].reshape(samples, -1)
        products = (values[:, :, None] * values[:, None, :]).reshape(samples, -1)
        second = np.tensordot(share, covs + means[:, :, None] * means[:, None, :], 1).ravel()
        for observed, expected in ((values, share @ means), (products, second)):
            error = observed.std(axis=0) / np.sqrt(samples)
            assert (np.abs(observed.mean(axis=0) - expected) < 4.5 * error).all()


@pytest.mark.parametrize("model", MODELS)
def test_the_law_of_phi_sits_on_the_atoms_with_their_probabilities(model):
    panel, samples = gappy_panel(), 5000
    fit = made_up_fit(panel, model)
    theta = one_draw(fit)
    Phi = predict_phi(fit, panel, samples=samples).to_numpy()
    own = predict_phi(fit).to_numpy()
    for i, z in enumerate(panel.z):
        np.testing.assert_allclose(own[0, i], atom(theta, theta["allocation"][i], z))
        for h, share in enumerate(dense_mixture(panel, i, theta)[1]):
            hits = np.isclose(Phi[:, i], atom(theta, h, z)).all(axis=(1, 2)).sum()
            assert abs(hits - samples * share) < 4.5 * np.sqrt(samples * share * (1 - share)) + 1
