"""Swap the labels of two neighbouring components, and carry their sticks along.

The partition stays as it is. What changes is the order in which the sticks cut out its clusters,
and with it the regions of the covariates that each cluster can have.
"""

from __future__ import annotations

import math

from numpy.random import Generator

from lsbvar.sampler.kernels.likelihood.statistics import count_members
from lsbvar.sampler.kernels.metropolis import accepts, uniform_below
from lsbvar.sampler.kernels.simd.algebra import (
    swap_rows,
)
from lsbvar.sampler.kernels.simd.decorators import kernel
from lsbvar.sampler.kernels.state import (
    RELABELLING,
    Data,
    State,
    WorkingPrior,
)
from lsbvar.sampler.kernels.sticks.carry import carry_sticks, copy_labels, forget_fits, keep_carried
from lsbvar.sampler.kernels.workspace import Work


@kernel
def relabel_components(
    state: State, data: Data, prior: WorkingPrior, work: Work, rng: Generator
) -> None:
    sticks = data.components - 1
    forget_fits(data, work)
    for _ in range(work.plan.relabellings if sticks else 0):
        choices = min(count_members(state, data, work) + 1, sticks)
        a = uniform_below(choices, rng)
        copy_labels(state.labels, work.old_labels)
        last = exchange_labels(state, data, a, a + 1, -1)
        choices_back = min(last + 1, sticks)
        high = min(a + 1, sticks - 1)  # the last component has no stick
        log_ratio = math.log(choices / choices_back)
        log_ratio += carry_sticks(state, data, prior, work, a, high, high > a)
        if accepts(log_ratio, RELABELLING, state, rng):
            keep_carried(state, data, work, a, high)
            swap_rows(state.atoms, a, a + 1)
        else:
            copy_labels(work.old_labels, state.labels)


@kernel
def exchange_labels(state: State, data: Data, a: int, b: int, stratum: int) -> int:
    """Exchange labels a and b within a stratum (−1 for everybody). Returns the last label."""
    last = 0
    for i in range(data.subjects):
        label = state.labels[i]
        moves = ((label == a) | (label == b)) & ((stratum < 0) | (data.stratum[i] == stratum))
        state.labels[i] = label + moves * (a + b - 2 * label)
        last = max(last, state.labels[i])
    return last
