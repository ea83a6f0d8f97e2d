"""A Hamiltonian trajectory for G and the leading J atoms and sticks, with allocations summed out.

A subject of a leading component contributes ∑_{h≤J} w_ih L_ih. Any other keeps its label, and
contributes L_i,c_i ∏_{h≤J} (1 − ν_ih). The allocation step must follow.

Some trajectories also swap two neighbouring (stick, atom) pairs. The force is bent, step by step,
towards one under which the order of the two does not matter; they are exchanged; and it is bent
back. The sequence reads the same in both directions, so the ordinary acceptance ratio is exact.
"""

from __future__ import annotations

import math

from numpy import ndarray
from numpy.random import Generator

from lsbvar.sampler.kernels.gibbs.coefficients import add_effect_precision, add_pulled
from lsbvar.sampler.kernels.likelihood.statistics import sum_clusters
from lsbvar.sampler.kernels.likelihood.tabulation import load_pack, log_mixture, set_tables
from lsbvar.sampler.kernels.metropolis import accepts, uniform_below
from lsbvar.sampler.kernels.moves.force import set_force
from lsbvar.sampler.kernels.moves.mass import draw_momentum, learn_mass, learn_step
from lsbvar.sampler.kernels.simd.algebra import (
    clear,
    copy,
    multiply,
    swap_rows,
)
from lsbvar.sampler.kernels.simd.decorators import kernel, replaceable
from lsbvar.sampler.kernels.simd.elementary import log
from lsbvar.sampler.kernels.simd.packs import (
    WIDTH,
    positions,
    repeat,
    span,
    total,
    where,
)
from lsbvar.sampler.kernels.state import (
    SWAP,
    TRAJECTORY,
    Data,
    State,
    WorkingPrior,
)
from lsbvar.sampler.kernels.sticks.logistic import log_stick_prior
from lsbvar.sampler.kernels.workspace import Work

_MOST_STEPS = 50  # in half a plain trajectory
_DIVERGENT = 1000.0  # an error in the energy that means the steps have left the trajectory
_SWAPPED = 4  # the first of the two sticks is one of this many


@kernel
def follow_trajectory(
    state: State, data: Data, prior: WorkingPrior, work: Work, rng: Generator
) -> None:
    plan, path = work.plan, work.trajectory
    (J, size), r = path.old_atoms.shape, path.old_G.shape[1]
    sticks = min(J, data.components - 1)
    if sticks == 0 or rng.random() >= plan.trajectories:
        return
    swaps = sticks > 1 and rng.random() < plan.swaps
    first = uniform_below(min(_SWAPPED, sticks - 1), rng) if swaps else -1
    steps = int(min(plan.duration / state.step[0] + 1, _MOST_STEPS) * (1.5 if swaps else 1.0))
    step = state.step[0] * (0.5 + rng.random()) * (0.8 if swaps else 1.0)

    fix_outsiders(state, data, prior, work)
    if work.tuning[0] or state.shares[0] < 0:
        learn_mass(state, data, work)
    copy(state.atoms, path.old_atoms, J, size)
    copy(state.G, path.old_G, data.k, r)
    copy(state.alpha, path.old_alpha, sticks, data.m)
    draw_momentum(state, data, prior, work, first, rng)

    log_ratio = _energy(state, data, prior, work)
    _leapfrog(state, data, prior, work, step, steps, first, True)
    if swaps:
        swap_rows(state.atoms, first, first + 1)
        swap_rows(state.alpha, first, first + 1)
        swap_rows(path.stick_momentum, first, first + 1)
        for a in range(first * size, (first + 1) * size):
            path.momentum[a], path.momentum[a + size] = path.momentum[a + size], path.momentum[a]
    _leapfrog(state, data, prior, work, step, steps, first, False)
    log_ratio -= _energy(state, data, prior, work)
    work.diverged[0] = not log_ratio > -_DIVERGENT

    if not accepts(log_ratio, SWAP if swaps else TRAJECTORY, state, rng):
        copy(path.old_atoms, state.atoms, J, size)
        copy(path.old_G, state.G, data.k, r)
        copy(path.old_alpha, state.alpha, sticks, data.m)
    if work.tuning[0] and not swaps:
        learn_step(state, work, log_ratio)


