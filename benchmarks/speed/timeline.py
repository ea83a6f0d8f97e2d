"""Run an `lsbvar fit` command as a user would, and note when each stage of it ends.

This file imports nothing heavy before the command does, which would change what overlaps.
"""

from __future__ import annotations

import functools
import json
import math
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import lsbvar.cli
from lsbvar.cli import calls

_thread = threading.local()


@functools.cache
def _clock_the_kernel() -> None:
    from lsbvar import sampler
    from lsbvar.sampler import compiled

    sampler.compile_kernels()  # loading it is not sweeping
    run = compiled.run

    def clocked(*arguments: object) -> None:
        began = time.thread_time()
        run(*arguments)
        _thread.seconds = time.thread_time() - began

    compiled.run = clocked


def clocked_block(*arguments: Any) -> Any:
    """`run_block`, with the CPU time of its sweeps and log-likelihood, and when it ended."""
    from lsbvar.execution.block import run_block

    _clock_the_kernel()
    block = run_block(*arguments)
    seconds = getattr(_thread, "seconds", math.nan)  # only the paper's sweep is clocked
    vars(block).update(kernel=seconds, ended=time.time())
    return block


def _watch(notes: dict[str, float]) -> None:
    from lsbvar.execution import driver, pipeline
    from lsbvar.workflow import lifecycle as run

    def noting(name: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def wrapper(*arguments: Any) -> Any:
            result = function(*arguments)
            notes.setdefault(name, time.time())
            return result

        return wrapper

    def accept(self: Any, finished: Any, real: Any = driver.Driver._accept) -> None:
        blocks = finished.blocks.values()
        notes.setdefault("started", min(block.ended for block in blocks))
        notes["kernel"] = notes.get("kernel", 0.0) + sum(block.kernel for block in blocks)
        real(self, finished)

    pipeline.run_block = clocked_block
    driver.Driver._accept = accept
    run.sample = noting("sampled", run.sample)
    run.subject_table = noting("partitioned", run.subject_table)


def main() -> None:
    """The first argument is the file for the notes, and the rest are the command's."""
    file, notes, read_table = Path(sys.argv.pop(1)), {}, calls.read_table

    def read_and_watch(settings: Any) -> Any:
        _watch(notes)
        return read_table(settings)

    calls.read_table = read_and_watch
    status = lsbvar.cli.main()
    file.write_text(json.dumps(notes))
    sys.exit(status)
