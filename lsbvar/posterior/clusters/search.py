"""The partition of least posterior expected loss, by a search in the manner of SALSO.

Both losses are ∑_j f(n_j) + ∑_h f(n_h) − 2 ∑_hj f(n_hj) over the cross-table of a candidate with
a draw: f(n) = n² / N² for Binder's, and n log₂ n / N for the variation of information. So moving
one subject costs one row of each draw's table, and no N × N matrix is needed.
See Dahl, Johnson and Müller (2022), "Search algorithms and loss functions for Bayesian clustering".
"""

from __future__ import annotations

import numpy as np

from lsbvar.errors import unknown
from lsbvar.jit import compiled
from lsbvar.posterior.counts import cross_tabulate
from lsbvar.posterior.draws import evenly

LOSSES = ("binder", "vi")
EXPLORED_LABELS = 100_000  # subjects × draws that the restarts look at, within the next two bounds
EXPLORED_DRAWS = (100, 500)
RESTART_LABELS = 1_200_000  # subjects × draws × restarts
RESTARTS = (2, 60)
MAX_PASSES = 30
NEW = -1  # in place of a cluster: wherever the loss is least


def cell_costs(loss: str, subjects: int) -> np.ndarray:
    """f(0), …, f(N + 1)."""
    if loss not in LOSSES:
        raise unknown("loss", loss, LOSSES)
    n = np.arange(subjects + 2.0)
    return (n / subjects) ** 2 if loss == "binder" else n * np.log2(np.maximum(n, 1)) / subjects


def distances(table: np.ndarray, loss: str) -> np.ndarray:
    """The loss of a partition against each draw, from their (draws, labels, clusters) table."""
    f = cell_costs(loss, int(table[0].sum()))
    own, theirs = f[table[0].sum(axis=0)].sum(), f[table.sum(axis=2)].sum(axis=1)
    return np.maximum(own + theirs - 2 * f[table].sum(axis=(1, 2)), 0.0)


