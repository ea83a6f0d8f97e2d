"""A point estimate of the partition, how its clusters map onto each draw, and how sure it is."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from lsbvar.errors import InputError
from lsbvar.posterior.clusters.search import LOSSES, by_size, distances, search
from lsbvar.posterior.clusters.twins import Grouping
from lsbvar.posterior.counts import cross_tabulate, together
from lsbvar.posterior.draws import Draws, evenly, spans

LARGE_SHARE = 0.05  # a cluster that holds at least this share of the subjects is a large one
OTHER = "other"  # in place of a cluster's number: none of the reported clusters
MAX_CLUSTERS = 20  # in an estimate, unless a draw has more
MAX_LABELS = 80_000_000  # subjects × draws behind an estimate; past it, draws are thinned
MAX_SEARCHED = 5_000  # draws that the search looks at
MAX_SIMILARITY = 20_000  # subjects: 3.2 GB

Labelled = TypeVar("Labelled", pd.Series, pd.DataFrame)


def is_large(sizes: np.ndarray, subjects: int) -> np.ndarray:
    """Which clusters hold at least 5% of the subjects."""
    return sizes * round(1 / LARGE_SHARE) >= subjects


@dataclass(frozen=True)
class CredibleBall:
    """The smallest ball about the estimate that holds `level` of the sampled partitions.

    `bounds` has three sampled partitions from the ball (Wade and Ghahramani 2018): the farthest
    (`horizontal`), and the farthest of those with the fewest (`coarsest`) and most (`finest`)
    clusters.
    """

    radius: float
    level: float
    loss: str
    bounds: pd.DataFrame


def best_partition(
    draws: Draws,
    grouping: Grouping,
    loss: str,
    among: np.ndarray | None = None,
    most: int | None = None,
) -> np.ndarray:
    """(N,) the partition of least expected loss over the draws `among`, into at `most` clusters."""
    subjects = len(draws.labels)
    among = np.arange(draws.count) if among is None else among
    searched = among[evenly(len(among), min(_affordable(subjects), MAX_SEARCHED))]
    most = most or min(subjects, max(MAX_CLUSTERS, grouping.sizes.shape[1]))
    return search(grouping.relabel(draws.labels, searched), _measure(loss), most)


def _affordable(subjects: int) -> int:
    return max(MAX_LABELS // subjects, 200)


def _measure(loss: str) -> str:
    """The loss behind a kind of partition: the main one starts from Binder's."""
    return loss if loss in LOSSES else "binder"


