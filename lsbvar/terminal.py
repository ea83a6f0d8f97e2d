"""Text for a terminal: commands that the user's shell can run, and names that can't drive it."""

from __future__ import annotations

import io
import re
import shlex
import sys
from typing import Any, TextIO

# Every control character but tab and newline, and the marks that reverse the order of a line.
_CONTROLS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """`text` with its control characters spelt out, as `\\x1b`."""
    return _CONTROLS.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


class PrintableStream(io.TextIOBase):
    """A stream that makes all that is written to it `printable`."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        self._stream.write(printable(text))
        return len(text)

    def flush(self) -> None:
        self._stream.flush()

    def close(self) -> None:
        """The stream underneath is not ours."""

    def fileno(self) -> int:
        return self._stream.fileno()

    def for_table(self) -> Any:
        """A table on its way to a file or a program keeps its ids exactly."""
        return self if self._stream.isatty() else self._stream


def on_windows() -> bool:
    return sys.platform == "win32"


def shell_word(word: str) -> str:
    """`word` as one argument: for a POSIX shell, or on Windows for cmd.exe and PowerShell."""
    if not on_windows():
        return shlex.quote(word)
    if re.fullmatch(r"[\w.:=+/\\-]+", word):
        return word
    # Backslashes count only before a quote. A doubled quote, unlike \", keeps cmd.exe inside the
    # quotation, where & and | are text.
    return '"' + re.sub(r'(\\*)("|\Z)', r"\1\1\2\2", word) + '"'
