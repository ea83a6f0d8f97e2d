"""The Gibbs sweep of `growth` and `diary`, in plain NumPy: the oracle for tests and benchmarks.

It draws the subject effects b as it goes, and holds none of the compiled sweep's shortcuts.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields
from typing import NamedTuple

import numpy as np
from numpy.linalg import cholesky, inv, solve
from numpy.random import Generator
from scipy import stats
from scipy.special import logsumexp

from lsbvar.model.mixtures import log_weights
from lsbvar.model.regressors import CLUSTER, SHARED, SUBJECT
from lsbvar.sampler.draws import Arrays, Stretch, run_plainly
from lsbvar.sampler.mixed.draws import MixedDraw
from lsbvar.sampler.mixed.problem import MixedProblem
from lsbvar.sampler.reference import draw_sticks, gaussian, inverse_wishart, log_integral


class _Regression(NamedTuple):
    """One response of the completed data, as y = u'β + g'θ_c + ζ'b + ε. Arrays are (N, T, …)."""

    y: np.ndarray
    u: np.ndarray
    g: np.ndarray
    zeta: np.ndarray
    weight: np.ndarray  # each value's precision; 0 outside a series
    shared: np.ndarray  # this response's entries of β,
    entries: np.ndarray  # and of an atom

    def errors(self, state: MixedDraw) -> np.ndarray:
        """ε + ζ'b."""
        own = np.einsum("itc,ic->it", self.g, state.atoms[state.labels][:, self.entries])
        return self.y - self.u @ state.beta[self.shared] - own

    def effect_precision(self, D: np.ndarray) -> np.ndarray:
        return inv(D) + np.einsum("it,itc,itd->icd", self.weight, self.zeta, self.zeta)

    def whitened(self, columns: np.ndarray, D: np.ndarray) -> np.ndarray:
        """Each subject's columns (N, T, n) times the inverse covariance of its ε + ζ'b."""
        weighted = self.weight[..., None] * columns
        effects = solve(self.effect_precision(D), self.zeta.swapaxes(1, 2) @ weighted)
        return weighted - self.weight[..., None] * (self.zeta @ effects)


def sweep(state: MixedDraw, problem: MixedProblem, rng: Generator, allocate: bool = True) -> None:
    data = _regressions(state, problem, _completed(state, problem))
    for a, regression in enumerate(data):
        draw_coefficients(state, a, regression, problem, rng)
    draw_prior_scales(state, problem, rng)
    if allocate:
        score = log_weights(problem.stick_design, state.alpha) + _log_likelihoods(state, data)
        state.labels = np.argmax(score + rng.gumbel(size=score.shape), axis=1)
    draw_sticks(state, problem, rng)
    effects = [
        draw_effects(state, a, regression, problem, rng) for a, regression in enumerate(data)
    ]
    impute_responses(state, problem, effects, rng)
    data = _regressions(state, problem, _completed(state, problem))
    for a, regression in enumerate(data):
        errors = regression.errors(state) - np.einsum("itc,ic->it", regression.zeta, effects[a])
        draw_precisions(state, a, errors, problem, rng)


def _completed(state: MixedDraw, problem: MixedProblem) -> np.ndarray:
    y = np.nan_to_num(problem.series.y)
    y[tuple(problem.missing.T)] = state.imputed
    return y


def _weights(state: MixedDraw, problem: MixedProblem, a: int) -> np.ndarray:
    frame, at, followed = problem.specification.frame, problem.series.at, problem.series.followed()
    by_class = state.class_scale[a] * state.stage_precision[a, frame.stages]
    weight = by_class[frame.noise_class(at)] * np.exp(-state.power[a] * frame.log_spacing(at))
    weight *= state.subject_scale[:, a, None] * followed
    weight[followed] *= state.value_scale[:, a]
    return weight


def _regressions(state: MixedDraw, problem: MixedProblem, y: np.ndarray) -> list[_Regression]:
    specification, found = problem.specification, []
    for a in range(y.shape[2]):
        roles = [specification.of(role) for role in (SHARED, CLUSTER, SUBJECT)]
        own = [[r for r in regressors if r.response == a] for regressors in roles]
        u, g, zeta = (problem.series.columns(specification, regressors, y) for regressors in own)
        shared, entries = (np.flatnonzero([r.response == a for r in of]) for of in roles[:2])
        found.append(
            _Regression(y[..., a], u, g, zeta, _weights(state, problem, a), shared, entries)
        )
    return found


