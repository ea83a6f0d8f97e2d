"""Kill fits at random moments, finish them, and compare their files with an unbroken run's.

    python -m benchmarks.kills --kills 300

Half of the fits overwrite an older run. Half are killed after a random amount of CPU time, and half
before a random one of their changes to a file. Each is short, and goes through a warm-up that is
prolonged, a check and a thinning. It needs `fork`, so that a victim imports and compiles nothing.
"""

from __future__ import annotations

import argparse
import collections
import itertools
import os
import random
import re
import shutil
import signal
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any
from unittest import mock

import lsbvar
from benchmarks.cohorts import print_table
from lsbvar.execution import driver, schedule
from lsbvar.store import folder as folders
from lsbvar.store import layout, replacement
from lsbvar.store.files import MemoryFiles

STRUCTURES = ("paper", "growth", "diary")
QUIET = {"progress": False, "report": False}
OUTCOMES = ("no run yet", "the old run", "the new run", "the new run, on its way up")


@contextmanager
def before_changes(action: Callable[[], object]) -> Iterator[None]:
    def watched(change: Callable[..., object]) -> Callable[..., object]:
        return lambda *args, **kwargs: (action(), change(*args, **kwargs))[1]

    with ExitStack() as stack:
        for name in ("replace", "unlink", "rmdir"):
            stack.enter_context(mock.patch.object(os, name, watched(getattr(os, name))))
        yield


def built_once(build: Callable[..., MemoryFiles]) -> Callable[..., MemoryFiles]:
    """An empty store is half of so short a fit's time, and building it changes no file."""
    built: dict[tuple[object, ...], MemoryFiles] = {}

    def empty_store(panel: object, specification: Any, prior: Any, *rest: Any) -> MemoryFiles:
        key = (panel, specification.structure, repr(prior.to_dict()), *rest)
        if key not in built:
            built[key] = build(panel, specification, prior, *rest)
        return MemoryFiles(dict(built[key].contents))

    return empty_store


def files(run: Path) -> dict[Path, bytes]:
    return {path.relative_to(run): path.read_bytes() for path in run.rglob("*") if path.is_file()}


def lasting(run: Path) -> dict[Path, bytes]:
    """Every byte of a run, but for the time that it took."""
    found, root = files(run), Path(folders.STORE, folders.ROOT)
    return found | {root: re.sub(rb'"seconds":[^,]*', b"", found[root])}


class Case:
    """One structure's old run and unbroken new one, and what each way of making that costs."""

    def __init__(self, structure: str, scratch: Path) -> None:
        simulation = lsbvar.simulate(1, subjects=12, seed=5, missing=0.15)
        self.panel = lsbvar.read_panel(simulation.table, **simulation.options)
        self.options = {"structure": structure, "components": 4, "chains": 2, **QUIET}
        self.old, self.run = scratch / f"{structure}-old", scratch / "run"
        lsbvar.fit(self.panel, **self.options, seed=1, warmup=4, draws=12, out=self.old)
        self.cost = {}
        self.fit()  # what is done only once is no part of the cost
        for overwrite in (False, True):
            self.reset(overwrite)
            changes, began = itertools.count(), time.process_time()
            with before_changes(changes.__next__):
                self.fit()
            self.cost[overwrite] = time.process_time() - began, next(changes)
        self.made = lasting(self.run)

    def reset(self, overwrite: bool) -> None:
        shutil.rmtree(self.run, ignore_errors=True)
        if overwrite:
            shutil.copytree(self.old, self.run)

    def fit(self) -> lsbvar.Fit:
        length = {"warmup": 2, "max_sweeps": 18}
        return lsbvar.fit(
            self.panel, **self.options, **length, seed=2, out=self.run, overwrite=True
        )

    def kill(self, overwrite: bool, rng: random.Random) -> bool:
        """Whether the fit was killed before it could end."""
        self.reset(overwrite)
        seconds, changes = self.cost[overwrite]
        by_time, when = rng.random() < 0.5, rng.random()
        if not (child := os.fork()):
            try:
                if by_time:  # with no handler, this ends the process as abruptly as SIGKILL does
                    signal.setitimer(signal.ITIMER_PROF, when * seconds + 1e-6)
                left = itertools.count(-1 if by_time else int(when * changes), -1)
                with before_changes(lambda: next(left) or os.kill(os.getpid(), signal.SIGKILL)):
                    self.fit()
                os._exit(0)
            finally:
                os._exit(1)
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        assert status in (0, -signal.SIGKILL, -signal.SIGPROF), f"the fit ended with {status}"
        return status != 0

    def finish(self, overwrite: bool) -> tuple[str, bool]:
        """What the kill left, and whether all is as it should be, then and in the end."""
        run, sound = self.run, True
        if not folders.is_run(run):
            left, sound = OUTCOMES[0], not overwrite
        elif lsbvar.load(run).tree.attrs["seed"] == 1:
            left, sound = OUTCOMES[1], files(run).items() >= files(self.old).items()
        else:
            left = OUTCOMES[2 if folders.current(run) == run else 3]
        if left in OUTCOMES[2:]:
            lsbvar.resume(run, **QUIET)
        elif replacement.is_begun(run):
            lsbvar.resume(run / folders.REPLACEMENT, **QUIET)
        else:
            self.fit()
        return left, sound and lasting(run) == self.made


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=300)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--toy", action="store_true")
    options = parser.parse_args()
    kills, structures = (2, STRUCTURES[:1]) if options.toy else (options.kills, STRUCTURES)
    rng = random.Random(options.seed)
    counts: dict[tuple[str, bool], collections.Counter[str]] = {}
    with (
        tempfile.TemporaryDirectory() as scratch,
        warnings.catch_warnings(action="ignore"),
        mock.patch.multiple(schedule, CHECKS=(8,), DROPPED=2),
        mock.patch.multiple(schedule, REVIEWED=2, REVIEWED_WARMUPS=range(3)),
        mock.patch.object(driver, "has_settled", lambda tree: False),
        mock.patch.object(driver, "COMMIT_SECONDS", 1e9),
        mock.patch.object(layout, "empty_store", built_once(layout.empty_store)),
    ):
        cases = {structure: Case(structure, Path(scratch)) for structure in structures}
        kinds = itertools.cycle(itertools.product(structures, (False, True)))
        for number, (structure, overwrite) in enumerate(itertools.islice(kinds, kills), 1):
            while not cases[structure].kill(overwrite, rng):
                pass
            left, sound = cases[structure].finish(overwrite)
            count = counts.setdefault((structure, overwrite), collections.Counter())
            count.update({"kills": 1, left: 1, "identical": int(sound)})
            print(number, structure, overwrite, left, sound, sep="; ", file=sys.stderr)
    columns = ["kills", *OUTCOMES, "identical"]
    rows = [[*kind, *(count[name] for name in columns)] for kind, count in counts.items()]
    print_table(["structure", "overwrite", *columns], rows)
    if any(count["identical"] < count["kills"] for count in counts.values()):
        sys.exit(1)


if __name__ == "__main__":
    main()
