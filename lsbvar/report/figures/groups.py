"""Which clusters a figure shows, and what it calls them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lsbvar.report.figures import inputs
from lsbvar.report.figures.style import GREY, colour

if TYPE_CHECKING:
    from lsbvar.result import Fit

Clusters = Sequence[int] | int | None

_FEW = 5  # subjects
_SLIGHT = 0.02  # of all subjects


class Group(NamedTuple):
    """One cluster, or the small ones taken together."""

    numbers: tuple[int, ...]
    rows: np.ndarray  # its subjects' positions in the panel

    @property
    def pooled(self) -> bool:
        return len(self.numbers) > 1

    @property
    def short(self) -> str:
        return f"{self.numbers[0]}–{self.numbers[-1]}" if self.pooled else str(self.numbers[0])

    @property
    def name(self) -> str:
        return f"Cluster{'s' * self.pooled} {self.short}"

    @property
    def size(self) -> str:
        return f"n\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}{len(self.rows):,}"

    @property
    def title(self) -> str:
        return f"{self.name} ({self.size})"

    @property
    def colour(self) -> str:
        return GREY if self.pooled else colour(self.numbers[0] - 1)


def cluster_groups(fit: Fit, clusters: Clusters, most: int) -> list[Group]:
    """The `clusters` asked for; else the largest, one by one, and the rest as one group.

    There are at `most` so many groups. Clusters of a few stray subjects count among the rest,
    unless that would leave fewer than three on their own.
    """
    from lsbvar.posterior.clusters.partition import is_large

    member = inputs.require_fit(fit).partition().to_numpy()
    sizes = np.bincount(member)[1:]
    numbers = list(range(1, len(sizes) + 1))
    parts: list[tuple[int, ...]]
    if clusters is not None:
        parts = [(n,) for n in inputs.choose("cluster", clusters, numbers, most, "clusters")[0]]
    else:
        worth = is_large(sizes, len(member)) | (sizes >= max(_FEW, _SLIGHT * len(member)))
        alone = min(max(3, int(worth.sum())), most - 1)
        parts = [*((n,) for n in numbers[:alone]), tuple(numbers[alone:])]
    return [Group(part, np.flatnonzero(np.isin(member, part))) for part in parts if part]
