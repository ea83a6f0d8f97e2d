"""The tables that ship with the package. `tables/README.md` credits their sources."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from lsbvar.errors import unknown


def example(name: str = "gapminder") -> tuple[Path, dict[str, Any]]:
    """The path of a shipped table, and the keywords that `read_panel` needs for it."""
    if name != "gapminder":
        raise unknown("example", name, ["gapminder"])
    return Path(__file__).parent / "tables" / "gapminder.csv", {
        "id": "country",
        "time": "year",
        "responses": ["lifeExp", "logGdpPercap"],
        "baseline": ["continent"],
        "trend": "sqrt",
    }
