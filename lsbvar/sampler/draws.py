"""Draws: when they are kept, what they hold, and the names that they are stored under."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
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


def as_block(draws: Parameters, problem: Problem) -> Arrays:
    """Name the draws as the store does."""
    count, components, k, d = draws.atoms.shape
    p = problem.series.x.shape[2]
    omega = draws.atoms.reshape(count, components, k, k, d // k)
    block = {
        "Phi": omega[..., 0],
        "B": draws.G[:, :, :p],
        "Gamma": draws.G[:, :, p:],
        "Sigma": draws.Sigma,
        "phi_mean": draws.base_mean.reshape(count, k, k, d // k)[..., 0],
        "imputed": draws.imputed,
        **allocation_block(draws, problem),
    }
    return block | {"Omega": omega} if problem.mixture.modified else block


def occupancy(labels: np.ndarray, components: int) -> np.ndarray:
    """(draws, H) which components hold a subject."""
    occupied = np.zeros((len(labels), components), dtype=bool)
    np.put_along_axis(occupied, labels, True, axis=1)
    return occupied


def allocation_block(draws: Any, problem: Any) -> Arrays:
    """The allocations and the sticks, which every structure has."""
    block = {
        "allocation": draws.labels.astype(np.int8 if problem.components <= 127 else np.int16),
        "n_clusters": occupancy(draws.labels, problem.components).sum(axis=1).astype(np.int16),
    }
    if problem.mixture.logit:
        block["alpha"] = draws.alpha.copy()
        block["alpha"][:, :, 0] -= (draws.alpha * problem.prior.alpha_centre).sum(axis=2)
        block["alpha_scale"] = np.sqrt(draws.alpha_var)
    elif problem.mixture.clustered:
        block["nu"] = np.exp(-np.logaddexp(0, -draws.alpha[:, :, 0]))
    return block


def run_plainly(
    state: Any, stretch: Stretch, sweep: Callable[[bool], None], pointwise: Callable[[], np.ndarray]
) -> tuple[Arrays, Any, Arrays]:
    """A reference sweep's loop: the new state, the kept draws, and what is kept beside them."""
    kept, log_likelihood = [], []
    for number in range(stretch.done + 1, stretch.done + stretch.sweeps + 1):
        sweep(number > stretch.held)
        if stretch.kept_by(number) > stretch.kept_by(number - 1):
            kept.append(vars(copy.deepcopy(state)))
            log_likelihood.append(pointwise())
    stacked = {
        name: np.array([draw[name] for draw in kept], like.dtype).reshape(len(kept), *like.shape)
        for name, like in vars(state).items()
    }
    beside = {"log_likelihood": np.reshape(log_likelihood, (len(kept), len(state.labels)))}
    return vars(state), type(state)(**stacked), beside
