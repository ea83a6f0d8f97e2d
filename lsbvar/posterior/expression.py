"""Quantities derived from the responses, such as BMI, in the language of `data.arithmetic`."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from lsbvar.data import arithmetic
from lsbvar.data.arithmetic import Expression
from lsbvar.errors import InputError, unknown


def derive(array: xr.DataArray, derived: Mapping[str, str] | None) -> xr.DataArray:
    """`array` with one more entry on its `response` dimension for each expression.

    `derive(draws, {"bmi": "weight / (height/100)**2"})` evaluates BMI draw by draw. An expression
    may use those before it, and `w` where a response is `log(w)`. Where it is undefined, as log(−1)
    is, the value is NaN.
    """
    if "response" not in array.dims:
        raise InputError(f"Derived quantities need a response dimension, not {array.dims}.")
    names = [str(name) for name in array["response"].to_numpy()]
    expressions = parse_all(derived, names)
    if not expressions:
        return array
    axis = array.dims.index("response")
    values = np.moveaxis(np.asarray(array, dtype=float), axis, 0)
    columns = dict(zip(names, values, strict=True))
    for name, expression in expressions.items():
        columns[name] = np.broadcast_to(arithmetic.calculate(expression, columns), values.shape[1:])
    coords = {key: value for key, value in array.coords.items() if "response" not in value.dims}
    return xr.DataArray(
        np.stack(list(columns.values()), axis=axis),
        dims=array.dims,
        coords={**coords, "response": np.array([*names, *expressions], dtype=object)},
        name=array.name,
        attrs=array.attrs,
    )


def parse_all(derived: Mapping[str, str] | None, responses: Sequence[str]) -> dict[str, Expression]:
    """Check every expression against the responses, before any work is done."""
    if derived is None:
        return {}
    if not isinstance(derived, Mapping):
        raise InputError(
            "derived must give each expression a name, as in "
            f"{{'bmi': 'weight / (height/100)**2'}}, not {derived!r}."
        )
    expressions: dict[str, Expression] = {}
    for name, text in derived.items():
        if str(name) in responses:
            raise InputError(f"{name!r} is a response. Give the derived quantity another name.")
        expressions[str(name)] = _resolve(str(text), responses, list(expressions))
    return expressions


def originals(responses: Sequence[str]) -> dict[str, tuple[str, Expression]]:
    """For each response such as log(w) that can be undone: w, and how it follows from it."""
    found = {}
    for name, expression in _transformed(responses).items():
        if inverse := arithmetic.invert(expression, ["column", name]):
            found[name] = arithmetic.columns_of(expression)[0], inverse
    return found


def _transformed(responses: Sequence[str]) -> dict[str, Expression]:
    """The responses that are functions of columns. A name such as 'bmi-1' is only a name."""
    found = {}
    for name in responses:
        with contextlib.suppress(InputError):
            if "(" in name:
                found[name] = arithmetic.parse(name)
    return found


def _resolve(text: str, responses: Sequence[str], earlier: list[str]) -> Expression:
    """The expression in terms of the responses, and of the quantities before it."""
    names, transformed = [*responses, *earlier], _transformed(responses)
    undone = dict(originals(responses).values())

    def swap(part: Expression) -> Expression | None:
        if part[0] in arithmetic.COMPARISONS:
            raise InputError(f"In {text!r}: a comparison is true or false, so it has no bands.")
        if part[0] == "column" and part[1] not in names:
            if part[1] not in undone:
                raise InputError(f"In {text!r}: {unknown('response', part[1], [*names, *undone])}")
            return undone[part[1]]
        if set(arithmetic.columns_of(part)) <= set(names):
            return None
        return next((["column", name] for name, e in transformed.items() if e == part), None)

    return arithmetic.rewrite(arithmetic.parse(text), swap)
