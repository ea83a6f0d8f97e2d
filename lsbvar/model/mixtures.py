"""The four ways of allocating subjects to components, which users choose with `model`."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class Mixture(NamedTuple):
    logit: bool = False  # the sticks are logistic regressions on the membership covariates
    clustered: bool = True  # there is more than one component
    modified: bool = False  # a subject's Φ is its atom times its baseline covariates


MIXTURES = {
    "lsb": Mixture(logit=True),
    "dp": Mixture(),
    "parametric": Mixture(clustered=False),
    "linear_ddp": Mixture(modified=True),
}
MODELS = tuple(MIXTURES)
MAX_COMPONENTS = 1000  # the allocation step multiplies that many factors of up to 2


def log_weights(w: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    """(N, H): log w_h = log ν_h + ∑_{l<h} log(1 − ν_l), with logit ν = w α' and ν_H = 1."""
    logit = w @ alpha.T
    take = -np.logaddexp(0, -logit)
    weights = np.zeros((len(w), len(alpha) + 1))
    weights[:, :-1] += take
    weights[:, 1:] += np.cumsum(take - logit, axis=-1)
    return weights
