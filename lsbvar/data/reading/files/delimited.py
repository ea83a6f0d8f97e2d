"""Delimited text: its encoding, its delimiter and its header are found from the wanted names."""

from __future__ import annotations

import codecs
import csv
import dataclasses
import io
import itertools
from array import array
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lsbvar.data.notes import Notes
from lsbvar.data.reading.files.headers import SEARCHED, given_names, header_score
from lsbvar.data.reading.files.table import (
    Column,
    Table,
    Wanted,
    heading,
    make_column,
)
from lsbvar.data.reading.keywords import Options
from lsbvar.errors import InputError

DELIMITERS = ",;\t| "
MARKS = {  # UTF-32 first, since its mark starts like UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("cp932", "gbk", "cp949", "cp950", "cp850", "mac_roman"),
)
CHUNK = 400_000  # cells held as Python lists at a time


Score = tuple[int, int, int]


class Header(NamedTuple):
    score: Score
    cells: list[str]
    encoding: str
    guessed: bool  # whether other encodings would do too
    delimiter: str
    skip: int  # lines above it


def read_delimited(
    raw: bytes, name: str, wanted: Wanted, keep: Wanted, options: Options, notes: Notes
) -> Table:
    """The columns that `keep` accepts, under the header that `wanted` finds."""
    _, cells, encoding, guessed, delimiter, skip = find_header(raw, name, wanted, options)
    header = given_names(cells, name, options)
    if header is not None and not options.header_row:
        skip = 0  # a first row that is cut short must not pass for a title
    reader = _split(itertools.islice(_lines(raw, encoding), skip, None), delimiter)
    try:
        if header is None or options.header_row:
            own = [heading(cell) for cell in _uncomment(next(reader), wanted)]
            header = header or own
        table = _read_rows(reader, header, name, skip, delimiter, keep)
    except csv.Error as error:
        raise InputError(
            f"{name} can't be split into cells at line {skip + reader.line_num} ({error}). "
            "Look for an unclosed quotation mark above it."
        ) from error
    if any(line.strip(DELIMITERS + "\n") for line in itertools.islice(_lines(raw, encoding), skip)):
        notes.add(f"The header of {name} is row {skip + 1}; the text above it was skipped.")
    if guessed:
        accented = (text for column in table.columns for text in column.text if not text.isascii())
        if sample := next(accented, None):
            notes.warn(
                f"{name} is not Unicode, and was read as {encoding}. If {sample!r} looks wrong, "
                "name the code page, as in data.encoding=cp1250."
            )
    return table


def _encodings(raw: bytes, name: str, given: str | None) -> list[str]:
    """The encodings that the file may be in: one, unless it is in an unnamed code page."""
    marked = next((encoding for mark, encoding in MARKS.items() if raw.startswith(mark)), None)
    even, odd = raw[0:2000:2].count(0), raw[1:2000:2].count(0)
    if not (marked or given) and max(even, odd) > min(len(raw), 2000) / 8:
        marked = "utf-16-le" if odd > even else "utf-16-be"
    try:
        text = raw.decode(marked or given or "utf-8")
    except LookupError as error:
        raise InputError(f"Unknown data.encoding {given!r}. Try utf-8 or cp1252.") from error
    except UnicodeError as error:
        if marked or given:
            raise InputError(
                f"{name} is not valid {marked or given} text ({error}). "
                "Save it again as UTF-8, or check data.encoding."
            ) from error
        _check_mixed(raw, name)
        text, found = raw.decode("latin-1"), [c for c in CODE_PAGES if _decodes(raw, c)]
    else:
        found = [marked or given or "utf-8"]
    if "\0" in text:
        row = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(
            f"{name} has a zero byte in row {row}, so it is damaged or not text; nor is it an "
            "Excel, Parquet, Stata, SPSS or SAS file. Save it again as CSV."
        )
    return found


def _check_mixed(raw: bytes, name: str) -> None:
    """Refuse UTF-8 with a few lines in a code page: no one encoding reads it right."""
    lines = {row: line for row, line in enumerate(raw.splitlines(), 1) if not line.isascii()}
    broken = [row for row, line in lines.items() if not _decodes(line, "utf-8")]
    if 2 * len(broken) < len(lines):
        raise InputError(
            f"{name} is UTF-8, but row {broken[0]} is in another encoding. Retype its accented "
            "letters; or if the whole file is in a code page, name it with data.encoding."
        )


def _decodes(raw: bytes, encoding: str) -> bool:
    try:
        raw.decode(encoding)
    except UnicodeError:
        return False
    return True


def _lines(raw: bytes, encoding: str) -> Iterator[str]:
    # Ctrl-Z is the end-of-file mark of DOS programs.
    return io.TextIOWrapper(io.BytesIO(raw.removesuffix(b"\x1a")), encoding)


