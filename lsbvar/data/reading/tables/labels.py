"""Ids and category levels: text that must stay text."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lsbvar.data.notes import Notes, some
from lsbvar.data.reading.files.table import EXACT, Column, Table, fold, natural
from lsbvar.data.reading.keywords import Options
from lsbvar.data.reading.tables.numbers import (
    coded,
    is_placeholder,
    note_missing,
    read_numbers,
    survey,
)
from lsbvar.errors import InputError

INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")
WHOLE = re.compile(r"(-?[0-9]+)[.,]00?")  # an integer that has been through a float
ROUNDED = re.compile(r"[0-9][.,][0-9]+E\+[0-9]{2}", re.IGNORECASE)
TWO_LETTERS = re.compile(r"[A-Z]{2}")


@dataclass(frozen=True)
class Values:
    """A covariate: numbers, or positions in `levels`. NaN is missing in both."""

    data: np.ndarray
    levels: list[str] | None = None

    def show(self, value: float) -> str:
        return f"{value:.15g}" if self.levels is None else repr(self.levels[int(value)])


def read_ids(table: Table, options: Options, notes: Notes) -> tuple[np.ndarray, list[str]]:
    """Each row's position among the ids, and the ids as typed, in natural order."""
    column = table.column(options.id)
    words = column.words() if _all_labelled(column, np.isnan(column.stored)) else None
    if words is None or len(set(words)) < len(words):
        words = [column.typed(cell) for cell in range(len(column.text))]
    rounded = np.array([bool(ROUNDED.fullmatch(word)) for word in words], dtype=bool)
    rounded |= np.abs(column.stored) >= EXACT
    if rounded.any():
        raise InputError(
            f"{table.point(column, column.first_row(rounded))}: a long id that was stored as a "
            "number and may have lost its last digits. Export the ids again, as text."
        )
    if all(WHOLE.fullmatch(word) for word in words):
        words = [word.replace(",", ".").partition(".")[0] for word in words]

    ids = sort_ids(set(words))
    doubtful = [word for word in ids if is_placeholder(word) and word not in options.not_missing]
    for word in doubtful:
        others = [other for other in ids if other not in doubtful]
        opening = table.point(column, column.first_row(column.text == word))
        if others and all(other.isdigit() for other in others):
            raise InputError(
                f"{opening}, among numbers. Fill in the id or delete the row; if it is a real id, "
                f"give data.not_missing=[{word!r}]."
            )
        if not all(TWO_LETTERS.fullmatch(other) for other in [word, *others]):
            notes.warn(f"{opening}. It was kept as an id: if the id is missing, delete the row.")
    seen: dict[str, str] = {}
    for word in ids:
        if (twin := seen.setdefault(fold(word), word)) != word:
            notes.warn(
                f"Ids such as {twin!r} and {word!r} differ only in case or spacing, and were kept "
                "as two subjects."
            )
            break
    position = {word: j for j, word in enumerate(ids)}
    return np.array([position[word] for word in words])[column.index], ids


def sort_ids(ids: set[str]) -> list[str]:
    """Integers by value, then the rest: an order that no added or dropped subject can disturb."""
    integers = {word for word in ids if INTEGER.fullmatch(word)}
    if len(integers) == len(ids):
        return sorted(ids, key=int)
    negative = {word for word in integers if word[0] == "-"}
    return sorted(negative, key=int) + sorted(ids - negative, key=natural)


def id_array(ids: Sequence[str]) -> np.ndarray:
    if all(INTEGER.fullmatch(word) for word in ids):
        return np.array([int(word) for word in ids], dtype=np.int64)
    return np.array(ids, dtype=object)


def read_covariate(
    table: Table, column: Column, categorical: bool | None, options: Options, notes: Notes
) -> Values:
    """A covariate, as levels or as numbers. With `categorical=None` its cells decide."""
    if categorical is None:
        categorical = _looks_categorical(column, options)
    if categorical:
        return _read_levels(table, column, options, notes)
    advice = f" If its values are categories, give data.categorical=[{column.name!r}]."
    return Values(read_measure(table, column, options, notes, advice))


