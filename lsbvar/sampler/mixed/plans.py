"""Which moves a sweep of `growth` or `diary` makes, and how many of each."""

from __future__ import annotations

from lsbvar.sampler.kernels.state import Plan
from lsbvar.sampler.kernels.workspace import leading_components
from lsbvar.sampler.mixed.kernels.arrays import Rows

_MAX_TRAJECTORY_COEFFICIENTS = 400


def plan_for(sweep: str, data: Rows) -> tuple[Plan, int]:
    """The plan, and how often the cluster steps are made for each pass over the rows."""
    if sweep == "gibbs" or data.components == 1:
        return Plan(), 1
    moved = leading_components(data) * len(data.atom_group) + data.k * data.cluster_levels * data.q
    plan = Plan(
        births=4,
        splits=1,
        exchanges=1,
        relabellings=1,
        permutations=12,
        trajectories=1.0 if moved <= _MAX_TRAJECTORY_COEFFICIENTS else 0.0,
        duration=4.0,
    )
    return plan, 1