def _split(lines: Any, delimiter: str) -> Any:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def find_header(raw: bytes, name: str, wanted: Wanted, options: Options) -> Header:
    """The encoding, delimiter and row that show the most wanted names."""
    first = (options.header_row or 1) - 1
    last = first + (1 if options.header_row else SEARCHED)
    encodings, best = _encodings(raw, name, options.encoding), None
    for encoding in encodings:
        lines = list(itertools.islice(_lines(raw, encoding), first, last))
        for skip in (skip for skip, line in enumerate(lines) if line.strip()):
            splits = _splits(lines[skip : skip + 12], wanted, options)
            for score, cells, delimiter in sorted(splits, key=lambda split: -len(split[1])):
                if best is None or score > best.score:
                    best = Header(
                        score, cells, encoding, len(encodings) > 1, delimiter, first + skip
                    )
    if best is None:
        at = f" at row {options.header_row}" if options.header_row else ""
        raise InputError(f"{name} is empty{at}: there is no header, and no rows.")
    return best


def _splits(
    lines: list[str], wanted: Wanted, options: Options
) -> Iterator[tuple[Score, list[str], str]]:
    """The first line as a header, under each delimiter."""
    for delimiter in options.delimiter or DELIMITERS:
        try:
            cells = _uncomment(next(_split(lines[:10], delimiter), []), wanted)
        except csv.Error:
            continue
        names, several, width = header_score(cells, wanted, options)
        # A title such as "height and weight by id and age" also names the columns.
        if delimiter == " " and (_is_title(lines, len(cells)) or _holds_a_row(cells)):
            names = width = 0
        several &= delimiter != " "
        # With the count of columns known, that says more than the kind of delimiter.
        yield (
            (names, width, several) if options.columns else (names, several, width),
            cells,
            delimiter,
        )


def _is_title(lines: list[str], width: int) -> bool:
    below = [line for line in lines[1:12] if line.strip()]
    return 2 * sum(len(line.split()) >= width for line in below) < len(below)


def _holds_a_row(cells: list[str]) -> bool:
    """Whether spaces have only cut up the text in a row that has another delimiter."""
    return any(cell.count(mark) > 2 for cell in cells for mark in ",;|")


def _uncomment(cells: list[str], wanted: Wanted) -> list[str]:
    """The header without the # that NumPy and others put before it."""
    if cells and cells[0].startswith("#") and not wanted(cells[0]):
        return [cells[0].lstrip("# "), *cells[1:]]
    return cells


def _read_rows(
    reader: Any, header: list[str], name: str, skip: int, delimiter: str, wanted: Wanted
) -> Table:
    width = max(len(header), 1)
    parts: dict[int, list[Any]] = {j: [] for j, text in enumerate(header) if wanted(text)}
    rows, widths, spills = array("q"), array("q"), []
    end, size = reader.line_num, max(CHUNK // width, 100)
    while True:
        chunk: list[str] = []  # flat, since a list for each row keeps the garbage collector busy
        for cells in reader:
            if not cells and widths and not widths[-1]:  # one blank row does for many
                end += 1
                continue
            rows.append(skip + end + 1)
            widths.append(len(cells))
            if reader.line_num > end + 1:
                _check_quote(cells, delimiter, width, f"row {rows[-1]} of {name}")
            end = reader.line_num
            if len(cells) != width:
                if "".join(cells[width:]).strip():
                    spills.append(len(rows) - 1)
                cells = (cells + [""] * width)[:width]
            chunk += cells
            if len(chunk) == size * width:
                break
        for j, part in parts.items():
            part.append(pd.factorize(np.array(chunk[j::width], dtype=object)))
        if len(chunk) < size * width:
            break
    spilt = np.zeros(len(rows), dtype=bool)
    spilt[spills] = True
    columns = [_join(header[j], parts.pop(j)) for j in list(parts)]
    return Table(name, header, columns, np.array(rows), delimiter, np.array(widths), spilt)


def _join(name: str, parts: list[tuple[np.ndarray, np.ndarray]]) -> Column:
    offsets = np.cumsum([0] + [len(cells) for _, cells in parts])
    index = np.concatenate([part[0] + at for part, at in zip(parts, offsets, strict=False)])
    column = make_column(name, np.concatenate([cells for _, cells in parts]))
    return dataclasses.replace(column, index=column.index[index])


def _check_quote(cells: list[str], delimiter: str, width: int, where: str) -> None:
    """Refuse a cell of several lines that has swallowed rows of the table."""
    for cell in cells:
        if "\n" in cell and cell.count(delimiter) >= width - 1:
            lines = cell.split("\n")
            if any(line.count(delimiter) == width - 1 for line in lines[1:]) or (
                len(lines) == 2 and cell.count(delimiter) == width - 1
            ):
                raise InputError(
                    f"A quotation mark opens in {where} and is not closed on that line, so the "
                    "rows below would be lost. Close it, or remove it."
                )
