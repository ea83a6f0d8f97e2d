"""Effective draws of the slowest quantity a CPU second: `full` against `reference`."""

from __future__ import annotations

import multiprocessing
from argparse import Namespace
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple
from unittest import mock

from benchmarks import cohorts
from benchmarks.chains import timed_fit
from benchmarks.cohorts import spread
from lsbvar.execution import pool

LENGTHS = {
    "reference": {"warmup": 200, "draws": 500, "thin": 2},
    "full": {"warmup": 1000, "draws": 2000, "thin": 4},
}


class Outcome(NamedTuple):
    rate: float
    rhat: float
    converged: bool


def measure(name: str, data: Path | None, seed: int, toy: bool) -> dict[str, Outcome]:
    panel, outcomes = cohorts.panel(name, data), {}
    with mock.patch.object(pool, "usable_cpus", return_value=1):
        for sweep, length in LENGTHS.items():
            length = cohorts.TOY_LENGTH if toy else length
            fit, spent = timed_fit(panel, sweep=sweep, seed=seed, **length)
            found = fit.diagnosis
            outcomes[sweep] = Outcome(found.min_ess / spent, found.max_rhat, found.converged)
    return outcomes


def effective(options: Namespace) -> None:
    """A repeat is a seed. Each has a process, and one thread."""
    seeds = range(1, options.repeats + 1)

    def row(name: str) -> list[str]:
        found, cells = [future.result() for future in futures[name]], [name]
        for sweep in LENGTHS:
            rate, rhat, converged = zip(*(outcomes[sweep] for outcomes in found), strict=True)
            cells += [spread(rate, 2), f"{max(rhat):.3f}", f"{sum(converged)} of {len(seeds)}"]
        return [*cells, spread([one["full"].rate / one["reference"].rate for one in found], 2)]

    header = [f"`{sweep}`: {what}" for sweep in LENGTHS for what in ("ESS/s", "R-hat", "converged")]
    with ProcessPoolExecutor(pool.usable_cpus(), multiprocessing.get_context("spawn")) as processes:
        futures = {
            name: [
                processes.submit(measure, name, options.data, seed, options.toy) for seed in seeds
            ]
            for name in options.panels
        }
        cohorts.print_table(["panel", *header, "ratio"], map(row, options.panels))
