"""Was the warm-up long enough? Judged on the first draws, which are dropped if it was not.

A large cohort's chains take long to lose their spare clusters. A step that was tuned meanwhile is
far too small afterwards, and every later sweep would pay for it. This is no test of convergence.
"""

from __future__ import annotations

import numpy as np
import xarray as xr

_APART = 3.0  # standard deviations of the log-likelihood within half a chain
_LEAST_ACCEPTED, _MOST_ACCEPTED = 0.25, 0.97  # of trajectories; they are tuned to 0.7
_SMALL_STEP = 0.3
_FEW_TRAJECTORIES = 20


def has_settled(tree: xr.DataTree) -> bool:
    total = tree["log_likelihood"].dataset["y"].values.sum(axis=2, dtype=float)
    halves = total[:, total.shape[1] % 2 :].reshape(2 * len(total), -1)
    if np.ptp(halves.mean(axis=1)) > _APART * np.median(halves.std(axis=1)):
        return False
    if "sample_stats" not in tree.children:
        return True
    stats = tree["sample_stats"].dataset
    outcomes = stats["acceptance"].sel(move="trajectory").values
    return all(map(_is_tuned, outcomes, stats["step_size"].values[:, -1]))


def _is_tuned(outcomes: np.ndarray, step: float) -> bool:
    """`outcomes` is NaN in a sweep with no trajectory."""
    made = outcomes[~np.isnan(outcomes)]
    if len(made) < _FEW_TRAJECTORIES:
        return True
    return made.mean() >= _LEAST_ACCEPTED and (made.mean() <= _MOST_ACCEPTED or step > _SMALL_STEP)
