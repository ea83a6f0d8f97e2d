"""How a later outcome differs between the clusters, corrected for misclassification.

Comparing assigned clusters shrinks the differences, since each holds subjects of the others. With
p_ik the probability that subject i is in cluster k, and the outcome unrelated to the path within a
cluster,

    E[outcome_i | data] = ∑_k p_ik g(α_k + x_i'β),

where g is the identity, or the logistic function for a binary outcome. Fitting that is the
correction of Bolck, Croon and Hagenaars under proportional assignment, and for a binary outcome it
is Vermunt's (2010) three-step likelihood. The outcome never moves the clusters.

x holds the fit's own covariates too: they bear on p, so any direct effect of theirs would pass for
the clusters'. The regression that the user asked for is then read off the fitted values.
"""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit, stdtrit

from lsbvar import words
from lsbvar.errors import InputError, LsbvarWarning
from lsbvar.posterior.clusters.doubt import Doubt, reference_index
from lsbvar.posterior.effects import with_intervals

if TYPE_CHECKING:
    from lsbvar.data.reading.outcomes import Outcome
    from lsbvar.posterior.clusters.partition import Clustering

PRIOR_SD = 5.0  # of a log odds: enough to keep a cluster with no event finite
SUBJECTS_A_COLUMN = 10  # that the fit's own covariates need, to be allowed for
FEW = 5  # subjects, or events, in a cluster
GRID = 4000  # quantiles that stand for an estimate's law


class _Regression(NamedTuple):
    coefficients: np.ndarray  # the clusters', then the covariates'
    design: np.ndarray  # (n, clusters, coefficients)
    fitted: np.ndarray  # (n, clusters) the expected outcome of each subject in each cluster
    slope: np.ndarray  # (n, clusters) its derivative in the linear predictor


