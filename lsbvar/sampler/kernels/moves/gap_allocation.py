"""Redraw the labels of subjects with gaps, with those gaps integrated out.

Values that were imputed under one atom favour that atom, so the plain allocation step moves such
subjects slowly. The imputation must come straight after this step.
"""

from __future__ import annotations

from numpy.random import Generator

from lsbvar.sampler.kernels.gibbs.allocation import choose_components
from lsbvar.sampler.kernels.likelihood.gaps import eliminate_gaps, load_gaps, set_level
from lsbvar.sampler.kernels.likelihood.tabulation import load_pack, set_tables
from lsbvar.sampler.kernels.simd.decorators import kernel
from lsbvar.sampler.kernels.simd.packs import (
    WIDTH,
    span,
)
from lsbvar.sampler.kernels.state import (
    Data,
    State,
    WorkingPrior,
)
from lsbvar.sampler.kernels.workspace import Work


@kernel
def allocate_over_gaps(
    state: State, data: Data, prior: WorkingPrior, work: Work, rng: Generator
) -> None:
    count = min(work.plan.gap_components, data.components)
    if count < 2:
        return
    set_tables(work.exact, state, data, work, count)
    for start in range(0, data.gaps.packs * WIDTH, WIDTH):
        load_observed_pack(state, data, work, count, start)
        choose_components(state, data, work, count, start, rng)


@kernel
def load_observed_pack(state: State, data: Data, work: Work, count: int, start: int) -> None:
    """`load_pack`, with the likelihoods of the observed responses alone."""
    load_pack(data, work, count, start)
    set_level(state, data, work, start)
    if start < data.gaps.packs * WIDTH:
        first_visit = load_gaps(state, data, work, start)
        for h in range(count):
            for entry in range(data.k * data.d):
                work.band.atom[entry, span(0)] = state.atoms[h, entry]
            work.exact.loglik[h, span(0)] += first_visit + eliminate_gaps(data, work, start)
