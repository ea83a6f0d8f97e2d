"""Choose ticks that don't collide, and draw them quickly for the pages."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis, YAxis
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.path import Path
from matplotlib.text import Text
from matplotlib.ticker import AutoLocator, FixedFormatter, FixedLocator, MaxNLocator, NullFormatter
from matplotlib.transforms import Affine2D, IdentityTransform

from lsbvar.report.figures import labels
from lsbvar.report.figures.style import MUTED, SMALL, TICK_POINTS

ROOM = 0.08  # inches for a tick mark and the space after it

_STEPS = [1, 2, 5, 10]
_UNDER: dict[str, Any] = {"ha": "center", "va": "top"}
_BESIDE = {"ha": "right", "va": "center_baseline"}
_UPRIGHT = {"ha": "right", "va": "center", "rotation": 90, "rotation_mode": "anchor"}
_FINAL = ContextVar("final", default=False)


@contextmanager
def final() -> Iterator[None]:
    """Promise that the figures made inside will only be saved, never edited.

    A matplotlib tick is five artists, and ticks take about half of a figure's time. Such figures
    get a `_Ruler` for each axis instead, which looks the same.
    """
    token = _FINAL.set(True)
    try:
        yield
    finally:
        _FINAL.reset(token)


def add_axes(figure: Figure) -> Axes:
    return figure.add_axes((0, 0, 1, 1), axes_class=_RuledAxes if _FINAL.get() else Axes)


def fix(axis: Axis, spots: Iterable[float], texts: Sequence[str] | None = None) -> None:
    """As `axis.set_ticks`, but the ticks themselves are not made yet."""
    axis.set_major_locator(FixedLocator(list(spots)))
    if texts is not None:
        axis.set_major_formatter(FixedFormatter(texts))


def whole_numbers(axis: Axis) -> None:
    axis.set_major_locator(MaxNLocator(integer=True, steps=_STEPS, min_n_ticks=1))


def unlabelled(axis: Axis) -> None:
    """For a panel whose neighbour shows the same scale."""
    axis.set_major_formatter(NullFormatter())


def fit_side(axis: Axis, tall: float) -> float:
    """Choose the ticks of an axis `tall` inches high, and return the width that they take."""
    for bins in range(int(np.clip(tall / 0.26, 3, 6)), 9):
        texts = _shown(axis, bins)[1]
        if len(texts) >= 3:
            break
    return ROOM + max((labels.width(text, SMALL) for text in texts), default=0.0)


def fit_numbers(axis: Axis, wide: float) -> float:
    """Choose the ticks of an axis `wide` inches long, and return the height that they take."""
    for bins in range(int(np.clip(wide / 0.26, 3, 7)), 0, -1):
        spots, texts = _shown(axis, bins)
        longest = max((labels.width(text, SMALL) for text in texts), default=0.0)
        apart = min(np.diff(spots), default=np.inf) / np.ptp(axis.get_view_interval())
        if longest + 0.1 <= wide * apart or isinstance(axis.get_major_locator(), FixedLocator):
            break
    else:  # numbers so long that no two fit
        fix(axis, [spots[len(spots) // 2]], [texts[len(spots) // 2]])
    return ROOM + SMALL * labels.LEADING * any(texts)


def fit_names(
    axis: Axis, names: Sequence[str], spots: Sequence[float], wide: float
) -> tuple[float, bool]:
    """Label `spots` with `names`. Returns the height taken, and whether they had to stand up."""
    keep = labels.every(names, int(wide / 0.14))
    names, spots = [names[j] for j in keep], [spots[j] for j in keep]
    span = np.ptp(axis.get_view_interval())
    room = wide * np.diff(spots).min() / span if len(spots) > 1 else wide
    texts = [labels.wrap(name, room - 0.04, SMALL) for name in names]
    if [text.replace("\n", " ") for text in texts] == names:
        fix(axis, spots, texts)
        return ROOM + max(labels.height(text, SMALL) for text in texts), False
    texts = [labels.shorten(name, 1.2, SMALL) for name in names]
    fix(axis, spots, texts)
    return ROOM + max(labels.width(text, SMALL) for text in texts) + 0.04, True


def settle(axes: Axes, *, upright: bool) -> None:
    """Make the ticks while our style is in force; matplotlib would wait until the user saves."""
    if isinstance(axes.xaxis, _Ruler) and isinstance(axes.yaxis, _Ruler):
        for axis, style in ((axes.xaxis, _UPRIGHT if upright else _UNDER), (axes.yaxis, _BESIDE)):
            axis.stamp = Text(size=SMALL, transform=IdentityTransform(), figure=axes.figure)
            axis.stamp.update(style)
        for side in ("bottom", "left"):  # a spine is otherwise placed when its first tick is made
            axes.spines[side].set_position(("outward", 0))
        return
    axes.yaxis.get_major_ticks()
    for tick in axes.xaxis.get_major_ticks():
        tick.label1.update(_UPRIGHT if upright else {})


def _shown(axis: Axis, bins: int | None = None) -> tuple[list[float], list[str]]:
    """The ticks in view and their labels, once `axis` is held to about `bins` intervals."""
    locator = axis.get_major_locator()
    if bins and isinstance(locator, MaxNLocator):
        locator.set_params(nbins=bins)
        if isinstance(locator, AutoLocator):
            locator.set_params(steps=_STEPS)
    spots = list(axis.get_majorticklocs())
    texts = axis.get_major_formatter().format_ticks(spots)
    low, high = sorted(axis.get_view_interval())
    slack = 1e-9 * (high - low)
    inside = [j for j, spot in enumerate(spots) if low - slack <= spot <= high + slack]
    return [spots[j] for j in inside], [texts[j] for j in inside]


class _Ruler(Axis):
    """A bottom or left axis with no tick artists: one path and one text draw all its ticks."""

    stamp: Text  # set at each tick in turn

    def reset_ticks(self) -> None:
        self.majorTicks, self.minorTicks = [], []  # type: ignore

    def draw(self, renderer: RendererBase) -> None:
        self.label.draw(renderer)
        spots, texts = _shown(self)
        if not spots:
            return
        along = int(isinstance(self, YAxis))
        roots, outwards = np.zeros((len(spots), 2)), np.zeros(2)
        roots[:, along] = spots
        frame = self.axes.get_yaxis_transform() if along else self.axes.get_xaxis_transform()
        roots = frame.transform(roots)
        outwards[1 - along] = -TICK_POINTS * self.axes.figure.dpi / 72

        pen = renderer.new_gc()
        pen.set_foreground(MUTED)
        pen.set_linewidth(0.6)
        ends = np.stack([roots, roots + outwards], axis=1).reshape(-1, 2)
        renderer.draw_path(pen, Path(ends, [Path.MOVETO, Path.LINETO] * len(spots)), Affine2D())
        pen.restore()
        for (x, y), text in zip(roots + 2 * outwards, texts, strict=True):
            self.stamp.set_position((x, y))
            self.stamp.set_text(text)
            self.stamp.draw(renderer)


class _BottomRuler(_Ruler, XAxis):
    pass


class _LeftRuler(_Ruler, YAxis):
    pass


class _RuledAxes(Axes):
    def _init_axis(self) -> None:  # the hook that matplotlib's own projections override
        self.xaxis, self.yaxis = _BottomRuler(self, clear=False), _LeftRuler(self, clear=False)
        for side in ("bottom", "top"):
            self.spines[side].register_axis(self.xaxis)
        for side in ("left", "right"):
            self.spines[side].register_axis(self.yaxis)
