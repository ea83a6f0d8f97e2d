"""Messages, exit statuses, and the files that commands write."""

from __future__ import annotations

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from lsbvar.errors import InputError
from lsbvar.terminal import printable

DONE = 0
FAILED = 1
BAD_INPUT = 2
INTERRUPTED = 130
PIPE_CLOSED = 141  # as a shell reports any program that SIGPIPE ended


def say(text: str) -> None:
    """Tell the user something that is not a result."""
    sys.stderr.write(f"{printable(text)}\n")  # in one piece: the jobs of a multirun share it
    sys.stderr.flush()


def interrupted(command: str) -> KeyboardInterrupt:
    return KeyboardInterrupt(f"Interrupted. What was finished is kept. To carry on:\n    {command}")


def explain(error: BaseException) -> str:
    """An error in one message, without the number that an OSError starts with."""
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}: {error.filename}" if error.filename else error.strerror
    return str(error)


def check_table_file(
    settings: dict[str, Any], ours: Callable[[bytes], bool], key: str = "out"
) -> None:
    """Check the CSV file that `key` names before the work starts, and make its folder.

    A slip of the hand must not cost anyone their data, so a file is replaced only when its first
    bytes are `ours`, showing that this command wrote it, or with `overwrite=true`.
    """
    if key not in settings:
        return
    path = Path(settings[key])
    if path.is_dir():
        raise InputError(f"{key}={path} is a folder. Name a file, such as {path / 'table.csv'}.")
    if path.suffix.lower() in (".xlsx", ".xls", ".parquet", ".dta", ".sav", ".html", ".json"):
        raise InputError(f"The table is written as CSV. Name it {path.with_suffix('.csv')}.")
    if path.is_file() and path.stat().st_size and not settings.get("overwrite"):
        with path.open("rb") as file:
            if not ours(file.read(1 << 16)):
                raise InputError(f"{path} exists already. Name another, or add overwrite=true.")
    path.parent.mkdir(parents=True, exist_ok=True)
