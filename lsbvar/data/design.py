"""Design matrices. Each column has a recipe of plain data, so new subjects are coded alike.

A recipe maps a column's name to the parts that are multiplied to make it. A part is an indicator,
{"column", "level"}, or a number, {"column", "expression", "centre", "scale"}, whose column is None
if it is arithmetic on columns.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lsbvar.data.arithmetic import Expression, calculate, columns_of
from lsbvar.data.formula import Factor, Term, contrasts
from lsbvar.data.limits import LIMITS, check_limit
from lsbvar.data.notes import Notes, number, some
from lsbvar.data.reading.files.table import fold
from lsbvar.data.reading.keywords import TRENDS, Options
from lsbvar.data.reading.tables.labels import Values, level_key
from lsbvar.errors import InputError, unknown

INTERCEPT = "Intercept"
Recipe = dict[str, list[dict[str, Any]]]
Variables = Mapping[str, Values]
Who = Callable[[int], str]  # names the subject or row at a position, for a message


def settle_levels(name: str, values: Values, n_subjects: int, options: Options) -> list[str]:
    """The levels that occur, with the reference first."""
    used = np.unique(values.data[~np.isnan(values.data)]).astype(int)
    levels = [(values.levels or [])[j] for j in used]
    if len(levels) > LIMITS["levels"] or len(levels) > max(20, 0.9 * n_subjects):
        raise InputError(
            f"Column {name!r} has {len(levels):,} levels ({some(levels, 3)}) for {n_subjects:,} "
            f"subjects: the limit is {LIMITS['levels']}, and past 20, nine for every ten "
            "subjects. An id, a date or free text can't be a covariate. Leave it out, or group "
            "its levels."
        )
    for column, reference in options.reference.items():
        if fold(column) == fold(name):
            if level_key(reference) not in map(level_key, levels):
                raise unknown(f"reference level of {name}", reference, levels)
            levels.sort(key=lambda level: level_key(level) != level_key(reference))
    return levels


def recode(name: str, values: Values, levels: list[str], who: Who | None) -> Values:
    """Positions in other levels. A value outside them is an error, or NaN without `who`."""
    position = {level_key(level): j for j, level in enumerate(levels)}
    lookup = np.array([*(position.get(level_key(v), np.nan) for v in values.levels or []), np.nan])
    known = ~np.isnan(values.data)
    data = lookup[np.where(known, values.data, -1).astype(int)]
    unseen = known & np.isnan(data)
    if who is not None and unseen.any():
        at = int(unseen.argmax())
        level = (values.levels or [])[int(values.data[at])]
        raise InputError(
            f"The fit saw no {name} of {level!r}, which {who(at)} has. "
            f"{unknown('level', level, levels)}"
        )
    return Values(data, levels)


def as_coded(name: str, numbers: np.ndarray, levels: list[str] | None) -> Values:
    """Numbers as they are, or as positions in `levels`: NaN where a number is none of them."""
    if levels is None:
        return Values(numbers)
    distinct, index = np.unique(numbers, return_inverse=True)
    return recode(name, Values(index.astype(float), list(map(number, distinct))), levels, None)


def make_recipe(terms: Sequence[Term], variables: Variables, standardize: bool, who: Who) -> Recipe:
    """The columns of some terms, the intercept first. Numbers are standardised before crossing."""
    factors = list(dict.fromkeys(factor for term in terms for factor in term))
    categorical = {f for f in factors if f.column and variables[f.column].levels is not None}
    parts: dict[Factor, list[tuple[str, dict[str, Any]]]] = {}
    for factor in factors:
        if factor in categorical:
            parts[factor] = [
                (f"{factor.name}[{level}]", {"column": factor.column, "level": level})
                for level in variables[factor.name].levels or []
            ]
            continue
        values = number_column(factor.name, factor.expression, variables, who)
        centre, scale = 0.0, 1.0
        if standardize:
            constant = values.min() == values.max()
            centre = float(values[0] if constant else values.mean())
            scale = 1.0 if constant else float(values.std(ddof=1))
        part = {"column": factor.column, "expression": factor.expression}
        parts[factor] = [(factor.name, part | {"centre": centre, "scale": scale})]

    advice = "Use fewer covariates, levels or interactions."
    check_limit("design columns", 1 + len(terms), advice)
    products = [
        [parts[f][1:] if reduced and f in categorical else parts[f] for f, reduced in product]
        for product in contrasts(terms, categorical)
    ]
    check_limit("design columns", 1 + sum(math.prod(map(len, p)) for p in products), advice)
    recipe: Recipe = {INTERCEPT: []}
    for product in products:
        for chosen in itertools.product(*product):
            name = ":".join(label for label, _ in chosen)
            if name in recipe:
                raise InputError(f"Two design columns would be called {name!r}. Rename a column.")
            recipe[name] = [part for _, part in chosen]
    return recipe


def number_column(name: str, expression: Expression, variables: Variables, who: Who) -> np.ndarray:
    """An expression's values: NaN where a column is missing, and an error where it has none."""
    columns = columns_of(expression)
    for column in columns:
        if variables[column].levels is not None:
            raise InputError(f"{name} needs numbers, but {column!r} is categorical.")
    values = calculate(expression, {column: variables[column].data for column in columns})
    known = np.logical_and.reduce([~np.isnan(variables[column].data) for column in columns])
    wrong = known & ~(np.abs(values) < 1e150)  # its square must be finite too
    if wrong.any():
        at = int(wrong.argmax())
        inputs = ", ".join(f"{c} is {variables[c].data[at]:g}" for c in dict.fromkeys(columns))
        raise InputError(f"{name} is undefined or too large for {who(at)}, where {inputs}.")
    return np.where(known, values, np.nan)


