"""Merge clusters whose dynamics one subject's data could not tell apart.

Within a draw, the closest pair is merged while ½ tr(Σ⁻¹ Δ S Δ') < 1, where Δ is the difference
of the two atoms and S is the mean of ∑_t y_lag y_lag' over the subjects of both.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lsbvar.jit import compiled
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
    if merge_twins and draws.model != "linear_ddp" and len(draw) > draws.count:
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


def lag_products(draws: Draws) -> np.ndarray:
    """(N, k, k) each subject's ∑_t y_lag y_lag', with a gap filled by its posterior mean."""
    panel = draws.panel
    y = panel.y
    if np.isnan(y).any() and "imputed" in draws.tree.children:
        y = np.where(np.isnan(y), draws.tree["imputed"].dataset["mean"].values, y)
    y = np.where(np.isnan(y), panel.first_mean, y)
    visit = np.arange(y.shape[1])
    is_lag = (visit >= panel.start[:, None]) & (visit < panel.stop[:, None] - 1)
    y = y * is_lag[:, :, None]
    return np.einsum("ita,itb->iab", y, y)


def _merge_all(draws: Draws) -> tuple[np.ndarray, np.ndarray]:
    """For each occupied atom, the first atom of its cluster and the cluster's merged atom."""
    products = lag_products(draws)
    k = products.shape[1]
    occupied = draws.sizes > 0
    atoms = draws.atoms.values.reshape(-1, k, k).copy()
    sums = np.zeros((len(atoms), k * k))
    _sum_by_atom(draws.labels, draws.atoms.slot, products.reshape(-1, k * k).copy(), sums)
    bounds = np.r_[0, np.cumsum(occupied.sum(axis=1))]
    root = np.arange(len(atoms))
    sizes = draws.sizes[occupied].astype(np.float64)
    precision = np.linalg.inv(draws.flat("Sigma"))
    _merge(bounds, precision, atoms, sums.reshape(-1, k, k), sizes, root)
    return root, atoms[root].reshape(-1, k * k, 1)


@compiled
def _sum_by_atom(labels: np.ndarray, slot: np.ndarray, rows: np.ndarray, sums: np.ndarray) -> None:
    subjects, draws = labels.shape
    for first in range(0, draws, 64):
        for i in range(subjects):
            for s in range(first, min(first + 64, draws)):
                atom = slot[s, labels[i, s]]
                for e in range(rows.shape[1]):
                    sums[atom, e] += rows[i, e]


@compiled
def _merge(
    bounds: np.ndarray,
    precision: np.ndarray,
    atoms: np.ndarray,
    sums: np.ndarray,
    sizes: np.ndarray,
    root: np.ndarray,
) -> None:
    """Merge within each draw, whose atoms are those from bounds[s] to bounds[s + 1]."""
    k = atoms.shape[1]
    delta, system = np.empty((k, k)), np.empty((k, 2 * k))
    for s in range(len(precision)):
        while True:
            closest, keep, drop = TWIN_DISTANCE, -1, -1
            for a in range(bounds[s], bounds[s + 1]):
                for b in range(a + 1, bounds[s + 1]):
                    if root[a] != a or root[b] != b:
                        continue
                    for r in range(k):
                        for c in range(k):
                            delta[r, c] = atoms[b, r, c] - atoms[a, r, c]
                    # tr(Σ⁻¹ Δ S Δ') is the sum of the entrywise product of Σ⁻¹Δ and ΔS.
                    trace = 0.0
                    for r in range(k):
                        for c in range(k):
                            left, right = 0.0, 0.0
                            for j in range(k):
                                left += precision[s, r, j] * delta[j, c]
                                right += delta[r, j] * (sums[a, j, c] + sums[b, j, c])
                            trace += left * right
                    distance = 0.5 * trace / (sizes[a] + sizes[b])
                    if distance < closest:
                        closest, keep, drop = distance, a, b
            if keep < 0:
                break
            _pool(atoms[keep], sums[keep], atoms[drop], sums[drop], system)
            sizes[keep] += sizes[drop]
            for a in range(drop, bounds[s + 1]):
                if root[a] == drop:
                    root[a] = keep


@compiled
def _pool(
    atom: np.ndarray, sums: np.ndarray, other: np.ndarray, more: np.ndarray, system: np.ndarray
) -> None:
    """Φa ← (Φa Sa + Φb Sb)(Sa + Sb)⁻¹ = Φa + Δ Sb (Sa + Sb)⁻¹, and Sa ← Sa + Sb."""
    k = len(atom)
    for r in range(k):
        for c in range(k):
            sums[r, c] += more[r, c]
            system[r, c] = sums[r, c]
            system[r, k + c] = 0.0
            for j in range(k):
                system[r, k + c] += more[r, j] * (other[c, j] - atom[c, j])
    for p in range(k):
        # A few short series leave S singular. Φa then stays as it is where they say nothing.
        pivot = system[p, p]
        scale = 1.0 / pivot if pivot > 1e-12 * sums[p, p] else 0.0
        for c in range(2 * k):
            system[p, c] *= scale
        for r in range(k):
            factor = system[r, p]
            if r != p:
                for c in range(2 * k):
                    system[r, c] -= factor * system[p, c]
    for r in range(k):
        for c in range(k):
            atom[c, r] += system[r, k + c]
