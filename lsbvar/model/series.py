"""A panel as plain arrays, in the data's units."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lsbvar.model.mixtures import Mixture

if TYPE_CHECKING:
    from lsbvar.data.panel import Panel


class Series(NamedTuple):
    """N subjects' responses and designs. Subject i is followed over visits start[i]:stop[i]."""

    y: np.ndarray  # (N, T, k), NaN where missing
    x: np.ndarray  # (N, T, p)
    z: np.ndarray  # (N, q)
    w: np.ndarray  # (N, m)
    start: np.ndarray
    stop: np.ndarray
    first_visit: str
    first_mean: np.ndarray  # (T, k)
    first_cov: np.ndarray  # (T, k, k)

    def followed(self) -> np.ndarray:
        """(N, T): the visits that belong to each subject's series."""
        visit = np.arange(self.y.shape[1])
        return (visit >= self.start[:, None]) & (visit < self.stop[:, None])

    def modelled(self) -> np.ndarray:
        """(N, T): the visits that are in the likelihood."""
        visits = self.followed()
        if self.first_visit == "condition":
            visits[np.arange(len(visits)), self.start] = False
        return visits

    def missing(self) -> np.ndarray:
        """(n, 3): subject, visit and response of each value to impute."""
        return np.argwhere(np.isnan(self.y) & self.followed()[:, :, None])

    def transitions(self, y: np.ndarray) -> Transitions:
        """One row for each visit in the likelihood, with the responses taken from `y`."""
        subject, visit = np.nonzero(self.modelled())
        lag = np.where(visit[:, None] > 0, y[subject, visit - 1], 0.0)
        covariates = np.hstack([self.x[subject, visit], self.z[subject]])
        return Transitions(subject, y[subject, visit], lag, covariates)

    def filled(self) -> np.ndarray:
        """`y` with a rough guess in each gap: the visit's mean plus the subject's usual offset."""
        seen = ~np.isnan(self.y)
        totals, counts = np.nansum(self.y, axis=0), seen.sum(axis=0)
        visits = np.arange(len(counts))
        curve = np.zeros(counts.shape)
        for j in np.flatnonzero(counts.any(axis=0)):
            known = counts[:, j] > 0
            curve[:, j] = np.interp(visits, visits[known], totals[known, j] / counts[known, j])
        offset = np.nansum(self.y - curve, axis=1) / np.maximum(seen.sum(axis=1), 1)
        return np.where(seen, self.y, curve + offset[:, None, :])


class Transitions(NamedTuple):
    """The rows of the regression y = A g + G u + ε, in order of subject."""

    subject: np.ndarray  # (n,)
    y: np.ndarray  # (n, k)
    lag: np.ndarray  # (n, k)
    u: np.ndarray  # (n, p + q)

    def rows(self, keep: np.ndarray) -> Transitions:
        return Transitions(*(column[keep] for column in self))

    def complete(self) -> np.ndarray:
        return ~(np.isnan(self.y).any(axis=1) | np.isnan(self.lag).any(axis=1))

    def regressors(self, modifiers: np.ndarray) -> np.ndarray:
        """(n, d): the cluster-specific regressors g = lag ⊗ modifiers."""
        g = self.lag[:, :, None] * modifiers[self.subject][:, None, :]
        return g.reshape(len(g), self.lag.shape[1] * modifiers.shape[1])


def as_series(panel: Panel) -> Series:
    return Series(*(getattr(panel, name) for name in Series._fields))


def modifiers(series: Series, mixture: Mixture) -> np.ndarray:
    """(N, a): what multiplies the lag in the cluster-specific regressors. The first column is 1."""
    return series.z if mixture.modified else series.z[:, :1]
