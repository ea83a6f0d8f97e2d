"""Reallocate some subjects with the empty atoms integrated out (Neal's algorithm 2).

Under a wide base measure an atom drawn blindly is almost never adopted. Here an empty component
offers subject i the marginal likelihood m_i, with A = V0⁻¹ + Σ⁻¹ ⊗ S_gg,i, v = b_i + V0⁻¹ φ00 and

    2 log m_i = v'A⁻¹v − φ00'V0⁻¹φ00 − log |A| − log |V0|.

If it is chosen, its atom is drawn from N⁻¹(v, A). The empty atoms are stale afterwards.
"""

from __future__ import annotations

import math

from numpy import ndarray
from numpy.random import Generator

from lsbvar.sampler.kernels.gibbs.coefficients import add_kronecker
from lsbvar.sampler.kernels.likelihood.statistics import count_members, pair
from lsbvar.sampler.kernels.likelihood.tabulation import load_pack, set_tables
from lsbvar.sampler.kernels.metropolis import count_proposal, uniform_below
from lsbvar.sampler.kernels.simd.algebra import (
    copy,
    draw_gaussian,
    factor,
    multiply,
    squared_column,
)
from lsbvar.sampler.kernels.simd.decorators import inlined, kernel, replaceable
from lsbvar.sampler.kernels.simd.elementary import exp, log
from lsbvar.sampler.kernels.simd.packs import (
    WIDTH,
    positions,
    span,
    total,
    where,
)
from lsbvar.sampler.kernels.state import (
    BIRTH,
    Data,
    State,
    WorkingPrior,
)
from lsbvar.sampler.kernels.workspace import Work


@kernel
def open_clusters(
    state: State, data: Data, prior: WorkingPrior, work: Work, rng: Generator
) -> None:
    H = data.components
    if work.plan.births == 0 or H == 1:
        return
    count_members(state, data, work)
    set_tables(work.exact, state, data, work, H)
    for _ in range(work.plan.births):
        start = WIDTH * uniform_below(data.z.shape[1] // WIDTH, rng)
        _load_log_weights(data, work, start)
        for i in range(start, min(start + WIDTH, data.subjects)):
            work.counts[state.labels[i]] -= 1
            h = _choose(i - start, log_marginal(i, state, data, work), data, work, rng)
            count_proposal(BIRTH, work.counts[h] == 0, state)
            if work.counts[h] == 0:
                draw_newborn(state.atoms[h], data, work, rng)
                set_tables(work.exact, state, data, work, h + 1)
                _load_log_weights(data, work, start)
            state.labels[i] = h
            work.counts[h] += 1


@kernel
def _load_log_weights(data: Data, work: Work, start: int) -> None:
    load_pack(data, work, data.components, start)
    for h in range(data.components):
        work.exponent[h, span(0)] += log(work.factor[h, span(0)])


@replaceable
def log_marginal(i: int, state: State, data: Data, work: Work) -> float:
    """log m_i. Leaves [A | v] factored in the first block."""
    d, size, system, statistics = data.d, data.k * data.d, work.blocks[0], work.exact.statistics
    pull, twice = work.vector, -work.log_determinants[1]
    multiply(pull, work.base_precision, state.base_mean, size)
    copy(work.base_precision, system, size, size)
    for a in range(size):
        system[a, size] = pull[a] + statistics[a, i]
        twice -= pull[a] * state.base_mean[a]
    for a in range(d):
        for b in range(a + 1):
            work.square[a, b] = work.square[b, a] = statistics[pair(data, a, b), i]
    add_kronecker(system, 0, 0, 1.0, work.square, 0, d, d, data, work)
    twice -= factor(system, size, size + 1)
    return (twice + squared_column(system, size, size)) / 2


@replaceable
def draw_newborn(atom: ndarray, data: Data, work: Work, rng: Generator) -> None:
    """The atom of the subject that `log_marginal` last saw, given that subject alone."""
    draw_gaussian(work.blocks[0], len(atom), len(atom), atom, rng)


@inlined
def _choose(lane: int, alone: float, data: Data, work: Work, rng: Generator) -> int:
    H, scores, peak = data.components, work.scores, -math.inf
    for h in range(H):
        loglik = work.exact.loglik[h, lane] if work.counts[h] else alone
        scores[h] = work.exponent[h, lane] + loglik
        peak = max(peak, scores[h])
    mass = 0.0
    for start in range(0, H, WIDTH):
        scores[span(start)] = where(positions(start) < H, exp(scores[span(start)] - peak), 0)
        mass += total(scores[span(start)])
    mass *= rng.random()
    for h in range(H - 1):
        mass -= scores[h]
        if mass < 0:
            return h
    return H - 1
