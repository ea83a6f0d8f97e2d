"""One stick as a logistic regression: of c_i = h on w_i, among the subjects with c_i ≥ h."""

from __future__ import annotations

import math

from numpy import ndarray

from lsbvar.sampler.kernels.simd.algebra import (
    clear,
    project,
)
from lsbvar.sampler.kernels.simd.decorators import inlined, kernel
from lsbvar.sampler.kernels.simd.memory import look_ahead
from lsbvar.sampler.kernels.simd.packs import (
    WIDTH,
    Pack,
    positions,
    repeat,
    span,
    where,
)
from lsbvar.sampler.kernels.state import (
    Data,
    State,
    WorkingPrior,
)
from lsbvar.sampler.kernels.workspace import Sticks


@kernel
def sort_subjects(labels: ndarray, data: Data, sticks: Sticks) -> int:
    """Fill `sticks.w` and `sticks.reached`. Returns the last occupied component."""
    H, reached, last = data.components, sticks.reached, 0
    for h in range(H + 1):
        reached[h] = 0
    for i in range(data.subjects):
        reached[labels[i]] += 1
        last = max(last, labels[i])
    for h in range(H - 1, -1, -1):
        sticks.cursor[h] = reached[h + 1]
        reached[h] += reached[h + 1]
    for i in range(data.subjects):
        sticks.waiting[i] = sticks.cursor[labels[i]]
        sticks.cursor[labels[i]] += 1
    for j in range(data.m):
        source, target = data.w[j], sticks.w[j]
        for i in range(data.subjects):
            target[sticks.waiting[i]] = source[i]
    return last


@kernel
def set_logits(alpha: ndarray, h: int, data: Data, sticks: Sticks) -> None:
    for i in range(0, sticks.reached[h], WIDTH):
        look_ahead(sticks.w, 0, data.m, i)
        logit = repeat(0.0, sticks.w)
        for j in range(data.m):
            logit += alpha[j] * sticks.w[j, span(i)]
        sticks.logit[0, span(i)] = logit


@inlined
def outcomes(h: int, start: int, sticks: Sticks) -> Pack:
    """1 for the subjects of the pack who stop at stick h, given that they reach it."""
    return where(positions(start) < sticks.reached[h + 1], 0, 1)


@kernel
def weighted_system(out: ndarray, h: int, data: Data, sticks: Sticks) -> None:
    """out = [∑ weight w w' | ∑ residual w], with the weights in place of the logits."""
    m, count, tile = data.m, sticks.reached[h], sticks.weighted.shape[1]
    clear(out, m, m + 1)
    for start in range(0, count, tile):
        stop = min(start + tile, count)
        for i in range(start, stop, WIDTH):
            s, here, inside = span(i), span(i - start), positions(i) < count
            look_ahead(sticks.w, 0, m, i)
            weight = where(inside, sticks.logit[0, s], 0)
            for j in range(m):
                sticks.weighted[j, here] = weight * sticks.w[j, s]
            sticks.weighted[m, here] = where(inside, sticks.residual[s], 0)
        for j in range(0, m + 1, 4):  # the lower triangle, and in row m the residuals' sums
            rows = min(4, m + 1 - j)
            lower = sticks.lower[j:]
            clear(lower, rows, m)
            project(lower, sticks.weighted[j:], sticks.w, rows, min(j + 4, m), start, stop)
        for j in range(m + 1):
            for t in range(min(j + 1, m)):
                out[t, j] += sticks.lower[j, t]


@kernel
def log_stick_prior(alpha: ndarray, state: State, prior: WorkingPrior) -> float:
    """But for a constant. The logit of a Beta(1, M) stick has density ∝ ν (1 − ν)^M."""
    if not prior.logit:
        softplus = max(alpha[0], 0.0) + math.log1p(math.exp(-abs(alpha[0])))
        return alpha[0] - (1 + prior.dp_mass) * softplus
    value = 0.0
    for j in range(len(state.alpha_var)):
        value -= (alpha[j] - prior.alpha_mean[j]) ** 2 / (2 * state.alpha_var[j])
    return value


@inlined
def stick_prior_slopes(
    value: float, j: int, state: State, prior: WorkingPrior
) -> tuple[float, float]:
    """The derivative of `log_stick_prior` in coefficient j, and minus its second derivative."""
    if prior.logit:
        precision = 1 / state.alpha_var[j]
        return (prior.alpha_mean[j] - value) * precision, precision
    nu = 1 / (1 + math.exp(-value))
    return 1 - (1 + prior.dp_mass) * nu, (1 + prior.dp_mass) * nu * (1 - nu)
