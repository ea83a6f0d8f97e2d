"""`fit`, `load` and `resume`."""

from __future__ import annotations

import contextlib
import os
import time

from lsbvar.data.panel import Panel
from lsbvar.errors import InputError
from lsbvar.execution.block import Chain
from lsbvar.execution.driver import schedule_attrs, stored_schedule
from lsbvar.execution.pool import one_blas_thread
from lsbvar.execution.progress import Progress
from lsbvar.execution.schedule import FIRST_WARMUP, Schedule
from lsbvar.execution.signals import interruptible, stop_on_signals
from lsbvar.execution.tasks import check_runner, workers
from lsbvar.model.mixtures import MAX_COMPONENTS, MODELS
from lsbvar.model.priors.resolve import check_applies, resolve_prior
from lsbvar.model.priors.stated import Prior
from lsbvar.model.specification import specify
from lsbvar.model.structure import Structure, as_structure
from lsbvar.result import Fit
from lsbvar.sampler.problem import SWEEPS, build_problem
from lsbvar.store import folder as folders
from lsbvar.store import layout, replacement
from lsbvar.store.reader import open_run
from lsbvar.store.writer import Writer
from lsbvar.validation import require_count
from lsbvar.workflow import cost, lifecycle, settings
from lsbvar.workflow.restore import new_end, restore


