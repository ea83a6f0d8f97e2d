"""Made-up runs, and the dense Gaussian algebra that their forecasts must equal."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit, logsumexp
from scipy.stats import multivariate_normal

from lsbvar.data import read_panel
from lsbvar.result import Fit

VISITS = 6
RESPONSES = ["a", "b", "c"]


def gappy_table(k=3, n=8, seed=0):
    """Gaps, late entry, drop-out, and partly missing first and last visits."""
    rng = np.random.default_rng(seed)
    y = rng.normal(1.0, 1.0, (n, VISITS, k))
    y[1, 2:4] = y[2, :2] = y[3, 4:] = y[4, 4] = np.nan
    if k > 1:
        y[2, 2, 0] = y[3, 3, 1] = y[4, 5, 0] = np.nan
        y[5, np.arange(VISITS), np.arange(VISITS) % k] = np.nan  # never a complete visit
    table = pd.DataFrame(y.reshape(-1, k), columns=RESPONSES[:k])
    return table.assign(
        child=np.repeat(np.arange(n) + 11, VISITS),
        age=np.tile(0.5 * np.arange(VISITS), n),
        mass=np.repeat(rng.normal(60, 8, n), VISITS),
        sex=np.repeat(np.resize(["f", "m"], n), VISITS),
    )


def gappy_panel(first_visit="condition", k=3, table=None, **options):
    return read_panel(
        gappy_table(k) if table is None else table,
        id="child",
        time="age",
        responses=RESPONSES[:k],
        baseline=["mass", "sex"],
        membership=["mass"],
        trend="sqrt",
        first_visit=first_visit,
        **options,
    )


def made_up_fit(panel, model="lsb", chains=1, draws=1, components=4, spread=0.12, seed=1):
    """A fit whose parameters are drawn at random."""
    rng = np.random.default_rng(seed)
    (n, _, k), p, q, m = panel.y.shape, panel.x.shape[2], panel.z.shape[1], panel.w.shape[1]
    H = 1 if model == "parametric" else components
    lead = (chains, draws)
    factor = 0.5 * rng.normal(size=(*lead, k, k))
    Omega = spread * rng.normal(size=(*lead, H, k, k, q))
    Omega[..., 0] += 0.5 * np.eye(k)
    variables = {
        "Phi": (("component", "response", "lagged"), Omega[..., 0]),
        "B": (("response", "varying"), 0.3 * rng.normal(size=(*lead, k, p))),
        "Gamma": (("response", "baseline"), 0.3 * rng.normal(size=(*lead, k, q))),
        "Sigma": (("response", "response_bis"), factor @ factor.swapaxes(-1, -2) + 0.6 * np.eye(k)),
        "allocation": (("subject",), rng.integers(H, size=(*lead, n), dtype=np.int8)),
    }
    if model == "lsb":
        variables["alpha"] = (("stick", "membership"), rng.normal(size=(*lead, H - 1, m)))
    elif model != "parametric":
        variables["nu"] = (("stick",), rng.uniform(0.2, 0.6, (*lead, H - 1)))
    if model == "linear_ddp":
        variables["Omega"] = (("component", "response", "lagged", "baseline"), Omega)
    posterior = xr.Dataset(
        {name: (("chain", "draw", *dims), values) for name, (dims, values) in variables.items()},
        coords={"chain": np.arange(chains), "draw": np.arange(draws)},
    )
    observed, constant = panel.to_datasets()
    groups = {"posterior": posterior, "observed_data": observed, "constant_data": constant}
    return Fit(xr.DataTree.from_dict({"/": xr.Dataset(attrs={"model": model}), **groups}))


def one_draw(fit, chain=0, draw=0):
    picked = fit.tree["posterior"].to_dataset().isel(chain=chain, draw=draw)
    return {name: picked[name].to_numpy() for name in picked.data_vars}


def weights(theta, w):
    nu = expit(theta["alpha"] @ w) if "alpha" in theta else theta.get("nu", np.empty(0))
    return np.append(nu, 1.0) * np.append(1.0, np.cumprod(1 - nu))


def atom(theta, h, z):
    return theta["Omega"][h] @ z if "Omega" in theta else theta["Phi"][h]


def dense_law(panel, i, theta, h, horizon):
    """log p(observed | Φ_h), and the mean and covariance of the next visits given the observed."""
    k = panel.y.shape[2]
    start, stop = panel.start[i], panel.stop[i]
    steps = stop - start + horizon
    x = np.sqrt(np.arange(start, stop + horizon) + 1.0)[:, None]
    shift = x @ theta["B"].T + theta["Gamma"] @ panel.z[i]
    noise = np.kron(np.eye(steps), theta["Sigma"])
    if panel.first_visit == "condition":
        shift[0], noise[:k, :k] = panel.first_mean[start], panel.first_cov[start]
    lags = np.kron(np.eye(steps, k=-1), atom(theta, h, panel.z[i]))
    solve = np.linalg.inv(np.eye(steps * k) - lags)
    mean, cov = solve @ shift.ravel(), solve @ noise @ solve.T

    y = panel.y[i, start:stop].ravel()
    seen = np.flatnonzero(~np.isnan(y))

    def log_density(index):
        return multivariate_normal.logpdf(y[index], mean[index], cov[np.ix_(index, index)])

    loglik = log_density(seen)
    if panel.first_visit == "condition":
        loglik -= log_density(seen[seen < k])
    ahead = np.arange(len(y), steps * k)
    gain = np.linalg.solve(cov[np.ix_(seen, seen)], cov[np.ix_(seen, ahead)]).T
    return (
        loglik,
        mean[ahead] + gain @ (y[seen] - mean[seen]),
        cov[np.ix_(ahead, ahead)] - gain @ cov[np.ix_(seen, ahead)],
    )


def dense_mixture(panel, i, theta, horizon=0):
    """A new subject's log evidence and component probabilities, with each component's moments."""
    laws = [dense_law(panel, i, theta, h, horizon) for h in range(len(theta["Phi"]))]
    loglik, means, covs = map(np.array, zip(*laws, strict=True))
    with np.errstate(divide="ignore"):
        joint = np.log(weights(theta, panel.w[i])) + loglik
    return logsumexp(joint), np.exp(joint - logsumexp(joint)), means, covs
