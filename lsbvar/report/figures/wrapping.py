"""Fit the user's names into a figure: the layout makes room for a label, but never shortens it."""

from __future__ import annotations

import unicodedata
from collections.abc import Sized

from lsbvar.report.figures.style import SIZE

_LONGEST = 600  # characters worth measuring


def plain(name: object) -> str:
    """`name` on one line, without the characters that an SVG file can't hold."""
    text = "".join(
        " " if unicodedata.category(char) in ("Cc", "Cs", "Cn") else char for char in str(name)
    )
    return " ".join(filter(None, text.split(" ")))


def _ems(char: str) -> float:
    if char in "mwMW@%…" or unicodedata.east_asian_width(char) in "WF":
        return 1.05
    return 0.33 if char in " .,:;'|!()fijlrtI" else 0.72 if char.isupper() else 0.6


def width(text: str, size: float = SIZE) -> float:
    """About how many inches the longest line of `text` takes, in whichever font sets it."""
    return max(sum(map(_ems, line)) for line in text.split("\n")) * size / 72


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
