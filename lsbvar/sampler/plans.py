"""Which moves a sweep makes, and how many of each. `benchmarks.moves` measures their worth."""

from __future__ import annotations

import numpy as np

from lsbvar.sampler.kernels.state import Data, Plan, WorkingPrior
from lsbvar.sampler.kernels.workspace import leading_components

_MAX_TRAJECTORY_COEFFICIENTS = 400  # each trajectory inverts a matrix of this size
_MAX_BIRTH_ENTRIES = 16  # each subject that is offered a birth factors a matrix of this size
_FEW_SUBJECTS = 250  # with more, moves that refit sticks cost more and are accepted less
_WIDE = 100.0  # the default prior has a width of about 4


def plan_for(sweep: str, data: Data, prior: WorkingPrior) -> Plan:
    if sweep == "gibbs":
        return Plan()
    coefficients = data.k * (leading_components(data) * data.d + data.p + data.q)
    wide = width(data, prior) > _WIDE
    trajectories = 0.3 if wide else 1.0
    refits = 2 if data.subjects <= _FEW_SUBJECTS else 1
    return Plan(
        births=8 if data.k * data.d <= _MAX_BIRTH_ENTRIES else 1,
        splits=4 if wide else 2,
        exchanges=refits,
        relabellings=refits,
        permutations=20,
        trajectories=trajectories if coefficients <= _MAX_TRAJECTORY_COEFFICIENTS else 0.0,
        swaps=0.3,
        duration=8.0,
        gap_components=8,
    )


def width(data: Data, prior: WorkingPrior) -> float:
    """The prior variance of an atom, over the variance with which one subject's data fix it.

    Under a wide prior, new clusters are rare events, and it is they that hold a chain back.
    """
    # In working coordinates, each visit gives an entry of the atom about one unit of precision.
    variance = float(np.mean(np.diag(prior.V_scale)))
    if prior.hierarchical:
        variance /= max(prior.V_df - len(prior.V_scale) - 1, 1)
    return variance * data.transitions / data.subjects
