"""Draw D, and the noise of first and of later visits, with the subject effects integrated out.

Given the effects, D could hardly move where the data say little about each of them. With S and s a
subject's weighted sums of ζ ζ' and ζ e, and Q = D⁻¹ + S, its part of the log density is
½ (s'Q⁻¹s − log |Q| − log |D|) − ½ ∑ w e² + ½ ∑ log w. An effect acts on first visits or on later
ones, never both, so a change in a stage's precision only rescales these sums.

Huang and Wand's prior, with its auxiliary scales integrated out, is
|D|^−(ν + 2e)/2 ∏_j (ν (D⁻¹)_jj + 1 / A²)^−(ν + e)/2.
"""

from __future__ import annotations

import math

from numpy import ndarray
from numpy.random import Generator

from lsbvar.sampler.kernels.simd.algebra import clear, copy
from lsbvar.sampler.kernels.simd.decorators import inlined, kernel
from lsbvar.sampler.kernels.simd.elementary import log
from lsbvar.sampler.kernels.simd.packs import WIDTH, repeat, span, total
from lsbvar.sampler.mixed.kernels.arrays import Rows, RowsPrior, Scratch, Unknowns
from lsbvar.sampler.mixed.kernels.slices import SPREAD, slice_sampler

_TRIAL, _ROOT, _INVERSE, _SPARE = range(4)  # of `work.small`
_SINGULAR = 1e-10  # the least share of an effect's variance that the earlier ones may leave


@kernel
def _cholesky(matrix: ndarray, root: ndarray) -> bool:
    for j in range(len(matrix)):
        for t in range(j + 1):
            value = matrix[j, t]
            for c in range(t):
                value -= root[j, c] * root[t, c]
            if t == j and not value > _SINGULAR * abs(matrix[j, j]):
                return False
            root[j, t] = math.sqrt(value) if t == j else value / root[t, t]
    return True


@kernel
def invert_spread(D: ndarray, out: ndarray, spare: ndarray) -> float:
    """out = D⁻¹. Returns log |D|, or NaN if D is not positive definite."""
    e, determinant = len(D), 1.0
    if not _cholesky(D, spare):
        return math.nan
    for j in range(e):  # the factor's inverse, in place
        determinant *= spare[j, j]
        spare[j, j] = 1 / spare[j, j]
        for t in range(j):
            value = 0.0
            for c in range(t, j):
                value -= spare[j, c] * spare[c, t]
            spare[j, t] = value * spare[j, j]
    for j in range(e):
        for t in range(e):
            out[j, t] = 0.0
            for c in range(max(j, t), e):
                out[j, t] += spare[c, j] * spare[c, t]
    return 2 * math.log(determinant)


@kernel
def sum_effects(pack: int, data: Rows, work: Scratch) -> None:
    """Fill the pack's [S | s], and add its part of each stage's ∑ w e²."""
    e, o = len(data.effect_column), span(0)
    for a in range(data.k):
        sums = work.effect_sums[a, pack]
        for j in range(e):
            clear(sums[j], e + 1, WIDTH)
        first = later = repeat(0.0, sums)
        for slot in range(data.first_slot[pack], data.first_slot[pack + 1]):
            weight, error, features = (
                work.weight[slot, a, o],
                work.errors[slot, a, o],
                data.features[slot],
            )
            first += weight * error * error * data.opening[slot, o]
            later += weight * error * error * (1 - data.opening[slot, o])
            for j in range(e):
                weighted = weight * features[data.feature[a, data.effect_column[j]], o]
                for t in range(j, e):
                    sums[j, t, o] += weighted * features[data.feature[a, data.effect_column[t]], o]
                sums[j, e, o] += weighted * error
        work.stage_squares[a, 0] = work.stage_squares[a, 0] * (pack > 0) + total(first)
        work.stage_squares[a, 1] = work.stage_squares[a, 1] * (pack > 0) + total(later)


@kernel
def _log_target(a: int, state: Unknowns, data: Rows, prior: RowsPrior, work: Scratch) -> float:
    """At the trial D, with the stages' precisions multiplied by `work.gains`.

    It is a density in the entries of D and in the logs of the precisions.
    """
    e, inverse, pivots, o = len(data.effect_column), work.small[_INVERSE], work.pivots, span(0)
    log_determinant = invert_spread(work.small[_TRIAL], inverse, work.small[_SPARE])
    if math.isnan(log_determinant):
        return -math.inf
    running, packs = repeat(0.0, pivots), len(data.has_gaps)
    for pack in range(packs):
        sums, product = work.effect_sums[a, pack], repeat(1.0, pivots)
        for j in range(e):
            gain = work.gains[data.effect_stage[j]]
            for t in range(j, e + 1):
                value = gain * sums[j, t, o] + (inverse[j, t] if t < e else 0.0)
                for above in range(j):
                    value -= pivots[j, above, o] * pivots[above, t, o]
                pivots[j, t, o] = value
            reciprocal = 1 / pivots[j, j, o]
            for t in range(j + 1, e):
                pivots[t, j, o] = pivots[j, t, o] * reciprocal
            running += pivots[j, e, o] * pivots[j, e, o] * reciprocal
            product *= pivots[j, j, o]
        running -= log(product)
    # A lane with no subject has Q = D⁻¹, which its share of log |D| cancels.
    twice = total(running) - (packs * WIDTH + prior.effect_df + 2 * e) * log_determinant
    for j in range(e):
        spread = prior.effect_df * inverse[j, j] + 1 / prior.effect_scale**2
        twice -= (prior.effect_df + e) * math.log(spread)
    for stage in range(2):
        gain, rate = work.gains[stage], prior.noise_rate[a] * state.stage_precision[a, stage]
        twice += (data.stage_rows[stage] + 2 * prior.noise_shape) * math.log(gain)
        twice -= gain * (work.stage_squares[a, stage] + 2 * rate)
    return twice / 2