def evaluate(recipe: Recipe, variables: Variables, n: int, who: Who) -> np.ndarray:
    """(n, columns) from variables that have the recipe's levels."""
    matrix = np.ones((n, len(recipe)))
    for j, (name, parts) in enumerate(recipe.items()):
        for part in parts:
            if "level" in part:
                values = variables[part["column"]]
                matrix[:, j] *= values.data == (values.levels or []).index(part["level"])
            else:
                numbers = number_column(name, part["expression"], variables, who)
                matrix[:, j] *= (numbers - part["centre"]) / part["scale"]
    return matrix + 0.0  # −0.0 becomes 0.0


def columns_used(recipe: Recipe) -> list[str]:
    """The table's columns that a design is made from, in order."""
    parts = itertools.chain(*recipe.values())
    used = (columns_of(p["expression"]) if "expression" in p else [p["column"]] for p in parts)
    return list(dict.fromkeys(itertools.chain(*used)))


def trend_names(trend: str | None) -> list[str]:
    return [] if trend is None else ["visit" if trend == "linear" else f"{trend}(visit)"]


def trend_values(trend: str | None, visit: np.ndarray) -> np.ndarray:
    """(…, 0 or 1) the trend at 0-based visits."""
    if trend is None:
        return np.empty((*visit.shape, 0))
    return TRENDS[trend](visit + 1.0)[..., None]


def scaling(coding: Mapping[str, Any]) -> pd.DataFrame:
    recipe = dict.fromkeys(trend_names(coding["trend"]), ()) | coding["varying"]
    recipe = recipe | coding["baseline"] | coding["membership"]
    rows = [
        (
            parts[0].get("centre", 0.0) if len(parts) == 1 else 0.0,
            math.prod((part.get("scale", 1.0) for part in parts), start=1.0),
        )
        for parts in recipe.values()
    ]
    return pd.DataFrame(rows, index=list(recipe), columns=["centre", "scale"])


def warn_aliased(blocks: Iterable[np.ndarray], names: Sequence[str], notes: Notes) -> None:
    """Name each column that is constant, or a combination of earlier ones.

    `blocks` are the rows of a design whose first column is the intercept.
    """
    gram, first = np.zeros((len(names), len(names))), None
    for block in filter(len, blocks):
        first = block[0] if first is None else first
        shifted = block - first  # a constant column becomes exactly zero
        gram += shifted.T @ shifted
    size = np.sqrt(np.diag(gram))
    gram /= np.outer(size, size) + (np.outer(size, size) == 0)
    basis: list[int] = []
    for j in range(1, len(names)):
        weights = np.linalg.solve(gram[np.ix_(basis, basis)], gram[basis, j])
        if size[j] == 0:
            notes.warn(f"{names[j]} is constant, so the data say nothing of its effect.")
        elif gram[j, j] - weights @ gram[basis, j] <= 1e-10 * gram[j, j]:
            partners = [names[b] for b, w in zip(basis, weights, strict=True) if abs(w) > 1e-6]
            notes.warn(
                f"{names[j]} is aliased with {some(partners)}: it follows exactly from them, so "
                "their separate effects rest on the prior alone. Leave one out."
            )
        else:
            basis.append(j)
