"""The accept-or-reject step that every Metropolis move ends with."""

from __future__ import annotations

import math

from numpy.random import Generator

from lsbvar.sampler.kernels.simd.decorators import inlined, kernel
from lsbvar.sampler.kernels.state import (
    State,
)


@kernel
def accepts(log_ratio: float, move: int, state: State, rng: Generator) -> bool:
    """Whether to take the proposal, which is also counted. A ratio of NaN rejects."""
    accepted = -rng.standard_exponential() < log_ratio < math.inf
    count_proposal(move, accepted, state)
    return accepted


@inlined
def count_proposal(move: int, accepted: bool, state: State) -> None:
    state.tally[move, 0] += 1
    state.tally[move, 1] += accepted


@inlined
def uniform_below(count: int, rng: Generator) -> int:
    return int(rng.random() * count)
