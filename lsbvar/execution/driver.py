"""The driver's loop: take rounds from the workers, store them, and decide when to stop."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from lsbvar.errors import InputError, NumericalError
from lsbvar.execution import moments
from lsbvar.execution.block import Chain, pack
from lsbvar.execution.pipeline import Pipeline, Round
from lsbvar.execution.schedule import Schedule
from lsbvar.execution.settling import has_settled
from lsbvar.execution.signals import Interrupted, interruptible, stop_requested
from lsbvar.store import layout
from lsbvar.store.folder import STORE, resume_command, writing
from lsbvar.store.reader import open_tree

if TYPE_CHECKING:
    from lsbvar.execution.pool import Pool
    from lsbvar.execution.progress import Progress
    from lsbvar.sampler.problem import AnyProblem
    from lsbvar.store.writer import Writer

# Draws wait in memory between commits: this long at least, and longer where a commit is slow.
COMMIT_SECONDS = 2.0
COMMIT_SHARE = 0.04
COMMIT_BYTES = 128 * 2**20
POLL_SECONDS = 0.2
GRACE_SECONDS = 1.5  # that a signal leaves for the round in flight


def schedule_attrs(schedule: Schedule) -> dict[str, Any]:
    return {
        "warmup": schedule.warmup,
        "thin": schedule.thin,
        "thinnings": schedule.thinnings,
        "max_sweeps": schedule.end,
        "adaptive": schedule.adaptive,
    }


def stored_schedule(attrs: dict[str, Any]) -> Schedule:
    return Schedule(
        attrs["warmup"],
        attrs["thin"],
        int(attrs["max_sweeps"]),
        bool(attrs["adaptive"]),
        int(attrs["thinnings"]),
    )


class Driver:
    """Takes a run from its last commit to its end."""

    def __init__(
        self,
        problem: AnyProblem,
        writer: Writer,
        chains: Sequence[Chain],
        progress: Progress,
        began: float,
    ) -> None:
        self._problem, self._writer, self._progress = problem, writer, progress
        self._chains = list(chains)
        self._schedule = stored_schedule(writer.attrs)
        self._sweeps: int = writer.attrs["sweeps"]
        self._clock_zero = began - writer.attrs["seconds"]
        self._waiting: list[dict[str, np.ndarray]] = []
        self._commit_due = 0.0
        self._chores: list[Callable[[], None]] = []

    def run(self, pool: Pool, chores: Sequence[Callable[[], None]] = ()) -> bool | None:
        """Returns whether the chains converged, or None if the run's length was fixed.

        Each of `chores` is done once, if the driver finds itself waiting.
        """
        self._chores = list(chores)
        attrs = self._writer.attrs
        draw_bytes = 8 * len(self._problem.missing)
        draw_bytes += 3 * layout.expected_bytes(self._writer.nodes, 1) // len(self._chains)
        # From here a signal is acted on between steps, so that no write is cut short.
        with interruptible(False):
            pipeline = Pipeline(
                pool,
                self._problem,
                attrs["seed"],
                self._chains,
                self._sweeps,
                self._schedule,
                draw_bytes,
            )
            try:
                converged = self._follow(pipeline, pool)
            finally:
                pipeline.halt()
            self._commit(complete=True)
        return converged

    def _follow(self, pipeline: Pipeline, pool: Pool) -> bool | None:
        while True:
            converged = self._check() if self._schedule.checks_at(self._sweeps) else None
            if converged or self._sweeps >= self._schedule.end:
                return converged
            if (following := self._schedule.after(self._sweeps)) != self._schedule:
                self._thin(following, self._schedule.survivors())
            if self._sweeps == self._schedule.review():
                if not has_settled(self._stored()):
                    self._thin(self._schedule.prolonged(), range(0))
                pipeline.go_on(self._schedule)
            try:
                self._accept(self._next_round(pipeline, pool))
            except (Interrupted, NumericalError):
                self._commit()
                raise
            except InputError as error:  # the workers are lost, or were refused
                self._commit()
                if self._writer.folder is None:
                    raise
                command = resume_command(self._writer.folder)
                raise InputError(
                    f"{error}\nWhat was stored is safe. Carry on with: {command}"
                ) from error
            held = sum(values.nbytes for block in self._waiting for values in block.values())
            if time.monotonic() >= self._commit_due or held >= COMMIT_BYTES:
                self._commit()

    def _next_round(self, pipeline: Pipeline, pool: Pool) -> Round:
        while not stop_requested():
            goal = self._schedule.next_stop(self._sweeps)
            self._progress.update(pipeline.reached, goal, self._schedule, pool.status())
            if (finished := pipeline.take(POLL_SECONDS)) is not None:
                return finished
            if self._chores:
                self._chores.pop()()
        # Keep what is finished, but go past no check: it has to be made when the run resumes.
        goal = self._schedule.next_stop(self._sweeps)
        deadline = time.monotonic() + GRACE_SECONDS
        pipeline.wind_down()
        while self._sweeps < min(goal, max(pipeline.reached)):
            if (finished := pipeline.take(max(0, deadline - time.monotonic()))) is None:
                break
            self._accept(finished)
        raise Interrupted

    def _accept(self, finished: Round) -> None:
        blocks = [finished.blocks[j] for j in range(len(self._chains))]
        self._chains = [block.chain for block in blocks]
        self._sweeps = finished.stop
        self._waiting.append(
            {name: np.stack([block.draws[name] for block in blocks]) for name in blocks[0].draws}
        )

    def _stored(self) -> xr.DataTree:
        self._commit()
        files, folder = self._writer.files, self._writer.folder
        return open_tree(files if folder is None else folder / STORE)  # type: ignore[arg-type]

    def _check(self) -> bool:
        from lsbvar.posterior.diagnostics.diagnosis import diagnose

        tree = self._stored()
        with interruptible(True):
            diagnosis = diagnose(tree, quick=True)
        self._progress.diagnosed(diagnosis)
        return bool(diagnosis.converged)

    def _thin(self, following: Schedule, kept: range) -> None:
        with writing(self._writer.folder):
            self._writer.thin(kept)
            self._schedule = following
            self._store_imputed()
            self._writer.commit(**schedule_attrs(following))

    def _commit(self, complete: bool = False) -> None:
        began = time.monotonic()
        advanced = self._sweeps > self._writer.attrs["sweeps"]
        if not (advanced or complete):
            return
        self._writer.provisional = self._schedule.is_provisional(self._sweeps)
        with writing(self._writer.folder):
            if advanced:
                waiting, self._waiting = self._waiting, []
                self._writer.append(
                    {
                        name: np.concatenate([b.pop(name) for b in waiting], axis=1)
                        for name in list(waiting[0])
                    }
                )
            self._store_imputed()
            self._writer.commit(
                pack(self._chains) if advanced else None,
                sweeps=self._sweeps,
                seconds=round(time.monotonic() - self._clock_zero, 3),
                complete=complete,
            )
        now = time.monotonic()
        self._commit_due = now + max(COMMIT_SECONDS, (now - began) / COMMIT_SHARE)

    def _store_imputed(self) -> None:
        if draws := self._writer.draws:
            own = [chain.moments[self._schedule.thin] for chain in self._chains]
            self._writer.set_imputed(self._problem.missing, *moments.pool(own, draws))
