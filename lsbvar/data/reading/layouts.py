"""When a table can't be read as asked: which layout it has, and the options that would read it."""

from __future__ import annotations

import contextlib
import os
import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from lsbvar.data.advice import Mendable, spell
from lsbvar.data.formula import mentioned
from lsbvar.data.notes import Notes, some
from lsbvar.data.reading.files.table import Column, NoColumn, Table, fold, natural
from lsbvar.data.reading.keywords import Options
from lsbvar.data.reading.tables.merging import Conflict
from lsbvar.data.reading.tables.numbers import is_number, survey
from lsbvar.data.reading.tables.sources import headless, open_whole
from lsbvar.data.reading.tables.wide import bare_visit, stems_of
from lsbvar.errors import InputError

LARGEST = 2**27  # bytes of a file that is read again, whole, for the sake of a message
VALUE = re.compile(r"val|result|measurement|score|amount|stresn|orres|reading|response")


@contextlib.contextmanager
def recognising(options: Options) -> Iterator[None]:
    """Add to an error about a column, or about repeated rows, what the table's layout suggests."""
    try:
        yield
    except NoColumn as error:
        raise _for_column(error, options) or error from None
    except Conflict as error:
        raise _for_conflict(error, options) from None


def _whole(options: Options) -> Table | None:
    with contextlib.suppress(InputError, OSError):
        if not isinstance(options.path, str | os.PathLike) or (
            os.path.getsize(os.path.expanduser(options.path)) < LARGEST
        ):
            return open_whole(options, Notes())
    return None


def _for_column(error: NoColumn, options: Options) -> InputError | None:
    header = [name for name in error.table.header if name]
    bare = [name for name in header if bare_visit(name, options)]
    numbers = list(filter(is_number, header))
    if 2 * len(numbers) >= len(header) > 1 and not _is_series(numbers):
        return headless(error.table) if not options.columns else None
    if fold(error.name) == fold(options.id) or options.beep:
        return None
    measured = error.name in mentioned(options.responses + options.varying)
    if not options.measure and measured and (mend := _measures(error.name, bare, options)):
        return Mendable(
            f"{error.table.name} has no column {error.name!r}, but its column {mend['measure']!r} "
            f"names such a measure. For a table with a row for each, give {spell(**mend)}",
            mend,
        )
    if options.measure or not (measured or error.name == options.time):
        return None
    stems = stems_of(header, options)
    asked = [s for s in stems if any(fold(name).startswith(fold(s)) for name in options.responses)]
    if options.wide:
        if not asked or not measured or set(asked) <= set(options.responses):
            return None
        mend = {"responses": asked}
        return Mendable(f"{error} Name a variable without its visit: {spell(**mend)}", mend)
    if set(map(fold, stems)) & set(map(fold, mentioned(options.responses))) or (
        len(bare) > 2 and len(options.responses) == 1 and options.responses[0] not in bare
    ):
        advice = "If each visit has its own column, give data.wide=true."
        return Mendable(f"{error} {advice}", {"wide": True})
    if (stems or len(bare) > 2) and error.name == options.time:
        mend = {"wide": True, "responses": asked or stems[:12] or ["value"]}
        return Mendable(f"{error} If each visit has its own column, give {spell(**mend)}", mend)
    return None


def _is_series(headings: list[str]) -> bool:
    """Whether numbers rise from one heading to the next, as years do and a row of data doesn't."""
    try:
        numbers = [float(name) for name in headings]
    except ValueError:
        return False
    enough = len(numbers) > 3 or all(1500 < number < 2200 for number in numbers)
    return enough and bool((np.diff(numbers) > 0).all())


def _measures(name: str, bare: list[str], options: Options) -> dict[str, object] | None:
    """The options for a table in which `name` is not a heading, but a value of some column."""
    table = _whole(options)
    for at, column in enumerate(table.columns if table else []):
        levels = set(column.words()) if column.name and len(column.text) < 5000 else set()
        if table is None or not _among(name, levels):
            continue
        mend: dict[str, object] = {"measure": column.name}
        if options.wide or len(bare) > 2:
            mend |= {} if options.wide else {"wide": True}
        elif value := _value_column(table.columns[at + 1 :] + table.columns[:at], options):
            mend["value"] = value
        else:
            continue
        responses = [_among(response, levels) or response for response in options.responses]
        return mend | ({"responses": responses} if responses != options.responses else {})
    return None


def _among(name: str, levels: set[str]) -> str | None:
    """The name, if it is a level; else the one level that starts with it, as HEIGHTCM does."""
    if fold(name) in map(fold, levels):
        return name
    longer = [level for level in levels if fold(level).startswith(fold(name))]
    return longer[0] if len(longer) == 1 and len(name) > 2 and len(levels) <= 100 else None


def _value_column(columns: list[Column], options: Options) -> str | None:
    """The first column of numbers that is named as a value, or else the first of any name."""
    taken = {fold(name) for name in (options.id, *options.time_columns, *options.baseline, "")}
    numeric = []
    for column in columns:
        numbers, text = survey(column, [])
        if (
            fold(column.name) not in taken
            and numbers[column.index].sum() > text[column.index].sum()
        ):
            numeric.append(column.name)
    return next((name for name in numeric if VALUE.search(fold(name))), next(iter(numeric), None))


def _for_conflict(error: Conflict, options: Options) -> InputError:
    if (column := _separating(error, options)) is not None:
        levels = sorted(set(column.words()) - {""}, key=natural)
        opening = f"{error} Column {column.name!r} ({some(levels)}) tells such rows apart."
        counts = all(re.search(r"[0-9]", level) and len(level) < 9 for level in levels)
        if counts and not (options.beep or options.wide or options.diary or options.schedule):
            mend: dict[str, object] = {"time": [options.time, column.name]}
            return Mendable(
                f"{opening} If it numbers the beeps of a day, give {spell(**mend)} with "
                "structure=diary.",
                mend,
            )
        if not counts and len(options.responses) == 1 and not options.measure:
            mend = {"measure": column.name, "value": options.responses[0], "responses": levels[:12]}
            mend = {key: value for key, value in mend.items() if key != "value" or not options.wide}
            return Mendable(f"{opening} If it names what was measured, give {spell(**mend)}", mend)
        return InputError(
            f"{opening} Keep the rows of one of its values, or work it into the time."
        )
    if options.duplicates != "error":
        return InputError(f"{error} Categories have no mean: give data.duplicates=first or last.")
    return Mendable(
        f"{error} Correct them, or give data.duplicates=mean, first or last.",
        {"duplicates": "mean"},
    )


def _separating(error: Conflict, options: Options) -> Column | None:
    """The column of fewest values that accounts for the rows' disagreement, if most disagree."""
    sizes = np.bincount(error.record)
    if 2 * (sizes[error.record] > 1).sum() <= len(error.record) or not (table := _whole(options)):
        return None
    rows, values = pd.Index(table.rows).get_indexer(error.rows), pd.Series(error.values)

    def scatter(*groups: np.ndarray) -> float:
        return (values - values.groupby(list(groups)).transform("median")).abs().sum()

    used = {"", *map(fold, (*mentioned(options.responses + options.varying), options.time or ""))}
    columns = [column.take(rows) for column in table.columns if fold(column.name) not in used]
    total = scatter(error.record)
    for column in sorted(columns, key=lambda column: len(column.text)):
        if len(column.text) <= 5 * sizes.max() and scatter(error.record, column.index) < total / 5:
            return column
    return None
