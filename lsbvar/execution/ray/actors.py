"""Ray actors as a pool of workers.

An actor holds only a cache between calls, so any of them can run any chain's next block, and a dead
one costs only the call that it was making. One thread of the driver looks after each. An actor that
is still waiting for a CPU takes no call, so having too few CPUs can't deadlock.
"""

from __future__ import annotations

import contextlib
import functools
import pickle
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any

from lsbvar.errors import InputError, LsbvarWarning

ATTEMPTS = 3  # new actors that may die on one call, or in a row as they start
POLL_SECONDS = 0.2
CACHE_BYTES = 64 * 2**20  # of other fits' data that an actor keeps, for when their turn comes


@dataclass
class _Call:
    parts: tuple[Any, ...]  # the function, then its arguments
    future: Future = field(default_factory=Future)
    first_lost: float | None = None
    strikes: int = 0


class _SharedValue:
    """Goes to the object store once, when the first call needs it."""

    def __init__(self, value: Any) -> None:
        self._value = value
        self._lock = threading.Lock()
        self._reference: Any = None

    def reference(self) -> list[Any]:
        """In a list, so that Ray leaves it to the actor to fetch."""
        import ray

        with self._lock:
            if self._reference is None:
                self._reference = ray.put(ray.cloudpickle.dumps(self._value))
            return [self._reference]


class _Closed(Exception):
    pass


class ActorPool:
    """Calls can be submitted at once. They wait for `open`, which says that Ray is up."""

    def __init__(self, place: str, most: int, compiles_here: bool) -> None:
        self.place, self.compiles_here = place, compiles_here
        self._most = most
        self._calls: deque[_Call] = deque()
        self._threads: list[threading.Thread] = []
        self._wanted = self._ready = 0
        self._open = self._closed = self._disconnecting = False
        self._failure: Exception | None = None
        self._changed = threading.Condition()

    def open(self) -> None:
        with self._changed:
            self._open = True
            self._grow()

    def close(self, disconnecting: bool) -> None:
        """Return once no thread will touch Ray again. A call after its shutdown would abort the
        process, or start a new Ray with none of our settings.

        If the driver is `disconnecting`, Ray itself ends its actors.
        """
        with self._changed:
            self._closed, self._disconnecting = True, disconnecting
            self._changed.notify_all()
        for thread in self._threads:
            thread.join()

    def fail(self, error: Exception) -> None:
        """Fail every call, now and later."""
        with self._changed:
            self._failure = self._failure or error
            calls, self._calls = self._calls, deque()
        for call in calls:
            if call.future.running() or call.future.set_running_or_notify_cancel():
                call.future.set_exception(self._failure)

    @contextlib.contextmanager
    def reserve(self, wanted: int) -> Iterator[None]:
        with self._changed:
            if self._failure is not None:
                raise self._failure
            self._wanted += wanted
            self._grow()
        try:
            yield
        finally:
            with self._changed:
                self._wanted -= wanted

    def share(self, value: Any) -> Any:
        return _SharedValue(value)

    def submit(self, function: Callable[..., Any], *args: Any) -> Future:
        call = _Call((function, *args))
        self._enqueue(call)
        return call.future

    def status(self) -> str:
        if not self._open:
            return "starting Ray"
        if not self._ready:
            return "starting the workers" if self.compiles_here else "waiting for a free CPU"
        return ""

    def _grow(self) -> None:
        while (
            self._open and not self._closed and len(self._threads) < min(self._wanted, self._most)
        ):
            self._threads.append(threading.Thread(target=self._tend, daemon=True))
            self._threads[-1].start()

    def _enqueue(self, call: _Call) -> None:
        with self._changed:
            if (failure := self._failure) is None:
                (self._calls.append if call.first_lost is None else self._calls.appendleft)(call)
                self._changed.notify()
                return
        call.future.set_exception(failure)

    def _tend(self) -> None:
        """Keep one actor alive and at work until the pool closes."""
        import ray

        failed_starts = 0
        while not self._closed:
            actor: Any = None
            try:
                self._check_connected()
                born = time.monotonic()
                actor = ray.remote(num_cpus=1)(_worker_class()).remote()
                _check_identity(self._get(actor.identify.remote(_identity_function())))
                failed_starts = 0
                self._serve(actor, born)
            except _Closed:
                return
            except ray.exceptions.RayError as error:
                failed_starts += 1
                if failed_starts > ATTEMPTS:
                    return self.fail(InputError(f"No worker can start on {self.place}: {error}"))
            except Exception as error:
                return self.fail(error)
            finally:
                if actor is not None and not self._disconnecting and ray.is_initialized():
                    with contextlib.suppress(ray.exceptions.RayError, OSError):
                        ray.kill(actor)

    def _serve(self, actor: Any, born: float) -> None:
        """Returns when the actor is lost."""
        import ray

        with self._changed:
            self._ready += 1
        try:
            while True:
                call = self._next_call()
                try:
                    self._check_connected()
                    parts = [
                        p.reference() if isinstance(p, _SharedValue) else ray.cloudpickle.dumps(p)
                        for p in call.parts
                    ]
                    worked, value = pickle.loads(self._get(actor.call.remote(*parts)))
                except ray.exceptions.RayTaskError as error:
                    worked, value = False, error
                except ray.exceptions.RayError as error:
                    return self._retry(call, born, error)
                except _Closed:
                    raise
                except Exception as error:
                    worked, value = False, error
                (call.future.set_result if worked else call.future.set_exception)(value)
        finally:
            with self._changed:
                self._ready -= 1

    def _next_call(self) -> _Call:
        with self._changed:
            while True:
                self._changed.wait_for(lambda: self._calls or self._closed)
                if self._closed:
                    raise _Closed
                call = self._calls.popleft()
                if call.future.running() or call.future.set_running_or_notify_cancel():
                    return call

    def _retry(self, call: _Call, born: float, error: Exception) -> None:
        # An older actor may have died idle, with the same node. That is not this call's doing.
        if call.first_lost is None:
            call.first_lost = time.monotonic()
        elif born >= call.first_lost:
            call.strikes += 1
        if call.strikes < ATTEMPTS:
            self._enqueue(call)
            warnings.warn(
                "A Ray worker was lost. Its block is run again, which changes no result.",
                LsbvarWarning,
                stacklevel=1,
            )
        else:
            call.future.set_exception(
                InputError(
                    f"The same piece of work lost its Ray worker {ATTEMPTS + 1} times running, "
                    f"most likely for lack of memory. Ray's last word: {error}"
                )
            )

    def _get(self, reference: Any) -> Any:
        import ray

        while not ray.wait([reference], timeout=POLL_SECONDS)[0]:
            if self._closed:
                raise _Closed
            self._check_connected()
        return ray.get(reference)

    def _check_connected(self) -> None:
        import ray

        if not ray.is_initialized():
            raise InputError("Ray was shut down while lsbvar was using it.")


