"""`lsbvar fit` and `lsbvar resume`."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any

from lsbvar.cli import calls, multirun
from lsbvar.cli.arguments import Arguments
from lsbvar.cli.config import pick, section
from lsbvar.cli.output import DONE
from lsbvar.errors import InputError
from lsbvar.execution import Interrupted
from lsbvar.store.folder import find_run
from lsbvar.workflow.multirun import is_sweep


def fit(arguments: Arguments) -> int:
    if "--multirun" in arguments.flags:
        return multirun.start(arguments)
    settings = arguments.settings()
    calls.check_table(settings)
    runner = calls.runner_keywords(settings)
    folder = calls.free_folder(settings)
    if is_sweep(folder):
        raise InputError(f"{folder} holds a multirun. Give this run a folder of its own.")
    with _workers(runner):
        from lsbvar.text import summary_text
        from lsbvar.workflow import fitting

        keywords = calls.fit_keywords(settings) | pick(settings, "overwrite", "report") | runner
        fitted = fitting.fit(calls.read_table(settings), out=folder, **keywords)
        print(summary_text(fitted), flush=True)
    return DONE


def resume(arguments: Arguments) -> int:
    (path,) = arguments.runs
    settings = arguments.settings()
    if is_sweep(path):
        return multirun.resume(path, settings)
    run = find_run(path)
    runner = calls.runner_keywords(settings, default=calls.runner_of(run))
    with _workers(runner):
        from lsbvar.text import summary_text
        from lsbvar.workflow import fitting

        keywords = section(settings, "sampler") | pick(settings, "report") | runner
        print(summary_text(fitting.resume(run, **keywords)), flush=True)
    return DONE


@contextlib.contextmanager
def _workers(runner: dict[str, Any]) -> Iterator[None]:
    """The session. An interruption ends with the command that resumes: add the cluster to it."""
    try:
        with calls.session(runner):
            yield
    except Interrupted as interruption:
        if interruption.fit is None or not runner["address"]:
            raise
        raise Interrupted(f"{interruption}{calls.runner_overrides(runner)}") from None
