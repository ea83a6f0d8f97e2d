"""The report's answer to "Does the model fit?"."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from lsbvar.posterior.checks.misfit import misfits
from lsbvar.posterior.checks.replicates import check_fit
from lsbvar.report.page import Answer

if TYPE_CHECKING:
    from lsbvar.result import Fit

_FEW = 100  # residuals, below which finding nothing says little
_MANY = 4  # of the five checks


def fit_answer(fit: Fit) -> Answer:
    question, residuals = "Does the model fit?", check_fit(fit).residuals
    seen = np.isfinite(residuals).all(axis=0)
    covered = (np.abs(residuals[:, seen]) < 1.96).mean()
    coverage = f"Its 95% intervals for the next visit hold {covered:.1%} of the data."
    if points := [misfit.summary for misfit in misfits(fit)]:
        short = "Only in part." if len(points) < _MANY else "Not well."
        return Answer(question, short, [coverage], "bad", "fit", points)
    if seen.sum() < _FEW:
        return Answer(question, "There are too few data to tell.", [coverage], link="fit")
    clean = (
        "Its errors show no clear bias, changing spread, heavy tails or carry-over, and cohorts "
        "simulated from it follow the observed one."
    )
    return Answer(question, "No check finds a misfit.", [f"{coverage} {clean}"], "good", "fit")