def _check_identity(theirs: tuple[str, str, str]) -> None:
    host, version, digest = theirs
    _, own_version, own_digest = _identity_function()()
    if (version, digest) != (own_version, own_digest):
        found = f"lsbvar {version}" if version else "no lsbvar that it can import"
        if version == own_version:
            found = f"another build of lsbvar {version}"
        raise InputError(
            f"A Ray worker on {host} has {found}, and this process has {own_version}. "
            "Install the very same lsbvar on every node."
        )


# The two definitions below are local so that Ray sends their code, and not their names. They have
# to work on a node whose lsbvar is another one, or absent.


@functools.cache
def _identity_function() -> Callable[[], tuple[str, str, str]]:
    def identity() -> tuple[str, str, str]:
        import hashlib
        import socket
        from pathlib import Path

        try:
            import lsbvar

            version, package = lsbvar.__version__, Path(lsbvar.__file__).parent
        except (ImportError, AttributeError):
            return socket.gethostname(), "", ""
        digest = hashlib.sha256()
        for part in ("model", "sampler", "execution"):  # what a worker runs
            for source in sorted((package / part).rglob("*.py")):
                digest.update(source.read_bytes().replace(b"\r\n", b"\n"))
        return socket.gethostname(), version, digest.hexdigest()

    return identity


def _worker_class() -> type:
    class Worker:
        def __init__(self) -> None:
            import os

            for library in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
                os.environ[f"{library}_NUM_THREADS"] = "1"
            self._shared: dict[str, tuple[Any, int]] = {}  # with their sizes, last used last

        def _load(self, part: Any) -> Any:
            import ray

            if isinstance(part, bytes):
                return ray.cloudpickle.loads(part)
            # The sampler lays a problem out once for each object, so keep the very same one.
            entry = self._shared.pop(key := part[0].hex(), None)
            if entry is None:
                content = ray.get(part[0])
                entry = ray.cloudpickle.loads(content), len(content)
                while sum(size for _, size in self._shared.values()) > CACHE_BYTES:
                    del self._shared[next(iter(self._shared))]
            self._shared[key] = entry
            return entry[0]

        def identify(self, identity: Any) -> Any:
            return identity()

        def call(self, *parts: Any) -> bytes:
            # Bytes in and out give the call ordinary arrays. The object store's own are
            # read-only, for which numba would compile everything again.
            import traceback

            from ray import cloudpickle

            from lsbvar.execution.pool import one_blas_thread

            try:
                function, *args = map(self._load, parts)
                with one_blas_thread():
                    return cloudpickle.dumps((True, function(*args)))
            except Exception as error:
                error.add_note("On the Ray worker:\n" + traceback.format_exc())
                return cloudpickle.dumps((False, error))

    return Worker
