"""The two HTML pages: one for a panel before fitting, and one for a fit.

Each is a single file that needs no network. A part that fails is named on the page and in a
warning, and the rest is still written.
"""

from __future__ import annotations

import gc
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from lsbvar.data.panel import Panel
    from lsbvar.result import Fit

__all__ = ["write_exploration", "write_report"]


@contextmanager
def _no_collection() -> Iterator[None]:
    """Hold off the garbage collector: its passes over the figures' artists find nothing to free."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@_no_collection()
def write_exploration(
    panel: Panel, path: str | os.PathLike[str], *, derived: Mapping[str, str] | None = None
) -> Path:
    """Write the figures to look at before fitting.

    `derived` adds quantities to the trajectories, as in `{"bmi": "weight / (height/100)**2"}`.
    """
    from lsbvar.posterior.expression import parse_all
    from lsbvar.report.exploration import exploration_page
    from lsbvar.report.figures.inputs import panel_of
    from lsbvar.report.page import destination

    panel = panel_of(panel)
    parse_all(derived, panel.responses)
    target = destination(path)
    return exploration_page(panel, derived).write(target)


@_no_collection()
def write_report(
    fit: Fit, path: str | os.PathLike[str], *, derived: Mapping[str, str] | None = None
) -> Path:
    """Write the report of a fit, finished or not. `derived` is as in `write_exploration`."""
    from lsbvar.posterior.expression import parse_all
    from lsbvar.report.figures.inputs import require_fit
    from lsbvar.report.page import destination
    from lsbvar.report.results import results_page

    parse_all(derived, require_fit(fit).panel.responses)
    target = destination(path)
    return results_page(fit, derived).write(target)
