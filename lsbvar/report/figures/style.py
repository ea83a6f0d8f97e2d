"""One look for every figure, applied without changing the caller's own matplotlib settings."""

from __future__ import annotations

import functools
import io
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ParamSpec

import matplotlib
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager

INK = "#222222"
MUTED = "#5f6368"
GREY = "#999999"
FAINT = "#dddddd"

# Okabe and Ito's palette for colour-blind readers, its faint yellow replaced by Tol's indigo and
# wine. No figure relies on colour alone: position, a label or a dash pattern says the same.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#332288", "#882255")
BLUE, ORANGE, RED = COLOURS[0], COLOURS[1], COLOURS[5]
DASHES = ("solid", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2)), (0, (2, 2)))
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "<")

SIZE = 9.0  # points: titles and axis labels
SMALL = 8.0  # points: ticks, keys and notes
TICK_POINTS = 2.5  # a tick's length, and the space after it

_FONTS = (
    *("Arial", "Liberation Sans", "DejaVu Sans"),
    *("Noto Sans CJK JP", "Hiragino Sans", "Microsoft YaHei", "Malgun Gothic"),
)

# matplotlib's settings and font objects are shared by all threads, and a multirun writes several
# reports at once.
_LOCK = threading.RLock()

P = ParamSpec("P")


class Plot(Figure):
    """A matplotlib figure that shows itself in a notebook, though pyplot has never seen it."""

    #: Why nothing is drawn, when the plot doesn't apply to the data.
    empty: str | None = None

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        buffer = io.BytesIO()
        with house_style():
            self.savefig(buffer, format="png", dpi=192)
        return buffer.getvalue(), {"width": round(96 * self.get_figwidth())}


def colour(index: int) -> str:
    """The colour of the 0-based cluster, chain or level `index`."""
    return COLOURS[index % len(COLOURS)]


def dash(index: int) -> Any:
    """The dash pattern that goes with `colour(index)`; the pair repeats only after 40."""
    return DASHES[index % len(DASHES)]


@functools.cache
def _settings() -> dict[Any, Any]:
    installed = {font.name for font in fontManager.ttflist}
    return {
        # A list of families makes matplotlib fall back glyph by glyph.
        "font.family": [name for name in _FONTS if name in installed] + ["sans-serif"],
        "font.sans-serif": ["Helvetica", "Arial", "DejaVu Sans"],
        "font.size": SIZE,
        "text.color": INK,
        "text.parse_math": False,  # a column named "cost in $ (2010 $)" is not mathematics
        "axes.titlesize": SIZE,
        "axes.titley": 1.0,  # fixed, or every draw measures the axes to place the title
        "axes.titlepad": 5.0,
        "axes.labelsize": SIZE,
        "axes.labelcolor": INK,
        "axes.edgecolor": MUTED,
        "axes.linewidth": 0.6,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.formatter.useoffset": False,
        "axes.formatter.limits": (-9, 12),
        "axes.xmargin": 0.03,
        "figure.constrained_layout.h_pad": 0.07,
        "figure.constrained_layout.w_pad": 0.08,
        "figure.constrained_layout.hspace": 0.0,
        "figure.constrained_layout.wspace": 0.0,
        "legend.fontsize": SMALL,
        "legend.frameon": False,
        "legend.borderpad": 0.0,
        "legend.borderaxespad": 0.5,
        "legend.columnspacing": 1.4,
        "legend.handlelength": 2.2,
        "legend.handletextpad": 0.6,
        "lines.linewidth": 1.4,
        "lines.markeredgewidth": 0.0,
        **{
            f"{axis}tick.{key}": value
            for axis in "xy"
            for key, value in {
                "labelsize": SMALL,
                "color": MUTED,
                "labelcolor": INK,
                "major.size": TICK_POINTS,
                "major.width": 0.6,
                "major.pad": TICK_POINTS,
            }.items()
        },
        "pdf.fonttype": 42,  # many journals refuse the default, Type 3
        "svg.fonttype": "none",  # text stays text: searchable, editable, and in any script
        "svg.hashsalt": "lsbvar",
    }


@contextmanager
def house_style() -> Iterator[None]:
    """Hold matplotlib for this thread, with our settings in force."""
    with _LOCK, matplotlib.rc_context():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_settings())
        yield


def styled(draw: Callable[P, Plot]) -> Callable[P, Plot]:
    """Decorate a function that builds a figure."""

    @functools.wraps(draw)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> Plot:
        with house_style():
            return draw(*args, **kwargs)

    return wrapper
