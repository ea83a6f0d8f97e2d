"""Which row of a file holds the column names, if any does."""

from __future__ import annotations

import re
from collections.abc import Sequence

from lsbvar.data.reading.files.table import Wanted, clean, fold
from lsbvar.data.reading.keywords import Options
from lsbvar.errors import InputError

SEARCHED = 200  # rows
WORDLESS = re.compile(r"[\W\d_]*")


def header_score(cells: Sequence[str], wanted: Wanted, options: Options) -> tuple[int, bool, int]:
    """How much a row looks like the header: the wanted names in it, above all the id's.

    With none of them, it is the first row that is wider than a title or a 'Source:' line.
    """
    names = set(map(fold, cells)) - {""}
    # A row of data may hold numbers that pass for visits, and a long text that opens with a name.
    score = sum(wanted(name) for name in names if len(name) <= 30 and not WORDLESS.fullmatch(name))
    score += 1000 * (fold(options.id) in names)
    width = len(options.columns or "") == len(cells) if options.columns else min(len(names), 3)
    return score, len(names) > 1, 0 if score else width


def given_names(first: Sequence[str], name: str, options: Options) -> list[str] | None:
    """The user's names for the columns, unless the first row shows that the file has its own."""
    if not options.columns or (fold(options.id) in map(fold, first) and not options.header_row):
        return None
    if not len(options.columns) <= len(first) or any(first[len(options.columns) :]):
        raise InputError(
            f"data.columns has {len(options.columns)} names, but {name} has {len(first)} columns: "
            f"its first row is {', '.join(first[:30])}. Name every column, in order."
        )
    return list(map(clean, options.columns))
