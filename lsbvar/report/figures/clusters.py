"""How many clusters there are, how sure they are, and what their trajectories look like."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap

from lsbvar.report.figures import inputs, marks, wrapping
from lsbvar.report.figures.groups import Clusters, cluster_groups
from lsbvar.report.figures.inputs import Derived, Names
from lsbvar.report.figures.sheet import Sheet, nothing
from lsbvar.report.figures.style import BLUE, GREY, INK, Plot, dash, styled
from lsbvar.validation import require_count

if TYPE_CHECKING:
    from lsbvar.result import Fit

ONE_CLUSTER = "The parametric model has a single cluster."
_MOST_PATHS = 100  # in a panel
_ACROSS = 5  # clusters in a row of panels


@styled
def cluster_count(fit: Fit, *, merge_twins: bool = True) -> Plot:
    """The posterior number of clusters: those with at least 5% of the subjects, and all."""
    if inputs.model_of(fit) == "parametric":
        return nothing(ONE_CLUSTER)
    table = fit.n_clusters(merge_twins=merge_twins)

    sheet = Sheet(1, 2, height=1.6)
    for column, label, side in (
        ("large", "Clusters with at least 5% of subjects", "Posterior probability"),
        ("all", "Clusters of any size", ""),
    ):
        axes = sheet.panel(xlabel=label, ylabel=side)
        chances = table[column]
        marks.bars(axes, chances.index.to_numpy(), 0, chances.to_numpy(), BLUE)
        visible = chances.index[chances >= 0.002]
        counts = range(max(visible[0] - 1, min(visible[0], 1)), visible[-1] + 2)
        axes.set_xlim(counts[0] - 0.6, counts[-1] + 0.6)
        axes.set_xticks([counts[j] for j in wrapping.every(counts, 13)])
        axes.set_ylim(0, min(1.0, 1.1 * table.to_numpy().max()))
    return sheet.finish()


@styled
def trajectories(
    fit: Fit, *, derived: Derived = None, responses: Names = None, clusters: Clusters = None
) -> Plot:
    """Observed trajectories, a panel for each cluster and response.

    `derived` adds quantities, as in `{"bmi": "weight / (height/100)**2"}`. Small clusters share a
    panel, unless `clusters` lists the ones to show.
    """
    groups = cluster_groups(fit, clusters, 4 * _ACROSS)
    panel = fit.panel
    y, every = inputs.observed(panel, derived)
    names, note = inputs.choose("response", responses, every, 6, "responses")
    x = inputs.visit_spots(panel)
    shown = [group.rows[marks.sample(len(group.rows), _MOST_PATHS)] for group in groups]

    blocks = -(-len(groups) // _ACROSS)
    columns = -(-len(groups) // blocks)
    sheet = Sheet(blocks * len(names), columns, height=1.7 if columns <= 3 else 1.35)
    for i, name in enumerate(names):
        values = y[:, :, every.index(name)]
        overall = marks.quantiles(values, [0.5])[0]
        spans, same = inputs.row_limits([values[rows] for rows in shown])
        sheet.note("" if same else inputs.OWN_SCALES)
        for j, (group, rows) in enumerate(zip(groups, shown, strict=True)):
            block, column = divmod(j, columns)
            last = i == len(names) - 1
            axes = sheet.panel(
                block * len(names) + i,
                column,
                title=group.name if i == 0 else "",
                detail=group.size if i == 0 else "",
                xlabel=panel.time_name if last else "",
                ylabel=name if column == 0 else "",
            )
            marks.paths(axes, x, values[rows], group.colour)
            if len(groups) > 1:
                marks.line(axes, x, overall, color=INK, linewidth=0.9, linestyle=":")
            if not group.pooled:
                marks.line(axes, x, marks.quantiles(values[group.rows], [0.5])[0], color=INK)
            axes.set_ylim(spans[j])
            inputs.time_axis(sheet, axes, panel, labelled=last)
            if column and same:
                axes.tick_params(labelleft=False)
    sheet.key("A subject", color=GREY, linewidth=0.6)
    sheet.key("Median of the cluster", color=INK)
    if len(groups) > 1:
        sheet.key("Median of all subjects", color=INK, linewidth=0.9, linestyle=":")
    if any(len(group.rows) > _MOST_PATHS for group in groups):
        sheet.note(f"Each panel shows at most {_MOST_PATHS} subjects, at random; medians use all.")
    sheet.note(note)
    return sheet.finish()


@styled
def cluster_medians(
    fit: Fit, *, derived: Derived = None, responses: Names = None, clusters: Clusters = None
) -> Plot:
    """The clusters side by side: each one's median and quartiles at each visit."""
    groups = cluster_groups(fit, clusters, 9)
    panel = fit.panel
    y, every = inputs.observed(panel, derived)
    names, note = inputs.choose("response", responses, every, 9, "responses")
    x = inputs.visit_spots(panel)
    single = [group for group in groups if not group.pooled]

    sheet = Sheet.of(len(names), height=2.2)
    for name in names:
        axes = sheet.panel(xlabel=panel.time_name, ylabel=name)
        for group in single:
            values = y[group.rows, :, every.index(name)]
            low, middle, high = marks.quantiles(values, [0.25, 0.5, 0.75])
            if len(single) <= 5:
                marks.band(axes, x, low, high, group.colour, 0.14)
            marks.line(axes, x, middle, color=group.colour, ls=dash(group.numbers[0] - 1), lw=1.7)
        inputs.time_axis(sheet, axes, panel)
    for group in single:
        sheet.key(group.title, color=group.colour, ls=dash(group.numbers[0] - 1), lw=1.7)
    sheet.note(
        "Lines are medians; bands run between the quartiles." if len(single) <= 5 else "",
        *(f"{group.title} are left out." for group in groups if group.pooled),
        note,
    )
    return sheet.finish()


@styled
def similarity(fit: Fit, *, most: int = 500) -> Plot:
    """The probability that two subjects share a cluster, for at `most` subjects in cluster order.

    Within a cluster, the subjects that are surest of it come first.
    """
    if inputs.model_of(fit) == "parametric":
        return nothing(ONE_CLUSTER)
    table = fit.cluster_table()
    member = table["cluster"].to_numpy()
    order = np.lexsort((-table["probability"].to_numpy(), member))
    count = min(len(order), require_count("most", most))
    order = order[np.linspace(0, len(order) - 1, count).round().astype(int)]
    matrix = fit.similarity(subjects=fit.panel.subjects[order]).values

    numbers, firsts, sizes = np.unique(member[order], return_index=True, return_counts=True)
    roomy = sizes >= 0.035 * count
    middles = (firsts + (sizes - 1) / 2)[roomy]
    # 32 shades are as many as the eye can tell apart, and make a much smaller file.
    shades = ListedColormap(colormaps["Blues"](np.linspace(0, 1, 32)))

    sheet = Sheet(1, 1, height=3.6, width=5.0)
    axes = sheet.panel(xlabel="Subjects, by cluster", ylabel="Subjects, by cluster")
    marks.heatmap(axes, matrix, shades, 0, 1)
    edges = firsts[1:][roomy[:-1]] - 0.5
    axes.hlines(edges, -0.5, count - 0.5, colors=GREY, linewidths=0.5)
    axes.vlines(edges, -0.5, count - 0.5, colors=GREY, linewidths=0.5)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_ticks(middles, [wrapping.plain(number) for number in numbers[roomy]])
    sheet.scale(shades, 0, 1, "Probability of sharing a cluster")
    if count < len(member):
        sheet.note(f"{count:,} of the {len(member):,} subjects, evenly spaced in this order.")
    return sheet.finish(square=True)
