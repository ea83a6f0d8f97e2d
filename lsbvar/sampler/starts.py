"""Starting points that lie far apart, so that it means something when chains agree."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from lsbvar.model.priors.hyperparameters import Hyperparameters
from lsbvar.model.series import Transitions
from lsbvar.sampler.draws import Parameters
from lsbvar.sampler.problem import Problem

_CLUSTERS = (1, 3, 10, 20)


def pilot_regression(
    rows: Transitions, prior: Hyperparameters
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Φ and G by least squares, and a Σ that the prior keeps positive definite."""
    design, k = np.hstack([rows.lag, rows.u]), rows.y.shape[1]
    length = np.linalg.norm(design, axis=0)
    length[length == 0] = 1.0
    coefficients = np.linalg.lstsq(design / length, rows.y, rcond=1e-10)[0].T / length
    residual = rows.y - design @ coefficients.T
    sigma = (prior.Sigma_scale + residual.T @ residual) / (prior.Sigma_df + len(residual))
    return coefficients[:, :k], coefficients[:, k:], sigma


def starting_point(problem: Problem, chain: int, rng: Generator) -> Parameters:
    """One regression for everybody, under a partition that differs from chain to chain."""
    series, prior, components = problem.series, problem.prior, problem.components
    y = series.filled()
    rows = series.transitions(y)
    k, m = y.shape[2], problem.stick_design.shape[1]
    phi, G, sigma = pilot_regression(rows, prior)
    residual = rows.y - rows.lag @ phi.T - rows.u @ G.T
    atom = np.zeros((k, k, problem.modifiers.shape[1]))
    atom[:, :, 0] = phi
    return Parameters(
        atoms=np.tile(atom.reshape(k, -1), (components, 1, 1)),
        G=G.copy(),
        Sigma=sigma,
        base_mean=atom.ravel() if prior.hierarchical else prior.phi_mean.copy(),
        base_cov=prior.V_scale.copy(),
        alpha=np.zeros((components - 1, m)),
        alpha_var=prior.alpha_var[:m].copy(),
        labels=_partition(problem, chain, rows.subject, residual, rng),
        imputed=y[tuple(problem.missing.T)],
    )


def _partition(
    problem: Problem, chain: int, subject: np.ndarray, residual: np.ndarray, rng: Generator
) -> np.ndarray:
    """1, 3, 10 or 20 clusters: along the covariates, along the residuals, or at random."""
    subjects = len(problem.series.y)
    kind = (chain - 1) % 3
    if kind == 0:
        features = problem.series.w[:, 1:]
    elif kind == 1:
        features = np.zeros((subjects, residual.shape[1]))
        np.add.at(features, subject, residual)
    else:
        features = np.zeros((subjects, 0))
    features = features / np.maximum(features.std(axis=0), np.finfo(float).tiny ** 0.25)
    return cut_along(features, min(_CLUSTERS[chain % 4], problem.components), rng)


def cut_along(features: np.ndarray, clusters: int, rng: Generator) -> np.ndarray:
    """So many clusters, each of the subjects nearest to one that is picked at random."""
    subjects = len(features)
    clusters = min(clusters, subjects)
    # The noise is all there is for a random start, and it splits subjects who are tied.
    features = np.hstack([features, 0.1 * rng.standard_normal((subjects, 2))])
    centres = features[rng.choice(subjects, clusters, replace=False)]
    labels = np.argmin([((features - centre) ** 2).sum(axis=1) for centre in centres], axis=0)
    by_size = np.argsort(-np.bincount(labels, minlength=clusters), kind="stable")
    return np.argsort(by_size)[labels]
