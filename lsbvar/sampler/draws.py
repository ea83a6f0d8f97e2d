"""Draws: when they are kept, what they hold, and the names that they are stored under."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lsbvar.sampler.problem import Problem

Arrays = dict[str, np.ndarray]


class Stretch(NamedTuple):
    """The sweeps to run, and which of them to keep. Sweeps are numbered from 1."""

    done: int
    sweeps: int
    held: int  # up to this sweep the starting partition is held, while the rest settles around it
    warmup: int
    thin: int

    def kept_by(self, sweep: int) -> int:
        return max(sweep - self.warmup, 0) // self.thin

    @property
    def kept(self) -> int:
        return self.kept_by(self.done + self.sweeps) - self.kept_by(self.done)


@dataclass
class Parameters:
    """Everything that a chain samples. In a block of draws each array gains a first axis."""

    atoms: np.ndarray  # (H, k, d)
    G: np.ndarray  # (k, p + q), which is (B Γ)
    Sigma: np.ndarray  # (k, k)
    base_mean: np.ndarray  # (k d,) φ00
    base_cov: np.ndarray  # (k d, k d) V0
    alpha: np.ndarray  # (H − 1, m), the coefficients of `Problem.stick_design`
    alpha_var: np.ndarray  # (m,)
    labels: np.ndarray  # (N,)
    imputed: np.ndarray  # in the order of `Problem.missing`


def as_block(draws: Parameters, log_likelihood: np.ndarray, problem: Problem) -> Arrays:
    """Name the draws as the store does."""
    count, components, k, d = draws.atoms.shape
    p = problem.series.x.shape[2]
    omega = draws.atoms.reshape(count, components, k, k, d // k)
    occupied = np.zeros((count, components), dtype=bool)
    np.put_along_axis(occupied, draws.labels, True, axis=1)
    block = {
        "Phi": omega[..., 0],
        "B": draws.G[:, :, :p],
        "Gamma": draws.G[:, :, p:],
        "Sigma": draws.Sigma,
        "phi_mean": draws.base_mean.reshape(count, k, k, d // k)[..., 0],
        "allocation": draws.labels.astype(np.int8 if components <= 127 else np.int16),
        "n_clusters": occupied.sum(axis=1).astype(np.int16),
        "log_likelihood": log_likelihood,
        "imputed": draws.imputed,
    }
    if problem.model == "lsb":
        block["alpha"] = draws.alpha.copy()
        block["alpha"][:, :, 0] -= (draws.alpha * problem.prior.alpha_centre).sum(axis=2)
        block["alpha_scale"] = np.sqrt(draws.alpha_var)
    elif problem.model != "parametric":
        block["nu"] = np.exp(-np.logaddexp(0, -draws.alpha[:, :, 0]))
    if problem.model == "linear_ddp":
        block["Omega"] = omega
    return {name: np.ascontiguousarray(values) for name, values in block.items()}
