"""Formulas. formulaic parses them, but nothing is ever evaluated as Python.

Arithmetic becomes a tree of plain lists, such as ["log", ["column", "bw"]], whose operations are
looked up in a fixed table. That tree is what a run stores.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from lsbvar.errors import InputError, unknown

Expression = list[Any]
FUNCTIONS: dict[str, Any] = {
    "I": np.positive,
    **{name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "sqrt", "exp", "abs")},
}
OPERATORS: dict[str, Any] = {
    "Add": np.add,
    "Sub": np.subtract,
    "Mult": np.multiply,
    "Div": np.divide,
    "Pow": np.power,
    "UAdd": np.positive,
    "USub": np.negative,
    "Lt": np.less,
    "LtE": np.less_equal,
    "Gt": np.greater,
    "GtE": np.greater_equal,
}
QUOTED = re.compile(r"`([^`]*)`")
SYNTAX = re.compile(r"[-+*:/^~()`{|]|^\s*[01.]\s*$")
LONGEST = 2_000  # characters
HIGHEST = 10  # variables crossed at once, which is already a thousand terms


@dataclass(frozen=True)
class Factor:
    """One variable in a term: a column, or arithmetic on columns."""

    name: str
    expression: Expression = field(compare=False)
    categorical: bool = field(default=False, compare=False)  # by C()

    @property
    def column(self) -> str | None:
        return self.expression[1] if self.expression[0] == "column" else None


Term = tuple[Factor, ...]


def plain(name: str) -> Factor:
    return Factor(name, ["column", name])


def columns_of(expression: Expression) -> list[str]:
    if expression[0] in ("column", "number"):
        return [expression[1]] if expression[0] == "column" else []
    return [name for operand in expression[1:] for name in columns_of(operand)]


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
        return function(*(calculate(operand, columns) for operand in operands)).astype(float)


def mentioned(items: Sequence[str]) -> set[str]:
    """Every name that may be a column: an item is a name or a formula, as the table will tell."""
    names = set(items)
    for item in filter(SYNTAX.search, items):
        names.update(QUOTED.findall(item), re.findall(r"[\w.]+", QUOTED.sub(" ", item)))
    return names


def parse_terms(items: Sequence[str], is_column: Callable[[str], bool]) -> list[Term]:
    """The terms of some names and formulas, main effects first. A column's name is never parsed."""
    terms: dict[frozenset[Factor], Term] = {}
    for item in items:
        is_name = is_column(item) or not SYNTAX.search(item)
        for term in [(plain(item),)] if is_name else _parse_formula(item):
            terms.setdefault(frozenset(term), term)
    return sorted(terms.values(), key=len)


def parse_response(item: str, is_column: Callable[[str], bool]) -> Factor:
    """A column, or arithmetic on columns such as log(income)."""
    if is_column(item) or not SYNTAX.search(item):
        return plain(item)
    factor = _parse_factor(*_as_python(item))
    if factor.categorical:
        raise InputError(f"A response must be numeric, so it can't be {item!r}.")
    return Factor(item, factor.expression)


def contrasts(terms: Sequence[Term], categorical: set[Factor]) -> list[list[tuple[Factor, bool]]]:
    """Products of factors that span the terms once; True marks one that omits its reference."""
    if all(len(term) == 1 for term in terms):
        return [[(term[0], True)] for term in terms]
    from formulaic import Formula

    # formulaic sees only names and data of our own making.
    alias = {factor: f"f{j}" for j, factor in enumerate(dict.fromkeys(f for t in terms for f in t))}
    frame = pd.DataFrame(
        {
            a: pd.Categorical(["a", "b"]) if f in categorical else [0.0, 1.0]
            for f, a in alias.items()
        }
    )
    formula: Any = Formula(" + ".join(":".join(alias[f] for f in term) for term in terms))
    factors = {name: factor for factor, name in alias.items()}
    return [
        [(factors[part.factor.expr], part.reduced) for part in scoped.factors]
        for term in formula.get_model_matrix(frame, context={}).model_spec.structure
        for scoped in term.scoped_terms
        if scoped.factors
    ]


