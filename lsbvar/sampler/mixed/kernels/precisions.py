"""Given the errors ε, draw the factors of each value's precision.

Each is Gamma(ν / 2, ν / 2) a priori, and so conjugate. A ν, or the power of the spacing, is drawn
first with the factors that it is tied to integrated out. `work.squares` is kept equal to each
value's ε² times the precision that it has so far.
"""

from __future__ import annotations

import math

from numpy import ndarray
from numpy.random import Generator

from lsbvar.sampler.kernels.simd.decorators import inlined, kernel
from lsbvar.sampler.kernels.simd.elementary import exp, log
from lsbvar.sampler.kernels.simd.packs import WIDTH, repeat, span, total
from lsbvar.sampler.mixed.kernels.arrays import Rows, RowsPrior, Scratch, Unknowns
from lsbvar.sampler.mixed.kernels.slices import POWER, SUBJECT_DF, VALUE_DF, slice_sampler


@inlined
def _gain(df: float, old: float) -> float:
    """What keeps a t law's core as wide when its ν changes. The two are then nearly independent."""
    return ((1 + 1 / df) / (1 + 1 / old)) ** 2


@inlined
def _value_df_density(
    df: float, a: int, state: Unknowns, data: Rows, prior: RowsPrior, work: Scratch
) -> float:
    gain, squares, o = _gain(df, state.value_df[a]), work.squares, span(0)
    running = repeat(0.0, squares)
    for begin in range(0, len(squares), 4):
        product = repeat(1.0, squares)
        for slot in range(begin, min(begin + 4, len(squares))):
            product *= 1 + squares[slot, o] * (gain / df)
        running += log(product)
    each = math.lgamma((df + 1) / 2) - math.lgamma(df / 2) + 0.5 * math.log(gain / df)
    value = (data.stage_rows[0] + data.stage_rows[1]) * each - (df + 1) / 2 * total(running)
    rate = prior.noise_rate[a] * (state.stage_precision[a, 0] + state.stage_precision[a, 1])
    return value + 2 * prior.noise_shape * math.log(gain) - rate * gain


@inlined
def _subject_df_density(df: float, data: Rows, work: Scratch) -> float:
    running, value = repeat(0.0, work.squares), 0.0
    for i in range(0, data.subjects, WIDTH):
        running += (df + data.length[span(i)]) * log(1 + work.subject_squares[span(i)] / df)
    for n in range(data.lengths.shape[1]):
        half, count = data.lengths[0, n] / 2, data.lengths[1, n]
        value += count * (math.lgamma(df / 2 + half) - math.lgamma(df / 2) - half * math.log(df))
    return value - total(running) / 2


@kernel
def _sum_classes(power: float, a: int, state: Unknowns, data: Rows, work: Scratch) -> float:
    """Fill `class_squares` at this power, less the classes' scales. Returns ∑ log spacing."""
    sums, spacing, o = work.class_squares, repeat(0.0, work.squares), span(0)
    for c in range(len(sums)):
        sums[c] = 0.0
    for slot in range(len(work.squares)):
        work.chosen[o] = work.squares[slot, o]
        if power != state.power[a]:
            work.chosen[o] *= exp((state.power[a] - power) * data.log_spacing[slot, o])
        spacing += data.log_spacing[slot, o]
        for lane in range(WIDTH):
            sums[data.noise_class[slot, lane]] += work.chosen[lane]
    for c in range(len(sums)):
        sums[c] /= state.class_scale[a, c]
    return total(spacing)


@kernel
def _log_density(
    x: float, move: int, a: int, state: Unknowns, data: Rows, prior: RowsPrior, work: Scratch
) -> float:
    """Of the power, or of the log of a ν, whose prior is uniform."""
    if move == POWER:
        twice = -x * _sum_classes(x, a, state, data, work)
        for c in range(len(data.class_rows)):
            twice -= (prior.class_df + data.class_rows[c]) * math.log(
                prior.class_df + work.class_squares[c]
            )
        return (twice - ((x - prior.power_law[0]) / prior.power_law[1]) ** 2) / 2
    df = math.exp(x)
    if not prior.df_range[0] <= df <= prior.df_range[1]:
        return -math.inf
    if move == VALUE_DF:
        return _value_df_density(df, a, state, data, prior, work)
    return _subject_df_density(df, data, work)


_draw = slice_sampler(_log_density)


@kernel
def _slice(
    now: float,
    move: int,
    a: int,
    state: Unknowns,
    data: Rows,
    prior: RowsPrior,
    work: Scratch,
    rng: Generator,
) -> float:
    height = _log_density(now, move, a, state, data, prior, work)
    return _draw(now, height, move, a, state, data, prior, work, rng)


