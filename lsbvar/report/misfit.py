"""Does the model fit, in plain words.

A misfit is named only when it is both large enough to matter and too large to be chance. The
limits below are the first condition, and `_SURE` standard errors the second.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from lsbvar.data.panel import Panel
from lsbvar.report import words
from lsbvar.report.checks import Checks
from lsbvar.report.figures.inputs import visit_name
from lsbvar.report.page import Answer
from lsbvar.text import counted

QUESTION = "Does the model fit?"

MAX_BIAS = 0.3  # the mean residual at a visit
MAX_SPREAD = 1.4  # the residuals' sd at a visit, or its inverse
MAX_TAIL = 0.008  # the share of residuals beyond ±3
MAX_CORRELATION = 0.15  # of a residual with the one before

_SURE = 4.0
_NORMAL_TAIL = 0.0027
_FEW = 100  # residuals, below which finding nothing says little
_LEAST_AT_VISIT = 10


def judge_fit(checks: Checks) -> Answer:
    residuals, panel = checks.residuals, checks.panel
    seen = np.isfinite(residuals).all(axis=0)
    if not seen.any():
        return Answer(QUESTION, "It could not be checked: there are no residuals.", [])
    covered = (np.abs(residuals[:, seen]) < 1.96).mean()
    coverage = f"The model's 95% intervals for the next visit hold {covered:.1%} of the data."
    values = np.where(seen, residuals, 0.0)
    faults = [
        *_bias(panel, values, seen),
        *_spread(panel, values, seen),
        *_tails(panel, values, seen),
        *_memory(panel, values, seen),
    ]
    if faults:
        return Answer(QUESTION, "Only in part.", [coverage, *faults], "bad", "fit")
    if seen.sum() < _FEW:
        return Answer(QUESTION, "There are too few data to tell.", [coverage], link="fit")
    clean = "Its errors show no clear bias, changing spread, heavy tails or carry-over."
    return Answer(QUESTION, "No check finds a misfit.", [f"{coverage} {clean}"], "good", "fit")


def _by_visit(values: np.ndarray, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The count, mean and sd of the residuals, each (visit, response)."""
    count = seen.sum(axis=0)
    mean = values.mean(axis=0).sum(axis=0) / np.maximum(count, 1)
    square = np.einsum("sitr,sitr->tr", values, values) / len(values) / np.maximum(count, 1)
    return count, mean, np.sqrt(np.maximum(square - mean**2, 1e-12))


def _which(panel: Panel, flagged: np.ndarray) -> str:
    return words.listed(
        (name for name, bad in zip(panel.responses, flagged, strict=True) if bad), 4
    )


def _bias(panel: Panel, values: np.ndarray, seen: np.ndarray) -> Iterator[str]:
    count, mean, sd = _by_visit(values, seen)
    chance = _SURE * np.maximum(sd, 1) / np.sqrt(np.maximum(count, 1))
    flagged = (np.abs(mean) > np.maximum(MAX_BIAS, chance)) & (count >= _LEAST_AT_VISIT)
    if flagged.any():
        visit, r = np.unravel_index((np.abs(mean) * flagged).argmax(), mean.shape)
        yield (
            f"It misses the average path at {flagged.any(axis=1).sum()} of "
            f"{counted(int(count.any(axis=1).sum()), 'visit')}: most at "
            f"{visit_name(panel, int(visit))}, where it predicts {panel.responses[r]} too "
            f"{'low' if mean[visit, r] > 0 else 'high'} by {abs(mean[visit, r]):.1f} standard "
            "deviations of the noise. Another trend, or time-varying covariates, may mend that."
        )


def _spread(panel: Panel, values: np.ndarray, seen: np.ndarray) -> Iterator[str]:
    count, _, sd = _by_visit(values, seen)
    enough = count >= _LEAST_AT_VISIT
    # The log of a normal sample's sd has standard error 1 / √(2n), and leans below 0.
    chance = _SURE / np.sqrt(2 * np.maximum(count - 4, 1))
    off = np.abs(np.log(sd)) * enough
    flagged = off > np.maximum(np.log(MAX_SPREAD), chance)
    if flagged.any():
        r = int((off * flagged).max(axis=0).argmax())
        visits = np.flatnonzero(enough[:, r])
        low, high = visits[sd[visits, r].argmin()], visits[sd[visits, r].argmax()]
        yield (
            f"It takes the noise to be the same at every visit, which it is not for "
            f"{_which(panel, flagged.any(axis=0))}: errors in {panel.responses[r]} run from "
            f"{sd[low, r]:.1f} times the fitted size at {visit_name(panel, low)} to "
            f"{sd[high, r]:.1f} times at {visit_name(panel, high)}. So forecast bands are too wide "
            "at some visits and too narrow at others. Logarithms help if the noise grows with the "
            "level."
        )


def _tails(panel: Panel, values: np.ndarray, seen: np.ndarray) -> Iterator[str]:
    count = np.maximum(seen.sum(axis=(0, 1)), 1)
    share = (np.abs(values) > 3).mean(axis=0).sum(axis=(0, 1)) / count
    chance = _NORMAL_TAIL + _SURE * np.sqrt(_NORMAL_TAIL / count) + 1 / count
    flagged = share > np.maximum(MAX_TAIL, chance)
    if flagged.any():
        yield (
            f"Large errors in {_which(panel, flagged)} are too common for Gaussian noise: up to "
            f"{share[flagged].max():.1%} pass three standard deviations, against 0.3%. A small "
            "cluster may only be collecting outliers."
        )


def _memory(panel: Panel, values: np.ndarray, seen: np.ndarray) -> Iterator[str]:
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
        yield (
            f"Errors in {_which(panel, flagged)} are linked from one visit to the next "
            f"(correlation {words.number(worst, 2)}), "
            + (
                "so bands several visits ahead may be too narrow."
                if worst > 0
                else "as measurement error would make them."
            )
        )
