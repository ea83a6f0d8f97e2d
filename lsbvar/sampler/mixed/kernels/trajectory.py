"""This likelihood's side of the Hamiltonian move: see `kernels.moves.hamiltonian`.

Besides the leading atoms and sticks, it moves the effects of z on the cluster's own columns. Those
are what trades off against membership.
"""

from __future__ import annotations

from numpy.random import Generator

from lsbvar.sampler.kernels.moves.force import set_scores
from lsbvar.sampler.kernels.moves.mass import padded_share
from lsbvar.sampler.kernels.simd.algebra import clear, combine, invert, project
from lsbvar.sampler.kernels.simd.decorators import inlined, kernel
from lsbvar.sampler.kernels.simd.packs import WIDTH, positions, repeat, span, total, where
from lsbvar.sampler.kernels.sticks.logistic import stick_prior_slopes
from lsbvar.sampler.kernels.workspace import TILE
from lsbvar.sampler.mixed.kernels.arrays import Rows, RowsPrior, Scratch, Unknowns
from lsbvar.sampler.mixed.kernels.block import shared_count, shared_precision, sum_clusters
from lsbvar.sampler.mixed.kernels.likelihoods import fill_tables, set_tables
from lsbvar.sampler.mixed.kernels.sums import pair_row


@kernel
def fix_outsiders(state: Unknowns, data: Rows, prior: RowsPrior, work: Scratch) -> None:
    path, exact = work.trajectory, work.exact.statistics
    (J, size), r = path.old_atoms.shape, path.old_G.shape[1]
    sum_clusters(state, data, work)
    for h in range(data.components):
        work.counts[h] = work.members[h]
    for i in range(data.subjects):
        path.insider[i] = state.labels[i] < J
    for row in range(size, len(exact)):
        for i in range(0, data.subjects, WIDTH):
            path.rough.statistics[row, span(i)] = exact[row, span(i)]
    for a in range(data.k):
        gram, count = work.gram[a], shared_count(a, data, work)
        for x in range(r):
            for y in range(r):
                path.G_precision[a * r + x, a * r + y] = gram[x, y]
            path.G_precision[a * r + x, a * r + x] += shared_precision(a, x, state, data, prior)
            shift = gram[x, count]
            for y in range(r, count):
                shift -= gram[x, y] * state.G[a, y]
            for h in range(J, data.components):
                for entry in range(
                    data.first_entry[a], data.first_entry[a + 1] * (work.members[h] > 0)
                ):
                    shift -= state.atoms[h, entry] * work.moments[work.row_of[h], entry, x]
            path.G_shift[a * r + x] = shift


@kernel
def draw_coefficient_momentum(
    state: Unknowns, data: Rows, prior: RowsPrior, work: Scratch, first: int, rng: Generator
) -> None:
    """Responses are separate regressions, so the mass has a block for each."""
    path, mass, offset = work.trajectory, work.square, len(data.level_column) * data.q
    (J, _), r = path.old_atoms.shape, path.old_G.shape[1]
    for a in range(data.k):
        entry, gram = data.first_entry[a], work.gram[a]
        d = data.first_entry[a + 1] - entry
        count, occupied = J * d + r, 0.0
        clear(mass, count, count)
        for h in range(J):
            share = padded_share(state, h, first)
            occupied += share
            for x in range(d):
                for y in range(d):
                    mass[h * d + x, h * d + y] = share * gram[offset + x, offset + y]
                mass[h * d + x, h * d + x] += work.base_precision[entry + x, entry + x]
                for y in range(r):
                    mass[h * d + x, J * d + y] = share * gram[offset + x, y]
        for x in range(r):
            for y in range(r):
                extra = max(occupied - 1, 0.0) * gram[x, y]
                mass[J * d + x, J * d + y] = path.G_precision[a * r + x, a * r + y] + extra
        invert(mass, count, mass, work.scratch)
        for x in range(count):
            work.vector[x] = 0.0
        for x in range(count):
            noise = rng.standard_normal()
            for y in range(x, count):
                work.vector[y] += noise * work.scratch[x, y]
        for x in range(count):
            row = _place(x, a, data, work)
            path.momentum[row] = work.vector[x]
            for y in range(count):
                work.places[y] = work.places[y] if x else _place(y, a, data, work)
                path.inverse_mass[row, work.places[y]] = mass[x, y]


