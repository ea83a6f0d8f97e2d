"""The compiled Kalman filter under forecasts, cluster probabilities and held-out scores.

Responses are observed without error, so the filter's update is plain Gaussian conditioning. It is
done one entry at a time, which serves any pattern of missing values and needs no factorisation.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from lsbvar.jit import compiled

_LOG_2PI = math.log(2 * math.pi)
# A term this many nats below the largest is lost in the rounding of their sum: e⁻⁴⁰ < 2⁻⁵³.
_NEGLIGIBLE = 40.0

# Helpers allocate nothing, and counting references to their arrays would cost more than they do.
_helper = register_jitable(_nrt=False, error_model="numpy")


class Parameters(NamedTuple):
    """S posterior draws, in one form for all four models."""

    atoms: np.ndarray  # (S, H, k, k, r): Φ_i = atoms[c_i] @ v_i
    alpha: np.ndarray  # (S, H − 1, m): logit ν_h = alpha[h] @ w_i
    B: np.ndarray  # (S, k, p)
    Gamma: np.ndarray  # (S, k, q)
    Sigma: np.ndarray  # (S, k, k)
    root: np.ndarray  # (S, k, k): lower triangular, with root root' = Σ
    whiten: np.ndarray  # (S, k, k): root⁻¹


class Histories(NamedTuple):
    """What is known of n subjects."""

    y: np.ndarray  # (n, T, k), NaN where missing
    x: np.ndarray  # (n, T, p)
    z: np.ndarray  # (n, q)
    w: np.ndarray  # (n, m): one column of ones where the weights ignore covariates
    v: np.ndarray  # (n, r): z for linear_ddp, else one column of ones
    first: np.ndarray  # (n,) the first visit in the likelihood
    stop: np.ndarray  # (n,) one past the last observed visit
    lag_mean: np.ndarray  # (n, k): the law of the visit before `first`, given its observed entries
    lag_cov: np.ndarray  # (n, k, k)


@compiled
def weigh_components(
    draws: Parameters, histories: Histories, probability: np.ndarray, evidence: np.ndarray
) -> None:
    """Fill `probability` (S, n, H) ∝ w_h p(observed y | Φ_h), and its log sum `evidence` (S, n).

    No visit's density exceeds a ceiling that Σ sets. So a component is left as soon as the ceilings
    of its remaining visits could not make it count in a double-precision sum.
    """
    atoms, alpha, B, Gamma, Sigmas, _, whitens = draws
    y, x, z, w, v, first, stop, lag_mean, lag_cov = histories
    S, n, H = probability.shape
    _, T, k = y.shape
    drift, ceiling, peak = np.empty((T, k)), np.empty(T + 1), np.empty(k + 1)
    Phi, mean, cov, work = np.empty((k, k)), np.empty(k), np.empty((k, k)), np.empty((k + 1, k))
    score = np.empty(H)
    for s in range(S):
        Sigma, whiten = Sigmas[s], whitens[s]
        _peak_densities(whiten, peak)
        for i in range(n):
            responses, begin, end = y[i], first[i], stop[i]
            _drift(B[s], Gamma[s], x[i], z[i], begin, end, drift)
            _ceilings(responses, peak, begin, end, ceiling)
            best, log_left, reached = -np.inf, 0.0, 0
            while reached < H and log_left + ceiling[begin] >= best - _NEGLIGIBLE:
                h = reached
                reached += 1
                score[h] = log_left
                if h < H - 1:
                    logit = 0.0
                    for j in range(w.shape[1]):
                        logit += alpha[s, h, j] * w[i, j]
                    tail = math.log1p(math.exp(-abs(logit)))
                    score[h] += min(logit, 0.0) - tail
                    log_left -= max(logit, 0.0) + tail
                if begin < end:
                    _atom(atoms, s, h, v, i, Phi)
                    _restart(lag_mean, lag_cov, i, mean, cov)
                    floor = best - _NEGLIGIBLE - score[h]
                    score[h] += _filter(
                        responses, drift, begin, end, Phi, Sigma, whiten, peak,
                        ceiling, floor, mean, cov, work,
                    )  # fmt: skip
                best = max(best, score[h])
            total = 0.0
            for h in range(H):
                counts = h < reached and score[h] > best - _NEGLIGIBLE
                probability[s, i, h] = math.exp(score[h] - best) if counts else 0.0
                total += probability[s, i, h]
            evidence[s, i] = -np.inf
            if total > 0.0:
                evidence[s, i] = best + math.log(total)
                for h in range(reached):
                    probability[s, i, h] /= total


@compiled
def run_ahead(
    draws: Parameters,
    histories: Histories,
    component: np.ndarray,
    ahead: np.ndarray,
    path: np.ndarray,
) -> None:
    """Turn the standard normals in `path` (n, S, 1 + horizon, k) into trajectories.

    Step 0 is the last visit, with its missing entries drawn given all that was observed. Subject
    `i` follows `component[s, i]`, and `ahead` (n, horizon, p) is its future `x`.
    """
    atoms, _, B, Gamma, Sigmas, root, whitens = draws
    y, x, z, _, v, first, stop, lag_mean, lag_cov = histories
    n, S, steps, k = path.shape
    T = y.shape[1]
    drift = np.empty((max(T, steps), k))
    ceiling, peak = np.zeros(T + 1), np.zeros(k + 1)  # the filter's density is not used here
    Phi, mean, cov, work = np.empty((k, k)), np.empty(k), np.empty((k, k)), np.empty((k + 1, k))
    for i in range(n):
        # Nothing before a complete visit bears on what follows it.
        begin, end = stop[i], stop[i]
        while begin > first[i] and _has_gap(y[i, begin - 1]):
            begin -= 1
        for s in range(S):
            _atom(atoms, s, component[s, i], v, i, Phi)
            _restart(lag_mean, lag_cov, i, mean, cov)
            if begin > first[i]:
                for a in range(k):
                    _observe(a, y[i, begin - 1, a], mean, cov, False)
            if begin < end:
                _drift(B[s], Gamma[s], x[i], z[i], begin, end, drift)
                _filter(
                    y[i], drift, begin, end, Phi, Sigmas[s], whitens[s], peak,
                    ceiling, -np.inf, mean, cov, work,
                )  # fmt: skip
            for a in range(k):
                if cov[a, a] > 0.0:
                    _observe(a, mean[a] + math.sqrt(cov[a, a]) * path[i, s, 0, a], mean, cov, True)
                path[i, s, 0, a] = mean[a]

            _drift(B[s], Gamma[s], ahead[i], z[i], 0, steps - 1, drift)
            for t in range(1, steps):
                for a in range(k):
                    mean[a] = drift[t - 1, a]
                    for b in range(k):
                        mean[a] += Phi[a, b] * path[i, s, t - 1, b]
                        mean[a] += root[s, a, b] * path[i, s, t, b]
                for a in range(k):
                    path[i, s, t, a] = mean[a]


@_helper
def _has_gap(visit: np.ndarray) -> bool:
    gap = False
    for a in range(len(visit)):
        gap |= np.isnan(visit[a])
    return gap


@_helper
def _filter(
    y: np.ndarray,
    drift: np.ndarray,
    begin: int,
    end: int,
    Phi: np.ndarray,
    Sigma: np.ndarray,
    whiten: np.ndarray,
    peak: np.ndarray,
    ceiling: np.ndarray,
    floor: float,
    mean: np.ndarray,
    cov: np.ndarray,
    work: np.ndarray,
) -> float:
    """The log density of what is observed at visits `begin` to `end − 1`, or −∞ if below `floor`.

    `mean` and `cov` come in as the law of the visit before, and leave as that of the last visit.
    """
    k = len(mean)
    total = 0.0
    known = True
    for a in range(k):
        known &= cov[a, a] == 0.0
    for t in range(begin, end):
        complete = True
        for a in range(k):
            complete &= not np.isnan(y[t, a])
            expected = drift[t, a]
            for b in range(k):
                expected += Phi[a, b] * mean[b]
            work[k, a] = expected
        if known and complete:  # an ordinary transition: the covariance is Σ
            total += peak[k]
            for a in range(k):
                residual = 0.0
                for b in range(a + 1):
                    residual += whiten[a, b] * (y[t, b] - work[k, b])
                total -= 0.5 * residual * residual
                mean[a] = y[t, a]
        else:
            for a in range(k):
                mean[a] = work[k, a]
                for b in range(k):
                    work[a, b] = 0.0
                    for c in range(k):
                        work[a, b] += Phi[a, c] * cov[c, b]
            for a in range(k):
                for b in range(a + 1):
                    entry = Sigma[a, b]
                    for c in range(k):
                        entry += work[a, c] * Phi[b, c]
                    cov[a, b] = cov[b, a] = entry
            for a in range(k):
                if not np.isnan(y[t, a]):
                    if not cov[a, a] > 0.0:  # a wild atom has overflowed across a gap
                        return -np.inf
                    residual = y[t, a] - mean[a]
                    total -= 0.5 * (_LOG_2PI + math.log(cov[a, a]) + residual**2 / cov[a, a])
                    _observe(a, y[t, a], mean, cov, True)
        known = complete
        if not total + ceiling[t + 1] >= floor:
            return -np.inf
    return total


@_helper
def _observe(a: int, value: float, mean: np.ndarray, cov: np.ndarray, update: bool) -> None:
    """Fix entry `a` of N(mean, cov) at `value` and, if `update`, condition the others on it."""
    k = len(mean)
    if update:
        for b in range(k):
            if b != a:
                gain = cov[a, b] / cov[a, a]
                mean[b] += gain * (value - mean[a])
                for c in range(k):
                    cov[b, c] -= gain * cov[a, c]
    mean[a] = value
    for b in range(k):
        cov[a, b] = cov[b, a] = 0.0


@_helper
def _restart(
    lag_mean: np.ndarray, lag_cov: np.ndarray, i: int, mean: np.ndarray, cov: np.ndarray
) -> None:
    for a in range(len(mean)):
        mean[a] = lag_mean[i, a]
        for b in range(len(mean)):
            cov[a, b] = lag_cov[i, a, b]


@_helper
def _atom(atoms: np.ndarray, s: int, h: int, v: np.ndarray, i: int, Phi: np.ndarray) -> None:
    for a in range(len(Phi)):
        for b in range(len(Phi)):
            entry = 0.0
            for j in range(v.shape[1]):
                entry += atoms[s, h, a, b, j] * v[i, j]
            Phi[a, b] = entry


@_helper
def _drift(
    B: np.ndarray,
    Gamma: np.ndarray,
    x: np.ndarray,
    z: np.ndarray,
    begin: int,
    end: int,
    drift: np.ndarray,
) -> None:
    """drift[t] = B x_t + Γ z."""
    for a in range(len(B)):
        level = 0.0
        for j in range(len(z)):
            level += Gamma[a, j] * z[j]
        for t in range(begin, end):
            drift[t, a] = level
            for j in range(x.shape[1]):
                drift[t, a] += B[a, j] * x[t, j]


@_helper
def _peak_densities(whiten: np.ndarray, peak: np.ndarray) -> None:
    """The largest log density of each entry given the others, then that of a whole visit."""
    k = len(whiten)
    peak[k] = 0.0
    for a in range(k):
        precision = 0.0
        for b in range(a, k):
            precision += whiten[b, a] ** 2
        peak[a] = 0.5 * (math.log(precision) - _LOG_2PI)
        peak[k] += math.log(whiten[a, a]) - 0.5 * _LOG_2PI


@_helper
def _ceilings(y: np.ndarray, peak: np.ndarray, begin: int, end: int, ceiling: np.ndarray) -> None:
    """ceiling[t] bounds the log density of visits t onwards, whatever the atom."""
    k = y.shape[1]
    ceiling[end] = 0.0
    for t in range(end - 1, begin - 1, -1):
        partial, seen = 0.0, 0
        for a in range(k):
            if not np.isnan(y[t, a]):
                partial += peak[a]
                seen += 1
        ceiling[t] = ceiling[t + 1] + (peak[k] if seen == k else partial)
