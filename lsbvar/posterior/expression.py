"""Quantities derived from the responses, such as BMI, from a small arithmetic language.

Python's parser reads the text, and this module walks the tree itself. Nothing is ever executed:
only numbers, responses, arithmetic and a fixed list of functions have a meaning.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import xarray as xr

from lsbvar.errors import InputError, unknown

MAX_LENGTH = 500

_OPERATORS: dict[type, np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_FUNCTIONS: dict[str, np.ufunc] = {
    "abs": np.abs,
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "log2": np.log2,
    "max": np.maximum,
    "min": np.minimum,
    "sqrt": np.sqrt,
}
_GRAMMAR = (
    f"Use numbers, responses, + - * / ** and the functions {', '.join(_FUNCTIONS)}. "
    "Put a name with spaces or brackets in backticks, as in `height (cm)`."
)

#: Takes one array for each name that the expression was parsed with, in that order.
Expression = Callable[[Sequence[np.ndarray]], np.ndarray]


def derive(array: xr.DataArray, derived: Mapping[str, str] | None) -> xr.DataArray:
    """`array` with one more entry on its `response` dimension for each expression.

    `derive(draws, {"bmi": "weight / (height/100)**2"})` evaluates BMI draw by draw. An expression
    may use those before it. Where it is undefined, as log(−1) is, the value is NaN.
    """
    if "response" not in array.dims:
        raise InputError(f"Derived quantities need a response dimension, not {array.dims}.")
    names = [str(name) for name in array["response"].to_numpy()]
    expressions = parse_all(derived, names)
    if not expressions:
        return array
    axis = array.dims.index("response")
    columns = list(np.moveaxis(np.asarray(array, dtype=float), axis, 0))
    with np.errstate(all="ignore"):
        for expression in expressions.values():
            columns.append(np.broadcast_to(expression(columns), columns[0].shape))
    coords = {key: value for key, value in array.coords.items() if "response" not in value.dims}
    return xr.DataArray(
        np.stack(columns, axis=axis),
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
        expressions[str(name)] = _parse(str(text), [*responses, *expressions])
    return expressions


def _parse(text: str, names: Sequence[str]) -> Expression:
    if len(text) > MAX_LENGTH:
        raise InputError(f"An expression may have {MAX_LENGTH} characters, not {len(text):,}.")
    source, spelling = _rename(text)
    if "#" in source:  # Python would drop the rest as a comment
        raise InputError(f"The expression {text!r} is not plain arithmetic. {_GRAMMAR}")
    try:
        # In R and in spreadsheets ^ is the power. Python would give it the wrong precedence.
        tree = ast.parse(source.replace("^", "**").strip(), mode="eval")
        return _build(tree.body, text, names, spelling)
    except InputError:
        raise
    except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError):
        raise InputError(f"Can't read the expression {text!r}. {_GRAMMAR}") from None


def _rename(text: str) -> tuple[str, dict[str, str]]:
    """Swap each name for a plain one, so that `a b`, wt.kg and class all get past the parser."""
    spelling: dict[str, str] = {}

    def swap(match: re.Match[str]) -> str:
        plain = f"name{len(spelling)}"
        spelling[plain] = match[1] or match[0]
        return f" {plain} "

    return re.sub(r"`([^`]+)`|(?<![\w.])[^\W\d][\w.]*", swap, text), spelling


def _build(
    node: ast.expr, text: str, names: Sequence[str], spelling: Mapping[str, str]
) -> Expression:
    match node:
        case ast.Constant(value=int() | float() as value):
            number = np.asarray(float(value))  # a float, so that 9**9**9 overflows at once
            return lambda columns: number
        case ast.Name(id=name) if name in spelling:
            if spelling[name] not in names:
                raise InputError(f"In {text!r}: {unknown('response', spelling[name], names)}")
            position = names.index(spelling[name])
            return lambda columns: columns[position]
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
            function, operands = _OPERATORS[type(op)], [operand]
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            function, operands = _OPERATORS[type(op)], [left, right]
        case ast.Call(func=ast.Name(id=name), args=operands, keywords=[]) if name in spelling:
            if spelling[name] not in _FUNCTIONS:
                raise InputError(
                    f"In {text!r}: {unknown('function', spelling[name], _FUNCTIONS)} {_GRAMMAR}"
                )
            function = _FUNCTIONS[spelling[name]]
            if len(operands) != function.nin:
                raise InputError(f"In {text!r}: {spelling[name]} takes {function.nin} argument(s).")
        case _:
            raise InputError(f"The expression {text!r} is not plain arithmetic. {_GRAMMAR}")
    parts = [_build(operand, text, names, spelling) for operand in operands]
    return lambda columns: function(*[part(columns) for part in parts])
