"""The time column as numbers, whether it holds numbers, dates or labels."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from lsbvar.data.notes import Notes, some
from lsbvar.data.reading.files.table import Column, Table, natural
from lsbvar.data.reading.keywords import DAYS, Options
from lsbvar.data.reading.tables.numbers import coded, is_placeholder, read_numbers, survey
from lsbvar.data.reading.times.dates import date_fields, read_dates
from lsbvar.data.reading.times.waves import as_durations, as_numbered, parse_label
from lsbvar.errors import InputError, unknown

Clock = dict[str, Any]  # kind, unit and known labels: how to read new subjects' times alike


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
    named = options.labelled or (clock is not None and clock["kind"] == "listed")

    if not named and (dated or options.date_format):
        days = read_dates([(table, column), *filter(None, [birth])], options, notes)
        unit = options.time_unit or "days"
        return Times(days[0], {"kind": "dates", "unit": unit}, birth=days[1] if birth else None)
    opening = all(parse_label(column.text[cell]).opening for cell in np.flatnonzero(other)[:5])
    mistyped = numeric.sum() > other.sum() and not opening and not column.order
    if not named and (mistyped or not other.any()):
        if options.time_unit and clock is None:
            raise InputError(
                f"data.time_unit is for dates, but column {column.name!r} holds plain numbers. "
                "Leave it out, and give the schedule in the column's own unit."
            )
        advice = " If the times are labels, list them in order in data.visits."
        values = read_numbers(table, column, options, notes, codes=codes, advice=advice)
        born = read_numbers(*birth, options, notes) if birth else None
        return Times(values, {"kind": "numbers", "unit": None}, birth=born)
    if birth:
        raise InputError(f"data.birth_date needs dates, but {column.name!r} has {some(sample)}.")
    words = column.words()
    gone = coded(words, codes) | np.array([is_placeholder(word) for word in words], dtype=bool)
    return _read_labels(column, words, ~gone, options, notes, clock)


def _read_labels(
    column: Column,
    words: list[str],
    present: np.ndarray,
    options: Options,
    notes: Notes,
    clock: Clock | None,
) -> Times:
    texts = [word for word, there in zip(words, present, strict=True) if there]
    labels = [parse_label(text) for text in texts]
    known: dict[str, float] = clock.get("known", {}) if clock else {}
    unit = options.time_unit or (clock["unit"] if clock else None)
    order: list[str] = []
    places: list[float] | None

    if options.labelled and clock is None:
        order = list(options.visits or [])
        keys = {label.key for label in labels}
        if not any(parse_label(visit).key in keys for visit in order):
            choices = sorted(set(texts), key=natural)
            raise unknown("visit", order[0], choices)
    if order or (clock and clock["kind"] == "listed"):
        kind, places = "listed", None
    elif durations := as_durations(labels, unit):
        kind, (places, unit) = "durations", durations
        notes.add(f"Labels such as {max(texts, key=natural)!r} were read as times in {unit}.")
    elif (places := as_numbered(labels)) is not None:
        kind = "numbered"
        forms = {key.partition("\t")[0] for key in known}
        for text, label in zip(texts, labels, strict=True):
            if known and label.key.partition("\t")[0] not in forms:
                raise InputError(f"The fit has no visit labelled like {text!r}.")
    elif column.order:
        kind, order = "listed", [level for level in column.order if level in texts]
    else:
        raise InputError(
            f"The visits in {column.name!r} have no order of their own: "
            f"{some(map(repr, sorted(set(texts), key=natural)), 12)}. List the labels from first "
            "to last, as in data.visits=[before,during,after]."
        )
    if places is None:
        known = known or {parse_label(visit).key: float(j) for j, visit in enumerate(order)}
        if len(known) < len(order):
            raise InputError(f"The same visit is listed twice among {some(order, 12)}.")
        # Listed labels count from 0, so negative times keep the others off the schedule.
        unlisted = {key: -1.0 - j for j, key in enumerate(sorted({v.key for v in labels})[::-1])}
        places = [unlisted[label.key] for label in labels]
    places = [known.get(label.key, place) for label, place in zip(labels, places, strict=True)]

    values = np.full(len(words), np.nan)
    values[present] = places
    names = dict(sorted(zip(places, texts, strict=True))) | dict(enumerate(order))
    if kind == "numbered" and clock is None:
        known = {label.key: place for label, place in zip(labels, places, strict=True)}
    return Times(
        values[column.index],
        {"kind": kind, "unit": unit if kind == "durations" else None, "known": known},
        {} if kind == "durations" else {float(time): name for time, name in names.items()},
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
