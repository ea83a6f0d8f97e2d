"""Marks that several figures share. Each is a few artists, however much data it shows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import Colormap, to_rgba_array

from lsbvar.arrays import quantiles
from lsbvar.report.figures.sheet import Sheet
from lsbvar.report.figures.style import BLUE, GREY, INK, SMALL

ENDS = ["lower95", "lower80", "median", "upper80", "upper95"]
MOST_DOTS = 3000
_MOST_VERTICES = 3000  # of the paths in a panel, past which they are drawn as a bitmap
BOXES = "Boxes show the median and quartiles; whiskers reach the 2.5% and 97.5% points."


def sample(count: int, most: int) -> np.ndarray:
    """At most `most` of the positions below `count`, in order, and the same ones every time."""
    if count <= most:
        return np.arange(count)
    return np.sort(np.random.default_rng(0).choice(count, most, replace=False))


def tint(colours: Any, strength: Any) -> np.ndarray:
    """Colours mixed with white: opaque, so that they print as they look."""
    return 1 - strength * (1 - to_rgba_array(colours))


def dots(axes: Axes, x: np.ndarray, y: np.ndarray, color: Any, crowd: int | None = None) -> None:
    """A scatter of one colour, whose dots get smaller and fainter as the `crowd` grows."""
    crowd = len(x) if crowd is None else crowd
    axes.plot(
        x,
        y,
        "o",
        color=color,
        markersize=float(np.clip(11 / max(crowd, 1) ** 0.22, 1.6, 3.6)),
        alpha=float(np.clip(3 / max(crowd, 1) ** 0.28, 0.35, 0.8)),
        rasterized=crowd > 400,
    )


def paths(axes: Axes, lines: list[np.ndarray], color: Any) -> None:
    """Thin lines through (time, value) points; a dot for a subject that was seen once."""
    alpha = float(np.clip(3 / max(len(lines), 1) ** 0.5, 0.28, 0.9))
    heavy = sum(map(len, lines)) > _MOST_VERTICES
    axes.add_collection(
        LineCollection(lines, colors=color, linewidths=0.6, alpha=alpha, rasterized=heavy)
    )
    if lone := [points for points in lines if len(points) == 1]:
        x, y = np.concatenate(lone).T
        axes.scatter(x, y, 4, color=color, alpha=alpha, linewidths=0)
    axes.autoscale_view()


def line(axes: Axes, x: np.ndarray, y: np.ndarray, **style: Any) -> None:
    """A line that bridges its gaps; a dot, if it has one point."""
    seen = np.isfinite(y)
    (drawn,) = axes.plot(x[seen], y[seen], **style)
    if seen.sum() == 1:
        drawn.set(marker="o", markersize=3.5)


def band(
    axes: Axes,
    x: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    color: Any,
    alpha: float,
    zorder: float = 1.0,
) -> None:
    """The area between two lines, bridging their gaps."""
    seen = np.isfinite(low) & np.isfinite(high)
    if seen.sum() == 1:
        axes.vlines(x[seen], low[seen], high[seen], color=color, alpha=alpha, linewidth=6)
    elif seen.any():
        xs, ys = np.r_[x[seen], x[seen][::-1]], np.r_[low[seen], high[seen][::-1]]
        axes.fill(xs, ys, color=color, alpha=alpha, linewidth=0, zorder=zorder)


def fan(axes: Axes, x: np.ndarray, ends: np.ndarray) -> None:
    """A median within its 80% and 95% bands: `ends` is (5, points), from lowest to highest."""
    band(axes, x, ends[0], ends[4], BLUE, 0.16)
    band(axes, x, ends[1], ends[3], BLUE, 0.25)
    line(axes, x, ends[2], color=BLUE)


def fan_key(sheet: Sheet, middle: str, edge: str) -> None:
    sheet.key(middle, color=BLUE)
    sheet.key(f"80% {edge}", color=BLUE, alpha=0.37, linewidth=7)
    sheet.key(f"95% {edge}", color=BLUE, alpha=0.16, linewidth=7)


def _segments(
    at: np.ndarray, low: np.ndarray, high: np.ndarray, upright: bool = False
) -> np.ndarray:
    ends = np.stack([np.column_stack([low, at]), np.column_stack([high, at])], axis=1)
    return ends[..., ::-1] if upright else ends


def intervals(axes: Axes, ends: np.ndarray, colours: Any, at: np.ndarray | None = None) -> None:
    """Rows of dots with thick and thin lines: `ends` is (5, rows), from lowest to highest."""
    at = np.arange(ends.shape[1]) if at is None else at
    for low, high, thickness in ((0, 4, 1.0), (1, 3, 3.0)):
        lines = list(_segments(at, ends[low], ends[high]))
        axes.add_collection(LineCollection(lines, colors=colours, linewidths=thickness))
    axes.plot(ends[2], at, "o", markersize=4, color="white", markeredgecolor=INK, mew=0.8)


def interval_key(sheet: Sheet, color: str) -> None:
    sheet.key("Median", linestyle="none", marker="o", ms=4, mfc="white", mec=INK, mew=0.8)
    sheet.key("80% interval", color=color, linewidth=3)
    sheet.key("95% interval", color=color, linewidth=1)


def boxes(axes: Axes, groups: Sequence[np.ndarray], colours: Any, *, upright: bool = False) -> None:
    """A box plot of each group, at 0, 1, …; see `BOXES`."""
    ends = np.stack([quantiles(group, [0.025, 0.25, 0.5, 0.75, 0.975]) for group in groups], 1)
    at = np.arange(len(groups), dtype=float)
    sides = [_segments(at + side, ends[1], ends[3], upright) for side in (-0.3, 0.3)]
    axes.add_collection(
        LineCollection(list(_segments(at, ends[0], ends[4], upright)), colors=colours, lw=0.9)
    )
    corners = list(np.concatenate([sides[0], sides[1][:, ::-1]], axis=1))
    axes.add_collection(
        PolyCollection(corners, fc=tint(colours, 0.35), ec=colours, linewidths=0.9, zorder=2)
    )
    medians = list(_segments(ends[2], at - 0.3, at + 0.3, not upright))
    axes.add_collection(LineCollection(medians, colors=INK, linewidths=1.2, zorder=3))
    axes.autoscale_view()


def bars(axes: Axes, at: np.ndarray, low: Any, high: Any, colours: Any, thick: float = 0.8) -> None:
    """Upright bars from `low` to `high`."""
    at, low, high = np.broadcast_arrays(at, low, high)
    sides = [_segments(at + side, low, high, True) for side in (-thick / 2, thick / 2)]
    corners = list(np.concatenate([sides[0], sides[1][:, ::-1]], axis=1))
    axes.add_collection(PolyCollection(corners, facecolors=colours, linewidths=0))
    axes.autoscale_view()


def heatmap(axes: Axes, values: np.ndarray, colours: Colormap, low: float, high: float) -> None:
    """A matrix as coloured cells, its first row on top; NaN is left white."""
    axes.imshow(values, cmap=colours, vmin=low, vmax=high, aspect="auto", interpolation="none")
    axes.spines[:].set_visible(False)


def cell_text(axes: Axes, x: float, y: float, text: str, *, dark: bool) -> None:
    """A figure written on a cell or a bar; `dark` says that it is a dark one."""
    axes.text(
        x,
        y,
        text.replace("-", "−"),
        ha="center",
        va="center_baseline",
        size=SMALL - 0.5,
        color="white" if dark else INK,
    )


def rule(axes: Axes, *, x: float | None = None, y: float | None = None) -> None:
    """A faint reference line, behind the data."""
    if x is not None:
        axes.axvline(x, color=GREY, linewidth=0.6, zorder=0.5)
    if y is not None:
        axes.axhline(y, color=GREY, linewidth=0.6, zorder=0.5)
