"""Compile with numba, and keep the result in a cache that is keyed on the source.

numba's own cache lives beside the code, which may be read-only, and misses a change in a callee
from another file. Here the folder is named by a hash of every file that a kernel is built from,
and of the processor that it is built for.
"""

from __future__ import annotations

import contextlib
import hashlib
import inspect
import os
import pickle
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
from numba.core import caching, codegen
from numba.core.runtime import rtsys

from lsbvar.paths import cache_root


def _processor() -> tuple[str, str, str]:
    """What numba compiles for. The machines that share a home folder may differ in it."""
    settings: Any = numba.config
    name, features = settings.CPU_NAME, settings.CPU_FEATURES
    return (
        llvmlite.binding.get_process_triple(),
        llvmlite.binding.get_host_cpu_name() if name is None else name,
        codegen.get_host_cpu_features() if features is None else features,
    )


def cache_folder(sources: Iterable[Path]) -> Path:
    """Where the code that is compiled from `sources` is kept."""
    settings: Any = numba.config
    compiler = (numba.__version__, sys.version_info[:2], settings.BOUNDSCHECK, int(settings.OPT))
    digest = hashlib.sha256(repr((compiler, _processor())).encode())
    for source in sorted(sources):
        # Compiled code imports its module by name, so a file that has moved is another file.
        digest.update(os.path.relpath(source, Path(__file__).parent).encode())
        digest.update(source.read_bytes())
    return cache_root() / digest.hexdigest()[:20]


def holds(folder: Path, function: str) -> bool:
    """Whether `folder` has the machine code of the function with this name, and its index."""

    def is_whole(path: Path) -> bool:
        with contextlib.suppress(OSError), path.open("rb") as file:
            file.seek(-1, os.SEEK_END)
            return file.read() == pickle.STOP
        return False

    return all(any(map(is_whole, folder.glob(f"*{function}*.{end}"))) for end in ("nbi", "nbc"))


def cached(dispatcher: Any, folder: Path) -> Any:
    """Make a numba function keep its machine code in `folder`."""

    class Locator(caching._CacheLocator):
        _py_file = str(folder)  # named in numba's warning that it can't keep some code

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
            try:
                return self._load_overload(signature, context)
            except Exception:  # a file that a power cut or a full disk left empty or cut short
                with contextlib.suppress(OSError):
                    self.flush()
                return None

        def save_overload(self, signature: Any, result: Any) -> None:
            with contextlib.suppress(OSError):  # the code runs all the same
                self._save_overload(signature, result)

    if hasattr(dispatcher, "py_func"):  # a plain function under NUMBA_DISABLE_JIT
        dispatcher._cache = Cache(dispatcher.py_func)
    return dispatcher


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a kernel whose callees are all in its own file. It releases the GIL."""
    dispatcher = numba.njit(nogil=True, error_model="numpy")(function)
    return cached(dispatcher, cache_folder([Path(inspect.getfile(function))]))
