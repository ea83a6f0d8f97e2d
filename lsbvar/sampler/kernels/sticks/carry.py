"""Carry sticks across a change of labels, so that they fit the new labels as they did the old.

With (m, U) a stick's Laplace fit before the change and (m′, U′) one after it, α goes to
α′ = m′ + U′⁻¹U (α − m). A fit depends on the labels alone, so the way back undoes the way there.
"""

from __future__ import annotations

import math

from numpy import ndarray

from lsbvar.sampler.kernels.simd.algebra import (
    copy,
    factor,
    solve_upper,
    squared_column,
)
from lsbvar.sampler.kernels.simd.decorators import kernel
from lsbvar.sampler.kernels.simd.elementary import exp, log, logistic
from lsbvar.sampler.kernels.simd.packs import (
    WIDTH,
    absolute,
    minimum,
    positions,
    repeat,
    span,
    total,
    where,
)
from lsbvar.sampler.kernels.state import (
    Data,
    State,
    WorkingPrior,
)
from lsbvar.sampler.kernels.sticks.logistic import (
    log_stick_prior,
    outcomes,
    set_logits,
    sort_subjects,
    stick_prior_slopes,
    weighted_system,
)
from lsbvar.sampler.kernels.workspace import Work

_NEWTON_STEPS = 12
_CLOSE_ENOUGH = 0.2  # the squared length of the last Newton step, in standard deviations


@kernel
def forget_fits(data: Data, work: Work) -> None:
    for h in range(data.components):
        work.sticks.fitted[h] = 0


@kernel
def carry_sticks(
    state: State, data: Data, prior: WorkingPrior, work: Work, low: int, high: int, crossed: bool
) -> float:
    """Propose sticks low..high for `state.labels`, from those that went with `work.old_labels`.

    If `crossed`, each of the two sticks goes to the other's place. Returns the sticks' part of the
    log acceptance ratio, Jacobian included.
    """
    sticks, m, log_ratio = work.sticks, data.m, 0.0
    old, new = sticks.fits[0], sticks.fits[1]
    sort_subjects(work.old_labels, data, sticks)
    for h in range(low, high + 1):
        if not sticks.fitted[h]:
            fit_stick(old[h], h, state, data, prior, work)
            sticks.fitted[h] = 1
        log_ratio -= _log_weight(state.alpha[h], old[h], h, state, data, prior, work)
    sort_subjects(state.labels, data, sticks)
    for h in range(low, high + 1):
        source, carried = low + high - h if crossed else h, sticks.carried[h]
        fit_stick(new[h], h, state, data, prior, work)
        for j in range(m):
            carried[j] = 0.0
            for t in range(j, m):
                carried[j] += old[source, j, t] * (state.alpha[source, t] - old[source, t, m])
        solve_upper(new[h], m, carried)
        for j in range(m):
            carried[j] += new[h, j, m]
        log_ratio += _log_weight(carried, new[h], h, state, data, prior, work)
    return log_ratio


@kernel
def keep_carried(state: State, data: Data, work: Work, low: int, high: int) -> None:
    sticks = work.sticks
    copy(sticks.carried[low:], state.alpha[low:], high + 1 - low, data.m)
    for h in range(low, high + 1):
        copy(sticks.fits[1, h], sticks.fits[0, h], data.m, data.m + 1)


@kernel
def copy_labels(source: ndarray, target: ndarray) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@kernel
def fit_stick(
    out: ndarray, h: int, state: State, data: Data, prior: WorkingPrior, work: Work
) -> None:
    """out = [U | mode], by Newton's method from 0."""
    sticks, m, mode, step = work.sticks, data.m, work.sticks.point[0], work.vector
    for j in range(m):
        mode[j] = 0.0
    for _ in range(_NEWTON_STEPS):
        set_logits(mode, h, data, sticks)
        for i in range(0, sticks.reached[h], WIDTH):
            nu, rest = logistic(sticks.logit[0, span(i)])
            sticks.residual[span(i)] = outcomes(h, i, sticks) - nu
            sticks.logit[0, span(i)] = nu * rest
        weighted_system(out, h, data, sticks)
        for j in range(m):
            slope, curvature = stick_prior_slopes(mode[j], j, state, prior)
            out[j, m] += slope
            out[j, j] += curvature
        factor(out, m, m + 1)
        for j in range(m):
            step[j] = out[j, m]
        solve_upper(out, m, step)
        for j in range(m):
            mode[j] += step[j]
        if squared_column(out, m, m) < _CLOSE_ENOUGH:
            break
    for j in range(m):
        out[j, m] = mode[j]


@kernel
def _log_weight(
    alpha: ndarray, fit: ndarray, h: int, state: State, data: Data, prior: WorkingPrior, work: Work
) -> float:
    """log of the stick's prior × its likelihood / |U|."""
    sticks = work.sticks
    set_logits(alpha, h, data, sticks)
    loglik = repeat(0.0, sticks.logit)
    for i in range(0, sticks.reached[h], WIDTH):
        signed = (2 * outcomes(h, i, sticks) - 1) * sticks.logit[0, span(i)]
        term = minimum(signed, 0) - log(1 + exp(0 - absolute(signed)))
        loglik += where(positions(i) < sticks.reached[h], term, 0)
    value = total(loglik) + log_stick_prior(alpha, state, prior)
    for j in range(data.m):
        value -= math.log(fit[j, j])
    return value
