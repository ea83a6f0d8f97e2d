"""Draw (φ00, V0) from the occupied atoms alone, and then the empty atoms from N(φ00, V0)."""

from __future__ import annotations

import math

from numpy import ndarray
from numpy.random import Generator

from lsbvar.sampler.kernels.simd.algebra import (
    copy,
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
def draw_base_measure(
    state: State, data: Data, prior: WorkingPrior, work: Work, rng: Generator
) -> None:
    size, mean, scale = data.k * data.d, state.base_mean, work.square
    if prior.hierarchical:
        # The normal-inverse-Wishart update, taking in one atom at a time.
        strength, df, away = prior.phi_strength, prior.V_df, work.vector
        copy(prior.V_scale, scale, size, size)
        for a in range(size):
            mean[a] = prior.phi_mean[a]
        for h in range(data.components):
            if work.counts[h]:
                for a in range(size):
                    away[a] = state.atoms[h, a] - mean[a]
                    mean[a] += away[a] / (strength + 1)
                for a in range(size):
                    weight = away[a] * strength / (strength + 1)
                    for b in range(a, size):
                        scale[a, b] += weight * away[b]
                strength, df = strength + 1, df + 1
        draw_inverse_wishart(df, scale, size, state.base_cov, work.scratch, rng)
        invert_base(state, data, work)
        _draw_about(mean, 1 / math.sqrt(strength), mean, work, rng)
    for h in range(data.components):
        if work.counts[h] == 0:
            _draw_about(mean, 1.0, state.atoms[h], work, rng)


@kernel
def _draw_about(mean: ndarray, spread: float, out: ndarray, work: Work, rng: Generator) -> None:
    """out ~ N(mean, spread² V0)."""
    for a in range(len(mean)):
        out[a] = mean[a]
    for a in range(len(mean)):
        noise = spread * rng.standard_normal()
        for b in range(a, len(mean)):
            out[b] += noise * work.base_root[a, b]


@kernel
def invert_base(state: State, data: Data, work: Work) -> None:
    size = data.k * data.d
    work.log_determinants[1] = invert(state.base_cov, size, work.base_precision, work.scratch)
    copy(work.scratch, work.base_root, size, size)
