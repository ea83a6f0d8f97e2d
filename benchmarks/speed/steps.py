"""The profile of a sweep, from a copy of it that is compiled with a clock before each step."""

from __future__ import annotations

import ctypes
import dataclasses
import inspect
import re
import time
import types
from argparse import Namespace
from collections import Counter
from typing import Any
from unittest import mock

from benchmarks.cohorts import print_table, spread
from benchmarks.speed.sweeps import SWEEPS, milliseconds, warmed
from lsbvar.sampler import compiled
from lsbvar.sampler.kernels import sweep

_STEP = re.compile(r"^( +)(\w+)\(state, data, prior, work, rng\)$", re.MULTILINE)
_IDLE = -1


@dataclasses.dataclass
class Clock:
    """Each step's nanoseconds. `tick` is told the number of the step that begins."""

    spent: Counter[int] = dataclasses.field(default_factory=Counter)
    step: int = _IDLE
    since: int = 0

    def tick(self, step: int) -> None:
        self.spent[self.step] += time.perf_counter_ns() - self.since
        self.step, self.since = step, time.perf_counter_ns()


def clocked_sweeps(clock: Clock) -> tuple[Any, list[str]]:
    """`run_sweeps`, and the names of its steps."""
    names: list[str] = []

    def clocked(call: re.Match[str]) -> str:
        names.append(call[2])
        return f"{call[1]}tick({len(names) - 1})\n{call[0]}\n{call[1]}tick({_IDLE})"

    steps = inspect.getsource(sweep.sweep.py_func)
    source = inspect.getsource(sweep).replace(steps, _STEP.sub(clocked, steps))
    module = types.ModuleType(sweep.__name__)
    vars(module)["tick"] = ctypes.CFUNCTYPE(None, ctypes.c_int64)(clock.tick)
    exec(compile(source, "clocked sweep", "exec"), vars(module))
    return module.run_sweeps, names


def steps(options: Namespace) -> None:
    cases = [("cohort", "gibbs"), ("cohort", "full"), ("gapminder", "full")]
    for case in cases:
        warmed(*case)
    clock = Clock()
    run, names = clocked_sweeps(clock)

    def microseconds(case: str, kind: str) -> list[float]:
        clock.spent.clear()
        milliseconds(case, kind)
        return [clock.spent[n] / 1e3 / SWEEPS[kind] for n in range(len(names))]

    with mock.patch.object(compiled, "run", run):
        rounds = [[microseconds(*case) for case in cases] for _ in range(options.repeats)]
    rows = (
        [f"`{name}`", *(spread([turn[c][n] for turn in rounds], 2) for c in range(len(cases)))]
        for n, name in enumerate(names)
    )
    print_table(["µs a sweep", *(f"{case}, `{kind}`" for case, kind in cases)], rows)
