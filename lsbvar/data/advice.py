"""Errors that know which options would mend them, and how to type those options."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from lsbvar.data.notes import number
from lsbvar.errors import InputError
from lsbvar.terminal import shell_word

PLAIN = re.compile(r"[\w.+\-/:]+", re.ASCII)


class Mendable(InputError):
    """An error whose message advises the keywords in `mend`, so that they can be tried."""

    def __init__(self, message: str, mend: Mapping[str, Any] | None = None) -> None:
        super().__init__(message)
        self.mend = dict(mend or {})


def spell(**options: Any) -> str:
    """Keywords of `read_panel` as they are typed on the command line."""
    typed = (f"data.{key}={_value(value)}" for key, value in options.items())
    return " ".join(shell_word(text) if '"' in text else text for text in typed)


def _value(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{','.join(map(_value, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, str):
        return number(value)
    return value if PLAIN.fullmatch(value) else '"' + value.replace('"', '\\"') + '"'