def draw_coefficients(
    state: MixedDraw, a: int, data: _Regression, problem: MixedProblem, rng: Generator
) -> None:
    """β and all atoms as one Gaussian, with the subject effects integrated out."""
    specification, p, d = problem.specification, len(data.shared), len(data.entries)
    columns = np.concatenate([data.u, data.g, data.y[..., None]], axis=2)
    sums = columns.swapaxes(1, 2) @ data.whitened(columns, state.D[a])
    variance = np.append(state.shared_scale**2, problem.prior.free_var)
    atom_variance = state.cluster_var[specification.groups(CLUSTER)[1][data.entries]]
    occupied = np.unique(state.labels)
    variances = [
        variance[specification.groups(SHARED)[1][data.shared]],
        *[atom_variance] * len(occupied),
    ]
    Q, r = np.diag(1 / np.concatenate(variances)), np.zeros(p + d * len(occupied))
    for j, h in enumerate(occupied):
        places, total = np.r_[:p, p + j * d : p + (j + 1) * d], sums[state.labels == h].sum(axis=0)
        Q[np.ix_(places, places)] += total[:-1, :-1]
        r[places] += total[:-1, -1]
    drawn = gaussian(r, Q, rng)
    state.beta[data.shared] = drawn[:p]
    state.atoms[np.ix_(occupied, data.entries)] = drawn[p:].reshape(-1, d)


def draw_prior_scales(state: MixedDraw, problem: MixedProblem, rng: Generator) -> None:
    """The scales of the shrunk groups and of the atoms, and then the empty atoms."""
    prior, groups = problem.prior, problem.specification.groups(SHARED)[1]
    for j, reach in enumerate(prior.shared_scale):
        # s ~ half-Cauchy(A) is s² | ξ ~ IG(½, 1/ξ) with ξ ~ IG(½, 1/A²).
        beta, xi = state.beta[groups == j], (reach**-2 + state.shared_scale[j] ** -2) / rng.gamma(1)
        state.shared_scale[j] = np.sqrt((1 / xi + beta @ beta / 2) / rng.gamma((len(beta) + 1) / 2))
    groups = problem.specification.groups(CLUSTER)[1]
    empty = np.bincount(state.labels, minlength=problem.components) == 0
    for j, centre in enumerate(prior.cluster_var):
        atoms = state.atoms[~empty][:, groups == j]
        squares = prior.cluster_df * centre + (atoms**2).sum()
        state.cluster_var[j] = squares / rng.chisquare(prior.cluster_df + atoms.size)
    state.atoms[empty] = rng.normal(0, np.sqrt(state.cluster_var[groups]), state.atoms[empty].shape)


def _log_likelihoods(state: MixedDraw, data: list[_Regression]) -> np.ndarray:
    """(N, H) of the completed series, effects integrated out, but for a subject's constant."""
    total = np.zeros((len(state.labels), len(state.atoms)))
    for a, one in enumerate(data):
        errors = (one.y - one.u @ state.beta[one.shared])[..., None]
        errors = errors - one.g @ state.atoms[:, one.entries].T
        total -= 0.5 * (errors * one.whitened(errors, state.D[a])).sum(axis=1)
    return total


def draw_effects(
    state: MixedDraw, a: int, data: _Regression, problem: MixedProblem, rng: Generator
) -> np.ndarray:
    """Returns the subjects' effects (N, e) on response a, and draws their covariance D."""
    prior, Q = problem.prior, data.effect_precision(state.D[a])
    subjects, e, _ = Q.shape
    shift = np.einsum("itc,it->ic", data.zeta, data.weight * data.errors(state))[..., None]
    effects = solve(Q, shift + cholesky(Q) @ rng.standard_normal(shift.shape))[..., 0]
    # Huang and Wand: D | c ~ IW(ν + e − 1, 2 ν diag(c)), with c_j ~ Gamma(½, 1 / A²).
    rates = prior.effect_df * np.diag(inv(state.D[a])) + prior.effect_scale**-2
    scale = np.diag(2 * prior.effect_df * rng.gamma((prior.effect_df + e) / 2, 1 / rates))
    df = prior.effect_df + e - 1 + subjects
    state.D[a] = inverse_wishart(df, scale + effects.T @ effects, rng)
    return effects


def _gap_slopes(state: MixedDraw, problem: MixedProblem) -> tuple[np.ndarray, np.ndarray]:
    """The errors (N, T, k), and their change (N, gaps, T, k) with each of a subject's own gaps."""
    y, subject = _completed(state, problem), problem.missing[:, 0]
    number = np.arange(len(subject)) - np.searchsorted(subject, subject)

    def errors(values: np.ndarray) -> np.ndarray:
        return np.dstack([one.errors(state) for one in _regressions(state, problem, values)])

    now = errors(y)
    slopes = np.zeros((len(y), number.max(initial=-1) + 1, *y.shape[1:]))
    for n in range(slopes.shape[1]):
        moved = y.copy()
        moved[tuple(problem.missing[number == n].T)] += 1
        slopes[:, n] = errors(moved) - now
    return now, slopes


