"""A pack's missing values and subject effects, as one Gaussian: its draw, and its integral.

Each value's error is linear in the changes δ to the gaps that it refers to, and in the effects. So
their precision is a band, as wide as the lags reach, with a border for the effects. It is factored
as U'Δ⁻¹U, in the order of the values. In a lane where a value is observed, its δ is left alone by
giving it no coefficient and a precision of 1.
"""

from __future__ import annotations

from numpy.random import Generator

from lsbvar.sampler.kernels.simd.algebra import clear
from lsbvar.sampler.kernels.simd.decorators import inlined, kernel
from lsbvar.sampler.kernels.simd.elementary import log
from lsbvar.sampler.kernels.simd.packs import WIDTH, Pack, repeat, span, sqrt, where
from lsbvar.sampler.mixed.kernels.arrays import Rows, Scratch, Unknowns
from lsbvar.sampler.mixed.kernels.residuals import set_errors, set_sources


@kernel
def _find_near(slot: int, t: int, a: int, data: Rows, work: Scratch) -> int:
    """List the gaps that value a of the pack's visit t refers to, and its error's slope in each."""
    k, slopes, value, count, o = data.k, work.slopes, t * data.k + a, 0, span(0)
    base = (slot - t) * k
    for other in range(max(t - data.lags, 0) * k, value + 1):
        if data.any_missing[base + other]:
            work.near[count] = other
            count += 1
    if count:
        clear(slopes, len(slopes), WIDTH)
        for column in range(data.columns[a]):
            source = data.source[a, column]
            if source > 0:
                feature = data.features[slot, data.feature[a, column], o]
                slopes[source, o] -= work.coefficients[a, column, o] * feature
    for n in range(count):
        lag, b = t - work.near[n] // k, work.near[n] % k
        slope = slopes[1 + lag * k + b, o]
        if 0 < lag < data.lags:
            slope -= slopes[1 + (lag + 1) * k + b, o]
        work.near_slopes[n, o] = slope * data.missing[slot - lag, b, o]
    return count


@inlined
def _build(pack: int, data: Rows, work: Scratch) -> None:
    """The system [Q | r] of (δ, −b): `band` has the gaps' rows, and `pivots` the effects'."""
    k, e, band, corner, o = data.k, len(data.effect_column), work.band, work.pivots, span(0)
    begin, reach = data.first_slot[pack], (data.lags + 1) * k
    for x in range(k * e):
        clear(corner[x], k * e + 1, WIDTH)
        a, j = x // e, x % e
        for t in range(j, e):
            corner[x, a * e + t, o] = work.effect_precision[a, j, t]
    for slot in range(begin, data.first_slot[pack + 1]):
        for a in range(k):
            weight, error, features = (
                work.weight[slot, a, o],
                work.errors[slot, a, o],
                data.features[slot],
            )
            for j in range(e):
                weighted = weight * features[data.feature[a, data.effect_column[j]], o]
                for t in range(j, e):
                    corner[a * e + j, a * e + t, o] += (
                        weighted * features[data.feature[a, data.effect_column[t]], o]
                    )
                corner[a * e + j, k * e, o] -= weighted * error
            if data.any_missing[slot * k + a]:
                row = band[(slot - begin) * k + a]
                clear(row, len(row), WIDTH)
                row[0, o] = 1 - data.missing[slot, a, o]
            count = _find_near(slot, slot - begin, a, data, work) if data.has_gaps[pack] else 0
            for n in range(count):
                row, weighted = band[work.near[n]], weight * work.near_slopes[n, o]
                for later in range(n, count):
                    row[work.near[later] - work.near[n], o] += weighted * work.near_slopes[later, o]
                for j in range(e):
                    row[reach + a * e + j, o] += (
                        weighted * features[data.feature[a, data.effect_column[j]], o]
                    )
                row[reach + k * e, o] -= weighted * error


@kernel
def factor_latents(pack: int, data: Rows, work: Scratch, integrate: bool) -> Pack:
    """Factor the pack's system, leaving Δ⁻¹ on its diagonal. Returns r'Q⁻¹r − log |Q| if asked."""
    k, band, corner, o = data.k, work.band, work.pivots, span(0)
    border, reach, base = len(corner), (data.lags + 1) * k, data.first_slot[pack] * k
    values, twice = data.first_slot[pack + 1] * k - base, repeat(0.0, corner)
    _build(pack, data, work)
    for j in range(values):
        if not data.any_missing[base + j]:
            continue
        row, width = band[j], min(reach - j % k, values - j)
        inverse = 1 / row[0, o]
        for later in range(1, width):
            if data.any_missing[base + j + later]:
                share, below = row[later, o] * inverse, band[j + later]
                for column in range(later, width):
                    below[column - later, o] -= share * row[column, o]
                for column in range(reach, reach + border + 1):
                    below[column, o] -= share * row[column, o]
        for x in range(border):
            share = row[reach + x, o] * inverse
            for column in range(x, border + 1):
                corner[x, column, o] -= share * row[reach + column, o]
        row[0, o] = inverse
        if integrate:
            twice += row[reach + border, o] * row[reach + border, o] * inverse + log(inverse)
    for j in range(border):
        inverse = 1 / corner[j, j, o]
        for x in range(j + 1, border):
            share = corner[j, x, o] * inverse
            for column in range(x, border + 1):
                corner[x, column, o] -= share * corner[j, column, o]
        corner[j, j, o] = inverse
        if integrate:
            twice += corner[j, border, o] * corner[j, border, o] * inverse + log(inverse)
    return twice


@kernel
def draw_latents(pack: int, state: Unknowns, data: Rows, work: Scratch, rng: Generator) -> None:
    """Redraw the pack's gaps, and take a draw of its effects off `errors`, which are then ε."""
    k, e, band, corner, x, o = (
        data.k,
        len(data.effect_column),
        work.band,
        work.pivots,
        work.solution,
        span(0),
    )
    border, reach, begin = k * e, (data.lags + 1) * k, data.first_slot[pack]
    values = (data.first_slot[pack + 1] - begin) * k
    factor_latents(pack, data, work, False)
    for j in range(border - 1, -1, -1):
        for lane in range(WIDTH):
            x[j, lane] = rng.standard_normal()
        value = corner[j, border, o]
        for later in range(j + 1, border):
            value -= corner[j, later, o] * x[later, o]
        x[j, o] = value * corner[j, j, o] + x[j, o] * sqrt(corner[j, j, o])
    for j in range(values - 1 if data.has_gaps[pack] else -1, -1, -1):
        x[border + j, o], slot, a = 0.0, begin + j // k, j % k
        if not data.any_missing[slot * k + a]:
            continue
        for lane in range(WIDTH):
            if data.missing[slot, a, lane]:
                x[border + j, lane] = rng.standard_normal()
        row = band[j]
        value = row[reach + border, o]
        for later in range(1, min(reach - a, values - j)):
            value -= row[later, o] * x[border + j + later, o]
        for effect in range(border):
            value -= row[reach + effect, o] * x[effect, o]
        x[border + j, o] = value * row[0, o] + x[border + j, o] * sqrt(row[0, o])
        state.y[slot, a, o] += where(data.missing[slot, a, o] > 0, x[border + j, o], 0)
    if data.has_gaps[pack]:
        set_sources(pack, state, data, work)
        set_errors(pack, data, work)
    for slot in range(begin, data.first_slot[pack + 1]):
        for effect in range(border):
            a, column = effect // e, data.effect_column[effect % e]
            work.errors[slot, a, o] += (
                x[effect, o] * data.features[slot, data.feature[a, column], o]
            )
