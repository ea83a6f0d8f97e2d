"""The law of a subject's missing responses, and its integral.

Given the rest, the missing entries are N⁻¹(r, Q) about their present values: r is the gradient of
the log density there, and Q has one block for each incomplete visit. With a_t = y_t − B x_t − Γ z,

    r_t = Φ'Σ⁻¹ (a_t+1 − Φ y_t) − Σ⁻¹ (a_t − Φ y_t−1),
    Q_tt = Σ⁻¹ + Φ'Σ⁻¹Φ,        Q_t,t−1 = −Σ⁻¹Φ where the two visits are adjacent.

An observed entry gets a row of the identity and no gradient. So every incomplete visit has the
same k × k block, and a pack of subjects goes through the banded factorisation together.
"""

from __future__ import annotations

from numpy import ndarray

from lsbvar.sampler.kernels.simd.decorators import inlined, kernel, unrolled
from lsbvar.sampler.kernels.simd.elementary import log
from lsbvar.sampler.kernels.simd.memory import known_shape, local_packs
from lsbvar.sampler.kernels.simd.packs import WIDTH, Pack, repeat, span
from lsbvar.sampler.kernels.state import Data, State
from lsbvar.sampler.kernels.workspace import VISIT_TERMS, Band, Work

# The rows of `Band.terms`, which hold what no atom touches. Each is 0 where its step is absent.
(
    _MISSING,
    _TIED,  # what is missing at the visit before
    _ONWARD,  # what is missing here, and is followed by a step
    _BEFORE,  # y_t−1
    _HERE,  # y_t
    _AFTER,  # a_t+1
    _GRADIENT,  # r_t at Φ = 0
    _BLOCK,  # from this row on, Q_tt at Φ = 0
) = range(VISIT_TERMS + 1)


@kernel
def set_level(state: State, data: Data, work: Work, start: int) -> None:
    """band.level = G's part of Γ z, for the pack of subjects at `start`."""
    for j in range(data.k):
        level = repeat(0.0, data.z)
        for column in range(data.q):
            level += state.G[j, data.p + column] * data.z[column, span(start)]
        work.band.level[j, span(0)] = level


@inlined
def load_visits(state: State, data: Data, band: Band, slot: int) -> None:
    gaps, o = data.gaps, span(0)
    before, s, after = span(slot - WIDTH), span(slot), span(slot + WIDTH)
    for j in range(data.k):
        band.near[0, j, o] = gaps.before[j, s] + gaps.linked[s] * state.y[j, before]
        band.near[1, j, o] = state.y[j, s]
        band.near[2, j, o] = gaps.after[j, s] + gaps.linked[after] * state.y[j, after]


