"""Whole commands by the clock, and where their time goes."""

from __future__ import annotations

import compileall
import contextlib
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

import lsbvar
from benchmarks.cohorts import print_table, spread
from benchmarks.speed.sweeps import keeping_share
from lsbvar.cpus import usable_cpus

SMALL = ["data=gapminder", "sampler.warmup=200", "sampler.draws=200"]
TOY = ["runner=local", "report=false", "sampler.warmup=10", "sampler.draws=10", "sampler.thin=1"]
PAPER = ["sampler.sweep=gibbs", "sampler.warmup=50000", "sampler.draws=5000", "sampler.thin=10"]


def python(*arguments: str, **environment: str) -> float:
    began = time.perf_counter()
    subprocess.run(
        [sys.executable, *arguments], check=True, capture_output=True, env=os.environ | environment
    )
    return time.perf_counter() - began


def timeline(overrides: list[str], case: str | None) -> dict[str, float]:
    """The stages of one fit, in seconds. With its `case`, the sampling is divided further."""
    with tempfile.TemporaryDirectory() as folder:
        file, out, began = Path(folder, "notes.json"), Path(folder, "run"), time.time()
        code = "from benchmarks.speed.timeline import main; main()"
        total = python("-c", code, str(file), "fit", *overrides, f"out={out}")
        notes, attrs = json.loads(file.read_text()), lsbvar.load(out).tree.attrs
    sampling = notes["sampled"] - notes["started"]
    stages = {"seconds in all": total, "until the first sweep": notes["started"] - began}
    if case is None:
        stages["sampling and storing"] = sampling
    else:
        kernel = notes["kernel"] / min(attrs["chains"], usable_cpus())
        kept = (attrs["sweeps"] - attrs["warmup"]) / attrs["thin"] / attrs["sweeps"]
        keeping = kernel * keeping_share(case, attrs["sweep"], kept)
        stages["sweeps"], stages["pointwise log-likelihood"] = kernel - keeping, keeping
        stages["storage, Ray's calls and convergence checks"] = sampling - kernel
    stages["partition"] = notes["partitioned"] - notes["sampled"]
    stages["diagnostics, report and exit"] = began + total - notes["partitioned"]
    if case is not None:
        stages["all but the sweeps, %"] = 100 * (1 - stages["sweeps"] / total)
        stages["sweeps a chain"] = attrs["sweeps"]
    return stages


def print_timelines(
    title: str, fits: dict[str, list[str]], options: Namespace, case: str | None = None
) -> None:
    if options.toy:
        fits = {"toy": [*next(iter(fits.values())), *TOY]}
    else:
        compileall.compile_dir(Path(lsbvar.__file__).parent, quiet=1)  # as installing does
        timeline([*SMALL, "runner=local"], None)  # fills every cache
    rounds = [[timeline(fit, case) for fit in fits.values()] for _ in range(options.repeats)]

    def rows() -> Iterator[list[str]]:
        for stage in rounds[0][0]:
            columns = [[turn[n][stage] for turn in rounds] for n in range(len(fits))]
            if stage == "sweeps a chain":
                yield [stage, *(f"{statistics.median(column):,.0f}" for column in columns)]
            else:
                yield [stage, *(spread(column, 2) for column in columns)]

    print_table([title, *fits], rows())


@contextlib.contextmanager
def _cohort(subjects: int | None = None) -> Iterator[list[str]]:
    """The overrides that read it from a file."""
    simulation = lsbvar.simulate("cohort", subjects=subjects)
    with tempfile.TemporaryDirectory() as folder:
        simulation.table.to_csv(path := Path(folder, "cohort.csv"), index=False)
        data = {"path": str(path), **simulation.options}
        yield [f"data.{key}={json.dumps(value)}" for key, value in data.items()]


def runs(options: Namespace) -> None:
    with _cohort() as overrides:
        fits = {"the paper's run": [*overrides, *PAPER], "to convergence": overrides}
        print_timelines("cohort, 4 chains on Ray", fits, options, "cohort")


def growth_run(options: Namespace) -> None:
    with _cohort(100 if options.toy else None) as overrides:
        fits = {"`growth`, to convergence": [*overrides, "structure=growth"]}
        print_timelines("cohort, 4 chains on Ray", fits, options)


def startup(options: Namespace) -> None:
    fits = {
        "`runner=local`": [*SMALL, "runner=local"],
        "the same, `report=false`": [*SMALL, "runner=local", "report=false"],
        "a private Ray": SMALL,
    }
    print_timelines("a small fit", fits, options)
    commands = {
        "`lsbvar --help`": ["-m", "lsbvar", "--help"],
        "`import lsbvar`": ["-c", "import lsbvar"],
    }
    rows = (
        [name, spread([python(*line) for _ in range(options.repeats)], 2)]
        for name, line in commands.items()
    )
    print_table(["command", "seconds"], rows)


def compilation(options: Namespace) -> None:
    """A small fit with an empty cache, less the same fit again. `diary` shares `growth`'s code."""

    def once(structure: str) -> float:
        with tempfile.TemporaryDirectory() as empty:
            cache = {} if options.toy else {"LSBVAR_CACHE_DIR": empty}
            fit = ["-m", "lsbvar", "fit", *SMALL, *(TOY if options.toy else ["runner=local"])]
            fit.append(f"structure={structure}")
            cold, warm = (python(*fit, f"out={empty}/{n}", **cache) for n in "ab")
        return cold - warm

    structures = ["paper"] if options.toy else ["paper", "growth"]
    rows = ([name, spread([once(name) for _ in range(options.repeats)], 2)] for name in structures)
    print_table(["first compilation", "seconds"], rows)
