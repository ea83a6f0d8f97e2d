"""The pointwise log-likelihood, given the noise scales κ and λ.

For the subject's own component c, its effects and gaps integrate out exactly. The mixture is then
p(observed | c) ∑_h w_h L_h / L_c, where the ratios are those of the completed series. That is exact
for a subject without gaps. With gaps, the reciprocal is unbiased for that of the exact value.
"""

from __future__ import annotations

from numpy import ndarray

from lsbvar.sampler.kernels.likelihood.tabulation import load_pack, log_mixture
from lsbvar.sampler.kernels.simd.decorators import kernel
from lsbvar.sampler.kernels.simd.elementary import log
from lsbvar.sampler.kernels.simd.packs import WIDTH, span, where
from lsbvar.sampler.mixed.kernels.arrays import Rows, Scratch, Unknowns
from lsbvar.sampler.mixed.kernels.latents import factor_latents
from lsbvar.sampler.mixed.kernels.likelihoods import set_tables
from lsbvar.sampler.mixed.kernels.residuals import set_coefficients
from lsbvar.sampler.mixed.kernels.spread import invert_spread


@kernel
def pointwise_log_likelihood(state: Unknowns, data: Rows, work: Scratch, out: ndarray) -> None:
    """`errors` must be up to date."""
    H, o, log_spread = data.components, span(0), 0.0
    for a in range(data.k):
        log_spread += invert_spread(state.D[a], work.small[0], work.small[1])
    set_tables(work.exact, state, data, work, H)
    for pack in range(len(data.has_gaps)):
        start = pack * WIDTH
        if data.has_gaps[pack]:
            set_coefficients(pack, state, data, work)
        twice = factor_latents(pack, data, work, True) - log_spread
        for slot in range(data.first_slot[pack], data.first_slot[pack + 1]):
            for a in range(data.k):
                weight, error = work.weight[slot, a, o], work.errors[slot, a, o]
                twice += log(where(weight > 0, weight, 1)) - weight * error * error
        load_pack(data, work, H, start)
        for lane in range(min(WIDTH, data.subjects - start)):
            work.chosen[lane] = work.exact.loglik[state.labels[start + lane], lane]
        others = log_mixture(work, H) - work.chosen[o]
        out[span(start)] = twice / 2 + others + data.log_constant[span(start)]
