"""Record what the moves did in a sweep that is kept."""

from __future__ import annotations

from lsbvar.sampler.kernels.simd.decorators import kernel
from lsbvar.sampler.kernels.state import Health, State
from lsbvar.sampler.kernels.workspace import Work


@kernel
def open_health(health: Health, draw: int, state: State, work: Work) -> None:
    work.diverged[0] = 0
    for move in range(len(state.tally)):
        for side in range(2):
            health.tally[draw, move, side] = -state.tally[move, side]


@kernel
def close_health(health: Health, draw: int, state: State, work: Work) -> None:
    health.step[draw], health.diverged[draw] = state.step[0], work.diverged[0]
    for move in range(len(state.tally)):
        for side in range(2):
            health.tally[draw, move, side] += state.tally[move, side]
