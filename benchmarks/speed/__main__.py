"""Everything about speed, side by side: sweeps, effective draws, whole commands and a profile.

    python -m benchmarks.speed --data DIR [--parts sweeps floor steps effective runs …]

Sweeps are timed on one thread, in CPU time, and the candidates take turns so that a drift in the
machine's speed touches all alike. Commands are timed by the clock, and use every core.
"""

from __future__ import annotations

from threadpoolctl import threadpool_limits

from benchmarks import cohorts
from benchmarks.speed.commands import compilation, growth_run, runs, startup
from benchmarks.speed.effective import effective
from benchmarks.speed.steps import steps
from benchmarks.speed.structures import classes, diaries, growth_sweep, scale, standard
from benchmarks.speed.sweeps import floor, sweeps, timings, warmed
from lsbvar import sampler

_STRUCTURES = (classes, standard, diaries, growth_sweep, growth_run, scale)
_PAPER = (sweeps, floor, steps, runs, startup, effective)
PARTS = {part.__name__: part for part in (*_STRUCTURES, compilation, *_PAPER)}


def main() -> None:
    parser = cohorts.parser(__doc__)
    parser.add_argument("--parts", nargs="+", choices=list(PARTS), default=list(PARTS))
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--max-sweeps", type=int, help="for the fits that run to convergence")
    options = cohorts.parse(parser, toy="--panels gapminder --repeats 1")
    for name in options.panels if {"effective", "standard"} & set(options.parts) else ():
        cohorts.panel(name, options.data)  # a missing file is better found now than at the end
    print(f"{cohorts.hardware()}. Cells are the median (range) of {options.repeats} repeats.")
    sampler.compile_kernels()
    sampler.compile_kernels(warmed("gapminder", "full", "growth")[0])
    with threadpool_limits(1), timings(options.toy):
        for part in options.parts:
            PARTS[part](options)


if __name__ == "__main__":
    main()
