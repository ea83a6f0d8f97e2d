"""`lsbvar fit -m`: one job for each combination of the swept values, all on one set of workers."""

from __future__ import annotations

import itertools
import json
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lsbvar.cli import calls
from lsbvar.cli.arguments import Arguments
from lsbvar.cli.config import Settings, pick, section, valid_settings
from lsbvar.cli.options import OPTIONS
from lsbvar.cli.output import BAD_INPUT, DONE, FAILED, explain, interrupted, say
from lsbvar.errors import InputError, NumericalError
from lsbvar.execution import Interrupted, stop_on_signals
from lsbvar.store import is_run
from lsbvar.store.folder import locked, new_run_folder, resume_command
from lsbvar.store.replacement import is_outdated, mark_outdated
from lsbvar.workflow.multirun import Job, begun_at, is_sweep, job_name, read_jobs, write_jobs

if TYPE_CHECKING:
    from lsbvar.data import Panel

JOBS_AT_A_TIME = 16

# These say where and how the whole multirun works, so they are no part of a job.
_SHARED = ("runner", "out", "overwrite", "report")


def start(arguments: Arguments) -> int:
    swept = arguments.swept
    if shared := [key for key in swept if _is_shared(key)]:
        raise InputError(f"{shared[0]} is the same for a whole multirun: give it one value.")
    choices = [
        dict(zip(swept, values, strict=True)) for values in itertools.product(*swept.values())
    ]
    choices = list({json.dumps(choice): choice for choice in choices}.values())
    everyone = [arguments.settings(choice) for choice in choices]
    for settings in everyone:
        calls.check_table(settings)
    common = everyone[0]
    for key in filter(_is_shared, OPTIONS):
        if any(settings.get(key) != common.get(key) for settings in everyone):
            raise InputError(f"{key} is the same for a whole multirun, but your files vary it.")
    runner = calls.runner_keywords(common)
    limit = _limit(common)
    folder = calls.free_folder(common)
    if is_run(new_run_folder(folder)):
        raise InputError(f"{folder} holds a single run. Give the multirun a folder of its own.")

    overwrite = common.get("overwrite", False)
    earlier = read_jobs(folder) if is_sweep(folder) and not overwrite else []
    jobs, listed = _plan(folder, earlier, choices, everyone)
    old_runs = [folder / job.name for job in jobs if is_run(folder / job.name)]
    if old_runs and not overwrite:
        raise InputError(
            f"{old_runs[0]} already holds a run. Choose another out, replace the runs with "
            f"overwrite=true, or carry them on with: {resume_command(folder)}"
        )
    with calls.session(runner):
        tables = _read_tables(jobs)
        unread = [table for table in tables.values() if isinstance(table, Exception)]
        if len(unread) == len(jobs):
            raise unread[0]
        with locked(folder):
            # All at once, or a resumed multirun would take an old run for one of its own.
            for run in old_runs:
                mark_outdated(run)
            return _run(folder, jobs, listed, tables, runner | pick(common, "report"), {}, limit)


def resume(folder: Path, settings: Settings) -> int:
    """Carry on the runs that were begun, and begin the others."""
    jobs = read_jobs(folder)
    for job in jobs:
        job.settings = valid_settings(job.settings)
    runs = [folder / job.name for job in jobs if is_run(folder / job.name)]
    runner = calls.runner_keywords(settings, default=calls.runner_of(runs[0]) if runs else "ray")
    limit = _limit(settings)
    with calls.session(runner), locked(folder):
        tables = _read_tables([job for job in jobs if not begun_at(folder / job.name)])
        common = runner | pick(settings, "report")
        return _run(folder, jobs, jobs, tables, common, section(settings, "sampler"), limit)


def _is_shared(key: str) -> bool:
    return key.partition(".")[0] in _SHARED


def _limit(settings: Settings) -> int:
    limit = settings.get("runner.jobs", JOBS_AT_A_TIME)
    if limit < 1:
        raise InputError(f"runner.jobs must be at least 1, not {limit}.")
    return limit


def _plan(
    folder: Path, earlier: list[Job], choices: list[dict[str, Any]], everyone: list[Settings]
) -> tuple[list[Job], list[Job]]:
    """The jobs to run, and all the jobs of the folder: a multirun may add to an earlier one."""
    if earlier and earlier[0].choice.keys() != choices[0].keys():
        raise InputError(
            f"{folder} holds a multirun over {', '.join(earlier[0].choice) or 'nothing'}. "
            "Sweep over the same keys to add to it, or choose another out."
        )
    listed = {json.dumps(job.choice, sort_keys=True): job for job in earlier}
    taken = {job.name.lower() for job in earlier}
    jobs = []
    for choice, settings in zip(choices, everyone, strict=True):
        identity = json.dumps(choice, sort_keys=True)
        name = listed[identity].name if identity in listed else job_name(choice, taken)
        taken.add(name.lower())
        own = {key: value for key, value in settings.items() if not _is_shared(key)}
        for key in own.keys() & {"data.path", "data.baseline_path"}:
            own[key] = str(Path(own[key]).absolute())
        listed[identity] = Job(name, choice, own)
        jobs.append(listed[identity])
    return jobs, list(listed.values())


