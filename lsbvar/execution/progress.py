"""What a fit tells the user while it runs, on standard error. Concurrent fits share one display."""

from __future__ import annotations

import contextlib
import math
import sys
import time
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from lsbvar.cpus import usable_cpus
from lsbvar.errors import InputError
from lsbvar.execution.schedule import Schedule
from lsbvar.execution.shared import Shared
from lsbvar.terminal import printable

if TYPE_CHECKING:
    from lsbvar.posterior.diagnostics.diagnosis import Diagnosis

LINE_SECONDS = 20.0  # between lines, where there is no terminal to redraw
MOST_BARS = 8
LONG_SECONDS = 600.0  # a run that can't end sooner than this says so
TIMED_SECONDS = 10.0  # of sampling, before its pace is believed

_display: Shared[Any] = Shared()


class Progress:
    """One fit's messages and bars."""

    def __init__(self, mode: bool | str | None, label: str = "") -> None:
        if mode not in (None, True, False, "bars"):
            raise InputError(f"progress must be True, False or 'bars', not {mode!r}.")
        self._shown, self._brief = mode is None or bool(mode), mode == "bars"
        self._label = printable(label)
        self._bars: Any = None
        self._tasks: list[Any] = []
        self._diagnosis = ""
        self._first: tuple[float, int] | None = None  # the time, and the sweeps done by then
        self._origin = 0
        self._shortcuts = ""  # until they have been told
        self._timed_from_start = False
        self._working_since: tuple[float, int] | None = None
        self._line_due = time.monotonic() + LINE_SECONDS

    def say(self, text: str) -> None:
        if self._shown:
            sys.stderr.write(printable(text) + "\n")
            sys.stderr.flush()

    def remark(self, text: str) -> None:
        """Say what is worth saying only of a fit that runs alone."""
        if not self._brief:
            self.say(text)

    @contextlib.contextmanager
    def bars(self, chains: int) -> Iterator[None]:
        if not self._shown or not _can_redraw():
            yield
            return
        with _display.use(_new_display) as bars:
            each = chains <= MOST_BARS and not self._brief
            names = [f"chain {j}" for j in range(chains)] if each else ["slowest chain"]
            self._tasks = [bars.add_task(name, total=None, count="", note="") for name in names]
            self._bars = bars
            try:
                yield
            finally:
                self._bars = None
                for task in self._tasks:
                    bars.remove_task(task)

    def watch_pace(self, shortcuts: str, ready: bool) -> None:
        """If the run proves long, say so once, with `shortcuts`.

        Workers that are `ready` have nothing to compile, so even their first sweep can be timed.
        """
        self._shortcuts, self._timed_from_start = shortcuts, ready

    def diagnosed(self, diagnosis: Diagnosis) -> None:
        figures = {
            "R-hat {:.3f}": diagnosis.max_rhat,
            "ESS {:.0f}": diagnosis.min_ess,
            "disagreement {:.3f}": diagnosis.partition_disagreement,
        }
        self._diagnosis = ", ".join(f.format(v) for f, v in figures.items() if math.isfinite(v))

    def update(self, reached: Sequence[int], goal: int, schedule: Schedule, status: str) -> None:
        if not self._shown:
            return
        slowest = min(reached)
        phase = (
            status or self._diagnosis or ("warm-up" if slowest < schedule.warmup else "sampling")
        )
        left = self._time_left(reached, goal)
        if self._shortcuts and not status:
            self._foretell(reached, goal, schedule)
        if left:
            left += " to the next check" if schedule.adaptive and goal < schedule.end else " left"
        if self._bars is not None:
            counts = reached if len(reached) == len(self._tasks) else [slowest]
            notes = [text for text in (self._label, phase, left) if text]
            notes = [*notes[: len(counts) - 1], "; ".join(notes[len(counts) - 1 :])]
            notes += [""] * (len(counts) - len(notes))
            for task, count, note in zip(self._tasks, counts, notes, strict=True):
                done = min(count, goal)
                text = f"{done:,}/{goal:,}"
                self._bars.update(task, completed=done, total=goal, count=text, note=note)
        elif time.monotonic() >= self._line_due:
            self._line_due = time.monotonic() + LINE_SECONDS
            counts_text = " ".join(str(min(count, goal)) for count in reached[:MOST_BARS])
            parts = (self._label, f"sweeps {counts_text} of {goal}", phase, left)
            self.say("; ".join(part for part in parts if part))

    def _foretell(self, reached: Sequence[int], goal: int, schedule: Schedule) -> None:
        now, done = time.monotonic(), sum(reached)
        self._working_since = self._working_since or (now, done)
        assert self._first is not None
        if done > self._first[1] and now - self._first[0] >= TIMED_SECONDS:
            pace = (now - self._first[0]) / (done - self._first[1])
        elif self._timed_from_start and now - self._working_since[0] >= 3 * TIMED_SECONDS:
            # No faster than if the sweeps now running had just ended.
            since, before = self._working_since
            pace = (now - since) / (done - before + min(len(reached), usable_cpus()))
        else:
            return
        ends = schedule.earliest_end(goal - 1), schedule.end
        least, most = (pace * sum(max(end - n, 0) for n in reached) for end in ends)
        if least < LONG_SECONDS:
            return
        length = f"about {_duration(least)}"
        if most > least:
            length = f"at least {_duration(least)}, and up to {_duration(most)} if it mixes slowly"
        who = self._label if self._brief and self._label else "This fit"
        self.say(f"{who} will take {length}. {self._shortcuts}")
        self._shortcuts = ""

    def _time_left(self, reached: Sequence[int], goal: int) -> str:
        # The clock starts once every chain has moved, since start-up says nothing of the pace.
        now, done = time.monotonic(), sum(reached)
        if self._first is None:
            self._first, self._origin = (now, done), min(reached)
        if min(reached) == self._origin:
            self._first = (now, done)
        if done == self._first[1]:
            return ""
        pace = (now - self._first[0]) / (done - self._first[1])
        seconds = round(pace * sum(max(goal - count, 0) for count in reached))
        return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def _duration(seconds: float) -> str:
    if seconds < 2 * 3600:
        return f"{seconds / 60:.0f} minutes"
    return f"{seconds / 3600:.0f} hours" if seconds < 72 * 3600 else f"{seconds / 86400:,.0f} days"


def _can_redraw() -> bool:
    from rich.console import Console

    console = Console(stderr=True)
    return console.is_terminal and not console.is_dumb_terminal and not console.is_jupyter


def _new_display() -> Any:
    from rich.console import Console
    from rich.progress import BarColumn, TextColumn
    from rich.progress import Progress as Bars

    return Bars(
        TextColumn("{task.description}"),
        BarColumn(bar_width=24),
        TextColumn("{task.fields[count]}", justify="right"),
        TextColumn("{task.fields[note]}", markup=False),  # it holds the user's folder name
        console=Console(stderr=True),
        refresh_per_second=4,
        transient=True,
        redirect_stdout=False,
    )
