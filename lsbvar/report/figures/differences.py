"""How the clusters differ in their covariates and responses, and who belongs to which."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap

from lsbvar import words
from lsbvar.report.figures import inputs, marks, wrapping
from lsbvar.report.figures.groups import Clusters, Group, Partition, Shown
from lsbvar.report.figures.inputs import Names
from lsbvar.report.figures.sheet import PAGE, Sheet, nothing
from lsbvar.report.figures.style import INK, SMALL, Plot, styled

if TYPE_CHECKING:
    from lsbvar.result import Fit

MOST_COVARIATES = 12
ONLY_ONE = "There is one cluster, so nothing to compare."
DESCRIPTIVE = "The tests are descriptive: the clusters were found from the same data."
_MOST_LEVELS = 8
_CURVE_POINTS = 15
_WIDEST_ODDS = 3.0  # powers of ten
_ODDS_TICKS = (
    [0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50],
    [0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100],
    [0.001, 0.01, 0.1, 1, 10, 100, 1000],
    [0.01, 1, 100],
)
_P_STEPS = (0.001, 0.01, 0.05)


@styled
def covariates_by_cluster(
    fit: Fit, *, covariates: Names = None, clusters: Clusters = None, partition: Partition = None
) -> Plot:
    """Each covariate in each cluster, with p-values for the pairs among the first three."""
    shown = Shown(fit, 10, clusters, partition)
    groups, table = shown.groups, fit.panel.covariates
    names, note = inputs.choose("covariate", covariates, table, MOST_COVARIATES, "covariates")
    if not names:
        return nothing("There are no baseline covariates.")
    if not shown.several:
        return nothing(ONLY_ONE)
    tests = shown.table("cluster_tests")
    tests = tests[tests["kind"] != "response"].set_index(["variable", "cluster_a", "cluster_b"])
    p_values = tests["p_value"].to_dict()
    pairs = _pairs(groups, 3)

    sheet = Sheet.of(len(names), height=1.6, most=3 if len(groups) <= 7 else 2)
    for name in names:
        found = [words.p_value(p_values.get((name, *pair), np.nan)) for pair in pairs]
        detail = f"p: {', '.join(found)}" if pairs else ""
        axes = sheet.panel(title=name, detail=detail, xlabel="Cluster")
        if inputs.is_categorical(table[name]):
            _level_shares(sheet, axes, table[name], groups)
        else:
            values = table[name].to_numpy(float)
            colours = [group.colour for group in groups]
            marks.boxes(axes, [values[group.rows] for group in groups], colours, upright=True)
        axes.set_xlim(-0.6, len(groups) - 0.4)
        sheet.xnames(axes, [g.short if g.apart else f"{g.number}{'+' * g.pooled}" for g in groups])
    if not all(inputs.is_categorical(table[name]) for name in names):
        sheet.note(marks.BOXES)
    if any(inputs.is_categorical(table[name]) for name in names):
        sheet.note("Shaded cells give the percentage of a cluster at each level.")
    if pairs:
        compared = words.listed(f"{a} with {b}" for a, b in pairs)
        sheet.note(f"The p-values compare cluster {compared}.", DESCRIPTIVE)
    sheet.note(*shown.notes(pooled=True), note)
    return sheet.finish()


def _pairs(groups: list[Group], most: int) -> list[tuple[int, int]]:
    numbers = [group.number for group in groups if not group.pooled][:most]
    return list(itertools.combinations(sorted(set(numbers)), 2))


def _level_shares(sheet: Sheet, axes: Axes, column: pd.Series, groups: list[Group]) -> None:
    """A table rather than stacked bars: it needs no key, and no colours but the clusters'."""
    codes, levels = inputs.levels_of(column, _MOST_LEVELS)
    counts = np.stack([np.bincount(codes[g.rows], minlength=len(levels)) for g in groups], axis=1)
    shares = counts / counts.sum(axis=0)
    colours = [marks.tint(g.colour, 0.04 + 0.5 * shares[:, [j]]) for j, g in enumerate(groups)]
    level, cluster = np.indices(shares.shape).reshape(2, -1, order="F")
    marks.bars(axes, cluster, level - 0.47, level + 0.47, np.concatenate(colours), thick=0.94)
    for (i, j), share in np.ndenumerate(shares):
        marks.cell_text(axes, j, i, words.percent(share).rstrip("%"), dark=False)
    axes.spines[:].set_visible(False)
    sheet.ynames(axes, levels, room=0.9)


