"""One connection to Ray for the whole process: the caller's, a cluster's, or a private one."""

from __future__ import annotations

import contextlib
import importlib.util
import logging
import os
import socket
import sys
import threading
from collections.abc import Iterator, Mapping
from typing import Any
from urllib.parse import urlsplit

from lsbvar.cpus import usable_cpus
from lsbvar.errors import InputError
from lsbvar.execution.ray.actors import LEAVING_SECONDS, STARTING_SECONDS, ActorPool, patience
from lsbvar.execution.ray.private import QUIET, PrivateRay
from lsbvar.execution.shared import Shared
from lsbvar.execution.signals import Interrupted, stop_requested

MOST_ACTORS = 1024
LOOPBACK = ("127.0.0.1", "localhost", "::1")

_session: Shared[Session] = Shared()


@contextlib.contextmanager
def ray_session(address: str | None = None) -> Iterator[Session]:
    """Ray, for as long as any thread is inside this. It starts in the background.

    It is the caller's own Ray if one is running, and that is left running. Else it is the cluster
    at `address` or at RAY_ADDRESS, which a Ray Job sets. Else it is a private one on loopback.
    If a private one can't be had, a warning says so and threads do the work.
    Fits inside one session share its actors.
    """
    if address is not None and not isinstance(address, str):
        raise InputError(f"A Ray address is 'auto' or host:port, not {address!r}.")
    with _session.use(lambda: contextlib.closing(Session(address))) as session:
        if address not in (None, "auto", session.address):
            raise InputError(
                f"This process is already connected to {session.pool.place}, so it can't use "
                f"{address}. Leave the address out, or call ray.shutdown() first."
            )
        yield session


class Session:
    def __init__(self, address: str | None) -> None:
        self._private: PrivateRay | None = None
        self._thread: threading.Thread | None = None
        self._connecting = False
        self._settled, self._closing = threading.Event(), threading.Event()
        if _callers_ray_is_running():
            self.address = sys.modules["ray"].get_runtime_context().gcs_address
            self.pool = ActorPool(f"the running Ray at {self.address}", MOST_ACTORS, False)
            self.pool.open()
            self._settled.set()
            return
        self.address = address or os.environ.get("RAY_ADDRESS") or "local"
        if self.address != "local":
            self.pool = ActorPool(f"the Ray cluster at {self.address}", MOST_ACTORS, False)
        else:
            self.pool = ActorPool("a private Ray", usable_cpus(), True)
        try:
            if importlib.util.find_spec("ray") is None:
                raise OSError("Ray is not installed, and has no build for some machines")
            if self.address == "local":
                self._private = PrivateRay(usable_cpus())
        except OSError as error:
            self._give_up(error)
            return
        # Off the main thread, Ray also leaves the caller's signal handlers alone.
        self._thread = threading.Thread(target=self._hold, name="lsbvar-ray", daemon=True)
        self._thread.start()

    @contextlib.contextmanager
    def reserve(self, wanted: int) -> Iterator[ActorPool]:
        # A wrong address should fail before a run folder is made. A private Ray has no address
        # to get wrong, so the caller's work overlaps its start.
        waited, limit = 0.0, patience(STARTING_SECONDS)
        while self._private is None and not self._settled.wait(0.1):
            if stop_requested():
                raise Interrupted
            if (waited := waited + 0.1) >= limit:
                self._give_up(TimeoutError(f"it did not let us in within {limit:g} seconds"))
        with self.pool.reserve(wanted):
            yield self.pool

    def close(self) -> None:
        self._closing.set()
        if self._thread is None:
            self.pool.close(disconnecting=False)
            return
        try:
            # Ray ends a process whose cluster vanishes under it, so the driver leaves first.
            if self._connecting:
                self._thread.join(LEAVING_SECONDS)
        finally:
            if self._private is not None:
                self._private.stop()
        self._thread.join(LEAVING_SECONDS)

    def _hold(self) -> None:
        with contextlib.ExitStack() as stack:
            try:
                self._connect(stack)
                self.pool.open()
            except Exception as error:
                self._give_up(error)
            self._settled.set()
            self._closing.wait()
            self.pool.close(disconnecting=True)

    def _give_up(self, error: Exception) -> None:
        message = f"Can't use {self.pool.place}: {str(error).strip().rstrip('.')}."
        if self.address != "local":
            message += " Check the address, or leave it out to run on this machine."
        self.pool.fail(InputError(message))
        self._settled.set()

    def _connect(self, stack: contextlib.ExitStack) -> None:
        import ray
        from ray._private import ray_constants, services, worker

        if self._private is not None:
            inherited = {name: None for name in os.environ if name.startswith("RAY_")}
            own = {**QUIET, "RAY_AUTH_TOKEN": self._private.token}
            stack.enter_context(_settings({**inherited, **own}))
            stack.enter_context(_attribute(ray_constants, "RAY_ENABLE_UV_RUN_RUNTIME_ENV", False))
            address = self._private.address()
        else:
            address = self.address
            if address == "auto":
                address = services.get_ray_address_from_environment("auto", None)
            _probe(address)
        if _split(address)[0] in LOOPBACK:
            # Ray would swap loopback for the interface that routes to a public address.
            if not hasattr(ray_constants, "ENABLE_RAY_CLUSTER"):
                raise RuntimeError(f"Ray {ray.__version__} can't be kept to loopback")
            stack.enter_context(_attribute(ray_constants, "ENABLE_RAY_CLUSTER", False))
        # Ray's native code would take SIGTERM over, and print a stack trace for it.
        stack.enter_context(_attribute(ray_constants, "RAY_DISABLE_FAILURE_SIGNAL_HANDLER", True))
        # Whatever `log_to_driver` says, Ray prints its own troubles among our results.
        stack.enter_context(_attribute(worker, "print_to_stdstream", _log))
        self._connecting = True
        if not self._closing.is_set():
            stack.callback(ray.shutdown)
            ray.init(address=address, logging_level=logging.ERROR, log_to_driver=False)


