"""The gradient of the Hamiltonian move's target, in single precision.

Leapfrog steps are reversible and keep volume under any force that depends on the position alone,
so the force may be rough. The move is accepted on the exact density, in hamiltonian.py.

With responsibilities r_ih, the score of α_h is ∑_i s_ih w_i, where s_ih = r_ih − ν_ih ∑_{l≥h} r_il.
The atoms and G get regression scores weighted by r.
"""

from __future__ import annotations

from lsbvar.sampler.kernels.likelihood.statistics import pair
from lsbvar.sampler.kernels.likelihood.tabulation import fill_tables, set_tables
from lsbvar.sampler.kernels.simd.algebra import (
    clear,
    combine,
    multiply,
    project,
)
from lsbvar.sampler.kernels.simd.decorators import inlined, kernel, replaceable
from lsbvar.sampler.kernels.simd.elementary import rough_exp
from lsbvar.sampler.kernels.simd.packs import (
    WIDTH,
    maximum,
    minimum,
    repeat,
    span,
    total,
)
from lsbvar.sampler.kernels.state import (
    Data,
    State,
    WorkingPrior,
)
from lsbvar.sampler.kernels.sticks.logistic import stick_prior_slopes
from lsbvar.sampler.kernels.workspace import TILE, Work


@replaceable
def set_force(
    state: State, data: Data, prior: WorkingPrior, work: Work, first: int, blend: float
) -> None:
    """`blend` (0 to ½) is how far sticks `first` and `first + 1` have gone towards swapping."""
    path, rough, k, d = work.trajectory, work.trajectory.rough, data.k, data.d
    J, size = len(path.shares), k * d
    sticks, features = min(J, data.components - 1), rough.terms.shape[1]
    set_tables(rough, state, data, work, J)
    for h in range(J):
        for entry in range(size):
            path.atoms_by_entry[entry, h] = state.atoms[h, entry]
    clear(path.atom_sums, J, features)
    clear(path.stick_sums, sticks, data.m)
    clear(path.level_sums, k, data.q)
    clear(path.slope_sums, k, data.p)
    for start in range(0, data.subjects, TILE):
        stop = min(start + TILE, data.subjects)
        fill_tables(rough, data, J, J, start, stop)
        set_scores(data, work, start, stop, first, blend)
        project(path.atom_sums, rough.loglik, rough.statistics, J, features, start, stop)
        project(path.stick_sums, rough.logit, rough.w, sticks, data.m, start, stop)
        combine(path.mean_atom, path.atoms_by_entry, rough.loglik, size, J, 0, stop - start)
        _sum_fitted(data, work, start, stop)
        project(path.level_sums, path.fitted, rough.z, k, data.q, start, stop)
    _coefficient_force(state, data, work)
    for h in range(sticks):
        for j in range(data.m):
            slope = stick_prior_slopes(state.alpha[h, j], j, state, prior)[0]
            path.stick_force[h, j] = path.stick_sums[h, j] + slope


@kernel
def set_scores(data: Data, work: Work, start: int, stop: int, first: int, blend: float) -> None:
    """Replace a tile's `loglik` by r, and its `logit` by s.

    While sticks a and b = a + 1 swap, their weights are symmetric at blend = ½:
    w_a = R ν_a (1 − blend ν_b) and w_b = R ν_b (1 − (1 − blend) ν_a), with R the stick before them.
    """
    path = work.trajectory
    r, nu, leave = path.rough.loglik, path.rough.logit, path.leave
    J = len(path.shares)
    sticks, a, b = min(J, data.components - 1), first, first + 1
    for i in range(start, stop, WIDTH):
        s = span(i - start)
        peak = r[0, s]
        for h in range(1, J):
            peak = maximum(r[h, s], peak)
        left, mass = repeat(1.0, r), repeat(0.0, r)
        for h in range(J):
            share = left * rough_exp(r[h, s] - peak)
            if h < sticks:
                # The bounds keep every product clear of the slow, denormal numbers.
                odds = rough_exp(minimum(maximum(0 - nu[h, s], -20), 20))
                take = 1 / (1 + odds)
                nu[h, s], leave[h, s] = take, odds * take
                share *= take
                left = maximum(left * odds * take, 1e-15)
            r[h, s] = share
            mass += share
        gain_a = gain_b = repeat(0.0, r)
        if blend:
            mass -= r[a, s] + r[b, s]
            yielded, passed = 1 - blend * nu[b, s], leave[a, s] + blend * nu[a, s]
            gain_b = 0 - r[a, s] * blend * nu[b, s] * leave[b, s]
            gain_a = r[b, s] / leave[a, s] * blend * nu[a, s]
            r[a, s] *= yielded
            r[b, s] *= passed / leave[a, s]
            mass = maximum(mass, 0) + r[a, s] + r[b, s]
        scale = path.insider[span(i)] / mass
        later = 1 - path.insider[span(i)]
        for h in range(J - 1, -1, -1):
            share = r[h, s] * scale
            later += share
            r[h, s] = share
            if h < sticks:
                nu[h, s] = share - nu[h, s] * later
        if blend:
            nu[a, s] += gain_a * scale
            nu[b, s] += gain_b * scale


@inlined
def _sum_fitted(data: Data, work: Work, start: int, stop: int) -> None:
    """With Ā_i = ∑_h r_ih A_h: add ∑ Ā_i S_gx,i to `slope_sums`, and put Ā_i ∑ g in `fitted`."""
    path, k, d = work.trajectory, data.k, data.d
    for j in range(k):
        for t in range(data.p + 1):
            row, running = pair(data, d + k + t, 0), repeat(0.0, path.fitted)
            for i in range(start, stop, WIDTH):
                value = repeat(0.0, path.fitted)
                for a in range(d):
                    products = path.rough.statistics[row + a, span(i)]
                    value += path.mean_atom[j * d + a, span(i - start)] * products
                path.fitted[j, span(i - start)] = value
                running += value
            if t < data.p:
                path.slope_sums[j, t] += total(running)


@inlined
def _coefficient_force(state: State, data: Data, work: Work) -> None:
    path, precision, k, d = work.trajectory, work.noise_precision, data.k, data.d
    J, size, r, fitted = len(path.shares), k * d, data.p + data.q, work.vector
    for h in range(J):
        for t in range(k):
            for a in range(d):
                value = 0.0
                for b in range(d):
                    products = path.atom_sums[h, pair(data, max(a, b), min(a, b))]
                    value += state.atoms[h, t * d + b] * products
                fitted[t * d + a] = value
        for j in range(k):
            for a in range(d):
                entry = j * d + a
                value = path.atom_sums[h, entry]
                for t in range(k):
                    value -= precision[j, t] * fitted[t * d + a]
                for other in range(size):
                    away = state.atoms[h, other] - state.base_mean[other]
                    value -= work.base_precision[entry, other] * away
                path.force[h * size + entry] = value
    for j in range(k):
        for column in range(r):
            fitted[j * r + column] = state.G[j, column]
    multiply(path.velocity, path.G_precision, fitted, k * r)
    for j in range(k):
        for column in range(r):
            value = path.G_shift[j * r + column] - path.velocity[j * r + column]
            for t in range(k):
                if column < data.p:
                    value -= precision[j, t] * path.slope_sums[t, column]
                else:
                    value -= precision[j, t] * path.level_sums[t, column - data.p]
            path.force[J * size + j * r + column] = value
