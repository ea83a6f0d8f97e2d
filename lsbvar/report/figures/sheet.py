"""A figure's panels, key and note, placed by matplotlib's constrained layout. Sizes are inches."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import Colormap, Normalize
from matplotlib.lines import Line2D
from matplotlib.ticker import AutoLocator, FixedLocator, MaxNLocator

from lsbvar.report.figures import wrapping
from lsbvar.report.figures.style import MUTED, SIZE, SMALL, Plot

PAGE = 7.2  # the text width of a two-column journal page
_LINE = 1.25 / 72  # the height of a line, per point of font size
_STEPS = [1, 2, 5, 10]


class Sheet:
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
        """`height` is about that of a panel, or of each row's; `width` is the whole figure's."""
        self.figure = Plot(dpi=150, layout="constrained")
        self.rows, self.columns = rows, columns
        self._heights = np.broadcast_to(np.asarray(height, dtype=float), rows)
        self._width = width or (4.6 if columns == 1 else max(PAGE, 1.35 * columns))
        self._ratios = np.ones(columns) if ratios is None else np.asarray(ratios, dtype=float)
        self._grid = self.figure.add_gridspec(
            rows, columns, height_ratios=self._heights, width_ratios=self._ratios
        )
        self._places: dict[Axes, tuple[int, int]] = {}
        self._titles: dict[Axes, list[str]] = {}
        self._xnames: dict[Axes, tuple[list[float], list[str]]] = {}
        self._sides = np.full(columns, 0.3)  # what the labels left of each column take
        self._key: list[Line2D] = []
        self._notes: list[str] = []
        self._glossary: list[str] = []
        self._right = 0.1

    @classmethod
    def of(cls, panels: int, *, most: int = 3, **options: Any) -> Sheet:
        """A sheet for `panels` panels in reading order, with at most `most` in a row."""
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
        row, column = place or divmod(len(self._places), self.columns)
        axes = self.figure.add_subplot(self._grid[row, column])
        axes.set_xlabel(str(xlabel))
        axes.set_ylabel(wrapping.wrap(ylabel, self._heights[row] + 0.1, lines=3))
        self._sides[column] = max(self._sides[column], 0.5 * bool(ylabel))
        self._places[axes], self._titles[axes] = (row, column), [str(title), detail]
        return axes

    def xnames(self, axes: Axes, names: Sequence[object], at: Any = None) -> None:
        """Label the x axis with `names`, at 0, 1, … unless `at` says where."""
        spots = list(range(len(names)) if at is None else at)
        self._xnames[axes] = spots, [wrapping.plain(name) for name in names]

    def ynames(
        self, axes: Axes, names: Sequence[object], *, show: bool = True, room: float = 1.7
    ) -> None:
        """Give each of `names` a row of the panel, from the top down, and at most `room` inches."""
        row, column = self._places[axes]
        lines = 2 if self._heights[row] / max(len(names), 1) > 2.2 * SMALL * _LINE else 1
        shown = [wrapping.wrap(name, room, SMALL, lines) for name in names] if show else []
        axes.set_yticks(range(len(shown)), shown)
        axes.set_ylim(len(names) - 0.5, -0.5)
        self._sides[column] = max(self._sides[column], wrapping.width("\n".join(shown), SMALL))

    def key(self, label: object, **line: Any) -> None:
        """Add an entry to the key above the panels; `line` holds `Line2D` properties."""
        text = wrapping.shorten(label, min(3.2, self._width - 0.8), SMALL)
        self._key.append(Line2D([], [], label=text, solid_capstyle="butt", **line))

    def note(self, *texts: str) -> None:
        """Say under the panels what they leave out, so that it travels with the figure."""
        self._notes.extend(filter(None, texts))

    def glossary(self, entries: Sequence[str]) -> None:
        """Spell out, under the panels, what their short labels stand for."""
        kept = (wrapping.shorten(entry, 1.9, SMALL) for entry in entries)
        self._glossary = [entry.replace(" ", "\N{NO-BREAK SPACE}") for entry in kept]

    def scale(self, colours: Colormap, low: float, high: float, label: object) -> Colorbar:
        """Add a colour bar to the right of the first row."""
        first = [axes for axes, (row, _) in self._places.items() if row == 0]
        shades = ScalarMappable(Normalize(low, high), colours)
        bar = self.figure.colorbar(shades, ax=first, aspect=self._heights[0] / 0.12, pad=0.02)
        bar.set_label(wrapping.shorten(label, self._heights[0] + 0.2))
        bar.outline.set_visible(False)
        self._right = 0.8
        return bar

    def finish(self, *, square: bool = False) -> Plot:
        """Fit the labels, and size the figure. With `square`, panels are about square."""
        margins = self._sides.sum() + 0.16 * self.columns + 0.2 + self._right
        self._width = max(self._width, margins + 0.9 * self.columns)
        widths = (self._width - margins) * self._ratios / self._ratios.sum()
        heights = np.full(self.rows, widths[0]) if square else self._heights
        above, below = np.zeros((2, self.rows))
        for axes, (row, column) in self._places.items():
            wide = widths[column]
            titles = [wrapping.wrap(text, wide + 0.1) for text in self._titles[axes] if text]
            axes.set_title("\n".join(titles))
            axes.set_xlabel(wrapping.wrap(axes.get_xlabel(), wide + 0.1, lines=3))
            _space_numbers(axes.yaxis, heights[row])
            if axes in self._xnames:
                ticks = _set_names(axes, *self._xnames[axes], wide)
            else:
                ticks = _space_numbers(axes.xaxis, wide)
            ticks *= axes.xaxis.get_tick_params().get("labelbottom", True)
            above[row] = max(above[row], _height(axes.get_title()))
            below[row] = max(below[row], ticks + _height(axes.get_xlabel()))
        tall = (heights + above + below + 0.26).sum() + self._add_key() + self._add_note()
        self.figure.set_size_inches(self._width, tall)
        return self.figure

    def _add_key(self) -> float:
        if not self._key:
            return 0.0
        widths = np.array([wrapping.width(str(line.get_label()), SMALL) for line in self._key])
        columns = next(
            count
            for count in range(len(widths), 0, -1)
            if sum(part.max() + 0.5 for part in np.array_split(widths, count)) <= self._width
            or count == 1
        )
        rows = math.ceil(len(widths) / columns)
        labels = [str(line.get_label()) for line in self._key]
        self.figure.legend(
            self._key, labels, loc="outside upper center", ncols=math.ceil(len(widths) / rows)
        )
        return 0.14 + 0.17 * rows

    def _add_note(self) -> float:
        note = wrapping.wrap(" ".join(dict.fromkeys(self._notes)), 0.97 * self._width, SMALL, 8)
        if self._glossary:
            entries = wrapping.wrap("; ".join(self._glossary), 0.97 * self._width, SMALL, 20)
            note = f"{entries}.\n{note}"
        if not note:
            return 0.0
        self.figure.supxlabel(note, x=0.01, ha="left", size=SMALL, color=MUTED)
        return _height(note, SMALL) + 0.14


def nothing(reason: str) -> Plot:
    """The figure of a plot that doesn't apply to the data: it says why."""
    figure = Plot(figsize=(5.0, 0.8), dpi=150)
    text = wrapping.wrap(reason, 4.6, lines=3)
    figure.text(0.5, 0.5, text, ha="center", va="center", color=MUTED)
    figure.empty = reason
    return figure


