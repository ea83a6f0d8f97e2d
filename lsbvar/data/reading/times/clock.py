"""The time column as numbers, whether it holds numbers, dates or labels."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from lsbvar.data.notes import Notes, some
from lsbvar.data.reading.files.table import Column, Table, fold
from lsbvar.data.reading.keywords import DAYS, Options
from lsbvar.data.reading.tables.numbers import coded, is_placeholder, read_numbers, survey
from lsbvar.data.reading.times.dates import date_fields, read_dates
from lsbvar.data.reading.times.ordering import Clock, Labelled, place_labels
from lsbvar.data.reading.times.waves import as_years, parse_label
from lsbvar.errors import InputError

COUNTS_DOWN = re.compile(r"before|prior(?!it)|until|remaining|countdown|(?<![a-z])ago(?![a-z])")


@dataclass(frozen=True)
class Times:
    values: np.ndarray  # (rows,) NaN where missing; dates are days since 1970
    clock: Clock
    labels: dict[float, str] = field(default_factory=dict)
    birth: np.ndarray | None = None  # (rows of its own table,) in the units of `values`


def read_times(
    table: Table,
    column: Column,
    birth: tuple[Table, Column] | None,
    answered: np.ndarray,
    options: Options,
    notes: Notes,
    clock: Clock | None = None,
) -> Times:
    codes = options.codes(column.name)
    if isinstance(options.missing, list):  # 9 or 99, a code elsewhere, is a likely time
        codes = [code for code in codes if isinstance(code, str) or not 0 <= code < 999]
    numeric, other = survey(column, codes)
    present = np.flatnonzero(numeric | other)
    if not len(present):
        raise InputError(f"Column {column.name!r} of {table.name} has no times in it.")
    sample = [column.typed(cell) for cell in present[:200]]
    dated = 2 * sum(date_fields(word) is not None for word in sample) > len(sample)
    if dated and (clock is None or clock["kind"] != "dates"):  # 2005-06 is not June among 2006-07
        years = as_years(sample, None) or []
        dated = len(set(years)) < (1 if clock else 2)
    named = options.labelled or (clock is not None and clock["kind"] == "listed")

    if not named and (dated or options.date_format):
        days = read_dates([(table, column), *filter(None, [birth])], options, notes)
        unit = options.time_unit or "days"
        return Times(days[0], {"kind": "dates", "unit": unit}, birth=days[1] if birth else None)
    opening = all(parse_label(column.text[cell]).opening for cell in np.flatnonzero(other)[:5])
    mistyped = numeric.sum() > other.sum() and not opening and not column.order
    if not named and (mistyped or not other.any()):
        advice = " If the times are labels, list them in order in data.visits."
        values = read_numbers(table, column, options, notes, codes=codes, advice=advice)
        calendar = options.time_unit == "years" and not (values < 1000).any()
        if options.time_unit and clock is None and not calendar:
            raise InputError(
                f"data.time_unit is for dates, but column {column.name!r} holds plain numbers. "
                "Leave it out, and give the schedule in the column's own unit."
            )
        if clock is None:
            _doubt_order(column, sample, values, notes)
        born = read_numbers(*birth, options, notes) if birth else None
        return Times(values, {"kind": "numbers", "unit": None}, birth=born)
    if birth:
        raise InputError(f"data.birth_date needs dates, but {column.name!r} has {some(sample)}.")
    words = column.words()
    gone = coded(words, codes) | np.array([is_placeholder(word) for word in words], dtype=bool)
    words = ["" if missing else word for word, missing in zip(words, gone, strict=True)]
    source = Labelled(column, table.column(options.id), words, answered)
    if not source.texts:
        raise InputError(f"Column {column.name!r} of {table.name} has no times in it.")
    places, clock, names = place_labels(source, options, notes, clock)
    return Times(np.array([places.get(word, np.nan) for word in words])[column.index], clock, names)


def _doubt_order(column: Column, typed: list[str], values: np.ndarray, notes: Notes) -> None:
    """Numbers that rise need not be later: 98, 99, 00, 01, or the days before an operation."""
    short = {"99", "00"} <= set(typed) and all(len(w) == 2 and w.isdigit() for w in typed)
    if short and np.diff(sorted(map(int, typed))).max() > 40:
        raise InputError(
            f"Column {column.name!r} seems to hold two-digit years that pass a century's end, "
            "which would put 00 before 99. Write them in full."
        )
    if COUNTS_DOWN.search(fold(column.name)) and not (values < 0).any():
        notes.warn(
            f"A larger {column.name} is taken to be later. If it counts down to an event, make its "
            "values negative, or the fit will run backwards in time."
        )


def elapsed(times: Times, origin: np.ndarray) -> np.ndarray:
    """(rows,) time since each row's origin, free of the noise that makes 0.1 + 0.2 ≠ 0.3."""
    values = times.values - origin
    if times.clock["kind"] == "dates":
        values = np.round(values * 86400, 3) / 86400 / DAYS[times.clock["unit"]]
    return tidy(values)


def tidy(values: np.ndarray) -> np.ndarray:
    index, distinct = pd.factorize(values, use_na_sentinel=False)
    return np.array([float(f"{value:.13g}") for value in distinct.tolist()])[index] + 0.0
