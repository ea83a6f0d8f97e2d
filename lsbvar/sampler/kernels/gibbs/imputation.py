"""Draw the missing responses from their law in gaps.py, and bring the statistics up to date."""

from __future__ import annotations

from numpy import ndarray
from numpy.random import Generator

from lsbvar.sampler.kernels.likelihood.gaps import eliminate_gaps, load_gaps, load_visits, set_level
from lsbvar.sampler.kernels.likelihood.statistics import pair
from lsbvar.sampler.kernels.simd.decorators import inlined, kernel, unrolled
from lsbvar.sampler.kernels.simd.packs import WIDTH, Pack, repeat, span, sqrt
from lsbvar.sampler.kernels.state import Data, State, WorkingPrior
from lsbvar.sampler.kernels.workspace import Work


@kernel
def impute_responses(
    state: State, data: Data, prior: WorkingPrior, work: Work, rng: Generator
) -> None:
    for start in range(0, data.gaps.packs * WIDTH, WIDTH):
        for lane in range(min(WIDTH, data.subjects - start)):
            for entry in range(data.k * data.d):
                work.band.atom[entry, lane] = state.atoms[state.labels[start + lane], entry]
        set_level(state, data, work, start)
        load_gaps(state, data, work, start)
        eliminate_gaps(data, work, start)
        _substitute_back(state, data, work, start, rng)
        update_statistics(state, data, work, start)


@inlined
def _substitute_back(state: State, data: Data, work: Work, start: int, rng: Generator) -> None:
    """Add L⁻ᵀ(D⁻¹L⁻¹r + D^−½ noise) to the missing entries."""
    gaps, band, k, o = data.gaps, work.band, data.k, span(0)
    first, last = gaps.first[start // WIDTH], gaps.first[start // WIDTH + 1]
    for entry in range(gaps.first_noisy[start // WIDTH], gaps.first_noisy[start // WIDTH + 1]):
        band.noise[gaps.noisy[entry]] = rng.standard_normal()
    for slot in range(last - WIDTH, first - 1, -WIDTH):
        n = (slot - first) // WIDTH
        for j in range(k - 1, -1, -1):
            variance, cells = band.lower[n, j, j, o], span((n * k + j) * WIDTH)
            value = variance * band.shift[n, j, o] + sqrt(variance) * band.noise[cells]
            if gaps.any_linked[slot // WIDTH + 1]:
                for t in range(k):
                    value -= band.coupling[n + 1, t, j, o] * band.shift[n + 1, t, o]
            for t in range(j + 1, k):
                value -= band.lower[n, t, j, o] * band.shift[n, t, o]
            band.shift[n, j, o], band.noise[cells] = value, 0.0
            state.y[j, span(slot)] += value


@kernel
def update_statistics(state: State, data: Data, work: Work, start: int) -> None:
    """Add the steps that touch a gap to the products of the complete ones, for one pack."""
    gaps, statistics, subjects = data.gaps, work.exact.statistics, span(start)
    for row in range(len(data.products)):
        statistics[pair(data, 0, 0) + row, subjects] = data.products[row, subjects]
    pack = min(start // WIDTH, gaps.packs)
    for slot in range(gaps.first[pack], gaps.first[min(pack + 1, gaps.packs)], WIDTH):
        s = span(slot)
        load_visits(state, data, work.band, slot)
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
