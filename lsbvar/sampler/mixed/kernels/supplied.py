"""This likelihood's versions of the `replaceable` kernels, through which the moves see it."""

from lsbvar.sampler.mixed.kernels.block import log_evidence
from lsbvar.sampler.mixed.kernels.likelihoods import (
    draw_coefficients,
    fill_tables,
    set_tables,
)
from lsbvar.sampler.mixed.kernels.trajectory import (
    draw_coefficient_momentum,
    fix_outsiders,
    set_force,
)

__all__ = [
    "draw_coefficient_momentum",
    "draw_coefficients",
    "fill_tables",
    "fix_outsiders",
    "log_evidence",
    "set_force",
    "set_tables",
]
