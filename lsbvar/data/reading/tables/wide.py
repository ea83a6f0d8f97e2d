"""A table with one row a subject and a column for each visit, turned into a long one."""

from __future__ import annotations

import dataclasses
import itertools
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from lsbvar.data.advice import Mendable, spell
from lsbvar.data.notes import Notes, some
from lsbvar.data.reading.files.table import Column, Table, clean, fold, make_column, stack
from lsbvar.data.reading.keywords import Options
from lsbvar.data.reading.times.dates import date_fields
from lsbvar.data.reading.times.waves import OPENING, UNITS, as_years, parse_label
from lsbvar.errors import InputError

COUNTERS = {"", *UNITS, "t", "v", "r", "s", "tp", "fu", "time", "wave", "visit", "round", "age"}
COUNTERS |= {"session", "sweep", "followup", "follow-up", "period", "cycle", "phase", "at"}
# As R, the FAO, the IMF and the World Bank's DataBank write a year
YEAR = re.compile(r"(?:[XYF_]|YR)?((?:1[5-9]|2[01])\d\d)(?: \[YR\d{4}\])?", re.IGNORECASE)
BARE = re.compile(r"-?\d+(?:\.\d+)?|\d{4}[ _-]?[QMHSW]\d\d?|[QH]\d[ _-]\d{4}", re.IGNORECASE)


def remainder(heading: str, stem: str) -> str | None:
    """What a heading has before or after a variable's name: '6m' for height_6m."""
    name = re.escape(fold(stem))
    joint = r"(?:[ _.:@(\[-]|(?<=[^\d])|(?=[^\d]))"  # y1 and 2 make y1_2, never y12
    match = re.fullmatch(rf"{name}{joint}[ _(\[]*(.+?)[)\]]?|(.+?)[ _.:-]*{name}", fold(heading))
    return (match[1] or match[2]) if match and fold(heading) != fold(stem) else None


def _is_visit(text: str, options: Options) -> bool:
    label = parse_label(text)
    if as_years([text], None):
        return True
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


def bare_visit(heading: str, options: Options) -> str | None:
    """The visit that a heading is, with no variable's name: 2001, X2001, 2020Q1, 'Week 4'."""
    text = clean(heading)
    if year := YEAR.fullmatch(text):
        return year[1]
    if BARE.fullmatch(text) or date_fields(text) or as_years([text], None):
        return text
    label = parse_label(text)
    named = not label.numbers or label.words[0] == "" or len(label.words[0]) > 2  # y1 is a variable
    return text if text and named and _is_visit(text, options) else None


def stems_of(header: Sequence[str], options: Options) -> list[str]:
    """The variables that seem to have a column for each visit."""
    stems: Counter[str] = Counter()
    for name in header:
        cuts = [match.start() for match in re.finditer(r"[ _.:(\[-]|(?<=[^\W\d])(?=\d)", name)]
        visits = (name[:at] for at in cuts if _is_visit(remainder(name, name[:at]) or "", options))
        if not bare_visit(name, options):
            stems.update(itertools.islice(filter(None, visits), 1))
    return [stem for stem, n in stems.items() if n > 1]


def find_visits(
    table: Table, stems: Sequence[str], lone: str | None, options: Options
) -> dict[str, dict[str, Column]]:
    """Each variable's columns by visit. Bare headings go to the `lone` one, if it has no others."""
    found = visit_columns(table, [*stems, *filter(None, [options.time])], options)
    bare = [(visit, c) for c in table.columns if (visit := bare_visit(c.name, options))]
    if lone and len(bare) > 1 and lone not in found and table.find(lone) is None:
        if len(dict(bare)) < len(bare):
            twice = Counter(visit for visit, _ in bare).most_common(1)[0][0]
            raise InputError(f"{table.name} has two columns for the visit {twice}. Rename one.")
        found[lone] = dict(bare)
    if found:
        return found
    opening = "With data.wide=true, data.responses names variables, each with a column a visit."
    header = some(filter(None, table.header), 30)
    if seen := stems_of(table.header, options):
        asked = [s for s in seen if any(fold(r).startswith(fold(s)) for r in options.responses)]
        mend = {"responses": asked or seen[:12]}
        raise Mendable(f"{opening} {table.name} has {header}: give {spell(**mend)}", mend)
    if len(bare) > 1:
        raise InputError(
            f"The headings {some((visit for visit, _ in bare), 3)} of {table.name} are the visits "
            "of one variable. Give it a new name, as in data.responses=[value]. If each row has "
            "one of several measures, name the column that says which in data.measure."
        )
    raise InputError(
        f"With data.wide=true, {table.name} needs columns such as {stems[0]}_1 or {stems[0]}_6m, "
        f"but has {header}. If its visits have other labels, list them in order in data.visits. "
        "If it has a row for each visit, leave data.wide out."
    )


def melt(
    table: Table,
    stems: Sequence[str],
    lone: str | None,
    fixed: Sequence[str],
    options: Options,
    notes: Notes,
) -> tuple[Table, Column]:
    """The long table, and its time column.

    `stems` are measured at each visit. `fixed` columns are repeated on every row. Times
    come from the headings, unless the time has columns of its own, as age_1, age_2.
    """
    time = options.time or "visit"
    reserved = {fold(name) for name in fixed}
    found = find_visits(table, stems, lone, options)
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

    visits = list(dict.fromkeys(visit for columns in found.values() for visit in columns))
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
