"""A later outcome and the covariates to adjust for, from a table of its own."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lsbvar.data import design
from lsbvar.data.formula import mentioned, parse_response, parse_terms
from lsbvar.data.notes import Notes, count, some
from lsbvar.data.panel import Panel, Source
from lsbvar.data.reading.files.formats import read_table
from lsbvar.data.reading.files.margins import trim
from lsbvar.data.reading.files.table import Table, fold
from lsbvar.data.reading.keywords import Options, check_options
from lsbvar.data.reading.plausibility import warn_codes
from lsbvar.data.reading.tables.labels import Values, level_key, read_covariate, read_ids
from lsbvar.data.reading.tables.sources import column_names
from lsbvar.errors import InputError, unknown

OF_THE_FILE = ("sheet", "header_row", "encoding", "delimiter", "decimal")
PLAIN_EVENTS = {("0", "1"): "1", ("no", "yes"): "yes", ("n", "y"): "y", ("false", "true"): "true"}


@dataclass(frozen=True)
class Outcome:
    """Arrays follow the panel's subjects."""

    name: str
    values: np.ndarray  # NaN where it, or a covariate, is missing; 0 or 1 if it is binary
    event: str | None  # the value that counts as 1
    covariates: np.ndarray  # (N, columns), with no intercept
    adjusted_for: list[str]
    notes: tuple[str, ...]

    @property
    def binary(self) -> bool:
        return self.event is not None


def read_outcome(
    panel: Panel,
    source: Source,
    name: str,
    adjust: Sequence[str] | str | None,
    event: object,
    keywords: Mapping[str, Any],
) -> Outcome:
    """Match a table's rows to the subjects by id. A covariate that it lacks may be the panel's."""
    if not isinstance(name, str):
        raise InputError(f"The outcome is the name of one column, such as 'bmi', not {name!r}.")
    options, notes = _options(panel, source, name, adjust, keywords), Notes()
    wanted = {fold(word) for word in (options.id, *mentioned([name, *options.baseline]))}
    table = read_table(source, lambda heading: fold(heading) in wanted, options, notes)
    if table.find(options.id) is None:
        raise InputError(f"{table.no_column(options.id)} Name the column of ids with data.id.")
    table = trim(table, options.id, None, notes)
    subject = _match(panel, table, options, notes)
    fitted = {fold(str(column)): values for column, values in panel.covariates.items()}

    def variable(column: str, categorical: bool | None) -> Values:
        if table.find(column) is None and fold(column) in fitted:
            return _of_the_fit(fitted[fold(column)], categorical)
        cells = read_covariate(table, table.column(column), categorical, options, notes)
        warn_codes(column, cells, notes)
        return _by_subject(cells, column, subject, panel, table)

    def who(at: int) -> str:
        return f"subject {panel.subjects[at]}"

    factor = parse_response(name, lambda word: table.find(word) is not None)
    if factor.column:
        measured = variable(table.column(factor.column).name, None)
    else:
        columns = {column: variable(column, False) for column in column_names([factor])}
        measured = Values(design.number_column(name, factor.expression, columns, who))
    values, event = _code(name, measured, event)

    terms = parse_terms(options.baseline, lambda w: table.find(w) is not None or fold(w) in fitted)
    factors = [factor for term in terms for factor in term]
    codes = {
        fold(word)
        for word in (*options.categorical, *column_names(f for f in factors if f.categorical))
    }
    variables = {c: variable(c, fold(c) in codes or None) for c in column_names(factors)}
    for column, covariate in variables.items():
        if fold(column) == fold(name):
            raise InputError(f"{name} is the outcome, so it can't be adjusted for as well.")
        if (lacking := np.isnan(covariate.data) & ~np.isnan(values)).any():
            notes.warn(f"Left out {count(lacking.sum(), 'subject')} with no {column}.")
            values[lacking] = np.nan
    rows = np.flatnonzero(~np.isnan(values))
    if not len(rows):
        raise InputError(f"No subject has both {name} and every covariate in adjust.")
    known = {c: Values(v.data[rows], v.levels) for c, v in variables.items()}
    recipe = design.make_recipe(terms, known, True, lambda at: who(rows[at]))
    covariates = np.zeros((len(values), len(recipe)))
    covariates[rows] = design.evaluate(recipe, known, len(rows), lambda at: who(rows[at]))
    notes.emit(stacklevel=2)
    return Outcome(name, values, event, covariates[:, 1:], list(variables), tuple(notes.lines))


