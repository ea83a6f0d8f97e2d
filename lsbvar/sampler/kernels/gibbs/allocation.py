"""Draw the allocations: P(c_i = h) ∝ w_h(z_i) L_ih.

Most components hold almost no weight, so at first only the leading sticks are broken. What the
others could add is bounded by the stick that is left times their best likelihood. If a subject's
uniform falls in the same component at both ends of that range, the full sum would put it there too.
"""

from __future__ import annotations

import math

from numpy.random import Generator

from lsbvar.errors import NumericalError
from lsbvar.sampler.kernels.likelihood.statistics import count_members
from lsbvar.sampler.kernels.likelihood.tabulation import (
    break_sticks,
    fill_tables,
    load_pack,
    mix,
    set_tables,
)
from lsbvar.sampler.kernels.simd.decorators import inlined, kernel
from lsbvar.sampler.kernels.simd.elementary import exp
from lsbvar.sampler.kernels.simd.packs import (
    WIDTH,
    Pack,
    absolute,
    maximum,
    minimum,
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
from lsbvar.sampler.kernels.workspace import Work

_SPARE = 7  # sticks broken beyond the last occupied component; any number gives the same draw


@kernel
def draw_allocations(
    state: State, data: Data, prior: WorkingPrior, work: Work, rng: Generator
) -> None:
    H, o, loglik = data.components, span(0), work.exact.loglik
    if H == 1:
        return
    head = count_members(state, data, work) + 1 + _SPARE
    set_tables(work.exact, state, data, work, H)
    for start in range(0, data.subjects, WIDTH):
        _draw_uniforms(data, work, start, rng)
        if head < H:
            fill_tables(work.exact, data, H, head, start, start + WIDTH)
            break_sticks(data, work, head)
            best = loglik[head, o]
            for h in range(head + 1, H):
                best = maximum(loglik[h, o], best)
            bound = exp(minimum(work.exponent[head, o] + best - mix(work, head), 600))
            mass = loglik[head - 1, o]
            furthest = _locate(work, head, mass + bound * work.factor[head, o])
            if total(absolute(furthest - _locate(work, head, mass))) == 0:
                _take_labels(state, data, work, head, H, start)
                continue
        load_pack(data, work, H, start)
        mix(work, H)
        _take_labels(state, data, work, H, H, start)


@kernel
def choose_components(
    state: State, data: Data, work: Work, count: int, start: int, rng: Generator
) -> None:
    """Redraw, among the first `count` components, the labels of the pack's subjects in them."""
    _draw_uniforms(data, work, start, rng)
    mix(work, count)
    _take_labels(state, data, work, count, count, start)


@kernel
def _draw_uniforms(data: Data, work: Work, start: int, rng: Generator) -> None:
    work.uniforms[span(0)] = 0.0
    for lane in range(min(WIDTH, data.subjects - start)):
        work.uniforms[lane] = rng.random()


@inlined
def _locate(work: Work, count: int, mass: Pack) -> Pack:
    """How many of the first `count` running sums the uniforms pass, out of `mass` in all."""
    target, passed = work.uniforms[span(0)] * mass, repeat(0.0, mass)
    for h in range(count):
        passed += where(work.exact.loglik[h, span(0)] > target, 0, 1)
    return passed


@kernel
def _take_labels(state: State, data: Data, work: Work, count: int, below: int, start: int) -> None:
    """Relabel the pack's subjects whose label is under `below`."""
    running = work.exact.loglik
    work.chosen[span(0)] = _locate(work, count - 1, running[count - 1, span(0)])
    for lane in range(min(WIDTH, data.subjects - start)):
        if not 0 < running[count - 1, lane] < math.inf:
            raise NumericalError("a subject's likelihood is not finite")
        if state.labels[start + lane] < below:
            state.labels[start + lane] = int(work.chosen[lane])
