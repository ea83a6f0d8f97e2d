"""The forward recursion, under forecasts, mean curves, replicated data and simulated cohorts."""

from __future__ import annotations

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np

from lsbvar import jit
from lsbvar.model.filter import expected, place
from lsbvar.model.steps import Steps, inlined


def on_steps(function: Callable[..., Any]) -> Any:
    """Compile a kernel that is built on the steps, the filter and the simulator."""
    parts = ("steps", "filter", "simulator", "scales")
    sources = [Path(__file__).with_name(f"{part}.py") for part in parts]
    folder = jit.cache_folder([*sources, Path(function.__code__.co_filename)])
    return jit.cached(numba.njit(nogil=True, error_model="numpy")(function), folder)


@inlined
def run_forward(mean: np.ndarray, steps: Steps, begin: int, path: np.ndarray) -> None:
    """Turn the standard normals in `path` (visits, k) into the visits from `begin` on.

    `mean` is laid out as a `Belief`'s, and holds the effects and the earlier values.
    """
    for t in range(begin, begin + len(path)):
        for a in range(path.shape[1]):
            noise = math.sqrt(steps.variance[t, a]) * path[t - begin, a]
            path[t - begin, a] = mean[place(steps, t, a)] = expected(mean, steps, t, a) + noise


def autoregress(first: np.ndarray, Phi: np.ndarray, shocks: np.ndarray) -> np.ndarray:
    """y_t = Φ_i y_t-1 + shock_t, from `first` (N, k), `Phi` (N, k, k) and `shocks` (N, T−1, k)."""
    n, k = first.shape
    transition = np.zeros((n, 1, k, 2 * k - 1))
    for a, b in np.ndindex(k, k):
        transition[:, 0, a, k + a - b - 1] = Phi[:, a, b]
    offset = np.concatenate([first[:, None], shocks], axis=1)
    y = np.zeros(offset.shape)
    _run_all(offset, transition, y)
    return y


@on_steps
def _run_all(offset: np.ndarray, transition: np.ndarray, y: np.ndarray) -> None:
    _, visits, k = y.shape
    mean, none = np.zeros((visits + 2) * k), np.zeros((visits, k))
    for i in range(len(y)):
        steps = Steps(offset[i], transition[i], np.zeros((visits, k, 0)), none, 1)
        run_forward(mean, steps, 0, y[i])
