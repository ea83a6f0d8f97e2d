"""A fit that will take long says so in its first minute. The clock is the test's own."""

from types import SimpleNamespace

import pytest

from lsbvar.execution import progress
from lsbvar.execution.schedule import Schedule


def told(monkeypatch, capsys, sweep_seconds, draws=None, ready=True, idle=0):
    """What two chains on two CPUs say in a minute, after `idle` seconds of compiling."""
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr(progress, "usable_cpus", lambda: 2)
    schedule = Schedule.plan(2, None, draws, None, None)
    display = progress.Progress(True)
    display.watch_pace("Advice.", ready)
    for clock.now in range(idle + 60):
        done = min(int(max(clock.now - idle, 0) / sweep_seconds), schedule.next_stop(0))
        display.update([done, done], schedule.next_stop(0), schedule, "")
    return [line for line in capsys.readouterr().err.splitlines() if "Advice." in line]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"sweep_seconds": 5, "draws": 5000}, "will take about 8 hours"),
        ({"sweep_seconds": 1}, "at least 33 minutes, and up to 56 hours"),
        ({"sweep_seconds": 500}, "at least 17 hours"),
        ({"sweep_seconds": 0.05}, None),
        ({"sweep_seconds": 0.05, "ready": False, "idle": 90}, None),
    ],
)
def test_a_long_fit_is_foretold_once(monkeypatch, capsys, options, expected):
    lines = told(monkeypatch, capsys, **options)
    assert [expected in line for line in lines] == ([True] if expected else [])
