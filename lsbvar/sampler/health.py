"""What a run records of its moves, in the group `sample_stats`."""

from __future__ import annotations

import numpy as np

from lsbvar.model.parameters import Parameter

MOVES = ("permutation", "relabelling", "exchange", "trajectory", "swap", "birth", "split")
STATISTICS = (
    Parameter("acceptance", ("move",), dtype=np.float32),  # NaN in a sweep that made no proposal
    Parameter("step_size", ()),
    Parameter("diverging", (), dtype=np.bool_),
)
