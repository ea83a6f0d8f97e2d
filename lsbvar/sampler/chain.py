"""Start a chain and advance it. A chain's state is a dict of arrays, generator included."""

from __future__ import annotations

from importlib import import_module
from itertools import islice
from types import ModuleType

import numpy as np
from numpy.random import SFC64, Generator, SeedSequence

from lsbvar.errors import NumericalError
from lsbvar.model.priors.hyperparameters import Hyperparameters
from lsbvar.model.series import Series
from lsbvar.sampler import scouts
from lsbvar.sampler.draws import Arrays, Stretch
from lsbvar.sampler.mixed import joins
from lsbvar.sampler.mixed.problem import MixedProblem
from lsbvar.sampler.problem import AnyProblem, Problem

_HELD_SWEEPS = 20


def _part(problem: AnyProblem, name: str) -> ModuleType:
    return import_module(f"{problem.package}.{name}")


def _engine(problem: AnyProblem) -> ModuleType:
    return _part(problem, "reference" if problem.sweep == "reference" else "compiled")


def start(problem: AnyProblem, seed: int, chain: int) -> Arrays:
    """The state of chain number `chain` before its first sweep."""
    rng = Generator(SFC64(SeedSequence(seed, spawn_key=(chain,))))
    point = _part(problem, "starts").starting_point(problem, chain, rng)
    state = _engine(problem).start(problem, point)
    return {**state, "generator": _save(rng), "sweep": np.array(0)}


def advance(
    problem: AnyProblem, state: Arrays, sweeps: int, *, warmup: int, thin: int
) -> tuple[Arrays, Arrays]:
    """Run `sweeps` more sweeps, and return the new state and the draws that were kept.

    Sweep s, counted from 1, tunes the moves if s ≤ warmup. A later one is kept if `thin` divides
    s − warmup. `state` is left as it was, and how a run is cut into calls changes no bit of it.
    """
    until = scouts.REVIEW - int(state["sweep"])
    if 0 < until <= sweeps and warmup > scouts.REVIEW:
        state = _sweep(problem, state, until, warmup, thin)[0]
        sweeps -= until
        if not isinstance(problem, Problem):
            state = _join(problem, state)
        elif scouts.are_wanted(problem, warmup):
            state = _review(problem, state, warmup)
    return _sweep(problem, state, sweeps, warmup, thin)


def _review(problem: Problem, state: Arrays, warmup: int) -> Arrays:
    """The state itself, or a scout's that has found clusters which this chain has missed."""

    def look(candidate: Arrays) -> Arrays:
        return _sweep(problem, candidate, scouts.JUDGED, scouts.REVIEW, 1)[1]

    seed, seen = int(state["generator"][0]), look(state)
    for number in scouts.STARTS:
        scout = _sweep(problem, start(problem, seed, number), scouts.REVIEW, warmup, 1)[0]
        if scouts.has_found_more(problem, found := look(scout), seen):
            state, seen = scout, found
    return state


def _join(problem: MixedProblem, state: Arrays) -> Arrays:
    """The state itself, or one in which the parts of a cluster have been joined."""

    def tried(candidate: Arrays) -> tuple[Arrays, float]:
        sweeps, settled = joins.SETTLING + joins.JUDGED, scouts.REVIEW + joins.SETTLING
        moved, block = _sweep(problem, candidate, sweeps, settled, 1, held=settled)
        return moved | {"sweep": state["sweep"]}, joins.log_evidence(problem, moved, block)

    if not joins.are_wanted(problem):
        return state
    tidied = joins.without_strays(state)
    moved, before = tried(tidied)
    if (tidied["labels"] != state["labels"]).any():
        state = moved
    for _ in np.unique(state["labels"]):
        for joined, after in map(tried, islice(joins.proposals(state), joins.PAIRS)):
            if after > before:
                state, before = joined, after
                break
        else:
            break
    return state


def _sweep(
    problem: AnyProblem, state: Arrays, sweeps: int, warmup: int, thin: int, held: int = 0
) -> tuple[Arrays, Arrays]:
    """The labels are held at the start of warm-up, or up to sweep `held`."""
    rng, done = _restore(state["generator"]), int(state["sweep"])
    stretch = Stretch(done, sweeps, held or min(_HELD_SWEEPS, warmup // 10), warmup, thin)
    try:
        moved, draws, beside = _engine(problem).advance(problem, state, stretch, rng)
    except np.linalg.LinAlgError as error:
        raise NumericalError("a precision matrix is not positive definite") from error
    if not np.isfinite(beside["log_likelihood"]).all():
        raise NumericalError("a subject's likelihood is not finite")
    moved |= {"generator": _save(rng), "sweep": np.array(done + sweeps)}
    block = _part(problem, "draws").as_block(draws, problem) | beside
    return moved, {name: np.ascontiguousarray(values) for name, values in block.items()}


def _save(rng: Generator) -> np.ndarray:
    state = rng.bit_generator.state
    return np.array([*state["state"]["state"], state["has_uint32"], state["uinteger"]], np.uint64)


def _restore(words: np.ndarray) -> Generator:
    bits = SFC64(0)
    bits.state = {
        "bit_generator": "SFC64",
        "state": {"state": np.array(words[:4])},
        "has_uint32": int(words[4]),
        "uinteger": int(words[5]),
    }
    return Generator(bits)


def is_compiled(problem: AnyProblem | None = None) -> bool:
    """Whether the compiled sweep of this problem's structure, or the paper's, is in the cache."""
    from lsbvar import jit

    return jit.holds(_part(problem or _least_problem(), "compiled").CACHE, "run_sweeps")


def compile_kernels(problem: AnyProblem | None = None) -> None:
    """Compile that sweep, or load it from the cache. It serves every model and size."""
    problem = problem or _least_problem()
    advance(problem, start(problem, 0, 0), 0, warmup=0, thin=1)


def _least_problem() -> Problem:
    one, zero, unit = np.ones(1), np.zeros(1), np.eye(1)
    visits = np.array([0]), np.array([2])
    series = Series(np.ones((1, 2, 1)), np.ones((1, 2, 0)), unit, unit, *visits, "zero", one, unit)
    prior = Hyperparameters(True, zero, 1.0, unit, 3.0, unit, 3.0, unit, zero, one, zero, zero, 1.0)
    return Problem("lsb", "gibbs", 1, series, prior, series.missing())
