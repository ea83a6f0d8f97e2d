"""Fit the user's names into a figure. All widths are in inches."""

from __future__ import annotations

import functools
import unicodedata
from collections.abc import Sized

from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from lsbvar.report.figures.style import SIZE

LEADING = 1.25 / 72  # the height of a line, per point of font size
_SLACK = 1.04  # hinting, or a browser's own font, can set text a little wider
_LONGEST = 600  # characters worth measuring


def plain(name: object) -> str:
    """`name` on one line, without the characters that an SVG file can't hold."""
    text = "".join(
        " " if unicodedata.category(char) in ("Cc", "Cs", "Cn") else char for char in str(name)
    )
    return " ".join(filter(None, text.split(" ")))


@functools.cache
def _advance(char: str) -> float:
    """A character's width in ems. Adding these up is far faster than laying the text out."""
    if char > "\u052f":  # perhaps not in the font: leave room for whatever stands in
        return 0.8 if unicodedata.east_asian_width(char) not in "WF" else 1.15
    measure = functools.partial(
        text_to_path.get_text_width_height_descent, prop=FontProperties(size=10), ismath=False
    )
    return (measure(f"l{char}l")[0] - measure("ll")[0]) / 10 if char.isascii() else 0.7


def width(text: str, size: float = SIZE) -> float:
    """The width of the longest line of `text`."""
    return max(sum(map(_advance, line)) for line in text.split("\n")) * size / 72 * _SLACK


def height(text: str, size: float = SIZE) -> float:
    """The height of the lines of `text`, and 0 for no text."""
    return (text.count("\n") + 1) * size * LEADING if text else 0.0


def shorten(name: object, room: float, size: float = SIZE) -> str:
    """`name` on one line. A long one loses its middle, as similar names differ at their ends."""
    text = plain(name)
    keep = min(len(text), _LONGEST) // 2
    short = text
    while keep > 0 and width(short, size) > room:
        short = f"{text[:keep]}…{text[-keep:]}"
        keep -= 1 + keep // 20
    return short


def wrap(name: object, room: float, size: float = SIZE, lines: int = 2) -> str:
    """`name` broken at spaces into at most `lines` lines, the last shortened if need be."""
    words = plain(name).split(" ")
    done: list[str] = []
    while words and len(done) < lines - 1:
        count = 1
        while count < len(words) and width(" ".join(words[: count + 1]), size) <= room:
            count += 1
        done.append(shorten(" ".join(words[:count]), room, size))
        words = words[count:]
    if words:
        done.append(shorten(" ".join(words), room, size))
    return "\n".join(done)


def every(names: Sized, most: int) -> range:
    """The positions of at most `most` evenly spaced `names`."""
    step = max(1, -(-len(names) // max(most, 1)))
    return range(0, len(names), step if step <= 5 else 5 * -(-step // 5))
