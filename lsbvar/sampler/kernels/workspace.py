"""Scratch arrays, allocated once so that no kernel has to.

Between sweeps only the subjects' statistics and the inverses of Σ and V0 mean anything, and they
are functions of the state. So a run does not depend on where it is cut into blocks.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from lsbvar.sampler.kernels.simd.packs import WIDTH, padded
from lsbvar.sampler.kernels.simd.structs import Record
from lsbvar.sampler.kernels.simd.structs import aligned_zeros as zeros
from lsbvar.sampler.kernels.state import Data, Plan

TILE = 13 * WIDTH  # subjects worked on together; an odd number of packs spreads over the cache
LEADING = 8  # components that a Hamiltonian trajectory moves
PERMUTED = 12  # components that may be permuted
PROPOSED = 4  # permutations that are weighed together
VISIT_TERMS = 7  # vectors that gaps.py keeps for each incomplete visit


class Tables(Record):
    """The likelihood and logit of each component for a tile of subjects: see tables.py."""

    statistics: ndarray  # (k d + pairs, subjects)
    z: ndarray
    w: ndarray
    slopes: ndarray  # (k, k + p) Σ⁻¹ (I, −B)
    levels: ndarray  # (k, q) Σ⁻¹ Γ
    terms: ndarray  # (H, features)
    alpha: ndarray  # (H, m)
    level: ndarray  # (k, TILE)
    loglik: ndarray  # (H, TILE)
    logit: ndarray  # (H, TILE)


class Band(Record):
    """One pack of subjects' gaps: see gaps.py. The last axis is the pack."""

    atom: ndarray
    level: ndarray
    near: ndarray  # (3, k) the visit before, the visit itself, the visit after
    terms: ndarray  # (depth, VISIT_TERMS + k, k)
    lower: ndarray  # (depth, k, k) the diagonal blocks of L, with D⁻¹ on their diagonal
    coupling: ndarray  # (depth, k, k) the blocks beside them
    shift: ndarray  # (depth, k)
    noise: ndarray  # like `shift`, but flat; 0 between uses
    variables: ndarray  # (g, e, x, 1) of one step
    design: ndarray  # (k, k + p + 1)


class Sticks(Record):
    """Subjects sorted by falling label, so that those who reach stick h come first."""

    reached: ndarray  # (H + 1,) how many have a label of h or more
    cursor: ndarray
    w: ndarray  # (m, subjects)
    logit: ndarray  # (1, subjects)
    residual: ndarray  # (subjects,)
    weighted: ndarray  # (m + 1, TILE)
    lower: ndarray  # (m + 1, m)
    random: ndarray
    waiting: ndarray
    systems: ndarray  # (H, m, m + 1) each stick's [precision | shift]
    covariances: ndarray  # (H, m, m + 1) each stick's [covariance | mean]
    fits: ndarray  # (2, H, m, m + 1) Laplace fits [U | mode], of the state and of a proposal
    fitted: ndarray  # (H,) whether the state's fit is up to date
    carried: ndarray  # (H, m)
    point: ndarray  # (1, m)
    evidence: ndarray  # (2, H) see stick_scales.py


class Trajectory(Record):
    """Coefficients are flattened as (leading atoms, vec G): see hamiltonian.py."""

    rough: Tables  # single precision
    insider: ndarray  # (subjects,) 1 for a subject of a leading component
    leave: ndarray  # (J, TILE) 1 − ν
    atoms_by_entry: ndarray  # (k d, J)
    mean_atom: ndarray  # (k d, TILE)
    fitted: ndarray  # (k, TILE)
    weighted: ndarray  # (m, TILE)
    atom_sums: ndarray
    level_sums: ndarray
    slope_sums: ndarray
    stick_sums: ndarray
    G_precision: ndarray
    G_shift: ndarray
    inverse_mass: ndarray
    stick_inverse_mass: ndarray
    momentum: ndarray
    stick_momentum: ndarray
    force: ndarray
    stick_force: ndarray
    velocity: ndarray
    shares: ndarray
    old_atoms: ndarray
    old_G: ndarray
    old_alpha: ndarray


