"""Redraw a pack's labels among the leading components, with each value's λ integrated out.

Given λ, a subject holds on to its cluster: the values that the cluster fits badly count for little.
Without λ the errors are Student t, and the subject effects b no longer integrate out. So they are
carried along instead, as b_h = b − A (θ_h − θ_c), where A = (D⁻¹ + S_ζζ)⁻¹ S_ζg is their regression
on the atom under weights that leave λ out. That shift depends on neither the label nor b, so this
is a Gibbs step. λ must be drawn next.
"""

from __future__ import annotations

from numpy.random import Generator

from lsbvar.sampler.kernels.gibbs.allocation import choose_components
from lsbvar.sampler.kernels.likelihood.tabulation import break_sticks
from lsbvar.sampler.kernels.simd.algebra import clear, combine
from lsbvar.sampler.kernels.simd.decorators import inlined, kernel
from lsbvar.sampler.kernels.simd.elementary import log
from lsbvar.sampler.kernels.simd.packs import WIDTH, span
from lsbvar.sampler.mixed.kernels.arrays import Rows, Scratch, Unknowns


@kernel
def reallocate(pack: int, state: Unknowns, data: Rows, work: Scratch, rng: Generator) -> None:
    """Must follow `draw_latents`, whose effects and errors it keeps up to date."""
    J, start, tables, o = work.pace.reallocated, pack * WIDTH, work.exact, span(0)
    e = len(data.effect_column)
    clear(work.change, len(work.change), WIDTH)
    _add_atoms(1.0, start, state, data, work)
    clear(tables.loglik, J, WIDTH)
    for a in range(data.k):
        _regress_effects(a, pack, state, data, work)
        _weigh(a, pack, state, data, work)
    sticks = min(J, data.components - 1)
    combine(tables.logit, tables.alpha, tables.w, sticks, data.m, start, start + WIDTH)
    break_sticks(data, work, J)
    choose_components(state, data, work, J, start, rng)
    _add_atoms(-1.0, start, state, data, work)
    for a in range(data.k):
        first, moved = data.first_entry[a], work.effects_under[0]
        d = data.first_entry[a + 1] - first
        clear(moved, e, WIDTH)
        for j in range(e):
            for x in range(d):
                moved[j, o] += work.shift[a, j, e + x, o] * work.change[first + x, o]
        for slot in range(data.first_slot[pack], data.first_slot[pack + 1]):
            _load(a, slot, data, work)
            error = work.errors[slot, a, o]
            for j in range(e):
                error -= work.own[j, o] * moved[j, o]
            for x in range(d):
                error += work.own[e + x, o] * work.change[first + x, o]
            work.errors[slot, a, o] = error


@kernel
def _add_atoms(sign: float, start: int, state: Unknowns, data: Rows, work: Scratch) -> None:
    for lane in range(min(WIDTH, data.subjects - start)):
        atom = state.atoms[state.labels[start + lane]]
        for entry in range(len(atom)):
            work.change[entry, lane] += sign * atom[entry]


@kernel
def _load(a: int, slot: int, data: Rows, work: Scratch) -> None:
    """own = (ζ, g) at a slot."""
    e, features, o = len(data.effect_column), data.features[slot], span(0)
    for j in range(e):
        work.own[j, o] = features[data.feature[a, data.effect_column[j]], o]
    for x in range(data.first_entry[a + 1] - data.first_entry[a]):
        work.own[e + x, o] = (
            features[data.feature[a, x], o] * work.sources[slot, data.source[a, x], o]
        )


@inlined
def _regress_effects(a: int, pack: int, state: Unknowns, data: Rows, work: Scratch) -> None:
    """Turn [D⁻¹ + S_ζζ | S_ζg] into [I | A], by Gauss and Jordan."""
    e, system, o = len(data.effect_column), work.shift[a], span(0)
    width = e + data.first_entry[a + 1] - data.first_entry[a]
    for j in range(e):
        for x in range(width):
            system[j, x, o] = work.effect_precision[a, j, x] if x < e else 0.0
    for slot in range(data.first_slot[pack], data.first_slot[pack + 1] * (e > 0)):
        _load(a, slot, data, work)
        weight = work.weight[slot, a, o] / state.value_scale[slot, a, o]
        for j in range(e):
            weighted = weight * work.own[j, o]
            for x in range(width):
                system[j, x, o] += weighted * work.own[x, o]
    for j in range(e):
        inverse = 1 / system[j, j, o]
        for x in range(j, width):
            system[j, x, o] *= inverse
        for other in range(e):
            share = system[other, j, o]
            for x in range(j, width * (other != j)):
                system[other, x, o] -= share * system[j, x, o]


@inlined
def _weigh(a: int, pack: int, state: Unknowns, data: Rows, work: Scratch) -> None:
    """Add response a's log density under each component, and that of its effects there."""
    J, e, first, o = work.pace.reallocated, len(data.effect_column), data.first_entry[a], span(0)
    d, df, loglik = data.first_entry[a + 1] - first, state.value_df[a], work.exact.loglik
    begin, end, under = data.first_slot[pack], data.first_slot[pack + 1], work.effects_under
    for h in range(J):
        work.products[h, o] = 1.0
        for j in range(e):
            effect = 0 - work.solution[a * e + j, o]
            for x in range(d):
                effect += work.shift[a, j, e + x, o] * (
                    work.change[first + x, o] - state.atoms[h, first + x]
                )
            under[h, j, o] = effect
            for t in range(j + 1):
                precision = work.effect_precision[a, j, t] * (0.5 if t == j else 1.0)
                loglik[h, o] -= precision * effect * under[h, t, o]
    for slot in range(begin, end):
        _load(a, slot, data, work)
        weight, whole = (
            work.weight[slot, a, o] / state.value_scale[slot, a, o] / df,
            work.errors[slot, a, o],
        )
        for j in range(e):
            whole -= work.own[j, o] * work.solution[a * e + j, o]
        for x in range(d):
            whole += work.own[e + x, o] * work.change[first + x, o]
        for h in range(J):
            error, atom = whole, state.atoms[h, first:]
            for j in range(e):
                error -= work.own[j, o] * under[h, j, o]
            for x in range(d):
                error -= work.own[e + x, o] * atom[x]
            work.products[h, o] *= 1 + weight * error * error
            if (slot - begin) % 6 == 5 or slot == end - 1:
                loglik[h, o] -= (df + 1) / 2 * log(work.products[h, o])
                work.products[h, o] = 1.0
