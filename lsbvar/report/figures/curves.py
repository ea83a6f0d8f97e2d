"""What each cluster's trajectories look like: as observed, and as the model estimates them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from lsbvar.report.figures import inputs, marks
from lsbvar.report.figures.groups import Clusters, Group, Partition, Shown
from lsbvar.report.figures.inputs import Derived, Names
from lsbvar.report.figures.sheet import Sheet
from lsbvar.report.figures.style import GREY, INK, Plot, styled
from lsbvar.report.figures.time_axis import TimeAxis

if TYPE_CHECKING:
    from lsbvar.result import Fit

MOST_RESPONSES = 6
_MOST_PATHS = 100  # in a panel
_ACROSS = 5  # clusters in a row of panels
_MOST_BANDS = 5  # in one panel


class _Paths:
    """A panel of subjects' paths for each cluster and response, for summaries to be drawn on."""

    def __init__(self, shown: Shown, derived: Derived, responses: Names) -> None:
        self.groups, self.time = shown.groups, TimeAxis(shown.fit.panel)
        self.y, self.every = inputs.observed(shown.fit.panel, derived)
        self.names, note = inputs.choose(
            "response", responses, self.every, MOST_RESPONSES, "responses"
        )
        blocks = -(-len(self.groups) // _ACROSS)
        columns = -(-len(self.groups) // blocks)
        self.sheet = Sheet(blocks * len(self.names), columns, height=1.7 if columns <= 3 else 1.35)
        self.sheet.key("A subject", color=GREY, linewidth=0.6)
        self.most = min(_MOST_PATHS, self.time.most_paths)
        if any(len(group.rows) > self.most for group in self.groups):
            self.sheet.note(f"Each panel shows at most {self.most} subjects, picked at random.")
        self.sheet.note(self.time.path_note, *shown.notes(pooled=True), note)

    def panels(self) -> Iterator[tuple[Axes, Group, str, np.ndarray]]:
        """Each panel, with its cluster, and the name and all subjects' values of its response."""
        sheet = self.sheet
        for i, name in enumerate(self.names):
            values, last = self.y[:, :, self.every.index(name)], i == len(self.names) - 1
            row = []
            for j, group in enumerate(self.groups):
                block, column = divmod(j, sheet.columns)
                axes = sheet.panel(
                    block * len(self.names) + i,
                    column,
                    title=group.name if i == 0 else "",
                    detail=group.size if i == 0 else "",
                    xlabel=self.time.label if last else "",
                    ylabel=name if column == 0 else "",
                )
                rows = group.rows[marks.sample(len(group.rows), self.most)]
                marks.paths(axes, self.time.lines(values, rows), group.colour)
                yield axes, group, name, values
                self.time.apply(sheet, axes, labelled=last)
                row.append(axes)
            spans, same = inputs.row_limits([axes.dataLim.intervaly for axes in row])
            sheet.note("" if same else inputs.OWN_SCALES)
            for j, (axes, span) in enumerate(zip(row, spans, strict=True)):
                axes.set_ylim(span)
                axes.tick_params(labelleft=not (same and j % sheet.columns))


@styled
def trajectories(
    fit: Fit,
    *,
    derived: Derived = None,
    responses: Names = None,
    clusters: Clusters = None,
    partition: Partition = None,
) -> Plot:
    """Observed trajectories and their medians, a panel for each cluster and response.

    `derived` adds quantities, as in `{"bmi": "weight / (height/100)**2"}`. Subjects of no main
    cluster share a panel, unless `clusters` lists the ones to show.
    """
    paths = _Paths(Shown(fit, 4 * _ACROSS, clusters, partition), derived, responses)
    several = len(paths.groups) > 1
    cohort: dict[str, Any] = {"color": INK, "linewidth": 0.9, "linestyle": ":"}
    for axes, group, _, values in paths.panels():
        if several:
            marks.line(axes, *paths.time.median(values), **cohort)
        if not group.pooled:
            marks.line(axes, *paths.time.median(values[group.rows], group.rows), color=INK)
    paths.sheet.key("Median of the cluster", color=INK)
    if several:
        paths.sheet.key("Median of all subjects", **cohort)
    return paths.sheet.finish()


@styled
def cluster_curves(
    fit: Fit, *, responses: Names = None, clusters: Clusters = None, partition: Partition = None
) -> Plot:
    """Each cluster's estimated mean curve with its 95% interval, over its subjects' paths."""
    shown = Shown(fit, 4 * _ACROSS, clusters, partition)
    paths, table = _Paths(shown, None, responses), shown.table("cluster_curves")
    for axes, group, name, _ in paths.panels():
        if not group.pooled:
            x, (low, mean, high) = _curve(table, paths.time, group, name)
            marks.band(axes, x, low, high, INK, 0.25, zorder=2.5)
            marks.line(axes, x, mean, color=INK, zorder=3)
    paths.sheet.key("Estimated mean", color=INK)
    paths.sheet.key("Its 95% interval", color=INK, alpha=0.25, linewidth=7)
    return paths.sheet.finish()


@styled
def curve_differences(
    fit: Fit, *, responses: Names = None, clusters: Clusters = None, partition: Partition = None
) -> Plot:
    """The clusters' mean curves side by side; and below, each less the average of them all.

    Where all subjects grow alike, only the lower row shows how the clusters differ.
    """
    shown = Shown(fit, 9, clusters, partition)
    time, table = TimeAxis(fit.panel), shown.table("cluster_curves")
    names, note = inputs.choose(
        "response", responses, fit.panel.responses, MOST_RESPONSES, "responses"
    )
    weights = [len(group.rows) for group in shown.single]
    rows = 1 + (len(weights) > 1)
    blocks = -(-len(names) // 3)
    sheet = Sheet(blocks * rows, -(-len(names) // blocks), height=[2.0, 1.5][:rows] * blocks)
    for j, name in enumerate(names):
        block, column = divmod(j, sheet.columns)
        curves = [_curve(table, time, group, name) for group in shown.single]
        x = np.unique(np.concatenate([times for times, _ in curves]))
        ends = np.full((len(curves), 3, len(x)), np.nan)  # a cluster may enter late
        for own, (times, values) in zip(ends, curves, strict=True):
            own[:, x.searchsorted(times)] = values
        average = np.average(ends[:, 1], axis=0, weights=weights)
        views = [(name, ends), (f"{name}, less the average", ends - average)]
        for row, (label, values) in enumerate(views[:rows]):
            last = row == rows - 1
            axes = sheet.panel(block * rows + row, column, xlabel=time.label * last, ylabel=label)
            for group, (low, mean, high) in zip(shown.single, values, strict=True):
                if len(weights) <= _MOST_BANDS:
                    marks.band(axes, x, low, high, group.colour, 0.16)
                marks.line(axes, x, mean, linewidth=1.7, **group.line)
            marks.rule(axes, y=0 if row else None)
            time.apply(sheet, axes, labelled=last)
    for group in shown.single:
        sheet.key(group.title, linewidth=1.7, **group.line)
    sheet.note(
        "Bands are the curves' 95% intervals." * (len(weights) <= _MOST_BANDS),
        "The average weighs each cluster by its size." * (rows > 1),
        *shown.notes(),
        note,
    )
    return sheet.finish()


def _curve(
    table: pd.DataFrame, time: TimeAxis, group: Group, response: str
) -> tuple[np.ndarray, np.ndarray]:
    """Times, and the lower end, the mean and the upper end at each."""
    rows = table[(table["cluster"] == group.number) & (table["response"] == response)]
    return time.place(rows["time"]), rows[["lower95", "mean", "upper95"]].to_numpy(float).T


@styled
def cluster_medians(
    fit: Fit,
    *,
    derived: Derived = None,
    responses: Names = None,
    clusters: Clusters = None,
    partition: Partition = None,
) -> Plot:
    """The clusters side by side: each one's observed median and quartiles over time."""
    shown = Shown(fit, 9, clusters, partition)
    time, banded = TimeAxis(fit.panel), len(shown.single) <= _MOST_BANDS
    y, every = inputs.observed(fit.panel, derived)
    names, note = inputs.choose("response", responses, every, 9, "responses")

    sheet = Sheet.of(len(names), height=2.2)
    for name in names:
        axes = sheet.panel(xlabel=time.label, ylabel=name)
        for group in shown.single:
            values = y[group.rows, :, every.index(name)]
            x, (low, middle, high) = time.quantiles(values, [0.25, 0.5, 0.75], group.rows)
            if banded:
                marks.band(axes, x, low, high, group.colour, 0.14)
            marks.line(axes, x, middle, linewidth=1.7, **group.line)
        time.apply(sheet, axes)
    for group in shown.single:
        sheet.key(group.title, linewidth=1.7, **group.line)
    sheet.note("Lines are medians; bands run between the quartiles." * banded, *shown.notes(), note)
    return sheet.finish()