def _read_tables(jobs: list[Job]) -> dict[str, Panel | Exception]:
    """Each job's panel, or why it can't be read. Jobs with the same data options share one."""
    read: dict[str, Panel | Exception] = {}
    tables = {}
    for job in jobs:
        options = json.dumps(section(job.settings, "data"), sort_keys=True)
        if options not in read:
            try:
                read[options] = panel = calls.read_table(job.settings)
                say(panel.describe())
            except (InputError, OSError) as error:
                read[options] = error
        tables[job.name] = read[options]
    return tables


def _run(
    folder: Path,
    jobs: list[Job],
    listed: list[Job],
    tables: dict[str, Panel | Exception],
    common: dict[str, Any],
    longer: dict[str, Any],
    limit: int,
) -> int:
    """Fit the jobs that have a table, resume the others, and print how each ended."""
    from lsbvar.workflow import fitting

    def work(job: Job) -> str:
        run, table = folder / job.name, tables.get(job.name)
        if isinstance(table, Exception):
            raise table
        if table is None:
            fitted = fitting.resume(begun_at(run) or run, progress="bars", **longer, **common)
        else:
            keywords = calls.fit_keywords(job.settings) | longer
            keywords["overwrite"] = is_outdated(run)
            fitted = fitting.fit(table, out=run, progress="bars", **keywords, **common)
        outcome = _outcome(fitted.summary())
        say(f"{job.name}: {outcome}")
        return outcome

    write_jobs(folder, listed)
    outcomes = _together(work, jobs, limit)
    failures = [outcome for outcome in outcomes if isinstance(outcome, Exception)]
    for job, outcome in zip(jobs, outcomes, strict=True):
        job.error = _reason(outcome) if isinstance(outcome, Exception) else ""
    write_jobs(folder, listed)

    width = max(len(job.name) for job in jobs)
    for job, outcome in zip(jobs, outcomes, strict=True):
        state = "FAILED" if job.error else outcome if isinstance(outcome, str) else "interrupted"
        print(f"{job.name:{width}}  {state}")
    print(f"The runs are in {folder}", flush=True)
    if failures:
        say(f"{len(failures)} of {len(jobs)} jobs failed:")
        say("\n".join(f"  {job.name}: {job.error}" for job in jobs if job.error))
    if any(isinstance(outcome, KeyboardInterrupt) for outcome in outcomes):
        raise interrupted(resume_command(folder) + calls.runner_overrides(common))
    if not failures:
        return DONE
    return BAD_INPUT if all(isinstance(e, InputError | OSError) for e in failures) else FAILED


def _together(work: Callable[[Job], str], jobs: list[Job], limit: int) -> list[str | BaseException]:
    """Each job's result or exception. A job's thread only drives; the workers do the sampling."""
    with stop_on_signals() as stop, ThreadPoolExecutor(limit) as threads:

        def unless_stopped(job: Job) -> str:
            if stop.is_set():
                raise Interrupted
            return work(job)

        futures = [threads.submit(unless_stopped, job) for job in jobs]
        # In short waits, because a signal that lands on another thread wakes no sleeper.
        while wait(futures, timeout=0.2).not_done:
            pass
    return [future.exception() or future.result() for future in futures]


def _reason(error: Exception) -> str:
    expected = isinstance(error, InputError | OSError | NumericalError)
    return explain(error) if expected else f"{type(error).__name__}: {error}"


def _outcome(summary: dict[str, Any]) -> str:
    parts = ["converged" if summary["converged"] else "NOT CONVERGED"]
    sizes = summary["cluster_sizes"]
    parts.append("cluster sizes " + ", ".join(map(str, sizes[:8])) + ", …" * (len(sizes) > 8))
    if count := len(summary["misfits"]):
        parts.append(f"{count} misfit{'s' * (count > 1)}")
    paper = summary.get("structure", "paper") == "paper"  # the others' WAIC is no guide
    if paper and (waic := summary["waic"]) and waic["elpd"] is not None:
        parts.append(f"WAIC {waic['elpd']:.1f}")
    return "; ".join(parts)
