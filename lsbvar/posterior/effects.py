"""What every table of estimates is made with."""

from __future__ import annotations

import numpy as np
import pandas as pd

from lsbvar.posterior.clusters.partition import Clustering

QUANTILES = {"lower95": 0.025, "lower80": 0.1, "median": 0.5, "upper80": 0.9, "upper95": 0.975}


def with_intervals(rows: pd.DataFrame, values: np.ndarray) -> pd.DataFrame:
    """`rows` with the mean, sd and central intervals of `values`, which is (draws, rows)."""
    values = values.reshape(len(values), len(rows))
    quantiles = np.quantile(values, list(QUANTILES.values()), axis=0)
    sd = values.std(axis=0, ddof=1) if len(values) > 1 else np.nan
    return rows.assign(
        mean=values.mean(axis=0), sd=sd, **dict(zip(QUANTILES, quantiles, strict=True))
    )


def cluster_atoms(clustering: Clustering) -> np.ndarray:
    """(draws, clusters, entries) the atom of each cluster's match in each draw, twins merged."""
    draws, grouping, atoms = clustering.draws, clustering.grouping, []
    for match in clustering.match.T:
        component = (grouping.cluster == match[:, None]).argmax(axis=1)
        atoms.append(grouping.atoms[draws.atoms.slot[np.arange(draws.count), component]])
    return np.stack(atoms, axis=1).reshape(draws.count, len(atoms), -1)
