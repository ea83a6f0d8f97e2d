"""Excel workbooks. Only cells that hold something are kept, however far out a stray one lies."""

from __future__ import annotations

import contextlib
import io
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from lsbvar.data.notes import Notes, count, some
from lsbvar.data.reading.files.headers import SEARCHED, given_names, header_score
from lsbvar.data.reading.files.table import Table, Wanted, fold, heading, make_column
from lsbvar.data.reading.keywords import Options
from lsbvar.errors import InputError, unknown

Sheet = dict[int, dict[int, Any]]  # by row and then by column, both from 0
UNCACHED = object()  # a formula that was saved without its result


def read_sheets(raw: bytes, modern: bool) -> dict[str, Sheet]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about styles and extensions, not values
        return _read_xlsx(raw) if modern else _read_xls(raw)


def _filled(rows: Iterable[Iterable[Any]]) -> Sheet:
    kept = ({j: v for j, v in enumerate(row) if v is not None and v != ""} for row in rows)
    return {row: cells for row, cells in enumerate(kept) if cells}


def _read_xls(raw: bytes) -> dict[str, Sheet]:
    import xlrd

    book = xlrd.open_workbook(file_contents=raw, ragged_rows=True, logfile=io.StringIO())

    def content(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE and 0 <= cell.value < 2_900_000:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if cell.value < 1 else moment
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return "#N/A"
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    return {s.name: _filled(map(content, row) for row in s.get_rows()) for s in book.sheets()}


def _read_xlsx(raw: bytes) -> dict[str, Sheet]:
    import openpyxl

    def read(results: bool) -> dict[str, Sheet]:
        def content(cell: Any) -> Any:
            if cell.data_type == "f":
                return UNCACHED
            return " " if cell.data_type == "str" else cell.value  # a formula that gives ""

        book = openpyxl.load_workbook(
            io.BytesIO(raw), read_only=True, data_only=results, keep_links=False
        )
        with contextlib.closing(book):
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # else every row is as wide as the widest
            return {s.title: _filled(map(content, row) for row in s.rows) for s in book.worksheets}

    sheets = read(results=False)
    if any(UNCACHED in cells.values() for sheet in sheets.values() for cells in sheet.values()):
        for name, sheet in read(results=True).items():
            for row, cells in sheet.items():
                sheets[name].setdefault(row, {}).update(cells)
    return sheets


def _line(cells: dict[int, Any]) -> list[str]:
    values = (cells.get(j) for j in range(max(cells, default=-1) + 1))
    return ["" if value is UNCACHED else heading(value) for value in values]


def from_workbook(
    sheets: dict[str, Sheet],
    name: str,
    wanted: Wanted,
    keep: Wanted,
    options: Options,
    notes: Notes,
) -> Table:
    title, at = _find_header(sheets, name, wanted, options)
    sheet = sheets[title]
    if len(sheets) > 1:
        name = f"sheet {title!r} of {name}"
        notes.add(f"Read {name}.")
    header = _line(sheet.get(at, {}))
    if names := given_names(header, name, options):
        header, at = names, at if options.header_row else -1
    if min(sheet) < at:
        notes.add(f"The header of {name} is row {at + 1}; the text above it was skipped.")
    # A blank row is kept where it parts others, since it may set off a row of totals.
    rows = sorted({row - step for row in sheet for step in (0, 1) if row - step > at})
    columns = []
    for j, label in enumerate(header):
        if keep(label):
            cells = np.array([sheet.get(row, {}).get(j, "") for row in rows], dtype=object)
            _check_formulas(cells, rows, f"Column {label!r} of {name}", notes)
            columns.append(make_column(label, cells))
    return Table(name, header, columns, np.array(rows, dtype=np.int64) + 1)


def _find_header(
    sheets: dict[str, Sheet], name: str, wanted: Wanted, options: Options
) -> tuple[str, int]:
    names = [n for n in sheets if options.sheet is None or fold(n) == fold(options.sheet)]
    if not names:
        raise unknown("sheet", options.sheet, sheets)
    first = (options.header_row or 1) - 1
    found = {}
    for title in names:
        top = range(first, first + (1 if options.header_row else SEARCHED))
        ranks = {
            row: header_score(_line(sheets[title][row]), wanted, options)
            for row in top
            if row in sheets[title]
        }
        if ranks:
            found[title] = max(ranks.values()), max(ranks, key=ranks.__getitem__)
    if not found:
        raise InputError(f"{name} is empty: there is no header, and no rows.")
    most = max(rank for rank, _ in found.values())
    best = [title for title, (rank, _) in found.items() if rank == most]
    if len(best) > 1 and (most[0] or options.columns):
        raise InputError(
            f"Several sheets of {name} have the wanted columns: {some(best)}. Choose one with "
            "data.sheet (data.baseline_sheet for the baseline covariates)."
        )
    return best[0], found[best[0]][1]


def _check_formulas(cells: np.ndarray, rows: list[int], column: str, notes: Notes) -> None:
    lacking = np.array([cell is UNCACHED for cell in cells], dtype=bool)
    if lacking.any():
        cells[lacking] = ""
        problem = (
            f"{column} has {count(lacking.sum(), 'formula')} with no saved result, first in row "
            f"{rows[int(lacking.argmax())] + 1}"
        )
        advice = "Open the workbook in Excel or LibreOffice, and save it again."
        if (cells == "").all():
            raise InputError(f"{problem}. {advice}")
        notes.warn(f"{problem}, read as missing. {advice}")