def read_measure(
    table: Table, column: Column, options: Options, notes: Notes, advice: str = ""
) -> np.ndarray:
    """Numbers. A few labelled values among them are usually reasons for a missing one."""
    values = read_numbers(table, column, options, notes, advice=advice)
    if column.labels:
        present = np.unique(values[~np.isnan(values)]).tolist()
        labelled = [f"{v:g} ({column.labels[v]})" for v in present if v in column.labels]
        if 0 < len(labelled) < len(present):
            notes.warn(
                f"{column.name}: the labelled values {some(labelled)} were read as numbers. "
                "List in data.missing any that stand for a missing value."
            )
    return values


def level_key(text: str) -> str:
    whole = WHOLE.fullmatch(text)
    return whole[1] if whole else fold(text)


def sort_levels(levels: Sequence[str], order: Sequence[str] = ()) -> list[str]:
    """In the `order` of an ordered categorical; else by value, or in natural order."""
    if order:
        rank = {level_key(level): j for j, level in enumerate(order)}
        return sorted(sort_levels(levels), key=lambda level: rank.get(level_key(level), len(rank)))
    try:
        return sorted(levels, key=lambda level: (int(level), level))
    except ValueError:
        return sorted(levels, key=lambda level: natural(level_key(level)))


def _all_labelled(column: Column, ignored: np.ndarray) -> bool:
    return bool(column.labels) and all(v in column.labels for v in column.stored[~ignored].tolist())


def _looks_categorical(column: Column, options: Options) -> bool:
    codes = options.codes(column.name)
    numeric, other = survey(column, codes)
    ignored = ~numeric | np.isin(column.stored, [c for c in codes if not isinstance(c, str)])
    if column.categorical or (not ignored.all() and _all_labelled(column, ignored)):
        return True
    # Mostly numbers with some text is a numeric column with mistakes in it.
    return bool(
        other.sum() >= numeric.sum() and other[column.index].sum() > numeric[column.index].sum()
    )


def _read_levels(table: Table, column: Column, options: Options, notes: Notes) -> Values:
    words = [" ".join(word.split()) for word in column.words()]
    words = [whole[1] if (whole := WHOLE.fullmatch(word)) else word for word in words]
    codes = options.codes(column.name)
    listed = coded(words, codes) | coded(map(column.typed, range(len(words))), codes)
    real = {*options.not_missing, *(["-"] if "+" in words else [])}
    missing = listed | np.array([is_placeholder(w) and w not in real for w in words], dtype=bool)

    doubtful = missing & ~listed & (column.text == "NA")
    others = [word for word, gone in zip(words, missing, strict=True) if not gone]
    if doubtful.any() and others and all(TWO_LETTERS.fullmatch(word) for word in others):
        raise InputError(
            f"{table.point(column, column.first_row(doubtful))}, among codes such as "
            f"{min(others)!r}. Give data.not_missing=[NA] if it is a level (Namibia, North "
            "America), or data.missing=[NA] if it is missing."
        )
    note_missing(column, missing, notes)

    spellings: dict[str, Counter[str]] = {}
    rows = np.bincount(column.index, minlength=len(words))
    for cell in np.flatnonzero(~missing):
        spellings.setdefault(level_key(words[cell]), Counter())[words[cell]] += rows[cell]
    levels = sort_levels([max(sorted(seen), key=seen.__getitem__) for seen in spellings.values()])
    position = {level_key(level): j for j, level in enumerate(levels)}
    for level in levels:
        if len(seen := spellings[level_key(level)]) > 1:
            notes.add(f"{column.name}: {some(map(repr, sorted(seen)))} are one level, {level!r}.")
    data = np.array([position.get(level_key(word), np.nan) for word in words], dtype=float)
    data[missing] = np.nan
    return Values(data[column.index], levels)
