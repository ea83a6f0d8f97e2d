"""Checks of arguments that several functions share."""

from __future__ import annotations

from numbers import Real
from typing import Any

from lsbvar.errors import InputError

LARGEST = 2**63 - 1


def require_count(name: str, value: Any, *, least: int = 1, most: int = LARGEST) -> int:
    """`value` as an int, if it is a whole number from `least` to `most`. 2e5 is one."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_number and least <= value <= most and value == int(value)):
        unbounded = most == LARGEST and not (is_number and value > most)
        span = f"of {least} or more" if unbounded else f"from {least} to {most:,}"
        raise InputError(f"{name} must be a whole number {span}, not {value!r}.")
    return int(value)
