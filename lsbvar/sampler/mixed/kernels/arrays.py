"""The records that these kernels share, and their scratch.

Everything is on the frame's scale. Subjects are sorted by length and taken a pack at a time. A pack
owns a *slot* for each visit of its longest subject, and the last axis of an array by slot is the
pack. Beyond a subject's last visit its features and weights are 0, so those cells add nothing.

Response a is regressed on its *columns*, each a feature times a source. The cluster's come first.
They, and the features that multiply z or a subject effect, are the *head*. The last column is the
response itself. Its shared coefficients G[a] are those of level features ⊗ z, then the columns'.
"""

from __future__ import annotations

import numpy as np
from numpy import ndarray

from lsbvar.sampler.kernels.simd.packs import WIDTH, padded
from lsbvar.sampler.kernels.simd.structs import Record
from lsbvar.sampler.kernels.simd.structs import aligned_zeros as zeros
from lsbvar.sampler.kernels.state import Health, Plan
from lsbvar.sampler.kernels.workspace import LEADING, Allocating, Sizes, allocating_fields, integers

CHUNK = 24  # slots whose columns are spelt out together
GROUPED = 5  # packs whose products with z are summed together


class Rows(Record):
    supplier = "lsbvar.sampler.mixed.kernels.supplied"

    subjects: int
    components: int
    k: int
    q: int  # baseline covariates, the intercept aside
    m: int
    lags: int
    z: ndarray  # (q, subjects)
    z_by_subject: ndarray  # (subjects, q padded)
    w: ndarray  # (m, subjects)
    stratum: ndarray
    first_slot: ndarray  # (packs + 1,)
    features: ndarray  # (slots, features, WIDTH); the last is 1 in every cell that is in use
    opening: ndarray  # (slots, WIDTH) 1 at a first visit
    noise_class: ndarray  # (slots, WIDTH)
    log_spacing: ndarray  # (slots, WIDTH)
    missing: ndarray  # (slots, k, WIDTH)
    any_missing: ndarray  # (slots × k,)
    has_gaps: ndarray  # (packs,)
    cells: ndarray  # where each value to impute lies in `Unknowns.values`
    # Source 0 is 1. Source 1 + l k + b is response b at lag l, from l = 2 on less lag l − 1.
    feature: ndarray  # (k, columns)
    source: ndarray  # (k, columns)
    columns: ndarray  # (k,) how many
    head: ndarray  # (k,) how many
    first_entry: ndarray  # (k + 1,) of each response in an atom
    first_pair: ndarray  # (k + 1,) of its products among the statistics
    level_column: ndarray  # the columns whose coefficients vary with z
    cluster_levels: int  # how many of those, from the first on, are also the cluster's
    effect_column: ndarray  # (e,)
    effect_stage: ndarray  # (e,) 0 if the effect is on first visits, 1 if on later ones
    shared_group: ndarray  # (k, coefficients); −1 for a free coefficient
    atom_group: ndarray  # (entries,)
    class_stage: ndarray  # (classes,)
    class_rows: ndarray  # (classes,) how many visits
    stage_rows: ndarray  # (2,)
    length: ndarray  # (subjects,) how many visits
    lengths: ndarray  # (2, distinct) each length, and how many subjects have it
    log_constant: ndarray  # (subjects,) the part of the log-likelihood that no parameter touches


class RowsPrior(Record):
    """See `model.priors.mixed`."""

    logit: int
    alpha_mean: ndarray
    alpha_spread: ndarray
    dp_mass: float
    free_var: float
    shared_scale: ndarray
    cluster_var: ndarray
    cluster_df: float
    effect_scale: float
    effect_df: float
    noise_shape: float
    noise_rate: ndarray
    class_df: float
    df_range: ndarray
    power_law: ndarray
    by_subject: int  # whether there is a κ,
    by_value: int  # a λ,
    by_spacing: int  # and a power of the spacing


