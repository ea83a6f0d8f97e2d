"""Draw the missing responses, and integrate them out.

Given the rest, a subject's missing entries are N⁻¹(r, Q) about their present values: r is the
gradient of the log density there, and Q has one block for each incomplete visit,

    Q_tt = Σ⁻¹ + Φ'Σ⁻¹Φ,        Q_t,t−1 = −Σ⁻¹Φ where the two visits are adjacent.

An observed entry gets a row of the identity and no gradient. So every incomplete visit has the
same k × k block, and a pack of subjects goes through the banded Cholesky factor together.
"""

from __future__ import annotations

from numpy import ndarray
from numpy.random import Generator

from lsbvar.sampler.kernels.machine.decorators import inlined, kernel, unrolled
from lsbvar.sampler.kernels.machine.elementary import log
from lsbvar.sampler.kernels.machine.packs import (
    WIDTH,
    Pack,
    repeat,
    span,
    sqrt,
)
from lsbvar.sampler.kernels.records import (
    Data,
    Prior,
    State,
)
from lsbvar.sampler.kernels.statistics import pair
from lsbvar.sampler.kernels.workspace import Band, Work


@kernel
def impute_responses(state: State, data: Data, prior: Prior, work: Work, rng: Generator) -> None:
    for start in range(0, data.gaps.packs * WIDTH, WIDTH):
        for lane in range(min(WIDTH, data.subjects - start)):
            for entry in range(data.k * data.d):
                work.band.atom[entry, lane] = state.atoms[state.labels[start + lane], entry]
        set_level(state, data, work, start)
        eliminate_gaps(state, data, work, start)
        _substitute_back(state, data, work, start, rng)
        update_statistics(state, data, work, start)


@kernel
def set_level(state: State, data: Data, work: Work, start: int) -> None:
    """band.level = G's part of Γ z, for the pack of subjects at `start`."""
    for j in range(data.k):
        level = repeat(0.0, data.z)
        for column in range(data.q):
            level += state.G[j, data.p + column] * data.z[column, span(start)]
        work.band.level[j, span(0)] = level


@inlined
def _set_dynamics(data: Data, work: Work, start: int, k: int) -> None:
    """Each subject's Φ from its `band.atom`, and Φ's products with Σ⁻¹."""
    band, o = work.band, span(0)
    width = len(data.modifiers)
    for j in range(k):
        for column in range(k):
            band.phi[j, column, o] = data.pilot_phi[j, column]
        for t in range(k):
            slope = repeat(0.0, band.phi)
            for a in range(width):
                slope += band.atom[j * data.d + t * width + a, o] * data.modifiers[a, span(start)]
            for column in range(k):
                band.phi[j, column, o] += slope * data.whiten[t, column]
    for column in range(k):
        for j in range(k):
            value = repeat(0.0, band.phi)
            for t in range(k):
                value += work.noise_precision[j, t] * band.phi[t, column, o]
            band.pull[j, column, o] = value
        for j in range(column, k):
            value = repeat(0.0, band.phi)
            for t in range(k):
                value += band.phi[t, j, o] * band.pull[t, column, o]
            band.stiffness[j, column, o] = value


@inlined
def _load_visits(state: State, data: Data, band: Band, slot: int, k: int) -> None:
    gaps, o = data.gaps, span(0)
    before, s, after = span(slot - WIDTH), span(slot), span(slot + WIDTH)
    for j in range(k):
        band.near[0, j, o] = gaps.before[j, s] + gaps.linked[s] * state.y[j, before]
        band.near[1, j, o] = state.y[j, s]
        band.near[2, j, o] = gaps.after[j, s] + gaps.linked[after] * state.y[j, after]


