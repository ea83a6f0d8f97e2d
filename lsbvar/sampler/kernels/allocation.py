"""Draw the allocations: P(c_i = h) ∝ w_h(z_i) L_ih."""

from __future__ import annotations

import math

from numpy.random import Generator

from lsbvar.errors import NumericalError
from lsbvar.sampler.kernels.machine.decorators import kernel
from lsbvar.sampler.kernels.machine.packs import (
    WIDTH,
    repeat,
    span,
    where,
)
from lsbvar.sampler.kernels.records import (
    Data,
    Prior,
    State,
)
from lsbvar.sampler.kernels.tables import load_pack, mix, set_tables
from lsbvar.sampler.kernels.workspace import Work


@kernel
def draw_allocations(state: State, data: Data, prior: Prior, work: Work, rng: Generator) -> None:
    H = data.components
    if H == 1:
        return
    set_tables(work.exact, state, data, work, H)
    for start in range(0, data.subjects, WIDTH):
        load_pack(data, work, H, start)
        choose_components(state, data, work, H, start, rng)


@kernel
def choose_components(
    state: State, data: Data, work: Work, count: int, start: int, rng: Generator
) -> None:
    """Redraw, among the first `count` components, the labels of the pack's subjects in them."""
    s, lanes, running = span(0), min(WIDTH, data.subjects - start), work.exact.loglik
    mix(work, count)
    for lane in range(lanes):
        if not 0 < running[count - 1, lane] < math.inf:
            raise NumericalError("a subject's likelihood is not finite")
        work.chosen[lane] = rng.random()
    target = work.chosen[s] * running[count - 1, s]
    label = repeat(0.0, running)
    for h in range(count - 1):
        label += where(running[h, s] > target, 0, 1)
    work.chosen[s] = label
    for lane in range(lanes):
        if state.labels[start + lane] < count:
            state.labels[start + lane] = int(work.chosen[lane])
