"""The main clusters: the large ones, with each doubtful subject in its likeliest."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lsbvar.posterior.clusters.partition import Clustering, is_large
from lsbvar.posterior.clusters.search import by_size

MAIN = "main"  # in place of a loss
PIECES = 6  # small clusters that are tried as cores


class _Trial(NamedTuple):
    """What would become of the subjects if some of the Binder clusters were the cores."""

    cores: np.ndarray  # (N,) the number of cores for a subject in none
    likeliest: np.ndarray  # (N,)
    apart: np.ndarray  # (N,) whether a subject more probably belongs to none
    staying: np.ndarray  # the share of each core that would keep its place

    @classmethod
    def of(cls, binder: Clustering, kept: np.ndarray) -> _Trial:
        number = np.full(len(binder.sizes), len(kept))
        number[kept] = np.arange(len(kept))
        cores = number[binder.assignment]
        chances = chances_of(binder, cores, len(kept))
        likeliest, apart = chances[:, :-1].argmax(axis=1), chances[:, -1] > 0.5
        staying = np.bincount(cores, (likeliest == cores) & ~apart)[: len(kept)]
        return cls(cores, likeliest, apart, staying / binder.sizes[kept])


def main_clusters(binder: Clustering) -> Clustering:
    """The large clusters of the Binder partition are the cores that draws are matched by.

    Every subject goes to its likeliest core, unless it more probably belongs to none: then it
    stays in its small cluster.
    """
    kept, (cores, likeliest, apart, staying) = _choose_cores(binder)
    # Only the last core can be this weak, and then no subject has a better place.
    apart = apart & ~((cores == 0) & (staying[0] < 0.5))
    rank = np.argsort(np.argsort(-np.bincount(likeliest[~apart]), kind="stable"))
    assignment = rank[likeliest]
    assignment[apart] = len(kept) + by_size(binder.assignment[apart])
    cores = np.where(apart, assignment, np.append(rank, assignment.max() + 1)[cores])
    return Clustering(binder.draws, binder.grouping, MAIN, assignment, cores=cores, main=len(kept))


def _choose_cores(binder: Clustering) -> tuple[np.ndarray, _Trial]:
    sizes, subjects = binder.sizes, len(binder.assignment)
    large = is_large(sizes, subjects)
    kept = np.flatnonzero(large if large.any() else 2 * sizes >= sizes[0])
    trial = _Trial.of(binder, kept)
    # A cluster that most of its own subjects would leave is only the border between others.
    while len(kept) > 1 and trial.staying.min() < 0.5:
        kept = np.delete(kept, trial.staying.argmin())
        trial = _Trial.of(binder, kept)
    # Binder's loss breaks a large cluster with a vague edge into small ones. While most draws have
    # more large clusters than there are cores, see whether such a piece would gather one.
    counts = is_large(binder.grouping.sizes, subjects).sum(axis=1)
    waiting = np.bincount(binder.assignment[trial.apart], minlength=len(sizes))
    for piece in np.argsort(-waiting, kind="stable")[:PIECES]:
        if (counts > len(kept)).mean() <= 0.5 or not waiting[piece] or piece in kept:
            break
        wider = _Trial.of(binder, np.append(kept, piece))
        gathered = ((wider.likeliest == len(kept)) & ~wider.apart).sum()
        if is_large(gathered, subjects) and wider.staying.min() >= 0.5:
            kept, trial = np.append(kept, piece), wider
    return kept, trial


def chances_of(like: Clustering, cores: np.ndarray, count: int) -> np.ndarray:
    """(N, count + 1) the probability of each core, and of none. `count` marks a subject in none."""
    filled = np.minimum(cores, count - 1)
    return Clustering(like.draws, like.grouping, MAIN, filled, cores=cores).probabilities