@inlined
def _entry(move: int) -> tuple[int, int]:
    """The entry of the Cholesky factor that a move changes, after the stages' four.

    Column row + 1 stands for the whole row. The first row has no other move.
    """
    row, column = 0, move - SPREAD - 3
    while column > row + 1:
        row, column = row + 1, column - row - 2
    return row, column


@inlined
def _length(row: int, root: ndarray) -> float:
    """The standard deviation of an effect."""
    squares = 0.0
    for column in range(row + 1):
        squares += root[row, column] ** 2
    return math.sqrt(squares)


@inlined
def _log_jacobian(x: float, row: int, column: int, e: int) -> float:
    """|∂D / ∂root| is ∏ root_jj^(e − j). A row's length is the radius of its row + 1 entries."""
    return 0.0 if column < row else (e if column > row else e - row) * math.log(x)


@kernel
def _along(
    x: float, move: int, a: int, state: Unknowns, data: Rows, prior: RowsPrior, work: Scratch
) -> float:
    """The log density along one move's path. `work.gains` and the trial D are left at x.

    For a stage, x is the log of its gain. Its second move also hands the variance that the noise
    loses to the stage's level effect, since a single visit can't tell the two apart.
    """
    e, trial, root, jacobian = len(data.effect_column), work.small[_TRIAL], work.small[_ROOT], 0.0
    if move < SPREAD + 4:
        stage = (move - SPREAD) % 2
        work.gains[stage] = math.exp(x)
        copy(state.D[a], trial, e, e)
        if move >= SPREAD + 2:
            variance = work.stage_variance[stage] * (1 / work.gains[2 + stage] - math.exp(-x))
            trial[stage, stage] += variance
    else:
        row, column = _entry(move)
        if column >= row and x <= 0:
            return -math.inf
        jacobian = _log_jacobian(x, row, column, e)
        if column > row:
            stretch = x / _length(row, root)
            for c in range(row + 1):
                root[row, c] *= stretch
        else:
            root[row, column] = x
        for j in range(e):
            for t in range(e):
                trial[j, t] = 0.0
                for c in range(min(j, t) + 1):
                    trial[j, t] += root[j, c] * root[t, c]
    work.target[0] = _log_target(a, state, data, prior, work)
    return work.target[0] + jacobian


_draw = slice_sampler(_along)


@kernel
def draw_spread(
    a: int, state: Unknowns, data: Rows, prior: RowsPrior, work: Scratch, rng: Generator
) -> None:
    """The first two effects are the levels at first and at later visits."""
    e, root = len(data.effect_column), work.small[_ROOT]
    for stage in range(2):
        work.gains[stage] = work.gains[2 + stage] = 1.0
        work.stage_variance[stage] = 0.0
    for c in range(len(data.class_stage)):
        stage = data.class_stage[c]
        precision = state.class_scale[a, c] * state.stage_precision[a, stage]
        work.stage_variance[stage] += data.class_rows[c] / data.stage_rows[stage] / precision
    copy(state.D[a], work.small[_TRIAL], e, e)
    work.target[0] = _log_target(a, state, data, prior, work)
    moves = state.widths.shape[1] - SPREAD
    for turn in range(work.pace.spreads * moves):
        move = SPREAD + turn % moves
        if move < SPREAD + 4:
            stage = (move - SPREAD) % 2
            if move >= SPREAD + 2 and data.stage_rows[stage] > 3 * data.subjects:
                continue
            work.gains[2 + stage] = work.gains[stage]
            now, height = math.log(work.gains[stage]), work.target[0]
        else:
            if move == SPREAD + 4:
                _cholesky(state.D[a], root)
            row, column = _entry(move)
            now = _length(row, root) if column > row else root[row, column]
            height = work.target[0] + _log_jacobian(now, row, column, e)
        _draw(now, height, move, a, state, data, prior, work, rng)
        copy(work.small[_TRIAL], state.D[a], e, e)
    for stage in range(2):
        state.stage_precision[a, stage] *= work.gains[stage]
    copy(work.small[_INVERSE], work.effect_precision[a], e, e)