def search(labels: np.ndarray, loss: str, max_clusters: int) -> np.ndarray:
    """The best partition found for the (N, draws) `labels`, numbered from 0 by falling size.

    Restarts explore on a few hundred draws. The best of them are then improved on all draws,
    until no subject can move, and no two clusters can merge, to any gain.
    """
    subjects, draws = labels.shape
    rng = np.random.default_rng(0)
    few = labels.take(evenly(draws, np.clip(EXPLORED_LABELS // subjects, *EXPLORED_DRAWS)), axis=1)
    restarts = int(np.clip(RESTART_LABELS // few.size, *RESTARTS))

    found: dict[bytes, tuple[float, np.ndarray]] = {}
    for restart in range(restarts):
        # Building up one subject at a time (None) seldom opens a cluster under VI, so restarts
        # also begin at sampled partitions, and at random ones.
        start = None
        if restart % 3 == 1:
            start = few[:, rng.integers(few.shape[1])]
        elif restart % 3 == 2:
            start = rng.integers(rng.integers(max_clusters) + 1, size=subjects)
        candidate = _Candidate(few, loss, max_clusters, start, rng)
        candidate.settle()
        candidate.rebuild_clusters()
        result = by_size(candidate.assignment)
        found[result.tobytes()] = (candidate.loss(), result)

    finalists = sorted(found.values(), key=lambda pair: pair[0])
    best, least = finalists[0][1], np.inf
    for _, start in finalists[: int(np.clip(3 * RESTART_LABELS // labels.size, 1, 4))]:
        candidate = _Candidate(labels, loss, max_clusters, start, rng)
        candidate.settle()
        if (value := candidate.loss()) < least:
            best, least = by_size(candidate.assignment), value
    return best


def by_size(assignment: np.ndarray) -> np.ndarray:
    """Renumber from 0, largest cluster first; of two the same size, the first to appear."""
    _, first, inverse, sizes = np.unique(
        assignment, return_index=True, return_inverse=True, return_counts=True
    )
    return np.argsort(np.lexsort((first, -sizes)))[inverse]


class _Candidate:
    """A partition, with its cross-table against every draw kept up to date."""

    def __init__(
        self,
        labels: np.ndarray,
        loss: str,
        max_clusters: int,
        start: np.ndarray | None,
        rng: np.random.Generator,
    ) -> None:
        subjects, draws = labels.shape
        self.labels, self.name, self.rng = labels, loss, rng
        self.costs = cell_costs(loss, subjects)
        self.steps = np.diff(self.costs)
        self.tolerance = 1e-9 * (self.steps[1] - self.steps[0]) / draws
        width = int(labels.max()) + 1
        if start is None:
            self.assignment = np.full(subjects, -1)
            self.table = np.zeros((draws, width, max_clusters), np.int32)
        else:
            self.assignment = np.minimum(by_size(start), max_clusters - 1)
            self.table = cross_tabulate(labels, width, self.assignment, max_clusters)
        self.sizes = self.table[0].sum(axis=0, dtype=np.int64)
        if start is None:
            self.move(rng.permutation(subjects), NEW)

    def loss(self) -> float:
        return float(distances(self.table[:, :, self.sizes > 0], self.name).mean())

    def move(self, subjects: np.ndarray, target: int) -> float:
        """Move subjects one after another, and return the change in the loss."""
        return _move(
            self.labels,
            self.table,
            self.sizes,
            self.assignment,
            subjects,
            target,
            self.steps,
            self.name == "binder",
            self.tolerance,
        )

    def settle(self) -> None:
        """Move subjects, and merge clusters, while that lowers the loss."""
        for _ in range(MAX_PASSES):
            change = self.move(self.rng.permutation(len(self.labels)), NEW)
            if change > -self.tolerance and not self._merge_best_pair():
                return

    def _merge_best_pair(self) -> bool:
        used = np.flatnonzero(self.sizes)
        cells = self.table[:, :, used].reshape(-1, len(used))
        shared = _merging_costs(np.ascontiguousarray(cells), self.costs) / len(self.table)
        change = _merging_costs(self.sizes[None, used].astype(np.int32), self.costs) - 2 * shared
        if change.min() >= -self.tolerance:
            return False
        kept, joined = used[list(divmod(change.argmin(), len(used)))]
        self.move(np.flatnonzero(self.assignment == joined), int(kept))
        return True

    def rebuild_clusters(self) -> None:
        """Empty each cluster and place its subjects afresh, keeping the result if it is better."""
        improved = False
        for cluster in self.rng.permutation(np.flatnonzero(self.sizes)):
            members = np.flatnonzero(self.assignment == cluster)
            if len(members) < 2:
                continue
            before = (self.table.copy(), self.sizes.copy(), self.assignment.copy())
            change = self.move(members, len(self.sizes))
            change += self.move(self.rng.permutation(members), NEW)
            if change < -self.tolerance:
                improved = True
            else:
                self.table, self.sizes, self.assignment = before
        if improved:
            self.settle()


@compiled
def _merging_costs(cells: np.ndarray, f: np.ndarray) -> np.ndarray:
    """For columns a < b, the sum over rows of f(n_a + n_b) − f(n_a) − f(n_b)."""
    rows, clusters = cells.shape
    costs = np.zeros((clusters, clusters))
    for row in range(rows):
        for a in range(clusters):
            n = cells[row, a]
            if n > 0:
                for b in range(a + 1, clusters):
                    costs[a, b] += f[n + cells[row, b]] - f[n] - f[cells[row, b]]
    return costs


@compiled
def _move(
    labels: np.ndarray,
    table: np.ndarray,
    sizes: np.ndarray,
    assignment: np.ndarray,
    subjects: np.ndarray,
    target: int,
    steps: np.ndarray,
    binder: bool,
    tolerance: float,
) -> float:
    """Move each subject to `target`: a cluster, NEW, or one past the last for none at all.

    With g(n) = f(n + 1) − f(n) in `steps`, joining cluster j costs g(n_j) − 2 mean_s g(n_hj),
    where h is the subject's label in draw s, and the counts leave the subject out.
    """
    draws, clusters = labels.shape[1], len(sizes)
    cost, counts = np.empty(clusters), np.empty(clusters, np.int64)
    change = 0.0
    for i in subjects:
        own, old = labels[i], assignment[i]
        # One empty cluster is as good as another, so look no further than the first spare one.
        top = clusters
        while top > max(target + 1, 1) and sizes[top - 1] == 0 and sizes[top - 2] == 0:
            top -= 1
        for j in range(top):
            cost[j], counts[j] = 0.0, 0
        if binder:  # g is linear, so the counts can be summed first, in vector registers
            for s in range(draws):
                h = own[s]
                for j in range(top):
                    counts[j] += table[s, h, j]
            for j in range(top):
                others = counts[j] - draws * (j == old)
                cost[j] = draws * steps[0] + others * (steps[1] - steps[0])
        else:
            for s in range(draws):
                h = own[s]
                for j in range(top):
                    cost[j] += steps[table[s, h, j] - (j == old)]
        best = 0
        for j in range(top):
            cost[j] = steps[sizes[j] - (j == old)] - 2 * cost[j] / draws
            if cost[j] < cost[best]:
                best = j
        new = target if target != NEW else best
        if target == NEW and old >= 0 and cost[old] <= cost[best] + tolerance:
            new = old
        if new == old:
            continue
        if old >= 0:
            change -= cost[old]
            sizes[old] -= 1
            for s in range(draws):
                table[s, own[s], old] -= 1
        if new < clusters:
            change += cost[new]
            sizes[new] += 1
            for s in range(draws):
                table[s, own[s], new] += 1
        assignment[i] = new if new < clusters else -1
    return change