@styled
def response_tests(
    fit: Fit, *, responses: Names = None, clusters: Clusters = None, partition: Partition = None
) -> Plot:
    """Kolmogorov–Smirnov p-values for each pair of clusters, at each visit of each response."""
    shown = Shown(fit, 6, clusters, partition)
    panel, pairs = fit.panel, _pairs(shown.groups, len(shown.groups))
    names, note = inputs.choose("response", responses, panel.responses, 6, "responses")
    if not pairs:
        return nothing(ONLY_ONE)
    tests = shown.table("cluster_tests")
    keys = ["variable", "cluster_a", "cluster_b", "visit"]
    tests = tests[tests["kind"] == "response"]
    p_values, visits = tests.set_index(keys)["p_value"].to_dict(), tests["visit"].unique().tolist()
    if not visits:
        return nothing("No two clusters have enough subjects to compare.")
    shades = ListedColormap(colormaps["Blues"]([0.85, 0.55, 0.3, 0.06]))
    spots = wrapping.every(visits, 18)

    width = float(np.clip(1.5 + 0.6 * len(visits), 5.0, PAGE))
    sheet = Sheet(len(names), 1, height=max(0.3, 0.17 * len(pairs)), width=width)
    for name in names:
        p = np.array([[p_values.get((name, *a, t), np.nan) for t in visits] for a in pairs])
        last = name == names[-1]
        axes = sheet.panel(title=name, xlabel=panel.time_name if last else "")
        step = np.where(np.isnan(p), np.nan, np.searchsorted(_P_STEPS, p, side="right"))
        marks.heatmap(axes, step, shades, 0, len(_P_STEPS))
        axes.hlines(np.arange(0.5, len(pairs) - 1), *axes.get_xlim(), colors="white", lw=1.5)
        if len(visits) <= 40:
            axes.vlines(np.arange(0.5, p.shape[1] - 1), *axes.get_ylim(), colors="white", lw=1.5)
        sheet.ynames(axes, [f"Clusters {a} and {b}" for a, b in pairs])
        sheet.xnames(axes, [words.value_text(visits[t]) for t in spots], spots)
    for j, text in enumerate([*(f"p < {p}" for p in _P_STEPS), f"p ≥ {_P_STEPS[-1]}"]):
        sheet.key(text, color=shades(j), linewidth=SMALL)
    sheet.note(DESCRIPTIVE, *shown.notes(), note)
    return sheet.finish()


