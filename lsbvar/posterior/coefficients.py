"""The covariates' effects on the responses, in the data's units."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from lsbvar.errors import unknown
from lsbvar.model.occasions import Occasions
from lsbvar.posterior import units
from lsbvar.posterior.draws import Draws, evenly
from lsbvar.posterior.effects import with_intervals
from lsbvar.posterior.paths import made_up, mean_paths, typical_visits
from lsbvar.posterior.sample import Sample

_DRAWS = 2000
_FEW_DRAWS = 200
_VALUES = 4_000_000  # draws × visits × responses, between those two bounds

# The matrix, the design column's name, the time, and the draws (S, k) of a step of 1 in it.
_Effect = tuple[str, str, Any, np.ndarray]


def coefficients(draws: Draws, per: str) -> pd.DataFrame:
    """One row for each response and covariate, and under `growth` for each time too."""
    if per not in ("sd", "unit"):
        raise unknown("value of per", per, ("sd", "unit"))
    draws.require()
    panel, paper = draws.panel, draws.specification.paper
    found, scales = list(_stored(draws) if paper else _propagated(draws)), panel.scaling["scale"]
    rows, values = [], []
    for matrix, design in (("B", "varying"), ("Gamma", "baseline")):
        for a, response in enumerate(panel.responses):
            for _, column, time, drawn in (effect for effect in found if effect[0] == matrix):
                scale = float(scales.get(column, 1.0))
                divisor = scale if per == "unit" else 1.0
                step = units.per(panel, design, column, scale / divisor)
                constant = (matrix, column) == ("Gamma", panel.baseline[0])
                rows.append((matrix, response, column, "intercept" if constant else step, time))
                values.append(drawn[:, a] / divisor)
    table = pd.DataFrame(rows, columns=["matrix", "response", "covariate", "per", "time"])
    stacked = np.stack(values, axis=1) if values else np.empty((2, 0))
    return with_intervals(table.drop(columns=["time"] * paper), stacked)


def _stored(draws: Draws) -> Iterator[_Effect]:
    """B and Γ themselves: the change at one visit, given the visit before."""
    for matrix, columns in (("B", draws.panel.varying), ("Gamma", draws.panel.baseline)):
        stored = draws.flat(matrix)
        yield from ((matrix, column, None, stored[:, :, j]) for j, column in enumerate(columns))


def _propagated(draws: Draws) -> Iterator[_Effect]:
    """Differences between mean trajectories, under the mean atom of the subjects.

    A baseline covariate's effect builds up through the lags, and is given over time. A time-varying
    one's is that on the same visit, in the middle of the study.
    """
    specification, panel = draws.specification, draws.panel
    count = np.clip(_VALUES // panel.y[0].size, _FEW_DRAWS, _DRAWS)
    sample = Sample(draws, evenly(draws.count, count))
    weighted = draws.atoms.values[..., 0] * draws.sizes[draws.sizes > 0, None] / len(panel.y)
    starts = np.concatenate([[0], np.cumsum((draws.sizes > 0).sum(axis=1))[:-1]])
    equations = sample.equations(np.add.reduceat(weighted, starts)[sample.index, None])
    usual, z = typical_visits(specification, panel, np.ones(len(panel.y), bool)), panel.z.mean(0)

    def path(at: Occasions, z: np.ndarray) -> np.ndarray:
        return mean_paths(equations, made_up(specification, at, z[None]), np.array(0))[0]

    reference, later = path(usual, z), np.flatnonzero(usual.rank[0] > 0)
    middle = later[len(later) // 2] if len(later) else 0
    for j, column in enumerate(panel.varying):
        if f"x{j}" in specification.features:
            x = usual.x.copy()
            x[0, middle, j] += 1
            yield "B", column, np.nan, (path(usual._replace(x=x), z) - reference)[:, middle]
    times = usual.time[0] if specification.frame.spacing else panel.times
    shown = np.unique(np.abs(usual.time[0] - specification.frame.marks[:, None]).argmin(axis=1))
    for j in sorted({r.covariate for r in specification.regressors} - {0}):
        change = path(usual, z + np.eye(len(z))[j]) - reference
        yield from (("Gamma", panel.baseline[j], times[t], change[:, t]) for t in shown)
