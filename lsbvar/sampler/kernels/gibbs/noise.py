"""Draw Σ ~ IW(ν + n, Ψ + ∑ ε ε'), from the cluster sums that the coefficient step left."""

from __future__ import annotations

from numpy.random import Generator

from lsbvar.sampler.kernels.simd.algebra import (
    draw_inverse_wishart,
    invert,
)
from lsbvar.sampler.kernels.simd.decorators import kernel
from lsbvar.sampler.kernels.state import (
    Data,
    State,
    WorkingPrior,
)
from lsbvar.sampler.kernels.workspace import Work


@kernel
def draw_noise(state: State, data: Data, prior: WorkingPrior, work: Work, rng: Generator) -> None:
    k, d, r, H = data.k, data.d, data.p + data.q, data.components
    G, scale, u = state.G, work.square, data.d + data.k
    # ∑ ε ε' = X + X', with
    # X = ½ S_ee + (½ G S_uu − S_eu) G' + ∑_h A_h (½ S_gg A_h' + S_gu G' − S_ge)
    half = work.scratch
    for j in range(k):
        for t in range(k):
            half[j, t] = work.moments[H, d + j, d + t] / 2
        for a in range(r):
            value = -work.moments[H, d + j, u + a]
            for b in range(r):
                value += G[j, b] * data.S_uu[a, b] / 2
            for t in range(k):
                half[j, t] += value * G[t, a]
    for h in range(H):
        if work.counts[h] == 0:
            continue
        for t in range(k):
            for a in range(d):
                value = -work.moments[h, a, d + t]
                for b in range(d):
                    value += work.moments[h, a, b] * state.atoms[h, t * d + b] / 2
                for b in range(r):
                    value += work.moments[h, a, u + b] * G[t, b]
                for j in range(k):
                    half[j, t] += state.atoms[h, j * d + a] * value
    for j in range(k):
        for t in range(k):
            scale[j, t] = prior.Sigma_scale[j, t] + half[j, t] + half[t, j]
    draw_inverse_wishart(prior.Sigma_df + data.transitions, scale, k, state.Sigma, half, rng)
    invert_noise(state, data, work)


@kernel
def invert_noise(state: State, data: Data, work: Work) -> None:
    work.log_determinants[0] = invert(state.Sigma, data.k, work.noise_precision, work.scratch)
