"""Paths and renames as they behave on every system."""

from __future__ import annotations

import contextlib
import functools
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

# Windows refuses to replace or remove a file while a virus scanner, an indexer or a reader has it
# open: "access denied" and "sharing violation". That passes, most often within milliseconds.
_PASSING_ERRORS = (5, 32)
_PAUSES = (0.002, 0.01, 0.05, 0.2, 0.5, 1.0, 1.0, 2.0)


def user_path(path: str | os.PathLike[str]) -> Path:
    """With ~ expanded. As in a shell, `~results` is a plain name if there is no such user."""
    return Path(os.path.expanduser(path))


def patiently(change: Callable[..., object], *arguments: object) -> None:
    """Make a change to a file, waiting a few seconds for Windows to allow it."""
    for pause in (*_PAUSES, None):
        try:
            change(*arguments)
            return
        except OSError as error:
            if pause is None or getattr(error, "winerror", None) not in _PASSING_ERRORS:
                raise
            time.sleep(pause)


def replace(source: Path, target: Path) -> None:
    patiently(os.replace, source, target)


def remove(path: Path) -> None:
    with contextlib.suppress(FileNotFoundError):
        patiently(os.unlink, path)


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

        # The account's home, not $HOME: a quiet Ray node gives its workers a scratch one.
        with contextlib.suppress(KeyError):
            home = pwd.getpwuid(os.getuid()).pw_dir
    yield Path(home, ".cache", "lsbvar")
    yield Path(__file__).parent / "__pycache__"


@functools.cache
def cache_root() -> Path:
    """The first folder for compiled code that can be written. The last resort is temporary."""
    for root in _cache_roots():
        try:
            root.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root).close()
        except OSError:
            continue
        return root.absolute()
    return Path(tempfile.mkdtemp(prefix="lsbvar-"))
