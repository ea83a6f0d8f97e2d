"""The paper's Gibbs sweep, corrected, in plain NumPy: the oracle for tests and benchmarks."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.linalg import cholesky, inv, solve
from numpy.random import Generator
from polyagamma import random_polyagamma
from scipy.special import logsumexp

from lsbvar.model.mixtures import log_weights
from lsbvar.model.series import Transitions
from lsbvar.sampler.draws import Arrays, Parameters, Stretch, run_plainly
from lsbvar.sampler.problem import Problem


@dataclass
class _Regression:
    """The completed data as y = A_c g + G u + ε."""

    rows: Transitions
    g: np.ndarray

    def own_dynamics(self, state: Parameters) -> np.ndarray:
        return np.einsum("nab,nb->na", state.atoms[state.labels[self.rows.subject]], self.g)

    def without_covariates(self, state: Parameters) -> np.ndarray:
        return self.rows.y - self.rows.u @ state.G.T


def sweep(state: Parameters, problem: Problem, rng: Generator, allocate: bool = True) -> None:
    rows = problem.series.transitions(impute_responses(state, problem, rng))
    data = _Regression(rows, rows.regressors(problem.modifiers))
    draw_atoms(state, data, rng)
    draw_covariate_effects(state, data, problem, rng)
    draw_noise(state, data, problem, rng)
    if allocate:
        draw_allocations(state, data, problem, rng)
    draw_sticks(state, problem, rng)
    if problem.prior.hierarchical:
        draw_base_measure(state, problem, rng)


def gaussian(shift: np.ndarray, precision: np.ndarray, rng: Generator) -> np.ndarray:
    """A draw from N(precision⁻¹ shift, precision⁻¹)."""
    return solve(precision, shift + cholesky(precision) @ rng.standard_normal(len(shift)))


def inverse_wishart(df: float, scale: np.ndarray, rng: Generator) -> np.ndarray:
    """A draw from IW(df, scale), by Bartlett's decomposition."""
    size = len(scale)
    bartlett = np.tril(rng.standard_normal((size, size)), -1)
    bartlett += np.diag(np.sqrt(rng.chisquare(df - np.arange(size))))
    root = solve(bartlett, cholesky(scale).T)
    return root.T @ root


def subject_dynamics(atoms: np.ndarray, problem: Problem) -> np.ndarray:
    """(N, H, k, k): each subject's Φ under each component."""
    components, k, _ = atoms.shape
    return np.einsum("habm,im->ihab", atoms.reshape(components, k, k, -1), problem.modifiers)


def impute_responses(state: Parameters, problem: Problem, rng: Generator) -> np.ndarray:
    """Draw the missing responses, and return the completed y."""
    series, y = problem.series, problem.series.y.copy()
    k, p = y.shape[2], series.x.shape[2]
    precision = inv(state.Sigma)
    level = series.x @ state.G[:, :p].T + (series.z @ state.G[:, p:].T)[:, None]
    for i in np.unique(problem.missing[:, 0]):
        first, stop = series.start[i], series.stop[i]
        phi = state.atoms[state.labels[i]].reshape(k, k, -1) @ problem.modifiers[i]
        t = np.arange(stop - first)
        Q = np.zeros((len(t), k, len(t), k))
        Q[t, :, t] = precision
        r = level[i, first:stop] @ precision
        pull = r[1:] @ phi
        if series.first_visit == "condition":
            Q[0, :, 0] = inv(series.first_cov[first])
            r[0] = Q[0, :, 0] @ series.first_mean[first]
        r[:-1] -= pull
        Q[t[:-1], :, t[:-1]] += phi.T @ precision @ phi
        Q[t[1:], :, t[:-1]] = -precision @ phi
        Q[t[:-1], :, t[1:]] = -phi.T @ precision
        values = y[i, first:stop].reshape(-1)
        gap = np.isnan(values)
        Q = Q.reshape(len(values), -1)[gap]
        values[gap] = gaussian(r.ravel()[gap] - Q[:, ~gap] @ values[~gap], Q[:, gap], rng)
    state.imputed = y[tuple(problem.missing.T)]
    return y


