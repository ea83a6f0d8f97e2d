"""Before fitting: the responses over time, their dependence on the last visit, and their gaps."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap

from lsbvar import words
from lsbvar.data.panel import Panel
from lsbvar.report.figures import inputs, marks, wrapping
from lsbvar.report.figures.inputs import Derived, Names
from lsbvar.report.figures.sheet import Sheet, nothing, whole_numbers
from lsbvar.report.figures.style import BLUE, FAINT, GREY, INK, ORANGE, Plot, styled

if TYPE_CHECKING:
    from lsbvar.result import Fit

MOST_RESPONSES = 9
MOST_PATHS = 150
_ROWS = 1000  # of the missing-value pattern: about one for each printed dot


@styled
def observed_trajectories(
    data: Panel | Fit, *, derived: Derived = None, responses: Names = None
) -> Plot:
    """Subjects' paths over time, with the median at each visit."""
    panel = inputs.panel_of(data)
    y, every = inputs.observed(panel, derived)
    names, note = inputs.choose("response", responses, every, MOST_RESPONSES, "responses")
    x, keep = inputs.visit_spots(panel), marks.sample(len(y), MOST_PATHS)

    sheet = Sheet.of(len(names), height=2.0)
    for name in names:
        values = y[:, :, every.index(name)]
        axes = sheet.panel(xlabel=panel.time_name, ylabel=name)
        marks.paths(axes, x, values[keep], BLUE)
        marks.line(axes, x, marks.quantiles(values, [0.5])[0], color=INK)
        inputs.time_axis(sheet, axes, panel)
    sheet.key("A subject", color=BLUE, linewidth=0.6)
    sheet.key("Median", color=INK)
    if len(keep) < len(y):
        sheet.note(f"Thin lines are a random {len(keep)} of the {len(y):,} subjects.")
    sheet.note(note)
    return sheet.finish()


@styled
def lag_scatter(data: Panel | Fit, *, responses: Names = None) -> Plot:
    """Each response against its value at the visit before, coloured by visit."""
    panel = inputs.panel_of(data)
    names, note = inputs.choose("response", responses, panel.responses, MOST_RESPONSES, "responses")
    visits = len(panel.times)
    seen = np.isfinite(panel.y[:, 1:]) & np.isfinite(panel.y[:, :-1])
    if not seen.any():
        return nothing("No response was observed at two visits in a row.")
    # Viridis without its palest yellow, which is hard to see on white.
    colours = ListedColormap(colormaps["viridis"](np.linspace(0, 0.92, visits - 1)))

    sheet = Sheet.of(len(names), height=2.2)
    for name in names:
        j = panel.responses.index(name)
        subject, visit = np.nonzero(seen[:, :, j])
        keep = np.random.default_rng(0).permutation(marks.sample(len(visit), marks.MOST_DOTS))
        subject, visit = subject[keep], visit[keep]
        before, after = panel.y[subject, visit, j], panel.y[subject, visit + 1, j]
        axes = sheet.panel(xlabel=f"{name} at the visit before", ylabel=name)
        size = float(np.clip(150 / max(len(keep), 1) ** 0.45, 3, 14))
        axes.scatter(before, after, size, colours(visit), linewidths=0, rasterized=True)
        span = inputs.limits([before, after])
        axes.plot(span, span, color=GREY, linewidth=0.6, zorder=0.5)
        axes.set(xlim=span, ylim=span)
    bar = sheet.scale(colours, 0.5, visits - 0.5, panel.time_name)
    spots = [t + 1 for t in wrapping.every(range(visits - 1), 6)]
    bar.set_ticks(
        spots, labels=[wrapping.shorten(words.value_text(panel.times[t]), 1) for t in spots]
    )
    if seen.sum(axis=(0, 1)).max() > marks.MOST_DOTS:
        sheet.note(f"Each panel shows at most {marks.MOST_DOTS:,} pairs, chosen at random.")
    sheet.note(note)
    return sheet.finish(square=True)


@styled
def missing_values(data: Panel | Fit, *, responses: Names = None) -> Plot:
    """Which values are missing: the share observed at each visit, above a row for each subject."""
    panel = inputs.panel_of(data)
    names, note = inputs.choose("response", responses, panel.responses, 6, "responses")
    count, visits = panel.y.shape[:2]
    seen = np.isfinite(panel.y)
    inside = (np.arange(visits) >= panel.start[:, None]) & (np.arange(visits) < panel.stop[:, None])
    order = np.lexsort((*~seen.any(axis=2).T[::-1], panel.start, -panel.stop))
    order = order[np.linspace(0, count - 1, min(count, _ROWS)).round().astype(int)]
    spots = wrapping.every(range(visits), max(3, 14 // len(names)))

    sheet = Sheet(2, len(names), height=[0.7, 2.3])
    for column, name in enumerate(names):
        here = seen[:, :, panel.responses.index(name)]
        top = sheet.panel(0, column, title=name, ylabel="Observed (%)" if column == 0 else "")
        marks.bars(
            top, np.arange(visits), 0, 100 * here.mean(axis=0), BLUE, 0.8 if visits <= 30 else 1
        )
        top.set(xlim=(-0.5, visits - 0.5), ylim=(0, 100))
        top.set_xticks([])
        top.set_yticks([0, 50, 100])

        axes = sheet.panel(1, column, xlabel=panel.time_name, ylabel="Subjects" * (column == 0))
        state = np.where(here, 0, np.where(inside, 1, 2))[order]
        marks.heatmap(axes, state, ListedColormap([BLUE, ORANGE, FAINT]), 0, 2)
        axes.images[0].set_extent((-0.5, visits - 0.5, count, 0))
        whole_numbers(axes.yaxis)
        sheet.xnames(axes, [words.value_text(panel.times[t]) for t in spots], spots)
    sheet.key("Observed", color=BLUE, linewidth=7)
    sheet.key("Missing, and imputed", color=ORANGE, linewidth=7)
    sheet.key("Before entry or after the last visit", color=FAINT, linewidth=7)
    if count > _ROWS:
        sheet.note(f"The pattern shows {_ROWS:,} of the {count:,} subjects, evenly spaced.")
    sheet.note(note)
    return sheet.finish()