class Clustering:
    """The estimated clusters, numbered from 0 here and from 1 wherever a user sees them.

    In each draw, an estimated cluster is *matched* to the draw's cluster that holds most of its
    core, which is all its subjects unless `cores` says otherwise. That uses no component label, so
    whatever is averaged over matches is free of label switching.

    Args:
        assignment: (N,) each subject's cluster. Left out, that of least expected `loss`.
        cores: (N,) the cluster whose core each subject is in; the number of clusters for none.
        main: how many clusters lead. The rest are subjects that stay apart.
        exhaustive: the clusters are groups that leave nobody out, so there is no "other".
        note: why the groups are only descriptive, if they are.
    """

    def __init__(
        self,
        draws: Draws,
        grouping: Grouping,
        loss: str,
        assignment: np.ndarray | None = None,
        *,
        cores: np.ndarray | None = None,
        main: int | None = None,
        exhaustive: bool = False,
        note: str | None = None,
    ) -> None:
        self.draws, self.grouping, self.loss = draws, grouping, loss
        self._chosen = evenly(draws.count, _affordable(len(draws.labels)))
        self.assignment = (
            best_partition(draws, grouping, loss) if assignment is None else assignment
        )
        self.sizes = np.bincount(self.assignment)
        self.main = len(self.sizes) if main is None else main
        self._cores, self._exhaustive = cores, exhaustive
        self.note, self.descriptive = note, note is not None

    @property
    def names(self) -> list[int | str]:
        """The clusters as the user sees them, and then "other"."""
        return [*range(1, len(self.sizes) + 1), OTHER]

    def partition(self) -> pd.Series:
        return self.labelled(pd.Series(self.assignment + 1, self.draws.subjects, name="cluster"))

    def labelled(self, result: Labelled) -> Labelled:
        """A result, marked if the groups are descriptive. Unlike `attrs`, a column gets saved."""
        if self.descriptive:
            notes = [self.note, result.attrs.get("note")]
            result.attrs.update(descriptive=True, note=" ".join(filter(None, notes)))
            if isinstance(result, pd.DataFrame) and result.columns.name != "cluster":
                result["reading"] = "descriptive"
        return result

    @cached_property
    def table(self) -> np.ndarray:
        """(draws, a draw's clusters, estimated clusters) the core subjects that they share."""
        if self._cores is None:
            return self._tabulate(self.assignment, len(self.sizes))
        return self._tabulate(self._cores, len(self.sizes) + 1)[:, :, :-1]

    def _tabulate(self, groups: np.ndarray, count: int) -> np.ndarray:
        labels, cluster = self.draws.labels, self.grouping.cluster
        table = np.zeros((*self.grouping.sizes.shape, count), np.int32)
        for where in spans(self.draws.count, cluster.shape[1] * count):
            block = np.ascontiguousarray(labels[:, where])
            counts = cross_tabulate(block, cluster.shape[1], groups, count)
            draw, component = np.nonzero(cluster[where] >= 0)
            cells = (draw, cluster[where][draw, component])
            np.add.at(table[where], cells, counts[draw, component])
        return table

    @cached_property
    def match(self) -> np.ndarray:
        """(draws, estimated clusters) the draw's cluster that each one is matched to."""
        # A tie goes to the smaller of the draw's clusters, which is the closer likeness.
        tie_break = self.grouping.sizes[:, :, None] / (len(self.assignment) + 1)
        return (self.table - tie_break).argmax(axis=1)

    def shares(self, chosen: np.ndarray) -> np.ndarray:
        """(chosen draws, H, clusters + 1) the part of each component that each cluster takes.

        Clusters with the same match divide it by their subjects in it, though subjects that stay
        apart take no part of a main cluster. The last column, "other", takes empty components and
        those that nothing is matched to.
        """
        cluster = self.grouping.cluster[chosen]
        draw, component = np.nonzero(cluster >= 0)
        own = cluster[draw, component]
        held = self.table[chosen[draw], own]
        claims = held * (own[:, None] == self.match[chosen[draw]])
        claims[claims[:, : self.main].any(axis=1), self.main :] = 0
        if self._exhaustive:
            claims = np.where(claims.any(axis=1, keepdims=True), claims, held)
        total = claims.sum(axis=1, keepdims=True)
        shares = np.zeros((*cluster.shape, len(self.sizes) + 1))
        shares[:, :, -1] = 1.0
        shares[draw, component] = np.hstack([claims / np.maximum(total, 1), total == 0])
        return shares

    def allocations(self, chosen: np.ndarray) -> Iterator[np.ndarray]:
        """For each chosen draw, (N, clusters + 1) the part of each subject in each cluster."""
        for where in spans(len(chosen), self.draws.components * (len(self.sizes) + 1)):
            block = np.ascontiguousarray(self.draws.labels.take(chosen[where], axis=1).T)
            for own, shares in zip(block, self.shares(chosen[where]), strict=True):
                yield shares.take(own, axis=0)

    @cached_property
    def probabilities(self) -> np.ndarray:
        """(N, clusters + 1) the probability that each subject is in each cluster, or in none."""
        result = np.zeros((len(self.assignment), len(self.sizes) + 1))
        for allocation in self.allocations(self._chosen):
            result += allocation
        return np.minimum(result / len(self._chosen), 1.0)

    def cluster_table(self) -> pd.DataFrame:
        """Each subject's id, cluster, and probability of being in that cluster."""
        certainty = self.probabilities[np.arange(len(self.assignment)), self.assignment]
        table = {
            "id": self.draws.subjects,
            "cluster": self.assignment + 1,
            "probability": certainty,
        }
        return self.labelled(pd.DataFrame(table))

    def credible_ball(self, level: float) -> CredibleBall:
        if not 0 < level <= 1:
            raise InputError(f"level must be above 0 and at most 1, such as 0.95; got {level}.")
        table = self.table
        if self._cores is not None:
            table = self._tabulate(self.assignment, len(self.sizes))
        distance = distances(table, _measure(self.loss))
        radius = float(np.quantile(distance, level, method="inverted_cdf"))
        inside = np.flatnonzero(distance <= radius + 1e-12)
        count = (self.grouping.sizes[inside] > 0).sum(axis=1)
        among = {
            "horizontal": inside,
            "coarsest": inside[count == count.min()],
            "finest": inside[count == count.max()],
        }
        farthest = np.array([pool[distance[pool].argmax()] for pool in among.values()])
        labels = self.grouping.relabel(self.draws.labels, farthest)
        bounds = {name: by_size(labels[:, j]) + 1 for j, name in enumerate(among)}
        return CredibleBall(radius, level, self.loss, pd.DataFrame(bounds, self.draws.subjects))


def count_clusters(grouping: Grouping) -> pd.DataFrame:
    """The posterior probability of each number of clusters: of `all`, and of the `large` ones."""
    sizes = grouping.sizes
    counted = {"all": sizes > 0, "large": is_large(sizes, sizes[0].sum())}
    table = pd.DataFrame(
        {
            name: np.bincount(which.sum(axis=1), minlength=sizes.shape[1] + 1) / len(sizes)
            for name, which in counted.items()
        }
    ).rename_axis("clusters")
    return table.loc[table.to_numpy().any(axis=1).argmax() :]


def similarity(draws: Draws, grouping: Grouping, subjects: Sequence | None) -> xr.DataArray:
    """The probability that two subjects share a cluster, for all pairs of the given ids."""
    if subjects is not None and not pd.api.types.is_list_like(subjects):
        raise InputError(f"similarity takes a list of ids, as in [{subjects!r}, …], not one id.")
    ids = draws.subjects if subjects is None else pd.Index(list(subjects))
    rows = draws.subjects.get_indexer(ids)
    if (rows < 0).any():
        absent = ids[rows < 0].tolist()[0]
        raise InputError(f"Subject {absent!r} is not among the fitted subjects.")
    if len(rows) > MAX_SIMILARITY:
        raise InputError(
            f"A similarity matrix of {len(rows):,} subjects would take {8e-9 * len(rows) ** 2:.0f} "
            f"GB. Pass the ids of at most {MAX_SIMILARITY:,} as `subjects`."
        )
    labels = grouping.relabel(draws.labels[rows], np.arange(draws.count))
    names = draws.panel.subjects[rows]
    coords = {"subject": names, "subject_bis": names}
    return xr.DataArray(together(labels), coords, tuple(coords), name="similarity")
