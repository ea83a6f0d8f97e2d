"""Each subject's likelihood and weight under each component.

Up to a term that is the same for every component,

    log L_ih = b_i' φ_h − ½ tr(A_h' Σ⁻¹ A_h S_gg,i),        b_i = vec(Σ⁻¹ ∑ (e − G u) g').

So log L is a matrix product: `terms` holds each atom's coefficients, and the first rows of
`statistics` hold b_i and then S_gg,i.
"""

from __future__ import annotations

import math

from lsbvar.sampler.kernels.likelihood.statistics import pair
from lsbvar.sampler.kernels.simd.algebra import (
    combine,
)
from lsbvar.sampler.kernels.simd.decorators import inlined, kernel, replaceable
from lsbvar.sampler.kernels.simd.elementary import exp, log
from lsbvar.sampler.kernels.simd.memory import look_ahead
from lsbvar.sampler.kernels.simd.packs import (
    WIDTH,
    Pack,
    absolute,
    maximum,
    minimum,
    repeat,
    span,
)
from lsbvar.sampler.kernels.state import (
    Data,
    State,
)
from lsbvar.sampler.kernels.workspace import Tables, Work


@replaceable
def set_tables(tables: Tables, state: State, data: Data, work: Work, count: int) -> None:
    """Take G, Σ and the first `count` atoms and sticks from the state."""
    k, d, p, precision, pulled = data.k, data.d, data.p, work.noise_precision, work.vector
    for j in range(k):
        for t in range(k):
            tables.slopes[j, t] = precision[j, t]
        for column in range(p + data.q):
            value = 0.0
            for t in range(k):
                value += precision[j, t] * state.G[t, column]
            if column < p:
                tables.slopes[j, k + column] = -value
            else:
                tables.levels[j, column - p] = value
    for h in range(count):
        for j in range(k):
            for a in range(d):
                value = 0.0
                for t in range(k):
                    value += precision[j, t] * state.atoms[h, t * d + a]
                pulled[j * d + a] = value
                tables.terms[h, j * d + a] = state.atoms[h, j * d + a]
        for a in range(d):
            for b in range(a + 1):
                value = 0.0
                for j in range(k):
                    value -= state.atoms[h, j * d + a] * pulled[j * d + b]
                tables.terms[h, pair(data, a, b)] = value / 2 if a == b else value
    for h in range(min(count, data.components - 1)):
        for j in range(data.m):
            tables.alpha[h, j] = state.alpha[h, j]


@replaceable
def fill_tables(tables: Tables, data: Data, count: int, sticks: int, start: int, stop: int) -> None:
    """Fill the first `count` rows of `loglik` and `sticks` of `logit`, for subjects start:stop."""
    k, d, statistics = data.k, data.d, tables.statistics
    one = d + k + data.p
    combine(tables.level, tables.levels, tables.z, k, data.q, start, stop)
    for i in range(start, stop, WIDTH):
        s = span(i)
        look_ahead(statistics, 0, k * d, i)
        for a in range(d, one + 1):
            look_ahead(statistics, pair(data, a, 0), pair(data, a, d), i)
        for j in range(k):
            level = tables.level[j, span(i - start)]
            for a in range(d):
                b = 0 - level * statistics[pair(data, one, a), s]
                for t in range(k + data.p):
                    b += tables.slopes[j, t] * statistics[pair(data, d + t, a), s]
                statistics[j * d + a, s] = b
    combine(tables.loglik, tables.terms, statistics, count, tables.terms.shape[1], start, stop)
    sticks = min(sticks, data.components - 1)
    combine(tables.logit, tables.alpha, tables.w, sticks, data.m, start, stop)


@kernel
def break_sticks(data: Data, work: Work, count: int) -> None:
    """Write the first pack's weights as w_h = exp(exponent_h) factor_h, which can't underflow.

    ν = exp(min(η, 0)) / (1 + e^−|η|), and 1 − ν likewise. After the last stick that was filled
    comes what is left of the stick: the weight of component H, or of all those beyond `count`.
    """
    s, sticks = span(0), min(count, data.components - 1)
    left, divisor = repeat(0.0, work.factor), repeat(1.0, work.factor)
    for h in range(sticks):
        logit = work.exact.logit[h, s]
        divisor *= 1 + exp(0 - absolute(logit))
        work.exponent[h, s] = left + minimum(logit, 0)
        work.factor[h, s] = 1 / divisor
        left -= maximum(logit, 0)
    work.exponent[sticks, s], work.factor[sticks, s] = left, 1 / divisor


@kernel
def mix(work: Work, count: int) -> Pack:
    """Replace the first pack's `loglik` by running sums of w_h L_h. Returns their unit's log."""
    s, loglik = span(0), work.exact.loglik
    peak = repeat(-math.inf, loglik)
    for h in range(count):
        loglik[h, s] += work.exponent[h, s]
        peak = maximum(loglik[h, s], peak)
    running = repeat(0.0, loglik)
    for h in range(count):
        running += exp(loglik[h, s] - peak) * work.factor[h, s]
        loglik[h, s] = running
    return peak


@inlined
def log_mixture(work: Work, count: int) -> Pack:
    """log ∑_h w_h L_h for the first pack, over the first `count` components."""
    return mix(work, count) + log(work.exact.loglik[count - 1, span(0)])


@inlined
def load_pack(data: Data, work: Work, count: int, start: int) -> None:
    """The likelihoods and weights of the pack of subjects at `start`."""
    fill_tables(work.exact, data, count, count, start, start + WIDTH)
    break_sticks(data, work, count)
