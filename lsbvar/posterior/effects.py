"""Tables of effects with their intervals: each cluster's Φ, and the shared B and Γ."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lsbvar.errors import unknown
from lsbvar.posterior.clusters.partition import Clustering
from lsbvar.posterior.draws import Draws

if TYPE_CHECKING:
    from lsbvar.data.panel import Panel

QUANTILES = {"lower95": 0.025, "lower80": 0.1, "median": 0.5, "upper80": 0.9, "upper95": 0.975}


def with_intervals(rows: pd.DataFrame, values: np.ndarray) -> pd.DataFrame:
    """`rows` with the mean, sd and central intervals of `values`, which is (draws, rows)."""
    values = values.reshape(len(values), len(rows))
    quantiles = np.quantile(values, list(QUANTILES.values()), axis=0)
    sd = values.std(axis=0, ddof=1) if len(values) > 1 else np.nan
    return rows.assign(
        mean=values.mean(axis=0), sd=sd, **dict(zip(QUANTILES, quantiles, strict=True))
    )


def cluster_phi(clustering: Clustering) -> np.ndarray:
    """(draws, clusters, k²) the atom of each cluster's match in each draw.

    Under `linear_ddp`, Φ is taken at the mean baseline covariates of the cluster's subjects.
    """
    draws, grouping = clustering.draws, clustering.grouping
    every = np.arange(draws.count)
    phi = []
    for j, match in enumerate(clustering.match.T):
        component = (grouping.cluster == match[:, None]).argmax(axis=1)
        z = draws.atom_design[clustering.assignment == j].mean(axis=0)
        phi.append(grouping.atoms[draws.atoms.slot[every, component]] @ z)
    return np.stack(phi, axis=1)


def cluster_dynamics(clustering: Clustering) -> pd.DataFrame:
    """One row for each cluster and entry of Φ: the effect of `lagged` on the next `response`."""
    responses = clustering.draws.panel.responses
    rows = pd.DataFrame(
        [
            (j + 1, size, response, lagged)
            for j, size in enumerate(clustering.sizes)
            for response in responses
            for lagged in responses
        ],
        columns=["cluster", "size", "response", "lagged"],
    )
    return with_intervals(rows, cluster_phi(clustering))


def coefficients(draws: Draws, per: str) -> pd.DataFrame:
    """One row for each entry of B and Γ: the change in `response` at one visit, `per` what."""
    if per not in ("sd", "unit"):
        raise unknown("value of per", per, ("sd", "unit"))
    draws.require()
    panel = draws.panel
    scales = panel.scaling["scale"]
    rows, values = [], []
    for matrix, columns in (("B", panel.varying), ("Gamma", panel.baseline)):
        if not columns:
            continue
        stored = draws.flat(matrix)
        for r, response in enumerate(panel.responses):
            for j, column in enumerate(columns):
                scale = float(scales.get(column, 1.0))
                divisor = scale if per == "unit" else 1.0
                rows.append((matrix, response, column, _per(panel, matrix, j, scale / divisor)))
                values.append(stored[:, r, j] / divisor)
    table = pd.DataFrame(rows, columns=["matrix", "response", "covariate", "per"])
    return with_intervals(table, np.stack(values, axis=1))


def _per(panel: Panel, matrix: str, position: int, scale: float) -> str:
    """What a step of 1 in a design column means."""
    if (matrix, position) == ("Gamma", 0):
        return "intercept"
    column = (panel.varying if matrix == "B" else panel.baseline)[position]
    parts = panel.coding.get("varying" if matrix == "B" else "baseline", {}).get(column, [])
    levels = [f"{part['column']} = {part['level']}" for part in parts if "level" in part]
    if len(levels) == len(parts) == 1:
        return f"{levels[0]}, against {panel.coding['levels'][parts[0]['column']][0]}"
    step = "1 unit" if scale == 1 else f"{scale:.3g} units"
    if len(parts) > 1:
        what = " and ".join(levels) if len(levels) == len(parts) else f"{step} of {column}"
        return f"{what} (interaction)"
    return f"{step} of {column}" + ("" if scale == 1 else " (1 sd)")
