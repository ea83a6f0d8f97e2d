"""Time and memory as cohorts grow, from reading the file to writing the report.

    python -m benchmarks.scale

Each cohort is fitted on threads in a process of its own, by four chains of a fixed length.
"""

from __future__ import annotations

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import lsbvar
from benchmarks.cohorts import parse
from lsbvar.execution.schedule import WARMUP

STEPS = ("read", "sample", "partition", "diagnose", "report")


def cohort(subjects: int) -> tuple[pd.DataFrame, dict[str, Any]]:
    simulation = lsbvar.simulate("cohort", subjects=subjects)
    return simulation.table, simulation.options


def three_groups(
    subjects: int, responses: int, fewest: int, most: int
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Series of `fewest` to `most` visits that differ in persistence, with 10% missing."""
    rng = np.random.default_rng(1)
    score = rng.normal(size=subjects)
    group = np.digitize(score + rng.normal(0, 0.5, subjects), [-0.5, 0.5])
    persistence = np.array([-0.3, 0.3, 0.85])[group, None]
    y = np.empty((subjects, most, responses))
    y[:, 0] = rng.normal(0, 3, (subjects, responses))
    for t in range(1, most):
        y[:, t] = persistence * y[:, t - 1] + rng.normal(size=(subjects, responses))
    gaps = rng.random(y.shape) < 0.1
    gaps[:, :2] = False  # so that nobody is dropped
    y[gaps] = np.nan
    subject, visit = np.nonzero(np.arange(most) < rng.integers(fewest, most + 1, (subjects, 1)))
    names = [f"y{j + 1}" for j in range(responses)]
    table = pd.DataFrame(y[subject, visit], columns=names)
    table = table.assign(id=subject, visit=visit, score=score[subject])
    return table, {"id": "id", "time": "visit", "responses": names, "baseline": ["score"]}


def measure(file: Path, options: dict[str, Any], fitting: dict[str, Any]) -> dict[str, float]:
    from lsbvar.report import write_report

    def timed(work: Callable[[], Any]) -> tuple[Any, float]:
        began = time.perf_counter()
        return work(), time.perf_counter() - began

    # Imports, and loading compiled code, are the same at any size and would flatter the ratios.
    with warnings.catch_warnings(action="ignore"):  # of too few subjects
        small = lsbvar.read_panel(pd.read_csv(file, nrows=5000), **options)
    lsbvar.fit(
        small, **fitting | {"warmup": 5, "draws": 8}, out=file.with_name("first"), progress=False
    )

    out = file.with_name("run")
    panel, read = timed(lambda: lsbvar.read_panel(file, **options))
    fit, whole = timed(lambda: lsbvar.fit(panel, **fitting, out=out, report=False, progress=False))
    sample = fit.tree.attrs["seconds"]
    seconds = [read, sample, whole - sample, timed(fit.summary)[1]]
    seconds.append(timed(lambda: write_report(fit, out / "report.html"))[1])
    files = [path for path in out.rglob("*") if path.is_file()]
    return {
        **dict(zip(STEPS, seconds, strict=True)),
        "memory": peak_memory(),
        "stored": sum(path.stat().st_size for path in files),
        "files": len(files),
    }


def peak_memory() -> int:
    status = Path("/proc/self/status")
    if status.exists():  # Linux's ru_maxrss would include the parent's peak
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else 1024 * peak


def row(name: str, made: tuple[pd.DataFrame, dict], fitting: dict, last: float) -> float:
    spawn = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1, spawn) as process:
        file = Path(folder, "cohort.csv")
        made[0].to_csv(file, index=False)
        found = process.submit(measure, file, made[1], fitting).result()
    total = sum(found[step] for step in STEPS)
    cells = [name, *(f"{found[step]:.1f}" for step in STEPS), f"{total:.1f}"]
    cells += [f"{total / last:.1f}" if last else "", f"{found['memory'] / 1e9:.2f}"]
    cells += [f"{found['stored'] / 1e6:,.0f}", f"{found['files']}"]
    print("| " + " | ".join(cells) + " |", flush=True)
    return total


def table(subjects: list[int], visits: list[int], short_series: bool, fitting: dict) -> None:
    columns = ["subjects", *(f"{step}, s" for step in STEPS), "total, s", "× the row above"]
    columns += ["peak memory, GB", "stored, MB", "files"]
    print(f"\n{', '.join(f'{key}={value}' for key, value in fitting.items())}\n")
    print("| " + " | ".join(columns) + " |\n" + "|---" * len(columns) + "|")
    last = 0.0
    for count in subjects:
        last = row(f"{count:,}", cohort(count), fitting, last)
    if short_series:
        row("17,000, with 2 to 5 visits", three_groups(17_000, 2, 2, 5), fitting, 0)
    last = 0.0
    for count in visits:
        name = f"120, with 4 responses and {count:,} visits"
        last = row(name, three_groups(120, 4, count, count), fitting, last)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subjects", type=int, nargs="*", default=[766, 7660, 76_600])
    parser.add_argument("--visits", type=int, nargs="*", default=[15, 150, 1500])
    parser.add_argument("--structure", default="paper")
    parser.add_argument("--warmup", type=int, default=WARMUP)
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--short-series", action=argparse.BooleanOptionalAction, default=True)
    options = parse(parser, toy="--subjects --visits 3 --no-short-series --warmup 5 --draws 10")
    fitting = {name: getattr(options, name) for name in ("structure", "warmup", "draws")}
    table(options.subjects, options.visits, options.short_series, fitting)


if __name__ == "__main__":
    main()