def _log(message: Mapping[str, Any], ignore_prefix: bool = False) -> None:
    logging.getLogger("lsbvar.ray").info("%s", " ".join(message["lines"]))


def _callers_ray_is_running() -> bool:
    # Another thread may be half-way through importing it.
    initialized = getattr(sys.modules.get("ray"), "is_initialized", None)
    return initialized is not None and initialized()


def _split(address: str) -> tuple[str | None, int | None]:
    parts = urlsplit(address if "://" in address else f"//{address}")
    return parts.hostname, parts.port


def _probe(address: str) -> None:
    """Fail in seconds, where Ray would retry for minutes."""
    if address.startswith("http"):
        raise ValueError("that is its dashboard, which takes `ray job submit`; give host:port")
    host, port = _split(address)
    if not host or not port:
        raise ValueError("an address is 'auto' or host:port")
    socket.create_connection((host, port), timeout=10).close()


@contextlib.contextmanager
def _settings(variables: Mapping[str, str | None]) -> Iterator[None]:
    """Ray's environment variables for a while, where None unsets one."""
    from ray._raylet import AuthenticationTokenLoader, Config  # type: ignore[attr-defined]

    def apply(values: Mapping[str, str | None]) -> None:
        for name, value in values.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
        # Ray reads them once, and keeps the token of the last cluster that it joined.
        Config.initialize("")
        AuthenticationTokenLoader.instance().reset_cache()

    before = {name: os.environ.get(name) for name in variables}
    apply(variables)
    try:
        yield
    finally:
        apply(before)


@contextlib.contextmanager
def _attribute(owner: object, name: str, value: Any) -> Iterator[None]:
    """Set one of Ray's internals for a while. A later Ray that lacks it is left as it is."""
    if not hasattr(owner, name):
        yield
        return
    before = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, before)
