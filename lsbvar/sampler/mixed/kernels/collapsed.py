"""Reallocate every subject with the atoms integrated out (Neal's algorithm 3).

An atom with many entries fits its own few subjects so well that none of them leaves. Here each is
weighed by what the others in a component predict for it. With B and S a cluster's summed
statistics and V the atoms' prior variances, its evidence m has

    2 log m = B'(S + V⁻¹)⁻¹B − log |S + V⁻¹| − log |V|.

The lanes of a pack are the first WIDTH components. An empty one has sums of 0, so this also opens
clusters. The atoms are stale afterwards.
"""

from __future__ import annotations

import math

from numpy.random import Generator

from lsbvar.errors import NumericalError
from lsbvar.sampler.kernels.likelihood.statistics import count_members
from lsbvar.sampler.kernels.likelihood.tabulation import break_sticks
from lsbvar.sampler.kernels.metropolis import count_proposal
from lsbvar.sampler.kernels.simd.algebra import clear
from lsbvar.sampler.kernels.simd.decorators import inlined, kernel
from lsbvar.sampler.kernels.simd.elementary import exp, log
from lsbvar.sampler.kernels.simd.packs import (
    WIDTH,
    Pack,
    absolute,
    positions,
    repeat,
    span,
    total,
    where,
)
from lsbvar.sampler.kernels.state import BIRTH
from lsbvar.sampler.mixed.kernels.arrays import Rows, Scratch, Unknowns
from lsbvar.sampler.mixed.kernels.likelihoods import fill_tables, set_tables
from lsbvar.sampler.mixed.kernels.sums import pair_row

_EVIDENCE, _CHANCE = range(2)  # the rows of `work.by_component`


@kernel
def allocate_without_atoms(state: Unknowns, data: Rows, work: Scratch, rng: Generator) -> None:
    """The statistics must be up to date."""
    count, sums, own, o = min(WIDTH, data.components), work.cluster_sums, work.exact, span(0)
    count_members(state, data, work)
    set_tables(own, state, data, work, count)
    clear(sums, len(sums), WIDTH)
    for start in range(0, data.subjects, WIDTH):
        fill_tables(own, data, 0, 0, start, start + WIDTH)
        for i in range(start, min(start + WIDTH, data.subjects)):
            _add(i, _lane(state.labels[i]), work)
    work.by_component[_EVIDENCE, o] = _evidence(0, repeat(0.0, sums), state, data, work)
    for start in range(0, data.subjects, WIDTH):
        fill_tables(own, data, 0, count, start, start + WIDTH)
        break_sticks(data, work, count)
        for i in range(start, min(start + WIDTH, data.subjects)):
            old = state.labels[i]
            if old >= count:
                continue
            # The subject is taken out of its own component, and added to each of the others.
            sign, before = 1 - 2 * _lane(old), work.by_component[_EVIDENCE, o]
            after = _evidence(i, sign, state, data, work)
            work.by_component[_CHANCE, o] = sign * (after - before)
            new = _choose(i - start, count, work, rng)
            work.counts[old] -= 1
            count_proposal(BIRTH, work.counts[new] == 0, state)
            work.counts[new] += 1
            if new != old:
                change = _lane(new) - _lane(old)
                _add(i, change, work)
                work.by_component[_EVIDENCE, o] = where(absolute(change) > 0, after, before)
                state.labels[i] = new


@inlined
def _lane(h: int) -> Pack:
    """1 in lane h, and 0 elsewhere."""
    return where(absolute(positions(-h)) > 0, 0, 1)


@kernel
def _add(i: int, times: Pack, work: Scratch) -> None:
    for row in range(len(work.cluster_sums)):
        work.cluster_sums[row, span(0)] += times * work.exact.statistics[row, i]


@kernel
def _evidence(i: int, times: Pack, state: Unknowns, data: Rows, work: Scratch) -> Pack:
    """log m of each component, with subject i added to it so many times."""
    sums, own, system, o = work.cluster_sums, work.exact.statistics, work.cluster_system, span(0)
    twice = repeat(0.0, sums)
    for a in range(data.k):
        first, product = data.first_entry[a], repeat(1.0, sums)
        d = data.first_entry[a + 1] - first
        for x in range(d):  # as L Δ L', with Δ L' above the diagonal and L below it
            variance = state.cluster_var[data.atom_group[first + x]]
            for y in range(x, d + 1):
                row = pair_row(data, a, x, y) if y < d else first + x
                value = sums[row, o] + times * own[row, i] + (1 / variance if y == x else 0.0)
                for above in range(x):
                    value -= system[x, above, o] * system[above, y, o]
                system[x, y, o] = value
            inverse = 1 / system[x, x, o]
            for y in range(x + 1, d):
                system[y, x, o] = system[x, y, o] * inverse
            twice += system[x, d, o] * system[x, d, o] * inverse
            product *= system[x, x, o] * variance
            if x % 8 == 7 or x == d - 1:
                twice, product = twice - log(product), repeat(1.0, sums)
    return twice / 2


@inlined
def _choose(lane: int, count: int, work: Scratch, rng: Generator) -> int:
    """In proportion to the weight times exp(`_CHANCE`), for the subject in this lane."""
    chance, peak, o = work.by_component[_CHANCE], -math.inf, span(0)
    for h in range(count):
        chance[h] += work.exponent[h, lane]
        peak = max(peak, chance[h])
    chance[o] = where(positions(0) < count, exp(chance[o] - peak), 0)
    for h in range(count):
        chance[h] *= work.factor[h, lane]
    mass = total(chance[o])
    if not 0 < mass < math.inf:
        raise NumericalError("a subject's likelihood is not finite")
    mass *= rng.random()
    for h in range(count - 1):
        mass -= chance[h]
        if mass < 0:
            return h
    return count - 1
