"""The exceptions and warnings that lsbvar raises on purpose."""

from __future__ import annotations

import difflib
from collections.abc import Iterable

from lsbvar.terminal import printable


class _Printable(Exception):
    """Messages quote ids and column names, which must not drive the terminal that shows them."""

    def __str__(self) -> str:
        return printable(super().__str__())


class InputError(_Printable, ValueError):
    """The data, an option or a stored run can't be used. The message says why, and what to do."""


class NumericalError(_Printable, ArithmeticError):
    """A chain reached a value that floating point can't carry on from."""


class LsbvarWarning(_Printable, UserWarning):
    """Something that the user should know, though the work goes on."""


def unknown(what: str, given: object, valid: Iterable[object]) -> InputError:
    """The error for a name that is not among `valid`, with the nearest one that is."""
    names = [str(name) for name in valid]
    folded = {name.casefold(): name for name in names}
    near = difflib.get_close_matches(str(given).casefold(), folded, n=1, cutoff=0.5)
    hint = f" Did you mean {folded[near[0]]!r}?" if near else ""
    listed = ", ".join(names[:30]) + (", …" if len(names) > 30 else "")
    return InputError(f"Unknown {what} {given!r}.{hint} The choices are: {listed}.")
