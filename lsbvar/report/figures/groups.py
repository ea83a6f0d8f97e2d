"""Which clusters a figure shows, what it calls them, and the fit's tables about them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from lsbvar.posterior.fitted import once
from lsbvar.report.figures import inputs
from lsbvar.report.figures.style import GREY, MARKERS, colour, dash

if TYPE_CHECKING:
    from lsbvar.result import Fit

Clusters = Sequence[int] | int | None
#: "main", "binder" or "vi"; or a number of groups, as in `fit.partition("main", clusters=3)`.
Partition = str | int | None

_FEW = 5  # subjects
_SLIGHT = 0.02  # of all subjects


class Group(NamedTuple):
    """One cluster, or the small ones taken together."""

    numbers: tuple[int, ...]
    rows: np.ndarray  # its subjects' positions in the panel
    apart: bool = False  # the subjects that belong to no main cluster

    @property
    def pooled(self) -> bool:
        return self.apart or len(self.numbers) > 1

    @property
    def number(self) -> int:
        return self.numbers[0]

    @property
    def short(self) -> str:
        if self.apart:
            return "Apart"
        return f"{self.number}–{self.numbers[-1]}" if self.pooled else str(self.number)

    @property
    def name(self) -> str:
        return "Subjects apart" if self.apart else f"Cluster{'s' * self.pooled} {self.short}"

    @property
    def size(self) -> str:
        return f"n\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}{len(self.rows):,}"

    @property
    def title(self) -> str:
        return f"{self.name} ({self.size})"

    @property
    def colour(self) -> str:
        return GREY if self.pooled else colour(self.number - 1)

    @property
    def line(self) -> dict[str, Any]:
        return {"color": self.colour, "linestyle": dash(self.number - 1)}

    @property
    def mark(self) -> dict[str, Any]:
        marker = MARKERS[(self.number - 1) % len(MARKERS)]
        return {"color": self.colour, "marker": marker, "markersize": 4.5}


class Shown:
    """The `clusters` asked for; else the leading ones, one by one, and the rest as one group.

    There are at `most` so many `groups`, and `single` are those of one cluster each.
    """

    def __init__(
        self, fit: Fit, most: int = 21, clusters: Clusters = None, partition: Partition = None
    ) -> None:
        from lsbvar.posterior.clusters.partition import is_large

        self.fit, self._notes = inputs.require_fit(fit), []
        if partition is None and clusters is not None:
            # Only the Binder partition gives every small cluster a number.
            binder = range(fit.clustering("main").main + 1, len(fit.clustering().sizes) + 1)
            if any(number in binder for number in np.ravel(np.array(clusters, dtype=object))):
                partition = "binder"
                self._notes.append("Clusters are those of the Binder partition, not the main one.")
        self._loss = partition if isinstance(partition, str) else "main"
        self._count = None if isinstance(partition, str) else partition
        self.clustering = found = fit.clustering(self._loss, True, self._count)
        self._notes.append(found.note or "")

        numbers = list(range(1, len(found.sizes) + 1))
        parts: list[tuple[int, ...]]
        if clusters is not None:
            parts = [(n,) for n in inputs.choose("cluster", clusters, numbers, most, "clusters")[0]]
        else:
            alone, subjects = found.main, len(found.assignment)
            if self._loss != "main":  # clusters of a few stray subjects count among the rest
                large = is_large(found.sizes, subjects)
                alone = max(3, int((large | (found.sizes >= max(_FEW, _SLIGHT * subjects))).sum()))
            alone = min(alone, most - 1)
            parts = [*((n,) for n in numbers[:alone]), tuple(numbers[alone:])]
        self.groups = [
            Group(
                part,
                np.flatnonzero(np.isin(found.assignment + 1, part)),
                apart=clusters is None and part[0] > found.main,
            )
            for part in parts
            if part
        ]
        self.single = [group for group in self.groups if not group.pooled]

    @property
    def several(self) -> bool:
        """Whether the partition has clusters to compare."""
        return self.clustering.main > 1

    def notes(self, *, pooled: bool = False) -> list[str]:
        """What a figure must say of its clusters. `pooled` says that it shows the pooled group."""
        omitted = [] if pooled else [group for group in self.groups if group.pooled]
        return [*self._notes, *(f"{group.title} are left out." for group in omitted)]

    def table(self, method: str, **options: Any) -> pd.DataFrame:
        """What this method of the fit gives for these clusters."""
        return result(self.fit, method, loss=self._loss, clusters=self._count, **options)


def result(fit: Fit, method: str, **options: Any) -> pd.DataFrame:
    """A table that figures and sentences share, worked out once. Callers must not change it."""
    known, key = _results(fit), (method, *sorted(options.items()))
    if key not in known:
        known[key] = getattr(fit, method)(**options)
    return known[key]


@once
def _results(fit: Fit) -> dict[tuple[Any, ...], pd.DataFrame]:
    return {}
