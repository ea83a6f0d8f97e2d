"""What a fit costs: whether it fits in memory, and what would make a long one shorter."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from lsbvar.cpus import usable_cpus
from lsbvar.data.panel import Panel
from lsbvar.memory import require_memory
from lsbvar.model.mixtures import MIXTURES
from lsbvar.store import layout

# These are least counts, so that no fit is refused that could have run.
GRID_COPIES = 2  # of the panel's arrays, as they are encoded for the store
STATE_COPIES = 4  # of each chain's parameters: running, returned, stacked and in the checkpoint


def check_grid(panel: Panel) -> None:
    subjects, visits, _ = panel.y.shape
    require_memory(
        GRID_COPIES * (panel.y.nbytes + panel.x.nbytes),
        f"Fitting {subjects:,} subjects at {visits:,} scheduled visits",
        "Use a coarser step, or schedule=exact with structure=growth, or fewer subjects.",
    )


def check_draws(nodes: Mapping[str, layout.Node], draws: int, in_memory: bool) -> None:
    """`draws` is the fewest that a chain can end with."""
    chains, _, subjects = nodes[layout.LOG_LIKELIHOOD]["shape"]
    # The clusters are found from every draw's allocation at once.
    held = layout.expected_bytes(nodes, draws) if in_memory else chains * draws * subjects
    require_memory(
        held + layout.expected_bytes(nodes, STATE_COPIES),
        f"{chains:,} chains of {draws:,} draws",
        "Keep fewer draws with a larger thin, or use fewer chains or components."
        + " With out=FOLDER the draws go to disk." * in_memory,
    )


def shortcuts(panel: Panel, attrs: Mapping[str, Any]) -> str:
    """What would shorten the run with these root attributes, the most telling first."""
    ways = {
        "sampler.sweep=full": attrs["sweep"] == "reference",
        "model=lsb, or fewer baseline covariates": MIXTURES[attrs["model"]].modified,
        "fewer responses": len(panel.responses) > 3,
        "a sample of the subjects": len(panel.subjects) > 5000,
        "components=20": attrs["components"] > 20,
        "fewer chains or more CPUs": attrs["chains"] > usable_cpus(),
        "fewer sweeps (sampler=quick gives a first look)": True,
    }
    listed = "; ".join(way for way, applies in ways.items() if applies)
    return f"To shorten it: {listed}. Ctrl-C keeps what is finished."
