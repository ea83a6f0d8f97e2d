"""Neal's slice sampler, by shrinking an interval whose width is learnt in warm-up."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from numpy.random import Generator

from lsbvar.errors import NumericalError
from lsbvar.sampler.kernels.simd.decorators import kernel
from lsbvar.sampler.mixed.kernels.arrays import Rows, RowsPrior, Scratch, Unknowns

VALUE_DF, SUBJECT_DF, POWER, SPREAD = range(4)  # the columns of `widths`; D's moves are the rest
_MOST_TRIES = 200
_WIDTH = 7.0  # mean steps
_WIDER, _WIDENED = 10.0, 0.15


def slice_sampler(log_density: Callable[..., float]) -> Any:
    """A kernel that draws x, from `now`, under log_density(x, move, a, state, data, prior, work).

    `height` is the density at `now`. The point that it returns is the last that it looked at.
    """

    @kernel
    def draw(
        now: float,
        height: float,
        move: int,
        a: int,
        state: Unknowns,
        data: Rows,
        prior: RowsPrior,
        work: Scratch,
        rng: Generator,
    ) -> float:
        level, width = height - rng.standard_exponential(), state.widths[a, move]
        # Now and then a far wider one, for a chain that has since left where it learnt the width.
        reach = width * (_WIDER if rng.random() < _WIDENED else 1.0)
        low = now - reach * rng.random()
        high = low + reach
        for _ in range(_MOST_TRIES if math.isfinite(level) else 0):
            x = low + (high - low) * rng.random()
            if log_density(x, move, a, state, data, prior, work) >= level:
                if work.tuning[0] and reach == width:
                    rate = max(4 / (work.tuning[0] + 20), 0.02)
                    state.widths[a, move] += rate * (_WIDTH * abs(x - now) - width)
                return x
            if x < now:
                low = x
            else:
                high = x
        raise NumericalError("the density of a variance is not finite")

    return draw
