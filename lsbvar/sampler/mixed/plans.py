"""Which moves a sweep of `growth` or `diary` makes, and how many of each."""

from __future__ import annotations

from lsbvar.sampler.kernels.state import Plan
from lsbvar.sampler.kernels.workspace import LEADING, leading_components
from lsbvar.sampler.mixed.kernels.arrays import Pace, Rows

# With more coefficients, as in a diary, clusters lie too far apart to need trajectories.
_MAX_TRAJECTORY_COEFFICIENTS = 400
_FEW_SUBJECTS = 600  # with more, the slowest quantities are ones that trajectories don't move
_FEW_COLUMNS = 30  # beyond the head: with no more, holding them saves less than it loses in mixing


def plan_for(sweep: str, data: Rows) -> tuple[Plan, Pace]:
    if sweep == "gibbs" or data.components == 1:
        return Plan(), Pace()
    moved = leading_components(data) * len(data.atom_group) + data.k * data.cluster_levels * data.q
    follows = moved <= _MAX_TRAJECTORY_COEFFICIENTS
    plan = Plan(
        splits=1,
        exchanges=2,
        relabellings=1,
        permutations=8,
        trajectories=(0.7 if data.subjects <= _FEW_SUBJECTS else 0.3) * follows,
        duration=5.0,
    )
    pace = Pace(
        whole=2 if (data.columns - data.head).max() > _FEW_COLUMNS else 1,
        collapsed=4 if follows else 1,
        kept=-0.85,
        allocated=LEADING + 2,
        spreads=2,
        jumps=8 if follows else 2,
        reallocated=min(LEADING + 2, data.components) * follows,
    )
    return plan, pace
