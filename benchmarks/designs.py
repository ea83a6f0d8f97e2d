"""Made-up cohorts with known kinds of trajectory, and a made-up diary."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

Curve = Callable[[np.ndarray], np.ndarray]


class Design(NamedTuple):
    means: list[Curve]  # of each class, as s runs from 0 to 1
    noise: float = 1.0
    df: float = np.inf  # of the noise
    effects: tuple[float, float] = (0.0, 0.0)  # the sd of subjects' intercepts and slopes


_CROSSING = [lambda s: 2 + 0 * s, lambda s: 2 + 6 * s, lambda s: 10 - 4 * s]
DESIGNS = {
    "crossing": Design(_CROSSING),
    "crossing, t(3)": Design(_CROSSING, df=3),
    "levels": Design([lambda s, level=level: level + 2 * s for level in (2, 5, 8)]),
    "arches": Design([lambda s, sign=sign: 5 + sign * 12 * s * (1 - s) for sign in (1, -1)]),
    "one class": Design([lambda s: 5 + 2 * s], effects=(2.0, 2.0)),
    "first visit": Design(
        [lambda s: 10 + 0 * s, lambda s: 10 + 6 * s, lambda s: 16 - 5 * s], 0.7, effects=(1.2, 0.0)
    ),
}


def cohort(name: str, seed: int, subjects: int = 300, times: str = "scheduled") -> pd.DataFrame:
    """Columns id, s, y and truth, and `oracle`: the likeliest class under the true parameters.

    There are 8 visits on a schedule. "random" gives 4 to 10 anywhere, and "staggered" 4 to 10
    within a half of the range that is each subject's own.
    """
    design, rng, tables = DESIGNS[name], np.random.default_rng(seed), []
    for i in range(subjects):
        s = (
            np.linspace(0, 1, 8)
            if times == "scheduled"
            else np.sort(rng.random(rng.integers(4, 11)))
        )
        if times == "staggered":
            s = (s + rng.random()) / 2
        truth, loadings = i % len(design.means), np.column_stack([1 + 0 * s, s]) * design.effects
        law = stats.t(design.df, scale=design.noise)
        noise = rng.standard_t(min(design.df, 1e9), len(s)) * design.noise
        y = design.means[truth](s) + loadings @ rng.standard_normal(2) + noise
        errors = np.array([y - mean(s) for mean in design.means])
        cov = loadings @ loadings.T + design.noise**2 * np.eye(len(s))
        fit = -np.einsum("ct,tc->c", errors, np.linalg.solve(cov, errors.T))
        oracle = (fit if np.isinf(design.df) else law.logpdf(errors).sum(axis=1)).argmax()
        tables.append(pd.DataFrame({"id": i, "s": s, "y": y, "truth": truth, "oracle": oracle}))
    return pd.concat(tables, ignore_index=True)


def diary(
    seed: int, clusters: int, people: int = 100, days: int = 14, items: int = 10
) -> pd.DataFrame:
    """Six beeps a day, a fifth of them missed. People's means and spreads differ far more than Φ.

    Every cluster has autocorrelations of 0.1 to 0.5, and as many cross-lags of ±0.25 as items.
    """
    rng, beeps = np.random.default_rng(seed), 6
    matrices = []
    while len(matrices) < clusters:
        Phi = np.diag(rng.uniform(0.1, 0.5, items))
        others = rng.choice(np.flatnonzero(Phi == 0), items, replace=False)
        Phi.flat[others] = rng.choice([-0.25, 0.25], items)
        if np.abs(np.linalg.eigvals(Phi)).max() < 0.9:
            matrices.append(Phi)
    truth = np.arange(people) % clusters
    root = np.linalg.cholesky(0.8 * np.eye(items) + 0.2)
    state, steps = np.zeros((people, days, items)), []
    for _ in range(20 + beeps):  # each day starts afresh, from the stationary law
        noise = rng.standard_normal(state.shape) @ root.T
        steps.append(state := np.einsum("iab,idb->ida", np.array(matrices)[truth], state) + noise)
    spread = np.exp(rng.normal(0, 0.4, (people, 1)) + rng.normal(0, 0.2, (people, items)))
    y = rng.normal(50, 10, (people, 1, 1, items)) + spread[:, None, None] * np.stack(
        steps[-beeps:], 2
    )
    rows = pd.MultiIndex.from_product(map(range, y.shape[:3]), names=["id", "day", "beep"])
    table = pd.DataFrame(y.reshape(-1, items), rows, [f"item{j + 1}" for j in range(items)])
    table = table[rng.random(len(table)) > 0.2].reset_index()
    return table.assign(truth=truth[table["id"]])
