"""Choosing the workers, and running independent tasks on them."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, wait
from typing import Any

from lsbvar.errors import InputError, unknown
from lsbvar.execution.pool import Pool, inside_task, thread_pool
from lsbvar.execution.ray.session import ray_session
from lsbvar.execution.signals import Interrupted, stop_requested

RUNNERS = ("local", "ray")


def check_runner(runner: str, address: str | None) -> None:
    if runner not in RUNNERS:
        raise unknown("runner", runner, RUNNERS)
    if address is not None and runner != "ray":
        raise InputError(f"The address {address!r} is a Ray cluster's: use it with runner=ray.")


@contextlib.contextmanager
def workers(runner: str, address: str | None, wanted: int) -> Iterator[Pool]:
    """A pool for `wanted` calls at a time. It gives as many as it has CPUs for."""
    check_runner(runner, address)
    if runner == "local":
        with thread_pool() as threads:
            yield threads
    else:
        with ray_session(address) as session, session.reserve(wanted) as actors:
            yield actors


def run_tasks(
    function: Callable[[Any], Any], items: Iterable[Any], runner: str, address: str | None = None
) -> Iterator[tuple[int, Any]]:
    """Yield (index, `function(item)` or the exception that it raised) as the calls finish.

    Each call has one CPU: a `fit(runner="local")` inside it runs its chains in turn. A call whose
    actor dies is made again, so it must do no harm twice.
    """
    items = list(items)
    with workers(runner, address, len(items)) as pool:
        pending = {pool.submit(_as_task, function, item): i for i, item in enumerate(items)}
        try:
            while pending:
                if stop_requested():
                    raise Interrupted
                for future in wait(pending, 0.2, FIRST_COMPLETED).done:
                    error = future.exception()
                    yield pending.pop(future), future.result() if error is None else error
        finally:
            for future in pending:
                future.cancel()


def _as_task(function: Callable[[Any], Any], item: Any) -> Any:
    inside_task.active = True
    try:
        return function(item)
    finally:
        inside_task.active = False
