"""The actor that runs on a Ray node, and the check that it has the driver's own lsbvar."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

from lsbvar.errors import InputError

CACHE_BYTES = 64 * 2**20  # of other fits' data that an actor keeps, for when their turn comes


def check_identity(theirs: tuple[str, str, str]) -> None:
    host, version, digest = theirs
    _, own_version, own_digest = identity_function()()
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
def identity_function() -> Callable[[], tuple[str, str, str]]:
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


def worker_class() -> type:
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

        def answer(self) -> None:
            """A sign of life, which the actor's second thread gives during a long call."""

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