def _options(
    panel: Panel, source: Source, name: str, adjust: object, keywords: Mapping[str, Any]
) -> Options:
    # The study's ids keep their words, but its codes need not hold for another table's columns.
    blank = dict.fromkeys((*OF_THE_FILE, "missing", "categorical", "reference"))
    own = {"path": source, "responses": [name], "baseline": adjust, "id": panel.id_name}
    options = check_options({**panel.coding["options"], **blank, **own, **keywords})
    return dataclasses.replace(options, wide=False)


def _match(panel: Panel, table: Table, options: Options, notes: Notes) -> np.ndarray:
    """Each row's position among the panel's subjects, or −1."""
    row_id, ids = read_ids(table, options, notes)
    fitted = pd.Index(panel.subjects).astype(str)
    position = fitted.get_indexer(pd.Index(ids))
    if (position < 0).all():
        raise InputError(
            f"No id in {table.name} ({some(ids, 3)}) is a fitted subject's ({some(fitted, 3)}). "
            "Write them alike, or name another column with data.id."
        )
    dropped = set(panel.dropped["id"].astype(str))
    if strangers := [ids[j] for j in np.flatnonzero(position < 0) if ids[j] not in dropped]:
        notes.warn(
            f"Left out {count(len(strangers), 'id')} of {table.name} that the fit doesn't have: "
            f"{some(strangers)}."
        )
    return position[row_id]


def _by_subject(
    cells: Values, name: str, subject: np.ndarray, panel: Panel, table: Table
) -> Values:
    """A subject may have several rows, so long as they don't disagree."""
    rows = np.flatnonzero((subject >= 0) & ~np.isnan(cells.data))
    data = np.full(len(panel.subjects), np.nan)
    data[subject[rows]] = cells.data[rows]
    if len(clashes := rows[data[subject[rows]] != cells.data[rows]]):
        row = clashes[0]
        raise InputError(
            f"Subject {panel.subjects[subject[row]]} has two values of {name}: "
            f"{cells.show(cells.data[row])} in {table.where(row)}, and "
            f"{cells.show(data[subject[row]])} further down. Keep one row for each subject."
        )
    return Values(data, cells.levels)


def _of_the_fit(column: pd.Series, categorical: bool | None) -> Values:
    if categorical or isinstance(column.dtype, pd.CategoricalDtype):
        coded = column.astype("category").cat
        return Values(coded.codes.to_numpy(dtype=float), [str(v) for v in coded.categories])
    return Values(column.to_numpy(dtype=float))


def _code(name: str, measured: Values, event: object) -> tuple[np.ndarray, str | None]:
    """Numbers as they are, and two values as 0 and 1, with the one that counts as 1."""
    distinct = np.unique(measured.data[~np.isnan(measured.data)])
    if len(distinct) < 2:
        raise InputError(f"{name} has {count(len(distinct), 'value')} among the fitted subjects.")
    if len(distinct) > 2 and measured.levels is None and event is None:
        return measured.data.copy(), None
    levels = [measured.levels[int(v)] if measured.levels else f"{v:.15g}" for v in distinct]
    keys = [level_key(level) for level in levels]
    if event is None and (event := PLAIN_EVENTS.get(tuple(sorted(keys)))) is None:  # type: ignore[arg-type]
        raise InputError(
            f"{name} has the values {some(levels)}. Say which one is the event, as in "
            f"event={levels[-1]!r}."
        )
    if (key := level_key(str(event))) not in keys:
        raise unknown(f"value of {name}", event, levels)
    at = keys.index(key)
    return np.where(np.isnan(measured.data), np.nan, measured.data == distinct[at]), levels[at]
