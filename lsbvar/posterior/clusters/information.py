"""What one subject's data say about an atom, which is the measure of how far atoms are apart.

For two atoms Δ apart, a subject's expected log-likelihood ratio is ½ ∑_ab P_ab Δ_a' S_b Δ_b. Under
the paper's structure P is Σ⁻¹ and S the subject's ∑ g g'. Under the others P is I, and S_a is that
sum weighted by the noise, with the subject's effects integrated out.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lsbvar.model.regressors import CLUSTER, SUBJECT
from lsbvar.model.standardised import Standardised
from lsbvar.posterior.draws import Draws, evenly
from lsbvar.posterior.fitted import once
from lsbvar.posterior.sample import Sample

_DRAWS = 200  # that the noise and the subject effects' covariance are averaged over
_WILD = 6.0  # standard deviations


class Information(NamedTuple):
    products: np.ndarray  # (N, k, d, d) S, padded with zeros
    precision: np.ndarray  # (draws, k, k) P
    places: np.ndarray  # where each entry of an atom lies in a flattened (k, d) matrix

    def padded(self, atoms: np.ndarray) -> np.ndarray:
        """(atoms, k, d)."""
        _, k, d, _ = self.products.shape
        out = np.zeros((len(atoms), k * d))
        out[:, self.places] = atoms.reshape(len(atoms), -1)
        return out.reshape(-1, k, d)


@once
def information(draws: Draws) -> Information:
    k, own = len(draws.panel.responses), draws.specification.of(CLUSTER)
    if draws.specification.paper:
        z = draws.panel.z[:, : len(own) // k**2]
        products = np.einsum("iab,ic,id->iacbd", lag_products(draws), z, z)
        products = np.repeat(products.reshape(len(z), 1, len(own) // k, -1), k, axis=1)
        return Information(products, np.linalg.inv(draws.flat("Sigma")), np.arange(len(own)))
    sizes = np.bincount([r.response for r in own])
    places = np.flatnonzero(np.arange(sizes.max()) < sizes[:, None])
    return Information(
        _weighted(draws, sizes.max()), np.tile(np.eye(k), (draws.count, 1, 1)), places
    )


def lag_products(draws: Draws) -> np.ndarray:
    """(N, k, k) each subject's ∑_t y_lag y_lag', with a gap filled by its posterior mean."""
    panel, y = draws.panel, _completed(draws)
    y = np.where(np.isnan(y), panel.first_mean, y)
    visit = np.arange(y.shape[1])
    is_lag = (visit >= panel.start[:, None]) & (visit < panel.stop[:, None] - 1)
    y = y * is_lag[:, :, None]
    return np.einsum("ita,itb->iab", y, y)


def _completed(draws: Draws) -> np.ndarray:
    y = draws.panel.y
    if np.isnan(y).any() and "imputed" in draws.tree.children:
        return np.where(np.isnan(y), draws.tree["imputed"].dataset["mean"].values, y)
    return y


def _weighted(draws: Draws, d: int) -> np.ndarray:
    specification, frame = draws.specification, draws.specification.frame
    series, sample = (
        Standardised.of(specification, draws.panel),
        Sample(draws, evenly(draws.count, _DRAWS)),
    )
    y = np.nan_to_num(_completed(draws) - series.centre) / series.scale[:, None]
    y = np.clip(y, -_WILD, _WILD) * frame.scale
    equations, seen = (
        sample.equations(np.zeros((len(sample.index), 1, len(specification.of(CLUSTER))))),
        np.isfinite(series.y),
    )
    spread = (equations.effect_root @ equations.effect_root.swapaxes(2, 3)).mean(axis=0)
    products = np.zeros((len(y), y.shape[2], d, d))
    for a in range(y.shape[2]):
        g, zeta = (
            series.columns(specification, [r for r in specification.of(role) if r.response == a], y)
            for role in (CLUSTER, SUBJECT)
        )
        variance = np.median(equations.variance[:, a], axis=0)[frame.noise_class(series.at)]
        variance *= np.exp(equations.power[:, a].mean() * frame.log_spacing(series.at))
        if not len(frame.knots):  # a person's noise goes with the spread of their values
            own = (y[..., a] ** 2 * seen[..., a]).sum(axis=1) / frame.scale[a] ** 2
            variance *= ((own + 1) / (seen[..., a].sum(axis=1) + 1))[:, None]
        # A t law with ν degrees of freedom has (ν + 1) / (ν + 3) of a normal's information.
        weight = seen[..., a] / variance * (1 - 2 / (np.median(equations.value_df[:, a]) + 3))
        columns = np.concatenate([g, zeta], axis=2)
        sums, n = columns.swapaxes(1, 2) @ (weight[..., None] * columns), g.shape[2]
        effects = np.linalg.solve(np.linalg.inv(spread[a]) + sums[:, n:, n:], sums[:, n:, :n])
        products[:, a, :n, :n] = sums[:, :n, :n] - sums[:, :n, n:] @ effects
    return products
