"""How the chance of belonging to each cluster changes with each covariate."""

from __future__ import annotations

import numpy as np
import pandas as pd

from lsbvar.posterior.clusters.partition import Clustering
from lsbvar.posterior.draws import evenly
from lsbvar.posterior.effects import with_intervals
from lsbvar.validation import require_count

MAX_SUBJECTS = 400  # whose other covariates are averaged over
MAX_DRAWS = 1000
MIN_DRAWS = 200
MAX_WEIGHTS = 10_000_000  # rows of covariates × draws, between the two bounds above
CACHED_WEIGHTS = 60_000  # worked on at a time
MAX_POINTS = 1000
FEW_VALUES = 5  # a numeric covariate with no more is shown at each of them
COLUMNS = ["covariate", "value", "cluster"]


def membership(clustering: Clustering, points: int | None) -> pd.DataFrame:
    """P(cluster) if every subject had this value of one covariate, and kept its others.

    Only `lsb` lets the weights depend on covariates: for the other models the table is empty.
    """
    if points is not None:
        points = require_count("points", points, least=2, most=MAX_POINTS)
    draws = clustering.draws
    settings = _settings(clustering, points) if draws.specification.by_covariates else []
    rows = pd.DataFrame(
        [(name, value, cluster) for name, value, _ in settings for cluster in clustering.names],
        columns=COLUMNS,
        dtype=object,
    )
    if not settings:
        return with_intervals(rows, np.empty((2, 0)))

    distinct = [np.unique(w, axis=0, return_counts=True) for _, _, w in settings]
    design = np.concatenate([w for w, _ in distinct]).T.copy()
    share = np.concatenate([counts / counts.sum() for _, counts in distinct])
    starts = np.cumsum([0] + [len(w) for w, _ in distinct[:-1]])

    chosen = evenly(draws.count, np.clip(MAX_WEIGHTS // len(share), MIN_DRAWS, MAX_DRAWS))
    alpha = draws.flat("alpha")[chosen] if draws.components > 1 else np.empty((len(chosen), 0))
    step = max(1, CACHED_WEIGHTS // max(len(share), draws.components * len(clustering.names)))
    values = [
        _average(alpha[where], clustering.shares(chosen[where]), design, share, starts)
        for where in (slice(first, first + step) for first in range(0, len(chosen), step))
    ]
    return with_intervals(rows, np.clip(np.concatenate(values), 0.0, 1.0))


def _average(
    alpha: np.ndarray, shares: np.ndarray, design: np.ndarray, share: np.ndarray, starts: np.ndarray
) -> np.ndarray:
    """(draws, settings, clusters + 1) the weights, averaged over each setting's subjects."""
    # Components past the last one that a cluster claims all count as "other".
    reach = np.flatnonzero((shares[:, :, -1] < 1).any(axis=0))[-1] + 1
    beyond = np.zeros((len(shares), len(starts), reach + 1))  # the weight from component h on
    beyond[:, :, 0] = 1.0
    left, odds = np.tile(share, (len(shares), 1)), np.empty((len(shares), len(share)))
    for h in range(min(reach, alpha.shape[1])):
        with np.errstate(over="ignore"):
            np.exp(np.matmul(alpha[:, h], design, out=odds), out=odds)
        left /= np.add(odds, 1, out=odds)
        beyond[:, :, h + 1] = np.add.reduceat(left, starts, axis=1)
    values = -np.diff(beyond) @ shares[:, :reach]
    values[:, :, -1] += beyond[:, :, -1]
    return values


def _settings(clustering: Clustering, points: int | None) -> list[tuple[str, object, np.ndarray]]:
    """(covariate, value, the membership design with that value given to every subject)."""
    panel = clustering.draws.panel
    # Even steps through the subjects in order of cluster keep the clusters' proportions.
    order = np.argsort(clustering.assignment, kind="stable")
    sample = panel.covariates.iloc[order[evenly(len(order), MAX_SUBJECTS)]]
    settings, frames = [], []
    for name in panel.coding["columns"]["membership"]:
        column = panel.covariates[name]
        for value in _values(column, points):
            settings.append((name, value))
            frames.append(sample.copy())
            frames[-1][name] = pd.Series(value, index=sample.index, dtype=column.dtype)
    if not frames:
        return []
    designs = np.split(panel.design(pd.concat(frames, ignore_index=True))[1], len(frames))
    return [(name, value, w) for (name, value), w in zip(settings, designs, strict=True)]


def _values(column: pd.Series, points: int | None) -> list:
    """Each level; or the 10th, 50th and 90th percentiles; or a grid over the central 95%."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return list(column.cat.categories)
    distinct = np.unique(column)
    if len(distinct) <= FEW_VALUES:
        return distinct.tolist()
    if points is None:
        values = np.quantile(column, [0.1, 0.5, 0.9], method="nearest")
    else:
        low, high = np.quantile(column, [0.025, 0.975])
        values = np.linspace(low, high, points)
    values = np.unique(values)
    # A covariate that nearly everyone shares has all its percentiles in one place.
    return (values if len(values) > 1 else distinct[[0, -1]]).tolist()