@replaceable
def fix_outsiders(state: State, data: Data, prior: WorkingPrior, work: Work) -> None:
    """Gather what stays fixed. But for the insiders' L, vec G is N⁻¹(G_shift, G_precision)."""
    path, k, d, H = work.trajectory, data.k, data.d, data.components
    J, r, exact = len(path.shares), data.p + data.q, work.exact.statistics
    sum_clusters(state, data, work)
    for i in range(data.subjects):
        path.insider[i] = state.labels[i] < J
    for row in range(k * d, len(exact)):
        for i in range(0, data.subjects, WIDTH):
            path.rough.statistics[row, span(i)] = exact[row, span(i)]
    clear(path.G_precision, k * r, k * r)
    add_effect_precision(path.G_precision, 0, data, prior, work)
    everybody = work.moments[H]
    for h in range(J, H):  # take the outsiders' own dynamics off ∑ e u'
        for j in range(k if work.counts[h] else 0):
            for a in range(d):
                for column in range(d + k, d + k + r):
                    fitted = state.atoms[h, j * d + a] * work.moments[h, a, column]
                    everybody[d + j, column] -= fitted
    clear(work.square, k * r, 1)
    add_pulled(work.square, 0, 0, everybody, d + k, r, data, work)
    for entry in range(k * r):
        path.G_shift[entry] = prior.G_shift[entry] + work.square[entry, 0]


@kernel
def _leapfrog(
    state: State,
    data: Data,
    prior: WorkingPrior,
    work: Work,
    step: float,
    steps: int,
    first: int,
    outward: bool,
) -> None:
    """Half of a trajectory: out to its middle, or on from there."""
    path, m, velocity = work.trajectory, data.m, work.trajectory.velocity
    (J, size), r = path.old_atoms.shape, path.old_G.shape[1]
    sticks, count = min(J, data.components - 1), J * size + data.k * r
    for n in range(steps + 1):
        blend = 0.0
        if first >= 0:
            time = (n if outward else steps - n) / (2 * steps)
            odds = time / (1 - time)
            odds *= math.sqrt(odds)
            blend = odds / (1 + odds)
        set_force(state, data, prior, work, first, blend)
        kick = step if 0 < n < steps else step / 2
        for start in range(0, count, WIDTH):
            path.momentum[span(start)] += kick * path.force[span(start)]
        for h in range(sticks):
            for start in range(0, m, WIDTH):
                path.stick_momentum[h, span(start)] += kick * path.stick_force[h, span(start)]
        if n == steps:
            break
        multiply(velocity, path.inverse_mass, path.momentum, count)
        for h in range(J):
            for entry in range(size):
                state.atoms[h, entry] += step * velocity[h * size + entry]
        for j in range(data.k):
            for column in range(r):
                state.G[j, column] += step * velocity[J * size + j * r + column]
        for h in range(sticks):
            multiply(velocity, path.stick_inverse_mass[h], path.stick_momentum[h], m)
            for j in range(m):
                state.alpha[h, j] += step * velocity[j]


@kernel
def _quadratic(symmetric: ndarray, x: ndarray, n: int, work: Work) -> float:
    """½ x' symmetric x."""
    product, value = work.trajectory.velocity, 0.0
    multiply(product, symmetric, x, n)
    for a in range(n):
        value += x[a] * product[a]
    return value / 2


@kernel
def _energy(state: State, data: Data, prior: WorkingPrior, work: Work) -> float:
    """The kinetic energy less the exact log target."""
    path, x, o = work.trajectory, work.vector, span(0)
    (J, size), r = path.old_atoms.shape, path.old_G.shape[1]
    sticks = min(J, data.components - 1)
    set_tables(work.exact, state, data, work, J)
    loglik = repeat(0.0, work.factor)
    for start in range(0, data.subjects, WIDTH):
        load_pack(data, work, J, start)
        work.chosen[o] = path.insider[span(start)]
        beyond = work.exponent[sticks, o] + log(work.factor[sticks, o])
        own = where(work.chosen[o] > 0, log_mixture(work, J), beyond)
        loglik += where(positions(start) < data.subjects, own, 0)
    energy = _quadratic(path.inverse_mass, path.momentum, J * size + data.k * r, work)
    energy -= total(loglik)
    for h in range(sticks):
        energy += _quadratic(path.stick_inverse_mass[h], path.stick_momentum[h], data.m, work)
        energy -= log_stick_prior(state.alpha[h], state, prior)
    for h in range(J):
        for entry in range(size):
            x[entry] = state.atoms[h, entry] - state.base_mean[entry]
        energy += _quadratic(work.base_precision, x, size, work)
    for j in range(data.k):
        for column in range(r):
            x[j * r + column] = state.G[j, column]
            energy -= path.G_shift[j * r + column] * state.G[j, column]
    return energy + _quadratic(path.G_precision, x, data.k * r, work)
