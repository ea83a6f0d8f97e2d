"""The pointwise log-likelihood: log ∑_h w_h(z_i) p(observed y_i | component h)."""

from __future__ import annotations

from numpy import ndarray

from lsbvar.sampler.kernels.likelihood.statistics import pair
from lsbvar.sampler.kernels.likelihood.tabulation import log_mixture, set_tables
from lsbvar.sampler.kernels.moves.gap_allocation import load_observed_pack
from lsbvar.sampler.kernels.simd.decorators import inlined, kernel
from lsbvar.sampler.kernels.simd.packs import (
    WIDTH,
    Pack,
    repeat,
    span,
)
from lsbvar.sampler.kernels.state import (
    Data,
    State,
)
from lsbvar.sampler.kernels.workspace import Work


@kernel
def pointwise_log_likelihood(state: State, data: Data, work: Work, out: ndarray) -> None:
    H = data.components
    set_tables(work.exact, state, data, work, H)
    for start in range(0, data.subjects, WIDTH):
        load_observed_pack(state, data, work, H, start)
        common = _common_term(state, data, work, start) + data.log_constant[span(start)]
        out[span(start)] = common + log_mixture(work, H)


@inlined
def _common_term(state: State, data: Data, work: Work, start: int) -> Pack:
    """What tables.py leaves out of log L: −½ ∑ (e − G u)'Σ⁻¹(e − G u) − ½ n log |Σ|."""
    k, d, design, statistics = data.k, data.d, work.band.design, work.exact.statistics
    o, s, width = span(0), span(start), data.k + data.p + 1
    for j in range(k):  # e − G u = design @ (e, x, 1)
        for t in range(k):
            design[j, t, o] = 1.0 if t == j else 0.0
        for t in range(data.p):
            design[j, k + t, o] = -state.G[j, t]
        design[j, width - 1, o] = 0 - work.band.level[j, o]
    value = work.log_determinants[0] * statistics[pair(data, d + width - 1, d + width - 1), s]
    for a in range(width):
        for b in range(a + 1):
            weight = repeat(0.0, design)
            for j in range(k):
                for t in range(k):
                    weight += work.noise_precision[j, t] * design[j, a, o] * design[t, b, o]
            value += (1 if a == b else 2) * weight * statistics[pair(data, d + a, d + b), s]
    return -0.5 * value