@kernel
def load_gaps(state: State, data: Data, work: Work, start: int) -> Pack:
    """Fill `band.terms`, after `set_level`.

    Returns the log prior of a first visit's missing entries, but for a constant.
    """
    gaps, band, k, o, subjects = data.gaps, work.band, data.k, span(0), span(start)
    first, last = gaps.first[start // WIDTH], gaps.first[start // WIDTH + 1]
    terms, near = band.terms, band.near
    for slot in range(first, last, WIDTH):
        n, s = (slot - first) // WIDTH, span(slot)
        has_own, has_next = gaps.has_own[s], gaps.has_next[s]
        load_visits(state, data, band, slot)
        for j in range(k):
            level = band.level[j, o] + data.pilot_level[j, subjects]
            into, out = near[1, j, o] - level, near[2, j, o] - level
            for t in range(data.p):
                slope = data.pilot_B[j, t] + state.G[j, t]
                into -= slope * gaps.x_own[t, s]
                out -= slope * gaps.x_next[t, s]
            terms[n, _MISSING, j, o] = gaps.missing[j, s]
            terms[n, _TIED, j, o] = gaps.linked[s] * gaps.missing[j, span(slot - WIDTH)]
            terms[n, _ONWARD, j, o] = has_next * gaps.missing[j, s]
            terms[n, _BEFORE, j, o] = has_own * near[0, j, o]
            terms[n, _HERE, j, o] = has_next * near[1, j, o]
            terms[n, _AFTER, j, o] = has_next * out
            near[1, j, o] = into
        for j in range(k):
            r = repeat(0.0, terms)
            for t in range(k):
                precision = has_own * gaps.missing[j, s] * work.noise_precision[j, t]
                r -= precision * near[1, t, o]
                terms[n, _BLOCK + j, t, o] = precision * gaps.missing[t, s]
            terms[n, _BLOCK + j, j, o] += 1 - gaps.missing[j, s]
            terms[n, _GRADIENT, j, o] = r
    twice = repeat(0.0, terms)
    for j in range(k):
        for t in range(k):
            precision = gaps.first_precision[j, t, subjects]
            pull = precision * (state.y[t, span(first)] - gaps.first_mean[t, subjects])
            terms[0, _BLOCK + j, t, o] += precision
            terms[0, _GRADIENT, j, o] -= pull
            twice -= pull * (state.y[j, span(first)] - gaps.first_mean[j, subjects])
    return 0.5 * twice


@kernel
def eliminate_gaps(data: Data, work: Work, start: int) -> Pack:
    """Factor Q = L D L' and solve for L⁻¹r, under the atoms in `band.atom`, after `load_gaps`.

    Returns ½ r'Q⁻¹r − ½ log |Q|: but for a constant, what integrating the gaps out adds to the
    log-likelihood of the completed series.
    """
    if data.k == 2:
        return _eliminate_two(data, work, start)
    return _eliminate(data, work, start, data.k)


@unrolled
def _eliminate_two(data: Data, work: Work, start: int) -> Pack:
    return _eliminate(data, work, start, 2)


@inlined
def _eliminate(data: Data, work: Work, start: int, k: int) -> Pack:
    pull, stiffness, row = local_packs(k, k), local_packs(k, k), local_packs(2, k)
    terms = known_shape(work.band.terms, VISIT_TERMS + k, k)
    lower, coupling = known_shape(work.band.lower, k, k), known_shape(work.band.coupling, k, k)
    shift, o, pack = work.band.shift, span(0), start // WIDTH
    first, last = data.gaps.first[pack] // WIDTH, data.gaps.first[pack + 1] // WIDTH
    _set_dynamics(pull, stiffness, data, work, start, k)
    twice, product, factors = repeat(0.0, lower), repeat(1.0, lower), 0
    for n in range(last - first):
        linked = data.gaps.any_linked[first + n]
        for j in range(k):  # `row` is this entry's row of L D: in the visit before, and in this one
            missing, r = terms[n, _MISSING, j, o], repeat(0.0, lower)
            for t in range(k):
                r += pull[t, j, o] * terms[n, _AFTER, t, o]
                r -= stiffness[j, t, o] * terms[n, _HERE, t, o]
                r += pull[j, t, o] * terms[n, _BEFORE, t, o]
            r = terms[n, _GRADIENT, j, o] + missing * r
            if linked:
                for t in range(k):
                    value = 0 - missing * terms[n, _TIED, t, o] * pull[j, t, o]
                    for u in range(t):
                        value -= row[0, u, o] * lower[n - 1, t, u, o]
                    row[0, t, o] = value
                    coupling[n, j, t, o] = value = value * lower[n - 1, t, t, o]
                    r -= value * shift[n - 1, t, o]
            for t in range(j + 1):
                value = terms[n, _BLOCK + j, t, o]
                value += missing * terms[n, _ONWARD, t, o] * stiffness[j, t, o]
                if linked:
                    for u in range(k):
                        value -= row[0, u, o] * coupling[n, t, u, o]
                for u in range(t):
                    value -= row[1, u, o] * lower[n, t, u, o]
                row[1, t, o] = value
                if t < j:
                    lower[n, j, t, o] = value = value * lower[n, t, t, o]
                    r -= value * shift[n, t, o]
            variance = 1 / row[1, j, o]
            lower[n, j, j, o], shift[n, j, o] = variance, r
            twice += r * r * variance
            product *= variance
        factors += k
        if factors + k > 12 or first + n + 1 == last:  # a longer product might underflow
            twice, product, factors = twice + log(product), repeat(1.0, lower), 0
    return 0.5 * twice


@inlined
def _set_dynamics(
    pull: ndarray, stiffness: ndarray, data: Data, work: Work, start: int, k: int
) -> None:
    """pull = Σ⁻¹Φ and stiffness = Φ'Σ⁻¹Φ, with each subject's Φ from its `band.atom`."""
    phi, o, width = local_packs(k, k), span(0), len(data.modifiers)
    for j in range(k):
        for column in range(k):
            phi[j, column, o] = data.pilot_phi[j, column]
        for t in range(k):
            first = j * data.d + t * width
            slope = work.band.atom[first, o]  # the first modifier is 1
            for a in range(1, width):
                slope += work.band.atom[first + a, o] * data.modifiers[a, span(start)]
            for column in range(k):
                phi[j, column, o] += slope * data.whiten[t, column]
    for column in range(k):
        for j in range(k):
            value = repeat(0.0, phi)
            for t in range(k):
                value += work.noise_precision[j, t] * phi[t, column, o]
            pull[j, column, o] = value
        for j in range(column, k):
            value = repeat(0.0, phi)
            for t in range(k):
                value += phi[t, j, o] * pull[t, column, o]
            stiffness[j, column, o] = stiffness[column, j, o] = value
