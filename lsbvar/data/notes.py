"""What the reader did to a table, gathered for the user."""

from __future__ import annotations

import warnings
from collections.abc import Iterable

from lsbvar.errors import LsbvarWarning

WARNING = "Warning: "


class Notes:
    """Counts and warnings in the order met, each once."""

    def __init__(self) -> None:
        self.lines: dict[str, None] = {}

    def add(self, text: str) -> None:
        self.lines[text] = None

    def warn(self, text: str) -> None:
        self.add(WARNING + text)

    def emit(self, stacklevel: int) -> None:
        """Raise the warnings, as from the frame `stacklevel` above the caller."""
        for line in self.lines:
            if line.startswith(WARNING):
                warnings.warn(line.removeprefix(WARNING), LsbvarWarning, stacklevel + 2)


def count(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def number(value: float) -> str:
    return f"{value:.15g}"


def some(items: Iterable[object], most: int = 5) -> str:
    words = [str(item) for item in items]
    more = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + more