class Allocating(Record):
    """What the sticks and the moves use, under any likelihood."""

    plan: Plan
    tuning: ndarray  # (1,) the number of the sweep during warm-up, and 0 afterwards
    diverged: ndarray  # (1,) whether this sweep's trajectory did
    exact: Tables
    counts: ndarray  # (H,)
    square: ndarray
    scratch: ndarray
    vector: ndarray
    scores: ndarray  # (H,)
    exponent: ndarray  # (H, WIDTH) w_h = exp(exponent) × factor
    factor: ndarray
    uniforms: ndarray  # (WIDTH,)
    chosen: ndarray  # (WIDTH,)
    sides: ndarray  # (subjects,) see split_merge.py
    old_labels: ndarray
    mixture: ndarray  # (packs, 3, PERMUTED + 1, WIDTH) ν, 1 − ν and L: see permutations.py
    orders: ndarray  # (1 + PROPOSED, 3, PERMUTED)
    order_weights: ndarray
    sticks: Sticks
    trajectory: Trajectory


class Work(Allocating):
    noise_precision: ndarray  # Σ⁻¹
    base_precision: ndarray  # V0⁻¹
    base_root: ndarray  # U, with V0 = U'U
    log_determinants: ndarray  # of Σ and V0
    by_subject: ndarray  # (subjects, pairs) the products in `exact.statistics`, transposed
    by_cluster: ndarray  # (H, pairs)
    moments: ndarray  # (H + 1, d + k, d + k + p + q): see statistics.py
    blocks: ndarray  # one system for each cluster's atom
    shared: ndarray  # the system of (φ00, vec G)
    band: Band


class Sizes(NamedTuple):
    """How large a likelihood's tables are."""

    atom: int  # entries
    features: int  # of a subject, that its log-likelihood is a dot product with
    statistics: int  # rows: those, and whatever they are made from
    levels: int  # coefficients that vary with z
    moved: int  # shared coefficients of each response that a trajectory moves
    slopes: int  # of those, how many are of time-varying covariates
    system: int  # the largest matrix that goes in `square`


def integers(*shape: int) -> ndarray:
    return np.zeros(shape, dtype=np.int64)


def leading_components(data: Any) -> int:
    return min(LEADING, data.components)


