"""What a fit costs: whether it fits in memory, and what would make a long one shorter."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from lsbvar.cpus import usable_cpus
from lsbvar.data.panel import Panel


def shortcuts(panel: Panel, attrs: Mapping[str, Any]) -> str:
    """What would shorten the run with these root attributes, the most telling first."""
    ways = {
        "sampler.sweep=full": attrs["sweep"] == "reference",
        "model=lsb, or fewer baseline covariates": attrs["model"] == "linear_ddp",
        "fewer responses": len(panel.responses) > 3,
        "a sample of the subjects": len(panel.subjects) > 5000,
        "components=20": attrs["components"] > 20,
        "fewer chains or more CPUs": attrs["chains"] > usable_cpus(),
        "fewer sweeps (sampler=quick gives a first look)": True,
    }
    listed = "; ".join(way for way, applies in ways.items() if applies)
    return f"To shorten it: {listed}. Ctrl-C keeps what is finished."