class Unknowns(Record):
    numbers: ndarray  # the memory of those arrays below that a draw keeps, side by side
    values: ndarray  # `y`, flattened
    G: ndarray  # (k, coefficients)
    atoms: ndarray  # (H, entries), departures from G
    base_mean: ndarray  # zeros
    shared_scale: ndarray  # (groups,)
    cluster_var: ndarray  # (groups,)
    D: ndarray  # (k, e, e)
    # A value's precision is stage × class × spacing^−power × subject × value.
    stage_precision: ndarray  # (k, 2)
    class_scale: ndarray  # (k, classes)
    power: ndarray  # (k,)
    subject_scale: ndarray  # (k, subjects)
    value_scale: ndarray  # (slots, k, WIDTH)
    subject_df: ndarray  # (k,)
    value_df: ndarray  # (k,)
    y: ndarray  # (slots, k, WIDTH)
    alpha: ndarray
    alpha_var: ndarray
    labels: ndarray
    widths: ndarray  # (k, slices); this and the next three change in warm-up only
    step: ndarray
    shares: ndarray
    stick_information: ndarray
    tally: ndarray


class Kept(Record):
    """Room for the kept draws."""

    numbers: ndarray
    labels: ndarray
    imputed: ndarray
    log_likelihood: ndarray
    health: Health


class Pace(Record):
    """How the steps are made, and every how many sweeps. The `Plan` says what a move does then."""

    whole: int = 1  # the coefficients beyond the head are drawn; in between they are held
    collapsed: int = 0  # allocations without the atoms; 0 for never
    jumps: int = 1  # splits, merges and exchanges
    kept: float = 0.0  # see `draw_block`. It is 0 after a move that leaves the block stale.
    # Leading components that a sweep without jumps chooses among: at least those of a trajectory.
    allocated: int = 2**15
    spreads: int = 1  # rounds of the moves on D
    reallocated: int = 0  # leading components that are weighed again with λ integrated out


class Scratch(Allocating):
    pace: Pace
    columns: ndarray  # (k,) how many are in the sums: all, or the head and what the others leave
    base_precision: ndarray  # of an atom, as a matrix, if there are trajectories
    sources: ndarray  # (slots, sources, WIDTH)
    weight: ndarray  # (slots, k, WIDTH) each value's precision
    errors: ndarray  # (slots, k, WIDTH)
    squares: ndarray  # (slots, WIDTH)
    subject_squares: ndarray  # (subjects,)
    class_squares: ndarray  # (classes,)
    # sums.py
    plain: ndarray  # (columns, (CHUNK + e) WIDTH)
    weighted: ndarray
    head_sums: ndarray  # (head, columns, WIDTH)
    head_totals: ndarray  # the same, summed over the packs
    level_sums: ndarray  # (levels, columns, GROUPED WIDTH)
    crossed: ndarray  # (coefficients + 1, GROUPED WIDTH)
    lower: ndarray  # (columns, columns)
    by_level: ndarray  # (levels, coefficients + 1, q)
    gram: ndarray  # (k, coefficients + 1, coefficients + 1)
    by_subject: ndarray  # (subjects, entries, columns)
    # block.py
    summed: ndarray  # (subjects,) the row of `moments` that each is in
    row_of: ndarray  # (H,) each component's row
    row_members: ndarray  # (H,)
    votes: ndarray  # (2, H)
    members: ndarray  # (H,)
    moments: ndarray  # (H, entries, coefficients + 1)
    blocks: ndarray  # (H, d, d + coefficients + 1)
    stack: ndarray  # (H d, coefficients + 1)
    system: ndarray
    places: ndarray  # see trajectory.py
    # collapsed.py
    cluster_sums: ndarray  # (statistics, WIDTH)
    cluster_system: ndarray  # (d, d + 1, WIDTH)
    by_component: ndarray  # (2, WIDTH)
    # residuals.py, spread.py and latents.py
    coefficients: ndarray  # (k, columns, WIDTH) each subject's own
    effect_precision: ndarray  # (k, e, e) D⁻¹
    effect_sums: ndarray  # (k, packs, e, e + 1, WIDTH)
    stage_squares: ndarray  # (k, 2)
    small: ndarray  # (4, e, e)
    target: ndarray  # (1,) the log density that was last worked out
    gains: ndarray  # (4,) on each stage's precision: at the trial point, and where the move began
    stage_variance: ndarray  # (2,)
    pivots: ndarray  # (k e, k e + 1, WIDTH)
    band: ndarray  # (values, reach + 1 + k e + 1, WIDTH)
    slopes: ndarray  # (sources, WIDTH)
    near: ndarray
    near_slopes: ndarray
    solution: ndarray  # (k e + values, WIDTH)
    # reallocation.py
    own: ndarray  # (d + e, WIDTH) one visit's cluster columns and effect columns
    shift: ndarray  # (k, e, e + d, WIDTH)
    effects_under: ndarray  # (components, e, WIDTH)
    products: ndarray  # (components, WIDTH)
    change: ndarray  # (entries, WIDTH)


