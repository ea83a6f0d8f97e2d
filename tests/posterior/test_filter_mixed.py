"""The filter and the simulator under `growth` and `diary`, against dense Gaussian algebra."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logsumexp
from scipy.stats import multivariate_normal

import lsbvar
from lsbvar.model.equations import histories_of
from lsbvar.model.regressors import CLUSTER, SHARED
from lsbvar.posterior.forecast import inputs
from lsbvar.posterior.forecast.kernels import run_ahead
from lsbvar.posterior.sample import Sample

pytestmark = pytest.mark.filterwarnings("ignore::lsbvar.LsbvarWarning")
HORIZON, COMPONENTS = 3, 3


def short_fit(times, gaps=True, model="lsb", **choices):
    """Gaps, half-missing visits, drop-out, and for "late" a staggered entry."""
    rng = np.random.default_rng(0)
    who, visit = np.indices((24, 8)).reshape(2, -1)
    table = pd.DataFrame({"id": who, "day": visit // 4, "beep": visit % 4, "mass": who % 5 * 7.0})
    table["age"] = visit + (times == "exact") * rng.uniform(-0.4, 0.4, len(who))
    y = rng.normal([100, 3], [10, 0.1], (len(who), 2)) + (who % 2)[:, None] * [8, 0.1]
    table[["a", "b"]] = np.where(rng.random(y.shape) < 0.15 * gaps, np.nan, y)
    table = table[(visit >= who % 4 * (times == "late")) & (visit < 8 - who % 3)]
    options = {
        "time": ["day", "beep"] if times == "diary" else "age",
        "schedule": "exact" if times == "exact" else None,
    }
    panel = lsbvar.read_panel(table, id="id", responses=["a", "b"], baseline="mass", **options)
    structure = lsbvar.Structure("diary" if times == "diary" else "growth", **choices)
    length = {"chains": 1, "warmup": 5, "draws": 1, "progress": False}
    return lsbvar.fit(panel, model, structure=structure, components=COMPONENTS, **length)


def dense_law(sample, known, i, h):
    """log p(observed | atom h), and the moments of the next visits. All noise scales are 1."""
    specification = sample.run.specification
    own = slice(known.first[i], known.stop[i] + HORIZON)
    y, features = known.y[i, own], known.features[i, own]
    column, (visits, k) = dict(zip(specification.features, features.T, strict=True)), y.shape
    system, offset = np.eye(visits * k), np.zeros((visits, k))
    for role, values in ((SHARED, sample.read("beta")[0]), (CLUSTER, sample.atoms()[0, h])):
        for r, value in zip(specification.of(role), values, strict=True):
            effect = value * column[r.feature] * known.z[i, r.covariate]
            if not r.values():
                offset[:, r.response] += effect
            for lag, sign in r.values():
                t = np.arange(lag, visits)
                system[t * k + r.response, (t - lag) * k + r.source] -= sign * effect[t]

    variance = sample.read("sigma")[0].T[known.noise_class[i, own]] ** 2
    if specification.parameter("spacing_power"):
        variance *= np.exp(np.outer(known.log_spacing[i, own], sample.read("spacing_power")[0]))
    noise = np.diag(variance.ravel())
    for a in range(k if specification.effects else 0):
        loading = np.column_stack([column[name] for name in specification.effects])
        noise[a::k, a::k] += loading @ sample.read("D")[0, a] @ loading.T
    solve = np.linalg.inv(system)
    mean, cov = solve @ offset.ravel(), solve @ noise @ solve.T

    y = y.ravel()
    seen, ahead = np.flatnonzero(np.isfinite(y)), np.arange(len(y) - HORIZON * k, len(y))
    gain = np.linalg.solve(cov[np.ix_(seen, seen)], cov[np.ix_(seen, ahead)]).T
    return (
        multivariate_normal.logpdf(y[seen], mean[seen], cov[np.ix_(seen, seen)]),
        mean[ahead] + gain @ (y[seen] - mean[seen]),
        cov[np.ix_(ahead, ahead)] - gain @ cov[np.ix_(seen, ahead)],
    )


def weights(sample, w):
    nu = expit(sample.read("alpha")[0] @ w)
    return np.append(nu, 1.0) * np.append(1.0, np.cumprod(1 - nu))


@pytest.mark.parametrize(
    ("times", "lags"), [("shared", 2), ("shared", 0), ("late", 3), ("exact", 2), ("diary", 2)]
)
def test_densities_and_forecasts_are_exact(times, lags):
    fit = short_fit(times, lags=lags)
    panel, specification = fit.panel, fit.draws.specification
    rows = len(specification.effects) + lags + HORIZON
    sample, n, rng = Sample.of(fit.draws), len(panel.subjects), np.random.default_rng(0)
    known = histories_of(specification, panel, panel.ahead(HORIZON))[0]
    draws = sample.equations()._replace(scaled=False)
    probability, evidence = inputs.weigh(draws, known, panel.subjects, rng)

    # A path is affine in its normals: zeros give its mean, and unit vectors its covariance.
    copies = Sample.of(fit.draws, 1 + 2 * rows)
    path = np.tile(np.eye(1 + 2 * rows, 2 * rows, k=-1).reshape(-1, rows, 2), (n, 1, 1, 1))
    component = copies.allocation(np.arange(n))
    run_ahead(copies.equations()._replace(scaled=False), known, component, path, rng)
    for i in range(n):
        laws = [dense_law(sample, known, i, h) for h in range(COMPONENTS)]
        joint = np.log(weights(sample, panel.w[i])) + [law[0] for law in laws]
        assert evidence[i, 0] == pytest.approx(logsumexp(joint))
        np.testing.assert_allclose(probability[i, 0], np.exp(joint - logsumexp(joint)), atol=1e-8)
        values = path[i, :, -HORIZON:].reshape(1 + 2 * rows, -1)
        factor, (_, mean, cov) = values[1:] - values[0], laws[component[i, 0]]
        np.testing.assert_allclose(values[0], mean, rtol=1e-6, atol=1e-8)
        np.testing.assert_allclose(factor.T @ factor, cov, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("times", ["shared", "exact", "diary"])
def test_the_filter_gives_the_log_likelihood_that_the_sampler_stored(times):
    """The two share no code, so this also holds the way back to the data's units."""
    fit = short_fit(times, gaps=False, model="parametric", subject_effects=False, errors="normal")
    sample = Sample.of(fit.draws)
    known = histories_of(fit.draws.specification, fit.panel)[0]
    _, evidence = inputs.weigh(
        sample.equations(), known, fit.panel.subjects, np.random.default_rng(0)
    )
    stored = fit.tree["log_likelihood"]["y"].to_numpy()[0, 0]
    np.testing.assert_allclose(evidence[:, 0], stored, rtol=1e-5)
