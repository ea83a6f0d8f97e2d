"""Formulas of covariates. formulaic finds their terms, and `arithmetic` reads each factor."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from lsbvar.data import arithmetic
from lsbvar.data.arithmetic import Expression
from lsbvar.errors import InputError

CATEGORY = re.compile(r"(?:C|factor)\s*\((.*)\)", re.DOTALL)
QUOTED = re.compile(r"`([^`]*)`")
SYNTAX = re.compile(r"[-+*:/^~()`{|]|^\s*[01.]\s*$")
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
    arithmetic.check_length(text)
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
    except AttributeError as error:  # which is how formulaic fails on "[a + b)"
        raise InputError(f"The brackets in the formula {text!r} don't match.") from error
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
    name = _restore(source, quoted)
    text = _restore(source, {alias: f"`{column}`" for alias, column in quoted.items()})
    if category := CATEGORY.fullmatch(text):
        if not arithmetic.NAME.fullmatch(category[1].strip()):
            raise InputError(
                f"{name!r} is not allowed: C takes one column. To choose a reference level, give "
                "data.reference."
            )
        expression = arithmetic.parse(category[1])
        return Factor(expression[1], expression, categorical=True)
    expression = arithmetic.parse(text)
    if not arithmetic.columns_of(expression):
        raise InputError(f"{name!r} is not allowed in a formula, since it uses no column.")
    return Factor(name, expression)
