"""The parts of the scratch that follow the state row by row: sources, weights and errors."""

from __future__ import annotations

from lsbvar.sampler.kernels.simd.decorators import kernel
from lsbvar.sampler.kernels.simd.elementary import exp
from lsbvar.sampler.kernels.simd.packs import WIDTH, repeat, span
from lsbvar.sampler.mixed.kernels.arrays import Rows, RowsPrior, Scratch, Unknowns


@kernel
def set_sources(pack: int, state: Unknowns, data: Rows, work: Scratch) -> None:
    """A lag from before the pack's first slot stays 0; its feature is 0 there too."""
    k, begin, o = data.k, data.first_slot[pack], span(0)
    for slot in range(begin, data.first_slot[pack + 1]):
        work.sources[slot, 0, o] = 1.0
        for lag in range(min(data.lags, slot - begin) + 1):
            for b in range(k):
                value = state.y[slot - lag, b, o]
                if lag > 1:
                    value -= state.y[slot - lag + 1, b, o]
                work.sources[slot, 1 + lag * k + b, o] = value


@kernel
def set_weights(a: int, state: Unknowns, data: Rows, prior: RowsPrior, work: Scratch) -> None:
    precision, used, o = work.class_squares, data.features.shape[1] - 1, span(0)
    for c in range(len(precision)):
        precision[c] = state.class_scale[a, c] * state.stage_precision[a, data.class_stage[c]]
    for slot in range(len(data.features)):
        for lane in range(WIDTH):
            work.weight[slot, a, lane] = precision[data.noise_class[slot, lane]]
    for pack in range(len(data.has_gaps)):
        own = state.subject_scale[a, span(pack * WIDTH)]
        for slot in range(data.first_slot[pack], data.first_slot[pack + 1]):
            scale = own * state.value_scale[slot, a, o] * data.features[slot, used, o]
            if prior.by_spacing:
                scale *= exp(0 - state.power[a] * data.log_spacing[slot, o])
            work.weight[slot, a, o] *= scale


@kernel
def set_coefficients(pack: int, state: Unknowns, data: Rows, work: Scratch) -> None:
    """Each subject's own coefficient of every column: shared, plus its atom's, plus z's effect."""
    start, q, levels, o = pack * WIDTH, data.q, len(data.level_column), span(0)
    for a in range(data.k):
        own, first = work.coefficients[a], data.first_entry[a]
        for column in range(data.columns[a] - 1):
            own[column, o] = state.G[a, levels * q + column]
        own[data.columns[a] - 1, o] = -1.0
        for lane in range(min(WIDTH, data.subjects - start)):
            atom = state.atoms[state.labels[start + lane]]
            for x in range(data.first_entry[a + 1] - first):
                own[x, lane] += atom[first + x]
        for level in range(levels):
            effect = own[data.level_column[level], o]
            for j in range(q):
                effect += state.G[a, level * q + j] * data.z[j, span(start)]
            own[data.level_column[level], o] = effect


@kernel
def set_errors(pack: int, data: Rows, work: Scratch) -> None:
    """Each value less its regression, the subject's effects aside. Reads `coefficients`."""
    o = span(0)
    for slot in range(data.first_slot[pack], data.first_slot[pack + 1]):
        features, sources = data.features[slot], work.sources[slot]
        for a in range(data.k):
            error, own = repeat(0.0, sources), work.coefficients[a]
            for column in range(data.columns[a]):
                value = features[data.feature[a, column], o] * sources[data.source[a, column], o]
                error -= own[column, o] * value
            work.errors[slot, a, o] = error