@kernel
def draw_precisions(
    a: int, state: Unknowns, data: Rows, prior: RowsPrior, work: Scratch, rng: Generator
) -> None:
    """`work.weight` is stale afterwards."""
    o = span(0)
    for slot in range(len(work.squares)):
        error = work.errors[slot, a, o]
        work.squares[slot, o] = (
            error * error * work.weight[slot, a, o] / state.value_scale[slot, a, o]
        )
    if prior.by_value:
        _draw_value_scales(a, state, data, prior, work, rng)
    if prior.by_subject:
        _draw_subject_scales(a, state, data, prior, work, rng)
    _draw_class_scales(a, state, data, prior, work, rng)
    if prior.by_subject:
        scales = state.subject_scale[a, : data.subjects]
        _rebalance(
            scales, state.subject_df[a], state.stage_precision[a], prior.noise_rate[a], prior, rng
        )


@inlined
def _draw_value_scales(
    a: int, state: Unknowns, data: Rows, prior: RowsPrior, work: Scratch, rng: Generator
) -> None:
    df = math.exp(_slice(math.log(state.value_df[a]), VALUE_DF, a, state, data, prior, work, rng))
    gain, used, o = _gain(df, state.value_df[a]), data.features.shape[1] - 1, span(0)
    state.value_df[a] = df
    for stage in range(2):
        state.stage_precision[a, stage] *= gain
    for slot in range(len(work.squares)):
        for lane in range(WIDTH):
            in_use = data.features[slot, used, lane]
            work.chosen[lane] = 2 * rng.standard_gamma((df + 1) / 2) if in_use else df
        square = gain * work.squares[slot, o]
        state.value_scale[slot, a, o] = scale = work.chosen[o] / (df + square)
        work.squares[slot, o] = square * scale


@inlined
def _draw_subject_scales(
    a: int, state: Unknowns, data: Rows, prior: RowsPrior, work: Scratch, rng: Generator
) -> None:
    o, scales = span(0), state.subject_scale[a]
    for pack in range(len(data.has_gaps)):
        running = repeat(0.0, scales)
        for slot in range(data.first_slot[pack], data.first_slot[pack + 1]):
            work.squares[slot, o] /= scales[span(pack * WIDTH)]
            running += work.squares[slot, o]
        work.subject_squares[span(pack * WIDTH)] = running
    df = math.exp(
        _slice(math.log(state.subject_df[a]), SUBJECT_DF, a, state, data, prior, work, rng)
    )
    state.subject_df[a] = df
    for i in range(data.subjects):
        scales[i] = (
            2 * rng.standard_gamma((df + data.length[i]) / 2) / (df + work.subject_squares[i])
        )
    for pack in range(len(data.has_gaps)):
        for slot in range(data.first_slot[pack], data.first_slot[pack + 1]):
            work.squares[slot, o] *= scales[span(pack * WIDTH)]


@inlined
def _draw_class_scales(
    a: int, state: Unknowns, data: Rows, prior: RowsPrior, work: Scratch, rng: Generator
) -> None:
    power, df, scales = state.power[a], prior.class_df, state.class_scale[a]
    if prior.by_spacing:
        power = _slice(power, POWER, a, state, data, prior, work, rng)
    _sum_classes(power, a, state, data, work)
    state.power[a], end = power, 0
    for stage in range(2):
        begin, squares, precision = end, 0.0, state.stage_precision[a, stage : stage + 1]
        while end < len(scales) and data.class_stage[end] == stage:
            shape = (df + data.class_rows[end]) / 2
            scales[end] = 2 * rng.standard_gamma(shape) / (df + work.class_squares[end])
            squares += scales[end] * work.class_squares[end] / precision[0]
            end += 1
        shape = prior.noise_shape + data.stage_rows[stage] / 2
        precision[0] = rng.standard_gamma(shape) / (prior.noise_rate[a] + squares / 2)
        _rebalance(scales[begin:end], df, precision, prior.noise_rate[a], prior, rng)


@kernel
def _rebalance(
    scales: ndarray, df: float, precisions: ndarray, rate: float, prior: RowsPrior, rng: Generator
) -> None:
    """Multiply the scales by c and divide the stages' precisions by it, which no value feels.

    c is proposed from the scales' prior, so only the precisions' prior is left in the ratio.
    """
    summed, log_ratio = 0.0, 0.0
    for j in range(len(scales)):
        summed += scales[j]
    c = 2 * rng.standard_gamma(len(scales) * df / 2) / (df * summed)
    for j in range(len(precisions)):
        log_ratio -= prior.noise_shape * math.log(c) + rate * precisions[j] * (1 / c - 1)
    if -rng.standard_exponential() < log_ratio:
        for j in range(len(scales)):
            scales[j] *= c
        for j in range(len(precisions)):
            precisions[j] /= c