@kernel
def _place(x: int, a: int, data: Rows, work: Scratch) -> int:
    """Where entry x of response a's block lies among all the coefficients that move."""
    (J, size), r = work.trajectory.old_atoms.shape, work.trajectory.old_G.shape[1]
    d = data.first_entry[a + 1] - data.first_entry[a]
    if x < J * d:
        return x // d * size + data.first_entry[a] + x % d
    return J * size + a * r + x - J * d


@kernel
def set_force(
    state: Unknowns, data: Rows, prior: RowsPrior, work: Scratch, first: int, blend: float
) -> None:
    path, rough, levels = work.trajectory, work.trajectory.rough, data.k * data.cluster_levels
    J, size = path.old_atoms.shape
    sticks, features = min(J, data.components - 1), rough.terms.shape[1]
    set_tables(rough, state, data, work, J)
    for h in range(J):
        for entry in range(size):
            path.atoms_by_entry[entry, h] = state.atoms[h, entry]
    clear(path.atom_sums, J, features)
    clear(path.stick_sums, sticks, data.m)
    clear(path.level_sums, levels, data.q)
    for start in range(0, data.subjects, TILE):
        stop = min(start + TILE, data.subjects)
        fill_tables(rough, data, J, J, start, stop)
        set_scores(data, work, start, stop, first, blend)
        project(path.atom_sums, rough.loglik, rough.statistics, J, features, start, stop)
        project(path.stick_sums, rough.logit, rough.w, sticks, data.m, start, stop)
        if levels:
            combine(path.mean_atom, path.atoms_by_entry, rough.loglik, size, J, 0, stop - start)
            _set_fitted(data, work, start, stop)
            project(path.level_sums, path.fitted, rough.z, levels, data.q, start, stop)
    _coefficient_force(state, data, work)
    for h in range(sticks):
        for j in range(data.m):
            slope = stick_prior_slopes(state.alpha[h, j], j, state, prior)[0]
            path.stick_force[h, j] = path.stick_sums[h, j] + slope


@inlined
def _set_fitted(data: Rows, work: Scratch, start: int, stop: int) -> None:
    """S_gg,i times the subject's mean atom, at the columns that z acts on."""
    path = work.trajectory
    for a in range(data.k):
        first = data.first_entry[a]
        for level in range(data.cluster_levels):
            for i in range(start, stop, WIDTH):
                value = repeat(0.0, path.fitted)
                for x in range(data.first_entry[a + 1] - first):
                    row = pair_row(data, a, x, data.level_column[level])
                    value += (
                        path.mean_atom[first + x, span(i - start)]
                        * path.rough.statistics[row, span(i)]
                    )
                path.fitted[a * data.cluster_levels + level, span(i - start)] = value


@inlined
def _coefficient_force(state: Unknowns, data: Rows, work: Scratch) -> None:
    path = work.trajectory
    (J, size), r = path.old_atoms.shape, path.old_G.shape[1]
    for h in range(J):
        atom, sums, force, row = state.atoms[h], path.atom_sums[h], path.force[h * size :], size
        for a in range(data.k):
            for x in range(data.first_entry[a], data.first_entry[a + 1]):
                value = sums[x] - work.base_precision[x, x] * atom[x]
                for y in range(data.first_entry[a], x):
                    value -= sums[row] * atom[y]
                    force[y] -= sums[row] * atom[x]
                    row += 1
                force[x] = value - sums[row] * atom[x]
                row += 1
    for a in range(data.k):
        force = path.force[J * size + a * r :]
        for level in range(data.cluster_levels):
            for j in range(data.q):
                x = level * data.q + j
                force[x] = (
                    path.G_shift[a * r + x] - path.level_sums[a * data.cluster_levels + level, j]
                )
        for x in range(r):
            pulled = repeat(0.0, path.force)
            for y in range(0, r, WIDTH):
                inside = where(positions(y) < r, state.G[a, span(y)], 0)
                pulled += inside * work.gram[a, x, span(y)]
            shrunk = path.G_precision[a * r + x, a * r + x] - work.gram[a, x, x]
            force[x] -= total(pulled) + shrunk * state.G[a, x]
