"""The sweep of `growth` and `diary`, and the loop that runs it and keeps draws."""

from __future__ import annotations

from numpy.random import Generator

from lsbvar.sampler.kernels.gibbs.allocation import choose_components, draw_allocations
from lsbvar.sampler.kernels.health import close_health, open_health
from lsbvar.sampler.kernels.likelihood.tabulation import load_pack
from lsbvar.sampler.kernels.moves.exchange import exchange_strata
from lsbvar.sampler.kernels.moves.hamiltonian import follow_trajectory
from lsbvar.sampler.kernels.moves.permutations import permute_components
from lsbvar.sampler.kernels.moves.split_merge import split_or_merge
from lsbvar.sampler.kernels.simd.decorators import entry_point, inlined, kernel
from lsbvar.sampler.kernels.simd.packs import WIDTH
from lsbvar.sampler.kernels.sticks.conditional import draw_sticks
from lsbvar.sampler.kernels.sticks.relabelling import relabel_components
from lsbvar.sampler.mixed.kernels.arrays import Kept, Rows, RowsPrior, Scratch, Unknowns
from lsbvar.sampler.mixed.kernels.block import draw_block
from lsbvar.sampler.mixed.kernels.collapsed import allocate_without_atoms
from lsbvar.sampler.mixed.kernels.latents import draw_latents
from lsbvar.sampler.mixed.kernels.likelihoods import refresh_statistics, set_tables
from lsbvar.sampler.mixed.kernels.pointwise import pointwise_log_likelihood
from lsbvar.sampler.mixed.kernels.precisions import draw_precisions
from lsbvar.sampler.mixed.kernels.reallocation import reallocate
from lsbvar.sampler.mixed.kernels.residuals import (
    set_coefficients,
    set_errors,
    set_sources,
    set_weights,
)
from lsbvar.sampler.mixed.kernels.shrinkage import draw_base_measure, draw_shared_scales
from lsbvar.sampler.mixed.kernels.spread import draw_spread, invert_spread, sum_effects
from lsbvar.sampler.mixed.kernels.sums import sum_rows


@inlined
def draw_clusters(
    state: Unknowns,
    data: Rows,
    prior: RowsPrior,
    work: Scratch,
    rng: Generator,
    number: int,
    allocate: bool,
) -> None:
    """The first half of a sweep, given the precisions and the gaps. Subject effects are summed out.

    The steps that are not named draw_… do nothing unless `work.plan` asks. The order matters: what
    a step integrates out is redrawn before any other step reads it.
    """
    whole = not allocate or (number - 1) % work.pace.whole == 0
    sum_rows(state, data, work, whole)
    collapsed = work.pace.collapsed > 0 and number % work.pace.collapsed == 0
    if allocate and collapsed:
        refresh_statistics(state, data, work)
        allocate_without_atoms(state, data, work, rng)
    jumps = number % work.pace.jumps == 0
    if allocate and jumps:
        split_or_merge(state, data, prior, work, rng)
        exchange_strata(state, data, prior, work, rng)
    relabel_components(state, data, prior, work, rng)
    current = allocate and not (jumps or collapsed)
    draw_block(state, data, prior, work, rng, work.pace.kept * current)
    if whole:
        draw_shared_scales(state, data, prior, work, rng)
    draw_base_measure(state, data, prior, work, rng)
    refresh_statistics(state, data, work)
    draw_sticks(state, data, prior, work, rng)
    if allocate:
        permute_components(state, data, prior, work, rng)
        follow_trajectory(state, data, prior, work, rng)
        if jumps or data.components <= work.pace.allocated:
            draw_allocations(state, data, prior, work, rng)
        else:
            _draw_leading_allocations(state, data, work, rng)
    for pack in range(len(data.has_gaps)):
        set_coefficients(pack, state, data, work)
        set_errors(pack, data, work)


@inlined
def _draw_leading_allocations(state: Unknowns, data: Rows, work: Scratch, rng: Generator) -> None:
    """Among the leading components, for the subjects in them. The rest are nearly always empty."""
    count = work.pace.allocated
    set_tables(work.exact, state, data, work, count)
    for start in range(0, data.subjects, WIDTH):
        load_pack(data, work, count, start)
        choose_components(state, data, work, count, start, rng)


@inlined
def draw_noise(
    state: Unknowns, data: Rows, prior: RowsPrior, work: Scratch, rng: Generator, allocate: bool
) -> None:
    """The second half, given the coefficients and the allocations."""
    if len(data.effect_column):
        for pack in range(len(data.has_gaps)):
            sum_effects(pack, data, work)
        for a in range(data.k):
            draw_spread(a, state, data, prior, work, rng)
            set_weights(a, state, data, prior, work)
    for pack in range(len(data.has_gaps)):
        if data.has_gaps[pack]:
            set_coefficients(pack, state, data, work)
        draw_latents(pack, state, data, work, rng)
        if allocate and prior.by_value and work.pace.reallocated:
            reallocate(pack, state, data, work, rng)
    for a in range(data.k):
        draw_precisions(a, state, data, prior, work, rng)
        set_weights(a, state, data, prior, work)


@inlined
def prepare(state: Unknowns, data: Rows, prior: RowsPrior, work: Scratch) -> None:
    """Fill the parts of the scratch that are functions of the state."""
    for pack in range(len(data.has_gaps)):
        set_sources(pack, state, data, work)
    for a in range(data.k):
        set_weights(a, state, data, prior, work)
        invert_spread(state.D[a], work.effect_precision[a], work.small[0])


@entry_point
def run_sweeps(
    state: Unknowns,
    data: Rows,
    prior: RowsPrior,
    work: Scratch,
    rng: Generator,
    trace: Kept,
    done: int,
    sweeps: int,
    held: int,
    warmup: int,
    thin: int,
) -> None:
    """Run the sweeps after number `done`. A draw is kept half-way through its sweep."""
    prepare(state, data, prior, work)
    kept = 0
    for number in range(done + 1, done + sweeps + 1):
        work.tuning[0] = number if number <= warmup else 0
        keeps = number > warmup and (number - warmup) % thin == 0
        if keeps:
            open_health(trace.health, kept, state, work)
        draw_clusters(state, data, prior, work, rng, number, number > held)
        if keeps:
            close_health(trace.health, kept, state, work)
            _keep(state, data, trace, kept)
            pointwise_log_likelihood(state, data, work, trace.log_likelihood[kept])
            kept += 1
        draw_noise(state, data, prior, work, rng, number > held)


@kernel
def _keep(state: Unknowns, data: Rows, trace: Kept, draw: int) -> None:
    for j in range(len(state.numbers)):
        trace.numbers[draw, j] = state.numbers[j]
    for i in range(data.subjects):
        trace.labels[draw, i] = state.labels[i]
    for n in range(len(data.cells)):
        trace.imputed[draw, n] = state.values[data.cells[n]]
