"""The prior of `growth` and `diary`, on the frame's scale. docs/structures.md gives it in full."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lsbvar.errors import InputError
from lsbvar.model.centring import robust_sd
from lsbvar.model.regressors import CLUSTER, FREE, SHARED
from lsbvar.model.specification import Specification
from lsbvar.model.standardised import Standardised

if TYPE_CHECKING:
    from lsbvar.data.panel import Panel

_SPARE_ROWS = 10  # a pilot regression needs this many rows more than it has columns
_LEAST_NOISE = 1e-5


class MixedPrior(NamedTuple):
    free_var: float  # of a free coefficient
    shared_scale: np.ndarray  # of the half-Cauchy law of each shrunk group's standard deviation
    cluster_var: np.ndarray  # each group's variance among atoms is scaled inverse χ² about this,
    cluster_df: float  # with these degrees of freedom
    effect_scale: float  # Huang and Wand's A and ν, for D
    effect_df: float
    noise_shape: float  # the precisions of first and of later visits are Gamma(shape, rate)
    noise_rate: np.ndarray  # (k,)
    class_df: float  # a noise class multiplies its stage's by Gamma(df / 2, df / 2)
    df_range: np.ndarray  # within which the logs of κ's and λ's ν are uniform
    power_law: np.ndarray  # the mean and sd of the power of the spacing
    alpha_mean: np.ndarray  # these five are as in `Hyperparameters`
    alpha_var: np.ndarray
    alpha_spread: np.ndarray
    alpha_centre: np.ndarray
    dp_mass: float


def mixed_prior(panel: Panel, specification: Specification, sticks: dict[str, Any]) -> MixedPrior:
    series = Standardised.of(specification, panel)
    noise = np.array([_pilot_sd(series, specification, a) for a in range(len(panel.responses))])
    if noise.min() < _LEAST_NOISE:
        raise InputError(
            f"The response {panel.responses[noise.argmin()]!r} follows exactly from the visit "
            "before and the other responses, so it has no noise to model. Leave it out."
        )
    steps = max(float(np.mean(series.stop - series.start)) - 1, 1.0)
    # Atoms differ by about twice what one subject's data can detect. A diary's have so many
    # entries that a smaller difference in each already tells them apart. Their variance is all but
    # fixed: were it learnt, it would shrink until many near twins stood for people's quirks.
    diary, entries = specification.structure.base == "diary", len(specification.of(CLUSTER))
    detectable = (np.clip(16 / entries, 1.0, 4.0) if diary else 4.0) * noise**2 / steps
    return MixedPrior(
        free_var=10.0,
        shared_scale=np.array(
            [
                0.5 * (1.0 if group == "baseline at entry" else noise[a])
                for a, group in specification.groups(SHARED)[0]
            ]
        ),
        cluster_var=np.array(
            [
                1.0 if group == "entry" else detectable[a]
                for a, group in specification.groups(CLUSTER)[0]
            ]
        ),
        cluster_df=500.0 if diary else 3.0,
        effect_scale=0.5,
        effect_df=2.0,
        noise_shape=1.0,
        noise_rate=noise**2 / 4,
        class_df=6.0,
        df_range=np.array([2.5, 50.0]),
        power_law=np.array([0.5, 0.5]),
        **sticks,
    )


def _pilot_sd(series: Standardised, specification: Specification, a: int) -> float:
    """What the free regressors leave of response a at later visits."""
    free = [r for r in specification.of(SHARED) if r.response == a and r.group == FREE]
    later = series.followed() & (series.at.rank > 0)
    for given in (series.y, series.filled()):
        y = _tamed(given)
        design, outcome = series.columns(specification, free, y)[later], y[..., a][later]
        whole = np.isfinite(design).all(axis=1) & np.isfinite(outcome)
        if whole.sum() >= len(free) + _SPARE_ROWS:
            design, outcome = design[whole], outcome[whole]
            residual = outcome - design @ np.linalg.lstsq(design, outcome, rcond=1e-9)[0]
            # Wild values aside; but many that are fitted exactly don't make the others wild.
            return max(robust_sd(residual), 0.3 * float(residual.std()))
    return 1.0


def _tamed(y: np.ndarray) -> np.ndarray:
    return np.where(np.abs(y) > 10, np.nan, y)
