"""The Kalman filter under densities, residuals, classification and forecasts.

Responses are observed without error, so the only unknowns are the subject's effects and the gaps
that later visits still refer to. The covariance is kept for those alone, which makes a complete
series a plain sum of squares. Values are taken one at a time, which serves any pattern of gaps.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from lsbvar.model.steps import Histories, Steps, allocator, inlined, routine


class Belief(NamedTuple):
    """The law of a subject's effects and values so far."""

    mean: np.ndarray  # the effects, a few visits of padding, and then the values: see `place`
    size: np.ndarray  # (1,) how many unknowns: the effects, and then the gaps in order
    unknown: np.ndarray  # their places in `mean`
    cov: np.ndarray
    weight: np.ndarray  # (unknowns,) of each in the value that was last predicted
    spread: np.ndarray  # (unknowns,) its covariance with that value


class Trail(NamedTuple):
    """What the filter met at each value, for the way back. It may be empty."""

    error: np.ndarray  # (L, k) the value less its prediction
    variance: np.ndarray  # (L, k) of that error
    size: np.ndarray  # (L, k); this and the next three are as in `Belief`
    unknown: np.ndarray
    weight: np.ndarray
    spread: np.ndarray


@allocator
def new_belief(steps: Steps, kept: bool) -> tuple[Belief, Trail]:
    L, k, e = steps.loading.shape
    most, rows = k * (e + steps.lags + 1), L if kept else 0
    belief = Belief(
        np.zeros(place(steps, L, 0)),
        np.zeros(1, np.int64),
        np.zeros(most, np.int64),
        np.zeros((most, most)),
        np.zeros(most),
        np.zeros(most),
    )
    trail = Trail(
        np.zeros((rows, k)),
        np.zeros((rows, k)),
        np.zeros((rows, k), np.int64),
        np.zeros((rows, k, most), np.int64),
        np.zeros((rows, k, most)),
        np.zeros((rows, k, most)),
    )
    return belief, trail


@inlined
def place(steps: Steps, t: int, a: int) -> int:
    """Where response a of visit t lies in `Belief.mean`."""
    _, k, e = steps.loading.shape
    return (e + steps.lags + 1 + t) * k + a


@inlined
def open_belief(belief: Belief, steps: Steps, known: Histories, i: int, begin: int) -> None:
    """What is known of subject i before visit `begin`: its first, or one after complete visits."""
    _, k, e = steps.loading.shape
    n = k * e
    for p in range(n):
        belief.mean[p], belief.unknown[p] = 0.0, p
    for t in range(begin - steps.lags - 1, begin):
        for a in range(k):
            value = known.opening_mean[i, a] if t == known.first[i] - 1 else 0.0
            if t >= max(known.first[i], begin - steps.lags):
                value = known.y[i, t, a]
            belief.mean[place(steps, t, a)] = value
    for a in range(k if begin == known.first[i] else 0):
        if known.opening_cov[i, a, a] > 0:
            belief.unknown[n] = place(steps, begin - 1, a)
            n += 1
    belief.size[0], visit = n, place(steps, begin - 1, 0)
    for p in range(n):
        for q in range(n):
            belief.cov[p, q] = p == q
            if min(p, q) >= k * e:
                a, b = belief.unknown[p] - visit, belief.unknown[q] - visit
                belief.cov[p, q] = known.opening_cov[i, a, b]


@inlined
def expected(mean: np.ndarray, steps: Steps, t: int, a: int) -> float:
    """Response a of visit t, but for its noise, if the effects and earlier values were `mean`."""
    _, k, e = steps.loading.shape
    row, before, value = min(t, len(steps.transition) - 1), place(steps, t, a) - 1, 0.0
    for back in range(steps.lags * k + a - 1, -1, -1):
        value += steps.transition[row, a, back] * mean[before - back]
    for c in range(e):
        value += steps.loading[t, a, c] * mean[a * e + c]
    return steps.offset[t, a] + value


@inlined
def run_filter(
    belief: Belief,
    steps: Steps,
    y: np.ndarray,
    begin: int,
    end: int,
    trail: Trail,
    slack: float,
) -> float:
    """Take in visits begin:end. Returns their log density less `log_ceiling`.

    That can only fall, so the filter gives up with −∞ once it is below −`slack`.
    """
    k, mean, total = y.shape[1], belief.mean, 0.0
    for t in range(begin, end):
        for a in range(k):
            j, prediction, variance = (
                place(steps, t, a),
                expected(mean, steps, t, a),
                steps.variance[t, a],
            )
            n, error = belief.size[0], y[t, a] - prediction
            if n:
                variance += _propagate(belief, steps, t, a)
            if len(trail.error):
                _leave_trail(trail, belief, t, a, error, variance)
            if np.isnan(y[t, a]):
                mean[j], belief.unknown[n], belief.cov[n, n] = prediction, j, variance
                for p in range(n):
                    belief.cov[p, n] = belief.cov[n, p] = belief.spread[p]
                belief.size[0] = n + 1
            else:
                mean[j] = y[t, a]
                total -= 0.5 * error * error / variance
                if n:
                    total -= 0.5 * math.log(variance / steps.variance[t, a])
                    _condition(belief, error, variance)
        if belief.size[0]:
            _forget(belief, k * steps.loading.shape[2], place(steps, t + 1 - steps.lags, 0))
        if not total >= -slack:  # or NaN, where a wild atom has overflowed across a gap
            return -np.inf
    return total