def allocate_work(data: Data, plan: Plan) -> Work:
    H, k, d, r = data.components, data.k, data.d, data.p + data.q
    size, pairs = k * d, len(data.products)
    shared = size + k * r
    sizes = Sizes(size, size + d * (d + 1) // 2, size + pairs, k, r, data.p, shared + 1)
    return Work(
        **allocating_fields(data, plan, sizes),
        noise_precision=zeros(k, padded(k)),
        base_precision=zeros(size, padded(size)),
        base_root=zeros(size, padded(size)),
        log_determinants=zeros(2),
        by_subject=zeros(data.z.shape[1], padded(pairs)),
        by_cluster=zeros(H, padded(pairs)),
        moments=zeros(H + 1, d + k, padded(d + k + data.p + padded(data.q))),
        blocks=zeros(H, size, padded(size + shared + 1) + WIDTH),
        shared=zeros(shared + 1, padded(shared + 1)),
        band=_band(data),
    )


def allocating_fields(data: Any, plan: Plan, sizes: Sizes) -> dict[str, Any]:
    H, lanes = data.components, data.z.shape[1]
    leading = leading_components(data) if plan.trajectories else 0
    largest = max(sizes.system, data.m + 1, leading * sizes.atom + data.k * sizes.moved)
    return {
        "plan": plan,
        "tuning": integers(1),
        "diverged": integers(1),
        "exact": _tables(data, sizes, H, lanes, np.float64),
        "counts": integers(H),
        "square": zeros(largest, padded(largest)),
        "scratch": zeros(largest, padded(2 * largest) + WIDTH),
        "vector": zeros(padded(largest)),
        "scores": zeros(padded(H)),
        "exponent": zeros(H, WIDTH),
        "factor": zeros(H, WIDTH),
        "uniforms": zeros(WIDTH),
        "chosen": zeros(WIDTH),
        "sides": integers(data.subjects),
        "old_labels": integers(data.subjects),
        "mixture": zeros(lanes // WIDTH if plan.permutations else 0, 3, PERMUTED + 1, WIDTH),
        "orders": integers(1 + PROPOSED, 3, PERMUTED),
        "order_weights": zeros(PROPOSED),
        "sticks": _sticks(data),
        "trajectory": _trajectory(data, sizes, leading),
    }


def _tables(data: Any, sizes: Sizes, components: int, lanes: int, dtype: type) -> Tables:
    def table(*shape: int) -> ndarray:
        return zeros(*shape, dtype=dtype)

    def copy(design: ndarray) -> ndarray:
        out = table(len(design), lanes)
        out[:] = design[:, :lanes]
        return out

    return Tables(
        statistics=table(sizes.statistics, lanes),
        z=copy(data.z),
        w=copy(data.w),
        slopes=table(data.k, data.k + sizes.slopes),
        levels=table(sizes.levels, data.q),
        terms=table(components, sizes.features),
        alpha=table(components, data.m),
        level=table(sizes.levels, TILE),
        loglik=table(components, TILE),
        logit=table(components, TILE),
    )


def _band(data: Data) -> Band:
    k = data.k
    depth = int(np.diff(data.gaps.first).max(initial=0)) // WIDTH
    return Band(
        atom=zeros(k * data.d, WIDTH),
        level=zeros(k, WIDTH),
        near=zeros(3, k, WIDTH),
        terms=zeros(depth, VISIT_TERMS + k, k, WIDTH),
        lower=zeros(depth, k, k, WIDTH),
        coupling=zeros(depth, k, k, WIDTH),
        shift=zeros(depth, k, WIDTH),
        noise=zeros(depth * k * WIDTH),
        variables=zeros(data.d + k + data.p + 1, WIDTH),
        design=zeros(k, k + data.p + 1, WIDTH),
    )


def _sticks(data: Any) -> Sticks:
    H, m, lanes = data.components, data.m, data.z.shape[1]
    return Sticks(
        reached=integers(H + 1),
        cursor=integers(H),
        w=zeros(m, lanes),
        logit=zeros(1, lanes),
        residual=zeros(lanes),
        weighted=zeros(m + 1, TILE),
        lower=zeros(m + 1, padded(m)),
        random=zeros(3, lanes),
        waiting=integers(lanes),
        systems=zeros(H, m, padded(m + 1)),
        covariances=zeros(H, m, padded(m + 1)),
        fits=zeros(2, H, m, padded(m + 1)),
        fitted=integers(H),
        carried=zeros(H, m),
        point=zeros(1, m),
        evidence=zeros(2, H),
    )


def _trajectory(data: Any, sizes: Sizes, leading: int) -> Trajectory:
    k, m, size, effects = data.k, data.m, sizes.atom, data.k * sizes.moved
    coefficients = leading * size + effects
    lanes = data.z.shape[1] if leading else 0
    rough = _tables(data, sizes, leading, lanes, np.float32)
    return Trajectory(
        rough=rough,
        insider=zeros(lanes, dtype=np.float32),
        leave=zeros(leading, TILE, dtype=np.float32),
        atoms_by_entry=zeros(size, leading, dtype=np.float32),
        mean_atom=zeros(size, TILE, dtype=np.float32),
        fitted=zeros(sizes.levels, TILE, dtype=np.float32),
        weighted=zeros(m, TILE, dtype=np.float32),
        atom_sums=zeros(leading, padded(rough.terms.shape[1])),
        level_sums=zeros(sizes.levels, padded(data.q)),
        slope_sums=zeros(k, padded(sizes.slopes)),
        stick_sums=zeros(leading, padded(m)),
        G_precision=zeros(effects, padded(effects)),
        G_shift=zeros(effects),
        inverse_mass=zeros(coefficients, padded(coefficients)),
        stick_inverse_mass=zeros(leading, m, padded(m)),
        momentum=zeros(padded(coefficients)),
        stick_momentum=zeros(leading, padded(m)),
        force=zeros(padded(coefficients)),
        stick_force=zeros(leading, padded(m)),
        velocity=zeros(padded(max(coefficients, m))),
        shares=zeros(leading),
        old_atoms=zeros(leading, size),
        old_G=zeros(k, sizes.moved),
        old_alpha=zeros(leading, m),
    )
