"""Permute the leading sticks and atoms, with the allocations among them summed out.

A subject's likelihood is T_1, where T_h = ν_h L_h + (1 − ν_h) T_h+1. One whose label lies beyond
the leading J components keeps it: its L are 0 and its T_J+1 is 1. The others are redrawn after.
"""

from __future__ import annotations

from numpy import ndarray
from numpy.random import Generator

from lsbvar.sampler.kernels.gibbs.allocation import choose_components
from lsbvar.sampler.kernels.likelihood.tabulation import fill_tables, load_pack, set_tables
from lsbvar.sampler.kernels.metropolis import accepts
from lsbvar.sampler.kernels.simd.algebra import (
    clear,
    copy,
    swap_rows,
)
from lsbvar.sampler.kernels.simd.decorators import inlined, kernel
from lsbvar.sampler.kernels.simd.elementary import exp, log, logistic
from lsbvar.sampler.kernels.simd.memory import known_shape, local_packs
from lsbvar.sampler.kernels.simd.packs import (
    WIDTH,
    maximum,
    span,
    total,
)
from lsbvar.sampler.kernels.state import (
    PERMUTATION,
    Data,
    State,
    WorkingPrior,
)
from lsbvar.sampler.kernels.sticks.logistic import log_stick_prior
from lsbvar.sampler.kernels.workspace import PERMUTED, PROPOSED, Work

_STICK, _NEGATED, _ATOM = range(3)  # an order says what stands at each position


@kernel
def permute_components(
    state: State, data: Data, prior: WorkingPrior, work: Work, rng: Generator
) -> None:
    J = min(PERMUTED, data.components - 1)
    if work.plan.permutations == 0 or J < 2:
        return
    _tabulate(state, data, work, J)
    order, proposals = work.orders[0], work.orders[1:]
    for h in range(J):
        order[_STICK, h], order[_NEGATED, h], order[_ATOM, h] = h, 0, h
    _weigh(work.orders, 1, state, data, prior, work, J)
    now, left = work.order_weights[0], work.plan.permutations
    while left:
        # Most proposals fail, so several share one pass over the subjects. Those that follow an
        # accepted one are dropped unseen, which leaves the plain Metropolis chain.
        count = min(left, len(proposals))
        for n in range(count):
            copy(order, proposals[n], 3, J)
            _propose(proposals[n], J, rng)
        _weigh(proposals, count, state, data, prior, work, J)
        for n in range(count):
            left -= 1
            if accepts(work.order_weights[n] - now, PERMUTATION, state, rng):
                copy(proposals[n], order, 3, J)
                now = work.order_weights[n]
                break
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
    tables, o = work.exact, span(0)
    set_tables(tables, state, data, work, J)
    for start in range(0, data.subjects, WIDTH):
        for lane in range(WIDTH):
            work.chosen[lane] = start + lane < data.subjects and state.labels[start + lane] < J
        mixture, inside = work.mixture[start // WIDTH], work.chosen[o]
        fill_tables(tables, data, J, J, start, start + WIDTH)
        peak = tables.loglik[0, o]
        for h in range(1, J):
            peak = maximum(tables.loglik[h, o], peak)
        for h in range(J):
            mixture[0, h, o], mixture[1, h, o] = logistic(tables.logit[h, o])
            mixture[2, h, o] = inside * exp(tables.loglik[h, o] - peak)
        mixture[2, J, o] = 1 - inside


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
def _weigh(
    orders: ndarray, count: int, state: State, data: Data, prior: WorkingPrior, work: Work, J: int
) -> None:
    """Fill `work.order_weights` with the log posterior of the first `count` orders."""
    loglik, alpha, o = local_packs(1, PROPOSED)[0], work.sticks.point[0], span(0)
    mixture = known_shape(work.mixture, 3, PERMUTED + 1)
    clear(loglik, count, WIDTH)
    for pack in range(len(mixture)):
        for n in range(count):
            likelihood = mixture[pack, 2, J, o]
            for h in range(J - 1, -1, -1):
                stick, negated = orders[n, _STICK, h], orders[n, _NEGATED, h]
                own = mixture[pack, negated, stick, o] * mixture[pack, 2, orders[n, _ATOM, h], o]
                likelihood = own + mixture[pack, 1 - negated, stick, o] * likelihood
            loglik[n, o] += log(likelihood)
    for n in range(count):
        value = total(loglik[n, o])
        for h in range(J):
            if orders[n, _NEGATED, h]:
                for j in range(data.m):
                    alpha[j] = -state.alpha[orders[n, _STICK, h], j]
                value += log_stick_prior(alpha, state, prior)
                value -= log_stick_prior(state.alpha[orders[n, _STICK, h]], state, prior)
        work.order_weights[n] = value


@kernel
def _rearrange(rows: ndarray, source: ndarray, J: int) -> None:
    """rows[h] = rows[source[h]], for h < J, by swaps."""
    for h in range(J):
        at = source[h]
        while at < h:  # that row has been swapped away: follow it
            at = source[at]
        swap_rows(rows, h, at)
