"""What the two compiled sweeps share on the Python side."""

from __future__ import annotations

import gc
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from filelock import FileLock

from lsbvar.sampler.draws import Arrays
from lsbvar.sampler.kernels.state import MOVES, Health
from lsbvar.sampler.kernels.workspace import leading_components

_FIRST_STEP = 0.1
T = TypeVar("T")


def once_a_problem(lay_out: Callable[[Any], T]) -> Callable[[Any], T]:
    """A problem's layout is built once, and shared by the chains."""
    done: WeakKeyDictionary[Any, T] = WeakKeyDictionary()
    lock = threading.Lock()

    def layout_of(problem: Any) -> T:
        with lock:
            if problem not in done:
                done[problem] = lay_out(problem)
            return done[problem]

    return layout_of


def call_once_compiled(entry: Any, cache: Path, arguments: tuple[object, ...]) -> None:
    """Of several processes that find `entry` missing from the cache, one compiles it."""
    if not entry.overloads:
        cache.mkdir(parents=True, exist_ok=True)
        with FileLock(cache / "lock"):
            collecting = gc.isenabled()
            gc.disable()  # numba makes millions of objects, and frees few
            try:
                entry.compile(tuple(map(entry.typeof_pyval, arguments)))
            finally:
                if collecting:
                    gc.enable()
    entry(*arguments)


def untuned(data: Any) -> Arrays:
    """The moves' part of a new chain's state."""
    leading = leading_components(data)
    return {
        "step": np.array([_FIRST_STEP]),
        "shares": np.full(leading, -1.0),  # not learnt yet
        "stick_information": np.zeros((leading, data.m, data.m)),
        "tally": np.zeros((len(MOVES), 2), dtype=np.int64),
    }


def empty_health(draws: int) -> Health:
    return Health(
        tally=np.zeros((draws, len(MOVES), 2), np.int64),
        step=np.zeros(draws),
        diverged=np.zeros(draws, np.int64),
    )


def beside_draws(trace: Any, position: np.ndarray) -> Arrays:
    """The pointwise log-likelihood, and the variables of `sample_stats`."""
    proposed, accepted = np.moveaxis(trace.health.tally, 2, 0)
    share = np.where(proposed > 0, accepted / np.maximum(proposed, 1), np.nan)
    return {
        "log_likelihood": trace.log_likelihood.take(position, axis=1),
        "acceptance": share.astype(np.float32),
        "step_size": trace.health.step,
        "diverging": trace.health.diverged > 0,
    }
