"""The sweep, and the loop that runs it and keeps draws."""

from __future__ import annotations

from numpy.random import Generator

from lsbvar.sampler.kernels.gibbs.allocation import draw_allocations
from lsbvar.sampler.kernels.gibbs.base_measure import draw_base_measure, invert_base
from lsbvar.sampler.kernels.gibbs.coefficients import draw_coefficients
from lsbvar.sampler.kernels.gibbs.imputation import impute_responses, update_statistics
from lsbvar.sampler.kernels.gibbs.noise import draw_noise, invert_noise
from lsbvar.sampler.kernels.health import close_health, open_health
from lsbvar.sampler.kernels.likelihood.pointwise import pointwise_log_likelihood
from lsbvar.sampler.kernels.moves.births import open_clusters
from lsbvar.sampler.kernels.moves.exchange import exchange_strata
from lsbvar.sampler.kernels.moves.gap_allocation import allocate_over_gaps
from lsbvar.sampler.kernels.moves.hamiltonian import follow_trajectory
from lsbvar.sampler.kernels.moves.permutations import permute_components
from lsbvar.sampler.kernels.moves.split_merge import split_or_merge
from lsbvar.sampler.kernels.simd.algebra import (
    copy,
)
from lsbvar.sampler.kernels.simd.decorators import entry_point, inlined, kernel
from lsbvar.sampler.kernels.simd.packs import (
    WIDTH,
)
from lsbvar.sampler.kernels.state import (
    Data,
    State,
    Trace,
    WorkingPrior,
)
from lsbvar.sampler.kernels.sticks.conditional import draw_sticks
from lsbvar.sampler.kernels.sticks.relabelling import relabel_components
from lsbvar.sampler.kernels.workspace import Work


@inlined
def sweep(
    state: State, data: Data, prior: WorkingPrior, work: Work, rng: Generator, allocate: bool
) -> None:
    """The steps that are not named draw_… or impute_… do nothing unless `work.plan` asks.

    The order matters: what a step integrates out is redrawn before any other step reads it.
    Without `allocate`, which is for the first sweeps of warm-up, the partition is held still.
    """
    if allocate:
        open_clusters(state, data, prior, work, rng)
        split_or_merge(state, data, prior, work, rng)
        exchange_strata(state, data, prior, work, rng)
    draw_coefficients(state, data, prior, work, rng)
    draw_noise(state, data, prior, work, rng)
    draw_base_measure(state, data, prior, work, rng)
    relabel_components(state, data, prior, work, rng)
    draw_sticks(state, data, prior, work, rng)
    if allocate:
        permute_components(state, data, prior, work, rng)
        follow_trajectory(state, data, prior, work, rng)
        draw_allocations(state, data, prior, work, rng)
        allocate_over_gaps(state, data, prior, work, rng)
    impute_responses(state, data, prior, work, rng)


@inlined
def prepare(state: State, data: Data, prior: WorkingPrior, work: Work, rng: Generator) -> None:
    """Fill the parts of the workspace that are functions of the state."""
    invert_noise(state, data, work)
    invert_base(state, data, work)
    for start in range(0, data.subjects, WIDTH):
        update_statistics(state, data, work, start)


@entry_point
def run_sweeps(
    state: State,
    data: Data,
    prior: WorkingPrior,
    work: Work,
    rng: Generator,
    trace: Trace,
    done: int,
    sweeps: int,
    held: int,
    warmup: int,
    thin: int,
) -> None:
    """Run the sweeps after number `done`. The first `held` of a chain leave the partition alone."""
    prepare(state, data, prior, work, rng)
    kept = 0
    for number in range(done + 1, done + sweeps + 1):
        work.tuning[0] = number if number <= warmup else 0
        keeps = number > warmup and (number - warmup) % thin == 0
        if keeps:
            open_health(trace.health, kept, state, work)
        sweep(state, data, prior, work, rng, number > held)
        if keeps:
            close_health(trace.health, kept, state, work)
            _keep(state, data, trace, kept)
            pointwise_log_likelihood(state, data, work, trace.log_likelihood[kept])
            kept += 1


@kernel
def _keep(state: State, data: Data, trace: Trace, draw: int) -> None:
    size, slots = data.k * data.d, state.y.shape[1]
    copy(state.atoms, trace.atoms[draw], data.components, size)
    copy(state.G, trace.G[draw], data.k, data.p + data.q)
    copy(state.Sigma, trace.Sigma[draw], data.k, data.k)
    copy(state.alpha, trace.alpha[draw], data.components - 1, data.m)
    for entry in range(size):
        trace.base_mean[draw, entry] = state.base_mean[entry]
    for j in range(data.m):
        trace.alpha_var[draw, j] = state.alpha_var[j]
    for i in range(data.subjects):
        trace.labels[draw, i] = state.labels[i]
    for n in range(len(data.gaps.cells)):
        j, slot = divmod(data.gaps.cells[n], slots)
        trace.imputed[draw, n] = state.y[j, slot]