def relate(clustering: Clustering, outcome: Outcome, reference: int) -> pd.DataFrame:
    """See `Fit.outcome`."""
    base, count = reference_index(clustering, reference), clustering.main
    doubt = Doubt(clustering, np.isfinite(outcome.values))
    y, sizes = outcome.values[doubt.rows], doubt.assigned.sum(axis=0).astype(int)
    asked = _independent(outcome.covariates[doubt.rows])
    _check_sizes(outcome, y, doubt.assigned, asked.shape[1])
    panel = clustering.draws.panel
    wider = _independent(np.hstack([asked, panel.w[doubt.rows], panel.z[doubt.rows]]))
    information = min(y.sum(), len(y) - y.sum()) * 2 if outcome.binary else len(y)
    if doubt.certain or information < SUBJECTS_A_COLUMN * (count + wider.shape[1]):
        wider = asked
    model, covariance = _estimate(y, doubt, asked, wider, outcome.binary)

    # Means for the whole sample's covariates, and their gradients.
    means = model.fitted.mean(axis=0)
    gradient = np.einsum("ik,ikc->kc", model.slope, model.design) / len(y)
    grid = stdtrit(len(y) - count - wider.shape[1], (np.arange(GRID) + 0.5) / GRID)[:, None]

    def law(estimate: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        variance = np.einsum("kc,cd,kd->k", gradient, covariance, gradient)
        return estimate + grid * np.sqrt(np.maximum(variance, 0))

    values = law(means, gradient)
    contrasts = {"difference": law(means - means[base], gradient - gradient[base])}
    if outcome.binary:
        values = expit(law(logit(means), gradient / (means * (1 - means))[:, None]))
        against = np.eye(count, len(covariance)) - np.eye(len(covariance))[base]
        contrasts["odds_ratio"] = np.exp(law(against @ model.coefficients, against))
    table = with_intervals(pd.DataFrame({"cluster": np.arange(1, count + 1), "n": sizes}), values)
    for name, draws in contrasts.items():
        ends = np.quantile(draws, [0.5, 0.025, 0.975], axis=0)
        table[[name, f"{name}_lower95", f"{name}_upper95"]] = ends.T
    table["uncorrected"] = y @ doubt.assigned / sizes
    table.attrs = {
        "outcome": outcome.name,
        "event": outcome.event,
        "adjusted_for": outcome.adjusted_for,
        "reference": base + 1,
        "n_without_outcome": int(np.isnan(outcome.values).sum()),
        "n_apart": int(np.isfinite(outcome.values).sum()) - len(y),
        "notes": list(outcome.notes),
    }
    return table


def _estimate(
    y: np.ndarray, doubt: Doubt, asked: np.ndarray, wider: np.ndarray, binary: bool
) -> tuple[_Regression, np.ndarray]:
    """The regression on the true clusters and `asked`, and the covariance of its coefficients."""
    p = doubt.chances
    full = _fit_mixture(y, p, wider, binary)
    mean, rows, weight = _mixed(full, p, binary)
    inverse = np.linalg.inv((rows.T * weight) @ rows + _prior(full, binary))
    lever = (rows * weight[:, None]) @ inverse  # what one unit more of y_i does to the coefficients
    leverage = np.minimum((lever * rows).sum(axis=1), 0.9)
    errors = (y - mean) / np.sqrt(1 - leverage)

    model = _project(full.fitted, p, asked, binary)
    bread = np.linalg.inv(_cross(p * model.slope, model.design, model.design))
    lever = lever @ (bread @ _cross(p * full.slope, model.design, full.design)).T
    left = np.einsum("ik,ikc->ic", p * (full.fitted - model.fitted), model.design) @ bread
    influence = lever * errors[:, None] + left
    covariance = influence.T @ influence
    if binary:  # a sandwich alone would take a cluster with no event for certain
        covariance = _at_least(covariance, (lever.T / weight) @ lever)
    return model, covariance + _shared_doubt(doubt, full.fitted, mean, lever)


def _shared_doubt(
    doubt: Doubt, fitted: np.ndarray, mean: np.ndarray, lever: np.ndarray
) -> np.ndarray:
    """The covariance that the posterior adds, by moving many subjects' clusters at once.

    Each subject's own misclassification is in its residual already, and is taken out.
    """
    shifts, own = [], np.zeros(len(mean))
    for clusters in doubt.allocations():
        change = (clusters * fitted).sum(axis=1) - mean
        shifts.append(change @ lever)
        own += change**2
    together = np.array(shifts).T @ np.array(shifts)
    alone = (lever.T * own) @ lever
    return (_at_least(together, alone) - alone) / len(shifts)


def _at_least(matrix: np.ndarray, floor: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix - floor)
    return floor + (vectors * np.maximum(values, 0)) @ vectors.T


def _fit_mixture(y: np.ndarray, p: np.ndarray, x: np.ndarray, binary: bool) -> _Regression:
    """By Fisher scoring, which for a continuous outcome is one step of least squares."""
    model = _regression(None, x, p.shape[1], binary)
    for _ in range(200 if binary else 1):
        mean, rows, weight = _mixed(model, p, binary)
        prior = _prior(model, binary)
        information = (rows.T * weight) @ rows + prior
        if np.linalg.cond(information) > 1e12:
            raise InputError(
                "The covariates in adjust tell the clusters apart by themselves, so the clusters' "
                "own link with the outcome can't be estimated. Adjust for fewer."
            )
        slope = rows.T @ (weight * (y - mean)) - prior @ model.coefficients
        step = np.linalg.solve(information, slope)
        step /= max(1.0, 2 * np.abs(step).max()) if binary else 1.0
        model = _regression(model.coefficients + step, x, p.shape[1], binary)
        if np.abs(step).max() < 1e-8:
            break
    return model


def _project(target: np.ndarray, p: np.ndarray, x: np.ndarray, binary: bool) -> _Regression:
    """The regression of expected outcomes, with each subject in each cluster by its chance."""
    model = _regression(None, x, p.shape[1], binary)
    for _ in range(200 if binary else 1):
        slope = np.einsum("ik,ikc->c", p * (target - model.fitted), model.design)
        step = np.linalg.solve(_cross(p * model.slope, model.design, model.design), slope)
        step /= max(1.0, np.abs(step).max()) if binary else 1.0
        model = _regression(model.coefficients + step, x, p.shape[1], binary)
        if np.abs(step).max() < 1e-8:
            break
    return model


def _regression(
    coefficients: np.ndarray | None, x: np.ndarray, count: int, binary: bool
) -> _Regression:
    design = np.empty((len(x), count, count + x.shape[1]))
    design[:, :, :count], design[:, :, count:] = np.eye(count), x[:, None]
    coefficients = np.zeros(design.shape[2]) if coefficients is None else coefficients
    linear = design @ coefficients
    if not binary:
        return _Regression(coefficients, design, linear, np.ones_like(linear))
    risk = expit(np.clip(linear, -30, 30))
    return _Regression(coefficients, design, risk, risk * (1 - risk))


def _mixed(
    model: _Regression, p: np.ndarray, binary: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each subject's expected outcome, its gradient in the coefficients, and its weight."""
    mean = (p * model.fitted).sum(axis=1)
    rows = np.einsum("ik,ikc->ic", p * model.slope, model.design)
    return mean, rows, 1 / (mean * (1 - mean)) if binary else np.ones(len(p))


def _prior(model: _Regression, binary: bool) -> np.ndarray:
    return binary * PRIOR_SD**-2 * np.eye(len(model.coefficients))


def _cross(weight: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.tensordot(weight[:, :, None] * left, right, axes=([0, 1], [0, 1]))


def _independent(x: np.ndarray) -> np.ndarray:
    """Orthogonal columns of mean 0 and sd 1 that span these. Their coefficients are not shown."""
    if not x.size:
        return x
    x = x[:, np.ptp(x, axis=0) > 0]
    vectors, values, _ = np.linalg.svd((x - x.mean(axis=0)) / x.std(axis=0), full_matrices=False)
    return vectors[:, values > 1e-8 * np.sqrt(len(x))] * np.sqrt(len(x))


def _check_sizes(outcome: Outcome, y: np.ndarray, assigned: np.ndarray, columns: int) -> None:
    sizes = assigned.sum(axis=0)
    if sizes.min() < 2:
        raise InputError(
            f"Cluster {sizes.argmin() + 1} has {sizes.min():.0f} with a value of {outcome.name}, "
            "and a comparison needs two subjects or more. Ask for fewer groups with clusters=."
        )
    if len(y) < len(sizes) + columns + 3:
        raise InputError(
            f"Only {len(y)} subjects have {outcome.name}: too few for {len(sizes)} clusters and "
            f"{columns} columns of covariates."
        )
    events = y @ assigned
    least = np.minimum(events, sizes - events) if outcome.binary else sizes
    if len(few := np.flatnonzero(least < FEW) + 1):
        what = "with the event, or without it" if outcome.binary else f"with {outcome.name}"
        warnings.warn(
            f"Under {FEW} subjects {what} are in cluster {words.listed(few)}, so the intervals "
            "there are rough.",
            LsbvarWarning,
            stacklevel=4,
        )
