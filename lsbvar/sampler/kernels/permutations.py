"""Permute the leading sticks and atoms, with the allocations among them summed out.

A subject's likelihood is T_1, where T_h = ν_h L_h + (1 − ν_h) T_h+1. One whose label lies beyond
the leading J components keeps it: its L are 0 and its T_J+1 is 1. The others are redrawn after.
"""

from __future__ import annotations

from numpy import ndarray
from numpy.random import Generator

from lsbvar.sampler.kernels.allocation import choose_components
from lsbvar.sampler.kernels.logistic import log_stick_prior
from lsbvar.sampler.kernels.machine.algebra import (
    copy,
    swap_rows,
)
from lsbvar.sampler.kernels.machine.decorators import inlined, kernel
from lsbvar.sampler.kernels.machine.elementary import exp, log
from lsbvar.sampler.kernels.machine.packs import (
    WIDTH,
    absolute,
    maximum,
    repeat,
    span,
    total,
    where,
)
from lsbvar.sampler.kernels.metropolis import accepts
from lsbvar.sampler.kernels.records import (
    PERMUTATION,
    Data,
    Prior,
    State,
)
from lsbvar.sampler.kernels.tables import fill_tables, load_pack, set_tables
from lsbvar.sampler.kernels.workspace import PERMUTED, Work

_STICK, _NEGATED, _ATOM = range(3)  # an order says what stands at each position


@kernel
def permute_components(state: State, data: Data, prior: Prior, work: Work, rng: Generator) -> None:
    J = min(PERMUTED, data.components - 1)
    if work.plan.permutations == 0 or J < 2:
        return
    _tabulate(state, data, work, J)
    order, proposal = work.orders[0], work.orders[1]
    for h in range(J):
        order[_STICK, h], order[_NEGATED, h], order[_ATOM, h] = h, 0, h
    now = _log_posterior(order, state, data, prior, work, J)
    for _ in range(work.plan.permutations):
        copy(order, proposal, 3, J)
        _propose(proposal, J, rng)
        proposed = _log_posterior(proposal, state, data, prior, work, J)
        if accepts(proposed - now, PERMUTATION, state, rng):
            order, proposal, now = proposal, order, proposed
    _rearrange(state.alpha, order[_STICK], J)
    _rearrange(state.atoms, order[_ATOM], J)
    for h in range(J):
        for j in range(data.m if order[_NEGATED, h] else 0):
            state.alpha[h, j] *= -1
    set_tables(work.exact, state, data, work, J)
    for start in range(0, data.subjects, WIDTH):
        load_pack(data, work, J, start)
        choose_components(state, data, work, J, start, rng)


@inlined
def _tabulate(state: State, data: Data, work: Work, J: int) -> None:
    tables, mixture, o = work.exact, work.mixture, span(0)
    set_tables(tables, state, data, work, J)
    for start in range(0, data.subjects, WIDTH):
        for lane in range(WIDTH):
            work.chosen[lane] = start + lane < data.subjects and state.labels[start + lane] < J
        s, inside = span(start), work.chosen[o]
        fill_tables(tables, data, J, J, start, start + WIDTH)
        peak = tables.loglik[0, o]
        for h in range(1, J):
            peak = maximum(tables.loglik[h, o], peak)
        for h in range(J):
            logit = tables.logit[h, o]
            odds = exp(0 - absolute(logit))
            likely = 1 / (1 + odds)
            mixture[0, h, s] = where(logit < 0, odds * likely, likely)
            mixture[1, h, s] = where(logit < 0, likely, odds * likely)
            mixture[2, h, s] = inside * exp(tables.loglik[h, o] - peak)
        mixture[2, J, s] = 1 - inside


@inlined
def _propose(order: ndarray, J: int, rng: Generator) -> None:
    """Each kind of change is as likely as its inverse. Low positions are favoured."""
    kind = rng.random()
    a = int((J - 1) * rng.random() ** 2)
    b = a + 1 + int((J - 1 - a) * rng.random() ** 3)
    if kind < 0.25:  # the first of two clusters becomes what its stick left over
        order[_NEGATED, a] = 1 - order[_NEGATED, a]
        order[_ATOM, a], order[_ATOM, a + 1] = order[_ATOM, a + 1], order[_ATOM, a]
        return
    for row in range(3):
        if kind < 0.5:
            order[row, a], order[row, b] = order[row, b], order[row, a]
        else:  # move a to b, or b to a
            for step in range(b - a):
                h = a + step if kind < 0.75 else b - 1 - step
                order[row, h], order[row, h + 1] = order[row, h + 1], order[row, h]


@kernel
def _log_posterior(
    order: ndarray, state: State, data: Data, prior: Prior, work: Work, J: int
) -> float:
    mixture, alpha = work.mixture, work.sticks.point[0]
    loglik = repeat(0.0, mixture)
    for start in range(0, data.subjects, WIDTH):
        s = span(start)
        likelihood = mixture[2, J, s]
        for h in range(J - 1, -1, -1):
            stick, negated = order[_STICK, h], order[_NEGATED, h]
            own = mixture[negated, stick, s] * mixture[2, order[_ATOM, h], s]
            likelihood = own + mixture[1 - negated, stick, s] * likelihood
        loglik += log(likelihood)
    value = total(loglik)
    for h in range(J):
        if order[_NEGATED, h]:
            for j in range(data.m):
                alpha[j] = -state.alpha[order[_STICK, h], j]
            value += log_stick_prior(alpha, state, prior)
            value -= log_stick_prior(state.alpha[order[_STICK, h]], state, prior)
    return value


@kernel
def _rearrange(rows: ndarray, source: ndarray, J: int) -> None:
    """rows[h] = rows[source[h]], for h < J, by swaps."""
    for h in range(J):
        at = source[h]
        while at < h:  # that row has been swapped away: follow it
            at = source[at]
        swap_rows(rows, h, at)
