"""Does `growth` find known kinds of trajectory, and `diary` known kinds of dynamics?

python -m benchmarks.kinds
python -m benchmarks.kinds --times random staggered --seeds 1
python -m benchmarks.kinds --designs "one class" --seeds 50 --draws 500
python -m benchmarks.kinds --designs --diary 3 2 1 --seeds 1
"""

from __future__ import annotations

import argparse
import time
import warnings

import pandas as pd

import lsbvar
from benchmarks import cohorts, designs
from lsbvar.study.replicate import adjusted_rand


def measure(table: pd.DataFrame, reading: dict, fitting: dict) -> dict[str, float]:
    panel, known = lsbvar.read_panel(table, id="id", **reading), table.groupby("id").first()
    began, cpu = time.monotonic(), time.process_time()
    with warnings.catch_warnings(action="ignore"):
        fit = lsbvar.fit(panel, progress=False, **fitting)
    seconds, cpu = time.monotonic() - began, time.process_time() - cpu
    partition = fit.partition()
    return {
        "large": fit.summary()["n_large_clusters"],
        "ARI": adjusted_rand(partition, known["truth"]),
        "oracle": adjusted_rand(known.get("oracle", known["truth"]), known["truth"]),
        "converged": fit.diagnosis.converged,
        "seconds": seconds,
        "cpu": cpu,
    }


def row(name: str, results: list[dict[str, float]]) -> list[object]:
    found = pd.DataFrame(results)
    counts = found["large"].value_counts().sort_index()
    return [
        name,
        ", ".join(f"{large} ({count}×)" for large, count in counts.items()),
        *(
            f"{found[column].mean():.3f} ({found[column].min():.3f})"
            for column in ("ARI", "oracle")
        ),
        f"{found['converged'].sum()} of {len(found)}",
        *(cohorts.spread(found[column].tolist(), 2) for column in ("seconds", "cpu")),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--designs", nargs="*", default=list(designs.DESIGNS))
    parser.add_argument("--times", nargs="+", default=["scheduled"], help="or random, staggered")
    parser.add_argument("--diary", nargs="*", type=int, default=[], help="numbers of clusters")
    parser.add_argument("--seeds", type=int, default=3, help="each gives other data too")
    parser.add_argument("--subjects", type=int, default=300)
    parser.add_argument("--items", type=int, default=10)
    parser.add_argument("--draws", type=int, help="in place of running until convergence")
    parser.add_argument("--warmup", type=int)
    toy = "--designs levels --diary 2 --seeds 1 --subjects 30 --items 3 --draws 20 --warmup 20"
    args = cohorts.parse(parser, toy)
    length = {"draws": args.draws, "warmup": args.warmup}
    seeds = range(1, args.seeds + 1)

    def rows():
        for times in args.times:
            reading = {"time": "s", "responses": ["y"]}
            reading |= {} if times == "scheduled" else {"schedule": "exact"}
            for name in args.designs:
                tables = (designs.cohort(name, seed, args.subjects, times) for seed in seeds)
                options = ({"structure": "growth", "seed": seed, **length} for seed in seeds)
                results = [measure(t, reading, o) for t, o in zip(tables, options, strict=True)]
                yield row(f"{name}, {times}", results)
        for clusters in args.diary:
            items = [f"item{j + 1}" for j in range(args.items)]
            results = [
                measure(
                    designs.diary(seed, clusters, args.subjects // 3, items=args.items),
                    {"time": ["day", "beep"], "responses": items},
                    {"structure": "diary", "seed": seed, **length},
                )
                for seed in seeds
            ]
            yield row(f"diary of {clusters}", results)

    print(cohorts.hardware())
    header = ["design", "large clusters", "ARI (least)", "the oracle's", "converged"]
    cohorts.print_table([*header, "seconds", "CPU seconds"], rows())


if __name__ == "__main__":
    main()
