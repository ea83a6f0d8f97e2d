"""What a worker does: one block of one chain, as a pure function, so that it can be run again."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from lsbvar.errors import NumericalError
from lsbvar.execution.moments import accumulate
from lsbvar.execution.schedule import Schedule

if TYPE_CHECKING:
    from lsbvar.sampler.problem import AnyProblem

_compiled: set[str] = set()


@dataclass(frozen=True)
class Chain:
    """All that one chain carries from block to block."""

    number: int
    state: dict[str, np.ndarray] | None = None  # None until the first block
    # The imputed responses' moments, by `thin`: over the draws kept now, and over those that
    # each later thinning would leave.
    moments: dict[int, np.ndarray] = field(default_factory=dict)


@dataclass(frozen=True)
class Block:
    chain: Chain
    draws: dict[str, np.ndarray]
    seconds: float


def run_block(
    problem: AnyProblem, seed: int, chain: Chain, start: int, stop: int, schedule: Schedule
) -> Block:
    """Take a chain from sweep `start` to sweep `stop`."""
    from lsbvar import sampler

    try:
        # On a cluster's node the first worker compiles, and the others wait for its result.
        if problem.sweep != "reference" and problem.package not in _compiled:
            sampler.compile_kernels(problem)
            _compiled.add(problem.package)
        state = chain.state
        if state is None:
            state = sampler.start(problem, seed, chain.number)
        began = time.perf_counter()
        state, draws = sampler.advance(
            problem, state, stop - start, warmup=schedule.warmup, thin=schedule.thin
        )
        for name, values in draws.items():
            if name != "acceptance" and not np.isfinite(values).all():
                raise NumericalError(f"{name} is not finite")
    except (NumericalError, np.linalg.LinAlgError) as error:
        raise NumericalError(
            f"Chain {chain.number} failed between sweeps {start:,} and {stop:,}: "
            f"{str(error).rstrip('.')}."
        ) from error

    draws = dict(draws)
    imputed = draws.pop("imputed")
    draws["log_likelihood"] = draws["log_likelihood"].astype(np.float32)
    sweeps = schedule.warmup + schedule.thin * (
        schedule.draws_at(start) + 1 + np.arange(len(imputed))
    )
    moments = {}
    for plan in schedule.outlook():
        kept = (sweeps > plan.warmup) & ((sweeps - plan.warmup) % plan.thin == 0)
        count = plan.draws_at(start)
        if count:
            moments[plan.thin] = accumulate(chain.moments[plan.thin], count, imputed[kept])
        elif kept.any():
            moments[plan.thin] = accumulate(np.zeros((2, imputed.shape[1])), 0, imputed[kept])
    return Block(Chain(chain.number, state, moments), draws, time.perf_counter() - began)


def pack(chains: Sequence[Chain]) -> dict[str, np.ndarray]:
    """The chains as the flat arrays of a checkpoint."""
    arrays = {}
    for chain in chains:
        for name, values in (chain.state or {}).items():
            arrays[f"{chain.number}.state.{name}"] = values
        for thin, values in chain.moments.items():
            arrays[f"{chain.number}.moments.{thin}"] = values
    return arrays


def unpack(arrays: Mapping[str, np.ndarray], chains: int) -> list[Chain]:
    def part(prefix: str) -> dict[str, np.ndarray]:
        return {key.removeprefix(prefix): a for key, a in arrays.items() if key.startswith(prefix)}

    return [
        Chain(
            j,
            part(f"{j}.state."),
            {int(thin): values for thin, values in part(f"{j}.moments.").items()},
        )
        for j in range(chains)
    ]
