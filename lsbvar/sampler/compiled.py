"""Run the compiled sweep: between a chain's plain arrays and the kernels' records."""

from __future__ import annotations

import dataclasses
from pathlib import Path

import numpy as np
from numpy.random import Generator

from lsbvar import jit
from lsbvar.sampler.coordinates import Coordinates
from lsbvar.sampler.draws import Arrays, Parameters, Stretch
from lsbvar.sampler.harness import (
    beside_draws,
    call_once_compiled,
    empty_health,
    once_a_problem,
    untuned,
)
from lsbvar.sampler.kernels.simd.structs import aligned_zeros
from lsbvar.sampler.kernels.state import State, Trace
from lsbvar.sampler.kernels.sweep import run_sweeps
from lsbvar.sampler.kernels.workspace import allocate_work
from lsbvar.sampler.layout import Layout, lay_out
from lsbvar.sampler.plans import plan_for
from lsbvar.sampler.problem import Problem

CACHE = jit.cache_folder((Path(__file__).parent / "kernels").rglob("*.py"))
_run_sweeps = jit.cached(run_sweeps, CACHE)


@once_a_problem
def layout_of(problem: Problem) -> Layout:
    return lay_out(problem, Coordinates.of(problem))


def start(problem: Problem, point: Parameters) -> Arrays:
    """The arrays of a chain that stands at `point`.

    They keep the problem's order of subjects and gaps, so a checkpoint outlives a change of layout.
    """
    layout = layout_of(problem)
    arrays = vars(layout.coordinates.inward(point))
    return arrays | {
        "labels": point.labels.astype(np.int16),
        "imputed": arrays["imputed"] / layout.coordinates.scale[problem.missing[:, 2]],
        **untuned(layout.data),
    }


def as_state(layout: Layout, arrays: Arrays) -> State:
    """A record of copies of the arrays, laid out for the kernels."""
    sources = arrays | {
        "labels": arrays["labels"][layout.order].astype(np.int64),
        "y": layout.observed,
    }
    copies = {}
    for field in dataclasses.fields(State):
        source = sources[field.name]
        copies[field.name] = aligned_zeros(*source.shape, dtype=source.dtype.type)
        copies[field.name][...] = source
    copies["y"].put(layout.data.gaps.cells, arrays["imputed"])
    return State(**copies)


def as_arrays(layout: Layout, state: State) -> Arrays:
    arrays = {field.name: getattr(state, field.name) for field in dataclasses.fields(State)}
    arrays["labels"] = state.labels[layout.position].astype(np.int16)
    arrays["imputed"] = arrays.pop("y").take(layout.data.gaps.cells)
    return arrays


def advance(
    problem: Problem, arrays: Arrays, stretch: Stretch, rng: Generator
) -> tuple[Arrays, Parameters, Arrays]:
    """The new state, the kept draws in the data's units, and what is kept beside them."""
    layout = layout_of(problem)
    state = as_state(layout, arrays)
    try:
        work = layout.idle_work.pop()
    except IndexError:
        work = allocate_work(layout.data, plan_for(problem.sweep, layout.data, layout.prior))
    trace = empty_trace(layout, state, stretch.kept)
    run(state, layout.data, layout.prior, work, rng, trace, *map(int, stretch))
    layout.idle_work.append(work)  # never that of a failed chain, which may hold NaN
    return as_arrays(layout, state), *read_trace(problem, layout, trace)


def run(*arguments: object) -> None:
    call_once_compiled(_run_sweeps, CACHE, arguments)


def empty_trace(layout: Layout, state: State, draws: int) -> Trace:
    shapes = {
        name: getattr(state, name).shape
        for name in ("atoms", "G", "Sigma", "base_mean", "alpha", "alpha_var")
    }
    shapes |= {"imputed": layout.data.gaps.cells.shape, "log_likelihood": layout.data.z.shape[1:]}
    return Trace(
        **{name: np.empty((draws, *shape)) for name, shape in shapes.items()},
        labels=np.empty((draws, layout.data.subjects), dtype=np.int16),
        health=empty_health(draws),
    )


def read_trace(problem: Problem, layout: Layout, trace: Trace) -> tuple[Parameters, Arrays]:
    position = layout.position
    working = Parameters(
        atoms=trace.atoms,
        G=trace.G,
        Sigma=trace.Sigma,
        base_mean=trace.base_mean,
        base_cov=np.empty(0),
        alpha=trace.alpha,
        alpha_var=trace.alpha_var,
        labels=trace.labels.take(position, axis=1),
        imputed=trace.imputed * layout.coordinates.scale[problem.missing[:, 2]],
    )
    return layout.coordinates.outward(working), beside_draws(trace, position)
