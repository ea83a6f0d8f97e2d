"""Tiny problems, and draws from their joint law written without any of the sampler's code."""

import numpy as np
from scipy import special, stats

from lsbvar.model.priors.hyperparameters import Hyperparameters
from lsbvar.model.series import Series
from lsbvar.sampler.draws import Parameters
from lsbvar.sampler.kernels.simd.packs import WIDTH
from lsbvar.sampler.problem import Problem


def toy(
    model="lsb",
    first_visit="condition",
    *,
    sweep="gibbs",
    components=4,
    subjects=7,
    visits=5,
    k=2,
    missing=0.3,
    learn_scales=False,
    stick_mean=-0.3,
    persistent=False,
    more_covariates=0,
    seed=0,
):
    """Late entry, unequal lengths, and gaps of every kind. The responses are mere placeholders."""
    rng = np.random.default_rng(seed)
    y = 1 + rng.standard_normal((subjects, visits, k))
    y[rng.random(y.shape) < missing] = np.nan
    start = rng.integers(0, 2, subjects) * (first_visit == "condition")
    stop = rng.integers(visits - 2, visits + 1, subjects)
    for i in range(subjects):
        y[i, : start[i]] = y[i, stop[i] :] = np.nan
        y[i, start[i], rng.integers(k)], y[i, stop[i] - 1, rng.integers(k)] = rng.normal(1, 1, 2)
    z = np.column_stack([np.ones(subjects), np.arange(subjects) % 2])
    w = np.column_stack([z, rng.standard_normal(subjects)])
    x = 0.5 * rng.standard_normal((subjects, visits, 1))
    first_cov = np.tile(0.5 * np.eye(k) + 0.4, (visits, 1, 1)) * rng.uniform(1, 2, (visits, 1, 1))
    x, z, w = (_widened(design, more_covariates, rng) for design in (x, z, w))
    series = Series(
        y, x, z, w, start, stop, first_visit, rng.normal(1, 0.3, (visits, k)), first_cov
    )
    more = (0, more_covariates)
    size = k * k * (z.shape[1] if model == "linear_ddp" else 1)
    hierarchical = model != "linear_ddp" or learn_scales
    prior = Hyperparameters(
        hierarchical=hierarchical,
        phi_mean=np.linspace(0.4, -0.2, size),
        phi_strength=2.0,
        V_scale=(0.1 * np.eye(size) + 0.02) * (4 if hierarchical else 1),
        V_df=size + 5.0,
        Sigma_scale=3 * np.eye(k) + 1.0,
        Sigma_df=k + 5.0,
        G_cov=0.3 * np.eye((x.shape[2] + z.shape[1]) * k) + 0.05,
        alpha_mean=np.pad([stick_mean, 0.4, -0.2], more, constant_values=0.2),
        alpha_var=np.pad([1.0, 2.0, 1.5], more, constant_values=1.2),
        alpha_spread=np.pad([0.0, 1.0, 0.7], more, constant_values=0.8) * learn_scales,
        alpha_centre=np.pad([0.0, 0.0, 0.3], more) * learn_scales,
        dp_mass=float(np.exp(-stick_mean)),
    )
    if persistent:
        prior = prior._replace(phi_mean=0.8 * np.eye(k).ravel(), V_scale=prior.V_scale / 50)
    components = 1 if model == "parametric" else components
    return Problem(model, sweep, components, series, prior, series.missing())


def _widened(design, columns, rng):
    """The columns past the first pack matter most, so that an error in them shows."""
    size = np.where(design.shape[-1] + np.arange(columns) < WIDTH, 0.15, 0.8)
    more = size * rng.standard_normal((*design.shape[:-1], columns))
    return np.concatenate([design, more], axis=-1)


def gaussian(cov, shape, rng):
    """Zero-mean draws of the given shape; `cov` broadcasts against it."""
    noise = rng.standard_normal((*shape, cov.shape[-1], 1))
    return (np.linalg.cholesky(cov) @ noise)[..., 0]


