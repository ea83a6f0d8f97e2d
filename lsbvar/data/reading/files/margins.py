"""Rows that are not data: blank rows, notes, units, totals and repeated headers."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np

from lsbvar.data.notes import Notes, count, some
from lsbvar.data.reading.files.table import Column, Table, fold
from lsbvar.data.reading.tables.numbers import is_number, is_placeholder
from lsbvar.errors import InputError

FOOTER = 100  # rows at the end that may be notes
TOTAL = re.compile(r"(grand )?(totals?|sum)\W*")
SUMMARY = re.compile(rf"{TOTAL.pattern}|(grand )?(mean|average|median|sd|min|max|count)\W*")


def trim(table: Table, id_name: str, time_name: str | None, notes: Notes) -> Table:
    """The table without its margins. Whatever had text in it is listed in the notes."""
    ids = table.column(id_name)
    time = table.column(time_name) if time_name else None
    filled = np.zeros(len(table.rows), dtype=np.int64)
    for column in table.columns:
        filled += ~column.blank[column.index]
    skip = _repeated_headers(table, ids)

    for row in np.flatnonzero(_holds(ids, is_placeholder) & (filled > 0)).tolist():
        if all(is_placeholder(column.typed(column.index[row])) for column in table.columns):
            filled[row] = 0  # R writes a blank row as NA,NA,NA

    # A word such as NA may be a real id, which is for the reader of ids to judge.
    no_id = _holds(ids, lambda text: is_placeholder(text) and not text.isalpha())
    for row in np.flatnonzero(no_id & (filled > 0)).tolist():
        if time is None or not time.blank[time.index[row]]:
            skip[row] = not _has_number(table, ids, row) or (time is None and _is_last(filled, row))
            if not skip[row] and not _is_prose(table, row):
                raise InputError(
                    f"Column {ids.name!r} has no id in {table.where(row)}. Every row of data needs "
                    "one: fill it in (merged cells leave it blank), or delete the row."
                )
        skip[row] = True
    _mark_text_rows(table, ids, time, filled, skip)

    if skip.any():
        rows = np.flatnonzero(skip).tolist()
        shown = [f"row {table.rows[row]} ({_quote(table, row)!r})" for row in rows[:3]]
        say = notes.warn if any(_has_number(table, ids, row) for row in rows) else notes.add
        say(
            f"Skipped {count(len(rows), 'row')} of {table.name} as notes, not data: "
            f"{some(shown)}{', …' * (len(rows) > 3)}."
        )
    keep = (filled > 0) & ~skip
    if not keep.any():
        raise InputError(f"{table.name} is empty: it has a header, but no rows of data.")
    table = table if keep.all() else table.take(np.flatnonzero(keep))
    _check_widths(table, notes)
    return table


def _holds(column: Column, test: Callable[[str], bool]) -> np.ndarray:
    """(rows,) whether the cell is text that passes a test."""
    passes = np.array([test(text) for text in column.text], dtype=bool)
    return (passes & np.isnan(column.stored))[column.index]


def _is_last(filled: np.ndarray, row: int) -> bool:
    """Whether a row stands alone at the end, below a blank one, as a row of totals does."""
    return row > 0 and filled[row - 1] == 0 and not filled[row + 1 :].any()


def _is_prose(table: Table, row: int) -> bool:
    texts = [column.text[column.index[row]] for column in table.columns]
    return (
        table.widths is not None
        and table.widths[row] < len(table.header)
        and any(" " in text and not is_number(text) for text in texts)
    )


def _opens_with_text(table: Table, row: int) -> bool:
    """Whether a row has words in a first column that otherwise holds numbers."""
    column = table.columns[0]
    return is_number(column.typed(column.index[0])) and " " in column.text[column.index[row]]


def _has_number(table: Table, ids: Column, row: int, but: Column | None = None) -> bool:
    skipped = {fold(ids.name), fold(but.name) if but else None}
    return any(
        is_number(column.typed(column.index[row]))
        for column in table.columns
        if fold(column.name) not in skipped
    )


def _quote(table: Table, row: int) -> str:
    return " ".join(filter(None, (c.typed(c.index[row]) for c in table.columns)))[:40]


def _repeated_headers(table: Table, ids: Column) -> np.ndarray:
    """Files that were joined end to end repeat their header."""
    name = fold(ids.name)
    repeats = _holds(ids, lambda text: text.casefold() == name)
    headings = {fold(text) for text in table.header} - {""}
    for row in np.flatnonzero(repeats).tolist():
        pairs = [(fold(c.typed(c.index[row])), fold(c.name)) for c in table.columns]
        repeats[row] = all(cell == own for cell, own in pairs)
        if not repeats[row] and sum(cell in headings for cell, _ in pairs) > 1:
            raise InputError(
                f"A second header, with other columns or another order, starts in "
                f"{table.where(row)}. Put the rows under one header."
            )
    return repeats


def _shape(text: str) -> str:
    return re.sub(r"[^\W\d]+", "a", re.sub(r"\d+", "9", text))


def _mark_text_rows(
    table: Table, ids: Column, time: Column | None, filled: np.ndarray, skip: np.ndarray
) -> None:
    """Notes that fall in the id column: their 'id' is on no other row, and has no data by it."""
    once = (np.bincount(ids.index) == 1)[ids.index] & (filled > 0) & ~skip
    comment = _holds(ids, lambda text: text.startswith(("# ", "//")))
    last = np.zeros(len(once), dtype=bool)
    last[np.flatnonzero(filled)[-FOOTER:]] = True
    suspects = np.flatnonzero(once & (last | comment | (filled == 1))).tolist()
    idle = {row for row in suspects if not _has_number(table, ids, row, but=time)}
    sample = [row for row in np.flatnonzero((filled > 1) & ~skip)[:1000] if row not in idle]
    shapes = {_shape(ids.typed(cell)) for cell in np.unique(ids.index[sample])}
    summary = _holds(ids, lambda text: bool(SUMMARY.fullmatch(text.casefold())))
    end = max(
        (
            row
            for row in np.flatnonzero((filled > 1) & ~skip & ~summary)[-FOOTER:]
            if row not in idle
        ),
        default=-1,
    )
    for row in suspects:
        text = ids.typed(ids.index[row])
        undated = time is None or time.blank[time.index[row]]
        short = table.widths is not None and table.widths[row] != len(table.header)
        prose = last[row] and row in idle and _is_prose(table, row) and _opens_with_text(table, row)
        # SD may be South Dakota and Max a child, unless it lacks a time or has no data below it.
        total = row > end and bool(TOTAL.fullmatch(fold(text)))
        apart = undated and (time is not None or row > end or "9" in "".join(shapes))
        if prose or total or (summary[row] and apart):
            skip[row] = True
        elif _shape(text) not in shapes and not is_number(text):
            # With text in every column it may be a subject whose values are mistyped.
            sparse = short or filled[row] == 1 or (time is not None and undated)
            skip[row] = comment[row] or (sparse and (row in idle or (short and " " in text)))
    skip |= comment & (filled == 1)


def _check_widths(table: Table, notes: Notes) -> None:
    """A line with too many or too few cells may have its values under the wrong headings."""
    if table.widths is None or table.spills is None:
        return
    width = len(table.header)
    wrong = table.spills | ((table.widths < width) & (table.delimiter == " "))
    if wrong.any():
        row = int(wrong.argmax())
        raise InputError(
            f"There are {table.widths[row]} cells in {table.where(row)}, under {width} headings. "
            f"Give every column a heading and every row all its cells, and put quotation marks "
            f"round any value that holds {table.delimiter!r}, such as a decimal comma."
        )
    named = max(j for j, name in enumerate(table.header) if name) + 1
    usual = np.bincount(table.widths).argmax()
    odd = (table.widths < named) | (table.widths > max(width, usual))
    if odd.any():
        row = int(odd.argmax())
        notes.warn(
            f"{count(odd.sum(), 'row')} had more or fewer cells than the {width} headings, first "
            f"{table.where(row)} with {table.widths[row]}. The difference was taken to be blank "
            "cells at the end: check that no value has slipped under another heading."
        )
