"""The parameters of one draw, and the named arrays that a block of draws is stored as."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lsbvar.sampler.problem import Problem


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


def as_block(
    draws: Parameters, log_likelihood: np.ndarray, problem: Problem
) -> dict[str, np.ndarray]:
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
