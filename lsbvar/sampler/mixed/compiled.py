"""Run the compiled sweep: between a chain's plain arrays and the kernels' records."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np
from numpy.random import Generator

from lsbvar import jit
from lsbvar.sampler.draws import Arrays, Stretch
from lsbvar.sampler.harness import (
    beside_draws,
    call_once_compiled,
    empty_health,
    once_a_problem,
    untuned,
)
from lsbvar.sampler.kernels.simd.packs import WIDTH, padded
from lsbvar.sampler.kernels.simd.structs import aligned_zeros
from lsbvar.sampler.mixed.draws import MixedDraw
from lsbvar.sampler.mixed.kernels.arrays import Kept, Unknowns, allocate_scratch, slice_count
from lsbvar.sampler.mixed.kernels.sweep import run_sweeps
from lsbvar.sampler.mixed.layout import MixedLayout, lay_out
from lsbvar.sampler.mixed.plans import plan_for
from lsbvar.sampler.mixed.problem import MixedProblem

_HERE = Path(__file__).parent
CACHE = jit.cache_folder(
    [*(_HERE / "kernels").rglob("*.py"), *(_HERE.parent / "kernels").rglob("*.py")]
)
_run_sweeps = jit.cached(run_sweeps, CACHE)
layout_of = once_a_problem(lay_out)

# A draw keeps these and G, which are alike in a `MixedDraw` and in the kernels' state.
_KEPT = (
    *("atoms", "shared_scale", "cluster_var", "D", "stage_precision", "class_scale", "power"),
    *("subject_df", "value_df", "alpha", "alpha_var"),
)
_TUNED = ("widths", "step", "shares", "stick_information", "tally")


def start(problem: MixedProblem, point: MixedDraw) -> Arrays:
    """The arrays of a chain that stands at `point`, in the problem's order."""
    data = layout_of(problem).data
    return vars(point) | {
        "labels": point.labels.astype(np.int16),
        "widths": np.ones((data.k, slice_count(len(data.effect_column)))),
        **untuned(data),
    }


def _shapes(layout: MixedLayout, arrays: Arrays) -> dict[str, tuple[int, ...]]:
    k, width = layout.data.shared_group.shape
    return {"G": (k, padded(width) + WIDTH)} | {name: arrays[name].shape for name in _KEPT}


def _views(numbers: np.ndarray, shapes: dict[str, tuple[int, ...]]) -> Arrays:
    ends = np.cumsum([math.prod(shape) for shape in shapes.values()])
    parts = zip(shapes.items(), np.split(numbers, ends[:-1], axis=-1), strict=True)
    return {name: part.reshape((*numbers.shape[:-1], *shape)) for (name, shape), part in parts}


def as_state(layout: MixedLayout, arrays: Arrays) -> Unknowns:
    """A record of copies of the arrays, laid out for the kernels."""
    data, shapes = layout.data, _shapes(layout, arrays)
    numbers = aligned_zeros(sum(map(math.prod, shapes.values())))
    kept = _views(numbers, shapes)
    kept["G"][layout.shared] = arrays["beta"]
    for name in _KEPT:
        kept[name][...] = arrays[name]
    y, value_scale = aligned_zeros(*layout.observed.shape), aligned_zeros(*layout.observed.shape)
    y[...], value_scale[...] = layout.observed, 1.0
    y.put(data.cells, arrays["imputed"])
    value_scale[layout.slot, :, layout.lane] = arrays["value_scale"]
    subject_scale = np.ones((data.k, data.z.shape[1]))
    subject_scale[:, layout.position] = arrays["subject_scale"].T
    return Unknowns(
        numbers=numbers,
        values=y.reshape(-1),
        **kept,
        **{name: arrays[name].copy() for name in _TUNED},
        base_mean=np.zeros(len(data.atom_group)),
        subject_scale=subject_scale,
        value_scale=value_scale,
        y=y,
        labels=arrays["labels"][layout.order].astype(np.int64),
    )


def as_arrays(layout: MixedLayout, state: Unknowns) -> Arrays:
    return {name: getattr(state, name).copy() for name in (*_KEPT, *_TUNED)} | {
        "beta": state.G[layout.shared],
        "subject_scale": state.subject_scale[:, layout.position].T.copy(),
        "value_scale": state.value_scale[layout.slot, :, layout.lane],
        "labels": state.labels[layout.position].astype(np.int16),
        "imputed": state.y.take(layout.data.cells),
    }


def run(*arguments: object) -> None:
    call_once_compiled(_run_sweeps, CACHE, arguments)


def empty_trace(layout: MixedLayout, state: Unknowns, draws: int) -> Kept:
    return Kept(
        numbers=np.empty((draws, len(state.numbers))),
        labels=np.empty((draws, layout.data.subjects), np.int16),
        imputed=np.empty((draws, len(layout.data.cells))),
        log_likelihood=np.empty((draws, layout.data.z.shape[1])),
        health=empty_health(draws),
    )


def advance(
    problem: MixedProblem, arrays: Arrays, stretch: Stretch, rng: Generator
) -> tuple[Arrays, MixedDraw, Arrays]:
    """The new state, the kept draws less their noise scales, and what is kept beside them."""
    layout = layout_of(problem)
    state = as_state(layout, arrays)
    try:
        work = layout.idle_work.pop()
    except IndexError:
        work = allocate_scratch(layout.data, *plan_for(problem.sweep, layout.data))
    trace = empty_trace(layout, state, stretch.kept)
    run(state, layout.data, layout.prior, work, rng, trace, *map(int, stretch))
    layout.idle_work.append(work)  # never that of a failed chain, which may hold NaN
    kept = _views(trace.numbers, _shapes(layout, arrays))
    draws = MixedDraw(
        beta=kept.pop("G")[:, *layout.shared],
        **kept,
        subject_scale=np.empty(0),
        value_scale=np.empty(0),
        labels=trace.labels.take(layout.position, axis=1),
        imputed=trace.imputed,
    )
    return as_arrays(layout, state), draws, beside_draws(trace, layout.position)
