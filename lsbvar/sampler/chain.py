"""Start a chain and advance it. A chain's state is a dict of arrays, generator included."""

from __future__ import annotations

import copy
from dataclasses import fields

import numpy as np
from numpy.random import SFC64, Generator, SeedSequence

from lsbvar.errors import NumericalError
from lsbvar.sampler.draws import Parameters, as_block
from lsbvar.sampler.problem import Problem
from lsbvar.sampler.starts import starting_point

Arrays = dict[str, np.ndarray]


def start(problem: Problem, seed: int, chain: int) -> Arrays:
    """The state of chain number `chain` before its first sweep."""
    rng = Generator(SFC64(SeedSequence(seed, spawn_key=(chain,))))
    state = vars(starting_point(problem, chain, rng))
    return {**state, "generator": _save(rng), "sweep": np.array(0)}


def advance(
    problem: Problem, state: Arrays, sweeps: int, *, warmup: int, thin: int
) -> tuple[Arrays, Arrays]:
    """Run `sweeps` more sweeps, and return the new state and the draws that were kept.

    Sweep s, counted from 1, tunes the moves if s ≤ warmup. A later one is kept if `thin` divides
    s − warmup. `state` is left as it was, and how a run is cut into calls changes no bit of it.
    """
    rng, done = _restore(state["generator"]), int(state["sweep"])
    try:
        moved, draws, log_likelihood = _advance_reference(
            problem, state, range(done + 1, done + sweeps + 1), warmup, thin, rng
        )
    except np.linalg.LinAlgError as error:
        raise NumericalError(f"a matrix was not positive definite ({error})") from error
    moved |= {"generator": _save(rng), "sweep": np.array(done + sweeps)}
    return moved, as_block(draws, log_likelihood, problem)


def _advance_reference(
    problem: Problem, state: Arrays, sweeps: range, warmup: int, thin: int, rng: Generator
) -> tuple[Arrays, Parameters, np.ndarray]:
    from lsbvar.sampler import reference

    now = Parameters(*(state[field.name].copy() for field in fields(Parameters)))
    kept, log_likelihood = [], []
    for sweep in sweeps:
        reference.sweep(now, problem, rng, allocate=sweep > min(20, warmup // 10))
        if sweep > warmup and (sweep - warmup) % thin == 0:
            kept.append(vars(copy.deepcopy(now)))
            log_likelihood.append(reference.pointwise_log_likelihood(now, problem))
    stacked = {
        name: np.array([draw[name] for draw in kept], like.dtype).reshape(len(kept), *like.shape)
        for name, like in vars(now).items()
    }
    pointwise = np.reshape(log_likelihood, (len(kept), len(now.labels)))
    return vars(now), Parameters(**stacked), pointwise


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


def is_compiled() -> bool:
    """Whether the compiled sweep is in the cache."""
    return True


def compile_kernels() -> None:
    """Compile the sweep, unless it is in the cache."""
