"""Which values are missing, or when subjects with no schedule were seen."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap

from lsbvar import words
from lsbvar.data.panel import Panel
from lsbvar.report.figures import inputs, marks, wrapping
from lsbvar.report.figures.inputs import Names
from lsbvar.report.figures.sheet import PAGE, Sheet, whole_numbers
from lsbvar.report.figures.style import BLUE, FAINT, ORANGE, Plot, styled
from lsbvar.report.figures.time_axis import TimeAxis

if TYPE_CHECKING:
    from lsbvar.result import Fit

_MOST_RESPONSES = 6
_ROWS, _COLUMNS = 1000, 700  # of the pattern: about one for each printed dot
_BINS = 60
_MOST_MARKS = 20_000


@styled
def missing_values(data: Panel | Fit, *, responses: Names = None) -> Plot:
    """Which values are missing: how many were observed at each time, above a row for each subject.

    Many responses, or a diary's, share one panel, unless `responses` names some.
    """
    panel = inputs.panel_of(data)
    time, seen, every = TimeAxis(panel), np.isfinite(panel.y), panel.responses
    names, note = inputs.choose("response", responses, every, len(every), "responses")
    patterns = {name: seen[:, :, every.index(name)] for name in names}
    if responses is None and len(names) > (1 if time.dense else _MOST_RESPONSES):
        patterns = {f"Any of the {len(every)} responses": seen.any(axis=2)}
        whole = seen.all(axis=2).sum() / seen.any(axis=2).sum()
        note = (
            f"Of the visits with any, {words.percent(whole)} have all; responses= shows some alone."
        )

    width = PAGE if time.pooled else None
    sheet = Sheet(2, len(patterns), height=[0.7, 2.3], width=width)
    for column, (name, here) in enumerate(patterns.items()):
        side = "Values" if time.exact else "Observed (%)"
        top = sheet.panel(0, column, title=name, ylabel=side * (column == 0))
        axes = sheet.panel(1, column, xlabel=time.label, ylabel="Subjects" * (column == 0))
        (_own_times if time.exact else _scheduled)(sheet, top, axes, time, here)
        whole_numbers(axes.yaxis)
    sheet.key("Observed", color=BLUE, linewidth=7)
    if time.exact:
        sheet.key("Missing at a visit", color=ORANGE, linewidth=7)
        sheet.key("Follow-up", color=FAINT, linewidth=7)
    else:
        sheet.key("Missing, and imputed", color=ORANGE, linewidth=7)
        sheet.key("Before entry or after the last visit", color=FAINT, linewidth=7)
    sheet.note(note)
    return sheet.finish()


def _spaced(order: np.ndarray, most: int) -> np.ndarray:
    return order[np.linspace(0, len(order) - 1, min(len(order), most)).round().astype(int)]


def _note_rows(sheet: Sheet, shown: int, count: int) -> None:
    if shown < count:
        sheet.note(f"The pattern shows {shown:,} of the {count:,} subjects, evenly spaced.")


def _scheduled(sheet: Sheet, top: Axes, axes: Axes, time: TimeAxis, here: np.ndarray) -> None:
    panel, (count, visits) = time.panel, here.shape
    # At random, since even steps could fall on the same beep of every day.
    columns = marks.sample(visits, _COLUMNS)
    edges = np.r_[0, columns[1:], visits] - 0.5
    if visits <= 30:
        marks.bars(top, columns, 0, 100 * here.mean(axis=0), BLUE)
    else:
        top.stairs(100 * here[:, columns].mean(axis=0), edges, fill=True, color=BLUE)
    top.set(xlim=(-0.5, visits - 0.5), ylim=(0, 100), xticks=[], yticks=[0, 50, 100])

    attended = np.isfinite(panel.y[:, columns]).any(axis=2)
    order = _spaced(np.lexsort((*~attended.T[::-1], panel.start, -panel.stop)), _ROWS)
    inside = (columns >= panel.start[order, None]) & (columns < panel.stop[order, None])
    state = np.where(here[order][:, columns], 0, np.where(inside, 1, 2))
    marks.heatmap(axes, state, ListedColormap([BLUE, ORANGE, FAINT]), 0, 2)
    axes.images[0].set_extent((-0.5, visits - 0.5, count, 0))
    spots = np.arange(visits)
    if time.numeric and time.pooled and (whole := time.x[0] % 1 == 0).sum() > 2:
        spots = spots[whole]
    spots = spots[wrapping.every(spots, max(3, 14 // sheet.columns))]
    sheet.xnames(axes, [time.text(time.x[0, t]) for t in spots], spots)
    _note_rows(sheet, len(order), count)
    if len(columns) < visits:
        sheet.note(f"A random {len(columns):,} of the {visits:,} visits are shown.")


def _own_times(sheet: Sheet, top: Axes, axes: Axes, time: TimeAxis, here: np.ndarray) -> None:
    panel, (count, visits) = time.panel, here.shape
    counts, edges = np.histogram(time.x[here], _BINS, (time.x.min(), time.x.max()))
    top.stairs(counts, edges, fill=True, color=BLUE)
    time.apply(sheet, top, labelled=False)

    first, last = time.x[:, 0], time.x[np.arange(count), panel.stop - 1]
    most = min(_ROWS // 4, max(10, _MOST_MARKS * count // panel.stop.sum()))
    ranks = _spaced(np.arange(count), most)
    rows = np.lexsort((first, -last))[ranks]
    thick = float(np.clip(130 / len(rows), 0.7, 5))
    axes.hlines(ranks + 0.5, first[rows], last[rows], FAINT, linewidths=thick, rasterized=True)
    visited = np.arange(visits) < panel.stop[rows, None]
    for cells, color in ((here[rows], BLUE), (visited & ~here[rows], ORANGE)):
        at = np.broadcast_to(ranks[:, None] + 0.5, cells.shape)
        axes.plot(
            time.x[rows][cells], at[cells], "o", color=color, ms=max(thick, 1.6), rasterized=True
        )
    axes.set_ylim(count, 0)
    time.apply(sheet, axes)
    _note_rows(sheet, len(rows), count)
