"""Keeping the workers busy: chains run a little ahead of the driver, and take turns."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING

from lsbvar.execution.block import Block, Chain, run_block
from lsbvar.execution.schedule import Schedule

if TYPE_CHECKING:
    from lsbvar.execution.pool import Pool
    from lsbvar.sampler.problem import AnyProblem

# Short enough for a prompt Ctrl-C and a cheap loss, long enough to dwarf a call's overhead.
BLOCK_SECONDS = 1.0
BLOCK_BYTES = 48 * 2**20
GROWTH = 16  # of a block over the last one timed, while the cost of a sweep is being learnt
ROUNDS_AHEAD = 3


@dataclass
class Round:
    """One block of every chain, over the same sweeps."""

    start: int
    stop: int
    schedule: Schedule
    blocks: dict[int, Block] = field(default_factory=dict)
    error: BaseException | None = None


class Pipeline:
    """Rounds in order, for the driver to `take`.

    Chains run on past a convergence check as if it had failed. If it passes, those sweeps are
    thrown away, so running ahead never changes a result. At a review they wait for `go_on`.
    """

    def __init__(
        self,
        pool: Pool,
        problem: AnyProblem,
        seed: int,
        chains: Sequence[Chain],
        sweeps: int,
        schedule: Schedule,
        draw_bytes: int,
    ) -> None:
        self.reached = [sweeps] * len(chains)  # by each chain, for the progress bars
        self._pool, self._problem, self._seed = pool, pool.share(problem), seed
        self._chains = list(chains)
        self._most_draws = max(1, BLOCK_BYTES // draw_bytes)
        self._size = 1
        self._planned = (sweeps, schedule)
        self._reviewed = -1
        self._rounds: deque[Round] = deque()
        self._running: dict[int, Future[Block]] = {}
        self._ahead = ROUNDS_AHEAD
        self._halted = False
        self._changed = threading.Condition(threading.RLock())
        with self._changed:
            self._dispatch()

    def take(self, timeout: float) -> Round | None:
        """The next round, if every chain finishes it in time. Raises what a chain raised in it."""
        with self._changed:
            if not self._changed.wait_for(self._ready, timeout):
                return None
            if (error := self._rounds[0].error) is not None:
                raise error
            finished = self._rounds.popleft()
            self._dispatch()
            return finished

    def go_on(self, schedule: Schedule) -> None:
        """After a review, under this schedule."""
        with self._changed:
            self._reviewed = self._planned[0]
            self._planned = (self._reviewed, schedule)
            self._dispatch()

    def wind_down(self) -> None:
        """Plan no more rounds. Those that have begun go on."""
        with self._changed:
            self._ahead = 0

    def halt(self) -> None:
        """Start no more blocks."""
        with self._changed:
            self._halted = True
            for future in list(self._running.values()):
                future.cancel()

    def _ready(self) -> bool:
        if not self._rounds:
            return False
        return self._rounds[0].error is not None or len(self._rounds[0].blocks) == len(self._chains)

    def _dispatch(self) -> None:
        for j in sorted(range(len(self._chains)), key=self.reached.__getitem__):
            if self._halted or j in self._running or (due := self._round_for(j)) is None:
                continue
            self._running[j] = future = self._pool.submit(
                run_block,
                self._problem,
                self._seed,
                self._chains[j],
                due.start,
                due.stop,
                due.schedule,
            )
            future.add_done_callback(partial(self._finish, j, due))

    def _round_for(self, j: int) -> Round | None:
        for planned in self._rounds:
            if planned.error is not None:
                return None
            if j not in planned.blocks:
                return planned
        start, schedule = self._planned
        if start >= schedule.end or len(self._rounds) >= self._ahead:
            return None
        if start == schedule.review() != self._reviewed:
            return None
        schedule = schedule.after(start)
        room = max(start, schedule.warmup) + self._most_draws * schedule.thin
        stop = min(start + self._size, room, schedule.next_stop(start))
        self._rounds.append(Round(start, stop, schedule))
        self._planned = (stop, schedule)
        return self._rounds[-1]

    def _finish(self, j: int, due: Round, future: Future[Block]) -> None:
        with self._changed:
            del self._running[j]
            if future.cancelled():
                return
            try:
                due.blocks[j] = block = future.result()
                self._chains[j], self.reached[j] = block.chain, due.stop
                sweeps = due.stop - due.start
                fitting = int(sweeps * BLOCK_SECONDS / max(block.seconds, 1e-6))
                self._size = max(1, min(fitting, GROWTH * max(sweeps, self._size // GROWTH)))
                self._dispatch()
            except BaseException as error:
                due.error = due.error or error
            self._changed.notify_all()
