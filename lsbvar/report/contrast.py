"""The report's answer to "How do they differ?"."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lsbvar import words
from lsbvar.posterior import timeline
from lsbvar.report.figures import inputs
from lsbvar.report.figures.groups import Shown, result
from lsbvar.report.figures.networks import LAGGED, clear
from lsbvar.report.figures.time_axis import TimeAxis
from lsbvar.report.page import Answer

if TYPE_CHECKING:
    from lsbvar.result import Fit

_DESCRIBED = 6  # clusters that get a row of their own
_LEAST_SHIFT = 0.1  # in the probability of a cluster, for a covariate to be named
_CLEAR = 2.0  # posterior sds between two clusters
_SLIGHT = 0.2  # of a response's sd: curves that lie closer don't differ to speak of
_HALF = 0.5**0.5  # of a root mean square: half of the squares
_MOSTLY = 0.8  # of the curves' squared differences

Grid = list[tuple[str, ...]]


def difference_answer(fit: Fit) -> Answer:
    shown = Shown(fit, _DESCRIBED + 1)
    points = list(_covariates(shown)) or list(_odds(shown))
    details = []
    if not points and not shown.table("membership").empty:
        details = ["No covariate clearly changes which cluster a subject belongs to."]
    by_curve = fit.draws.specification.structure.cluster_by != ("dynamics",)
    if inputs.is_diary(fit):
        short, grid = _dynamics(shown), _network_rows(shown)
    else:
        short, mix = _curves(shown) if by_curve else ("", [])
        short, grid, details = short or _dynamics(shown), _medians(shown), [*mix, *details]
    if not short:
        where = "In several small ways" if by_curve else "In their dynamics as a whole"
        short = f"{where}: no single effect clearly separates them."
    return Answer(
        "How do they differ?", short, details, link="differences", points=points, grid=grid
    )


def _own(shown: Shown, method: str) -> pd.DataFrame:
    table = shown.table(method)
    return table[table["cluster"].isin([group.number for group in shown.single])]


def _furthest(table: pd.DataFrame, keys: list[str]) -> tuple[float, tuple[str, ...]]:
    """The entry in which two clusters are furthest apart for their uncertainty, and how far."""
    wide = table.pivot(index=keys, columns="cluster", values=["median", "lower80", "upper80"])
    middle = wide["median"].to_numpy(float)
    error = (wide["upper80"] - wide["lower80"]).to_numpy(float) / 2.563  # an sd, were it normal
    apart = np.max(
        [
            abs(middle[:, a] - middle[:, b]) / np.hypot(error[:, a], error[:, b]).clip(1e-300)
            for a, b in itertools.combinations(range(middle.shape[1]), 2)
        ],
        axis=0,
    )
    return apart.max(), wide.index[apart.argmax()]


def _dynamics(shown: Shown) -> str:
    if "dynamics" not in shown.fit.draws.specification.structure.cluster_by:
        return ""
    apart, (response, lagged) = _furthest(_own(shown, "cluster_dynamics"), ["response", "lagged"])
    if apart < _CLEAR:
        return ""
    if response == lagged:
        return f"Most clearly in how {response} carries over from one visit to the next."
    return f"Most clearly in how {lagged} at one visit bears on {response} at the next."


def _curves(shown: Shown) -> tuple[str, list[str]]:
    """Name the response whose curves lie furthest apart, and whether they run in parallel.

    Each curve is at its cluster's own mean covariates, whose part in the gaps is taken off first.
    """
    table, panel = _own(shown, "cluster_curves"), shown.fit.panel
    weights, best, sentence = [len(group.rows) for group in shown.single], _SLIGHT, ""
    details: list[str] = []

    def size(gaps: np.ndarray) -> float:
        centred = gaps - np.average(gaps, axis=0, weights=weights)
        return float(np.sqrt(np.average((centred**2).mean(axis=1), weights=weights)))

    for r, name in enumerate(panel.responses):
        rows, sd = table[table["response"] == name], timeline.deviations(panel, r)[1]
        wide = rows.pivot(index="cluster", columns="time", values="mean").dropna(axis=1)
        curves = wide.to_numpy(float) / sd
        net = curves - _of_covariates(shown, name, TimeAxis(panel).place(wide.columns)) / sd
        if size(curves) > _SLIGHT and size(net) < _HALF * size(curves) and not details:
            details = [
                f"Much of the gap between their curves of {name} comes from their mix of "
                f"{words.listed(panel.coding['columns']['baseline'], 4)}."
            ]
        if size(net) <= best or _furthest(rows, ["response", "time"])[0] < _CLEAR:
            continue
        best, level = size(net), (size(net.mean(axis=1, keepdims=True)) / size(net)) ** 2
        if level > _MOSTLY:
            sentence = f"Most clearly in the level of {name}: some run higher than others."
        elif level < 1 - _MOSTLY:
            sentence = f"Most clearly in the course that {name} takes over time."
        else:
            sentence = f"Most clearly in {name}: in its level, and in its course over time."
    return sentence, details


def _of_covariates(shown: Shown, response: str, x: np.ndarray) -> np.ndarray:
    """(clusters, times) what each cluster's mean baseline covariates add to its curve."""
    panel, table = shown.fit.panel, result(shown.fit, "coefficients")
    table = table[(table["response"] == response) & (table["matrix"] == "Gamma")]
    total = np.zeros((len(shown.single), len(x)))
    for name, rows in table.groupby("covariate"):
        z = panel.z[:, panel.baseline.index(name)]
        effect = np.interp(x, TimeAxis(panel).place(rows["time"]), rows["mean"])
        total += np.outer([z[group.rows].mean() for group in shown.single], effect)
    return total