def impute_responses(
    state: MixedDraw, problem: MixedProblem, effects: list[np.ndarray], rng: Generator
) -> None:
    data = _regressions(state, problem, _completed(state, problem))
    errors, slopes = _gap_slopes(state, problem)
    errors -= np.dstack(
        [np.einsum("itc,ic->it", one.zeta, effects[a]) for a, one in enumerate(data)]
    )
    root = np.sqrt(np.dstack([one.weight for one in data]))
    for i in np.unique(problem.missing[:, 0]):
        own = problem.missing[:, 0] == i
        design = (slopes[i, : own.sum()] * root[i]).reshape(own.sum(), -1)
        state.imputed[own] += gaussian(
            -design @ (errors[i] * root[i]).ravel(), design @ design.T, rng
        )


def _metropolis(now: float, log_density: Callable[[float], float], rng: Generator) -> float:
    proposal = now + rng.normal(0, rng.choice([0.05, 0.3, 1.0]))
    return proposal if -rng.exponential() < log_density(proposal) - log_density(now) else now


def draw_precisions(
    state: MixedDraw, a: int, errors: np.ndarray, problem: MixedProblem, rng: Generator
) -> None:
    """Each factor of the precisions in turn, given the others and the errors ε."""
    prior, structure, frame = (
        problem.prior,
        problem.specification.structure,
        problem.specification.frame,
    )
    followed = problem.series.followed()
    at = problem.series.at.rows(followed)

    def squares() -> np.ndarray:
        return (errors**2 * _weights(state, problem, a))[followed]

    def redraw(factors: np.ndarray, index: np.ndarray, shape: float, rate: float) -> None:
        """Factors with a Gamma(shape, rate) prior, of which each value has number `index`."""
        count, sums = (np.bincount(index, w, len(factors)) for w in (None, squares()))
        factors[:] = rng.gamma(shape + count / 2, 1 / (rate + sums / factors / 2))

    def redraw_with_df(factors: np.ndarray, index: np.ndarray, df: np.ndarray) -> None:
        def log_density(log_df: float) -> float:
            inside = prior.df_range[0] <= np.exp(log_df) <= prior.df_range[1]
            half = np.exp(log_df) / 2
            return stats.gamma.logpdf(factors, half, scale=1 / half).sum() if inside else -np.inf

        df[a] = np.exp(_metropolis(np.log(df[a]), log_density, rng))
        redraw(factors, index, df[a] / 2, df[a] / 2)

    if structure.errors == "t":
        redraw_with_df(state.value_scale[:, a], np.arange(followed.sum()), state.value_df)
    if structure.subject_effects:
        redraw_with_df(state.subject_scale[:, a], np.nonzero(followed)[0], state.subject_df)
    redraw(state.class_scale[a], frame.noise_class(at), prior.class_df / 2, prior.class_df / 2)
    redraw(state.stage_precision[a], (at.rank > 0) * 1, prior.noise_shape, prior.noise_rate[a])
    if frame.spacing:
        spacing, now, before = frame.log_spacing(at), state.power[a], squares()

        def log_density(power: float) -> float:
            fit = power * spacing.sum() + before @ np.exp((now - power) * spacing)
            return stats.norm.logpdf(power, *prior.power_law) - fit / 2

        state.power[a] = _metropolis(now, log_density, rng)


def pointwise_log_likelihood(state: MixedDraw, problem: MixedProblem) -> np.ndarray:
    """(N,): as `kernels.pointwise` defines it, by dense algebra."""
    data = _regressions(state, problem, _completed(state, problem))
    errors, slopes = _gap_slopes(state, problem)
    (subjects, visits, k), e = errors.shape, state.D.shape[1]
    root = np.sqrt(np.dstack([one.weight for one in data]))
    own = np.log(np.where(root > 0, root, 1)).sum(axis=(1, 2)) + problem.log_constant
    for i, gaps in enumerate(np.bincount(problem.missing[:, 0], minlength=subjects)):
        loadings = np.zeros((k, e, visits, k))
        for a, one in enumerate(data):
            loadings[a, :, :, a] = (one.zeta[i] @ cholesky(state.D[a])).T
        design = np.concatenate([slopes[i, :gaps], loadings.reshape(k * e, visits, k)]) * root[i]
        design = np.hstack([design.reshape(len(design), visits * k), np.eye(len(design))[:, gaps:]])
        own[i] += log_integral(np.pad((errors[i] * root[i]).ravel(), (0, k * e)), design)
    loglik = _log_likelihoods(state, data)
    mixture = logsumexp(loglik + log_weights(problem.stick_design, state.alpha), axis=1)
    return own + mixture - loglik[np.arange(subjects), state.labels]


def start(problem: MixedProblem, point: MixedDraw) -> Arrays:
    return vars(point)


def advance(
    problem: MixedProblem, arrays: Arrays, stretch: Stretch, rng: Generator
) -> tuple[Arrays, MixedDraw, Arrays]:
    state = MixedDraw(*(arrays[field.name].copy() for field in fields(MixedDraw)))
    return run_plainly(
        state,
        stretch,
        lambda allocate: sweep(state, problem, rng, allocate),
        lambda: pointwise_log_likelihood(state, problem),
    )
