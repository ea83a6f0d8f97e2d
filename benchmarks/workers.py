"""How the rate of sweeps grows with workers, and how many workers one driver can feed.

    python -m benchmarks.workers

Four chains fit the simulated cohort into a folder, keeping every sweep, which is the most work for
the driver. A first, short fit leaves start-up out of the timings.
"""

from __future__ import annotations

import argparse
import pickle
import statistics
import tempfile
import time
from typing import Any
from unittest import mock

import lsbvar
from lsbvar.execution import driver, pool, session, tasks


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
    return totals | {"rate": fit.tree.attrs["chains"] * fit.tree.attrs["sweeps"] / totals["wall"]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subjects", type=int, default=766)
    parser.add_argument("--draws", type=int, default=4000)
    parser.add_argument("--thin", type=int, default=1)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--runners", nargs="+", default=["ray", "local"])
    options = parser.parse_args()
    simulation = lsbvar.simulate("cohort", subjects=options.subjects)
    panel = lsbvar.read_panel(simulation.table, **simulation.options)
    length = {"warmup": options.draws // 10, "draws": options.draws, "thin": options.thin}

    print("| runner | workers | sweeps a second | range | speed-up |\n|---|---|---|---|---|")
    on_ray: list[dict[str, float]] = []
    for runner in options.runners:
        medians = []
        for count in (1, 2):
            with (
                mock.patch.object(pool, "usable_cpus", return_value=count),
                mock.patch.object(session, "usable_cpus", return_value=count),
                tasks.workers(runner, None, count),
            ):
                measure(panel, runner, warmup=0, draws=min(options.draws, 500))
                fits = [measure(panel, runner, **length) for _ in range(options.repeats)]
            rates = [fit["rate"] for fit in fits]
            medians.append(statistics.median(rates))
            print(
                f"| {runner} | {count} | {medians[-1]:,.0f} | {min(rates):,.0f} to "
                f"{max(rates):,.0f} | {medians[-1] / medians[0]:.2f} |",
                flush=True,
            )
            on_ray = fits if runner == "ray" else on_ray

    if on_ray:  # with threads, the driver's CPU time can't be told from the workers'
        total = {name: sum(fit[name] for fit in on_ray) for name in on_ray[0]}
        blocks = total["blocks"]
        print("\n| a block, on Ray | |\n|---|---|")
        print(f"| a worker's time | {total['worker'] / blocks:.2f} s |")
        print(f"| driver CPU time, storing included | {1e3 * total['driver'] / blocks:.0f} ms |")
        print(f"| bytes moved | {total['bytes'] / blocks / 1e6:.2f} MB |")
        print(f"| workers that a driver CPU feeds | {total['worker'] / total['driver']:.0f} |")
        print(f"| workers that 1 Gbit/s feeds | {125e6 * total['worker'] / total['bytes']:.0f} |")


if __name__ == "__main__":
    main()
