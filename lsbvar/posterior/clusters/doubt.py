"""The doubt about each subject's main cluster, for analyses that take the clusters further."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from lsbvar.posterior.clusters.description import among_main
from lsbvar.posterior.draws import evenly
from lsbvar.validation import require_count

if TYPE_CHECKING:
    from lsbvar.posterior.clusters.partition import Clustering

MOST_DRAWS = 2000
MOST_LABELS = 20_000_000  # subjects × draws
LEAST_SHARE = 0.1  # of the draws, for those in which the clusters all stand apart to be used alone


class Doubt:
    """The subjects of the main clusters, in the draws that have all those clusters.

    To ask how clusters differ is to suppose that they exist, so a draw that joins two of them is
    left out. Descriptive groups are what their subjects are, and leave no doubt.
    """

    def __init__(self, clustering: Clustering, among: np.ndarray | None = None) -> None:
        self._clustering = clustering
        placed = clustering.assignment < clustering.main
        self.rows = np.flatnonzero(placed if among is None else placed & among)
        self.certain = clustering.descriptive or clustering.main == 1
        self.assigned = np.eye(clustering.main)[clustering.assignment[self.rows]]
        self.chances = self.assigned
        if self.certain:
            return
        match = np.sort(clustering.match[:, : clustering.main], axis=1)
        distinct = (np.diff(match, axis=1) > 0).all(axis=1)
        usable = np.flatnonzero(distinct | (distinct.mean() < LEAST_SHARE))
        most = int(np.clip(MOST_LABELS // len(placed), 200, MOST_DRAWS))
        self._draws = usable[evenly(len(usable), most)]
        total = sum(clustering.allocations(self._draws))
        self.chances = among_main(clustering, np.asarray(total))[self.rows]

    def allocations(self, most: int = MOST_DRAWS) -> Iterator[np.ndarray]:
        """Like `chances`, draw by draw. Where a subject strays to another cluster, its chances."""
        if self.certain:
            yield self.assigned
            return
        for parts in self._clustering.allocations(self._draws[evenly(len(self._draws), most)]):
            own = parts[self.rows, : self._clustering.main]
            yield own + (1 - own.sum(axis=1, keepdims=True)) * self.chances


def reference_index(clustering: Clustering, reference: int) -> int:
    """The position of the main cluster that the others are compared with."""
    return require_count("reference", reference, most=clustering.main) - 1
