"""The working coordinates of the compiled sweep: an exact, linear change of variables.

The sweep works from sums of squares, and those lose their digits when responses are far from zero
compared with their noise. So it sees each response in units of its noise, the lag after whitening,
and as its outcome only what a pilot regression leaves:

    e = y / scale − phi (lag / scale) − G u,        g = (whiten @ lag / scale) ⊗ modifiers.

Atoms and G then stand for departures from the pilot, and the prior is carried over to match.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from lsbvar.sampler.draws import Parameters
from lsbvar.sampler.kernels.state import WorkingPrior
from lsbvar.sampler.problem import Problem
from lsbvar.sampler.starts import pilot_regression


@dataclass(frozen=True)
class Coordinates:
    scale: np.ndarray  # (k,)
    phi: np.ndarray  # (k, k)
    G: np.ndarray  # (k, p + q)
    whiten: np.ndarray  # (k, k)
    width: int  # of the modifiers

    @classmethod
    def of(cls, problem: Problem) -> Coordinates:
        rows = problem.series.transitions(problem.series.filled())
        phi, G, sigma = pilot_regression(rows, problem.prior)
        scale = np.sqrt(np.diag(sigma))
        # The identity stands for one more visit of pure noise, so the factor is never singular.
        root = np.linalg.qr(np.vstack([rows.lag / scale, np.eye(len(scale))]), mode="r")
        whiten = np.linalg.inv(root).T * np.sqrt(len(rows.lag) + 1)
        phi, G = phi * scale / scale[:, None], G / scale[:, None]
        return cls(scale, phi, G, np.ascontiguousarray(whiten), problem.modifiers.shape[1])

    def _regressors(self) -> np.ndarray:
        """(d, d): from the data's cluster-specific regressors to the working ones."""
        return np.kron(self.whiten / self.scale, np.eye(self.width))

    def _pilot_atom(self) -> np.ndarray:
        return np.kron(self.scale[:, None] * self.phi / self.scale, np.eye(1, self.width))

    def _atom_inward(self, atoms: np.ndarray) -> np.ndarray:
        return (
            (atoms - self._pilot_atom()) @ np.linalg.inv(self._regressors()) / self.scale[:, None]
        )

    def _atom_outward(self, atoms: np.ndarray) -> np.ndarray:
        shaped = atoms.reshape(*atoms.shape[:-1], *self._pilot_atom().shape)
        # einsum, unlike BLAS, rounds a draw the same however many others are beside it.
        moved = np.einsum("...ja,ab->...jb", shaped, self._regressors())
        return self._pilot_atom() + self.scale[:, None] * moved

    def _atom_covariance_inward(self, covariance: np.ndarray) -> np.ndarray:
        change = np.kron(np.diag(1 / self.scale), np.linalg.inv(self._regressors()).T)
        moved = change @ covariance @ change.T
        return (moved + moved.T) / 2

    def inward(self, given: Parameters) -> Parameters:
        """One draw in working coordinates, its atoms flattened. `imputed` is left as it is."""
        return replace(
            given,
            atoms=self._atom_inward(given.atoms).reshape(len(given.atoms), -1),
            G=given.G / self.scale[:, None] - self.G,
            Sigma=given.Sigma / np.outer(self.scale, self.scale),
            base_mean=self._atom_inward(given.base_mean.reshape(len(self.scale), -1)).ravel(),
            base_cov=self._atom_covariance_inward(given.base_cov),
        )

    def outward(self, working: Parameters) -> Parameters:
        """A block of draws in the data's units. `imputed` and `base_cov` are left as they are."""
        return replace(
            working,
            atoms=self._atom_outward(working.atoms),
            G=(working.G + self.G) * self.scale[:, None],
            Sigma=working.Sigma * np.outer(self.scale, self.scale),
            base_mean=self._atom_outward(working.base_mean).reshape(working.base_mean.shape),
        )

    def prior(self, problem: Problem) -> WorkingPrior:
        given, m = problem.prior, problem.stick_design.shape[1]
        sd = np.sqrt(np.diag(given.G_cov))
        working_sd = sd / np.repeat(self.scale, self.G.shape[1])
        precision = np.linalg.inv(given.G_cov / np.outer(sd, sd)) / np.outer(working_sd, working_sd)
        precision = (precision + precision.T) / 2
        return WorkingPrior(
            hierarchical=bool(given.hierarchical),
            logit=problem.mixture.logit,
            phi_mean=self._atom_inward(given.phi_mean.reshape(len(self.scale), -1)).ravel(),
            phi_strength=float(given.phi_strength),
            V_scale=self._atom_covariance_inward(given.V_scale),
            V_df=float(given.V_df),
            Sigma_scale=np.ascontiguousarray(given.Sigma_scale / np.outer(self.scale, self.scale)),
            Sigma_df=float(given.Sigma_df),
            G_precision=np.ascontiguousarray(precision),
            G_shift=-precision @ self.G.ravel(),
            alpha_mean=np.array(given.alpha_mean[:m], dtype=float),
            alpha_spread=np.array(given.alpha_spread[:m], dtype=float),
            dp_mass=float(given.dp_mass),
        )
