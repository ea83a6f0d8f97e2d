"""What a step in a covariate's design column means to the user."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from lsbvar.data.panel import Panel


def per(panel: Panel, design: str, column: str, scale: float) -> str:
    """A step of `scale` recorded units in a column of "baseline", "membership" or "varying"."""
    parts = panel.coding.get(design, {}).get(column, [])
    levels = [f"{part['column']} = {part['level']}" for part in parts if "level" in part]
    if len(levels) == len(parts) == 1:
        return f"{levels[0]}, against {panel.coding['levels'][parts[0]['column']][0]}"
    step = "1 unit" if scale == 1 else f"{scale:.3g} units"
    if len(parts) > 1:
        what = " and ".join(levels) if len(levels) == len(parts) else f"{step} of {column}"
        return f"{what} (interaction)"
    return f"{step} of {column}" + ("" if scale == 1 else " (1 sd)")
