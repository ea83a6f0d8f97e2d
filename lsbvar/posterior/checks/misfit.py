"""Does the model fit, in plain words.

A misfit is named only when it is both large enough to matter and too large to be chance. The
limits below are the first condition, and `_SURE` standard errors the second.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lsbvar import words
from lsbvar.arrays import quantiles
from lsbvar.data.panel import Panel
from lsbvar.posterior.checks.replicates import Checks, check_fit
from lsbvar.posterior.fitted import once
from lsbvar.words import visit_name

if TYPE_CHECKING:
    from lsbvar.posterior.fitted import Fitted

MAX_BIAS = 0.3  # the mean residual at a visit
MAX_SPREAD = 1.4  # the residuals' sd at a visit, or its inverse
MAX_TAIL = 0.008  # the share of residuals beyond ±3
MAX_CORRELATION = 0.15  # of a residual with the one before
MAX_GAP = 0.1  # of a simulated quantile from the observed one, over the observed 10% to 90% range

_SURE = 4.0
_NORMAL_TAIL = 0.0027
_LEAST_AT_VISIT = 10


class Misfit(NamedTuple):
    kind: str
    summary: str
    detail: str


@once
def misfits(fit: Fitted) -> list[Misfit]:
    checks = check_fit(fit)
    seen = np.isfinite(checks.residuals).all(axis=0)
    values = np.where(seen, checks.residuals, 0.0)
    tests = (_bias, _spread, _tails, _memory)
    return [*(m for test in tests for m in test(checks.panel, values, seen)), *_drift(checks)]


def _by_visit(values: np.ndarray, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The count, mean and sd of the residuals, each (visit, response)."""
    count = seen.sum(axis=0)
    mean = values.mean(axis=0).sum(axis=0) / np.maximum(count, 1)
    square = np.einsum("sitr,sitr->tr", values, values) / len(values) / np.maximum(count, 1)
    return count, mean, np.sqrt(np.maximum(square - mean**2, 1e-12))


def _which(panel: Panel, flagged: np.ndarray) -> str:
    return words.listed((panel.responses[r] for r in np.flatnonzero(flagged)), 4)


def _bias(panel: Panel, values: np.ndarray, seen: np.ndarray) -> Iterator[Misfit]:
    count, mean, sd = _by_visit(values, seen)
    chance = _SURE * np.maximum(sd, 1) / np.sqrt(np.maximum(count, 1))
    flagged = (np.abs(mean) > np.maximum(MAX_BIAS, chance)) & (count >= _LEAST_AT_VISIT)
    if flagged.any():
        visit, r = np.unravel_index((np.abs(mean) * flagged).argmax(), mean.shape)
        yield Misfit(
            "bias",
            f"It misses the average step at {flagged.any(axis=1).sum()} of the "
            f"{count.any(axis=1).sum()} visits that it predicts.",
            f"The worst is {visit_name(panel, int(visit))}, where it puts {panel.responses[r]} too "
            f"{'low' if mean[visit, r] > 0 else 'high'} by {abs(mean[visit, r]):.1f} standard "
            "deviations of the noise. Another trend, or time-varying covariates, may mend that.",
        )


def _spread(panel: Panel, values: np.ndarray, seen: np.ndarray) -> Iterator[Misfit]:
    count, _, sd = _by_visit(values, seen)
    enough = count >= _LEAST_AT_VISIT
    # The log of a normal sample's sd has standard error 1 / √(2n), and leans low in small ones.
    chance = _SURE / np.sqrt(2 * np.maximum(count - 6, 1))
    off = np.abs(np.log(sd)) * enough
    flagged = off > np.maximum(np.log(MAX_SPREAD), chance)
    if flagged.any():
        r = int((off * flagged).max(axis=0).argmax())
        visits = np.flatnonzero(enough[:, r])
        low, high = visits[sd[visits, r].argmin()], visits[sd[visits, r].argmax()]
        yield Misfit(
            "spread",
            f"The noise in {_which(panel, flagged.any(axis=0))} is not the same at every visit.",
            f"Errors in {panel.responses[r]} run from {sd[low, r]:.1f} times the fitted size at "
            f"{visit_name(panel, low)} to {sd[high, r]:.1f} times at {visit_name(panel, high)}, so "
            "forecast bands are too wide at some visits and too narrow at others. Logarithms help "
            "where the noise grows with the level.",
        )


def _tails(panel: Panel, values: np.ndarray, seen: np.ndarray) -> Iterator[Misfit]:
    count = np.maximum(seen.sum(axis=(0, 1)), 1)
    share = (np.abs(values) > 3).mean(axis=0).sum(axis=(0, 1)) / count
    chance = _NORMAL_TAIL + _SURE * np.sqrt(_NORMAL_TAIL / count) + 1 / count
    flagged = share > np.maximum(MAX_TAIL, chance)
    if flagged.any():
        yield Misfit(
            "tails",
            f"Large errors in {_which(panel, flagged)} are too common for Gaussian noise.",
            f"Up to {share[flagged].max():.1%} pass three standard deviations, against 0.3%. A "
            "small cluster may only be collecting outliers.",
        )


def _memory(panel: Panel, values: np.ndarray, seen: np.ndarray) -> Iterator[Misfit]:
    both = seen[:, 1:] & seen[:, :-1]
    now, before = values[:, :, 1:] * both, values[:, :, :-1] * both
    cross, left, right = (
        np.einsum("sitr,sitr->r", a, b) for a, b in ((now, before), (now, now), (before, before))
    )
    correlation = cross / np.maximum(np.sqrt(left * right), 1e-300)
    chance = _SURE / np.sqrt(np.maximum(both.sum(axis=(0, 1)), 1))
    flagged = np.abs(correlation) > np.maximum(MAX_CORRELATION, chance)
    if flagged.any():
        worst = correlation[(np.abs(correlation) * flagged).argmax()]
        meaning = "so bands several visits ahead may be too narrow"
        yield Misfit(
            "memory",
            f"Errors in {_which(panel, flagged)} are linked from one visit to the next.",
            f"The correlation reaches {words.number(worst, 2)}, "
            f"{meaning if worst > 0 else 'as measurement error would cause'}.",
        )


def _drift(checks: Checks) -> Iterator[Misfit]:
    """Small errors in each step can add up to a path that the data don't take."""
    panel, levels = checks.panel, [0.1, 0.5, 0.9]
    seen = quantiles(panel.y, levels, least=2 * _LEAST_AT_VISIT)  # (level, visit, response)
    made = quantiles(checks.simulated.swapaxes(0, 1), levels)  # (level, draw, visit, response)
    middle = np.median(made, axis=1)
    gap = np.abs(middle - seen)
    span = seen[2] - seen[0]
    flagged = (gap > np.maximum(MAX_GAP * span, _SURE * made.std(axis=1))) & (span > 0)
    if flagged.any():
        size = np.divide(gap, span, out=np.zeros_like(gap), where=flagged)
        worst = np.unravel_index(size.argmax(), size.shape)
        level, visit, r = map(int, worst)
        simulated, observed = words.alike(
            [float(middle[worst]), float(seen[worst])], float(gap[worst])
        )
        yield Misfit(
            "drift",
            f"Simulated cohorts stray from the observed {_which(panel, flagged.any(axis=(0, 1)))}.",
            f"At {visit_name(panel, visit)}, the {('10% point', 'median', '90% point')[level]} of "
            f"{panel.responses[r]} is {simulated} in simulations and {observed} in the data. "
            "Treat forecasts far ahead with care.",
        )
