"""A partition into as many groups as the user asks for."""

from __future__ import annotations

import numpy as np

from lsbvar import words
from lsbvar.posterior.clusters.main import MAIN, chances_of
from lsbvar.posterior.clusters.partition import Clustering, best_partition, is_large
from lsbvar.posterior.clusters.search import by_size
from lsbvar.posterior.timeline import path_shapes
from lsbvar.validation import require_count

MOST_GROUPS = 50
SUPPORTED = 0.1  # the posterior probability of a count, below which its groups are descriptive
SLIGHT = 0.02  # the share of the subjects below which a cluster is not worth a group
RESTARTS = 5


def fixed_groups(main: Clustering, count: int, loss: str) -> Clustering:
    """The best partition into `count` groups, with every subject in one of them.

    Where the posterior supports the count, it is that of least `loss` over the draws with so many
    large clusters. Elsewhere the least loss would only peel off single subjects, so the main
    clusters are split or joined by the subjects' paths instead, and the groups are descriptive.
    """
    draws, grouping, subjects = main.draws, main.grouping, len(main.assignment)
    count = require_count("clusters", count, most=min(subjects, MOST_GROUPS))
    matching = np.flatnonzero(is_large(grouping.sizes, subjects).sum(axis=1) == count)
    chance = len(matching) / draws.count
    assignment, descriptive = None, False
    if chance >= SUPPORTED and (loss != MAIN or count != main.main):
        assignment = _from_draws(main, count, loss, matching)
    if assignment is None:
        assignment, descriptive = _from_main(main, count), count != main.main
    if assignment.max() + 1 != count:
        assignment = _regroup(_paths(main), assignment, count)
    note = (
        f"With clusters={count} the groups are descriptive: the posterior finds {main.main}, and "
        f"gives {count} probability {words.percent(chance)}. They sort the subjects by their "
        "paths, and are no evidence of distinct kinds."
    )
    return Clustering(
        draws,
        grouping,
        loss,
        by_size(assignment),
        exhaustive=True,
        note=note if descriptive else None,
    )


def _from_draws(main: Clustering, count: int, loss: str, among: np.ndarray) -> np.ndarray | None:
    """None if these draws agree on the count alone, and not on who is in the clusters."""
    assignment = best_partition(main.draws, main.grouping, loss, among, count)
    found = [assignment]
    if loss == MAIN:
        found.insert(0, chances_of(main, assignment, assignment.max() + 1)[:, :-1].argmax(axis=1))
    least = SLIGHT * len(assignment)
    return next((a for a in found if np.bincount(a, minlength=count).min() >= least), None)


def _from_main(main: Clustering, count: int) -> np.ndarray:
    """Subjects that stay apart make a group if one is wanted and they are enough, or join one."""
    worth = int((main.sizes[main.main :] >= max(2, SLIGHT * len(main.assignment))).sum())
    kept = max(main.main, min(count, main.main + worth))
    chances, placed = main.probabilities[:, :kept], main.assignment < kept
    assignment = np.where(placed, main.assignment, chances.argmax(axis=1))
    if (lost := ~placed & (chances.sum(axis=1) < 0.05)).any():
        paths = _paths(main)
        assignment[lost] = _nearest(paths[lost], _centres(paths[~lost], assignment[~lost], kept))
    return assignment


def _paths(main: Clustering) -> np.ndarray:
    return path_shapes(main.draws.panel).reshape(len(main.assignment), -1)


def _regroup(paths: np.ndarray, assignment: np.ndarray, count: int) -> np.ndarray:
    """Join or split groups, at the least sum of squares of the paths within them."""
    while (now := assignment.max() + 1) > count:
        sizes, centres = np.bincount(assignment), _centres(paths, assignment, now)
        ward = ((centres[:, None] - centres) ** 2).sum(axis=2) / np.add.outer(1 / sizes, 1 / sizes)
        a, b = divmod(int((ward + np.diag(np.full(now, np.inf))).argmin()), now)
        assignment = by_size(np.where(assignment == b, a, assignment))
    members = [np.flatnonzero(assignment == j) for j in range(now)]
    parts = [np.zeros(len(rows), dtype=int) for rows in members]
    finer = [_k_means(paths[rows], 2) for rows in members]
    for _ in range(count - now):
        gains = [
            -np.inf if after is None else _squares(paths[rows], part) - _squares(paths[rows], after)
            for rows, part, after in zip(members, parts, finer, strict=True)
        ]
        j = int(np.argmax(gains))
        parts[j] = np.asarray(finer[j])
        finer[j] = _k_means(paths[members[j]], parts[j].max() + 2)
    for j, (rows, part) in enumerate(zip(members, parts, strict=True)):
        assignment[rows] = j * count + part
    return assignment


def _k_means(paths: np.ndarray, count: int) -> np.ndarray | None:
    """`count` groups, none of them empty; None if there are too few paths."""
    from scipy.cluster.vq import ClusterError, kmeans2

    if len(paths) < count:
        return None
    centred = paths - paths.mean(axis=0)
    order = np.argsort(centred @ np.linalg.eigh(centred.T @ centred)[1][:, -1], kind="stable")
    sliced = np.argsort(order) * count // len(paths)  # equal slices along the main direction
    rng, found = np.random.default_rng(0), [sliced]
    starts = [paths[rng.choice(len(paths), count, replace=False)] for _ in range(RESTARTS)]
    for start in (_centres(paths, sliced, count), *starts):
        try:
            found.append(kmeans2(paths, start, 50, minit="matrix", missing="raise")[1])
        except ClusterError:
            continue
    # An outlier alone would be the best split by squares, and describe nothing.
    useful = [g for g in found if np.bincount(g).min() * 10 * count >= len(paths)]
    return min(useful, key=lambda groups: _squares(paths, groups))


def _centres(paths: np.ndarray, groups: np.ndarray, count: int) -> np.ndarray:
    return np.stack([paths[groups == j].mean(axis=0) for j in range(count)])


def _nearest(paths: np.ndarray, centres: np.ndarray) -> np.ndarray:
    return ((centres**2).sum(axis=1) - 2 * paths @ centres.T).argmin(axis=1)


def _squares(paths: np.ndarray, groups: np.ndarray) -> float:
    return float(((paths - _centres(paths, groups, groups.max() + 1)[groups]) ** 2).sum())
