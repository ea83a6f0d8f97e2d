"""What a prior on the sticks says about the clusters, by simulation on the user's covariates."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from lsbvar.errors import InputError, LsbvarWarning
from lsbvar.jit import compiled
from lsbvar.validation import require_count

if TYPE_CHECKING:
    from lsbvar.data.panel import Panel

ALPHA_VARS = (0.1, 1.0, 2.0, 5.0, 10.0, 50.0)

_SEARCH_GRID = np.logspace(-2, 3, 16)
# A choice that misses the number of clusters asked for by more than this is warned about.
_NEAR_ENOUGH = 0.25


def prior_clusters(
    w: Panel | ArrayLike,
    alpha_vars: Sequence[float] | np.ndarray = ALPHA_VARS,
    components: int = 50,
    draws: int = 10_000,
    seed: int = 1,
    *,
    alpha_mean: ArrayLike = 0.0,
) -> xr.Dataset:
    """Draw the sticks from α_h ~ N(alpha_mean, σ²_α I) and allocate the subjects, for each σ²_α.

    `w` is a panel, or its membership design (N, m). The result holds `n_clusters` and
    `largest_share`, both over (alpha_var, draw).
    """
    design = _membership_design(w)
    variances = np.atleast_1d(_finite(alpha_vars, "alpha_vars"))
    if variances.ndim != 1 or not variances.size or (variances <= 0).any():
        raise InputError(f"alpha_vars must be a list of positive variances, not {alpha_vars!r}.")
    mean = _finite(alpha_mean, "alpha_mean")
    if mean.shape not in ((), design.shape[1:]):
        raise InputError(
            f"alpha_mean must be one number, or one for each of the {design.shape[1]} "
            "membership columns."
        )
    components = require_count("components", components)
    draws = require_count("draws", draws)
    seed = require_count("seed", seed, least=0)

    count = np.zeros((len(variances), draws), dtype=np.int64)
    largest = np.zeros_like(count)
    mean = np.full(design.shape[1], mean)
    for j, variance in enumerate(variances):
        rng = np.random.default_rng(seed)
        _allocate(design, mean, np.sqrt(variance), components, rng, count[j], largest[j])
    dims = ("alpha_var", "draw")
    return xr.Dataset(
        {"n_clusters": (dims, count), "largest_share": (dims, largest / len(design))},
        coords={"alpha_var": variances, "draw": np.arange(draws)},
        attrs={"subjects": len(design), "components": components},
    )


def choose_alpha_var(
    w: Panel | ArrayLike,
    expected_clusters: float,
    components: int = 50,
    seed: int = 1,
    *,
    alpha_mean: ArrayLike = 0.0,
) -> float:
    """The σ²_α under which the prior mean number of clusters is `expected_clusters`.

    The covariates bound what σ²_α can do: small values give about log2 N clusters, and large ones
    cut the subjects by random planes, which still leaves several. A number out of that range gets
    a warning, and the smallest σ²_α that comes about as near as any.
    """
    design = _membership_design(w)
    components = require_count("components", components)
    target = _finite(expected_clusters, "expected_clusters")
    most = min(components, len(design))
    if target.ndim or not 1 <= target <= most:
        raise InputError(
            f"expected_clusters must be a number from 1 to {most} (the components or the "
            f"subjects, whichever are fewer), not {expected_clusters!r}."
        )
    draws = int(np.clip(2_000_000 // len(design), 200, 4000))
    simulated = prior_clusters(design, _SEARCH_GRID, components, draws, seed, alpha_mean=alpha_mean)
    means = simulated["n_clusters"].mean("draw").to_numpy()
    excess = means - target

    crossings = np.flatnonzero(excess[:-1] * excess[1:] < 0)
    if crossings.size:
        j = crossings[0]
        part = excess[j] / (excess[j] - excess[j + 1])
        return float(_SEARCH_GRID[j] ** (1 - part) * _SEARCH_GRID[j + 1] ** part)

    # The curve is flat at both ends, so the very nearest point would be picked by noise.
    j = np.argmax(np.abs(excess) <= np.abs(excess).min() + _NEAR_ENOUGH)
    if abs(excess[j]) > _NEAR_ENOUGH:
        warnings.warn(
            f"No alpha_var gives {target:g} clusters a priori: with these subjects and membership "
            f"covariates the prior mean runs from {means.min():.1f} to {means.max():.1f}. Using "
            f"alpha_var={_SEARCH_GRID[j]:.3g}, which gives {means[j]:.1f}. To go further, "
            "give prior.alpha_var yourself, with a prior.alpha_mean for the intercept: a positive "
            "one gives fewer clusters, and a negative one more.",
            LsbvarWarning,
            stacklevel=2,
        )
    return float(_SEARCH_GRID[j])


def _finite(value: object, name: str) -> np.ndarray:
    try:
        array = np.array(value, dtype=float, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numeric, not {value!r}.") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite.")
    return array


def _membership_design(w: Panel | ArrayLike) -> np.ndarray:
    design = _finite(getattr(w, "w", w), "The membership design")
    if design.ndim != 2 or not design.size:
        raise InputError(
            "Give a panel, or a membership design with a row for each subject and at least one "
            f"column. This one has the shape {design.shape}."
        )
    return design


@compiled
def _allocate(
    w: np.ndarray,
    mean: np.ndarray,
    sd: float,
    components: int,
    rng: np.random.Generator,
    count: np.ndarray,
    largest: np.ndarray,
) -> None:
    """Fill `count` and `largest` (draws,). A stick is drawn only if some subject reaches it."""
    N, m = w.shape
    alpha = np.empty(m)
    waiting = np.empty(N, dtype=np.int64)
    for draw in range(len(count)):
        for i in range(N):
            waiting[i] = i
        left = N
        for h in range(components):
            passed = 0
            if h < components - 1:
                for j in range(m):
                    alpha[j] = mean[j] + sd * rng.standard_normal()
                for position in range(left):
                    i = waiting[position]
                    logit = 0.0
                    for j in range(m):
                        logit += w[i, j] * alpha[j]
                    waiting[passed] = i
                    passed += rng.random() * (1.0 + np.exp(-logit)) >= 1.0
            count[draw] += passed < left
            largest[draw] = max(largest[draw], left - passed)
            left = passed
            if left == 0:
                break
