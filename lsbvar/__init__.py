"""Cluster and forecast longitudinal trajectories with a logit stick-breaking VAR.

    panel = lsbvar.read_panel("children.csv", id="child", time="age", responses=["height"])
    fit = lsbvar.fit(panel, out="runs/children")
    fit.partition()

The names in `__all__` are the public interface. Each is imported when first used, because pandas,
xarray and numba take seconds to load and `lsbvar --help` needs none of them.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from lsbvar.errors import InputError, LsbvarWarning, NumericalError

if TYPE_CHECKING:
    from lsbvar import plots
    from lsbvar.data import read_panel
    from lsbvar.data.panel import Panel
    from lsbvar.model.priors.stated import Prior
    from lsbvar.model.structure import Structure
    from lsbvar.result import Fit
    from lsbvar.simulation.scenarios import simulate
    from lsbvar.workflow.compare import compare
    from lsbvar.workflow.fitting import fit, load, resume
    from lsbvar.workflow.multirun import load_sweep

__version__ = "0.1.0"

__all__ = [
    "Fit",
    "InputError",
    "LsbvarWarning",
    "NumericalError",
    "Panel",
    "Prior",
    "Structure",
    "__version__",
    "compare",
    "fit",
    "load",
    "load_sweep",
    "plots",
    "read_panel",
    "resume",
    "simulate",
]

_HOMES = {
    "Fit": "lsbvar.result",
    "Panel": "lsbvar.data.panel",
    "Prior": "lsbvar.model.priors.stated",
    "Structure": "lsbvar.model.structure",
    "compare": "lsbvar.workflow.compare",
    "fit": "lsbvar.workflow.fitting",
    "load": "lsbvar.workflow.fitting",
    "load_sweep": "lsbvar.workflow.multirun",
    "read_panel": "lsbvar.data",
    "resume": "lsbvar.workflow.fitting",
    "simulate": "lsbvar.simulation.scenarios",
}


# The docs spell some calls out in full, as in `lsbvar.report.write_report`.
_MODULES = ("data", "plots", "posterior", "report", "sampler", "study")


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"lsbvar.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'lsbvar' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return list(__all__)