def fit(
    panel: Panel,
    model: str = "lsb",
    *,
    structure: str | Structure = "paper",
    components: int = 50,
    prior: str | Prior = "auto",
    sweep: str = "full",
    chains: int = 4,
    seed: int = 1,
    warmup: int | None = None,
    draws: int | None = None,
    thin: int | None = None,
    max_sweeps: int | None = None,
    runner: str = "local",
    address: str | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: bool | str | None = None,
    report: bool = True,
) -> Fit:
    """Sample the posterior of `model` for a panel from `read_panel`.

    Args:
        model: "lsb", "dp", "parametric" or "linear_ddp".
        structure: what clusters differ in. "growth" is for trajectories, which differ in level,
            shape and dynamics; "diary" for experience sampling; "paper" is the model of Beraha
            et al., whose clusters differ in Φ alone. A `Structure` changes their choices.
        components: the most clusters that the model can use.
        prior: "auto", "paper", or a `Prior`.
        sweep: "full", "gibbs" or "reference". All three sample the same posterior.
        warmup: sweeps to discard at the start of each chain. Without `draws`, more are
            discarded if the chains turn out not to have settled.
        draws: draws to keep from each chain, which then runs `warmup + draws * thin` sweeps.
            Left out, the chains run until they converge or reach `max_sweeps`.
        thin: sweeps for each draw. Without `draws` it is only where the thinning starts.
        runner: "local" for threads, or "ray". They give the same draws.
        address: of a Ray cluster. Left out, Ray is the caller's own, or else a private one.
        out: the run's folder. Left out, the run stays in memory and can't be resumed.
        overwrite: replace the run that `out` holds, once the new one has stored its first draws.
            Other files there are left alone.
        progress: it goes to standard error. False prints nothing, and "bars" leaves out the
            description of the data, for a fit that is one of many.
        report: write report.html into `out`.

    Ctrl-C and SIGTERM store what is finished, and raise a KeyboardInterrupt whose `fit` holds it.
    """
    began = time.monotonic()
    if not isinstance(panel, Panel):
        raise InputError(f"fit takes what lsbvar.read_panel returns, not a {type(panel).__name__}.")
    model, sweep = settings.choice("model", model, MODELS), settings.choice("sweep", sweep, SWEEPS)
    components = require_count("components", components, most=MAX_COMPONENTS)
    chains = require_count("chains", chains, most=settings.MOST_CHAINS)
    seed = require_count("seed", seed, least=0)
    length = {
        "warmup": settings.optional_length("warmup", warmup, least=0),
        "draws": settings.optional_length("draws", draws),
        "thin": settings.optional_length("thin", thin),
        "max_sweeps": settings.optional_length("max_sweeps", max_sweeps),
    }
    prior = settings.as_prior(prior)
    structure = as_structure(structure)
    schedule = Schedule.plan(chains, **length, first_warmup=FIRST_WARMUP[structure.base])
    check_applies(prior, structure)
    specification = specify(panel, model, components, structure)
    check_runner(runner, address)
    folder = None if out is None else folders.new_run_folder(out)
    if folder is not None:
        folders.check_vacant(folder, settings.flag("overwrite", overwrite))
    cost.check_grid(panel)
    display = Progress(progress, folder.name if folder else "")
    display.remark(panel.describe())
    if structure.base == "growth" and panel.coding["trend"]:
        display.remark("The trend is not needed: under structure=growth the mean curve is free.")

    writer = None
    with stop_on_signals(), contextlib.ExitStack() as held:
        try:
            with interruptible(True), one_blas_thread(), workers(runner, address, chains) as pool:
                resolved = resolve_prior(panel, specification, prior, seed)
                problem = build_problem(panel, specification, resolved, sweep)
                empty = layout.empty_store(panel, specification, resolved, chains, sweep == "full")
                nodes = layout.nodes_of(empty)
                cost.check_draws(nodes, schedule.draw_range()[0], in_memory=folder is None)
                lifecycle.announce(display, schedule, chains, pool, nodes, folder)
                sampler = {"sweep": sweep, "chains": chains, **length, "warmup": schedule.warmup}
                attrs = {
                    "lsbvar_format": specification.format,
                    "model": model,
                    "structure": structure.base,
                    "components": problem.components,
                    "sweep": sweep,
                    "prior": "custom" if prior.given() else prior.base,
                    "seed": seed,
                    "chains": chains,
                    **schedule_attrs(schedule),
                    "sweeps": 0,
                    "seconds": 0.0,
                    "complete": False,
                    "versions": settings.versions(),
                    "config": settings.config_text(
                        panel, model, structure, components, seed, prior, sampler
                    ),
                }
                with interruptible(False), folders.writing(folder):
                    if folder is not None:
                        held.enter_context(replacement.owning(folder))
                        needed = layout.expected_bytes(nodes, schedule.draw_range()[0])
                        folder = replacement.begin(folder, overwrite, needed)
                    writer = Writer.create(empty, attrs, folder)
                    lifecycle.record_config(writer, runner, address)
                unstarted = [Chain(j) for j in range(chains)]
                lifecycle.sample(panel, problem, writer, unstarted, pool, display, began, report)
            return lifecycle.finish(writer, report, display)
        except KeyboardInterrupt:
            raise lifecycle.interruption(writer) from None


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a stored run, finished or not. Its draws are read as they are needed."""
    folder = folders.find_run(path)
    return Fit(open_run(folder)[0], folder)


def resume(
    path: str | os.PathLike[str] | Fit,
    *,
    draws: int | None = None,
    max_sweeps: int | None = None,
    runner: str = "local",
    address: str | None = None,
    progress: bool | str | None = None,
    report: bool = True,
) -> Fit:
    """Carry a stored run on, to exactly the draws that it would have had unbroken.

    Args:
        path: the run's folder, or a `Fit` that has one.
        draws: extend the run to this many draws a chain in all, at its present thinning.
        max_sweeps: a new limit, for a run that stops when it converges.

    The other keywords are those of `fit`. Nothing is needed but the folder.
    """
    began = time.monotonic()
    draws = settings.optional_length("draws", draws)
    max_sweeps = settings.optional_length("max_sweeps", max_sweeps)
    check_runner(runner, address)
    if isinstance(path, Fit):
        if path.path is None:
            raise InputError("This fit is in memory only. Only a fit with out=FOLDER can resume.")
        path = path.path
    found = folders.find_run(path)
    display = Progress(progress, (folders.replaced_by(found) or found).name)

    with stop_on_signals(), replacement.owning(found) as folder:
        tree, root = open_run(folder)
        changes = new_end(root["attributes"], draws, max_sweeps)
        with folders.writing(folder):
            writer = Writer.reopen(folder, root)
            replacement.clear_remains(folder)
        lifecycle.warn_of_replacement(folder)
        try:
            if writer.attrs["complete"] and not changes:
                display.say("This run is finished. To extend it, give a larger number of draws.")
                if not (folder / folders.CONFIG).exists():
                    lifecycle.record_config(writer, runner, address)
                with folders.writing(folder):
                    writer.take_over()
                return lifecycle.finish(writer, report, display)
            count = writer.attrs["chains"]
            with interruptible(True), one_blas_thread(), workers(runner, address, count) as pool:
                panel, problem, chains = restore(folder, tree)
                schedule = stored_schedule(writer.attrs | changes)
                display.say(f"Resuming after {writer.attrs['sweeps']:,} sweeps.")
                lifecycle.announce(display, schedule, count, pool, writer.nodes, folder)
                with interruptible(False), folders.writing(folder):
                    more = schedule.draw_range()[0] - writer.draws
                    folders.check_space(folder, layout.expected_bytes(writer.nodes, more))
                    folders.remove_results(folder)
                    writer.provisional = schedule.is_provisional(writer.attrs["sweeps"])
                    writer.commit(**changes)
                    lifecycle.record_config(writer, runner, address)
                lifecycle.sample(panel, problem, writer, chains, pool, display, began, report)
            return lifecycle.finish(writer, report, display)
        except KeyboardInterrupt:
            raise lifecycle.interruption(writer) from None
