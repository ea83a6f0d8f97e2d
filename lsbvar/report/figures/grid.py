"""Lay panels out in inches.

matplotlib's layout engines draw a figure twice or more to measure it, which would be most of a
report's time. Here margins come from the labels' lengths, in one pass.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Colormap
from matplotlib.lines import Line2D

from lsbvar.report.figures import labels, ticks
from lsbvar.report.figures.style import MUTED, SMALL, Plot

PAGE = 7.2  # the text width of a two-column journal page
EDGE = 0.08
GAP = 0.16
KEY_ROW = 0.2
KEY_MARK = 0.26


@dataclass
class _Cell:
    axes: Axes
    row: int
    column: int
    title: str
    detail: str
    xlabel: str
    ylabel: str
    xnames: list[str] = field(default_factory=list)
    xspots: list[float] = field(default_factory=list)
    left: float = 0.0  # room taken by the ticks' labels
    below: float = 0.0
    upright: bool = False
    labelled: bool = True


class Grid:
    """A figure under construction: add panels, draw on them, and call `finish`."""

    def __init__(
        self,
        rows: int,
        columns: int,
        *,
        height: float | Sequence[float] = 1.5,
        width: float | None = None,
        ratios: Sequence[float] | None = None,
    ) -> None:
        """`height` is that of a panel, or of each row's; `width` is the whole figure's."""
        self.figure = Plot(dpi=150)
        self.rows, self.columns = rows, columns
        self._heights = np.broadcast_to(np.asarray(height, dtype=float), rows)
        self._width = width or (4.6 if columns == 1 else max(PAGE, 1.35 * columns))
        self._ratios = np.ones(columns) if ratios is None else np.asarray(ratios, dtype=float)
        self._cells: dict[Axes, _Cell] = {}
        self._key: list[tuple[str, dict[str, Any]]] = []
        self._notes: list[str] = []
        self._scale: tuple[Axes, str] | None = None

    @classmethod
    def of(cls, panels: int, *, most: int = 3, **options: Any) -> Grid:
        """A grid for `panels` panels in reading order, with at most `most` in a row."""
        rows = math.ceil(panels / most)
        return cls(rows, math.ceil(panels / rows), **options)

    def panel(
        self,
        *place: int,
        title: object = "",
        xlabel: object = "",
        ylabel: object = "",
        detail: str = "",
    ) -> Axes:
        """Add the panel at (row, column), or the next in reading order. `detail` ends its title."""
        row, column = place or divmod(len(self._cells), self.columns)
        axes = ticks.add_axes(self.figure)
        self._cells[axes] = _Cell(axes, row, column, str(title), detail, str(xlabel), str(ylabel))
        return axes

    def xnames(self, axes: Axes, names: Sequence[object], at: Any = None) -> None:
        """Label the x axis with `names`, at 0, 1, … unless `at` says where."""
        cell = self._cells[axes]
        cell.xnames = [labels.plain(name) for name in names]
        cell.xspots = list(range(len(names)) if at is None else at)

    def ynames(
        self, axes: Axes, names: Sequence[object], *, show: bool = True, room: float = 1.7
    ) -> None:
        """Give each of `names` a row of the panel, from the top down, and at most `room` inches."""
        tall = self._heights[self._cells[axes].row] / max(len(names), 1)
        lines = 2 if tall > 2.2 * SMALL * labels.LEADING else 1
        shown = [labels.wrap(name, room, SMALL, lines) for name in names] if show else []
        ticks.fix(axes.yaxis, range(len(shown)), shown)
        axes.set_ylim(len(names) - 0.5, -0.5)

    def unlabelled(self, axes: Axes) -> None:
        """Keep the x ticks but not their labels, which the panel below shows."""
        self._cells[axes].labelled = False

    def key(self, label: object, **line: Any) -> None:
        """Add an entry to the key above the panels; `line` holds `Line2D` properties."""
        self._key.append((labels.shorten(label, min(3.2, self._width - 0.6), SMALL), line))

    def note(self, *texts: str) -> None:
        """Say under the panels what they leave out, so that it travels with the figure."""
        self._notes.extend(filter(None, texts))

    def scale(self, colours: Colormap, low: float, high: float, label: object) -> Axes:
        """Add a colour bar on the right, and return it."""
        bar = self.figure.add_axes((0, 0, 1, 1))
        bar.imshow(
            np.linspace(0, 1, colours.N)[:, None],
            cmap=colours,
            extent=(0, 1, low, high),
            origin="lower",
            aspect="auto",
            interpolation="none",
        )
        bar.set_xticks([])
        bar.yaxis.tick_right()
        bar.yaxis.set_label_position("right")
        bar.spines[:].set_visible(False)
        self._scale = bar, str(label)
        return bar

    def finish(self, *, square: bool = False) -> Plot:
        """Place everything. With `square`, rows are as high as the first column is wide."""
        cells = list(self._cells.values())
        lefts = np.zeros(self.columns)
        for cell in cells:
            tall = self._heights[cell.row]
            cell.left = ticks.fit_side(cell.axes.yaxis, tall)
            cell.ylabel = labels.wrap(cell.ylabel, tall + 0.1, lines=3)
            lefts[cell.column] = max(lefts[cell.column], cell.left)
        indents = lefts.copy()  # axis labels line up down a column
        for cell in cells:
            needed = indents[cell.column] + labels.height(cell.ylabel) + 0.05
            lefts[cell.column] = max(lefts[cell.column], needed)
        bar_ticks = ticks.fit_side(self._scale[0].yaxis, self._heights[0]) if self._scale else 0.0
        right = 2 * EDGE + (GAP + 0.3 + bar_ticks if self._scale else 0.0)
        margins = EDGE + lefts.sum() + GAP * (self.columns - 1) + right
        self._width = max(self._width, margins + 0.9 * self.columns)
        widths = (self._width - margins) * self._ratios / self._ratios.sum()
        heights = np.full(self.rows, widths[0]) if square else self._heights

        tops, bottoms = np.zeros(self.rows), np.zeros(self.rows)
        for cell in cells:
            wide = widths[cell.column]
            if cell.xnames:
                placed = ticks.fit_names(cell.axes.xaxis, cell.xnames, cell.xspots, wide)
                cell.below, cell.upright = placed
            else:
                cell.below = ticks.fit_numbers(cell.axes.xaxis, wide)
            if not cell.labelled:
                ticks.unlabelled(cell.axes.xaxis)
                cell.below = 0.04
            heading = [labels.wrap(text, wide + EDGE) for text in (cell.title, cell.detail) if text]
            cell.title = "\n".join(heading)
            cell.xlabel = labels.wrap(cell.xlabel, wide + EDGE, lines=3)
            tops[cell.row] = max(tops[cell.row], labels.height(cell.title) + 0.06)
            bottoms[cell.row] = max(bottoms[cell.row], cell.below + labels.height(cell.xlabel))

        spots, key_height = self._key_spots()
        note = labels.wrap(" ".join(dict.fromkeys(self._notes)), 0.94 * self._width, SMALL, lines=6)
        x = EDGE + np.cumsum(lefts + widths + GAP) - widths - GAP
        steps = tops + heights + bottoms + 0.1
        down = EDGE + key_height + np.cumsum(steps) - bottoms - 0.1  # to each row's x axis
        total = down[-1] + bottoms[-1] + labels.height(note, SMALL) + EDGE + 0.1 * bool(note)
        self.figure.set_size_inches(self._width, total)
        size = np.array([self._width, total] * 2)

        for cell in cells:
            wide, tall = widths[cell.column], heights[cell.row]
            cell.axes.set_position(_box([x[cell.column], total - down[cell.row], wide, tall], size))
            cell.axes.set_title(cell.title)
            cell.axes.set_xlabel(cell.xlabel)
            cell.axes.set_ylabel(cell.ylabel)
            cell.axes.xaxis.set_label_coords(0.5, -(cell.below + 0.02) / tall)
            cell.axes.yaxis.set_label_coords(-(indents[cell.column] + 0.05) / wide, 0.5)
            ticks.settle(cell.axes, upright=cell.upright)
        if self._scale:
            bar, label = self._scale
            place = [x[-1] + widths[-1] + GAP, total - down[0], 0.12, heights[0]]
            bar.set_position(_box(place, size))
            bar.set_ylabel(labels.shorten(label, heights[0] + 0.2))
            bar.yaxis.set_label_coords(1 + (bar_ticks + 0.05) / 0.12, 0.5)
            bar.yaxis.get_major_ticks()
        for (label, line), (left, top) in zip(self._key, spots, strict=True):
            self._draw_key_entry(label, line, left / self._width, 1 - top / total)
        if note:
            self.figure.text(
                EDGE / self._width, EDGE / total, note, size=SMALL, color=MUTED, va="bottom"
            )
        return self.figure

    def _key_spots(self) -> tuple[list[tuple[float, float]], float]:
        """Where each entry of the key starts, in centred rows, and the height of the key."""
        rows: list[list[float]] = []
        for label, _ in self._key:
            wide = KEY_MARK + 0.07 + labels.width(label, SMALL) + 0.2
            if not rows or sum(rows[-1]) + wide > self._width:
                rows.append([])
            rows[-1].append(wide)
        spots = [
            ((self._width - sum(row) + 0.2) / 2 + sum(row[:j]), EDGE + KEY_ROW * (i + 0.4))
            for i, row in enumerate(rows)
            for j in range(len(row))
        ]
        return spots, KEY_ROW * len(rows) + 0.04 * bool(rows)

    def _draw_key_entry(self, label: str, line: dict[str, Any], x: float, y: float) -> None:
        xs = x + np.array([0, 0.5, 1]) * KEY_MARK / self._width
        self.figure.add_artist(Line2D(xs, [y] * 3, markevery=[1], solid_capstyle="butt", **line))
        self.figure.text(xs[-1] + 0.07 / self._width, y, label, size=SMALL, va="center_baseline")


def nothing(reason: str) -> Plot:
    """The figure of a plot that doesn't apply to the data: it says why."""
    figure = Plot(figsize=(5.0, 0.8), dpi=150)
    figure.text(0.5, 0.5, labels.wrap(reason, 4.6, lines=3), ha="center", va="center", color=MUTED)
    figure.empty = reason
    return figure


def _box(inches: Sequence[float], size: np.ndarray) -> tuple[float, float, float, float]:
    left, bottom, wide, tall = np.asarray(inches) / size
    return left, bottom, wide, tall
