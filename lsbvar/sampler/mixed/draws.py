"""What a chain of `growth` or `diary` samples, and the names that it is stored under."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lsbvar.sampler.draws import Arrays, allocation_block, occupancy
from lsbvar.sampler.mixed.problem import MixedProblem


@dataclass
class MixedDraw:
    """On the frame's scale. In a block of draws each array gains a first axis."""

    beta: np.ndarray  # in the order of the specification's shared regressors,
    atoms: np.ndarray  # (H, entries) and of its cluster ones
    shared_scale: np.ndarray
    cluster_var: np.ndarray
    D: np.ndarray  # (k, e, e)
    # A value's precision is stage × class × spacing^−power × subject × value.
    stage_precision: np.ndarray  # (k, 2)
    class_scale: np.ndarray  # (k, classes)
    power: np.ndarray  # (k,)
    subject_scale: np.ndarray  # (N, k)
    value_scale: np.ndarray  # (visits that are followed, k)
    subject_df: np.ndarray  # (k,)
    value_df: np.ndarray  # (k,)
    alpha: np.ndarray
    alpha_var: np.ndarray
    labels: np.ndarray
    imputed: np.ndarray  # in the order of `MixedProblem.missing`


def as_block(draws: MixedDraw, problem: MixedProblem) -> Arrays:
    """Name the draws as the store does, in the data's units."""
    specification, frame = problem.specification, problem.specification.frame
    named = {
        "beta": draws.beta,
        # An empty component's atom is a draw from the prior, and would be most of the store.
        "theta": draws.atoms * occupancy(draws.labels, problem.components)[..., None],
        "sigma": (draws.class_scale * draws.stage_precision[..., frame.stages]) ** -0.5,
        "D": draws.D,
        "beta_scale": draws.shared_scale,
        "theta_scale": np.sqrt(draws.cluster_var),
        "value_df": draws.value_df,
        "subject_df": draws.subject_df,
        "spacing_power": draws.power,
        **allocation_block(draws, problem),
    }
    block = {p.name: (named[p.name] * p.unit).astype(p.dtype) for p in specification.parameters}
    centre = problem.series.centre[tuple(problem.missing.T)]
    scale = problem.series.scale[problem.missing[:, 0], problem.missing[:, 2]]
    return block | {"imputed": centre + draws.imputed * scale}
