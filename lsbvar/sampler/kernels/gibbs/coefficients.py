"""One Gaussian block for β = (φ00, vec G) and the occupied atoms.

Each cluster has the system [P_h | C_h | b_h], with

    P_h = V0⁻¹ + Σ⁻¹ ⊗ S_gg,h        C_h = (−V0⁻¹, Σ⁻¹ ⊗ S_gu,h)        b_h = vec(Σ⁻¹ S_eg,h).

Eliminating the atoms leaves β ~ N⁻¹(r, Q); then φ_h ~ N⁻¹(b_h − C_h β, P_h). Where the prior is
not hierarchical, φ00 is a constant and β is vec G alone. Empty atoms are integrated out, so
`draw_base_measure` must redraw them before anything reads them.
"""

from __future__ import annotations

from numpy import ndarray
from numpy.random import Generator

from lsbvar.sampler.kernels.likelihood.statistics import sum_clusters
from lsbvar.sampler.kernels.simd.algebra import (
    add_gram,
    clear,
    draw_gaussian,
    factor,
    multiply,
    squared_column,
)
from lsbvar.sampler.kernels.simd.decorators import kernel, replaceable
from lsbvar.sampler.kernels.state import (
    Data,
    State,
    WorkingPrior,
)
from lsbvar.sampler.kernels.workspace import Work


@replaceable
def draw_coefficients(
    state: State, data: Data, prior: WorkingPrior, work: Work, rng: Generator
) -> None:
    size, r, beta = data.k * data.d, data.p + data.q, work.vector
    means = size if prior.hierarchical else 0
    shared = means + data.k * r
    log_evidence(state, data, prior, work)
    draw_gaussian(work.shared, shared, shared, beta, rng)
    for entry in range(means):
        state.base_mean[entry] = beta[entry]
    for j in range(data.k):
        for column in range(r):
            state.G[j, column] = beta[means + j * r + column]
    for h in range(data.components):
        if work.counts[h]:
            block = work.blocks[h]
            for entry in range(size):
                value = block[entry, size + shared]
                for column in range(shared):
                    value -= block[entry, size + column] * beta[column]
                block[entry, size + shared] = value
            draw_gaussian(block, size, size + shared, state.atoms[h], rng)


@replaceable
def log_evidence(state: State, data: Data, prior: WorkingPrior, work: Work) -> float:
    """Factor the systems. Returns log p(y | partition, Σ, V0), but for a constant."""
    k, d, r, H = data.k, data.d, data.p + data.q, data.components
    size, system, base = k * d, work.shared, work.base_precision
    means = size if prior.hierarchical else 0
    shared = means + k * r
    sum_clusters(state, data, work)

    clear(system, shared + 1, shared + 1)
    add_effect_precision(system, means, data, prior, work)
    for entry in range(k * r):
        system[means + entry, shared] = prior.G_shift[entry]
    add_pulled(system, means, shared, work.moments[H], d + k, r, data, work)
    pull = work.vector
    multiply(pull, base, prior.phi_mean, size)
    for a in range(means):
        system[a, shared] = prior.phi_strength * pull[a]
        for b in range(size):
            system[a, b] = prior.phi_strength * base[a, b]

    twice = 0.0
    for h in range(H):
        if work.counts[h] == 0:
            continue
        block, moments = work.blocks[h], work.moments[h]
        clear(block, size, size + shared + 1)
        for a in range(size):
            for b in range(size):
                block[a, b] = base[a, b]
            for b in range(means):
                block[a, size + b] = -base[a, b]
                system[a, b] += base[a, b]
            if not prior.hierarchical:
                block[a, size + shared] = pull[a]
                twice -= pull[a] * prior.phi_mean[a]
        add_kronecker(block, 0, 0, 1.0, moments, 0, d, d, data, work)
        add_kronecker(block, 0, size + means, 1.0, moments, d + k, d, r, data, work)
        add_pulled(block, 0, size + shared, moments, 0, d, data, work)
        twice -= factor(block, size, size + shared + 1) + work.log_determinants[1]
        add_gram(system, -1.0, block, size, size, shared + 1)
    twice -= system[shared, shared]  # the corner has gathered −∑ b_h' P_h⁻¹ b_h
    twice -= factor(system, shared, shared + 1)
    return (twice + squared_column(system, shared, shared)) / 2


@kernel
def add_kronecker(
    out: ndarray,
    top: int,
    left: int,
    weight: float,
    matrix: ndarray,
    first: int,
    rows: int,
    columns: int,
    data: Data,
    work: Work,
) -> None:
    """out[top:, left:] += weight Σ⁻¹ ⊗ matrix[:rows, first : first + columns]."""
    for j in range(data.k):
        for t in range(data.k):
            scale = weight * work.noise_precision[j, t]
            for a in range(rows):
                target, source = out[top + j * rows + a], matrix[a]
                for b in range(columns):
                    target[left + t * columns + b] += scale * source[first + b]


@kernel
def add_pulled(
    out: ndarray,
    top: int,
    column: int,
    moments: ndarray,
    first: int,
    count: int,
    data: Data,
    work: Work,
) -> None:
    """out[top:, column] += vec(Σ⁻¹ ∑ e v'), for `count` variables v from number `first`."""
    for j in range(data.k):
        for t in range(data.k):
            for a in range(count):
                value = work.noise_precision[j, t] * moments[data.d + t, first + a]
                out[top + j * count + a, column] += value


@kernel
def add_effect_precision(
    out: ndarray, corner: int, data: Data, prior: WorkingPrior, work: Work
) -> None:
    """Add the precision of vec G given the atoms, from out[corner, corner] on."""
    r = data.p + data.q
    for a in range(data.k * r):
        for b in range(data.k * r):
            out[corner + a, corner + b] += prior.G_precision[a, b]
    add_kronecker(out, corner, corner, 1.0, data.S_uu, 0, r, r, data, work)
