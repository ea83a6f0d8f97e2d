"""Merge clusters that one subject's data could not tell apart.

Within a draw, the closest pair is merged while the distance of information.py is under 1, with S
the mean over the subjects of both. It compares all that clusters differ in.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from lsbvar.jit import compiled
from lsbvar.posterior.clusters.information import information
from lsbvar.posterior.draws import Draws, spans

TWIN_DISTANCE = 1.0


@dataclass(frozen=True)
class Grouping:
    """The clusters of every draw, numbered from 0 within the draw."""

    cluster: np.ndarray  # (draws, H) the cluster of each component, or −1 where it is empty
    sizes: np.ndarray  # (draws, most clusters in a draw)
    atoms: np.ndarray  # like `Draws.atoms.values`, each replaced by its cluster's merged atom

    def relabel(self, labels: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """(N, chosen draws) the subjects' clusters, from their components in all draws."""
        lookup = self.cluster[chosen].astype(labels.dtype).ravel()
        offsets = np.arange(len(chosen)) * self.cluster.shape[1]
        result = np.empty((len(labels), len(chosen)), labels.dtype)
        for rows in spans(len(labels), len(chosen)):
            result[rows] = lookup[labels[rows].take(chosen, axis=1) + offsets]
        return result


def group_components(draws: Draws, merge_twins: bool) -> Grouping:
    """Each draw's clusters, with twins merged if asked. `linear_ddp` has no twins."""
    occupied, atoms = draws.sizes > 0, draws.atoms.values
    draw = np.nonzero(occupied)[0]
    root = np.arange(len(draw))
    if merge_twins and not draws.specification.mixture.modified and len(draw) > draws.count:
        root, atoms = _merge_all(draws)
    # Number the surviving atoms along all draws, then start again from 0 in each draw.
    bounds = np.searchsorted(draw, np.arange(draws.count))
    number = np.cumsum(root == np.arange(len(root))) - 1
    within = number[root] - number[bounds][draw]
    cluster = np.full(occupied.shape, -1, np.int32)
    cluster[occupied] = within
    sizes = np.zeros((draws.count, within.max() + 1), np.int64)
    np.add.at(sizes, (draw, within), draws.sizes[occupied])
    return Grouping(cluster, sizes, atoms)


def separations(draws: Draws, grouping: Grouping, chosen: np.ndarray) -> np.ndarray:
    """(chosen draws, clusters, clusters) the distance between each two; NaN for an absent one."""
    measure, clusters = information(draws), grouping.sizes.shape[1]
    found = np.full((len(chosen), clusters, clusters), np.nan)
    for out, s, labels in zip(found, chosen, grouping.relabel(draws.labels, chosen).T, strict=True):
        sizes = grouping.sizes[s][grouping.sizes[s] > 0].astype(np.float64)
        component = (grouping.cluster[s] == np.arange(len(sizes))[:, None]).argmax(axis=1)
        atoms = measure.padded(grouping.atoms[draws.atoms.slot[s, component]])
        sums = np.zeros((len(sizes), *measure.products.shape[1:]))
        _sum_products(labels.astype(np.int64), measure.products, sums)
        for a, b in itertools.combinations_with_replacement(range(len(sizes)), 2):
            out[a, b] = out[b, a] = _distance(a, b, measure.precision[s], atoms, sums, sizes)
    return found


def _merge_all(draws: Draws) -> tuple[np.ndarray, np.ndarray]:
    """For each occupied atom, the first atom of its cluster and the cluster's merged atom."""
    measure, occupied = information(draws), draws.sizes > 0
    atoms, sizes = measure.padded(draws.atoms.values), draws.sizes[occupied].astype(np.float64)
    bounds, root = np.r_[0, np.cumsum(occupied.sum(axis=1))], np.arange(len(atoms))
    for where in spans(draws.count, len(draws.labels)):
        rank = np.cumsum(occupied[where], axis=1) - 1
        labels = np.take_along_axis(rank, draws.labels[:, where].T, axis=1)
        _merge(
            np.ascontiguousarray(labels),
            measure.products,
            bounds[where.start :],
            measure.precision[where],
            atoms,
            sizes,
            root,
        )
    merged = atoms[root].reshape(len(root), -1)[:, measure.places]
    return root, merged.reshape(draws.atoms.values.shape)


