"""The complete prior of the paper's structure."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class Hyperparameters(NamedTuple):
    """A complete prior. An atom is k × d and has D = k d entries; G = (B Γ) is k × (p + q)."""

    hierarchical: bool  # if not, atoms are N(phi_mean, V_scale)
    phi_mean: np.ndarray  # (D,)
    phi_strength: float
    V_scale: np.ndarray  # (D, D)
    V_df: float
    Sigma_scale: np.ndarray  # (k, k)
    Sigma_df: float
    G_cov: np.ndarray  # the covariance of vec G
    alpha_mean: np.ndarray  # (m,)
    alpha_var: np.ndarray  # (m,), or only the starting value where alpha_spread > 0
    alpha_spread: np.ndarray  # (m,) scale of the half-t(3) prior on √alpha_var; 0 keeps it fixed
    alpha_centre: np.ndarray  # (m,) the prior is on the coefficients of w − alpha_centre
    dp_mass: float