def draw_covariate_effects(
    state: Parameters, data: _Regression, problem: Problem, rng: Generator
) -> None:
    precision, u = inv(state.Sigma), data.rows.u
    e = data.rows.y - data.own_dynamics(state)
    Q = np.kron(precision, u.T @ u) + inv(problem.prior.G_cov)
    state.G = gaussian((precision @ e.T @ u).ravel(), Q, rng).reshape(state.G.shape)


def draw_noise(state: Parameters, data: _Regression, problem: Problem, rng: Generator) -> None:
    e = data.without_covariates(state) - data.own_dynamics(state)
    prior = problem.prior
    state.Sigma = inverse_wishart(prior.Sigma_df + len(e), prior.Sigma_scale + e.T @ e, rng)


def draw_allocations(
    state: Parameters, data: _Regression, problem: Problem, rng: Generator
) -> None:
    components, k, d = state.atoms.shape
    whiten = inv(cholesky(state.Sigma))
    fitted = (data.g @ (whiten @ state.atoms).reshape(-1, d).T).reshape(-1, components, k)
    e = (data.without_covariates(state) @ whiten.T)[:, None] - fitted
    score = log_weights(problem.stick_design, state.alpha)
    np.add.at(score, data.rows.subject, -0.5 * np.einsum("nha,nha->nh", e, e))
    state.labels = np.argmax(score + rng.gumbel(size=score.shape), axis=1)


def draw_atoms(state: Parameters, data: _Regression, rng: Generator) -> None:
    precision, base_precision = inv(state.Sigma), inv(state.base_cov)
    e, labels = data.without_covariates(state), state.labels[data.rows.subject]
    for h, atom in enumerate(state.atoms):
        members = labels == h
        g = data.g[members]
        r = (precision @ e[members].T @ g).ravel() + base_precision @ state.base_mean
        atom.flat = gaussian(r, np.kron(precision, g.T @ g) + base_precision, rng)


def draw_sticks(state: Any, problem: Any, rng: Generator) -> None:
    """The step that every structure shares."""
    (draw_logit_sticks if problem.mixture.logit else draw_beta_sticks)(state, problem, rng)


def draw_logit_sticks(state: Parameters, problem: Problem, rng: Generator) -> None:
    prior, design = problem.prior, problem.stick_design
    for h, alpha in enumerate(state.alpha):
        reached = state.labels >= h
        w = design[reached]
        # The package's default method is wrong for |w'α| ≥ 178, which separated clusters reach.
        omega = random_polyagamma(1, w @ alpha, method="alternate", random_state=rng)
        r = w.T @ ((state.labels[reached] == h) - 0.5) + prior.alpha_mean / state.alpha_var
        alpha[:] = gaussian(r, (w.T * omega) @ w + np.diag(1 / state.alpha_var), rng)
    # √v ~ half-t(3, A) is v | a ~ IG(3/2, 3/a) with a ~ IG(1/2, 1/A²).
    for j in np.flatnonzero(prior.alpha_spread):
        a = (3 / state.alpha_var[j] + prior.alpha_spread[j] ** -2) / rng.gamma(2)
        scatter = np.sum((state.alpha[:, j] - prior.alpha_mean[j]) ** 2)
        state.alpha_var[j] = (3 / a + scatter / 2) / rng.gamma((3 + len(state.alpha)) / 2)


def draw_beta_sticks(state: Parameters, problem: Problem, rng: Generator) -> None:
    """ν_h ~ Beta(1 + #{c = h}, M + #{c > h}), kept as logit ν_h."""
    counts = np.bincount(state.labels, minlength=problem.components)[:-1]
    later = len(state.labels) - np.cumsum(counts)
    leave = np.maximum(rng.gamma(problem.prior.dp_mass + later), np.finfo(float).tiny)
    state.alpha[:, 0] = np.log(rng.gamma(1.0 + counts)) - np.log(leave)


