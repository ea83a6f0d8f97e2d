"""For each response, one Gaussian block of the shared coefficients and the occupied atoms.

With C_h the sums of cluster h's own columns times all columns, and V the atoms' prior variances,
each cluster's [S_gg,h + V⁻¹ | C_h] is factored to [U_h | R_h]. The shared coefficients then have
the system gram + prior − ∑ R_h'R_h, with the atoms integrated out. The same terms give the
evidence of a partition.
"""

from __future__ import annotations

import math

from numpy import ndarray
from numpy.random import Generator

from lsbvar.sampler.kernels.simd.algebra import draw_gaussian, factor, squared_column
from lsbvar.sampler.kernels.simd.decorators import inlined, kernel
from lsbvar.sampler.kernels.simd.packs import WIDTH, positions, repeat, span, total, where
from lsbvar.sampler.mixed.kernels.arrays import Rows, RowsPrior, Scratch, Unknowns


@inlined
def shared_count(a: int, data: Rows, work: Scratch) -> int:
    return len(data.level_column) * data.q + work.columns[a] - 1


@inlined
def shared_precision(a: int, j: int, state: Unknowns, data: Rows, prior: RowsPrior) -> float:
    group = data.shared_group[a, j]
    return 1 / prior.free_var if group < 0 else 1 / state.shared_scale[group] ** 2


@inlined
def dot(left: ndarray, right: ndarray, count: int) -> float:
    running = repeat(0.0, left)
    for start in range(0, count, WIDTH):
        running += where(positions(start) < count, left[span(start)] * right[span(start)], 0)
    return total(running)


@kernel
def sum_clusters(state: Unknowns, data: Rows, work: Scratch) -> None:
    """Bring `moments` and `members` up to date, by moving the subjects that are in the wrong row.

    Labels are often permuted whole. So each component takes the row that most of its subjects are
    in, which a majority vote finds, unless an earlier one has taken it.
    """
    H, row_of, lead, taken = data.components, work.row_of, work.votes[0], work.votes[1]
    for h in range(H):
        work.members[h], row_of[h], lead[h], taken[h] = 0, -1, 0, 0
    for i in range(data.subjects):
        h = state.labels[i]
        work.members[h] += 1
        if lead[h] == 0:
            row_of[h] = work.summed[i]
        lead[h] += 1 if row_of[h] == work.summed[i] else -1
    for h in range(H):
        if row_of[h] >= 0 and not taken[row_of[h]]:
            taken[row_of[h]] = 1
        else:
            row_of[h] = -1
    free = 0
    for h in range(H):
        while row_of[h] < 0:
            row_of[h], free = -1 if taken[free] else free, free + 1
    for i in range(data.subjects):
        old, new = work.summed[i], row_of[state.labels[i]]
        if old != new:
            if old >= 0:
                _shift(i, old, -1.0, data, work)
            _shift(i, new, 1.0, data, work)
            work.summed[i] = new


@kernel
def _shift(i: int, row: int, sign: float, data: Rows, work: Scratch) -> None:
    """Whatever lands beyond a response's last column is never read."""
    q, levels, z = data.q, len(data.level_column), data.z_by_subject[i]
    for a in range(data.k):
        for entry in range(data.first_entry[a], data.first_entry[a + 1]):
            sums, own = work.moments[row, entry], work.by_subject[i, entry]
            for start in range(0, 0 if work.row_members[row] else len(sums), WIDTH):
                sums[span(start)] = 0.0
            for start in range(0, work.columns[a], WIDTH):
                sums[span(levels * q + start)] += sign * own[span(start)]
            for level in range(levels):
                weight, part = sign * own[data.level_column[level]], sums[level * q :]
                for j in range(q):
                    part[j] += weight * z[j]
    work.row_members[row] += int(sign)


@kernel
def _factor_response(a: int, state: Unknowns, data: Rows, prior: RowsPrior, work: Scratch) -> float:
    """Leave `blocks` and `system` factored. Returns twice the log evidence, but for a constant."""
    first, size = data.first_entry[a], shared_count(a, data, work)
    d, offset = data.first_entry[a + 1] - first, len(data.level_column) * data.q
    twice, rows, log_variance = 0.0, 0, 0.0
    for x in range(d):
        log_variance += math.log(state.cluster_var[data.atom_group[first + x]])
    for h in range(data.components):
        if work.members[h]:
            block = work.blocks[h]
            for x in range(d):
                sums = work.moments[work.row_of[h], first + x]
                for y in range(d):
                    block[x, y] = sums[offset + y]
                block[x, x] += 1 / state.cluster_var[data.atom_group[first + x]]
                for start in range(0, size + 1, WIDTH):
                    block[x, span(d + start)] = sums[span(start)]
            twice -= factor(block, d, d + size + 1) + log_variance
            twice += squared_column(block, d, d + size)
            for x in range(d):
                for start in range(0, size + 1, WIDTH):
                    work.stack[rows + x, span(start)] = block[x, span(d + start)]
            rows += d
    gram, stack, system = work.gram[a], work.stack, work.system
    for x in range(0, size, 2):
        for start in range(x - x % WIDTH, size + 1, WIDTH):
            s = span(start)
            one, two = gram[x, s], gram[x + 1, s]
            for row in range(rows):
                one -= stack[row, x] * stack[row, s]
                two -= stack[row, x + 1] * stack[row, s]
            system[x, s], system[x + 1, s] = one, two
    for x in range(size):
        system[x, x] += shared_precision(a, x, state, data, prior)
    return twice - factor(system, size, size + 1) + squared_column(system, size, size)


@kernel
def log_evidence(state: Unknowns, data: Rows, prior: RowsPrior, work: Scratch) -> float:
    sum_clusters(state, data, work)
    twice = 0.0
    for a in range(data.k):
        twice += _factor_response(a, state, data, prior, work)
    return twice / 2


@kernel
def draw_block(
    state: Unknowns, data: Rows, prior: RowsPrior, work: Scratch, rng: Generator
) -> None:
    sum_clusters(state, data, work)
    for a in range(data.k):
        _factor_response(a, state, data, prior, work)
        first, size = data.first_entry[a], shared_count(a, data, work)
        d = data.first_entry[a + 1] - first
        draw_gaussian(work.system, size, size, state.G[a], rng)
        for h in range(data.components):
            if work.members[h]:
                block = work.blocks[h]
                for x in range(d):
                    block[x, d + size] -= dot(block[x, d:], state.G[a], size)
                draw_gaussian(block, d, d + size, state.atoms[h, first:], rng)