@compiled
def _sum_products(labels: np.ndarray, products: np.ndarray, sums: np.ndarray) -> None:
    rows, totals = products.reshape(len(products), -1), sums.reshape(len(sums), -1)
    for i in range(len(labels)):
        total, row = totals[labels[i]], rows[i]
        for e in range(len(row)):
            total[e] += row[e]


@compiled
def _distance(
    a: int, b: int, precision: np.ndarray, atoms: np.ndarray, sums: np.ndarray, sizes: np.ndarray
) -> float:
    _, k, d = atoms.shape
    trace = 0.0
    for r in range(k):
        for c in range(d):
            left, right = 0.0, 0.0
            for j in range(k):
                left += precision[r, j] * (atoms[b, j, c] - atoms[a, j, c])
            for j in range(d):
                right += (atoms[b, r, j] - atoms[a, r, j]) * (sums[a, r, c, j] + sums[b, r, c, j])
            trace += left * right
    return 0.5 * trace / (sizes[a] + sizes[b])


@compiled
def _merge(
    labels: np.ndarray,
    products: np.ndarray,
    bounds: np.ndarray,
    precision: np.ndarray,
    all_atoms: np.ndarray,
    all_sizes: np.ndarray,
    all_roots: np.ndarray,
) -> None:
    """Merge within each draw, whose atoms are those from bounds[s] to bounds[s + 1]."""
    _, k, d = all_atoms.shape
    system = np.empty((d, d + 1))
    for s in range(len(precision)):
        first, count = bounds[s], bounds[s + 1] - bounds[s]
        if count == 1:
            continue
        atoms, sizes, root = all_atoms[first:], all_sizes[first:], all_roots[first:]
        sums = np.zeros((count, k, d, d))
        _sum_products(labels[s], products, sums)
        while True:
            closest, keep, drop = TWIN_DISTANCE, -1, -1
            for a in range(count):
                for b in range(a + 1, count):
                    if root[a] == first + a and root[b] == first + b:
                        distance = _distance(a, b, precision[s], atoms, sums, sizes)
                        if distance < closest:
                            closest, keep, drop = distance, a, b
            if keep < 0:
                break
            for r in range(k):
                _pool(atoms[keep, r], sums[keep, r], atoms[drop, r], sums[drop, r], system)
            sizes[keep] += sizes[drop]
            for a in range(drop, count):
                if root[a] == first + drop:
                    root[a] = first + keep


@compiled
def _pool(
    atom: np.ndarray, sums: np.ndarray, other: np.ndarray, more: np.ndarray, system: np.ndarray
) -> None:
    """For one response, θa ← θa + (Sa + Sb)⁻¹ Sb Δ, the S-weighted mean, and Sa ← Sa + Sb."""
    d = len(atom)
    for r in range(d):
        system[r, d] = 0.0
        for c in range(d):
            sums[r, c] += more[r, c]
            system[r, c] = sums[r, c]
            system[r, d] += more[r, c] * (other[c] - atom[c])
    for p in range(d):
        # A few short series leave S singular. θa then stays as it is where they say nothing.
        pivot = system[p, p]
        scale = 1.0 / pivot if pivot > 1e-12 * sums[p, p] else 0.0
        for c in range(d + 1):
            system[p, c] *= scale
        for r in range(d):
            factor = system[r, p]
            if r != p:
                for c in range(d + 1):
                    system[r, c] -= factor * system[p, c]
    for r in range(d):
        atom[r] += system[r, d]
