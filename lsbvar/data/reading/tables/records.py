"""From tables to typed records: one for each subject and time, and a baseline for each subject."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lsbvar.data.design import recode
from lsbvar.data.notes import Notes, count
from lsbvar.data.reading.files.table import Table
from lsbvar.data.reading.keywords import Options
from lsbvar.data.reading.tables.labels import (
    Values,
    level_key,
    read_covariate,
    read_ids,
    read_measure,
    sort_levels,
)
from lsbvar.data.reading.tables.sources import Roles, Sources
from lsbvar.data.reading.times.clock import Clock, Times, elapsed, read_times
from lsbvar.errors import InputError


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
    where: Callable[[int], str]  # a record's row
    times: Times
    time_name: str


@dataclass(frozen=True)
class Rows:
    """The rows of the main table, and then those of the baseline table."""

    subject: np.ndarray  # −1 for an id that only the baseline table has
    tables: list[Table]

    def where(self, row: int) -> str:
        n = len(self.tables[0].rows)
        return self.tables[0].where(row) if row < n else self.tables[1].where(row - n)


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
    rows, lacks = Rows(subject, sources.tables), {}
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
        rows = Rows(np.concatenate([subject, matched[index]]), sources.tables)

    birth = None
    if options.birth_date and origins is None:
        holder = next((t for t in sources.tables if t.find(options.birth_date)), table)
        birth = holder, holder.column(options.birth_date)
    times = read_times(table, sources.time, birth, options, notes, clock)
    origin = np.full(len(ids), np.nan)
    if origins is not None:
        origin = np.array([origins.get(word, np.nan) for word in ids])
    elif birth is not None and times.birth is not None:
        born = np.full(len(rows.subject), np.nan)
        born[slice(0, n) if birth[0] is table else slice(n, None)] = times.birth
        origin = _birth_dates(born, rows, ids, birth[1].name)
        lacks[f"missing {birth[1].name}"] = np.isnan(origin)
    elif times.clock["kind"] == "dates":
        np.fmin.at(origin, subject, times.values)
    time = elapsed(times, np.nan_to_num(origin)[subject])
    if birth is not None and times.clock["kind"] == "dates":
        early = times.values - origin[subject] < -366
        if early.any():
            raise InputError(
                f"{table.point(sources.time, int(early.argmax()))}, over a year before that "
                f"subject's {birth[1].name}. Check both dates; two-digit years below 69 are 20xx."
            )

    covariates = {
        name: _read_everywhere(name, sources, roles, options, notes)
        for name in dict.fromkeys(roles.baseline + roles.varying)
    }
    baseline = {}
    for name in roles.baseline:
        baseline[name] = _by_subject(name, covariates[name], rows, time, ids, options, notes)
        lacks[f"missing {name}"] = np.isnan(baseline[name].data)
    measured = {
        name: Values(read_measure(table, table.column(name), options, notes))
        for name in roles.responses
    }
    for name in roles.varying:
        values = covariates[name]
        if table.find(name) is None:
            values = _by_subject(name, values, rows, time, ids, options, notes)
            measured[name] = Values(values.data[subject], values.levels)
        else:
            measured[name] = Values(values.data[:n], values.levels)

    undated = np.isnan(time)
    lost = undated & np.any([~np.isnan(measured[name].data) for name in roles.responses], axis=0)
    if lost.any():
        notes.warn(
            f"Left out {count(lost.sum(), 'row')} with responses but no {sources.time.name}, "
            f"first {table.where(int(lost.argmax()))}."
        )
    order = np.flatnonzero(~undated)
    order = order[np.lexsort((time[order], subject[order]))]
    opens = (np.diff(subject[order], prepend=-1) != 0) | (np.diff(time[order], prepend=0) != 0)
    first = order[opens]
    record = np.full(n, -1)
    record[order] = np.cumsum(opens) - 1
    for name, values in measured.items():
        merged, clash = collapse(record, values.data, len(first))
        if clash:
            a, b = clash
            when = sources.time.typed(sources.time.index[a])
            raise InputError(
                f"Subject {ids[subject[a]]} has two values of {name} at {sources.time.name} "
                f"{when}: {values.show(values.data[a])} in {table.where(a)}, and "
                f"{values.show(values.data[b])} in {table.where(b)}. Correct or delete one."
            )
        measured[name] = Values(merged, values.levels)
    if len(first) < len(order):
        notes.add(
            f"Merged {count(len(order) - len(first), 'duplicate row')}: same subject, same time "
            "and no value in conflict."
        )
    return Records(
        ids, origin, baseline, lacks, subject[first], time[first], measured,
        lambda at: table.where(first[at]), times, sources.time.name,
    )  # fmt: skip


def collapse(
    group: np.ndarray, values: np.ndarray, n_groups: int
) -> tuple[np.ndarray, tuple[int, int] | None]:
    """Each group's one value, and two rows that disagree, if any do. Group −1 is left out."""
    rows = np.flatnonzero((group >= 0) & ~np.isnan(values))
    merged = np.full(n_groups, np.nan)
    merged[group[rows]] = values[rows]
    differ = rows[values[rows] != merged[group[rows]]]
    if not len(differ):
        return merged, None
    members = rows[group[rows] == group[differ[0]]]
    return merged, (int(members[0]), int(members[values[members] != values[members[0]]][0]))


def _birth_dates(born: np.ndarray, rows: Rows, ids: list[str], name: str) -> np.ndarray:
    origin, clash = collapse(rows.subject, born, len(ids))
    if clash:
        raise InputError(
            f"Subject {ids[rows.subject[clash[0]]]} has two values of {name}, in "
            f"{rows.where(clash[0])} and {rows.where(clash[1])}. Correct one."
        )
    return origin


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
    levels = sort_levels(list(spelling.values()))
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
