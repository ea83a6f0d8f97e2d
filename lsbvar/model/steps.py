"""Steps: one subject's law under one draw and one component, whatever the structure.

Values are taken visit by visit and response by response. With y_j the j-th of them,

    y_j = offset_j + ∑_l transition_jl y_j−1−l + loading_j' η_a + ε_j,     ε_j ~ N(0, variance_j),

where η_a ~ N(0, I) are the subject's effects on that response. The filter and the simulator read
this, and nothing else. Everything here is compiled into the kernels that call it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

# These allocate nothing, and counting references to their arrays would cost more than they do.
routine = register_jitable(_nrt=False, error_model="numpy")
# To call one of the inner routines, with records of so many arrays, would cost twice its work.
inlined = register_jitable(_nrt=False, error_model="numpy", forceinline=True)
allocator = register_jitable(error_model="numpy")

RESPONSE, FEATURE, COVARIATE, BACK, CLOSES = range(5)  # the columns of a table of terms
OFFSET = -1  # in place of how far back a term's value lies


class Equations(NamedTuple):
    """S posterior draws, in one form for all models and structures, in the data's units."""

    shared_terms: np.ndarray  # (terms, 5). Those that add up are adjacent, and the last CLOSES.
    cluster_terms: np.ndarray
    effect_features: np.ndarray  # (e,)
    lags: int
    steady: bool  # whether transitions are the same at every visit, and clusters have no offset
    shared: np.ndarray  # (S, terms)
    atoms: np.ndarray  # (S, H, terms)
    alpha: np.ndarray  # (S, H − 1, m): logit ν_h = alpha[h] @ w
    reach: np.ndarray  # (S,) the components in use, of which the last takes the rest of the stick
    variance: np.ndarray  # (S, k, noise classes)
    power: np.ndarray  # (S, k): the variance grows as the spacing to this power
    effect_root: np.ndarray  # (S, k, e, e): the subject effects are root @ η
    scaled: bool  # whether either of the next two is finite
    subject_df: np.ndarray  # (S, k): the variance is divided by κ ~ Gamma(df / 2, df / 2),
    value_df: np.ndarray  # (S, k) and likewise by a λ for each value


class Histories(NamedTuple):
    """What is known of n subjects at L visits, which may run on into the future."""

    y: np.ndarray  # (n, L, k) less the frame's centre; NaN where missing
    features: np.ndarray  # (n, L, features)
    noise_class: np.ndarray  # (n, L)
    log_spacing: np.ndarray  # (n, L)
    z: np.ndarray  # (n, q)
    w: np.ndarray  # (n, m): one column of ones where the weights ignore covariates
    first: np.ndarray  # (n,) the first visit in the likelihood
    stop: np.ndarray  # (n,) one past the last observed visit
    opening_mean: np.ndarray  # (n, k): the law of the visit before `first`, given what was seen
    opening_cov: np.ndarray  # (n, k, k)
    level_error: np.ndarray  # (n, k) of a mean that was taken off, in noise standard deviations


class Steps(NamedTuple):
    offset: np.ndarray  # (L, k)
    transition: np.ndarray  # (L, k, back), or (1, k, back) if it is the same at every visit
    loading: np.ndarray  # (L, k, e)
    variance: np.ndarray  # (L, k)
    lags: int


@allocator
def new_steps(draws: Equations, known: Histories) -> tuple[Steps, Steps]:
    """Room for what all components share, and for one component. They have one noise."""
    _, L, k = known.y.shape
    shape = (1 if draws.steady else L, k, (draws.lags + 1) * k - 1)
    loading = np.zeros((L, k, len(draws.effect_features)))
    offset, variance = np.zeros((L, k)), np.zeros((L, k))
    own = offset if draws.steady else np.zeros((L, k))
    return (
        Steps(offset, np.zeros(shape), loading, variance, draws.lags),
        Steps(own, np.zeros(shape), loading, variance, draws.lags),
    )


@inlined
def set_shared(
    base: Steps, draws: Equations, s: int, known: Histories, i: int, begin: int, end: int
) -> None:
    """Fill visits begin:end of subject i under draw s, but for the atom and the noise scales."""
    k, features, e = base.offset.shape[1], known.features[i], base.loading.shape[2]
    for t in range(0 if draws.steady else begin, 1 if draws.steady else end):
        for a in range(k):
            for back in range(base.transition.shape[2]):
                base.transition[t, a, back] = 0.0
    for t in range(begin, end):
        for a in range(k):
            base.offset[t, a] = 0.0
            for c in range(e):
                base.loading[t, a, c] = 0.0
                for row in range(c, e):
                    feature = features[t, draws.effect_features[row]]
                    base.loading[t, a, c] += feature * draws.effect_root[s, a, row, c]
    _add_terms(base, draws.shared_terms, draws.shared[s], features, known.z[i], begin, end)


@inlined
def set_noise(
    steps: Steps, draws: Equations, s: int, known: Histories, i: int, begin: int, end: int
) -> None:
    """Fill the variances, with every noise scale at 1."""
    for t in range(begin, end):
        for a in range(steps.variance.shape[1]):
            steps.variance[t, a] = draws.variance[s, a, known.noise_class[i, t]]
            if draws.power[s, a]:
                steps.variance[t, a] *= math.exp(draws.power[s, a] * known.log_spacing[i, t])


@inlined
def set_component(
    steps: Steps,
    base: Steps,
    draws: Equations,
    atom: np.ndarray,
    known: Histories,
    i: int,
    begin: int,
    end: int,
) -> None:
    """Make `steps` those of `base` under an atom."""
    k = base.offset.shape[1]
    for t in range(0 if draws.steady else begin, 1 if draws.steady else end):
        for a in range(k):
            steps.offset[t, a] = base.offset[t, a]
            for back in range(base.transition.shape[2]):
                steps.transition[t, a, back] = base.transition[t, a, back]
    _add_terms(steps, draws.cluster_terms, atom, known.features[i], known.z[i], begin, end)


@inlined
def _add_terms(
    steps: Steps,
    terms: np.ndarray,
    coefficients: np.ndarray,
    features: np.ndarray,
    z: np.ndarray,
    begin: int,
    end: int,
) -> None:
    value = 0.0
    for n in range(len(terms)):
        value += coefficients[n] * z[terms[n, COVARIATE]]
        if terms[n, CLOSES]:
            a, feature, back = terms[n, RESPONSE], terms[n, FEATURE], terms[n, BACK]
            if back == OFFSET:
                for t in range(begin, end):
                    steps.offset[t, a] += value * features[t, feature]
            elif len(steps.transition) < len(steps.offset):
                steps.transition[0, a, back] += value
            else:
                for t in range(begin, end):
                    steps.transition[t, a, back] += value * features[t, feature]
            value = 0.0
