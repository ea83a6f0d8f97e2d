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

from lsbvar.sampler.kernels.simd.algebra import clear, factor, solve_upper, squared_column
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
    sums, own = work.moments[row], work.by_subject[i]
    if work.row_members[row] == 0:
        clear(sums, len(sums), sums.shape[1])
    # Packs overlap where q is not a whole number of them. With the entries innermost, each store
    # has landed by the time that it is loaded again.
    for level in range(levels):
        column = data.level_column[level]
        for start in range(0, q, WIDTH):
            signed, s = sign * z[span(start)], span(level * q + start)
            for entry in range(len(sums)):
                sums[entry, s] += own[entry, column] * signed
    for a in range(data.k):
        for start in range(0, work.columns[a], WIDTH):
            for entry in range(data.first_entry[a], data.first_entry[a + 1]):
                sums[entry, span(levels * q + start)] += sign * own[entry, span(start)]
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
    state: Unknowns, data: Rows, prior: RowsPrior, work: Scratch, rng: Generator, kept: float
) -> None:
    """Replace x by μ + kept (x − μ) + √(1 − kept²) × a fresh draw's departure from μ.

    That is a plain draw at 0. Below 0 it is Adler's overrelaxation, which carries the block on
    along whatever ridge it shares with D, the gaps or the allocations. x must then be current.
    """
    sum_clusters(state, data, work)
    for a in range(data.k):
        _factor_response(a, state, data, prior, work)
        first, size, G = data.first_entry[a], shared_count(a, data, work), state.G[a]
        d = data.first_entry[a + 1] - first
        # An atom's μ is linear in G: it departs from that at the old G, and joins that at the new.
        for h in range(data.components):
            if work.members[h]:
                block = work.blocks[h]
                for x in range(d if kept else 0):
                    now = _whitened(block, x, d, state.atoms[h, first:])
                    now += dot(block[x, d:], G, size)
                    block[x, d + size] += kept * (now - block[x, d + size])
        for x in range(size if kept else 0):
            now = _whitened(work.system, x, size, G)
            work.system[x, size] += kept * (now - work.system[x, size])
        _draw(work.system, size, size, G, kept, rng)
        for h in range(data.components):
            if work.members[h]:
                block = work.blocks[h]
                for x in range(d):
                    block[x, d + size] -= dot(block[x, d:], G, size)
                _draw(block, d, d + size, state.atoms[h, first:], kept, rng)


@inlined
def _whitened(factored: ndarray, row: int, n: int, x: ndarray) -> float:
    """A row of U x."""
    value = 0.0
    for column in range(row, n):
        value += factored[row, column] * x[column]
    return value


@kernel
def _draw(
    factored: ndarray, n: int, column: int, out: ndarray, kept: float, rng: Generator
) -> None:
    fresh = math.sqrt(1 - kept * kept)
    for x in range(n):
        out[x] = factored[x, column] + fresh * rng.standard_normal()
    solve_upper(factored, n, out)
