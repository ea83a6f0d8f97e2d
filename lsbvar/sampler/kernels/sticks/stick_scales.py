"""Draw each covariate's stick variance v_j, with the sticks integrated out.

√v_j ~ half-t(3, A_j). Given the Pólya-Gamma variables, stick h says about its coefficient j what
one Gaussian observation of precision t_h and precision-weighted value e_h would. So log v_j has
the log density

    ½ log v − 2 log(1 + v / 3A²) + ½ ∑_h [e_h² v / (1 + v t_h) − log(1 + v t_h)].
"""

from __future__ import annotations

import math

from numpy import ndarray
from numpy.random import Generator

from lsbvar.errors import NumericalError
from lsbvar.sampler.kernels.metropolis import uniform_below
from lsbvar.sampler.kernels.simd.algebra import (
    invert,
    multiply,
)
from lsbvar.sampler.kernels.simd.decorators import inlined, kernel
from lsbvar.sampler.kernels.simd.packs import (
    WIDTH,
    span,
)
from lsbvar.sampler.kernels.state import (
    Data,
    State,
    WorkingPrior,
)
from lsbvar.sampler.kernels.workspace import Work

_SLICE_WIDTH = 3.0  # on the scale of log v
_SLICE_STEPS = 4  # far from the mode, as at a large cohort's start, the slice reaches overflow


@kernel
def draw_stick_scales(
    state: State, data: Data, prior: WorkingPrior, work: Work, informed: int, rng: Generator
) -> None:
    """`sticks.systems` holds the likelihood of the first `informed` sticks, and is left alone."""
    m, evidence, laws = data.m, work.sticks.evidence, work.sticks.covariances
    if m == 1 or prior.alpha_spread[m - 1] == 0:
        return
    for h in range(informed):
        _centred_law(laws[h], work.sticks.systems[h], state, data, prior, work)
    for j in range(1, m):
        old = state.alpha_var[j]
        for h in range(informed):
            precision = 1 / laws[h, j, j]
            evidence[0, h], evidence[1, h] = (
                max(precision - 1 / old, 0.0),
                laws[h, j, m] * precision,
            )
        new = _slice(old, prior.alpha_spread[j], evidence, informed, rng)
        state.alpha_var[j] = new
        change = 1 / new - 1 / old
        for h in range(informed):  # Sherman and Morrison, for the coefficients still to come
            weight = change / (1 + change * laws[h, j, j])
            for t in range(j + 1, m):
                scale = weight * laws[h, t, j]
                for start in range(0, m + 1, WIDTH):
                    laws[h, t, span(start)] -= scale * laws[h, j, span(start)]


@inlined
def _centred_law(
    out: ndarray, system: ndarray, state: State, data: Data, prior: WorkingPrior, work: Work
) -> None:
    """out = [covariance | mean] of α_h − alpha_mean, given the Pólya-Gamma variables."""
    m, shift = data.m, work.vector
    for j in range(m):
        shift[j] = system[j, m]
        for t in range(m):
            work.square[j, t] = system[min(j, t), max(j, t)]
            shift[j] -= work.square[j, t] * prior.alpha_mean[t]
        work.square[j, j] += 1 / state.alpha_var[j]
    invert(work.square, m, out, work.scratch)
    multiply(work.square[0], out, shift, m)
    for j in range(m):
        out[j, m] = work.square[0, j]


@kernel
def _log_density(log_v: float, spread: float, evidence: ndarray, informed: int) -> float:
    v = math.exp(log_v)
    twice, product = log_v, (1 + v / (3 * spread**2)) ** 4
    for h in range(informed):
        growth = 1 + v * evidence[0, h]
        twice += evidence[1, h] ** 2 * v / growth
        product *= growth
        if product > 1e200:
            twice, product = twice - math.log(product), 1.0
    return (twice - math.log(product)) / 2


@inlined
def _slice(v: float, spread: float, evidence: ndarray, informed: int, rng: Generator) -> float:
    """Neal's slice sampler on log v: step out, then shrink."""
    now = math.log(v)
    level = _log_density(now, spread, evidence, informed) - rng.standard_exponential()
    if not math.isfinite(level):
        raise NumericalError("the scale of a membership covariate is not finite")
    low = now - _SLICE_WIDTH * rng.random()
    high = low + _SLICE_WIDTH
    down = uniform_below(_SLICE_STEPS, rng)
    up = _SLICE_STEPS - 1 - down
    while down and _log_density(low, spread, evidence, informed) > level:
        low, down = low - _SLICE_WIDTH, down - 1
    while up and _log_density(high, spread, evidence, informed) > level:
        high, up = high + _SLICE_WIDTH, up - 1
    while True:
        proposal = low + (high - low) * rng.random()
        if _log_density(proposal, spread, evidence, informed) >= level:
            return math.exp(proposal)
        if proposal < now:
            low = proposal
        else:
            high = proposal
