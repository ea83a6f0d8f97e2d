"""The commands that read stored runs: `summary`, `report`, `compare` and `predict`."""

from __future__ import annotations

import json
import os
import sys
from collections.abc import Callable
from pathlib import Path

from lsbvar.cli import calls
from lsbvar.cli.arguments import Arguments
from lsbvar.cli.config import pick, section
from lsbvar.cli.output import check_table_file, say
from lsbvar.errors import InputError
from lsbvar.posterior.diagnostics.diagnosis import diagnose
from lsbvar.store import is_run
from lsbvar.store.folder import REPORT, find_run
from lsbvar.text import comparison_text, summary_text, write_csv
from lsbvar.workflow.fitting import load
from lsbvar.workflow.multirun import is_sweep, read_jobs


def summary(arguments: Arguments) -> None:
    (run,) = arguments.runs
    fits = {path.name: load(path) for path in _runs_in(run)}
    if "--json" not in arguments.flags:
        print("\n\n".join(map(summary_text, fits.values())))
        return
    summaries = {name: fit.summary() for name, fit in fits.items()}
    print(json.dumps(summaries if is_sweep(run) else summaries[run.name], indent=2))


def report(arguments: Arguments) -> None:
    from lsbvar.report import write_report

    (run,) = arguments.runs
    settings = arguments.settings()
    if "out" in settings and is_sweep(run):
        raise InputError(f"{run} is a multirun, with a report in each run. Name one, or drop out=.")
    for path in _runs_in(run):
        page = settings.get("out", find_run(path) / REPORT)
        print(write_report(load(path), page, **pick(settings, "derived")))


def compare(arguments: Arguments) -> None:
    from lsbvar.workflow.compare import compare as rank

    settings = arguments.settings()
    runner = calls.runner_keywords(settings)
    check_table_file(settings, _header_has(b",difference_se,"))
    runs = [find_run(path) for run in arguments.runs for path in _runs_in(run)]
    fits = {name: load(run) for name, run in zip(_names(runs), runs, strict=True)}
    table = rank(fits, **pick(settings, "criterion", "kfold"), **runner)
    print(comparison_text(table))
    if "out" in settings:
        write_csv(table.reset_index(), settings["out"])


def predict(arguments: Arguments) -> None:
    (run,) = arguments.runs
    settings = arguments.settings()
    reading = section(settings, "data")
    if reading and "path" not in reading:
        raise InputError(f"data.{min(reading)} describes a table of new subjects: add data.path.")
    fit = load(run)
    check_table_file(settings, _header_has(b",lower80,median,upper80,"))
    check_table_file(settings, _header_has(b",other\n"), "clusters")
    new = None
    if reading:
        with calls.warnings_described():
            new = fit.panel.read_new(reading.pop("path"), **reading)
        say(new.describe())
    options = pick(settings, "horizon", "derived", "future", "samples", "seed")
    table = fit.forecast_table(new, **options)
    if not diagnose(fit.tree, quick=True).converged:
        say("Warning: this run has NOT converged, so its forecasts may change with the seed.")
    if "clusters" in settings:
        chances = fit.cluster_probabilities() if new is None else fit.classify(new)
        write_csv(chances.rename_axis("id").reset_index(), settings["clusters"])
    write_csv(table, settings.get("out") or sys.stdout)
    if "out" in settings:
        print(f"Wrote {len(table):,} forecasts, with their bands, to {settings['out']}")


def _header_has(columns: bytes) -> Callable[[bytes], bool]:
    return lambda start: columns in start.splitlines(keepends=True)[0]


def _runs_in(path: Path) -> list[Path]:
    """The run itself, or the runs of a multirun."""
    if not is_sweep(path):
        return [path]
    jobs = read_jobs(path)
    for job in jobs:
        if not is_run(path / job.name):
            say(f"Warning: {job.name} is left out, having no run: {job.error or 'not started.'}")
    runs = [path / job.name for job in jobs if is_run(path / job.name)]
    if not runs:
        raise InputError(f"No job of the multirun {path} has a run.")
    return runs


def _names(runs: list[Path]) -> list[str]:
    """Each run's folder name, or as much of its path as tells it from the others."""
    paths = [os.path.abspath(run) for run in runs]
    if len(set(paths)) < len(paths):
        raise InputError(f"{max(paths, key=paths.count)} is named twice.")
    names = [os.path.basename(path) for path in paths]
    if len(set(names)) == len(names):
        return names
    return [os.path.relpath(path, os.path.commonpath(paths)) for path in paths]
