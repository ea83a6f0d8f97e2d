"""How well a fit would predict a new subject: WAIC and PSIS-LOO. Higher is better."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from lsbvar.errors import InputError
from lsbvar.posterior.diagnostics.mixing import mixing
from lsbvar.posterior.draws import Draws, read_blocks

MAX_WAIC_VARIANCE = 0.4  # of one subject's log-likelihood (Vehtari, Gelman and Gabry 2017)
MAX_PARETO_K = 0.7
MIN_LOO_DRAWS = 25  # a fifth of them is the shortest tail that can be smoothed
LOO_BLOCK_VALUES = 30_000_000  # each block of subjects is one pass over the store


@dataclass(frozen=True)
class Score:
    """An expected log predictive density, summed over subjects.

    `p` is the effective number of parameters. `diagnostic` is each subject's variance of the
    log-likelihood (WAIC) or Pareto k (LOO), and `unreliable` counts those past the usual limit.
    """

    criterion: str
    elpd: float
    se: float
    p: float
    unreliable: int
    warning: str | None
    pointwise: pd.Series = field(repr=False)
    diagnostic: pd.Series = field(repr=False)


def standard_error(pointwise: np.ndarray) -> float:
    """Of a sum over subjects."""
    return float(np.sqrt(len(pointwise) * np.var(pointwise)))


def waic(draws: Draws) -> Score:
    """∑_i [log mean_s exp(ℓ_is) − var_s ℓ_is]."""
    if draws.count == 1:
        raise InputError("WAIC needs at least 2 draws, and this run has kept 1.")
    moments = draws.log_likelihood
    pointwise = moments.log_mean - moments.variance
    limit = ("the variance of the log-likelihood", MAX_WAIC_VARIANCE)
    return _score("waic", draws, pointwise, moments.variance, *limit)


def loo(draws: Draws) -> Score:
    """Leave one subject out, by ArviZ's Pareto-smoothed importance sampling."""
    from arviz_stats.base import array_stats

    array = draws.stored("y", "log_likelihood")
    if draws.count < MIN_LOO_DRAWS:
        raise InputError(
            f"PSIS-LOO needs at least {MIN_LOO_DRAWS} draws, and this run has kept {draws.count}."
        )
    # ArviZ would average the efficiency over all stored variables, whose labels switch.
    efficiency = 1.0
    if draws.per_chain >= MIN_LOO_DRAWS:
        ess = mixing(draws.log_likelihood.total[None], draws.chains)[1][0]
        efficiency = float(np.clip(np.nan_to_num(ess / draws.count, nan=1.0), 0.01, 1.0))

    subjects = array.shape[2]
    pointwise, pareto_k = draws.log_likelihood.log_mean.copy(), np.zeros(subjects)
    step = max(1, LOO_BLOCK_VALUES // draws.count)
    for first in range(0, subjects, step):
        part = array[:, :, first : first + step]
        block = np.empty((part.shape[2], draws.count))
        for where, values in read_blocks(part):
            block[:, where] = values.T
        for i, values in enumerate(block, first):
            if np.ptp(values) == 0:  # equal weights: leaving the subject out changes nothing
                continue
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", RuntimeWarning)
                try:
                    log_weights, pareto_k[i] = array_stats.psislw(values, r_eff=efficiency)
                except ValueError:  # a tail of equal weights can't be fitted: use them as they are
                    log_weights, pareto_k[i] = -values - np.logaddexp.reduce(-values), np.inf
            terms = log_weights + values
            pointwise[i] = terms.max() + np.log(np.exp(terms - terms.max()).sum())
    limit = min(1 - 1 / np.log10(draws.count), MAX_PARETO_K)
    return _score("loo", draws, pointwise, pareto_k, "Pareto k", limit)


def _score(
    criterion: str,
    draws: Draws,
    pointwise: np.ndarray,
    diagnostic: np.ndarray,
    what: str,
    limit: float,
) -> Score:
    unreliable = int((~(diagnostic <= limit)).sum())
    warning = (
        f"{criterion.upper()} may be unreliable: {what} is above {limit:.2g} for "
        f"{unreliable:,} of {len(pointwise):,} subjects."
    )
    if (specification := draws.specification).scaled:
        warning = (
            f"{criterion.upper()} is a poor guide here: it scores {specification.likelihood}, "
            "which a new subject would not come with. Compare runs with criterion=forecast."
        )
    return Score(
        criterion=criterion,
        elpd=float(pointwise.sum()),
        se=standard_error(pointwise),
        p=float((draws.log_likelihood.log_mean - pointwise).sum()),
        unreliable=unreliable,
        warning=warning if unreliable or specification.scaled else None,
        pointwise=pd.Series(pointwise, draws.subjects, name="elpd"),
        diagnostic=pd.Series(diagnostic, draws.subjects, name=what),
    )
