"""A page of figures and tables as one HTML file, which loads nothing and runs nothing."""

from __future__ import annotations

import base64
import functools
import io
import os
import re
import uuid
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from lsbvar import __version__, paths
from lsbvar.errors import InputError, LsbvarWarning
from lsbvar.report.figures.sheet import settle
from lsbvar.report.figures.style import Plot, house_style

MOST_ROWS = 500
_OPEN_ROWS = 14  # a longer table starts folded
_MOST_CHARACTERS = 300  # in a cell
_FIGURE_BYTES = 5_000_000  # once most of these are spent, a large figure becomes a bitmap
_SMALL_SVG = 150_000  # bytes: never worth trying as a bitmap
_PIXELS = 112  # per inch on a wide screen, so that 8-point text is 12 pixels high


@dataclass
class Answer:
    """One of the questions that the page opens with."""

    question: str
    short: str
    details: Sequence[str]
    tone: str = "plain"  # or "good", or "bad"
    link: str = ""  # the section that gives the evidence
    points: Sequence[str] = ()
    grid: Sequence[Sequence[str]] = ()  # a small table, its heading first


@dataclass
class Section:
    anchor: str
    title: str
    blocks: list[dict[str, Any]] = field(default_factory=list)


@dataclass
class Alert:
    """What must be read before anything else, and what to do about it."""

    headline: str
    findings: Sequence[str]
    advice: Sequence[str]


@dataclass
class Page:
    """Collects blocks in reading order. All text is escaped when the page is written."""

    title: str
    subtitle: str
    alert: Alert | None = None
    answers: list[Answer] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    sections: list[Section] = field(default_factory=list)
    failures: list[tuple[str, str]] = field(default_factory=list)
    _spent: int = 0

    def section(self, anchor: str, title: str) -> None:
        self.sections.append(Section(anchor, title))

    def text(self, *paragraphs: str) -> None:
        for paragraph in paragraphs:
            self._add("text", text=paragraph)

    def points(self, texts: Iterable[str]) -> None:
        if listed := list(texts):
            self._add("points", texts=listed)

    def verbatim(self, text: str) -> None:
        self._add("verbatim", text=text)

    @contextmanager
    def part(self, name: str) -> Iterator[None]:
        """Carry on if this part of the page fails, and say so on the page."""
        try:
            yield
        except Exception as error:
            reason = f"{type(error).__name__}: {error}"
            self.failures.append((name, reason))
            if self.sections:
                self._add("failure", title=name, text=reason)

    def figure(
        self, title: str, caption: str, draw: Callable[..., Plot], data: Any, **options: Any
    ) -> None:
        """Add `draw(data, **options)`, with the call that makes it again."""
        with self.part(title):
            plot = draw(data, **options)
            if plot.empty:
                self._add("absent", title=title, text=plot.empty)
                return
            given = "".join(f", {key}={value!r}" for key, value in options.items() if value)
            source = _data_address(plot, max((_FIGURE_BYTES - self._spent) // 3, _SMALL_SVG))
            self._spent += len(source)
            wide, tall = plot.get_size_inches() * _PIXELS
            self._add(
                "figure",
                title=title,
                text=caption,
                call=f"lsbvar.plots.{draw.__name__}({type(data).__name__.lower()}{given})",
                source=source,
                width=round(wide),
                height=round(tall),
            )

    def table(
        self,
        title: str,
        caption: str,
        rows: pd.DataFrame,
        *,
        figures: Collection[str] = (),
        folded: bool = False,
        open_rows: int = _OPEN_ROWS,
    ) -> None:
        """Add a table of ready text; the columns named in `figures` are set flush right."""
        if len(rows) > MOST_ROWS:
            caption = f"{caption} The first {MOST_ROWS} of {len(rows):,} rows are shown."
        self._add(
            "table",
            title=title,
            text=caption,
            columns=[(_cell(name), name in figures) for name in rows.columns],
            rows=[[_cell(cell) for cell in row] for row in rows.to_numpy(object)[:MOST_ROWS]],
            folded=folded or len(rows) > open_rows,
        )

    def write(self, path: Path) -> Path:
        """Write the page in one step, so that a failure leaves any earlier one as it was."""
        html = _template().render(page=self, version=__version__)
        scratch = path.with_name(f".{uuid.uuid4().hex}.html")
        try:
            scratch.write_text(html, encoding="utf-8", errors="replace")
            paths.replace(scratch, path)
        except OSError as error:
            raise InputError(f"Can't write {path}: {error.strerror}.") from None
        finally:
            scratch.unlink(missing_ok=True)
        for name, reason in self.failures:
            warnings.warn(f"{path} lacks “{name}”. {reason}", LsbvarWarning, stacklevel=4)
        return path

    def _add(self, kind: str, **content: Any) -> None:
        before = sum(b["kind"] == kind for section in self.sections for b in section.blocks)
        self.sections[-1].blocks.append({"kind": kind, "number": before + 1, **content})


def destination(path: str | os.PathLike[str]) -> Path:
    """Check where a page is to go, and make its folder, before any work is done."""
    target = paths.user_path(path)
    if target.is_dir():
        raise InputError(f"{target} is a folder. Name a file, such as {target / 'report.html'}.")
    if target.suffix.lower() not in (".html", ".htm"):
        # Also what keeps a slip of the hand from replacing the data file.
        raise InputError(f"The page is HTML, so its name must end in .html, not {target.name!r}.")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Can't make the folder {target.parent}: {error.strerror}.") from None
    return target


def _cell(value: object) -> str:
    text = str(value)
    return text if len(text) <= _MOST_CHARACTERS else f"{text[:_MOST_CHARACTERS]}…"


def _data_address(plot: Plot, largest_svg: int) -> str:
    """The figure as a data: address. As an image, nothing inside it can act on the page."""
    with house_style(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        settle(plot)
    kind, content = "svg+xml", _save(plot, "svg", 200, {"Date": None, "Creator": None})
    content = re.sub(rb">\s+<", b"><", content)
    if len(content) > largest_svg:
        bitmap = _save(plot, "png", 150, {"Software": None})
        if len(bitmap) < len(content):
            kind, content = "png", bitmap
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"


def _save(plot: Plot, form: str, dpi: int, metadata: dict[str, None]) -> bytes:
    buffer = io.BytesIO()
    with house_style(), warnings.catch_warnings():
        if form == "svg":  # the browser sets the text, in fonts of its own
            warnings.filterwarnings("ignore", "Glyph .* missing from")
        plot.savefig(buffer, format=form, dpi=dpi, metadata=metadata)
    return buffer.getvalue()


@functools.cache
def _template() -> jinja2.Template:
    folder = resources.files("lsbvar.report")
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    style = (folder / "page.css").read_text(encoding="utf-8")
    source = (folder / "page.html").read_text(encoding="utf-8")
    return environment.from_string(source, globals={"style": style})
