"""Several rows that speak of one thing: a subject, or a subject at one time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lsbvar.data.notes import Notes, count
from lsbvar.data.reading.files.table import Column, Table
from lsbvar.data.reading.keywords import Options
from lsbvar.data.reading.tables.labels import Values
from lsbvar.errors import InputError


class Conflict(InputError):
    """Two values for one subject and time. It keeps the rows, which another column may part."""

    def __init__(
        self, message: str, rows: np.ndarray, record: np.ndarray, values: np.ndarray
    ) -> None:
        super().__init__(message)
        known = (record >= 0) & ~np.isnan(values)
        self.rows, self.record, self.values = rows[known], record[known], values[known]

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return InputError, (str(self),)


@dataclass(frozen=True)
class Rows:
    """The rows of the main table, and then those of the baseline table."""

    subject: np.ndarray  # position in `ids`; −1 for an id that only the baseline table has
    ids: list[str]
    tables: list[Table]

    def where(self, row: int) -> str:
        n = len(self.tables[0].rows)
        return self.tables[0].where(row) if row < n else self.tables[1].where(row - n)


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


def merge_rows(
    measured: dict[str, Values],
    record: np.ndarray,
    rows: Rows,
    options: Options,
    notes: Notes,
    time: list[Column],
) -> dict[str, Values]:
    """One value of each variable for each record, by `duplicates` where its rows disagree."""
    n, table = int(record.max(initial=-1)) + 1, rows.tables[0]
    merged, torn, first = {}, np.zeros(n, dtype=bool), None
    for name, values in measured.items():
        data, clash = collapse(record, values.data, n)
        if clash:
            at = np.flatnonzero((record >= 0) & ~np.isnan(values.data))
            differs = record[at][values.data[at] != data[record[at]]]
            torn[differs] = True
            if options.duplicates == "error" or (options.duplicates == "mean" and values.levels):
                first = first or (name, *clash)
            else:
                at = at[np.isin(record[at], differs)]
                if options.duplicates == "mean":  # so that rounding can't depend on the rows' order
                    at = at[np.argsort(values.data[at], kind="stable")]
                chosen = pd.Series(values.data[at]).groupby(record[at]).agg(options.duplicates)
                data[chosen.index] = chosen
        merged[name] = Values(data, values.levels)

    subjects = np.unique(rows.subject[: len(record)][np.append(torn, False)[record]])
    extent = f"{count(torn.sum(), 'time')} in {count(len(subjects), 'subject')}"
    if first:
        name, a, b = first
        shown = (measured[name].show(measured[name].data[row]) for row in (a, b))
        when = ", ".join(f"{column.name} {column.typed(column.index[a])}" for column in time)
        raise Conflict(
            f"Subject {rows.ids[rows.subject[a]]} has two values of {name} at {when}: "
            f"{next(shown)} in {table.where(a)}, and {next(shown)} in {table.where(b)}. Rows "
            f"disagree like this {extent}.",
            table.rows,
            record,
            measured[name].data,
        )
    if torn.any():
        notes.add(f"Rows of one time disagreed {extent}; the {options.duplicates} value is used.")
    elif (spare := (record >= 0).sum() - n) and not options.measure:
        notes.add(
            f"Merged {count(spare, 'duplicate row')}: same subject, same time and no value in "
            "conflict."
        )
    return merged
