"""How many clusters there are, how sure they are, and how far apart."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap

from lsbvar.report.figures import inputs, marks, wrapping
from lsbvar.report.figures.groups import Partition, Shown
from lsbvar.report.figures.sheet import Sheet, nothing
from lsbvar.report.figures.style import BLUE, GREY, Plot, styled
from lsbvar.validation import require_count

if TYPE_CHECKING:
    from lsbvar.result import Fit

ONE_CLUSTER = "The parametric model has a single cluster."


@styled
def cluster_count(fit: Fit, *, merge_twins: bool = True) -> Plot:
    """The posterior number of clusters: those with at least 5% of the subjects, and all."""
    if not inputs.is_mixture(fit):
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
def similarity(fit: Fit, *, most: int = 500, partition: Partition = None) -> Plot:
    """The probability that two subjects share a cluster, for at `most` subjects in cluster order.

    Within a cluster, the subjects that are surest of it come first.
    """
    if not inputs.is_mixture(fit):
        return nothing(ONE_CLUSTER)
    shown = Shown(fit, partition=partition)
    table = shown.table("cluster_table")
    member = np.minimum(table["cluster"].to_numpy(), shown.clustering.main + 1)
    order = np.lexsort((-table["probability"].to_numpy(), table["cluster"].to_numpy()))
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
        axis.set_ticks(
            middles, [str(n) if n <= shown.clustering.main else "Apart" for n in numbers[roomy]]
        )
    sheet.scale(shades, 0, 1, "Probability of sharing a cluster")
    if count < len(member):
        sheet.note(f"{count:,} of the {len(member):,} subjects, evenly spaced in this order.")
    sheet.note(*shown.notes(pooled=True))
    return sheet.finish(square=True)
