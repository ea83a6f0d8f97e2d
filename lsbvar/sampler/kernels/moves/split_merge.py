"""Split a cluster in two, or merge two, with all coefficients integrated out (after Jain and Neal).

Two subjects are picked. If they share a cluster it is split, the second subject's part going to an
empty component; if not, the second's cluster joins the first's. A split is proposed by the last of
a few Gibbs scans between the two parts. The scans start from the merged partition, whichever way
the move goes, so only the last one enters the ratio. The coefficient step must come straight after.
"""

from __future__ import annotations

import math

from numpy import ndarray
from numpy.random import Generator

from lsbvar.sampler.kernels.gibbs.coefficients import draw_coefficients, log_evidence
from lsbvar.sampler.kernels.likelihood.statistics import count_members
from lsbvar.sampler.kernels.likelihood.tabulation import fill_tables, set_tables
from lsbvar.sampler.kernels.metropolis import count_proposal, uniform_below
from lsbvar.sampler.kernels.simd.algebra import (
    clear,
    swap_rows,
)
from lsbvar.sampler.kernels.simd.decorators import inlined, kernel
from lsbvar.sampler.kernels.state import (
    SPLIT,
    Data,
    State,
    WorkingPrior,
)
from lsbvar.sampler.kernels.sticks.carry import (
    carry_sticks,
    copy_labels,
    fit_stick,
    forget_fits,
    keep_carried,
)
from lsbvar.sampler.kernels.sticks.logistic import sort_subjects
from lsbvar.sampler.kernels.workspace import Work

_EVEN_SCANS = 3  # with even odds for the two parts, so that the new one can grow
_SCANS = 5  # the others take their odds from a logistic regression on the covariates


@kernel
def split_or_merge(
    state: State, data: Data, prior: WorkingPrior, work: Work, rng: Generator
) -> None:
    if work.plan.splits == 0 or data.components < 3 or data.subjects < 2:
        return
    forget_fits(data, work)
    evidence = log_evidence(state, data, prior, work)
    for _ in range(work.plan.splits):
        evidence = _try_pair(state, data, prior, work, evidence, rng)


@inlined
def _try_pair(
    state: State, data: Data, prior: WorkingPrior, work: Work, evidence: float, rng: Generator
) -> float:
    """Returns the log evidence of the partition that it ends at."""
    H, labels = data.components, state.labels
    i, j = uniform_below(data.subjects, rng), uniform_below(data.subjects - 1, rng)
    j += j >= i
    a, b, splitting = labels[i], labels[j], labels[i] == labels[j]
    log_ratio, proposed = -evidence, evidence
    copy_labels(labels, work.old_labels)
    _merge(labels, a, b)
    reach, vacant = min(count_members(state, data, work) + 2, H), 0
    for h in range(reach):
        if work.counts[h] == 0:
            vacant += 1
            if splitting and uniform_below(vacant, rng) == 0:
                b = h
    accepted, low, high = False, min(a, b), min(max(a, b), H - 2)
    if a != b and b < reach:
        threshold = -rng.standard_exponential()
        if splitting:
            log_ratio += math.log(vacant) - _scan(state, data, prior, work, i, j, b, True, rng)
        proposed = log_evidence(state, data, prior, work)
        log_ratio += proposed + carry_sticks(state, data, prior, work, low, high, False)
        if not splitting:
            log_ratio -= math.log(vacant)
            if threshold < log_ratio:  # the chance of the way back can only lower the ratio
                log_ratio += _scan(state, data, prior, work, i, j, b, False, rng)
                _merge(labels, a, b)
        accepted = threshold < log_ratio < math.inf
    count_proposal(SPLIT, accepted, state)
    if accepted:
        keep_carried(state, data, work, low, high)
        return proposed
    copy_labels(work.old_labels, labels)
    return evidence


@kernel
def _merge(labels: ndarray, a: int, b: int) -> None:
    for subject in range(len(labels)):
        labels[subject] += (labels[subject] == b) * (a - b)


@kernel
def _scan(
    state: State,
    data: Data,
    prior: WorkingPrior,
    work: Work,
    i: int,
    j: int,
    b: int,
    splitting: bool,
    rng: Generator,
) -> float:
    """Split subject i's cluster, j's part going to b. Returns the last scan's log probability.

    When not `splitting`, the last scan is made to end at `work.old_labels`.
    """
    labels, tables, fit, m = state.labels, work.exact, work.sticks.covariances[0], data.m
    a, log_chance, tile = labels[i], 0.0, tables.loglik.shape[1]
    labels[j] = b
    clear(fit, m, m + 1)
    for scan in range(1, _SCANS + 1):
        draw_coefficients(state, data, prior, work, rng)
        if scan > _EVEN_SCANS:
            for subject in range(data.subjects):
                work.sides[subject] = (labels[subject] == a) + 2 * (labels[subject] == b)
            sort_subjects(work.sides, data, work.sticks)
            fit_stick(fit, 1, state, data, prior, work)
        # The tables' first two atoms and first stick stand for the two parts and their odds.
        set_tables(tables, state, data, work, max(a, b) + 1)
        swap_rows(tables.terms, 0, a)
        swap_rows(tables.terms, 1, b if b else a)
        for t in range(m):
            tables.alpha[0, t] = fit[t, m]
        for start in range(0, data.subjects, tile):
            stop = min(start + tile, data.subjects)
            fill_tables(tables, data, 2, 1, start, stop)
            for subject in range(start, stop):
                if subject in (i, j) or labels[subject] not in (a, b):
                    continue
                at = subject - start
                odds = tables.logit[0, at] + tables.loglik[0, at] - tables.loglik[1, at]
                stays = rng.random() * (1 + math.exp(-odds)) < 1
                if scan == _SCANS:
                    stays = stays if splitting else work.old_labels[subject] == a
                    signed = odds if stays else -odds
                    log_chance += min(signed, 0.0) - math.log1p(math.exp(-abs(signed)))
                labels[subject] = a if stays else b
    return log_chance
