"""Does the model fit? One-step residuals, and cohorts simulated from the posterior.

Both use each subject's own Φ in each of some posterior draws. Given a draw, the residuals of a
correct model are independent standard normals, so every check has a known right answer.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from lsbvar.data.panel import Panel
from lsbvar.posterior.fitted import once
from lsbvar.posterior.forecast.inputs import Sample, histories
from lsbvar.posterior.forecast.kernels import Histories, Parameters

if TYPE_CHECKING:
    from lsbvar.posterior.fitted import Fitted

DRAWS = 100
_THIN = 5  # residuals need fewer draws: they vary far less between draws than between subjects
_MOST_VALUES = 30_000  # responses checked: past this, a random set of subjects stands for all
_WANTED_SUBJECTS = 200
_MOST_CELLS = 250_000  # subjects × visits × responses, gaps included: each takes 3 kB at the peak
_LEAST_SUBJECTS = 30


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
    panel, sample = fit.panel.subset(rows), Sample.of(fit, DRAWS)
    draws, known = sample.parameters(), histories(panel, fit.draws.model)
    atoms = draws.atoms[np.arange(DRAWS)[:, None], sample.allocation(rows)]
    Phi = np.einsum("siabr,ir->siab", atoms, known.v)
    with np.errstate(all="ignore"):  # an explosive Φ may overflow after a subject has left
        few = Parameters(*(array[::_THIN] for array in draws))
        residuals = _residuals(panel, few, Phi[::_THIN], known)
        return Checks(panel, residuals, _simulate(panel, draws, Phi, known, rng))


def subjects_checked(y: np.ndarray) -> int:
    """Enough for sharp checks, unless the schedule is so long that they would fill the memory."""
    wanted = max(_WANTED_SUBJECTS, int(_MOST_VALUES * len(y) / np.isfinite(y).sum()))
    return min(len(y), wanted, max(_LEAST_SUBJECTS, _MOST_CELLS // y[0].size))


def _drift(panel: Panel, draws: Parameters, visit: int) -> np.ndarray:
    """(draw, subject, response) B x + Γ z."""
    return panel.x[:, visit] @ draws.B.swapaxes(1, 2) + panel.z @ draws.Gamma.swapaxes(1, 2)


def _residuals(
    panel: Panel,
    draws: Parameters,
    Phi: np.ndarray,
    known: Histories,
) -> np.ndarray:
    """(y − E[y | earlier visits]) / sd, by a Kalman filter, so that a gap before y is no bar."""
    result = np.full((len(Phi), *panel.y.shape), np.nan)
    mean = np.broadcast_to(known.lag_mean, Phi.shape[:3]).copy()
    cov = np.broadcast_to(known.lag_cov, Phi.shape).copy()
    for t in range(panel.y.shape[1]):
        now = np.flatnonzero((known.first <= t) & (t < panel.stop))
        y, own = panel.y[now, t], Phi[:, now]
        m = np.einsum("siab,sib->sia", own, mean[:, now]) + _drift(panel, draws, t)[:, now]
        c = np.broadcast_to(draws.Sigma[:, None], own.shape).copy()
        unsure = cov[0, now].any(axis=(1, 2))  # the visit before had a gap
        c[:, unsure] += own[:, unsure] @ cov[:, now[unsure]] @ own[:, unsure].swapaxes(2, 3)
        result[:, now, t] = (y - m) / np.sqrt(np.einsum("siaa->sia", c))

        seen = np.isfinite(y)
        for a in range(y.shape[1]):
            partial = seen[:, a] & ~seen.all(axis=1)
            column = c[:, partial][..., a]
            gain = column / column[..., [a]]
            m[:, partial] += gain * (y[partial, a] - m[:, partial, a])[..., None]
            c[:, partial] -= gain[..., :, None] * column[..., None, :]
        mean[:, now] = np.where(seen, y, m)
        cov[:, now] = np.where(seen[:, :, None] | seen[:, None, :], 0.0, c)
    return result


def _simulate(
    panel: Panel,
    draws: Parameters,
    Phi: np.ndarray,
    known: Histories,
    rng: np.random.Generator,
) -> np.ndarray:
    """Run every subject on from its first visit, and keep the values that were measured."""
    # Factored as a correlation, since responses may differ in scale by many orders.
    sd = np.sqrt(np.einsum("iaa->ia", known.lag_cov))
    safe = np.where(sd > 0, sd, 1.0)
    values, vectors = np.linalg.eigh(known.lag_cov / safe[:, :, None] / safe[:, None, :])
    root = sd[:, :, None] * vectors * np.sqrt(np.maximum(values, 0))[:, None, :]
    state = known.lag_mean + np.einsum("iab,sib->sia", root, rng.standard_normal(Phi.shape[:3]))
    result = np.empty((len(Phi), *panel.y.shape))
    for t in range(panel.y.shape[1]):
        noise = rng.standard_normal(state.shape) @ draws.root.swapaxes(1, 2)
        step = np.einsum("siab,sib->sia", Phi, state) + _drift(panel, draws, t) + noise
        result[:, :, t] = state = np.where((known.first <= t)[:, None], step, state)
    result[:, np.isnan(panel.y)] = np.nan
    return result
