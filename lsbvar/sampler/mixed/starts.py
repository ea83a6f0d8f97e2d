"""Starting points that lie far apart, so that it means something when chains agree."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from lsbvar.model.regressors import CLUSTER, SHARED
from lsbvar.sampler.mixed.draws import MixedDraw
from lsbvar.sampler.mixed.problem import MixedProblem
from lsbvar.sampler.starts import cut_along

# None starts from one cluster. The subject effects would swallow the difference between two kinds,
# and under so wide a D no split gains anything. Clusters that are too many merge readily.
_CLUSTERS = (7, 10, 13, 16)
_WILD = 10.0  # standard deviations
_DIRECTIONS = 3  # of subjects' differences, that a starting partition is cut along


def starting_point(problem: MixedProblem, chain: int, rng: Generator) -> MixedDraw:
    """Small subject effects and no coefficients, under a partition that differs by chain."""
    specification, series, prior = problem.specification, problem.series, problem.prior
    (subjects, _, k), H, m = series.y.shape, problem.components, problem.stick_design.shape[1]
    y, noise = series.filled(), 4 * prior.noise_rate
    value_scale = np.ones(y.shape)
    if specification.structure.errors == "t":
        # A wild value would pin the coefficients of the visits that it is a regressor of.
        size = np.abs(y).max(axis=2, keepdims=True)
        near = np.max([np.roll(size, lag, 1) for lag in range(specification.structure.lags + 1)], 0)
        value_scale /= np.where(near > _WILD, near**4, 1.0)
    traits = _traits(problem, np.clip(y, -4, 4))
    features = np.hstack([traits, 0.5 * _scaled(problem.w[:, 1:])]) if chain % 3 == 2 else traits
    return MixedDraw(
        beta=np.zeros(len(specification.of(SHARED))),
        atoms=np.zeros((H, len(specification.of(CLUSTER)))),
        shared_scale=prior.shared_scale.copy(),
        cluster_var=prior.cluster_var.copy(),
        D=np.multiply.outer(noise / 10, np.eye(len(specification.effects))),
        stage_precision=np.column_stack([np.ones(k), 1 / noise]),
        class_scale=np.ones((k, len(specification.frame.stages))),
        power=np.zeros(k),
        subject_scale=np.ones((subjects, k)),
        value_scale=value_scale[series.followed()],
        subject_df=np.full(k, 10.0),
        value_df=np.full(k, 10.0),
        alpha=np.zeros((H - 1, m)),
        alpha_var=prior.alpha_var[:m].copy(),
        labels=cut_along(features, min(_CLUSTERS[chain % 4], H), rng),
        imputed=y[tuple(problem.missing.T)],
    )


def _traits(problem: MixedProblem, y: np.ndarray) -> np.ndarray:
    """(N, a few) the main ways in which subjects differ, in what clusters may differ in."""
    specification, parts = problem.specification, []
    for a in range(y.shape[2]):
        own = [r for r in specification.of(CLUSTER) if r.response == a]
        if len(own) > 2 * _DIRECTIONS or "level" not in specification.structure.cluster_by:
            columns = problem.series.columns(specification, own, y)
            flat = columns.reshape(-1, len(own))
            outcome = y[..., a] - columns @ np.linalg.lstsq(flat, y[..., a].ravel(), rcond=1e-9)[0]
        else:
            own, outcome = [r for r in own if not r.values()], y[..., a]
            columns = problem.series.columns(specification, own, y)
        sums = np.einsum("itc,it->ic", columns, outcome)
        parts.append(sums / np.maximum((columns**2).sum(axis=1), 1.0))
    joined = np.hstack(parts)
    left, sizes, _ = np.linalg.svd(joined - joined.mean(axis=0), full_matrices=False)
    return left[:, :_DIRECTIONS] * sizes[:_DIRECTIONS] / max(sizes[0], 1e-300) * np.sqrt(len(left))


def _scaled(columns: np.ndarray) -> np.ndarray:
    return columns / np.maximum(columns.std(axis=0), 1e-12)
