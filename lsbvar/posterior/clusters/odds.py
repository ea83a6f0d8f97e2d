"""Odds ratios of membership: a multinomial logistic regression of the clusters on the covariates.

The sticks' own coefficients switch labels and have no reference cluster, so the regression is
fitted to the subjects' clusters, allowing for the doubt about them.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lsbvar.errors import unknown
from lsbvar.posterior.clusters.description import is_indicator
from lsbvar.posterior.clusters.doubt import Doubt, reference_index
from lsbvar.posterior.effects import with_intervals
from lsbvar.posterior.units import per as step_of

if TYPE_CHECKING:
    from lsbvar.posterior.clusters.partition import Clustering

# Each cluster's own coefficients have a weak prior, which keeps an empty cell finite and favours
# no reference. It is for a level, or for two sds of a number (Gelman et al. 2008).
PRIOR_SD = 2.5
REFITS = (20, 200)  # draws whose clusters are regressed
REFIT_WORK = 2e9  # subjects × coefficients² × draws, between those bounds
SAMPLES = 8000
COLUMNS = ["cluster", "reference", "covariate", "per"]


def odds_ratios(clustering: Clustering, reference: int, per: str) -> pd.DataFrame:
    """See `Fit.odds_ratios`."""
    if per not in ("sd", "unit"):
        raise unknown("value of per", per, ("sd", "unit"))
    panel, base = clustering.draws.panel, reference_index(clustering, reference)
    others = [j for j in range(clustering.main) if j != base]
    stored = panel.scaling["scale"][list(panel.membership[1:])].to_numpy(dtype=float)
    binary = [name for name, values in panel.covariates.items() if is_indicator(values)]
    steps = np.where(np.isin(panel.membership[1:], binary) | (per == "unit"), 1.0, stored)
    labels = [
        f"{column} = 1, against 0"
        if column in binary
        else step_of(panel, "membership", column, step)
        for column, step in zip(panel.membership[1:], steps, strict=True)
    ]
    rows = pd.DataFrame(
        [
            (j + 1, base + 1, column, label)
            for j in others
            for column, label in zip(panel.membership[1:], labels, strict=True)
        ],
        columns=COLUMNS,
    )
    if rows.empty:
        return with_intervals(rows, np.empty((2, 0)))

    doubt = Doubt(clustering)
    w = panel.w[doubt.rows, 1:]
    indicator = np.isin(w, (0, 1)).all(axis=0)
    scale = np.where(indicator | (np.ptp(w, axis=0) == 0), 1.0, 2 * w.std(axis=0))
    design = np.column_stack([np.ones(len(w)), (w - w.mean(axis=0)) / scale])
    informed = doubt.certain or clustering.draws.specification.by_covariates
    draws = (_from_each_draw if informed else _three_step)(design, doubt)
    log_odds = (draws[:, others, 1:] - draws[:, [base], 1:]) / scale * steps / stored
    with np.errstate(over="ignore", invalid="ignore"):
        return with_intervals(rows, np.exp(log_odds))


def _from_each_draw(design: np.ndarray, doubt: Doubt) -> np.ndarray:
    """Where the weights depend on the covariates, the draws are proper imputations."""
    start, _ = _regress(design, doubt.chances)
    count = int(np.clip(REFIT_WORK / (len(design) * start.size**2), *REFITS))
    fits = [_regress(design, clusters, start) for clusters in doubt.allocations(count)]
    rng = np.random.default_rng(0)
    return np.concatenate([_normal(*fit, SAMPLES // len(fits), rng) for fit in fits])


def _three_step(design: np.ndarray, doubt: Doubt) -> np.ndarray:
    """Where they don't, the draws understate the link. So maximise ∑ log ∑_k π_k(w) L_k instead.

    L is a subject's likelihood of each cluster: its probability, over the cluster's share.
    """
    likelihood = doubt.chances / doubt.chances.mean(axis=0)
    coefficients, information = _regress(design, doubt.chances)
    for _ in range(500):
        chances = likelihood * _softmax(design, coefficients)
        chances /= chances.sum(axis=1, keepdims=True)
        before, (coefficients, information) = coefficients, _regress(design, chances, coefficients)
        if np.abs(coefficients - before).max() < 1e-4:
            break
    # Louis's identity. The prior is the least that can be known.
    values, vectors = np.linalg.eigh(information - _information(design, chances))
    observed = (vectors * np.maximum(values, PRIOR_SD**-2)) @ vectors.T
    return _normal(coefficients, observed, SAMPLES, np.random.default_rng(0))


def _regress(
    design: np.ndarray, clusters: np.ndarray, start: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The posterior mode (clusters, columns) by Newton's method, and the information there."""
    mode = np.zeros((clusters.shape[1], design.shape[1])) if start is None else start
    precision = np.tile(np.r_[0.01, np.full(design.shape[1] - 1, PRIOR_SD**-2)], len(mode))
    for _ in range(100):
        fitted = _softmax(design, mode)
        information = _information(design, fitted) + np.diag(precision)
        slope = ((clusters - fitted).T @ design).ravel() - precision * mode.ravel()
        step = np.linalg.solve(information, slope).reshape(mode.shape)
        mode = mode + step / max(1.0, np.abs(step).max())
        if np.abs(step).max() < 1e-3:
            break
    return mode, information


def _softmax(design: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    scores = design @ coefficients.T
    odds = np.exp(scores - scores.max(axis=1, keepdims=True))
    return odds / odds.sum(axis=1, keepdims=True)


def _information(design: np.ndarray, p: np.ndarray) -> np.ndarray:
    """∑_i (diag p_i − p_i p_i') ⊗ w_i w_i'."""
    width = design.shape[1]
    weighted = (p[:, :, None] * design[:, None]).reshape(len(p), -1)
    result = -weighted.T @ weighted
    for first in range(0, len(result), width):
        block = slice(first, first + width)
        result[block, block] += weighted[:, block].T @ design
    return result


def _normal(
    mode: np.ndarray, information: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Draws about a mode, in mirrored pairs."""
    root = np.linalg.cholesky(information)
    half = np.linalg.solve(root.T, rng.standard_normal((mode.size, count // 2))).T
    return mode + np.concatenate([half, -half]).reshape(-1, *mode.shape)
