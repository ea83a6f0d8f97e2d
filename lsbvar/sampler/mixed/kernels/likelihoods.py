"""Each subject's likelihood under each component, in the form that the shared moves read.

Up to a term that is the same for every component, log L_ih = b_i' θ_h − ½ θ_h' S_gg,i θ_h, where
b_i is the sum of the cluster's columns times what the shared coefficients leave. The statistics
hold b_i, then S_gg,i, and last b_i without the covariate effects that a trajectory moves.
"""

from __future__ import annotations

from numpy.random import Generator

from lsbvar.sampler.kernels.simd.algebra import combine, copy
from lsbvar.sampler.kernels.simd.decorators import kernel
from lsbvar.sampler.kernels.simd.packs import WIDTH, span
from lsbvar.sampler.kernels.workspace import Tables
from lsbvar.sampler.mixed.kernels.arrays import Rows, RowsPrior, Scratch, Unknowns
from lsbvar.sampler.mixed.kernels.block import dot, draw_block
from lsbvar.sampler.mixed.kernels.sums import pair_row


@kernel
def refresh_statistics(state: Unknowns, data: Rows, work: Scratch) -> None:
    """Bring the last statistics up to date with the shared coefficients."""
    q, levels, tile = data.q, len(data.level_column), work.crossed.shape[1]
    base, effects = work.exact.terms.shape[1], work.by_level[0] if levels else work.crossed
    for a in range(data.k):
        last, G, held = work.columns[a] - 1, state.G[a], levels - data.cluster_levels
        for level in range(held):
            for j in range(q):
                effects[level, j] = G[(data.cluster_levels + level) * q + j]
        for start in range(0, data.subjects, tile):
            stop = min(start + tile, data.subjects)
            combine(work.crossed, effects, data.z, held, q, start, stop)
            for entry in range(data.first_entry[a], data.first_entry[a + 1]):
                for i in range(start, stop):
                    own = work.by_subject[i, entry]
                    value = own[last] - dot(own, G[levels * q :], last)
                    for level in range(held):
                        column = data.level_column[data.cluster_levels + level]
                        value -= work.crossed[level, i - start] * own[column]
                    work.exact.statistics[base + entry, i] = value


@kernel
def draw_coefficients(
    state: Unknowns, data: Rows, prior: RowsPrior, work: Scratch, rng: Generator
) -> None:
    draw_block(state, data, prior, work, rng, 0.0)
    refresh_statistics(state, data, work)


@kernel
def set_tables(tables: Tables, state: Unknowns, data: Rows, work: Scratch, count: int) -> None:
    for a in range(data.k):
        for level in range(data.cluster_levels):
            for j in range(data.q):
                tables.levels[a * data.cluster_levels + level, j] = state.G[a, level * data.q + j]
    for h in range(count):
        atom, terms, row = state.atoms[h], tables.terms[h], len(data.atom_group)
        for a in range(data.k):
            for x in range(data.first_entry[a], data.first_entry[a + 1]):
                terms[x] = atom[x]
                for y in range(data.first_entry[a], x + 1):
                    terms[row] = -atom[x] * atom[y]
                    row += 1
                terms[row - 1] /= 2
    copy(state.alpha, tables.alpha, min(count, data.components - 1), data.m)


@kernel
def fill_tables(tables: Tables, data: Rows, count: int, sticks: int, start: int, stop: int) -> None:
    statistics, features, levels = tables.statistics, tables.terms.shape[1], data.cluster_levels
    combine(tables.level, tables.levels, tables.z, data.k * levels, data.q, start, stop)
    for a in range(data.k):
        first = data.first_entry[a]
        for x in range(data.first_entry[a + 1] - first):
            for i in range(start, stop, WIDTH):
                b = statistics[features + first + x, span(i)]
                for level in range(levels):
                    products = statistics[pair_row(data, a, x, data.level_column[level]), span(i)]
                    b -= tables.level[a * levels + level, span(i - start)] * products
                statistics[first + x, span(i)] = b
    combine(tables.loglik, tables.terms, statistics, count, features, start, stop)
    sticks = min(sticks, data.components - 1)
    combine(tables.logit, tables.alpha, tables.w, sticks, data.m, start, stop)
