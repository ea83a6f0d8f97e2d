"""Ray actors as a pool of workers.

An actor holds only a cache between calls, so any of them can run any chain's next block, and a dead
one costs only the call that it was making. One thread of the driver looks after each. An actor that
is still waiting for a CPU takes no call, so having too few CPUs can't deadlock.

Waits are counted in polls, not by the clock, so that a laptop's sleep uses none of them up.
"""

from __future__ import annotations

import contextlib
import os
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
from lsbvar.execution.pool import one_blas_thread
from lsbvar.execution.ray.worker import check_identity, identity_function, worker_class

ATTEMPTS = 3  # new actors that may die on one call, or in a row as they start
POLL_SECONDS = 0.2
STARTING_SECONDS = 120.0  # for a private Ray to give its first worker, or a cluster to answer
WAITING_SECONDS = 900.0  # for a cluster to give any worker, or a busy worker a sign of life
LEAVING_SECONDS = 30.0


def patience(seconds: float) -> float:
    """How long to wait: `seconds`, unless the user has set one time for every wait."""
    text = os.environ.get("LSBVAR_RAY_TIMEOUT") or str(seconds)
    with contextlib.suppress(ValueError):
        if float(text) > 0:
            return float(text)
    raise InputError(f"LSBVAR_RAY_TIMEOUT must be a positive number of seconds, not {text!r}.")


@dataclass
class _Call:
    parts: tuple[Any, ...]  # the function, then its arguments
    future: Future = field(default_factory=Future)
    first_lost: float | None = None
    strikes: int = 0


class _SharedValue:
    """Goes to the object store once, when the first call needs it."""

    def __init__(self, value: Any) -> None:
        self.value = value
        self._lock = threading.Lock()
        self._reference: Any = None

    def reference(self) -> list[Any]:
        """In a list, so that Ray leaves it to the actor to fetch."""
        import ray

        with self._lock:
            if self._reference is None:
                self._reference = ray.put(ray.cloudpickle.dumps(self.value))
            return [self._reference]


class _Closed(Exception):
    pass


class _Silent(Exception):
    """An actor is alive, as far as Ray knows, but doesn't answer."""


class ActorPool:
    """Calls can be submitted at once. They wait for `open`, which says that Ray is up.

    The pool of a `private` Ray that gives no worker makes its calls on threads instead.
    """

    def __init__(self, place: str, most: int, private: bool) -> None:
        self.place, self.compiles_here = place, private
        self._most = most
        self._calls: deque[_Call] = deque()
        self._threads: list[threading.Thread] = []
        self._wanted = self._ready = 0
        self._open = self._closed = self._disconnecting = False
        self._may_fall_back, self._on_threads, self._notice = private, False, ""
        self._failure: Exception | None = None
        self._changed = threading.Condition()
        self._silence = patience(WAITING_SECONDS)
        limit = patience(STARTING_SECONDS if private else WAITING_SECONDS)
        threading.Thread(target=self._watch, args=(limit,), daemon=True).start()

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
        deadline = time.monotonic() + LEAVING_SECONDS
        for thread in self._threads:
            thread.join(max(0, deadline - time.monotonic()))

    def fail(self, error: Exception) -> None:
        """Fail every call, now and later, unless threads can take them."""
        with self._changed:
            if self._may_fall_back:
                return self._fall_back(error)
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
            self._give_notice()
            yield
            self._give_notice()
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
        self._give_notice()
        if self._on_threads:
            return ""
        if not self._open:
            return "starting Ray"
        if not self._ready:
            return "starting the workers" if self.compiles_here else "waiting for a free CPU"
        return ""

    def _fall_back(self, error: Exception) -> None:
        if not self._on_threads and not self._closed:
            self._on_threads, self.place = True, "this machine"
            self._notice = f"{error} Running on threads instead, which give the same draws."
            for _ in range(self._most):
                threading.Thread(target=self._serve_here, daemon=True).start()

    def _give_notice(self) -> None:
        """In the caller's thread, whose filters for warnings are the ones that count."""
        with self._changed:
            notice, self._notice = self._notice, ""
        if notice:
            warnings.warn(notice, LsbvarWarning, stacklevel=1)

    def _serve_here(self) -> None:
        with contextlib.suppress(_Closed):
            while True:
                call = self._next_call()
                function, *args = (
                    p.value if isinstance(p, _SharedValue) else p for p in call.parts
                )
                try:
                    with one_blas_thread():
                        call.future.set_result(function(*args))
                except BaseException as error:
                    call.future.set_exception(error)

    def _watch(self, limit: float) -> None:
        """Give up once calls have waited `limit` seconds with no worker to take them."""
        waited = 0.0
        while not (self._closed or self._on_threads or self._failure):
            time.sleep(POLL_SECONDS)
            waited = waited + POLL_SECONDS if self._calls and not self._ready else 0.0
            if waited >= limit:
                why = "" if self.compiles_here else " Its CPUs may all be taken."
                self.fail(
                    InputError(
                        f"No worker came from {self.place} in {limit:g} seconds "
                        f"(LSBVAR_RAY_TIMEOUT sets that time).{why}"
                    )
                )

    @property
    def _done_with_ray(self) -> bool:
        return self._closed or self._on_threads

    def _grow(self) -> None:
        most = min(self._wanted, self._most)
        while self._open and not self._done_with_ray and len(self._threads) < most:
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
        while not self._done_with_ray:
            actor: Any = None
            try:
                self._check_connected()
                born = time.monotonic()
                actor = ray.remote(worker_class()).options(num_cpus=1, max_concurrency=2).remote()
                check_identity(self._get(actor.identify.remote(identity_function())))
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
            if self._on_threads:
                raise _Closed
            self._ready += 1
            self._may_fall_back = False
        try:
            while True:
                call = self._next_call()
                try:
                    self._check_connected()
                    parts = [
                        p.reference() if isinstance(p, _SharedValue) else ray.cloudpickle.dumps(p)
                        for p in call.parts
                    ]
                    worked, value = pickle.loads(self._get(actor.call.remote(*parts), actor))
                except ray.exceptions.RayTaskError as error:
                    worked, value = False, error
                except (ray.exceptions.RayError, _Silent) as error:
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

    def _get(self, reference: Any, actor: Any = None) -> Any:
        """A call may take as long as it needs, while its `actor` gives signs of life."""
        import ray

        silent, question = 0.0, None
        while True:
            finished = ray.wait([reference], timeout=POLL_SECONDS)[0]
            if self._done_with_ray:
                raise _Closed
            self._check_connected()
            if finished:
                return ray.get(reference, timeout=self._silence)
            silent += POLL_SECONDS
            if actor is None or silent < self._silence / 10:
                continue
            question = question or actor.answer.remote()
            if ray.wait([question], timeout=0)[0]:
                silent, question = 0.0, None
            elif silent >= self._silence:
                raise _Silent(f"it gave no sign of life for {self._silence:g} seconds")

    def _check_connected(self) -> None:
        import ray

        if not ray.is_initialized():
            raise InputError("Ray was shut down while lsbvar was using it.")