def _as_python(text: str) -> tuple[str, dict[str, str]]:
    """The text with R's ^ as **, and an alias for each name in backticks; and those names."""
    if len(text) > LONGEST:
        raise InputError(f"A formula may have {LONGEST:,} characters, and this has {len(text):,}.")
    aliases = {name: f"_quoted_{j}_" for j, name in enumerate(QUOTED.findall(text))}
    source = QUOTED.sub(lambda match: aliases[match[1]], text).replace("^", "**").strip()
    return source, {alias: name for name, alias in aliases.items()}


def _restore(source: str, quoted: Mapping[str, str]) -> str:
    return re.sub(r"_quoted_\d+_", lambda match: quoted.get(match[0], match[0]), source)


def _parse_formula(text: str) -> list[Term]:
    from formulaic import Formula, SimpleFormula
    from formulaic.errors import FormulaicError
    from formulaic.parser.algos.tokenize import tokenize

    source, quoted = _as_python(text)
    try:
        _check_powers([_restore(str(token), quoted) for token in tokenize(source)], text)
        formula = Formula(source.removeprefix("~"))
    except InputError:
        raise
    except (FormulaicError, SyntaxError, ValueError, RecursionError, LookupError) as error:
        raise InputError(
            f"{text!r} is neither a column nor a formula ({str(error).splitlines()[0]}). In a "
            "formula, put backticks round a name with spaces or brackets: `weight (kg)`."
        ) from error
    if not isinstance(formula, SimpleFormula):
        raise InputError(f"Give only the covariates, as in 'sex * age', not {text!r}.")
    terms = [term for term in formula if str(term) != "1"]
    if len(terms) == len(formula):
        raise InputError(f"The model always has an intercept, which {text!r} removes.")
    return [
        tuple(
            plain(quoted.get(f.expr, f.expr))
            if f.eval_method.value == "lookup"
            else _parse_factor(f.expr, quoted)
            for f in term.factors
        )
        for term in terms
    ]


def _check_powers(tokens: list[str], text: str) -> None:
    crossed = 1
    for before, token, after in zip(tokens, tokens[1:], tokens[2:], strict=False):
        crossed = crossed + 1 if token == "*" else 1 if token == "+" else crossed
        if token == "**" and before != ")":
            raise InputError(
                f"In the formula {text!r}, {before}**{after} would mean just {before}. "
                f"For a power, write I({before}**{after})."
            )
        if crossed > HIGHEST or (token == "**" and after.isdigit() and int(after) > 4):
            raise InputError(f"The formula {text!r} has too many interactions.")


def _parse_factor(source: str, quoted: Mapping[str, str]) -> Factor:
    text = _restore(source, quoted)
    refusal = InputError(
        f"{text!r} is not a column, and not allowed in a formula. A formula may use columns, "
        f"numbers, + - * / ** < >, and {', '.join(FUNCTIONS)} or C, each of one argument. "
        "To choose a reference level, give data.reference."
    )

    def name(node: ast.expr) -> str:
        if isinstance(node, ast.Attribute):  # birth.weight, as R names columns
            return f"{name(node.value)}.{node.attr}"
        if not isinstance(node, ast.Name):
            raise refusal
        return quoted.get(node.id, node.id)

    def convert(node: ast.expr) -> Expression:
        match node:
            case ast.Constant(value=int() | float() as value) if abs(value) < 1e300:
                return ["number", float(value)]
            case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]):
                operation, operands = type(op).__name__, [left, right]
            case ast.UnaryOp(sign, operand):
                operation, operands = type(sign).__name__, [operand]
            case ast.Call(function, [operand], []):
                operation = name(function).removeprefix("np.")
                if operation not in FUNCTIONS:
                    raise InputError(f"In {text!r}: {unknown('function', operation, FUNCTIONS)}")
                return [operation, convert(operand)]
            case _:
                return ["column", name(node)]
        if operation not in OPERATORS:
            raise refusal
        return [operation, *map(convert, operands)]

    try:
        root = ast.parse(source, mode="eval").body
        match root:
            case ast.Call(ast.Name("C" | "factor"), [operand], []):
                return Factor(name(operand), ["column", name(operand)], categorical=True)
        expression = convert(root)
    except InputError:
        raise
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        raise refusal from error
    if not columns_of(expression):
        raise refusal
    return Factor(text, expression)
