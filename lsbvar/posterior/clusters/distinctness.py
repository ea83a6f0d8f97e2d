"""Are the clusters real? Whether the data hold distinct kinds of subject, or one continuum.

A mixture will cut a continuum into pieces, and be sure that it needs them all. So the count is not
enough: two clusters are kinds only if few subjects lie between them.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lsbvar import words
from lsbvar.posterior.checks.misfit import misfits
from lsbvar.posterior.clusters.partition import Clustering, count_clusters
from lsbvar.posterior.clusters.twins import separations
from lsbvar.posterior.draws import evenly
from lsbvar.posterior.fitted import once

if TYPE_CHECKING:
    from lsbvar.posterior.fitted import Fitted

SURE = 0.8  # the posterior probability of one cluster, or of several, that settles it
DEEP = 0.6  # the density between two clusters, over the lower peak, at which they stand apart
DRAWS = 100
COLUMNS = [
    *("cluster_a", "cluster_b", "distance", "reading"),
    *("path_distance", "path_lower95", "path_upper95"),
]
DESCRIBE = 'For descriptive groups, use fit.partition("main", clusters=3), or clusters=3 in export.'
# Misfits that can make clusters where there are none.
_ARTEFACTS = {
    "value": "a suspect value",
    "wild": "a wild value",
    "flat": "subjects that never change",
    "floor": "a floor or ceiling",
    "scale": "noise that grows with the level",
    "levels": "levels that the model lacks",
    "noise": "subjects' unequal noise",
    "skew": "skew",
}


@dataclass(frozen=True)
class Distinctness:
    """`kind` is "assumed", "one", "unsure", "continuum", "mixed" or "distinct".

    `probability` is that of two or more large clusters. `pairs` has the `distance` of every two
    main clusters, in standard deviations of their own subjects, and its `reading`.
    """

    kind: str
    headline: str
    details: list[str]
    probability: float
    pairs: pd.DataFrame

    def __str__(self) -> str:
        return "\n  ".join([self.headline, *self.details])


@once
def distinctness(fit: Fitted) -> Distinctness:
    main = fit.clustering("main")
    several = min(float(count_clusters(main.grouping)["large"].loc[2:].sum()), 1.0)
    pairs = _pairs(main)
    chance = f"Two or more large clusters have posterior probability {words.percent(several)}."
    if fit.draws.components == 1:
        kind, headline = "assumed", "One cluster, by assumption."
        details = ["This model has a single component, so it can't find more.", DESCRIBE]
    elif main.main == 1 and several <= 1 - SURE:
        kind, headline = "one", "One population: the data show no distinct kinds of subject."
        details = [chance, "That is a result, and not a failure of the fit.", DESCRIBE]
    elif main.main == 1 or several < SURE:
        kind, headline = "unsure", "The data can't tell one population from several."
        details = [chance, DESCRIBE if main.main == 1 else "Read the clusters as descriptive."]
    else:
        kind, headline, detail = _read(pairs, main.main)
        closest = pairs.loc[pairs["distance"].idxmin()]
        far = f"{closest['distance']:.1f}"
        gap = (
            f"{'The closest, ' * (main.main > 2)}{'c' if main.main > 2 else 'C'}lusters "
            f"{closest['cluster_a']} and {closest['cluster_b']}{',' * (main.main > 2)} lie {far} "
            "standard deviations of their own subjects apart, once the doubt is allowed for."
        )
        details = [chance, gap, detail]
    causes = dict.fromkeys(_ARTEFACTS[m.kind] for m in misfits(fit) if m.kind in _ARTEFACTS)
    if causes and kind != "assumed":
        headline += " But the model's misfit puts that in doubt."
        details.append(f"The checks find {words.listed(causes)}, which can make or hide clusters.")
    return Distinctness(kind, headline, details, several, pairs)


def _pairs(main: Clustering) -> pd.DataFrame:
    """Two clusters are only as far apart as the lesser of two distances of unit normals says.

    By their paths, it is √(2 KL) for one subject's data, with its own effects integrated out. That
    takes the parameters for known. By their subjects' probabilities, it is the d with the same
    overlap: exp(−d² / 8) = ∑_i √(p_ia p_ib) / √(n_a n_b). That counts what the covariates tell.
    """
    root = np.sqrt(main.probabilities[:, : main.main])
    overlap = root.T @ root
    chosen = evenly(main.draws.count, DRAWS if main.main > 1 else 0)
    divergence = separations(main.draws, main.grouping, chosen)
    match, sizes, rows = main.match[chosen], overlap.diagonal(), []
    for a, b in itertools.combinations(range(main.main), 2):
        each = np.sqrt(2 * divergence[np.arange(len(chosen)), match[:, a], match[:, b]].clip(0))
        paths = np.quantile(each, [0.5, 0.025, 0.975])
        with np.errstate(divide="ignore"):
            placed = np.sqrt(max(-8 * np.log(overlap[a, b] / np.sqrt(sizes[a] * sizes[b])), 0))
        distance = min(paths[0], placed)
        rows.append((a + 1, b + 1, distance, _reading(distance, sizes[a], sizes[b]), *paths))
    return pd.DataFrame(rows, columns=COLUMNS)


def _reading(distance: float, size: float, other: float) -> str:
    """By the valley between two unit normals of these sizes: deep, shallow, or none at all."""
    distance = min(distance, 20.0)
    x = np.linspace(0, distance, 201)
    density = size * np.exp(-(x**2) / 2) + other * np.exp(-((x - distance) ** 2) / 2)
    peaks = np.minimum(np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1])
    valley = (density / peaks).min()
    return "apart" if valley <= DEEP else "overlap" if valley < 1 else "blend"


def _read(pairs: pd.DataFrame, count: int) -> tuple[str, str, str]:
    kinds = _linked(pairs[pairs["reading"] != "apart"], count)
    if len(kinds) == count:
        return "distinct", f"The data hold {count} distinct kinds.", "Few subjects lie between."
    if len(kinds) > 1:
        joined = [words.listed(kind) for kind in kinds if len(kind) > 1]
        return (
            "mixed",
            f"The {count} clusters make up {len(kinds)} distinct kinds.",
            f"Clusters {joined[0]} shade into one another, and may be parts of one kind."
            + "".join(f" So may {others}." for others in joined[1:]),
        )
    tendencies = "Read the clusters as tendencies, and not as kinds of subject."
    if len(_linked(pairs[pairs["reading"] == "blend"], count)) == 1:
        return "continuum", "One continuum: the clusters shade into one another.", tendencies
    return "continuum", "The clusters overlap too much to be told from a continuum.", tendencies


def _linked(pairs: pd.DataFrame, count: int) -> list[list[int]]:
    """The sets of clusters that chains of these pairs join."""
    label = np.arange(count + 1)
    for a, b in zip(pairs["cluster_a"], pairs["cluster_b"], strict=True):
        label[label == max(label[a], label[b])] = min(label[a], label[b])
    return [np.flatnonzero(label == j).tolist() for j in np.unique(label[1:])]