def settle(plot: Plot) -> None:
    """Lay out, once and for all, a figure that will only be saved."""
    for axes in plot.axes:
        for axis in (axes.xaxis, axes.yaxis):
            if isinstance(axis.get_major_locator(), MaxNLocator):  # which makes ticks out of view
                low, high = sorted(axis.get_view_interval())
                spots = axis.get_majorticklocs()
                inside = np.isclose(spots, np.clip(spots, low, high), 0, 1e-9 * (high - low))
                axis.set_major_locator(FixedLocator(spots[inside].tolist()))
            if not axis.get_label_text():  # or each draw measures the ticks to place it
                axis.set_label_coords(0.5, 0.5)
    if engine := plot.get_layout_engine():
        engine.execute(plot)
    plot.set_layout_engine(None)


def whole_numbers(axis: Axis) -> None:
    axis.set_major_locator(MaxNLocator(integer=True, steps=_STEPS, min_n_ticks=1))


def _height(text: str, size: float = SIZE) -> float:
    return (text.count("\n") + 1) * size * _LINE if text else 0.0


def _space_numbers(axis: Axis, length: float) -> float:
    """Ask for as many ticks as fit, since matplotlib doesn't weigh how long their numbers are."""
    locator = axis.get_major_locator()
    if isinstance(locator, MaxNLocator):
        low, high = axis.get_view_interval()
        room = 0.28
        if axis is axis.axes.xaxis:
            decimals = max(0, 1 - math.floor(math.log10(3 * abs(high - low))))
            digits = max(len(f"{end:.{decimals}f}") for end in (low, high))
            room = 0.12 + wrapping.width("0" * digits, SMALL)
        bins = int(min(length / room, 7))
        least = min(bins, 3) if axis is axis.axes.yaxis else (bins + 1) // 2
        locator.set_params(nbins=max(bins, 1), min_n_ticks=int(np.clip(least, 1, 3)))
        if isinstance(locator, AutoLocator):
            locator.set_params(steps=_STEPS)
    return SMALL * _LINE


def _set_names(axes: Axes, spots: list[float], names: list[str], wide: float) -> float:
    """Label the x axis, standing the names up if they don't fit. Returns the height taken."""
    keep = wrapping.every(names, int(wide / 0.14))
    names, spots = [names[j] for j in keep], [spots[j] for j in keep]
    room = wide * np.diff(spots).min() / np.ptp(axes.get_xlim()) if len(spots) > 1 else wide
    texts = [wrapping.wrap(name, room - 0.04, SMALL) for name in names]
    if [text.replace("\n", " ") for text in texts] == names:
        axes.set_xticks(spots, texts)
        return max(_height(text, SMALL) for text in texts)
    texts = [wrapping.shorten(name, 1.2, SMALL) for name in names]
    axes.set_xticks(spots, texts, rotation=90)
    return wrapping.width("\n".join(texts), SMALL)
