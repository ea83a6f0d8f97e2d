"""A table with one row a subject and a column for each visit, turned into a long one."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Sequence

import numpy as np

from lsbvar.data.notes import Notes, some
from lsbvar.data.reading.files.table import Column, Table, fold, make_column, stack
from lsbvar.data.reading.keywords import Options
from lsbvar.data.reading.times.waves import OPENING, UNITS, parse_label
from lsbvar.errors import InputError

COUNTERS = {"", *UNITS, "t", "v", "r", "s", "tp", "fu", "time", "wave", "visit", "round", "age"}
COUNTERS |= {"session", "sweep", "followup", "follow-up", "period", "cycle", "phase", "at"}


def remainder(heading: str, stem: str) -> str | None:
    """What a heading has before or after a variable's name: '6m' for height_6m."""
    name = re.escape(fold(stem))
    joint = r"(?:[ _.:@(\[-]|(?<=[^\d])|(?=[^\d]))"  # y1 and 2 make y1_2, never y12
    match = re.fullmatch(rf"{name}{joint}[ _(\[]*(.+?)[)\]]?|(.+?)[ _.:-]*{name}", fold(heading))
    return (match[1] or match[2]) if match and fold(heading) != fold(stem) else None


def _is_visit(text: str, options: Options) -> bool:
    label = parse_label(text)
    if options.labelled and label.key in {parse_label(v).key for v in options.visits or []}:
        return True
    if not label.numbers:
        return label.words[0] in OPENING
    return len(label.numbers) == 1 and set(label.words) <= COUNTERS


def visit_columns(
    table: Table, stems: Sequence[str], options: Options
) -> dict[str, dict[str, Column]]:
    """For each variable that has them, its columns by visit label."""
    found: dict[str, dict[str, Column]] = {}
    for column in table.columns:
        for stem in sorted(stems, key=len, reverse=True):
            visit = remainder(column.name, stem)
            if visit is not None and _is_visit(visit, options):
                if found.setdefault(stem, {}).setdefault(visit, column) is not column:
                    raise InputError(
                        f"Columns {found[stem][visit].name!r} and {column.name!r} of {table.name} "
                        f"both hold {stem} at visit {visit}. Rename one."
                    )
                break
    return found


def melt(
    table: Table, stems: Sequence[str], fixed: Sequence[str], options: Options, notes: Notes
) -> tuple[Table, Column]:
    """The long table, and its time column.

    `stems` are measured at each visit. `fixed` columns are repeated on every row. Times
    come from the headings, unless the time has columns of its own, as age_1, age_2.
    """
    time = options.time or "visit"
    reserved = {fold(name) for name in fixed}
    found = visit_columns(table, [*stems, *filter(None, [options.time])], options)
    if not found:
        raise InputError(
            f"With data.wide=true, {table.name} needs columns such as {stems[0]}_1 or "
            f"{stems[0]}_6m, but has {some(filter(None, table.header), 30)}. If its visits have "
            "other labels, list them in order in data.visits."
        )
    used = {column.name for columns in found.values() for column in columns.values()}
    for stem, columns in found.items():
        notes.add(f"{stem} was read from {some((c.name for c in columns.values()), 20)}.")
        passed = [
            column.name
            for column in table.columns
            if column.name not in used
            and fold(column.name) not in reserved
            and (remainder(column.name, stem) or fold(column.name) == fold(stem))
        ]
        if passed:
            notes.warn(
                f"Not read as visits of {stem}: {some(passed)}. If they are, end each heading "
                "with its time, or list every visit's label in order in data.visits."
            )

    visits = sorted({visit for columns in found.values() for visit in columns})
    n = len(table.rows)
    empty = make_column("", np.full(n, np.nan))
    again = np.tile(np.arange(n), len(visits))
    long = []
    for stem, columns in found.items():
        blocks = [columns.get(visit, empty) for visit in visits]
        headings = np.repeat(np.array([block.name for block in blocks], dtype=object), n)
        long.append(dataclasses.replace(stack(stem, blocks), headings=headings))
    for column in table.columns:
        if fold(column.name) not in map(fold, found) and (
            column.name not in used or fold(column.name) in reserved
        ):
            long.append(dataclasses.replace(column, index=column.index[again]))
    melted = Table(table.name, table.header, long, table.rows[again], table.delimiter)
    if options.time in found:
        return melted, melted.column(time)
    return melted, make_column(time, np.repeat(np.array(visits, dtype=object), n))
