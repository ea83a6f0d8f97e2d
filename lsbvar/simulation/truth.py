"""What every simulated scenario shares: the record of the truth, and the table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

# Of the missing values, the share that is lost with a whole visit rather than on its own.
_SHARE_IN_GAPS = 0.7


@dataclass(frozen=True, eq=False)
class Simulation:
    """A simulated table with the truth behind it: `read_panel(sim.table, **sim.options)`."""

    scenario: str
    #: One row per visit. Ids run from 1, and the column `cluster` holds the true cluster.
    table: pd.DataFrame = field(repr=False)
    #: The keywords that `read_panel` needs for the table.
    options: dict[str, Any]
    #: (N, T, k): every response, those lost to gaps and drop-out included.
    y: np.ndarray = field(repr=False)
    #: (N, q): the design that `Gamma` multiplies. Its columns are named by `baseline`.
    z: np.ndarray = field(repr=False)
    baseline: tuple[str, ...] = field(repr=False)
    #: (N,): each subject's 0-based position in `Phi`.
    allocation: np.ndarray = field(repr=False)
    Phi: np.ndarray = field(repr=False)
    B: np.ndarray = field(repr=False)
    Gamma: np.ndarray = field(repr=False)
    Sigma: np.ndarray = field(repr=False)

    @property
    def clusters(self) -> pd.Series:
        """The true cluster by subject id: cluster `c` has the atom `Phi[c - 1]`."""
        ids = pd.Index(np.arange(1, len(self.allocation) + 1), name="id")
        return pd.Series(self.allocation + 1, index=ids, name="cluster")


def long_table(
    y: np.ndarray,
    stop: np.ndarray,
    times: pd.Index,
    responses: Sequence[str],
    covariates: pd.DataFrame,
    allocation: np.ndarray,
    missing: float,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """One row per attended visit before each subject's `stop`, with a share of the values lost."""
    seen = np.where(_observed(y.shape, stop, missing, rng), y, np.nan)
    subject, visit = np.nonzero(~np.isnan(seen).all(axis=2))
    return pd.concat(
        [
            pd.DataFrame({"id": subject + 1, str(times.name): times.to_numpy()[visit]}),
            pd.DataFrame(seen[subject, visit], columns=list(responses)),
            covariates.iloc[subject].reset_index(drop=True),
            pd.DataFrame({"cluster": allocation[subject] + 1}),
        ],
        axis=1,
    )


def _observed(
    shape: tuple[int, ...], stop: np.ndarray, missing: float, rng: np.random.Generator
) -> np.ndarray:
    """(N, T, k): what is seen. Values go missing completely at random, in the share asked for.

    First and last visits keep a value, so follow-up is as long as `stop` says, and no subject is
    dropped on reading.
    """
    _, T, k = shape
    visit = np.arange(T)
    attended = visit < stop[:, None]
    lost = round(missing * attended.sum() * k)

    inner = np.flatnonzero((visit > 0) & (visit < stop[:, None] - 1))
    gaps = min(int(_SHARE_IN_GAPS * lost / k), len(inner))
    attended.flat[rng.choice(inner, gaps, replace=False)] = False

    observed = np.repeat(attended[:, :, None], k, axis=2)
    partial = rng.choice(np.flatnonzero(attended), lost - gaps * k, replace=False)
    observed.flat[partial * k + rng.integers(k, size=len(partial))] = False
    return observed