@styled
def membership(
    fit: Fit, *, covariates: Names = None, clusters: Clusters = None, partition: Partition = None
) -> Plot:
    """The probability of each cluster against each covariate, with 80% intervals."""
    if not inputs.by_covariates(fit):
        return nothing("Only in the lsb model does membership depend on covariates.")
    shown = Shown(fit, 7, clusters, partition)
    if not shown.several:
        return nothing(ONLY_ONE)
    if len(fit.panel.membership) == 1:
        return nothing("There are no membership covariates.")
    table = shown.table("membership", points=_CURVE_POINTS)
    every = table["covariate"].unique()
    names, note = inputs.choose("covariate", covariates, every, MOST_COVARIATES, "covariates")
    single = shown.single
    table = table[table["cluster"].isin([group.number for group in single])]
    top = min(1.0, 1.1 * table[["mean", "upper80"]].to_numpy().max())

    sheet = Sheet.of(len(names), height=1.6 if len(names) > 2 else 2.0)
    for place, name in enumerate(names):
        label = "Probability of cluster" if place % sheet.columns == 0 else ""
        axes = sheet.panel(xlabel=name, ylabel=label)
        rows = table[table["covariate"] == name]
        by_level = inputs.is_categorical(fit.panel.covariates[name])
        for j, group in enumerate(single):
            own = rows[rows["cluster"] == group.number]
            low, middle, high = (own[end].to_numpy(float) for end in ("lower80", "mean", "upper80"))
            if by_level:
                x = np.arange(len(own)) + 0.6 * ((j + 0.5) / len(single) - 0.5)
                axes.vlines(x, low, high, color=group.colour, linewidth=1.3)
                axes.plot(x, middle, clip_on=False, linestyle="none", **group.mark)
            else:
                x = own["value"].to_numpy(float)
                marks.band(axes, x, low, high, group.colour, 0.15)
                axes.plot(x, middle, **group.line)
        if by_level:
            axes.set_xlim(-0.5, len(own) - 0.5)
            sheet.xnames(axes, [words.value_text(value) for value in own["value"]])
        axes.set_ylim(0, top)
        if place % sheet.columns:
            axes.tick_params(labelleft=False)
    for group in single:
        sheet.key(group.name, **group.line | group.mark)
    sheet.note(*shown.notes(), note)
    return sheet.finish()


@styled
def odds_ratios(
    fit: Fit,
    *,
    reference: int = 1,
    covariates: Names = None,
    clusters: Clusters = None,
    partition: Partition = None,
) -> Plot:
    """How each covariate changes the odds of each cluster against the `reference` cluster."""
    shown = Shown(fit, 9, clusters, partition)
    if not shown.several:
        return nothing(ONLY_ONE)
    table = shown.table("odds_ratios", reference=reference)
    if table.empty:
        return nothing("There are no covariates.")
    groups = [group for group in shown.single if group.number in set(table["cluster"])]
    groups = [group for group in groups if group.number != reference]
    if not groups:
        return nothing("Only the reference cluster was asked for.")
    names, note = inputs.choose(
        "covariate", covariates, table["covariate"].unique(), 20, "covariates"
    )
    steps = dict(zip(table["covariate"], table["per"], strict=True))
    ends = np.log10(table.set_index(["cluster", "covariate"])[marks.ENDS].clip(1e-300, 1e300))
    ends = ends.loc[[group.number for group in groups]]
    low = np.clip(ends.to_numpy().min(), -_WIDEST_ODDS, -0.32)
    high = np.clip(ends.to_numpy().max(), 0.32, _WIDEST_ODDS)
    apart = (high - low) / (4 if len(groups) > 1 else 7)  # the least that labels need
    spots = next(s for s in _ODDS_TICKS if np.diff(np.log10(s)).min() >= apart or len(s) < 4)
    spots = [spot for spot in spots if low <= np.log10(spot) <= high]

    sheet = Sheet.of(
        len(groups), height=0.25 + 0.21 * len(names), width=PAGE - 2 * (len(groups) == 1)
    )
    for place, group in enumerate(groups):
        axes = sheet.panel(title=f"{group.name} against {reference}", xlabel="Odds ratio")
        own = ends.loc[group.number].loc[names].to_numpy().T
        marks.intervals(axes, own.clip(low, high), group.colour)
        marks.rule(axes, x=0)
        axes.set_xlim(inputs.limits([low, high]))
        sheet.xnames(axes, [f"{spot:g}" for spot in spots], np.log10(spots))
        sheet.ynames(
            axes, [steps[name] for name in names], show=place % sheet.columns == 0, room=2.1
        )
        if own.min() < low or own.max() > high:
            sheet.note("What lies beyond the scale is drawn at its edge.")
    marks.interval_key(sheet, INK)
    sheet.note(*shown.notes(), note)
    return sheet.finish()
