"""A table with one row for each measure, in which one column names it and another has its value."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Collection

import numpy as np

from lsbvar.data.notes import Notes, count, some
from lsbvar.data.reading.files.table import Column, Table, fold, natural
from lsbvar.data.reading.tables.numbers import is_placeholder
from lsbvar.errors import InputError


def spread(table: Table, measure: str, value: str, wanted: Collection[str], notes: Notes) -> Table:
    """The table with a column for each wanted measure, blank on the rows of the others."""
    naming, values = table.column(measure), table.column(value)
    if values.blank[values.index].all():
        raise InputError(f"Column {values.name!r} is empty: every value in it is missing.")
    words = naming.words()
    spelling = {fold(word): word for word in sorted(words, reverse=True)}
    names = {
        key: word for key, word in spelling.items() if key in wanted or not is_placeholder(word)
    }
    keys = np.array([fold(word) for word in words], dtype=object)[naming.index]
    if (nameless := ~np.isin(keys, list(names)) & ~values.blank[values.index]).any():
        notes.warn(
            f"Left out {count(nameless.sum(), 'row')} with a {value} but no {measure}, first "
            f"{table.where(int(nameless.argmax()))}."
        )
    if unused := sorted((word for key, word in names.items() if key not in wanted), key=natural):
        notes.add(f"Not used, of the measures in {measure}: {some(unused, 10)}.")
    letters = {re.sub(r"[\W_]", "", key): word for key, word in names.items() if key in wanted}
    for word in unused:
        if twin := letters.get(re.sub(r"[\W_]", "", fold(word))):
            notes.warn(f"{measure} has {word!r} beside {twin!r}. Its rows were not used as {twin}.")
    columns = [_only(values, keys == key, word) for key, word in names.items() if key in wanted]
    others = [column for column in table.columns if fold(column.name) != fold(value)]
    header = [name for name in table.header if fold(name) != fold(value)]
    return dataclasses.replace(
        table, header=sorted(names.values(), key=natural) + header, columns=columns + others
    )


def _only(values: Column, rows: np.ndarray, name: str) -> Column:
    headings = np.full(len(rows), values.name, dtype=object)
    return dataclasses.replace(
        values,
        name=name,
        text=np.append(values.text, ""),
        stored=np.append(values.stored, np.nan),
        index=np.where(rows, values.index, len(values.text)),
        headings=headings if values.headings is None else values.headings,
    ).take(np.arange(len(rows)))
