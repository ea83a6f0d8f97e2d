"""Draw the prior scales: of each group of shared coefficients, and of the atoms.

A group's half-Cauchy scale s is drawn twice (Yu and Meng's interweaving): given its coefficients,
and then given their ratios to s, which moves a group that the data say little about. The first
uses s² | ξ ~ IG(½, 1 / ξ) with ξ ~ IG(½, 1 / A²), and the second ±s | ω ~ N(0, ω) with
ω ~ IG(½, A² / 2).
"""

from __future__ import annotations

import math

from numpy.random import Generator

from lsbvar.sampler.kernels.simd.decorators import kernel
from lsbvar.sampler.kernels.simd.packs import WIDTH, span
from lsbvar.sampler.mixed.kernels.arrays import Rows, RowsPrior, Scratch, Unknowns
from lsbvar.sampler.mixed.kernels.block import dot, shared_count


@kernel
def draw_shared_scales(
    state: Unknowns, data: Rows, prior: RowsPrior, work: Scratch, rng: Generator
) -> None:
    """Must follow `draw_block`, whose sums it reads."""
    score, pushed = work.system[0], work.system[1]
    for a in range(data.k):
        size, G, gram, groups = (
            shared_count(a, data, work),
            state.G[a],
            work.gram[a],
            data.shared_group[a],
        )
        low, high = len(state.shared_scale), 0
        for x in range(size):
            score[x] = gram[x, size] - dot(gram[x], G, size)
            if groups[x] >= 0:
                low, high = min(low, groups[x]), max(high, groups[x] + 1)
        for h in range(data.components):
            for entry in range(
                data.first_entry[a], data.first_entry[a + 1] * (work.members[h] > 0)
            ):
                for start in range(0, size, WIDTH):
                    score[span(start)] -= (
                        state.atoms[h, entry] * work.moments[work.row_of[h], entry, span(start)]
                    )
        for group in range(low, high):
            count, squares, slope, curvature = 0, 0.0, 0.0, 0.0
            for start in range(0, size, WIDTH):
                pushed[span(start)] = 0.0
            for x in range(size):
                if groups[x] == group:
                    count, squares, slope = count + 1, squares + G[x] ** 2, slope + G[x] * score[x]
                    for start in range(0, size, WIDTH):
                        pushed[span(start)] += G[x] * gram[x, span(start)]
            for x in range(size):
                curvature += G[x] * pushed[x] * (groups[x] == group)
            reach, variance = prior.shared_scale[group] ** 2, state.shared_scale[group] ** 2
            rate = rng.standard_exponential() / (1 / reach + 1 / variance)
            variance = (rate + squares / 2) / rng.standard_gamma((count + 1) / 2)
            omega = (reach + variance) / 2 / rng.standard_exponential()
            precision = max(curvature, 0.0) + variance / omega
            factor = (slope + curvature) / precision + rng.standard_normal() / math.sqrt(precision)
            state.shared_scale[group] = abs(factor) * math.sqrt(variance)
            for x in range(size):
                score[x] -= (factor - 1) * pushed[x]
                if groups[x] == group:
                    G[x] *= factor


@kernel
def draw_base_measure(
    state: Unknowns, data: Rows, prior: RowsPrior, work: Scratch, rng: Generator
) -> None:
    """The atoms' variances from the occupied atoms alone, and then the empty atoms."""
    size = len(data.atom_group)
    for group in range(len(state.cluster_var)):
        df, squares = prior.cluster_df, prior.cluster_df * prior.cluster_var[group]
        for entry in range(size):
            for h in range(data.components if data.atom_group[entry] == group else 0):
                if work.members[h]:
                    df, squares = df + 1, squares + state.atoms[h, entry] ** 2
        state.cluster_var[group] = squares / 2 / rng.standard_gamma(df / 2)
    for entry in range(size):
        variance = state.cluster_var[data.atom_group[entry]]
        if len(work.base_precision):
            work.base_precision[entry, entry] = 1 / variance
        for h in range(data.components):
            if not work.members[h]:
                state.atoms[h, entry] = math.sqrt(variance) * rng.standard_normal()