def slice_count(effects: int) -> int:
    """Of a response: two tails, the power, two moves for each stage, and those on D's factor."""
    return 3 + 4 + max(effects * (effects + 3) // 2 - 1, 0)


def allocate_scratch(data: Rows, plan: Plan, pace: Pace) -> Scratch:
    H, k, e, levels = data.components, data.k, len(data.effect_column), len(data.level_column)
    slots, lanes, size = len(data.features), data.z.shape[1], int(data.first_entry[-1])
    columns, d = int(data.columns.max()), int(np.diff(data.first_entry).max())
    wide, features = levels * data.q + columns, size + int(data.first_pair[-1])
    values, reach = k * int(np.diff(data.first_slot).max()), (data.lags + 1) * k
    gapped = k * int((np.diff(data.first_slot) * data.has_gaps).max())
    moved, room = data.cluster_levels * data.q, padded(wide) + 2 * WIDTH
    sizes = Sizes(size, features, features + size, k * data.cluster_levels, moved, 0, wide)
    dense = size if plan.trajectories else 0
    return Scratch(
        **allocating_fields(data, plan, sizes),
        pace=pace,
        columns=integers(k),
        base_precision=zeros(dense, padded(dense)),
        sources=zeros(slots, 1 + reach, WIDTH),
        weight=zeros(slots, k, WIDTH),
        errors=zeros(slots, k, WIDTH),
        squares=zeros(slots, WIDTH),
        subject_squares=zeros(lanes),
        class_squares=zeros(len(data.class_stage)),
        plain=zeros(columns, ((CHUNK + e) | 1) * WIDTH),
        weighted=zeros(columns, ((CHUNK + e) | 1) * WIDTH),
        head_sums=zeros(int(data.head.max()), columns, WIDTH),
        head_totals=zeros(int(data.head.max()), columns, WIDTH),
        level_sums=zeros(levels, columns, GROUPED * WIDTH),
        crossed=zeros(wide, GROUPED * WIDTH),
        lower=zeros(columns, padded(columns)),
        by_level=zeros(levels, wide, padded(data.q)),
        gram=zeros(k, wide, room),
        by_subject=zeros(data.subjects, size, padded(columns)),
        summed=integers(data.subjects),
        row_of=integers(H),
        row_members=integers(H),
        votes=integers(2, H),
        members=integers(H),
        moments=zeros(H, size, room),
        blocks=zeros(H, d, padded(d) + room),
        stack=zeros(H * d, room),
        system=zeros(wide + 1, room),
        cluster_sums=zeros(features, WIDTH),
        cluster_system=zeros(d, d + 1, WIDTH),
        by_component=zeros(2, WIDTH),
        places=integers(LEADING * d + moved),
        coefficients=zeros(k, columns, WIDTH),
        effect_precision=zeros(k, e, e),
        effect_sums=zeros(k, lanes // WIDTH, e, e + 1, WIDTH),
        stage_squares=zeros(k, 2),
        small=zeros(4, e, e),
        target=zeros(1),
        gains=zeros(4),
        stage_variance=zeros(2),
        pivots=zeros(k * e, k * e + 1, WIDTH),
        band=zeros(gapped, reach + k * e + 1, WIDTH),
        slopes=zeros(1 + reach, WIDTH),
        near=integers(reach),
        near_slopes=zeros(reach, WIDTH),
        solution=zeros(values + k * e, WIDTH),
        own=zeros(d + e, WIDTH),
        shift=zeros(k, e, e + d, WIDTH),
        effects_under=zeros(pace.reallocated, e, WIDTH),
        products=zeros(pace.reallocated, WIDTH),
        change=zeros(size, WIDTH),
    )
