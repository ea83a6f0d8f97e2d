"""The one arithmetic language, of formulas, responses and derived quantities.

Python's parser reads the text, but nothing is ever executed. An expression is a tree of plain
lists, such as ["log", ["column", "bw"]], whose operations are looked up in a fixed table. That tree
is what a run stores.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from lsbvar.errors import InputError, unknown

Expression = list[Any]
FUNCTIONS: dict[str, Any] = {
    "I": np.positive,
    **{name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "sqrt", "exp", "abs")},
    "min": np.minimum,
    "max": np.maximum,
}
COMPARISONS = {"Lt": np.less, "LtE": np.less_equal, "Gt": np.greater, "GtE": np.greater_equal}
OPERATORS: dict[str, Any] = {
    "Add": np.add,
    "Sub": np.subtract,
    "Mult": np.multiply,
    "Div": np.divide,
    "Pow": np.power,
    "UAdd": np.positive,
    "USub": np.negative,
    **COMPARISONS,
}
GRAMMAR = (
    f"Use numbers, names, + - * / ** and the functions {', '.join(FUNCTIONS)}. Put a name with "
    "spaces or brackets in backticks, as in `height (cm)`."
)
# Anything else that is not ASCII, such as a combining mark, is part of a name too.
NAME = re.compile(r"`([^`]+)`|(?<![\w.])[^\W\d](?:[\w.]|[^\x00-\x7f\s])*")
LONGEST = 2_000  # characters
DEEPEST = 300  # operations inside one another


def check_length(text: str) -> None:
    if len(text) > LONGEST:
        raise InputError(f"A formula may have {LONGEST:,} characters, and this has {len(text):,}.")


def parse(text: str) -> Expression:
    """The tree of some arithmetic, in which ^ is the power too, as in R and in spreadsheets."""
    check_length(text)
    names: dict[str, str] = {}
    refusal = InputError(f"{text!r} is not plain arithmetic, so it is not allowed. {GRAMMAR}")

    def alias(match: re.Match[str]) -> str:  # so that `a b`, wt.kg and class get past the parser
        names[f"n{len(names)}"] = match[1] or match[0]
        return f" n{len(names) - 1} "

    def convert(node: ast.expr, depth: int) -> Expression:
        match node:
            case ast.Constant(value=int() | float() as value) if abs(value) <= 1.7e308:
                return ["number", float(value)]  # a float, so that 9**9**9 overflows at once
            case ast.Name(id=name) if name in names:
                return ["column", names[name]]
            case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]):
                operation, operands, table = type(op).__name__, [left, right], OPERATORS
            case ast.UnaryOp(sign, operand):
                operation, operands, table = type(sign).__name__, [operand], OPERATORS
            case ast.Call(ast.Name(id=name), operands, []) if name in names:
                operation, table = names[name].removeprefix("np."), FUNCTIONS
                if operation not in table:
                    raise InputError(f"In {text!r}: {unknown('function', operation, table)}")
                if len(operands) != (n := table[operation].nin):
                    raise InputError(f"In {text!r}: {operation} takes {n} argument{'s' * (n > 1)}.")
            case _:
                raise refusal
        if operation not in table or depth > DEEPEST:
            raise refusal
        return [operation, *[convert(operand, depth + 1) for operand in operands]]

    source = NAME.sub(alias, text).replace("^", "**").strip()
    if re.search(r"[#'\"\\]", source):  # Python would drop a comment, and warn of a bad escape
        raise refusal
    try:
        return convert(ast.parse(source, mode="eval").body, 0)
    except InputError:
        raise
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise refusal from None


def calculate(expression: Expression, columns: Mapping[str, np.ndarray]) -> np.ndarray:
    """The value of an expression. Outside a function's domain it is NaN or infinite."""
    operation, *operands = expression
    if operation == "column":
        return columns[operands[0]]
    if operation == "number":
        return np.array(float(operands[0]))
    function = FUNCTIONS.get(operation) or OPERATORS.get(operation)
    if function is None or function.nin != len(operands):
        raise InputError(f"This run holds an operation that is not allowed: {operation!r}.")
    with np.errstate(all="ignore"):
        return function(*[calculate(operand, columns) for operand in operands]).astype(float)


def parts_of(expression: Expression) -> list[Expression]:
    """The expression, and every one inside it, from left to right."""
    inner = [] if expression[0] in ("column", "number") else expression[1:]
    return [expression, *[part for operand in inner for part in parts_of(operand)]]


def columns_of(expression: Expression) -> list[str]:
    return [part[1] for part in parts_of(expression) if part[0] == "column"]


def summands(expression: Expression) -> list[str]:
    """The columns of a plain sum, such as a + b; else none."""
    plain = all(part[0] in ("Add", "column") for part in parts_of(expression))
    return columns_of(expression) if plain else []


def rewrite(expression: Expression, swap: Callable[[Expression], Expression | None]) -> Expression:
    """The expression with each outermost part replaced for which `swap` gives another."""
    if (other := swap(expression)) or expression[0] in ("column", "number"):
        return other or expression
    return [expression[0], *[rewrite(operand, swap) for operand in expression[1:]]]


def invert(expression: Expression, value: Expression) -> Expression | None:
    """The one column of `expression`, from its `value`: exp(value) for log(y). None if none is."""
    match expression:
        case ["column", _]:
            return value
        case ["I" | "UAdd" | "USub" as sign, inner]:
            return invert(inner, [sign, value])
        case ["log" | "exp" as function, inner]:
            return invert(inner, ["exp" if function == "log" else "log", value])
        case ["log2" | "log10" as function, inner]:
            return invert(inner, ["Pow", ["number", float(function[3:])], value])
        case ["log1p", inner]:
            return invert(inner, ["Sub", ["exp", value], ["number", 1.0]])
        case ["sqrt", inner]:  # a forecast of a root may fall below 0
            return invert(inner, ["Pow", ["max", value, ["number", 0.0]], ["number", 2.0]])
        case ["Add" | "Mult" as operation, ["number", _] as constant, inner] if columns_of(inner):
            return invert([operation, inner, constant], value)
        case ["Sub", ["number", _] as constant, inner]:
            return invert(inner, ["Sub", constant, value])
        case ["Add" | "Sub" | "Mult" | "Div" as operation, inner, ["number", _] as constant]:
            opposite = {"Add": "Sub", "Sub": "Add", "Mult": "Div", "Div": "Mult"}[operation]
            return invert(inner, [opposite, value, constant])
    return None
