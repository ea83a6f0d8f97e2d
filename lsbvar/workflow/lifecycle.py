"""A run from its last commit to its finished folder: what `fit` and `resume` have in common."""

from __future__ import annotations

import contextlib
import importlib
import json
import warnings
from collections.abc import Sequence
from pathlib import Path

from lsbvar import paths
from lsbvar.data.panel import Panel
from lsbvar.errors import LsbvarWarning, NumericalError
from lsbvar.execution.block import Chain
from lsbvar.execution.driver import Driver
from lsbvar.execution.pool import Pool
from lsbvar.execution.progress import Progress
from lsbvar.execution.schedule import Schedule
from lsbvar.execution.signals import Interrupted, interruptible
from lsbvar.memory import size_text
from lsbvar.posterior.clusters.description import subject_table
from lsbvar.result import Fit
from lsbvar.sampler.problem import AnyProblem
from lsbvar.store import layout, replacement
from lsbvar.store.config import write_config
from lsbvar.store.folder import (
    CLUSTERS,
    PARTIAL,
    REPLACEMENT,
    REPORT,
    STORE,
    replaced_by,
    resume_command,
    writing,
)
from lsbvar.store.reader import open_tree
from lsbvar.store.writer import Writer
from lsbvar.workflow.causes import likely_cause
from lsbvar.workflow.cost import shortcuts

EAGER_BYTES = 256 * 2**20  # a larger run with no folder stays compressed until it is read


def announce(
    progress: Progress,
    schedule: Schedule,
    chains: int,
    pool: Pool,
    nodes: dict,
    folder: Path | None,
) -> None:
    low, high = (size_text(layout.expected_bytes(nodes, n)) for n in schedule.draw_range())
    length = f"{schedule.end:,} sweeps"
    if schedule.adaptive:
        length = f"until they agree, at most {length}"
    progress.say(
        f"Running {chains} chain{'s' * (chains != 1)} on {pool.place}: {length}. "
        f"The draws will take about "
        f"{low if low == high else f'{low} to {high}'} in {folder or 'memory'}."
    )


def record_config(writer: Writer, runner: str, address: str | None) -> None:
    if writer.folder is not None:
        config = json.loads(writer.attrs["config"])
        with writing(writer.folder):
            write_config(writer.folder, {**config, "runner": {"name": runner, "address": address}})


def warn_of_replacement(folder: Path) -> None:
    if replacement.is_begun(folder):
        warnings.warn(
            f"{folder} still holds its old run, since the fit that was to replace it was "
            f"stopped early. To carry on the new one: {resume_command(folder / REPLACEMENT)}",
            LsbvarWarning,
            stacklevel=3,
        )


def sample(
    panel: Panel,
    problem: AnyProblem,
    writer: Writer,
    chains: Sequence[Chain],
    pool: Pool,
    progress: Progress,
    began: float,
    report: bool,
) -> None:
    from lsbvar import sampler

    if (
        writer.attrs["sweep"] != "reference"
        and pool.compiles_here
        and not sampler.is_compiled(problem)
    ):
        progress.say("Compiling the sampler. This happens once, and takes a minute or two.")
        sampler.compile_kernels(problem)
    chores = [_import_report] if report and writer.folder else []
    progress.watch_pace(shortcuts(panel, writer.attrs), pool.compiles_here)
    try:
        with progress.bars(len(chains)):
            converged = Driver(problem, writer, chains, progress, began).run(pool, chores)
    except NumericalError as error:
        message = f"{error} {likely_cause(panel, writer.attrs['prior'])}"
        if writer.folder is not None and (outer := replaced_by(writer.folder)):
            with writing(outer):
                replacement.abandon(outer)
            message += f" The old run in {outer} is kept."
        raise NumericalError(message) from error
    if converged is False:
        sweeps = writer.attrs["sweeps"]
        more = f"{resume_command(writer.folder)} sampler." if writer.folder else ""
        warnings.warn(
            f"The chains had NOT converged when they reached max_sweeps={sweeps}. "
            f"To give them longer: {more}max_sweeps={4 * sweeps}",
            LsbvarWarning,
            stacklevel=3,
        )


def _import_report() -> None:
    with contextlib.suppress(Exception):  # `finish` meets it again, and says so
        importlib.import_module("lsbvar.report.results")


def result(writer: Writer) -> Fit:
    """The run as last committed."""
    if writer.folder is not None:
        return Fit(open_tree(writer.folder / STORE), writer.folder)
    tree = open_tree(writer.files)  # type: ignore[arg-type]
    return Fit(tree.load() if tree.nbytes <= EAGER_BYTES else tree)


def finish(writer: Writer, report: bool, progress: Progress) -> Fit:
    """The finished fit, with whatever its folder still lacks of the files made from the draws."""
    fit, folder = result(writer), writer.folder
    if folder is None:
        return fit
    with interruptible(True):
        if not (folder / CLUSTERS).exists():
            from lsbvar.text import write_csv

            table = subject_table(fit.clustering(), fit.clustering("main"))
            with writing(folder):
                write_csv(table, folder / (CLUSTERS + PARTIAL))
                paths.replace(folder / (CLUSTERS + PARTIAL), folder / CLUSTERS)
        if report and not (folder / REPORT).exists():
            progress.remark("Writing the report.")
            try:
                from lsbvar.report import write_report

                write_report(fit, folder / REPORT)
            except Exception as error:  # whatever went wrong there, the fit is not to be lost
                warnings.warn(
                    f"The fit is stored in {folder}, but its report could not be written: "
                    f"{type(error).__name__}: {error}",
                    LsbvarWarning,
                    stacklevel=3,
                )
    return fit


def interruption(writer: Writer | None) -> Interrupted:
    if writer is None:
        return Interrupted("Interrupted before the run began.")
    fit = result(writer)
    attrs = fit.tree.attrs
    reached = (
        f"Interrupted after {attrs['sweeps']:,} sweeps, with "
        f"{fit.tree['posterior'].sizes['draw']:,} draws a chain kept"
    )
    if writer.folder is None:
        error = Interrupted(f"{reached} in this exception's `fit`. Only a run with `out` resumes.")
    else:
        if outer := replaced_by(writer.folder):
            reached += f". The old run stays in {outer} until this one has draws"
        error = Interrupted(f"{reached}. Carry on with:\n    {resume_command(writer.folder)}")
    error.fit = fit
    return error