@inlined
def _set_errors(state: State, data: Data, band: Band, start: int, slot: int, k: int) -> None:
    """ε of the steps into and out of the visit, or 0 where there is no such step."""
    gaps, near, o, s = data.gaps, band.near, span(0), span(slot)
    for j in range(k):
        level = band.level[j, o] + data.pilot_level[j, span(start)]
        into, out = near[1, j, o] - level, near[2, j, o] - level
        for t in range(k):
            into -= band.phi[j, t, o] * near[0, t, o]
            out -= band.phi[j, t, o] * near[1, t, o]
        for t in range(data.p):
            slope = data.pilot_B[j, t] + state.G[j, t]
            into -= slope * gaps.x_own[t, s]
            out -= slope * gaps.x_next[t, s]
        band.errors[0, j, o], band.errors[1, j, o] = into * gaps.has_own[s], out * gaps.has_next[s]


@kernel
def eliminate_gaps(state: State, data: Data, work: Work, start: int) -> Pack:
    """Factor Q = L L' and solve for L⁻¹r, under the atoms in `band.atom`.

    Returns what integrating the gaps out adds to the log-likelihood of the completed series, but
    for a constant: ½ r'Q⁻¹r − ½ log |Q|, and the log prior of a first visit's missing entries.
    """
    if data.k == 2:
        return _eliminate_two(state, data, work, start)
    return _eliminate(state, data, work, start, data.k)


@unrolled
def _eliminate_two(state: State, data: Data, work: Work, start: int) -> Pack:
    return _eliminate(state, data, work, start, 2)


