"""Compile with numba, and keep the result in a cache that is keyed on the source.

numba's own cache lives beside the code, which may be read-only, and misses a change in a callee
from another file. Here the folder is named by a hash of every file that a kernel is built from.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import inspect
import os
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numba
from numba.core import caching
from numba.core.runtime import rtsys


def _cache_roots() -> Iterator[Path]:
    for variable, below in (
        ("LSBVAR_CACHE_DIR", ""),
        ("NUMBA_CACHE_DIR", "lsbvar"),
        ("XDG_CACHE_HOME", "lsbvar"),
    ):
        if os.environ.get(variable):
            yield Path(os.environ[variable], below)
    home = os.path.expanduser("~")
    if sys.platform != "win32":
        import pwd

        # The account's home, not $HOME: a private Ray gives its workers a scratch one.
        with contextlib.suppress(KeyError):
            home = pwd.getpwuid(os.getuid()).pw_dir
    yield Path(home, ".cache", "lsbvar")
    yield Path(__file__).parent / "__pycache__"


@functools.cache
def cache_root() -> Path:
    """The first folder that can be written. The last resort lasts for one process only."""
    for root in _cache_roots():
        try:
            root.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root).close()
        except OSError:
            continue
        return root
    return Path(tempfile.mkdtemp(prefix="lsbvar-"))


def cache_folder(sources: Iterable[Path]) -> Path:
    """Where the code that is compiled from `sources` is kept."""
    settings: Any = numba.config
    compiler = (numba.__version__, sys.version_info[:2], settings.BOUNDSCHECK, int(settings.OPT))
    digest = hashlib.sha256(repr(compiler).encode())
    for source in sorted(sources):
        # Compiled code imports its module by name, so a file that has moved is another file.
        digest.update(os.path.relpath(source, Path(__file__).parent).encode())
        digest.update(source.read_bytes())
    return cache_root() / digest.hexdigest()[:20]


def cached(dispatcher: Any, folder: Path) -> Any:
    """Make a numba function keep its machine code in `folder`."""

    class Locator(caching._CacheLocator):
        @classmethod
        def from_function(cls, function: object, file: str) -> Locator:
            return cls()

        def get_cache_path(self) -> str:
            return str(folder)

        def get_source_stamp(self) -> str:
            return folder.name

        def get_disambiguator(self) -> str:
            return ""

    class Implementation(caching.CompileResultCacheImpl):
        _locator_classes: Any = (Locator,)

    class Cache(caching.FunctionCache):
        _impl_class = Implementation

        def load_overload(self, signature: Any, context: Any) -> Any:
            # numba would first import all that it can compile, which takes longer than the loading.
            rtsys.initialize(context)
            with self._guard_against_spurious_io_errors():
                return self._load_overload(signature, context)

    if hasattr(dispatcher, "py_func"):  # a plain function under NUMBA_DISABLE_JIT
        dispatcher._cache = Cache(dispatcher.py_func)
    return dispatcher


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a kernel whose callees are all in its own file. It releases the GIL."""
    dispatcher = numba.njit(nogil=True, error_model="numpy")(function)
    return cached(dispatcher, cache_folder([Path(inspect.getfile(function))]))
