"""Exchange two labels among the subjects who share one subject's categorical covariates.

This crosses between "the group has a cluster of its own" and "the group has a Γ of its own". All
coefficients are integrated out, so the coefficient step must come straight after.
"""

from __future__ import annotations

import math

from numpy.random import Generator

from lsbvar.sampler.kernels.gibbs.coefficients import log_evidence
from lsbvar.sampler.kernels.likelihood.statistics import count_members
from lsbvar.sampler.kernels.metropolis import accepts, uniform_below
from lsbvar.sampler.kernels.simd.decorators import kernel
from lsbvar.sampler.kernels.state import (
    EXCHANGE,
    Data,
    State,
    WorkingPrior,
)
from lsbvar.sampler.kernels.sticks.carry import carry_sticks, copy_labels, forget_fits, keep_carried
from lsbvar.sampler.kernels.sticks.relabelling import exchange_labels
from lsbvar.sampler.kernels.workspace import Work

_HOPELESS = 30.0  # nats of evidence


@kernel
def exchange_strata(
    state: State, data: Data, prior: WorkingPrior, work: Work, rng: Generator
) -> None:
    sticks = data.components - 1
    if work.plan.exchanges == 0 or sticks == 0:
        return
    forget_fits(data, work)
    evidence = log_evidence(state, data, prior, work)
    for _ in range(work.plan.exchanges):
        subject = uniform_below(data.subjects, rng)
        choices = min(count_members(state, data, work) + 1, sticks)
        a, b = state.labels[subject], uniform_below(choices, rng)
        b += b >= a
        copy_labels(state.labels, work.old_labels)
        choices_back = min(exchange_labels(state, data, a, b, data.stratum[subject]) + 1, sticks)
        low, high = min(a, b), min(max(a, b), sticks - 1)
        log_ratio, proposed = -math.inf, evidence
        if a <= choices_back:
            proposed = log_evidence(state, data, prior, work)
            gain = proposed - evidence
            # Delayed acceptance: the part of the gain beyond ±_HOPELESS is tested first, which
            # spares most proposals the fitting of sticks. It changes sign on the way back.
            excess = gain - min(max(gain, -_HOPELESS), _HOPELESS)
            if -rng.standard_exponential() < excess:
                log_ratio = gain - excess + math.log(choices / choices_back)
                log_ratio += carry_sticks(state, data, prior, work, low, high, False)
        if accepts(log_ratio, EXCHANGE, state, rng):
            keep_carried(state, data, work, low, high)
            evidence = proposed
        else:
            copy_labels(work.old_labels, state.labels)
