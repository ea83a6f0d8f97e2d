"""The filter and the simulator, run over many subjects and draws.

Where a structure has unseen noise scales, each subject's are carried from one posterior draw to the
next, and redrawn there. The draws differ so little that this follows their conditional law closely.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.random import Generator

from lsbvar.model.filter import log_ceiling, new_belief, open_belief, place, run_filter, settle
from lsbvar.model.scales import apply_scales, draw_scale, new_scales, redraw_scales
from lsbvar.model.simulator import on_steps, run_forward
from lsbvar.model.steps import (
    Equations,
    Histories,
    new_steps,
    routine,
    set_component,
    set_noise,
    set_shared,
)

# A term this many nats below the largest is lost in the rounding of their sum: e⁻⁴⁰ < 2⁻⁵³.
_NEGLIGIBLE = 40.0
_FIRST_ROUNDS = 25  # of the noise scales' Gibbs steps, at a subject's first draw,
_ROUNDS = 2  # and at each later one


@on_steps
def weigh_components(
    draws: Equations,
    known: Histories,
    probability: np.ndarray,
    evidence: np.ndarray,
    rng: Generator,
) -> None:
    """Fill `probability` (n, S, H) ∝ w_h p(observed y | h), and its log sum `evidence` (n, S).

    A component is left as soon as it could no longer count in a double-precision sum.
    """
    base, steps = new_steps(draws, known)
    belief, trail = new_belief(steps, draws.scaled)
    no_trail, scales = new_belief(steps, False)[1], new_scales(steps, belief)
    n, S, H = probability.shape
    for i in range(n):
        begin, end, y, w = known.first[i], known.stop[i], known.y[i], known.w[i]
        scales.subject[:], scales.value[:] = 1.0, 1.0
        for turn in range(-_FIRST_ROUNDS if draws.scaled else 0, S):
            s = max(turn, 0)
            score, alpha, reach = probability[i, s], draws.alpha[s], draws.reach[s]
            set_shared(base, draws, s, known, i, begin, end)
            set_noise(base, draws, s, known, i, begin, end)
            if draws.scaled:
                apply_scales(base, scales, begin, end)
            best, log_left, reached = -np.inf, 0.0, 0
            while reached < reach and log_left >= best - _NEGLIGIBLE:
                h = reached
                reached += 1
                score[h] = log_left
                if h < reach - 1:
                    logit = 0.0
                    for j in range(len(w)):
                        logit += alpha[h, j] * w[j]
                    tail = math.log1p(math.exp(-abs(logit)))
                    score[h] += min(logit, 0.0) - tail
                    log_left -= max(logit, 0.0) + tail
                slack = score[h] - best + _NEGLIGIBLE
                if begin < end and slack >= 0:
                    set_component(steps, base, draws, draws.atoms[s, h], known, i, begin, end)
                    open_belief(belief, steps, known, i, begin)
                    score[h] += run_filter(belief, steps, y, begin, end, no_trail, slack)
                best = max(best, score[h])
            total = 0.0
            for h in range(H):
                counts = h < reached and score[h] > best - _NEGLIGIBLE
                score[h] = math.exp(score[h] - best) if counts else 0.0
                total += score[h]
            evidence[i, s] = -np.inf
            if not total > 0.0:
                continue
            evidence[i, s] = best + math.log(total) + log_ceiling(base, y, begin, end)
            for h in range(reached):
                score[h] /= total
            if draws.scaled and begin < end:
                h, point = 0, rng.random()
                while h < reached - 1 and point >= score[h]:
                    point, h = point - score[h], h + 1
                set_component(steps, base, draws, draws.atoms[s, h], known, i, begin, end)
                for _ in range(_ROUNDS):
                    redraw_scales(scales, steps, belief, trail, draws, s, known, i, rng)


@on_steps
def run_ahead(
    draws: Equations, known: Histories, component: np.ndarray, path: np.ndarray, rng: Generator
) -> None:
    """Turn the standard normals in `path` (n, S, e + lags + steps, k) into trajectories.

    Its first rows become the subject's effects η, the next its last visits with their gaps drawn,
    and the rest the visits from `stop` on, as far as `known` goes. `component` is (n, S).
    """
    base, steps = new_steps(draws, known)
    belief, trail = new_belief(steps, draws.scaled)
    no_trail, scales = new_belief(steps, False)[1], new_scales(steps, belief)
    n, S, rows, k = path.shape
    e, lags = len(draws.effect_features), draws.lags
    for i in range(n):
        y, stop = known.y[i], known.stop[i]
        since = known.first[i] if e else _since(y, known.first[i], stop, lags)
        begin, end = known.first[i] if draws.scaled else since, min(stop + rows - e - lags, len(y))
        scales.subject[:], scales.value[:] = 1.0, 1.0
        for s in range(S):
            own = path[i, s]
            set_shared(base, draws, s, known, i, begin, end)
            set_component(steps, base, draws, draws.atoms[s, component[i, s]], known, i, begin, end)
            set_noise(steps, draws, s, known, i, begin, end)
            if draws.scaled:
                apply_scales(steps, scales, begin, stop)
                for _ in range(_ROUNDS if s else _FIRST_ROUNDS):
                    redraw_scales(scales, steps, belief, trail, draws, s, known, i, rng)
                for a in range(k):
                    error = known.level_error[i, a] * rng.standard_normal()
                    for t in range(stop, end):
                        steps.variance[t, a] /= scales.subject[a]
                        steps.offset[t, a] += error * math.sqrt(steps.variance[t, a])
                        steps.variance[t, a] /= draw_scale(draws.value_df[s, a], 0, 0.0, rng)
            open_belief(belief, steps, known, i, since)
            run_filter(belief, steps, y, since, stop, no_trail, np.inf)
            settle(belief, steps, stop, own)
            for j in range((e + lags) * k):
                at = j if j < e * k else place(steps, stop - e - lags, j)
                own[j // k, j % k] = belief.mean[at]
            run_forward(belief.mean, steps, stop, own[e + lags : e + lags + end - stop])


@routine
def _since(y: np.ndarray, first: int, stop: int, lags: int) -> int:
    """Without subject effects, nothing before `lags` complete visits bears on what follows them."""
    complete = 0
    for t in range(stop - 1, first - 1, -1):
        if complete == lags:
            return t + 1 + lags
        complete += 1
        for a in range(y.shape[1]):
            complete *= not np.isnan(y[t, a])
    return first + lags if complete == lags else first


@on_steps
def innovations(
    draws: Equations, known: Histories, component: np.ndarray, out: np.ndarray, rng: Generator
) -> None:
    """Fill `out` (3, n, S, L, k) with each value's error, and the two parts of its variance.

    The error is of the prediction from earlier visits; with noise scales, from the visit's earlier
    responses too. The variances are that of the prediction, and that of the noise but for its λ.
    """
    base, steps = new_steps(draws, known)
    belief, trail = new_belief(steps, True)
    scales, blank = new_scales(steps, belief), np.full(known.y.shape[1:], np.nan)
    for i in range(len(component)):
        begin, end, y = known.first[i], known.stop[i], known.y[i]
        scales.subject[:], scales.value[:] = 1.0, 1.0
        for s in range(component.shape[1]):
            set_shared(base, draws, s, known, i, begin, end)
            set_component(steps, base, draws, draws.atoms[s, component[i, s]], known, i, begin, end)
            set_noise(steps, draws, s, known, i, begin, end)
            if draws.scaled:
                apply_scales(steps, scales, begin, end)
                for _ in range(4 * _ROUNDS if s else _FIRST_ROUNDS):
                    redraw_scales(scales, steps, belief, trail, draws, s, known, i, rng)
            open_belief(belief, steps, known, i, begin)
            for t in range(begin, end):
                count, unknown, cov = belief.size[0], belief.unknown.copy(), belief.cov.copy()
                run_filter(belief, steps, y if draws.scaled else blank, t, t + 1, trail, np.inf)
                for a in range(y.shape[1]):
                    error = y[t, a] - belief.mean[place(steps, t, a)]
                    out[0, i, s, t, a] = trail.error[t, a] if draws.scaled else error
                    out[1, i, s, t, a] = trail.variance[t, a] - steps.variance[t, a]
                    out[2, i, s, t, a] = steps.variance[t, a] * scales.value[t, a]
                if not draws.scaled:  # that was a look ahead: now take the visit in
                    belief.size[0] = count
                    for p in range(count):
                        belief.unknown[p] = unknown[p]
                        for q in range(count):
                            belief.cov[p, q] = cov[p, q]
                    run_filter(belief, steps, y, t, t + 1, trail, np.inf)
