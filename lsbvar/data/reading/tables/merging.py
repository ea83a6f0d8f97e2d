"""Several rows that speak of one thing: a subject, or a subject at one time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lsbvar.data.reading.files.table import Table


@dataclass(frozen=True)
class Rows:
    """The rows of the main table, and then those of the baseline table."""

    subject: np.ndarray  # position in `ids`; −1 for an id that only the baseline table has
    ids: list[str]
    tables: list[Table]

    def where(self, row: int) -> str:
        n = len(self.tables[0].rows)
        return self.tables[0].where(row) if row < n else self.tables[1].where(row - n)


def collapse(
    group: np.ndarray, values: np.ndarray, n_groups: int
) -> tuple[np.ndarray, tuple[int, int] | None]:
    """Each group's one value, and two rows that disagree, if any do. Group −1 is left out."""
    rows = np.flatnonzero((group >= 0) & ~np.isnan(values))
    merged = np.full(n_groups, np.nan)
    merged[group[rows]] = values[rows]
    differ = rows[values[rows] != merged[group[rows]]]
    if not len(differ):
        return merged, None
    members = rows[group[rows] == group[differ[0]]]
    return merged, (int(members[0]), int(members[values[members] != values[members[0]]][0]))
