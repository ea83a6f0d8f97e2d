"""Run the compiled sweep: between a chain's plain arrays and the kernels' records."""

from __future__ import annotations

import dataclasses
import gc
import threading
from pathlib import Path
from weakref import WeakKeyDictionary

import numpy as np
from filelock import FileLock
from numpy.random import Generator

from lsbvar import jit
from lsbvar.sampler.coordinates import Coordinates
from lsbvar.sampler.draws import Arrays, Parameters, Stretch
from lsbvar.sampler.kernels.simd.structs import aligned_zeros
from lsbvar.sampler.kernels.state import MOVES, State, Trace
from lsbvar.sampler.kernels.sweep import run_sweeps
from lsbvar.sampler.kernels.workspace import allocate_work, leading_components
from lsbvar.sampler.layout import Layout, lay_out
from lsbvar.sampler.plans import plan_for
from lsbvar.sampler.problem import Problem

CACHE = jit.cache_folder((Path(__file__).parent / "kernels").rglob("*.py"))
_run_sweeps = jit.cached(run_sweeps, CACHE)
_FIRST_STEP = 0.1

_layouts: WeakKeyDictionary[Problem, Layout] = WeakKeyDictionary()
_layout_lock = threading.Lock()


def layout_of(problem: Problem) -> Layout:
    """The problem as the kernels read it. It is built once, and shared by the chains."""
    with _layout_lock:
        if problem not in _layouts:
            _layouts[problem] = lay_out(problem, Coordinates.of(problem))
        return _layouts[problem]


def start(problem: Problem, point: Parameters) -> Arrays:
    """The arrays of a chain that stands at `point`.

    They keep the problem's order of subjects and gaps, so a checkpoint outlives a change of layout.
    """
    layout = layout_of(problem)
    arrays = vars(layout.coordinates.inward(point))
    leading, m = leading_components(layout.data), layout.data.m
    return arrays | {
        "labels": point.labels.astype(np.int16),
        "imputed": arrays["imputed"] / layout.coordinates.scale[problem.missing[:, 2]],
        "step": np.array([_FIRST_STEP]),
        "shares": np.full(leading, -1.0),  # not learnt yet
        "stick_information": np.zeros((leading, m, m)),
        "tally": np.zeros((len(MOVES), 2), dtype=np.int64),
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
) -> tuple[Arrays, Parameters, np.ndarray]:
    """The new state, the kept draws in the data's units, and their pointwise log-likelihood."""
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
    """Call `run_sweeps`. Of several processes that find it missing from the cache, one compiles."""
    if not _run_sweeps.overloads:
        CACHE.mkdir(parents=True, exist_ok=True)
        with FileLock(CACHE / "lock"):
            collecting = gc.isenabled()
            gc.disable()  # numba makes millions of objects, and frees few
            try:
                _run_sweeps.compile(tuple(map(_run_sweeps.typeof_pyval, arguments)))
            finally:
                if collecting:
                    gc.enable()
    _run_sweeps(*arguments)


def empty_trace(layout: Layout, state: State, draws: int) -> Trace:
    shapes = {
        name: getattr(state, name).shape
        for name in ("atoms", "G", "Sigma", "base_mean", "alpha", "alpha_var")
    }
    shapes |= {"imputed": layout.data.gaps.cells.shape, "log_likelihood": layout.data.z.shape[1:]}
    return Trace(
        **{name: np.empty((draws, *shape)) for name, shape in shapes.items()},
        labels=np.empty((draws, layout.data.subjects), dtype=np.int16),
    )


def read_trace(problem: Problem, layout: Layout, trace: Trace) -> tuple[Parameters, np.ndarray]:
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
    return layout.coordinates.outward(working), trace.log_likelihood.take(position, axis=1)
