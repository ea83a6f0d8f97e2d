"""The cost of one sweep, and the least that it could cost."""

from __future__ import annotations

import contextlib
import functools
import statistics
import time
from argparse import Namespace
from collections.abc import Iterator
from unittest import mock

import numpy as np

from benchmarks import cohorts
from benchmarks.cohorts import spread
from lsbvar import Structure, sampler
from lsbvar.model.priors.resolve import resolve_prior
from lsbvar.model.specification import specify
from lsbvar.sampler.problem import Problem, build_problem

CASES = {"cohort": ("cohort", 50), "scenario I": ("1", 25)}
SWEEPS = {"reference": 10, "gibbs": 2000, "full": 300}  # in one timing
WARMUPS = {"reference": 30, "gibbs": 500, "full": 500}
NEVER = 10**9


@contextlib.contextmanager
def timings(toy: bool) -> Iterator[None]:
    """At toy size, a timing and its warm-up are a few sweeps each."""
    few = dict.fromkeys(SWEEPS, 5) if toy else {}
    with mock.patch.dict(SWEEPS, few), mock.patch.dict(WARMUPS, few):
        yield


@functools.cache
def warmed(
    case: str, sweep: str, structure: str = "paper"
) -> tuple[Problem, dict[str, np.ndarray]]:
    name, components = CASES.get(case, (case, 50))
    panel = cohorts.panel(name)
    specification = specify(panel, "lsb", components, Structure(structure))
    prior = resolve_prior(panel, specification, "auto", 1)
    problem = build_problem(panel, specification, prior, sweep)
    warmup = 2 if (structure, sweep) == ("growth", "reference") else WARMUPS[sweep]
    state = sampler.start(problem, 1, 2)
    return problem, sampler.advance(problem, state, warmup, warmup=warmup, thin=1)[0]


def milliseconds(
    case: str, sweep: str, thin: int = NEVER, share: float = 1.0, structure: str = "paper"
) -> float:
    problem, state = warmed(case, sweep, structure)
    count, began = max(int(SWEEPS[sweep] * share), 1), time.thread_time()
    sampler.advance(problem, state, count, warmup=0, thin=thin)
    return (time.thread_time() - began) / count * 1e3


@functools.cache
def keeping_share(case: str, sweep: str, kept: float) -> float:
    """The log-likelihood's share of the compiled code's time, if that share of sweeps is kept."""

    def share() -> float:
        plain = milliseconds(case, sweep, share=0.2)
        keeping = kept * (milliseconds(case, sweep, 1, 0.2) - plain)  # the very same sweeps
        return keeping / (plain + keeping)

    return statistics.median(share() for _ in range(15))


def sweeps(options: Namespace) -> None:
    def row(case: str) -> list[str]:
        times: dict[str, list[float]] = {name: [] for name in (*SWEEPS, "draw")}
        for _ in range(options.repeats):
            for sweep in SWEEPS:
                times[sweep].append(milliseconds(case, sweep))
            times["draw"].append(milliseconds(case, "gibbs", 1, 0.2) - times["gibbs"][-1])
        ratios = [a / b for a, b in zip(times["reference"], times["gibbs"], strict=True)]
        return [case, *map(spread, times.values()), spread(ratios)]

    header = ["ms", *(f"`{name}`" for name in SWEEPS), "keeping a draw", "reference ÷ gibbs"]
    cohorts.print_table(header, map(row, CASES))


def floor(options: Namespace) -> None:
    """Only what a Gibbs sweep can't avoid, in bulk by NumPy.

    That is a normal for each missing value and coefficient; a uniform for each subject; a normal,
    a uniform and an exponential for each Pólya-Gamma variable; and two exponentials for each
    subject and occupied component.
    """

    def row(case: str) -> list[str]:
        problem, state = warmed(case, "gibbs")
        block = sampler.advance(problem, state, 500, warmup=0, thin=10)[1]
        subjects = len(problem.series.y)
        latent = int((block["allocation"] + 1).mean() * subjects)
        normals = (
            latent + len(problem.missing) + sum(state[n].size for n in ("atoms", "G", "alpha"))
        )
        powers = -np.ones(latent + int(2 * subjects * block["n_clusters"].mean()))
        rng, ours, least = np.random.Generator(np.random.SFC64(1)), [], []
        for _ in range(options.repeats):
            began = time.thread_time()
            for _ in range(1000):
                rng.standard_normal(normals), rng.random(latent + subjects), np.exp(powers)
            least.append(time.thread_time() - began)
            ours.append(milliseconds(case, "gibbs") / least[-1])
        counts = (normals, latent + subjects, len(powers))
        return [case, *(f"{count:,}" for count in counts), spread(least), spread(ours, 2)]

    header = ["floor", "normals", "uniforms", "exponentials", "ms", "gibbs ÷ floor"]
    cohorts.print_table(header, map(row, CASES))
