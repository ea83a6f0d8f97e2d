"""From tables to typed records: one for each subject and time, and a baseline for each subject."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from lsbvar.data.design import recode
from lsbvar.data.notes import Notes, count
from lsbvar.data.reading.keywords import Options
from lsbvar.data.reading.tables.labels import (
    Values,
    level_key,
    read_covariate,
    read_ids,
    read_measure,
    sort_levels,
)
from lsbvar.data.reading.tables.merging import Rows, collapse, merge_rows
from lsbvar.data.reading.tables.sources import Roles, Sources
from lsbvar.data.reading.tables.timing import time_rows
from lsbvar.data.reading.times.clock import Clock, Times
from lsbvar.errors import InputError

WORDS = " A response must be a quantity, on a continuous scale or one of many steps."


@dataclass(frozen=True)
class Records:
    """Records are sorted by subject and time, so nothing later can depend on the row order."""

    ids: list[str]  # (subjects,) as typed, in natural order
    origin: np.ndarray  # (subjects,) what times are measured from; NaN if from nothing
    baseline: dict[str, Values]  # (subjects,)
    lacks: dict[str, np.ndarray]  # by reason, (subjects,) whether it rules the subject out
    subject: np.ndarray  # (records,) position in `ids`
    time: np.ndarray  # (records,)
    measured: dict[str, Values]  # (records,) the responses' columns and the varying covariates
    varying: list[str]
    where: Callable[[int], str]  # a record's row
    times: Times
    time_name: str


def read_records(
    sources: Sources,
    roles: Roles,
    options: Options,
    notes: Notes,
    clock: Clock | None = None,
    origins: dict[str, float] | None = None,
) -> Records:
    """`clock` and `origins` are those of an earlier panel, whose times these must match."""
    table, n = sources.tables[0], len(sources.tables[0].rows)
    subject, ids = read_ids(table, options, notes)
    rows, lacks = Rows(subject, ids, sources.tables), {}
    if len(sources.tables) > 1:
        position = {word: j for j, word in enumerate(ids)}
        index, other_ids = read_ids(sources.tables[1], options, notes)
        matched = np.array([position.get(word, -1) for word in other_ids])
        if (matched < 0).all():
            raise InputError(
                f"No id of {table.name} (such as {ids[0]!r}) is in {sources.tables[1].name} "
                f"(such as {other_ids[0]!r}). Ids must match as typed: 007 is not 7."
            )
        if (matched < 0).any():
            notes.add(
                f"{count((matched < 0).sum(), 'id')} of {sources.tables[1].name} had no visits."
            )
        rows = Rows(np.concatenate([subject, matched[index]]), ids, sources.tables)

    measured = {
        name: Values(read_measure(table, table.column(name), options, notes, WORDS))
        for name in roles.responses
    }
    answered = _any_value(measured.values(), n)
    timing = time_rows(sources, rows, answered, options, notes, clock, origins)
    time = timing.time
    if options.birth_date and origins is None:
        lacks[f"missing {options.birth_date}"] = np.isnan(timing.origin)

    covariates = {
        name: _read_everywhere(name, sources, roles, options, notes)
        for name in dict.fromkeys(roles.baseline + roles.varying)
    }
    baseline = {}
    for name in roles.baseline:
        baseline[name] = _by_subject(name, covariates[name], rows, time, ids, options, notes)
        lacks[f"missing {name}"] = np.isnan(baseline[name].data)
    for name in roles.varying:
        values = covariates[name]
        if table.find(name) is None:
            values = _by_subject(name, values, rows, time, ids, options, notes)
            measured[name] = Values(values.data[subject], values.levels)
        else:
            measured[name] = Values(values.data[:n], values.levels)

    used = ~np.isnan(time)
    if options.diary:  # a missed beep is the same with a blank row as with none
        used &= _any_value((v for k, v in measured.items() if k not in options.time_columns), n)
    order = np.flatnonzero(used)
    order = order[np.lexsort((time[order], subject[order]))]
    opens = (np.diff(subject[order], prepend=-1) != 0) | (np.diff(time[order], prepend=0) != 0)
    first = order[opens]
    record = np.full(n, -1)
    record[order] = np.cumsum(opens) - 1
    clocks = [sources.time, *map(table.column, options.time_columns[1:])]
    measured = merge_rows(measured, record, rows, options, notes, clocks)
    return Records(
        ids, timing.origin, baseline, lacks, subject[first], time[first], measured, roles.varying,
        lambda at: table.where(first[at]), timing.times, sources.time.name,
    )  # fmt: skip


def _any_value(columns: Iterable[Values], n_rows: int) -> np.ndarray:
    found = np.zeros(n_rows, dtype=bool)
    for values in columns:
        found |= ~np.isnan(values.data)
    return found


def _read_everywhere(
    name: str, sources: Sources, roles: Roles, options: Options, notes: Notes
) -> Values:
    """A covariate over the rows of both tables, NaN in a table that lacks it."""
    kind, parts = roles.categorical.get(name), []
    for table in sources.tables:
        column = table.find(name)
        if column is None:
            parts.append(Values(np.full(len(table.rows), np.nan)))
            continue
        parts.append(read_covariate(table, column, kind, options, notes))
        if not np.isnan(parts[-1].data).all():
            kind = parts[-1].levels is not None
    if not kind:
        return Values(np.concatenate([part.data for part in parts]))
    spelling = {level_key(level): level for part in parts[::-1] for level in part.levels or []}
    columns = filter(None, (table.find(name) for table in sources.tables))
    levels = sort_levels(list(spelling.values()), next((c.order for c in columns if c.order), ()))
    return Values(np.concatenate([recode(name, p, levels, None).data for p in parts]), levels)


def _by_subject(
    name: str,
    values: Values,
    rows: Rows,
    time: np.ndarray,
    ids: list[str],
    options: Options,
    notes: Notes,
) -> Values:
    merged, clash = collapse(rows.subject, values.data, len(ids))
    advice = (
        "Correct one, move it to data.varying, or take each subject's earliest value with "
        "data.baseline_changes=first."
    )
    if clash and options.baseline_changes == "first":
        known = (rows.subject >= 0) & ~np.isnan(values.data)
        changed = np.unique(rows.subject[known & (values.data != merged[rows.subject])])
        # The baseline table comes before every visit, and a row with no time after them.
        when = np.full(len(known), -np.inf)
        when[: len(time)] = np.nan_to_num(time, nan=np.inf)
        earliest = np.full(len(ids), np.inf)
        np.minimum.at(earliest, rows.subject[known], when[known])
        group = np.where(known & (when == earliest[rows.subject]), rows.subject, -1)
        merged, clash = collapse(group, values.data, len(ids))
        advice = "Neither row is the earlier: correct one."
        notes.add(
            f"{name} changes within {count(len(changed), 'subject')}; the first value is used."
        )
    if clash:
        a, b = clash
        raise InputError(
            f"The baseline covariate {name!r} changes within subject {ids[rows.subject[a]]}: "
            f"{values.show(values.data[a])} in {rows.where(a)}, and "
            f"{values.show(values.data[b])} in {rows.where(b)}. {advice}"
        )
    return dataclasses.replace(values, data=merged)
