"""From a researcher's table to a Panel: reading, the visit schedule, design matrices."""

from lsbvar.data.examples import example
from lsbvar.data.panel import Panel
from lsbvar.data.reading.read import read_panel

__all__ = ["Panel", "example", "read_panel"]
