"""Workers as the driver sees them, and the local kind: threads.

All fits in a process share one pool, and it serves calls in order. So chains, and the fits of a
sweep, take turns block by block when CPUs are fewer than chains.
"""

from __future__ import annotations

import contextlib
import queue
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import AbstractContextManager
from typing import Any, NamedTuple, Protocol

from lsbvar.cpus import usable_cpus
from lsbvar.execution.shared import Shared


class Call(NamedTuple):
    future: Future
    function: Callable[..., Any]
    args: tuple[Any, ...]


class Pool(Protocol):
    place: str  # where the workers are, in words
    compiles_here: bool  # whether the workers use this machine's cache of compiled code

    def share(self, value: Any) -> Any:
        """A handle to pass to `submit` in place of a large value that many calls need."""

    def submit(self, function: Callable[..., Any], *args: Any) -> Future: ...

    def status(self) -> str:
        """Why nothing can run just now, or nothing."""


class ThreadPool:
    """Daemon threads, unlike the standard executor's, so that Ctrl-C never waits for a call."""

    place = "this machine"
    compiles_here = True

    def __init__(self, workers: int) -> None:
        self._calls: queue.SimpleQueue[Call | None] = queue.SimpleQueue()
        self._workers = workers
        for _ in range(workers):
            threading.Thread(target=self._serve, name="lsbvar-worker", daemon=True).start()

    def share(self, value: Any) -> Any:
        return value

    def submit(self, function: Callable[..., Any], *args: Any) -> Future:
        call = Call(Future(), function, args)
        self._calls.put(call)
        return call.future

    def status(self) -> str:
        return ""

    def close(self) -> None:
        for _ in range(self._workers):
            self._calls.put(None)

    def _serve(self) -> None:
        while (call := self._calls.get()) is not None:
            if call.future.set_running_or_notify_cancel():
                try:
                    call.future.set_result(call.function(*call.args))
                except BaseException as error:
                    call.future.set_exception(error)


inside_task = threading.local()
_threads: Shared[ThreadPool] = Shared()
_blas: Shared[Any] = Shared()


@contextlib.contextmanager
def thread_pool() -> Iterator[ThreadPool]:
    threads: AbstractContextManager[ThreadPool]
    if getattr(inside_task, "active", False):
        # A task holds one CPU. Waiting there for the shared threads could wait for itself.
        threads = contextlib.closing(ThreadPool(1))
    else:
        threads = _threads.use(lambda: contextlib.closing(ThreadPool(usable_cpus())))
    with one_blas_thread(), threads as pool:
        yield pool


def one_blas_thread() -> AbstractContextManager[Any]:
    """A threaded BLAS sums in another order, and would compete with the chains for the CPUs."""
    import numpy  # noqa: F401  (only a BLAS that is loaded can be limited)
    from threadpoolctl import threadpool_limits

    return _blas.use(lambda: threadpool_limits(1))
