"""The records that the kernels share: the data, the prior, the state, and what a sweep should do.

Everything is in the working coordinates of `lsbvar.sampler.coordinates`, in which a visit is the
regression e = A_c g + G u + ε with u = (x, z). Subjects lie along the last axis of most arrays,
padded with zeros to whole packs, and those with the most gaps come first.
"""

from __future__ import annotations

from numpy import ndarray

from lsbvar.sampler.health import MOVES
from lsbvar.sampler.kernels.simd.structs import Record

# The rows of `State.tally`, which counts proposals and acceptances.
PERMUTATION, RELABELLING, EXCHANGE, TRAJECTORY, SWAP, BIRTH, SPLIT = range(len(MOVES))


class Gaps(Record):
    """The visits at which a response is missing. Each has a slot.

    A pack of subjects owns the slots from first[pack] to first[pack + 1]: one pack of slots for its
    subjects' first incomplete visits, one for their second, and so on. Each end has a blank pack.
    """

    packs: int  # how many packs of subjects have any
    first: ndarray
    missing: ndarray  # (k, slots) 1 where the response is missing
    linked: ndarray  # (slots,) 1 where the visit before is the subject's previous slot
    any_linked: ndarray  # for each pack of slots
    before: ndarray  # (k, slots) the visit before, where it is complete; else 0
    after: ndarray  # (k, slots) likewise the visit after
    has_own: ndarray  # (slots,) 1 where the step into this visit is in the likelihood
    has_next: ndarray  # (slots,) 1 where there is a step out of it
    x_own: ndarray  # (p, slots)
    x_next: ndarray  # (p, slots)
    first_mean: ndarray  # (k, subjects) the prior of a first visit's missing entries,
    first_precision: ndarray  # (k, k, subjects) given its observed ones; 0 elsewhere
    noisy: ndarray  # where each missing entry lies in `Band.noise`, pack by pack,
    first_noisy: ndarray  # and where each pack starts in that list
    cells: ndarray  # where each entry of `Problem.missing` lies in the flattened `State.y`


class Data(Record):
    subjects: int
    components: int
    transitions: int
    k: int  # responses
    p: int  # time-varying covariates
    q: int  # baseline covariates
    d: int  # cluster-specific regressors
    m: int  # covariates of the sticks
    products: ndarray  # (pairs, subjects) see statistics.py; over the complete transitions only
    z: ndarray  # (q, subjects)
    z_by_subject: ndarray  # (subjects, q padded)
    w: ndarray  # (m, subjects)
    modifiers: ndarray  # (d / k, subjects): g = (whiten @ lag) ⊗ modifiers
    S_uu: ndarray
    stratum: ndarray  # (subjects,) equal for subjects with the same categorical covariates
    whiten: ndarray  # (k, k)
    pilot_phi: ndarray  # (k, k): e = y − pilot_phi lag − pilot_B x − pilot_level
    pilot_B: ndarray  # (k, p)
    pilot_level: ndarray  # (k, subjects)
    log_constant: ndarray  # (subjects,) the part of the log-likelihood that no parameter touches
    gaps: Gaps


class WorkingPrior(Record):
    hierarchical: int
    logit: int  # Gaussian sticks; otherwise α_h is the logit of a Beta(1, dp_mass) stick
    phi_mean: ndarray
    phi_strength: float
    V_scale: ndarray
    V_df: float
    Sigma_scale: ndarray
    Sigma_df: float
    G_precision: ndarray  # vec G ~ N⁻¹(G_shift, G_precision)
    G_shift: ndarray
    alpha_mean: ndarray
    alpha_spread: ndarray
    dp_mass: float


class State(Record):
    atoms: ndarray  # (H, k d)
    G: ndarray  # (k, p + q)
    Sigma: ndarray
    base_mean: ndarray  # φ00
    base_cov: ndarray  # V0
    alpha: ndarray  # (H − 1, m)
    alpha_var: ndarray  # (m,)
    labels: ndarray  # (subjects,)
    y: ndarray  # (k, slots) the responses at the incomplete visits
    step: ndarray  # (1,) the leapfrog step; this and the next two change in warm-up only
    shares: ndarray  # (J,) each leading component's mean share of the subjects
    stick_information: ndarray  # (J, m, m)
    tally: ndarray  # (moves, 2) proposed, accepted


class Plan(Record):
    """How much of each optional move a sweep makes. All zero is the plain Gibbs sweep."""

    births: int = 0  # packs of subjects
    splits: int = 0  # or merges
    exchanges: int = 0
    relabellings: int = 0
    permutations: int = 0
    trajectories: float = 0.0  # the chance of one
    swaps: float = 0.0  # the share of trajectories that swap two sticks
    duration: float = 0.0  # of half a plain trajectory, in posterior standard deviations
    gap_components: int = 0  # leading components that are weighed with the gaps integrated out


class Health(Record):
    """What the moves did in each kept sweep."""

    tally: ndarray  # (draws, moves, 2) proposed, accepted
    step: ndarray
    diverged: ndarray


class Trace(Record):
    """Room for the kept draws: the fields of `Parameters`, with draws first."""

    atoms: ndarray
    G: ndarray
    Sigma: ndarray
    base_mean: ndarray
    alpha: ndarray
    alpha_var: ndarray
    labels: ndarray
    imputed: ndarray
    log_likelihood: ndarray
    health: Health
