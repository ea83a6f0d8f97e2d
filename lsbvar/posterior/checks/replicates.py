"""Does the model fit? One-step residuals, and cohorts simulated from the posterior.

Both use each subject's own component in each of some posterior draws. Given a draw, the residuals
of a correct model are standard normals, whatever its noise law. So every check has a known
right answer.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import gammaincinv, ndtr, ndtri

from lsbvar.data.panel import Panel
from lsbvar.model.equations import histories_of
from lsbvar.model.steps import Equations, Histories
from lsbvar.posterior.fitted import once
from lsbvar.posterior.forecast.kernels import innovations, run_ahead
from lsbvar.posterior.sample import Sample

if TYPE_CHECKING:
    from lsbvar.posterior.fitted import Fitted

DRAWS = 100
_THIN = 5  # residuals need fewer draws: they vary far less between draws than between subjects
_MOST_VALUES = 30_000  # responses checked: past this, a random set of subjects stands for all
_WANTED_SUBJECTS = 200
_MOST_CELLS = 250_000  # subjects × visits × responses, gaps included: each takes 3 kB at the peak
_LEAST_SUBJECTS = 30
_NODES = 18


@dataclass(frozen=True)
class Checks:
    """Arrays are (draw, subject, visit, response), and NaN wherever the data are."""

    panel: Panel  # the subjects that were checked
    residuals: np.ndarray  # NaN too at a first visit that is taken as given
    simulated: np.ndarray


@once
def check_fit(fit: Fitted) -> Checks:
    rng = np.random.default_rng(0)
    count = len(fit.panel.subjects)
    rows = np.sort(rng.choice(count, subjects_checked(fit.panel.y), replace=False))
    panel, specification = fit.panel.subset(rows), fit.draws.specification
    known, _, centre = histories_of(specification, panel)
    few, sample = (Sample.of(fit.draws, count) for count in (DRAWS // _THIN, DRAWS))
    residuals = _residuals(few.equations(), known, few.allocation(rows), rng)
    simulated = _simulate(sample.equations(), known, sample.allocation(rows), rng)
    simulated = centre + simulated * specification.frame.amplitude(panel.y)[:, None]
    simulated[:, np.isnan(panel.y)] = np.nan
    return Checks(panel, residuals, simulated)


def subjects_checked(y: np.ndarray) -> int:
    """Enough for sharp checks, unless the schedule is so long that they would fill the memory."""
    wanted = max(_WANTED_SUBJECTS, int(_MOST_VALUES * len(y) / np.isfinite(y).sum()))
    return min(len(y), wanted, max(_LEAST_SUBJECTS, _MOST_CELLS // y[0].size))


def _residuals(
    draws: Equations, known: Histories, component: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Each value's normal score under its law given the earlier ones, across any gaps."""
    parts = np.full((3, *component.shape, *known.y.shape[1:]), np.nan)
    innovations(draws, known, component, parts, rng)
    errors, unsure, noise = parts.swapaxes(1, 2)
    scores = errors / np.sqrt(unsure + noise)
    for s, a in np.argwhere(np.isfinite(draws.value_df)):
        seen = np.isfinite(errors[s, ..., a])
        error, known_part, own = (part[s, ..., a][seen, None] for part in (errors, unsure, noise))
        scales, weights = _scale_rule(draws.value_df[s, a])
        tail = ndtr(-np.abs(error) / np.sqrt(known_part + own / scales)) @ weights
        scores[s, ..., a][seen] = -np.sign(error[:, 0]) * ndtri(np.maximum(tail, 1e-300))
    return scores


def _scale_rule(df: float) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights for λ ~ Gamma(df / 2, df / 2), evenly spread over its normal scores."""
    scores = np.linspace(-6.5, 4.5, _NODES)
    weights = np.exp(-(scores**2) / 2)
    return 2 * gammaincinv(df / 2, ndtr(scores)) / df, weights / weights.sum()


def _simulate(
    draws: Equations, known: Histories, component: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Run every subject again from its start, or from a first visit that is taken as given."""
    (n, visits, k), lead = known.y.shape, len(draws.effect_features) + draws.lags
    path = rng.standard_normal((*component.shape, lead + visits, k))
    afresh = known._replace(stop=known.first, level_error=0 * known.level_error)
    run_ahead(draws, afresh, component, path, rng)
    rows = np.maximum(lead + np.arange(visits) - known.first[:, None], 0)
    return path[np.arange(n)[:, None], :, rows].transpose(2, 0, 1, 3)
