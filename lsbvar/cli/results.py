"""The commands that read stored runs, from `summary` to `predict`."""

from __future__ import annotations

import json
import os
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from lsbvar.cli import calls
from lsbvar.cli.arguments import Arguments
from lsbvar.cli.config import Settings, pick, section
from lsbvar.cli.output import check_table_file, say
from lsbvar.errors import InputError
from lsbvar.posterior.diagnostics.diagnosis import diagnose
from lsbvar.result import Fit
from lsbvar.store.folder import REPORT, find_run
from lsbvar.text import comparison_text, misfit_lines, outcome_text, summary_text, write_csv
from lsbvar.workflow.fitting import load
from lsbvar.workflow.multirun import has_run, is_sweep, read_jobs

EXPORT = "export"
_OUTCOME_NEEDS = {"data.path": "data.path=FILE", "outcome": "outcome=COLUMN"}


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
    options = pick(settings, "horizon", "times", "derived", "future", "samples", "seed")
    table = fit.forecast_table(new, **options)
    _caution(fit, "forecasts")
    if "clusters" in settings:
        loss = pick(settings, "loss")
        chances = fit.cluster_probabilities(**loss) if new is None else fit.classify(new, **loss)
        write_csv(chances.rename_axis("id").reset_index(), settings["clusters"])
    write_csv(table, settings.get("out") or sys.stdout)
    if "out" in settings:
        print(f"Wrote {len(table):,} forecasts, with their bands, to {settings['out']}")


def export(arguments: Arguments) -> None:
    from lsbvar.workflow.export import export as write

    (run,) = arguments.runs
    settings = arguments.settings()
    if "out" in settings and is_sweep(run):
        raise InputError(f"{run} is a multirun, and each run has its own files. Name one.")
    for path in _runs_in(run):
        fit, folder = load(path), Path(settings.get("out", find_run(path) / EXPORT))
        names = write(fit, folder, **_groups(settings), **pick(settings, "reference", "overwrite"))
        _caution(fit, "tables")
        print("\n".join(str(folder / name) for name in names))


def outcome(arguments: Arguments) -> None:
    (run,) = arguments.runs
    settings = arguments.settings()
    if absent := [form for key, form in _OUTCOME_NEEDS.items() if key not in settings]:
        raise InputError(f"Say which table and column hold the outcome: add {' '.join(absent)}")
    check_table_file(settings, _header_has(b",uncorrected"))
    fit, reading = load(run), section(settings, "data")
    options = pick(settings, "adjust", "reference", "event") | _groups(settings)
    table = fit.outcome(reading.pop("path"), settings["outcome"], **options, **reading)
    _caution(fit, "estimates")
    print(outcome_text(table))
    if "out" in settings:
        write_csv(table, settings["out"])


def _groups(settings: Settings) -> dict[str, Any]:
    """`clusters=K`. It comes as text, since `predict` takes a file's name there."""
    if "clusters" not in settings:
        return {}
    if not re.fullmatch(r"[0-9]{1,9}", text := str(settings["clusters"])):
        raise InputError(f"clusters takes the number of groups here, such as 3, not {text!r}.")
    return {"clusters": int(text)}


def _caution(fit: Fit, results: str) -> None:
    if not diagnose(fit.tree, quick=True).converged:
        say(f"Warning: this run has NOT converged, so its {results} may change with the seed.")
    for line in misfit_lines(fit):
        say(line)


def _header_has(columns: bytes) -> Callable[[bytes], bool]:
    return lambda start: columns in start.splitlines(keepends=True)[0]


def _runs_in(path: Path) -> list[Path]:
    """The run itself, or the runs of a multirun."""
    if not is_sweep(path):
        return [path]
    jobs = read_jobs(path)
    for job in jobs:
        if not has_run(path / job.name):
            say(f"Warning: {job.name} is left out, having no run: {job.error or 'not started.'}")
    runs = [path / job.name for job in jobs if has_run(path / job.name)]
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