def draw_prior(problem, n, rng):
    """n draws of everything but the responses."""
    prior, H, design = problem.prior, problem.components, problem.stick_design
    k, size, m = problem.series.y.shape[2], len(prior.phi_mean), design.shape[1]

    def inverse_wishart(df, scale):
        return stats.invwishart.rvs(df, scale, n, random_state=rng).reshape(n, *scale.shape)

    base_cov, base_mean = np.tile(prior.V_scale, (n, 1, 1)), np.tile(prior.phi_mean, (n, 1))
    if prior.hierarchical:
        base_cov = inverse_wishart(prior.V_df, prior.V_scale)
        base_mean = base_mean + gaussian(base_cov / prior.phi_strength, (n,), rng)
    atoms = base_mean[:, None] + gaussian(base_cov[:, None], (n, H), rng)
    variance = np.tile(prior.alpha_var[:m], (n, 1))
    if problem.model == "lsb":
        learnt = (prior.alpha_spread * rng.standard_t(3, (n, m))) ** 2
        variance = np.where(prior.alpha_spread > 0, learnt, variance)
        alpha = rng.normal(prior.alpha_mean, np.sqrt(variance)[:, None], (n, H - 1, m))
    else:
        alpha = special.logit(rng.beta(1, prior.dp_mass, (n, H - 1, 1)))
    nu = special.expit(alpha @ design.T)
    passed = rng.random(nu.shape) > nu
    return Parameters(
        atoms=atoms.reshape(n, H, k, size // k),
        G=gaussian(prior.G_cov, (n,), rng).reshape(n, k, -1),
        Sigma=inverse_wishart(prior.Sigma_df, prior.Sigma_scale),
        base_mean=base_mean,
        base_cov=base_cov,
        alpha=alpha,
        alpha_var=variance,
        labels=np.cumprod(passed, axis=1).sum(axis=1),
        imputed=np.zeros((n, len(problem.missing))),
    )


def one(draws, n):
    """Draw number n of a block."""
    return Parameters(**{name: values[n].copy() for name, values in vars(draws).items()})


def block(draws):
    """A block of the given draws."""
    names = vars(draws[0])
    return Parameters(**{name: np.array([getattr(d, name) for d in draws]) for name in names})


def dynamics_and_levels(problem, draws):
    """Each subject's Φ (n, N, k, k), and B x + Γ z (n, N, T, k)."""
    series, (n, _, k, _) = problem.series, draws.atoms.shape
    atoms = draws.atoms[np.arange(n)[:, None], draws.labels].reshape(n, len(series.y), k, k, -1)
    u = np.concatenate([series.x, np.repeat(series.z[:, None], series.x.shape[1], 1)], axis=2)
    return np.einsum("nijla,ia->nijl", atoms, problem.modifiers), np.einsum(
        "njr,itr->nitj", draws.G, u
    )


def first_visit_law(series, i):
    """The mean and a square root of the covariance of a first visit, given its observed entries."""
    t = series.start[i]
    values, mean, cov = series.y[i, t], series.first_mean[t], series.first_cov[t]
    seen = ~np.isnan(values)
    gain = cov[:, seen] @ np.linalg.inv(cov[np.ix_(seen, seen)])
    root = np.zeros_like(cov)
    root[np.ix_(~seen, ~seen)] = np.linalg.cholesky((cov - gain @ cov[seen])[np.ix_(~seen, ~seen)])
    return np.where(seen, values, mean + gain @ (values - mean)[seen]), root


def draw_responses(problem, draws, rng):
    """(n, N, T, k), with nothing missing; 0 outside a subject's visits."""
    series, n = problem.series, len(draws.G)
    phi, level = dynamics_and_levels(problem, draws)
    y = level + gaussian(draws.Sigma[:, None, None], level.shape[:3], rng)
    for t in range(y.shape[2]):
        if t:
            y[:, :, t] += np.einsum("nijl,nil->nij", phi, y[:, :, t - 1])
        for i in np.flatnonzero((series.start == t) & (series.first_visit == "condition")):
            mean, root = first_visit_law(series, i)
            y[:, i, t] = mean + rng.standard_normal((n, len(mean))) @ root.T
    return y * series.followed()[:, :, None]


def observing(problem, y):
    """The problem with `y` as its responses, and the gaps where they were."""
    series = problem.series._replace(y=np.where(np.isnan(problem.series.y), np.nan, y))
    return Problem(
        problem.model, problem.sweep, problem.components, series, problem.prior, problem.missing
    )
