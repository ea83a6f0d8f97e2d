"""A table as it was saved: the cells of the wanted columns, and where each came from."""

from __future__ import annotations

import dataclasses
import datetime
import decimal
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from lsbvar.errors import InputError, unknown

Wanted = Callable[[str], bool]  # whether a column with this heading may be needed

EXACT = 2**53  # past this, a float can't hold every integer
INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\u00ad"))
NARROW = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # ｆｅｍａｌｅ is female
FULL_WIDTH = re.compile(r"[\s\d.,+\-．，＋－]+")  # a number typed on an East Asian keyboard


def clean(text: str) -> str:
    """Text without its padding, in one Unicode form."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(INVISIBLE))
        if FULL_WIDTH.fullmatch(text):
            text = unicodedata.normalize("NFKC", text)
    text = text.strip()
    # ="007" is how exports keep a spreadsheet from turning text into a number.
    return text[2:-1].strip() if text[:2] == '="' and text[-1] == '"' else text


def fold(text: str) -> str:
    """What is left of a name or a level when spacing and letter case are set aside."""
    text = " ".join(clean(text).split())
    return (text if text.isascii() else text.translate(NARROW)).casefold()


def natural(text: str) -> tuple[Any, ...]:
    """A sort key that puts S2 before S10."""
    pieces: list[Any] = re.split(r"([0-9]{1,100})", text.casefold())
    pieces[1::2] = map(int, pieces[1::2])
    return pieces, text


@dataclass(frozen=True)
class Column:
    """Each distinct cell once, so that a million rows cost little more than their variety."""

    name: str
    text: np.ndarray  # (cells,) str objects; "" if the cell is blank or a number
    stored: np.ndarray  # (cells,) the number, where the format keeps it as one; else NaN
    index: np.ndarray  # (rows,) each row's cell
    labels: dict[float, str] = field(default_factory=dict)  # Stata and SPSS value labels
    categorical: bool = False  # declared so by the format
    order: tuple[str, ...] = ()  # of an ordered categorical
    headings: np.ndarray | None = None  # (rows,) in a wide table, each row's own column

    @property
    def blank(self) -> np.ndarray:
        """(cells,) whether each is empty."""
        return (self.text == "") & np.isnan(self.stored)

    def typed(self, cell: int) -> str:
        """One cell as text."""
        value = float(self.stored[cell])
        if value != value:
            return str(self.text[cell])
        return str(int(value)) if value.is_integer() else repr(value)

    def words(self) -> list[str]:
        """Every cell as text, value labels applied."""
        return [self.labels.get(v) or self.typed(j) for j, v in enumerate(self.stored.tolist())]

    def first_row(self, cells: np.ndarray) -> int:
        """The first row that holds one of the cells in a mask."""
        return int(cells[self.index].argmax())

    def take(self, rows: np.ndarray) -> Column:
        index, used = pd.factorize(self.index[rows])
        headings = None if self.headings is None else self.headings[rows]
        return dataclasses.replace(
            self, text=self.text[used], stored=self.stored[used], index=index, headings=headings
        )


def make_column(name: str, values: Any) -> Column:
    """A column from an array or Series of any type."""
    if getattr(values.dtype, "name", "") == "category":
        categories = make_column(name, values.cat.categories)
        order = [categories.typed(j) for j in categories.index] if values.cat.ordered else []
        codes = values.cat.codes.to_numpy()
        return Column(
            name,
            np.append(categories.text, ""),
            np.append(categories.stored, np.nan),
            np.append(categories.index, len(categories.text))[codes],
            categorical=True,
            order=tuple(order),
        ).take(np.arange(len(codes)))
    try:
        index, distinct = pd.factorize(values)
    except TypeError as error:
        raise InputError(f"Column {name!r} holds lists or records, not single values.") from error
    cells = np.asarray(distinct) if distinct.dtype.kind in "fiu" else distinct
    if cells.dtype.kind == "f" or (cells.dtype.kind in "iu" and (abs(cells) < EXACT).all()):
        if cells.dtype.kind == "f" and cells.dtype.itemsize < 8:
            cells = cells.astype(str)  # a single-precision 12.3 means 12.3, not 12.30000019
        text, stored = np.full(len(cells), "", dtype=object), cells.astype(np.float64)
    elif pd.api.types.infer_dtype(cells) == "string":
        text, stored = (
            _clean_all(list(np.asarray(cells, dtype=object))),
            np.full(len(cells), np.nan),
        )
    else:
        split = [clean(c) if type(c) is str else _cell(c) for c in pd.Index(cells).tolist()]
        text = np.array([c if type(c) is str else "" for c in split], dtype=object)
        stored = np.array([np.nan if type(c) is str else c for c in split], dtype=np.float64)
    if (index < 0).any():
        index = np.where(index < 0, len(text), index)
        text, stored = np.append(text, ""), np.append(stored, np.nan)
    return Column(name, text, stored, index)


def _clean_all(texts: list[str]) -> np.ndarray:
    joined = "".join(texts)
    plain = joined.isascii() and '="' not in joined
    return np.array(list(map(str.strip if plain else clean, texts)), dtype=object)


def _cell(value: Any) -> str | float:
    if isinstance(value, bool | np.bool_):
        return str(value)
    if isinstance(value, datetime.timedelta):
        return value.total_seconds() / 86400
    if isinstance(value, Integral) and abs(int(value)) >= EXACT:
        return str(value)
    if isinstance(value, Real | decimal.Decimal):
        return float(str(value)) if isinstance(value, np.floating) else float(value)
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    return clean(value.decode(errors="backslashreplace") if type(value) is bytes else str(value))


def stack(name: str, columns: Sequence[Column]) -> Column:
    """Columns one under another."""
    offsets = np.cumsum([0] + [len(column.text) for column in columns])
    return Column(
        name,
        np.concatenate([column.text for column in columns]),
        np.concatenate([column.stored for column in columns]),
        np.concatenate([c.index + offset for c, offset in zip(columns, offsets, strict=False)]),
        labels={code: label for column in columns for code, label in column.labels.items()},
        categorical=any(column.categorical for column in columns),
    )


@dataclass(frozen=True)
class Table:
    name: str  # the file, sheet or DataFrame, as messages call it
    header: list[str]  # every heading, wanted or not
    columns: list[Column]  # the wanted ones
    rows: np.ndarray  # (rows,) the number or label that the user knows each row by
    delimiter: str | None = None  # of a text file
    widths: np.ndarray | None = None  # (rows,) in a text file, cells on the line
    spills: np.ndarray | None = None  # (rows,) whether any text lies past the last heading
    peers: tuple[Column, ...] = ()  # of the other table of the same study

    def find(self, name: str) -> Column | None:
        """The column of that name, spacing and case aside, called as the user called it."""
        found = [column for column in self.columns if column.name == clean(name)]
        found = found or [column for column in self.columns if fold(column.name) == fold(name)]
        if len(found) > 1:
            raise InputError(
                f"{self.name} has {len(found)} columns called {name!r}. Rename all but one."
            )
        return dataclasses.replace(found[0], name=name) if found else None

    def column(self, name: str) -> Column:
        found = self.find(name)
        if found is None:
            raise self.no_column(name)
        return found

    def no_column(self, name: str, others: Iterable[str] = ()) -> NoColumn:
        error = unknown("column", name, dict.fromkeys(filter(None, [*self.header, *others])))
        return NoColumn(f"{error} (Read from {self.name}.)", name, self)

    def where(self, row: int) -> str:
        return f"row {self.rows[row]} of {self.name}"

    def point(self, column: Column, row: int) -> str:
        """The words that open a message about one cell."""
        name = column.name if column.headings is None else column.headings[row]
        return f"Column {name!r} has {column.typed(column.index[row])!r} in {self.where(row)}"

    def take(self, rows: np.ndarray) -> Table:
        return dataclasses.replace(
            self,
            columns=[column.take(rows) for column in self.columns],
            rows=self.rows[rows],
            widths=None if self.widths is None else self.widths[rows],
            spills=None if self.spills is None else self.spills[rows],
        )


class NoColumn(InputError):
    """It keeps the table, whose layout may show what was meant."""

    def __init__(self, message: str, name: str, table: Table) -> None:
        super().__init__(message)
        self.name, self.table = name, table

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return InputError, (str(self),)


def heading(cell: Any) -> str:
    """A header cell as a name."""
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return "" if cell is None else clean(str(cell))
