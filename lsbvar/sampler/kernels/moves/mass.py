"""The Hamiltonian move's mass matrix, and its tuning during warm-up.

For the atoms and G, the mass is their precision as if every subject were in component h with a
weight a little above h's mean share. For a stick it is its prior precision plus its mean
information. It may depend on Σ, V0 and the stick scales, which a trajectory holds fixed.
"""

from __future__ import annotations

import math

from numpy import ndarray
from numpy.random import Generator

from lsbvar.sampler.kernels.gibbs.coefficients import add_effect_precision, add_kronecker
from lsbvar.sampler.kernels.likelihood.tabulation import fill_tables, set_tables
from lsbvar.sampler.kernels.moves.force import set_scores
from lsbvar.sampler.kernels.simd.algebra import (
    clear,
    copy,
    invert,
    project,
)
from lsbvar.sampler.kernels.simd.decorators import inlined, kernel, replaceable
from lsbvar.sampler.kernels.simd.packs import (
    WIDTH,
    span,
)
from lsbvar.sampler.kernels.state import (
    TRAJECTORY,
    Data,
    State,
    WorkingPrior,
)
from lsbvar.sampler.kernels.sticks.logistic import stick_prior_slopes
from lsbvar.sampler.kernels.workspace import TILE, Work

_TARGET_ACCEPTANCE = 0.7


@kernel
def draw_momentum(
    state: State, data: Data, prior: WorkingPrior, work: Work, first: int, rng: Generator
) -> None:
    """Set the inverse masses and draw the momenta. Two sticks that swap get their mean mass."""
    path, mass, m, J = work.trajectory, work.square, data.m, len(work.trajectory.shares)
    draw_coefficient_momentum(state, data, prior, work, first, rng)
    for h in range(min(J, data.components - 1)):
        own, other = state.stick_information[h], state.stick_information[_partner(h, first)]
        for j in range(m):
            for t in range(m):
                mass[j, t] = (own[j, t] + other[j, t]) / 2
            mass[j, j] += stick_prior_slopes(0.0, j, state, prior)[1]
        _invert_and_draw(m, path.stick_inverse_mass[h], path.stick_momentum[h], work, rng)


@replaceable
def draw_coefficient_momentum(
    state: State, data: Data, prior: WorkingPrior, work: Work, first: int, rng: Generator
) -> None:
    path, mass, k, d = work.trajectory, work.square, data.k, data.d
    J, size, r = len(path.shares), k * d, data.p + data.q
    count, everybody, occupied = J * size + k * r, work.moments[data.components], 0.0
    clear(mass, count, count)
    for h in range(J):
        share = padded_share(state, h, first)
        occupied += share
        copy(work.base_precision, mass[h * size :, h * size :], size, size)
        add_kronecker(mass, h * size, h * size, share, everybody, 0, d, d, data, work)
        add_kronecker(mass, h * size, J * size, share, everybody, d + k, d, r, data, work)
    add_effect_precision(mass, J * size, data, prior, work)
    extra = max(occupied - 1, 0.0)
    add_kronecker(mass, J * size, J * size, extra, data.S_uu, 0, r, r, data, work)
    _invert_and_draw(count, path.inverse_mass, path.momentum, work, rng)


@inlined
def padded_share(state: State, h: int, first: int) -> float:
    return 1.5 * ((state.shares[h] + state.shares[_partner(h, first)]) / 2 + 0.005)


@inlined
def _partner(h: int, first: int) -> int:
    return 2 * first + 1 - h if first >= 0 and first <= h <= first + 1 else h


@kernel
def _invert_and_draw(
    count: int, inverse: ndarray, momentum: ndarray, work: Work, rng: Generator
) -> None:
    """With the mass in `work.square`."""
    invert(work.square, count, inverse, work.scratch)
    for a in range(len(momentum)):
        momentum[a] = 0.0
    for a in range(count):
        noise = rng.standard_normal()
        for b in range(a, count):
            momentum[b] += noise * work.scratch[a, b]


@kernel
def learn_mass(state: State, data: Data, work: Work) -> None:
    """Move the mean shares and stick information towards those of the present state."""
    path, rough, m = work.trajectory, work.trajectory.rough, data.m
    J = len(path.shares)
    rate = 1.0 if state.shares[0] < 0 else min(4 / (work.tuning[0] + 3), 0.2)
    for h in range(J):
        state.shares[h] += rate * (work.counts[h] / data.subjects - state.shares[h])
        for j in range(m):
            for t in range(m):
                state.stick_information[h, j, t] *= 1 - rate
    set_tables(rough, state, data, work, J)
    for start in range(0, data.subjects, TILE):
        stop = min(start + TILE, data.subjects)
        fill_tables(rough, data, J, J, start, stop)
        set_scores(data, work, start, stop, -1, 0.0)
        for h in range(min(J, data.components - 1)):
            for i in range(start, stop, WIDTH):
                score = rough.logit[h, span(i - start)]
                for j in range(m):
                    path.weighted[j, span(i - start)] = rate * score * score * rough.w[j, span(i)]
            project(state.stick_information[h], path.weighted, rough.w, m, m, start, stop)


@kernel
def learn_step(state: State, work: Work, log_ratio: float) -> None:
    """One Robbins-Monro step towards the target acceptance of plain trajectories."""
    acceptance = math.exp(min(log_ratio, 0.0)) if math.isfinite(log_ratio) else 0.0
    rate = 0.6 / math.sqrt(1 + state.tally[TRAJECTORY, 0] / 4)
    state.step[0] = min(state.step[0] * math.exp(rate * (acceptance - _TARGET_ACCEPTANCE)), 1.0)
