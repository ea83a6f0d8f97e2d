"""What is computed from a stored run: diagnostics, partitions, scores and forecasts."""

import importlib
from types import ModuleType


def __getattr__(name: str) -> ModuleType:
    """Import, when first used, the two modules whose calls the docs spell out in full."""
    if name not in ("forecast", "heldout"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return importlib.import_module(f"{__name__}.{name}")
