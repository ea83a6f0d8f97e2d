"""Checks of the errors taken together: their mean, spread, shape and memory, and their sum."""

from __future__ import annotations

import math

import numpy as np

from lsbvar import words
from lsbvar.arrays import quantiles
from lsbvar.posterior.checks.evidence import MAX_PILE, Evidence, Measure
from lsbvar.posterior.checks.replicates import check_fit

MAX_BIAS = 0.3  # the mean residual at a visit
MAX_SPREAD = 1.4  # the residuals' sd at a visit, or its inverse
MAX_GROWTH = 1.5  # of the errors, from the lowest third of values to the highest
MAX_SKEW = 0.3
MAX_TAIL = 0.008  # the share of residuals beyond ±3
MAX_CORRELATION = 0.15  # of a residual with the one before
MAX_GAP = 0.1  # of a simulated quantile from the observed one, over the observed 10% to 90% range

NORMAL_TAIL = 0.0027
LEAST_IN_PERIOD = 10


def _moments(evidence: Evidence) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The periods with enough residuals, and the count, mean and sd of each."""
    count = evidence.by_period()
    used = np.flatnonzero(count >= LEAST_IN_PERIOD)
    mean, square = (
        evidence.by_period(values)[used] / count[used]
        for values in (evidence.mean, (evidence.residuals**2).mean(axis=0))
    )
    return used, count[used], mean, np.sqrt(np.maximum(square - mean**2, 1e-12))


def bias(evidence: Evidence) -> Measure | None:
    used, count, mean, sd = _moments(evidence)
    if not len(used):
        return None
    limit = np.maximum(MAX_BIAS, evidence.sure(len(used)) * np.maximum(sd, 1) / np.sqrt(count))
    worst = (np.abs(mean) / limit).argmax()
    return Measure(
        mean[worst],
        limit[worst],
        "The model misses the average step of {} at some visits.",
        f"The worst is {evidence.periods.names[used[worst]]}, where it puts {evidence.name} too "
        f"{'low' if mean[worst] > 0 else 'high'} by {abs(mean[worst]):.1f} standard deviations of "
        "the noise.",
        evidence.richer(
            "or another data.trend",
            "Try time-varying covariates (data.varying) for what changes then.",
        ),
    )


def spread(evidence: Evidence) -> Measure | None:
    used, count, _, sd = _moments(evidence)
    if not len(used):
        return None
    # The log of a normal sample's sd has standard error 1 / √(2n), and leans low in small ones.
    limit = np.maximum(math.log(MAX_SPREAD), evidence.sure(len(used)) / np.sqrt(2 * (count - 6)))
    worst = (np.abs(np.log(sd)) / limit).argmax()
    low, high = (evidence.periods.names[used[j]] for j in (sd.argmin(), sd.argmax()))
    return Measure(
        math.log(sd[worst]),
        limit[worst],
        "The noise in {} is not of the fitted size at every visit.",
        f"Errors in {evidence.name} run from {sd.min():.1f} times the fitted size at {low} to "
        f"{sd.max():.1f} times at {high}, so forecast bands are too wide at some visits and too "
        "narrow at others.",
        evidence.richer(
            "whose noise can change from visit to visit",
            f"Look for a change in how it was measured at {evidence.periods.names[used[worst]]}.",
        ),
    )


def scale(evidence: Evidence) -> Measure | None:
    """Under a right model, the size of an error owes nothing to the value before it."""
    used = evidence.seen & (evidence.previous >= 0)
    before = np.take_along_axis(evidence.y, evidence.previous, axis=1)[used]
    if (third := len(before) // 3) < LEAST_IN_PERIOD:
        return None
    size = np.abs(evidence.residuals[:, used]).mean(axis=0)[np.argsort(before, kind="stable")]
    ratio = (size[-third:].mean() + 1e-12) / (size[:third].mean() + 1e-12)
    error = math.sqrt((math.pi - 2) / third)  # the variance of |ε| is π/2 − 1 of its squared mean
    return Measure(
        max(math.log(ratio), 0.0),
        max(math.log(MAX_GROWTH), evidence.sure() * error),
        "The noise in {} grows with its level.",
        f"Errors after the highest third of the values of {evidence.name} are "
        f"{words.number(ratio, 2)} times those after the lowest third, so forecast bands are too "
        "narrow for high values, and clusters may only be sorting the noise.",
        evidence.logarithm(
            evidence.richer(
                "which gives each subject a noise of its own",
                f"Try a transformation of {evidence.name} that draws in its high values.",
            )
        ),
    )


def skew(evidence: Evidence) -> Measure | None:
    if evidence.count < LEAST_IN_PERIOD:
        return None
    values = np.clip(evidence.residuals[:, evidence.seen], -4, 4)  # one outlier is not skew
    values -= values.mean()
    value = (values**3).mean() / max(values.var(), 1e-12) ** 1.5
    reshape = f"Try a transformation of {evidence.name}, and look for a floor or a ceiling in it."
    return Measure(
        value,
        max(MAX_SKEW, evidence.sure() * math.sqrt(6 / evidence.count)),
        "The errors in {} are skewed, which can make clusters out of one population.",
        f"Those of {evidence.name} have a long {'upper' if value > 0 else 'lower'} tail "
        f"(skewness {words.number(value, 2)}).",
        evidence.logarithm(reshape) if value > 0 or evidence.pile[0] > MAX_PILE else reshape,
    )


def tails(evidence: Evidence) -> Measure | None:
    if not (count := evidence.count):
        return None
    share = (np.abs(evidence.residuals) > 3).mean(axis=0).sum() / count
    chance = NORMAL_TAIL + evidence.sure() * math.sqrt(NORMAL_TAIL / count) + 2 / count
    return Measure(
        share,
        max(MAX_TAIL, chance),
        "Large errors in {} are too common for the model's noise.",
        f"Of those in {evidence.name}, {share:.1%} pass three standard deviations, against 0.3%. A "
        "small cluster may only be collecting outliers.",
        evidence.richer(
            "whose noise has heavy tails",
            "Try structure.errors=t."
            if evidence.structure.errors != "t"
            else "Even Student t errors don't cover them, so check the values.",
        )
        + f" The largest is {evidence.largest()}.",
    )


def memory(evidence: Evidence) -> Measure | None:
    both = evidence.seen[:, 1:] & evidence.seen[:, :-1]
    if not both.any():
        return None
    now, before = evidence.residuals[:, :, 1:][:, both], evidence.residuals[:, :, :-1][:, both]
    value = (now * before).sum() / max(math.sqrt((now**2).sum() * (before**2).sum()), 1e-300)
    meaning = "so bands several visits ahead may be too narrow"
    return Measure(
        value,
        max(MAX_CORRELATION, evidence.sure() / math.sqrt(both.sum())),
        "Errors in {} are linked from one visit to the next.",
        f"In {evidence.name} the correlation is {words.number(value, 2)}, "
        f"{meaning if value > 0 else 'as measurement error would cause'}.",
        evidence.richer(
            "which remembers more of a subject than its last visit",
            f"Try structure.lags={evidence.structure.lags + 1}."
            if evidence.structure.lags < 3
            else "Look for a trend or a cycle, and give it as a time-varying covariate.",
        ),
    )


def drift(evidence: Evidence) -> Measure | None:
    """Small errors in each step can add up to a path that the data don't take."""
    levels = {0.1: "10% point", 0.5: "median", 0.9: "90% point"}
    simulated = check_fit(evidence.fit).simulated[..., evidence.response]
    sure, found = evidence.sure(len(levels) * len(evidence.periods.names)), []
    for period, name in enumerate(evidence.periods.names):
        cells = np.isfinite(evidence.y) & (evidence.periods.index == period)
        seen = quantiles(evidence.y[cells], list(levels), least=2 * LEAST_IN_PERIOD)
        if not (span := seen[2] - seen[0]) > 0:
            continue
        made = quantiles(simulated[:, cells].T, list(levels))  # (level, draw)
        for level, observed, draws in zip(levels.values(), seen, made, strict=True):
            middle, limit = np.median(draws), max(MAX_GAP, sure * draws.std() / span)
            texts = words.alike([middle, observed], abs(middle - observed))
            found.append(
                Measure(
                    (middle - observed) / span,
                    limit,
                    "Simulated cohorts stray from the observed {}.",
                    f"At {name}, the {level} of {evidence.name} is {texts[0]} in simulations and "
                    f"{texts[1]} in the data.",
                    evidence.richer(
                        "and treat forecasts far ahead with care",
                        "Treat forecasts far ahead with care, and test them with "
                        "lsbvar compare criterion=forecast.",
                    ),
                )
            )
    return max((m for m in found if m.excess >= 0), key=lambda m: m.excess, default=None)