def _medians(shown: Shown) -> Grid:
    """Each cluster's medians early, midway and late in the span where most were measured."""
    panel, groups, time = shown.fit.panel, shown.single, TimeAxis(shown.fit.panel)
    columns = [["Cluster", *(group.short for group in groups)]]
    for r, name in enumerate(panel.responses[:3]):
        values = panel.y[..., r]
        counts = np.array([np.isfinite(part).sum() for part in time.spans(values)])
        busy = np.flatnonzero(counts >= counts.max() / 2)
        spots = np.unique(busy[[0, len(busy) // 2, -1] if len(panel.responses) < 3 else [0, -1]])
        if len(spots) > 1:
            medians = np.ravel([time.median(values[g.rows], g.rows)[1][spots] for g in groups])
            low, high = inputs.limits(medians)
            texts = np.reshape(words.alike(medians, (high - low) / 5), (len(groups), -1))
            when = " → ".join(map(time.text, time.median(values)[0][spots]))
            heading = f"Median {name}\n{time.label} {'about ' * time.pooled}{when}"
            columns.append([heading, *map(" → ".join, texts)])
    return list(zip(*columns, strict=True)) if len(columns) > 1 else []


def _network_rows(shown: Shown) -> Grid:
    table = _own(shown, "cluster_networks")
    grid: Grid = [("Cluster", "Carry-over\nmean of the items", "Cross-lagged effects\nclear of 0")]
    for cluster, rows in table[table["network"] == LAGGED].groupby("cluster"):
        own = rows["source"] == rows["target"]
        carried = words.alike([rows.loc[own, "median"].mean()], 0.1)[0]
        grid.append((str(cluster), carried, f"{clear(rows[~own]).sum()} of {(~own).sum()}"))
    if len(shown.fit.panel.responses) == 1:
        grid = [row[:2] for row in grid]
    return grid if len(grid) > 1 else []


def _covariates(shown: Shown) -> Iterator[str]:
    """The covariates that move the chance of some cluster the most, where the move is clear."""
    shifts = []
    for (name, cluster), rows in _own(shown, "membership").groupby(
        ["covariate", "cluster"], sort=False
    ):
        low, high = (rows.iloc[j] for j in (rows["mean"].argmin(), rows["mean"].argmax()))
        shift = high["mean"] - low["mean"]
        if shift >= _LEAST_SHIFT and low["upper80"] < high["lower80"]:
            text = (
                f"The chance of cluster {cluster} is {words.percent(high['mean'])} where {name} is "
                f"{words.level(high['value'])}, against {words.percent(low['mean'])} where it is "
                f"{words.level(low['value'])}."
            )
            shifts.append((shift, name, text))
    strongest: dict[str, str] = {}
    for _, name, text in sorted(shifts, reverse=True):
        strongest.setdefault(name, text)
    yield from list(strongest.values())[:3]


def _odds(shown: Shown) -> Iterator[str]:
    """Odds ratios clear of 1. A small cluster's chance can double, and still move by little."""
    if len(shown.fit.panel.membership) < 2:
        return
    table = shown.table("odds_ratios", reference=1)
    table = table[table["cluster"].isin([group.number for group in shown.single])]
    margin = np.maximum(table["lower95"], 1 / table["upper95"])
    for row in table.loc[margin[margin > 1].nlargest(3).index].itertuples():
        yield (
            f"The odds ratio of cluster {row.cluster}, against cluster 1, is "
            f"{words.ratio(row.median, row.lower95, row.upper95)} for {row.per}."
        )