def draw_base_measure(state: Parameters, problem: Problem, rng: Generator) -> None:
    prior, H = problem.prior, problem.components
    atoms, strength = state.atoms.reshape(H, -1), prior.phi_strength
    mean = atoms.mean(axis=0)
    shift = mean - prior.phi_mean
    scatter = (atoms - mean).T @ (atoms - mean)
    scatter += H * strength / (H + strength) * np.outer(shift, shift)
    state.base_cov = inverse_wishart(prior.V_df + H, prior.V_scale + scatter, rng)
    noise = cholesky(state.base_cov / (H + strength)) @ rng.standard_normal(len(mean))
    state.base_mean = (H * mean + strength * prior.phi_mean) / (H + strength) + noise


def log_integral(errors: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """log ∫ exp(−½ |errors + δ slopes|²) dδ / √(2π)^gaps, for (…, n) and (…, gaps, n)."""
    Q, r = slopes @ slopes.swapaxes(-1, -2), slopes @ errors[..., None]
    best = errors - (solve(Q, r).swapaxes(-1, -2) @ slopes)[..., 0, :]
    return -0.5 * ((best**2).sum(axis=-1) + np.linalg.slogdet(Q)[1])


def pointwise_log_likelihood(state: Parameters, problem: Problem) -> np.ndarray:
    """(N,): log ∑_h w_h p(observed responses | component h), by dense algebra."""
    series, y = problem.series, problem.series.y.copy()
    y[tuple(problem.missing.T)] = state.imputed
    k, p, given = y.shape[2], series.x.shape[2], series.first_visit == "condition"
    level = series.x @ state.G[:, :p].T + (series.z @ state.G[:, p:].T)[:, None]
    whiten = inv(cholesky(state.Sigma))
    loglik = np.empty((len(y), problem.components))
    for i, phi in enumerate(subject_dynamics(state.atoms, problem)):
        visits = slice(series.start[i], series.stop[i])
        gap = np.isnan(series.y[i, visits])
        # The series itself, and then a unit change in each of its gaps.
        paths = np.concatenate(
            [y[i, None, visits], np.eye(gap.size)[gap.ravel()].reshape(-1, *gap.shape)]
        )
        lags = np.pad(paths, ((0, 0), (1, 0), (0, 0)))[:, :-1]
        errors = paths - lags @ phi[:, None].swapaxes(2, 3)
        errors[:, 0] -= level[i, visits]
        errors = errors @ whiten.T
        constant = (len(gap) - given) * np.log(np.diag(whiten)).sum()
        constant -= 0.5 * np.log(2 * np.pi) * (~gap[int(given) :]).sum()
        if given:  # the first visit's own law, conditioned on its observed entries
            first = paths[:, 0] - np.eye(len(paths), 1) * series.first_mean[visits.start]
            errors[:, :, 0] = first = first @ inv(cholesky(series.first_cov[visits.start])).T
            constant -= log_integral(first[0], first[1 : 1 + gap[0].sum()])
        errors = errors.reshape(len(phi), len(paths), len(gap) * k)
        loglik[i] = log_integral(errors[:, 0], errors[:, 1:]) + constant
    return logsumexp(loglik + log_weights(problem.stick_design, state.alpha), axis=1)


def start(problem: Problem, point: Parameters) -> Arrays:
    return vars(point)


def advance(
    problem: Problem, arrays: Arrays, stretch: Stretch, rng: Generator
) -> tuple[Arrays, Parameters, Arrays]:
    state = Parameters(*(arrays[field.name].copy() for field in fields(Parameters)))
    return run_plainly(
        state,
        stretch,
        lambda allocate: sweep(state, problem, rng, allocate),
        lambda: pointwise_log_likelihood(state, problem),
    )