@inlined
def log_ceiling(steps: Steps, y: np.ndarray, begin: int, end: int) -> float:
    """The log density that the observed values would have with no error and nothing unknown."""
    total = 0.0
    for a in range(y.shape[1]):
        last, peak = 0.0, 0.0
        for t in range(begin, end):
            if not np.isnan(y[t, a]):
                if steps.variance[t, a] != last:
                    last = steps.variance[t, a]
                    peak = -0.5 * math.log(2 * math.pi * last)
                total += peak
    return total


@inlined
def settle(belief: Belief, steps: Steps, end: int, normals: np.ndarray) -> None:
    """Draw the unknowns after visit `end` − 1. `normals` is (e + lags, k): one for each."""
    _, k, e = steps.loading.shape
    for p in range(belief.size[0]):
        at = p if p < k * e else belief.unknown[p] - place(steps, end - steps.lags - e, 0)
        variance = belief.cov[p, p]
        if variance > 0:
            for q in range(belief.size[0]):
                belief.spread[q] = belief.cov[p, q]
            _condition(belief, math.sqrt(variance) * normals[at // k, at % k], variance)
    belief.size[0] = 0


@routine
def smooth(
    steps: Steps,
    y: np.ndarray,
    begin: int,
    end: int,
    trail: Trail,
    out: np.ndarray,
    back: np.ndarray,
) -> None:
    """Fill `out` (L, k) with E[ε | all that was observed], by the disturbance smoother.

    `back` is scratch, as long as `Belief.mean`.
    """
    for j in range(place(steps, end, 0)):
        back[j] = 0.0
    for t in range(end - 1, begin - 1, -1):
        for a in range(y.shape[1] - 1, -1, -1):
            score = back[place(steps, t, a)]
            if not np.isnan(y[t, a]):
                score = trail.error[t, a]
                for p in range(trail.size[t, a]):
                    score -= trail.spread[t, a, p] * back[trail.unknown[t, a, p]]
                score /= trail.variance[t, a]
            for p in range(trail.size[t, a]):
                back[trail.unknown[t, a, p]] += trail.weight[t, a, p] * score
            out[t, a] = steps.variance[t, a] * score


@inlined
def _propagate(belief: Belief, steps: Steps, t: int, a: int) -> float:
    """The variance that the unknowns add to a value. Fills `weight` and `spread`."""
    _, k, e = steps.loading.shape
    n, row, before = belief.size[0], min(t, len(steps.transition) - 1), place(steps, t, a) - 1
    for p in range(k * e):
        belief.weight[p] = 0.0
    for c in range(e):
        belief.weight[a * e + c] = steps.loading[t, a, c]
    for p in range(k * e, n):
        belief.weight[p] = steps.transition[row, a, before - belief.unknown[p]]
    for p in range(n):
        belief.spread[p] = 0.0
    for p in range(n):
        weight = belief.weight[p]
        if weight != 0:
            for q in range(n):
                belief.spread[q] += weight * belief.cov[p, q]
    added = 0.0
    for p in range(n):
        added += belief.weight[p] * belief.spread[p]
    return max(added, 0.0) if added == added else np.inf


@inlined
def _condition(belief: Belief, error: float, variance: float) -> None:
    n, precision = belief.size[0], 1 / variance
    for p in range(n):
        gain = belief.spread[p] * precision
        belief.mean[belief.unknown[p]] += gain * error
        for q in range(n):
            belief.cov[p, q] -= gain * belief.spread[q]


@inlined
def _forget(belief: Belief, effects: int, oldest: int) -> None:
    """Let go of the gaps that lie before the place `oldest`."""
    n, gone = belief.size[0], 0
    while effects + gone < n and belief.unknown[effects + gone] < oldest:
        gone += 1
    for p in range(n - gone if gone else 0):
        source = p + gone * (p >= effects)
        belief.unknown[p] = belief.unknown[source]
        for q in range(n - gone):
            belief.cov[p, q] = belief.cov[source, q + gone * (q >= effects)]
    belief.size[0] = n - gone


@inlined
def _leave_trail(
    trail: Trail, belief: Belief, t: int, a: int, error: float, variance: float
) -> None:
    trail.error[t, a], trail.variance[t, a], trail.size[t, a] = error, variance, belief.size[0]
    for p in range(belief.size[0]):
        trail.unknown[t, a, p] = belief.unknown[p]
        trail.weight[t, a, p], trail.spread[t, a, p] = belief.weight[p], belief.spread[p]
