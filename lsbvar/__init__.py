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
    from lsbvar.api import fit, load, resume
    from lsbvar.data import read_panel
    from lsbvar.data.panel import Panel
    from lsbvar.model.prior import Prior
    from lsbvar.model.simulate import simulate
    from lsbvar.posterior.compare import compare
    from lsbvar.result import Fit
    from lsbvar.sweeps import load_sweep

__version__ = "0.1.0"

__all__ = [
    "Fit",
    "InputError",
    "LsbvarWarning",
    "NumericalError",
    "Panel",
    "Prior",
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
    "Prior": "lsbvar.model.prior",
    "compare": "lsbvar.posterior.compare",
    "fit": "lsbvar.api",
    "load": "lsbvar.api",
    "load_sweep": "lsbvar.sweeps",
    "read_panel": "lsbvar.data",
    "resume": "lsbvar.api",
    "simulate": "lsbvar.model.simulate",
}


def __getattr__(name: str) -> Any:
    if name == "plots":
        return importlib.import_module("lsbvar.plots")
    if name not in _HOMES:
        raise AttributeError(f"module 'lsbvar' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return list(__all__)
