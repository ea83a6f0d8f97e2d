"""A subject's unseen noise scales: κ for each response, and λ for each value.

They are too many to store, and a new subject has none. So they are drawn again wherever they are
needed, by Gibbs steps that alternate with draws of the subject's errors.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from lsbvar.model.filter import Belief, Trail, open_belief, run_filter, smooth
from lsbvar.model.steps import Equations, Histories, Steps, allocator, routine


class Scales(NamedTuple):
    subject: np.ndarray  # (k,) κ
    value: np.ndarray  # (L, k) λ
    errors: np.ndarray  # (L, k); this and the rest are scratch
    shifted: np.ndarray
    back: np.ndarray


@allocator
def new_scales(steps: Steps, belief: Belief) -> Scales:
    shape = steps.variance.shape
    return Scales(
        np.ones(shape[1]), np.ones(shape), np.zeros(shape), np.zeros(shape), belief.mean.copy()
    )


@routine
def apply_scales(steps: Steps, scales: Scales, begin: int, end: int) -> None:
    for t in range(begin, end):
        for a in range(len(scales.subject)):
            steps.variance[t, a] /= scales.subject[a] * scales.value[t, a]


@routine
def draw_scale(df: float, count: float, squares: float, rng: Generator) -> float:
    """A Gamma(df / 2, df / 2) scale, given the sum of `count` squared errors that it divides."""
    return 1.0 if math.isinf(df) else 2 * rng.standard_gamma((df + count) / 2) / (df + squares)


@routine
def redraw_scales(
    scales: Scales,
    steps: Steps,
    belief: Belief,
    trail: Trail,
    draws: Equations,
    s: int,
    known: Histories,
    i: int,
    rng: Generator,
) -> None:
    """One Gibbs round for subject i. `steps` has the scales applied, and is kept up to date."""
    begin, end, variance = known.first[i], known.stop[i], steps.variance
    _draw_errors(scales, steps, belief, trail, known, i, rng)
    for a in range(len(scales.subject)):
        squares = 0.0
        for t in range(begin, end):
            variance[t, a] *= scales.subject[a] * scales.value[t, a]
            square = scales.errors[t, a] ** 2 / variance[t, a]
            scales.value[t, a] = draw_scale(
                draws.value_df[s, a], 1, scales.subject[a] * square, rng
            )
            squares += scales.value[t, a] * square
        scales.subject[a] = draw_scale(draws.subject_df[s, a], end - begin, squares, rng)
    apply_scales(steps, scales, begin, end)


@routine
def _draw_errors(
    scales: Scales,
    steps: Steps,
    belief: Belief,
    trail: Trail,
    known: Histories,
    i: int,
    rng: Generator,
) -> None:
    """ε given the observed values: its smoothed mean, with its prior mean and η's drawn."""
    begin, end, (_, k, e) = known.first[i], known.stop[i], steps.loading.shape
    open_belief(belief, steps, known, i, begin)
    for p in range(k * e):
        belief.mean[p] = rng.standard_normal()
    for t in range(begin, end):
        for a in range(k):
            noise = math.sqrt(steps.variance[t, a]) * rng.standard_normal()
            scales.shifted[t, a] = steps.offset[t, a] + noise
    moved = Steps(scales.shifted, steps.transition, steps.loading, steps.variance, steps.lags)
    run_filter(belief, moved, known.y[i], begin, end, trail, np.inf)
    smooth(moved, known.y[i], begin, end, trail, scales.errors, scales.back)
    for t in range(begin, end):
        for a in range(k):
            scales.errors[t, a] += scales.shifted[t, a] - steps.offset[t, a]
