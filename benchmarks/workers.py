"""How the rate of sweeps grows with workers, and how many workers one driver can feed.

    python -m benchmarks.workers

Four chains fit the simulated cohort into a folder, keeping every sweep, which is the most work for
the driver. A first, short fit leaves start-up out of the timings. One worker and two take turns, so
that a drift in the machine's speed touches both alike.
"""

from __future__ import annotations

import argparse
import pickle
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any
from unittest import mock

import lsbvar
from benchmarks.cohorts import parse, print_table, spread
from benchmarks.speed.sweeps import milliseconds, timings
from lsbvar.execution import driver, pool, tasks
from lsbvar.execution.ray import session


def measure(panel: lsbvar.Panel, runner: str, **length: int) -> dict[str, float]:
    """The figures of one fit, over the driver's loop: from the first block to the last commit."""
    totals = dict.fromkeys(("blocks", "bytes", "worker", "driver", "wall"), 0.0)
    real_accept, real_run = driver.Driver._accept, driver.Driver.run

    def accept(self: driver.Driver, finished: Any) -> None:
        blocks = list(finished.blocks.values())
        # A chain's state goes out and comes back. The draws only come back.
        sent = len(pickle.dumps(blocks[0].chain))
        drawn = sum(values.nbytes for values in blocks[0].draws.values())
        totals["blocks"] += len(blocks)
        totals["bytes"] += len(blocks) * (2 * sent + drawn)
        totals["worker"] += sum(block.seconds for block in blocks)
        real_accept(self, finished)

    def run(self: driver.Driver, *arguments: Any) -> Any:
        wall, cpu = time.perf_counter(), time.process_time()
        result = real_run(self, *arguments)
        totals.update(wall=time.perf_counter() - wall, driver=time.process_time() - cpu)
        return result

    with (
        mock.patch.multiple(driver.Driver, _accept=accept, run=run),
        tempfile.TemporaryDirectory() as out,
    ):
        fit = lsbvar.fit(panel, **length, runner=runner, out=out, report=False, progress=False)
    return totals | {"sweeps": fit.tree.attrs["chains"] * fit.tree.attrs["sweeps"]}


def on_workers(panel: lsbvar.Panel, runner: str, count: int, **length: int) -> dict[str, float]:
    with (
        mock.patch.object(pool, "usable_cpus", return_value=count),
        mock.patch.object(session, "usable_cpus", return_value=count),
        tasks.workers(runner, None, count),
    ):
        measure(panel, runner, warmup=0, draws=min(length["draws"], 200))
        return measure(panel, runner, **length)


def print_rates(runner: str, ones: list[dict[str, float]], twos: list[dict[str, float]]) -> None:
    """What the speed-up lacks of 2 is idle workers, or sweeps that are slower on busy cores."""

    def row(count: int, fits: list[dict[str, float]]) -> list[object]:
        return [
            count,
            spread([fit["sweeps"] / fit["wall"] for fit in fits]),
            spread([100 * fit["worker"] / fit["wall"] / count for fit in fits]),
            spread([1e3 * fit["worker"] / fit["sweeps"] for fit in fits]),
            spread([one["wall"] / fit["wall"] for one, fit in zip(ones, fits, strict=True)]),
        ]

    header = [f"workers, `{runner}`", "sweeps a second", "busy, %", "ms a sweep", "speed-up"]
    print_table(header, [row(1, ones), row(2, twos)])


def print_blocks(fits: list[dict[str, float]]) -> None:
    total = {name: sum(fit[name] for fit in fits) for name in fits[0]}
    worker, cpu, moved = (total[name] / total["blocks"] for name in ("worker", "driver", "bytes"))
    rows = [
        ["a worker's time", f"{worker:.2f} s"],
        ["driver CPU time, storing included", f"{1e3 * cpu:.0f} ms"],
        ["bytes moved", f"{moved / 1e6:.2f} MB"],
        ["workers that a driver CPU feeds", f"{worker / cpu:.0f}"],
        ["workers that 1 Gbit/s feeds", f"{125e6 * worker / moved:.0f}"],
    ]
    print_table(["a block, on Ray", ""], rows)


def print_ceiling(repeats: int) -> None:
    """What the machine itself gives: the bare sweeps on threads, with no driver, Ray or store."""

    def seconds(count: int) -> float:
        began = time.perf_counter()
        with ThreadPoolExecutor(count) as threads:
            list(threads.map(lambda _: milliseconds("cohort", "full", thin=1), range(count)))
        return time.perf_counter() - began

    with pool.one_blas_thread():
        seconds(1)
        gains = [2 * seconds(1) / seconds(2) for _ in range(repeats)]
    print(f"\nThe bare sweeps on two threads, with no driver: a speed-up of {spread(gains)}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subjects", type=int, default=766)
    parser.add_argument("--draws", type=int, default=4000)
    parser.add_argument("--thin", type=int, default=1)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--runners", nargs="+", default=["ray", "local"])
    options = parse(parser, toy="--subjects 40 --draws 20 --repeats 1 --runners local")
    simulation = lsbvar.simulate("cohort", subjects=options.subjects)
    panel = lsbvar.read_panel(simulation.table, **simulation.options)
    length = {"warmup": options.draws // 10, "draws": options.draws, "thin": options.thin}

    for runner in options.runners:
        fits = [on_workers(panel, runner, count, **length) for count in (1, 2) * options.repeats]
        print_rates(runner, fits[::2], fits[1::2])
        if runner == "ray":  # with threads, the driver's CPU time can't be told from the workers'
            print_blocks(fits[1::2])
    with timings(options.toy):
        print_ceiling(1 if options.toy else 21)


if __name__ == "__main__":
    main()
