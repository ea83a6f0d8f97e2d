"""Read back what a figure or a page shows."""

import base64
import itertools
from html.parser import HTMLParser

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text

from lsbvar import plots
from lsbvar.report.figures.sheet import settle
from lsbvar.report.figures.style import house_style


def render(figure, dpi=150):
    """The pixels, and the words and extent of each text, as they were really drawn."""
    figure.set_dpi(dpi)
    drawn, original = [], Text.draw

    def record(text, renderer):
        original(text, renderer)
        if text.get_visible() and text.get_text():
            drawn.append((text.get_text(), text.get_window_extent(renderer).frozen()))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Text, "draw", record)
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
    return np.asarray(canvas.buffer_rgba()).astype(int), drawn


def faults(figure):
    _, drawn = render(figure)
    frame = figure.bbox.padded(1)
    found = [
        f"{words!r} is cut off"
        for words, box in drawn
        if not (frame.contains(*box.min) and frame.contains(*box.max))
    ]
    for (one, a), (other, b) in itertools.combinations(drawn, 2):
        if a.padded(-1).overlaps(b.padded(-1)):
            found.append(f"{one!r} runs into {other!r}")
    return found


def draw(name, fit, **options):
    """As on a page."""
    figure = getattr(plots, name)(fit, **options)
    with house_style():
        settle(figure)
    return figure


def texts(figure):
    every = [*figure.texts, *(text for key in figure.legends for text in key.texts)]
    return " ".join(text.get_text().replace("\n", " ") for text in every)


class Read(HTMLParser):
    """A page's visible text, its tags, and its figures by title."""

    def __init__(self, path):
        super().__init__()
        self.text, self.tags, self.figures = "", set(), {}
        self.feed(path.read_text(encoding="utf-8").partition("<body>")[2])
        self.text = " ".join(self.text.split())

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.text += " "
        if tag == "img":
            attrs = dict(attrs)
            self.figures[attrs["alt"]] = base64.b64decode(attrs["src"].partition(",")[2])

    def handle_data(self, data):
        self.text += data
