"""What a user of `growth` or `diary` waits for, and what one of their sweeps costs."""

from __future__ import annotations

import time
import warnings
from argparse import Namespace

import lsbvar
from benchmarks import cohorts, designs, kinds
from benchmarks import scale as sizes
from benchmarks.cohorts import print_table, spread
from benchmarks.speed.sweeps import milliseconds

_HEADER = ["large clusters", "ARI (least)", "the oracle's", "converged", "seconds", "CPU seconds"]


def _length(options: Namespace) -> dict[str, int | None]:
    return cohorts.TOY_LENGTH if options.toy else {"max_sweeps": options.max_sweeps}


def classes(options: Namespace) -> None:
    """The design that lcmm is timed on, to convergence."""

    def row(subjects: int) -> list[object]:
        reading, fitting = {"time": "s", "responses": ["y"]}, {"structure": "growth"}
        tables = (designs.cohort("crossing", 1 + n, subjects) for n in range(options.repeats))
        results = [kinds.measure(table, reading, fitting | _length(options)) for table in tables]
        return kinds.row(f"{subjects:,}", results)

    print_table(["subjects", *_HEADER], map(row, [30] if options.toy else [300, 3000, 7660]))


def diaries(options: Namespace) -> None:
    def row(items: int) -> list[object]:
        reading = {"time": ["day", "beep"], "responses": [f"item{j + 1}" for j in range(items)]}
        people, fitting = 9 if options.toy else 100, {"structure": "diary"} | _length(options)
        tables = (designs.diary(1 + n, 3, people, items=items) for n in range(options.repeats))
        return kinds.row(str(items), [kinds.measure(table, reading, fitting) for table in tables])

    print_table(["items", *_HEADER], map(row, [3] if options.toy else [10, 20]))


def standard(options: Namespace) -> None:
    def row(name: str) -> list[str]:
        panel, seconds, converged = cohorts.panel(name, options.data), [], 0
        for seed in range(1, options.repeats + 1):
            began = time.monotonic()
            with warnings.catch_warnings(action="ignore"):
                fit = lsbvar.fit(
                    panel, structure="growth", seed=seed, progress=False, **_length(options)
                )
            seconds.append(time.monotonic() - began)
            converged += fit.diagnosis.converged
        return [name, f"{converged} of {options.repeats}", spread(seconds, 2)]

    print_table(["`growth`", "converged", "seconds"], map(row, options.panels))


def growth_sweep(options: Namespace) -> None:
    """On the cohort, beside the reference and the paper's."""
    cases = {
        "`growth`, `reference`": ("growth", "reference", 0.2),
        "`growth`, `full`": ("growth", "full", 0.3),
        "`paper`, `full`": ("paper", "full", 1.0),
    }
    panel = "gapminder" if options.toy else "cohort"
    turns = [
        [
            milliseconds(panel, sweep, share=share, structure=base)
            for base, sweep, share in cases.values()
        ]
        for _ in range(options.repeats)
    ]
    cells = [spread(column) for column in zip(*turns, strict=True)]
    ratio = spread([growth / paper for _, growth, paper in turns], 2)
    print_table(["ms", *cases, "`growth` ÷ `paper`"], [[panel, *cells, ratio]])


def scale(options: Namespace) -> None:
    """Short runs of one length, as subjects and visits grow tenfold."""
    if options.toy:
        sizes.table([], [3], False, {"structure": "growth", **cohorts.TOY_LENGTH})
    else:
        fitting = {"structure": "growth", "chains": 2, "warmup": 30, "draws": 20}
        sizes.table([766, 7660, 76_600], [15, 150, 1500], False, fitting)
