"""Which moves a sweep makes, and how many of each."""

from __future__ import annotations

from lsbvar.sampler.kernels.records import Data, Plan
from lsbvar.sampler.kernels.workspace import leading_components

_MAX_TRAJECTORY_COEFFICIENTS = 400  # each trajectory inverts a matrix of this size


def plan_for(sweep: str, data: Data) -> Plan:
    if sweep == "gibbs":
        return Plan()
    coefficients = data.k * (leading_components(data) * data.d + data.p + data.q)
    return Plan(
        births=8,
        exchanges=2,
        relabellings=2,
        permutations=20,
        trajectories=1.0 if coefficients <= _MAX_TRAJECTORY_COEFFICIENTS else 0.0,
        swaps=0.7,
        leapfrogs=50,
        gap_components=8,
    )
