"""Draw the sticks: by Pólya-Gamma augmentation for `lsb`, and from their Beta laws for `dp`."""

from __future__ import annotations

import math

from numpy.random import Generator

from lsbvar.sampler.kernels.likelihood.statistics import count_members
from lsbvar.sampler.kernels.simd.algebra import (
    draw_gaussian,
    factor,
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
from lsbvar.sampler.kernels.sticks.logistic import (
    outcomes,
    set_logits,
    sort_subjects,
    weighted_system,
)
from lsbvar.sampler.kernels.sticks.polya_gamma import draw_polya_gamma
from lsbvar.sampler.kernels.sticks.stick_scales import draw_stick_scales
from lsbvar.sampler.kernels.workspace import Work


@kernel
def draw_sticks(state: State, data: Data, prior: WorkingPrior, work: Work, rng: Generator) -> None:
    if prior.logit:
        _draw_logit_sticks(state, data, prior, work, rng)
    else:
        _draw_beta_sticks(state, data, prior, work, rng)


@inlined
def _draw_logit_sticks(
    state: State, data: Data, prior: WorkingPrior, work: Work, rng: Generator
) -> None:
    """Given ω_i ~ PG(1, w_i'α_h), α_h has likelihood N⁻¹(∑ (1[c_i = h] − ½) w_i, ∑ ω w w')."""
    sticks, m = work.sticks, data.m
    informed = min(sort_subjects(state.labels, data, sticks) + 1, data.components - 1)
    for h in range(informed):
        set_logits(state.alpha[h], h, data, sticks)
        draw_polya_gamma(sticks.logit[0], sticks.reached[h], sticks.random, sticks.waiting, rng)
        for i in range(0, sticks.reached[h], WIDTH):
            sticks.residual[span(i)] = outcomes(h, i, sticks) - 0.5
        weighted_system(sticks.systems[h], h, data, sticks)
    draw_stick_scales(state, data, prior, work, informed, rng)
    for h in range(informed):
        system = sticks.systems[h]
        for j in range(m):
            system[j, j] += 1 / state.alpha_var[j]
            system[j, m] += prior.alpha_mean[j] / state.alpha_var[j]
        factor(system, m, m + 1)
        draw_gaussian(system, m, m, state.alpha[h], rng)
    for j in range(m):
        sd = math.sqrt(state.alpha_var[j])
        for h in range(informed, data.components - 1):
            state.alpha[h, j] = prior.alpha_mean[j] + sd * rng.standard_normal()


@inlined
def _draw_beta_sticks(
    state: State, data: Data, prior: WorkingPrior, work: Work, rng: Generator
) -> None:
    """ν_h ~ Beta(1 + #{c = h}, M + #{c > h}), whose logit is the log ratio of two gamma draws."""
    count_members(state, data, work)
    later = data.subjects
    for h in range(data.components - 1):
        later -= work.counts[h]
        shape = prior.dp_mass + later
        ratio = rng.standard_gamma(1.0 + work.counts[h]) / rng.standard_gamma(shape + 1)
        # Gamma(a) is Gamma(a + 1) U^(1/a), which can't underflow on the log scale.
        state.alpha[h, 0] = math.log(ratio) + rng.standard_exponential() / shape
