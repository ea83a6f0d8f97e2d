"""What the report opens with: the clusters, the model's fit and the chains, in a few lines each."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from lsbvar import words
from lsbvar.posterior.checks.misfit import misfits
from lsbvar.posterior.checks.replicates import check_fit
from lsbvar.posterior.diagnostics.verdict import Verdict
from lsbvar.report.figures.groups import Shown
from lsbvar.report.page import Answer
from lsbvar.text import counted

if TYPE_CHECKING:
    from lsbvar.result import Fit

SURE = 0.8  # the probability from which a subject counts as surely placed
_FEW = 100  # residuals, below which finding nothing says little
_MANY = 4  # misfits, of which no more are listed among the answers


def real_answer(fit: Fit) -> Answer:
    found = fit.distinctness()
    return Answer(
        "Are the clusters real?", found.headline, [" ".join(found.details)], link="clusters"
    )


def chains_answer(fit: Fit, verdict: Verdict) -> Answer:
    question = "Did the chains agree?"
    if not verdict.converged:
        judged = fit.diagnosis.chains > 1 and fit.diagnosis.checked
        short = "Not well enough" if judged else "This run can't tell"
        return Answer(question, f"{short}, so all of this is provisional.", [], "bad", "chains")
    lead = "Independent runs from different starts found the same answer."
    return Answer(question, "Yes.", [" ".join([lead, *verdict.findings])], "good", "chains")


def count_answer(fit: Fit) -> Answer:
    shown, chances = Shown(fit), fit.n_clusters()["large"]
    main, sizes = shown.clustering.main, shown.clustering.sizes
    each = words.listed((f"{n:,}" for n in sizes[:main]), 20)
    short = f"{counted(main, 'main cluster')} (n = {each})."
    if apart := int(sizes[main:].sum()):
        short += f" {counted(apart, 'subject')} {'stays' if apart == 1 else 'stay'} apart."

    rivals = chances.drop(main, errors="ignore").nlargest(3)
    others = [f"{n} ({words.percent(p)})" for n, p in rivals.items() if p >= 0.05]
    first = (
        f"The posterior probability of exactly {counted(main, 'cluster')} with at least 5% of the "
        f"subjects is {words.percent(chances.get(main, 0.0))}"
    )
    details = [
        first + (f"; there may also be {words.listed(others, last='or')}." if others else ".")
    ]
    if main > 1:
        table = shown.table("cluster_table")
        placed = (table.loc[table["cluster"] <= main, "probability"] >= SURE).mean()
        who = f"{words.percent(placed)} of their subjects are" if placed else "No subject is"
        details.append(
            f"{who} at least {SURE:.0%} sure of their cluster. "
            f"Entropy is {fit.entropy():.2f}, where 1 would be no doubt at all."
        )
    return Answer("How many, and how sure?", short, details, link="sureness")


def fit_answer(fit: Fit) -> Answer:
    question, residuals = "Does the model fit?", check_fit(fit).residuals
    seen = np.isfinite(residuals).all(axis=0)
    covered = (np.abs(residuals) < 1.96).mean(axis=0)[seen].mean()
    coverage = f"Its 95% intervals for the next visit hold {covered:.1%} of the data."
    if found := misfits(fit):
        # Causes come first, and several findings often share their advice.
        points, advised = [], set()
        for misfit in found[:_MANY]:
            points.append(misfit.summary if misfit.advice in advised else misfit.sentence)
            advised.add(misfit.advice)
        if more := len(found[_MANY:]):
            points.append(f"The checks of fit below give {counted(more, 'further finding')}.")
        short = "Only in part." if len(found) < _MANY else "Not well."
        return Answer(question, short, [coverage], "bad", "fit", points)
    if seen.sum() < _FEW:
        return Answer(question, "There are too few data to tell.", [coverage], link="fit")
    clean = (
        "Its errors show no clear bias, changing spread, skew, excess of large ones or carry-over, "
        "and cohorts simulated from it follow the observed one."
    )
    return Answer(question, "No check finds a misfit.", [f"{coverage} {clean}"], "good", "fit")
