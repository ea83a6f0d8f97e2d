"""The main clusters: the large ones, with each doubtful subject in its likeliest."""

from __future__ import annotations

import numpy as np

from lsbvar.posterior.clusters.partition import Clustering, is_large
from lsbvar.posterior.clusters.search import by_size

MAIN = "main"  # in place of a loss


def main_clusters(binder: Clustering) -> Clustering:
    """The large clusters of the Binder partition are the cores that draws are matched by.

    Every subject goes to its likeliest core, unless it more probably belongs to none: then it
    stays in its small cluster. A core that most of its own subjects would leave is only the border
    between others, and is given up.
    """
    sizes = binder.sizes
    large = is_large(sizes, sizes.sum())
    kept = np.flatnonzero(large if large.any() else 2 * sizes >= sizes[0])
    while True:
        number = np.full(len(sizes), len(kept))
        number[kept] = np.arange(len(kept))
        cores = number[binder.assignment]
        chances = chances_of(binder, cores, len(kept))
        likeliest, apart = chances[:, :-1].argmax(axis=1), chances[:, -1] > 0.5
        staying = np.bincount(cores, (likeliest == cores) & ~apart)[: len(kept)] / sizes[kept]
        if len(kept) == 1 or staying.min() >= 0.5:
            break
        kept = np.delete(kept, staying.argmin())

    # Only the last core can be this weak, and then no subject has a better place.
    apart &= ~((cores == 0) & (staying[0] < 0.5))
    rank = np.argsort(np.argsort(-np.bincount(likeliest[~apart]), kind="stable"))
    assignment = rank[likeliest]
    assignment[apart] = len(kept) + by_size(binder.assignment[apart])
    cores = np.where(apart, assignment, np.append(rank, assignment.max() + 1)[cores])
    return Clustering(binder.draws, binder.grouping, MAIN, assignment, cores=cores, main=len(kept))


def chances_of(like: Clustering, cores: np.ndarray, count: int) -> np.ndarray:
    """(N, count + 1) the probability of each core, and of none. `count` marks a subject in none."""
    filled = np.minimum(cores, count - 1)
    return Clustering(like.draws, like.grouping, MAIN, filled, cores=cores).probabilities