@inlined
def _eliminate(state: State, data: Data, work: Work, start: int, k: int) -> Pack:
    gaps, band, precision = data.gaps, work.band, work.noise_precision
    lower, coupling, shift = band.lower, band.coupling, band.shift
    o, subjects = span(0), span(start)
    first, last = gaps.first[start // WIDTH], gaps.first[start // WIDTH + 1]
    _set_dynamics(data, work, start, k)
    squares, log_scale, scale = repeat(0.0, lower), repeat(0.0, lower), repeat(1.0, lower)
    factors = 0
    for slot in range(first, last, WIDTH):
        n, s = (slot - first) // WIDTH, span(slot)
        _load_visits(state, data, band, slot, k)
        _set_errors(state, data, band, start, slot, k)
        for j in range(k):
            missing = gaps.missing[j, s]
            r = repeat(0.0, lower)
            for t in range(k):
                r += band.pull[t, j, o] * band.errors[1, t, o]
                r -= precision[j, t] * band.errors[0, t, o]
            r *= missing
            if n == 0:
                pull = repeat(0.0, lower)
                for t in range(k):
                    away = band.near[1, t, o] - gaps.first_mean[t, subjects]
                    pull += gaps.first_precision[j, t, subjects] * away
                r -= pull
                squares -= pull * (band.near[1, j, o] - gaps.first_mean[j, subjects])
            else:
                for t in range(k):
                    tie = missing * gaps.linked[s] * gaps.missing[t, span(slot - WIDTH)]
                    value = 0 - tie * band.pull[j, t, o]
                    for u in range(t):
                        value -= coupling[n, j, u, o] * lower[n - 1, t, u, o]
                    value *= lower[n - 1, t, t, o]
                    coupling[n, j, t, o] = value
                    r -= value * shift[n - 1, t, o]
            for t in range(j + 1):
                value = gaps.has_own[s] * precision[j, t]
                value += gaps.has_next[s] * band.stiffness[j, t, o]
                value *= missing * gaps.missing[t, s]
                if n == 0:
                    value += gaps.first_precision[j, t, subjects]
                else:
                    for u in range(k):
                        value -= coupling[n, j, u, o] * coupling[n, t, u, o]
                for u in range(t):
                    value -= lower[n, j, u, o] * lower[n, t, u, o]
                if t < j:
                    lower[n, j, t, o] = value * lower[n, t, t, o]
                    r -= lower[n, j, t, o] * shift[n, t, o]
                else:
                    lower[n, j, j, o] = 1 / sqrt(value + (1 - missing))
            r *= lower[n, j, j, o]
            shift[n, j, o] = r
            squares += r * r
            scale *= lower[n, j, j, o]
            factors += 1
            if factors % 16 == 0:
                log_scale, scale = log_scale + log(scale), repeat(1.0, lower)
    return 0.5 * squares + log_scale + log(scale)


@inlined
def _substitute_back(state: State, data: Data, work: Work, start: int, rng: Generator) -> None:
    """Add L⁻ᵀ(L⁻¹r + noise) to the missing entries."""
    gaps, band, k, o = data.gaps, work.band, data.k, span(0)
    first, last = gaps.first[start // WIDTH], gaps.first[start // WIDTH + 1]
    for entry in range(gaps.first_noisy[start // WIDTH], gaps.first_noisy[start // WIDTH + 1]):
        band.flat_shift[gaps.noisy[entry]] += rng.standard_normal()
    for slot in range(last - WIDTH, first - 1, -WIDTH):
        n = (slot - first) // WIDTH
        for j in range(k - 1, -1, -1):
            value = band.shift[n, j, o]
            if slot + WIDTH < last:
                for t in range(k):
                    value -= band.coupling[n + 1, t, j, o] * band.shift[n + 1, t, o]
            for t in range(j + 1, k):
                value -= band.lower[n, t, j, o] * band.shift[n, t, o]
            band.shift[n, j, o] = value * band.lower[n, j, j, o]
            state.y[j, span(slot)] += band.shift[n, j, o]


@kernel
def update_statistics(state: State, data: Data, work: Work, start: int) -> None:
    """Add the steps that touch a gap to the products of the complete ones, for one pack."""
    gaps, statistics, subjects = data.gaps, work.exact.statistics, span(start)
    for row in range(len(data.products)):
        statistics[pair(data, 0, 0) + row, subjects] = data.products[row, subjects]
    pack = min(start // WIDTH, gaps.packs)
    for slot in range(gaps.first[pack], gaps.first[min(pack + 1, gaps.packs)], WIDTH):
        s = span(slot)
        _load_visits(state, data, work.band, slot, data.k)
        _add_step(data, work, start, 0, gaps.x_own, slot, gaps.has_own[s])
        # The step into an adjacent gap is that gap's own.
        alone = gaps.has_next[s] - gaps.linked[span(slot + WIDTH)]
        _add_step(data, work, start, 1, gaps.x_next, slot, alone)
    _transpose(statistics[pair(data, 0, 0) :], work.by_subject, start)


@unrolled
def _transpose(by_pair: ndarray, by_subject: ndarray, start: int) -> None:
    source, target = by_pair[:, start:], by_subject[start:]
    for row in range(len(source)):
        for lane in range(WIDTH):
            target[lane, row] = source[row, lane]


@kernel
def _add_step(
    data: Data, work: Work, start: int, source: int, x: ndarray, slot: int, present: Pack
) -> None:
    """Add v v' of the step from `band.near[source]` to the next visit, where it is present."""
    near, v, k, d = work.band.near, work.band.variables, data.k, data.d
    o, subjects, width = span(0), span(start), len(data.modifiers)
    for j in range(k):
        lag = repeat(0.0, v)
        e = near[source + 1, j, o] - data.pilot_level[j, subjects]
        for t in range(k):
            lag += data.whiten[j, t] * near[source, t, o]
            e -= data.pilot_phi[j, t] * near[source, t, o]
        for t in range(data.p):
            e -= data.pilot_B[j, t] * x[t, span(slot)]
        for a in range(width):
            v[j * width + a, o] = lag * data.modifiers[a, subjects]
        v[d + j, o] = e
    for t in range(data.p):
        v[d + k + t, o] = x[t, span(slot)]
    v[d + k + data.p, o] = 1.0
    for a in range(len(v)):
        value, row = present * v[a, o], pair(data, a, 0)
        for b in range(a + 1):
            work.exact.statistics[row + b, subjects] += value * v[b, o]
