"""Run the cells of the study that are not yet finished, in parallel."""

from __future__ import annotations

import contextlib
import functools
import itertools
import os
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from lsbvar import paths, sampler
from lsbvar.errors import InputError, NumericalError, unknown
from lsbvar.execution import run_tasks
from lsbvar.execution.progress import Progress
from lsbvar.execution.signals import Interrupted, stop_on_signals
from lsbvar.execution.tasks import check_runner
from lsbvar.model.mixtures import MODELS
from lsbvar.store import folder as folders
from lsbvar.study import storage
from lsbvar.study.design import ORACLE, SCENARIOS, Settings
from lsbvar.study.replicate import Cell, phi_new, score_cell
from lsbvar.validation import require_count
from lsbvar.workflow.settings import flag

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_REPLICATES = 10_000
# Saving rewrites the dataset, so it waits this many times as long as the last save took.
_SAVE_SPACING = 20


def run_study(
    out: str | os.PathLike[str] | None = None,
    *,
    scenarios: Sequence[int | str] = (1, 2, 3),
    models: Sequence[str] = ("lsb", "dp"),
    replicates: int = 20,
    subjects: int = Settings.subjects,
    components: int = Settings.components,
    covariates: str = Settings.covariates,
    sweep: str = Settings.sweep,
    chains: int | None = None,
    warmup: int | None = None,
    draws: int | None = None,
    thin: int | None = None,
    seed: int = Settings.seed,
    runner: str = "ray",
    address: str | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
) -> xr.Dataset:
    """Fit each model to `replicates` data sets of each scenario, and score it against the truth.

    The result is a dataset over scenario × model × replicate, with the oracle among the models;
    `study_text` makes its table. With `out`, it is kept in `out/study.zarr` as it grows, beside
    the figure `phi_new.png`. Run again, the study skips what is finished, and may be given more
    replicates, scenarios or models. Other settings are refused, unless `overwrite` is set.

    The baseline covariates enter the weights alone, or with `covariates="both"` Γ z as well.
    """
    length = {"chains": chains, "warmup": warmup, "draws": draws, "thin": thin}
    given: dict[str, Any] = {name: value for name, value in length.items() if value is not None}
    settings = Settings(subjects, components, sweep, seed=seed, covariates=covariates, **given)
    numerals = _chosen("scenario", scenarios, SCENARIOS | {n: n for n in SCENARIOS.values()})
    rows = [*_chosen("model", models, {name: name for name in MODELS}), ORACLE]
    replicates = require_count("replicates", replicates, most=MAX_REPLICATES)
    overwrite = flag("overwrite", overwrite)
    check_runner(runner, address)
    folder = None if out is None else paths.user_path(out)
    display = Progress(progress is not False)

    with stop_on_signals(), folders.locked(folder) if folder else contextlib.nullcontext():
        study = storage.empty(settings)
        if folder and not overwrite and storage.find_store(folder):
            study = storage.load_study(folder)
            storage.check_settings(study, settings, folder)
        study = storage.widen(study, numerals, rows, replicates)
        numbers = list(range(1, replicates + 1))
        finished = study["seconds"].notnull().to_series()
        # Replicate by replicate, so that a study that is cut short still fills its whole table.
        tasks: list[Cell | None] = [
            Cell(scenario, model, replicate)
            for replicate, scenario, model in itertools.product(numbers, numerals, rows)
            if not finished[scenario, model, replicate]
        ]
        fits = len(numerals) * (len(rows) - 1) * replicates
        display.say(f"{fits - _count_fits(tasks)} of the {fits} fits are already finished.")
        if "phi_new" not in study:
            tasks.insert(0, None)
        if tasks:
            if not sampler.is_compiled():
                display.say("Compiling the sampler. This happens once on each machine.")
            results = run_tasks(functools.partial(_work, settings), tasks, runner, address)
            with contextlib.closing(results):  # type: ignore[type-var]
                _collect(study, tasks, results, folder, display)
        if folder:
            with folders.writing(folder):
                plot_phi_new(study).savefig(folder / storage.FIGURE)
    return study.sel(scenario=numerals, model=rows, replicate=numbers)


def plot_phi_new(study: xr.Dataset) -> Figure:
    """The paper's figure: the predictive law of each entry of Φ at three covariate values."""
    from lsbvar.plots import predictive_phi

    if "phi_new" not in study:
        raise InputError("This study stopped before the fit for its figure. Run it again.")
    return predictive_phi(study["phi_new"].rename(point="subject"))


def _chosen(what: str, given: Any, meaning: dict[str, str]) -> list[str]:
    names = [given] if isinstance(given, str | int) else list(given)
    if not names:
        raise InputError(f"The study needs at least one {what}.")
    for name in names:
        if str(name) not in meaning:
            raise unknown(what, name, meaning)
    return list(dict.fromkeys(meaning[str(name)] for name in names))


def _count_fits(tasks: Sequence[Cell | None]) -> int:
    return sum(task is not None and task.model != ORACLE for task in tasks)


def _work(settings: Settings, task: Cell | None) -> Any:
    """A cell's scores, or for None the draws of the figure."""
    return phi_new(settings) if task is None else score_cell(task, settings)


def _collect(
    study: xr.Dataset,
    tasks: Sequence[Cell | None],
    results: Iterator[tuple[int, Any]],
    folder: Path | None,
    display: Progress,
) -> None:
    """Put results into `study` as they come, and save it. One failure doesn't stop the rest."""

    def save() -> float:
        began = time.monotonic()
        if folder:
            with folders.writing(folder):
                storage.save(study, folder)
        return time.monotonic() + _SAVE_SPACING * (time.monotonic() - began)

    failures: list[tuple[str, BaseException]] = []
    due, done, fits = 0.0, 0, _count_fits(tasks)
    unsaved = False  # so a study that is to be replaced stays until there is a result
    try:
        for index, result in results:
            task = tasks[index]
            name = "the fit for the figure" if task is None else str(task)
            if isinstance(result, KeyboardInterrupt):
                raise result
            if isinstance(result, BaseException):
                failures.append((name, result))
                display.say(f"Failed: {name}. {result}")
                continue
            unsaved = True
            if task is None:
                study["phi_new"] = result
            else:
                for variable, value in result.items():
                    study[variable].loc[tuple(task)] = value
                if task.model != ORACLE:
                    done += 1
                    display.say(f"[{done}/{fits}] {name}: {result['seconds']:.1f} s")
            if time.monotonic() >= due:
                due, unsaved = save(), False
    except KeyboardInterrupt:
        kept = " What was finished is kept: run the same study again to carry on." if folder else ""
        raise Interrupted(f"The study was interrupted.{kept}") from None
    finally:
        if unsaved:
            save()
    if failures:
        name, error = failures[0]
        message = f"{len(failures)} of the study's tasks failed, the first being {name}. {error}"
        for kind in (InputError, NumericalError):
            if isinstance(error, kind):
                raise kind(message) from error
        raise error
