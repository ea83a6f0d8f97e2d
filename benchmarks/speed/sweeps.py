"""The cost of a sweep, of whole runs, and of starting up.

    python -m benchmarks.speed [--parts sweeps floor runs startup compilation]

Sweeps are timed on one thread, in CPU time, and the candidates take turns so that a drift in the
machine's speed touches all alike. Whole runs are commands, timed by the clock, on every core.
"""

from __future__ import annotations

import argparse
import functools
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import lsbvar
from benchmarks import cohorts
from lsbvar import sampler
from lsbvar.model.problem import build_problem, resolve_prior
from lsbvar.sampler.problem import Problem

CASES = {"cohort": ("cohort", 50), "scenario I": ("1", 25)}
SWEEPS = {"reference": 10, "gibbs": 2000, "full": 300}  # in one timing
NEVER = 10**9


def spread(values: list[float], digits: int = 3) -> str:
    low, middle, high = min(values), statistics.median(values), max(values)
    return f"{middle:.{digits}g} ({low:.{digits}g} to {high:.{digits}g})"


@functools.cache
def warmed(case: str, sweep: str) -> tuple[Problem, dict[str, np.ndarray]]:
    name, components = CASES[case]
    panel = cohorts.panel(name)
    prior = resolve_prior(panel, "lsb", components, "auto", 1)
    problem = build_problem(panel, "lsb", components, prior, sweep)
    warmup = 30 if sweep == "reference" else 500
    state = sampler.start(problem, 1, 2)
    return problem, sampler.advance(problem, state, warmup, warmup=warmup, thin=1)[0]


def milliseconds(case: str, sweep: str, thin: int = NEVER, share: float = 1.0) -> float:
    problem, state = warmed(case, sweep)
    count, began = int(SWEEPS[sweep] * share), time.thread_time()
    sampler.advance(problem, state, count, warmup=0, thin=thin)
    return (time.thread_time() - began) / count * 1e3


def sweeps(repeats: int) -> None:
    def row(case: str) -> list[str]:
        times: dict[str, list[float]] = {name: [] for name in (*SWEEPS, "draw")}
        for _ in range(repeats):
            for sweep in SWEEPS:
                times[sweep].append(milliseconds(case, sweep))
            times["draw"].append(milliseconds(case, "gibbs", 1, 0.2) - times["gibbs"][-1])
        ratios = [a / b for a, b in zip(times["reference"], times["gibbs"], strict=True)]
        return [case, *map(spread, times.values()), spread(ratios)]

    header = ["ms", *(f"`{name}`" for name in SWEEPS), "keeping a draw", "reference ÷ gibbs"]
    cohorts.print_table(header, map(row, CASES))


def floor(repeats: int) -> None:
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
        for _ in range(repeats):
            began = time.thread_time()
            for _ in range(1000):
                rng.standard_normal(normals), rng.random(latent + subjects), np.exp(powers)
            least.append(time.thread_time() - began)
            ours.append(milliseconds(case, "gibbs") / least[-1])
        counts = (normals, latent + subjects, len(powers))
        return [case, *(f"{count:,}" for count in counts), spread(least), spread(ours, 2)]

    header = ["floor", "normals", "uniforms", "exponentials", "ms", "gibbs ÷ floor"]
    cohorts.print_table(header, map(row, CASES))


def command(*arguments: str, **environment: str) -> float:
    began = time.perf_counter()
    subprocess.run(
        [sys.executable, *arguments], check=True, capture_output=True, env=os.environ | environment
    )
    return time.perf_counter() - began


def runs(repeats: int) -> None:
    """Timed once. The time in sweeps is their number times their cost on a lone thread."""
    simulation = lsbvar.simulate("cohort")
    settings = {
        "100,000 `gibbs` sweeps, 5,000 kept": (
            "gibbs",
            ["sampler.warmup=50000", "sampler.draws=5000", "sampler.thin=10"],
        ),
        "to convergence, with defaults": ("full", []),
    }

    def rows(folder: Path) -> Iterator[list[str]]:
        simulation.table.to_csv(folder / "cohort.csv", index=False)
        data = {"path": str(folder / "cohort.csv"), **simulation.options}
        overrides = [f"data.{key}={json.dumps(value)}" for key, value in data.items()]
        for name, (sweep, length) in settings.items():
            arguments = [*overrides, f"sampler.sweep={sweep}", *length, f"out={folder / sweep}"]
            seconds = command("-m", "lsbvar", "fit", *arguments)
            fit = lsbvar.load(folder / sweep)
            attrs, workers = fit.tree.attrs, min(4, os.cpu_count() or 1)
            each = statistics.median(milliseconds("cohort", sweep) for _ in range(repeats)) / 1e3
            sweeping = 4 * attrs["sweeps"] * each / workers
            cells = [f"{attrs['sweeps']:,}", f"{seconds:.0f}", f"{sweeping:.0f}"]
            yield [name, *cells, f"{1 - sweeping / seconds:.0%}", str(fit.diagnosis.converged)]

    header = ["cohort, 4 chains on Ray", "sweeps", "seconds", "in sweeps", "the rest", "converged"]
    with tempfile.TemporaryDirectory() as folder:
        cohorts.print_table(header, rows(Path(folder)))


def startup(repeats: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        small = ["-m", "lsbvar", "fit", "data=gapminder", "sampler.warmup=200", "sampler.draws=200"]
        small += [f"out={folder}/run", "overwrite=true"]
        commands = {
            "`lsbvar --help`": ["-m", "lsbvar", "--help"],
            "`import lsbvar`": ["-c", "import lsbvar"],
            "small fit, `runner=local`": [*small, "runner=local"],
            "the same, with `report=false`": [*small, "runner=local", "report=false"],
            "small fit, on a private Ray": small,
        }
        command(*small, "runner=local")  # fills every cache
        rows = (
            [name, spread([command(*line) for _ in range(repeats)], 2)]
            for name, line in commands.items()
        )
        cohorts.print_table(["command", "seconds"], rows)


def compilation(repeats: int) -> None:
    with tempfile.TemporaryDirectory() as empty:
        code = "import lsbvar.sampler; lsbvar.sampler.compile_kernels()"
        seconds = command("-c", code, LSBVAR_CACHE_DIR=empty)
    cohorts.print_table(["once", "seconds"], [["compiling the sweep", f"{seconds:.0f}"]])


PARTS: dict[str, Callable[[int], None]] = {
    part.__name__: part for part in (sweeps, floor, runs, startup, compilation)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=list(PARTS), default=list(PARTS))
    parser.add_argument("--repeats", type=int, default=5)
    options = parser.parse_args()
    print(f"{cohorts.hardware()}. Cells are the median (range) of {options.repeats} repeats.")
    sampler.compile_kernels()
    with threadpool_limits(1):
        for part in options.parts:
            PARTS[part](options.repeats)


if __name__ == "__main__":
    main()
