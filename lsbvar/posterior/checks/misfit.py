"""Does the model fit, in plain words, and what to try where it does not.

A misfit is named only when it is both large enough to matter and too large to be chance, allowing
for the number of responses and visits. Each check's limit is the larger of those two.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from lsbvar import words
from lsbvar.data.notes import WARNING
from lsbvar.posterior.checks import residuals, subjects
from lsbvar.posterior.checks.evidence import LEAST_SURE, Check, Evidence, Measure
from lsbvar.posterior.checks.replicates import check_fit
from lsbvar.posterior.fitted import once

if TYPE_CHECKING:
    from lsbvar.posterior.fitted import Fitted

# Causes come before the symptoms that they bring.
CHECKS = (
    Check("wild", "largest residual", subjects.wild),
    Check("flat", "share of subjects that never change", subjects.flat),
    Check("floor", "share of values at one end of the scale", subjects.floor),
    Check("scale", "log ratio of errors after high and low values", residuals.scale),
    Check("levels", "correlation with the way back to the earlier level", subjects.levels),
    Check("bias", "mean residual at the worst visit", residuals.bias),
    Check("spread", "log sd of the residuals at the worst visit", residuals.spread),
    Check("noise", "share of subjects with a noise far from the fitted one", subjects.noise),
    Check("skew", "skewness of the residuals", residuals.skew),
    Check("tails", "share of residuals beyond 3", residuals.tails),
    Check("memory", "correlation of successive residuals", residuals.memory),
    Check("drift", "worst gap of a simulated quantile, over the observed range", residuals.drift),
)
COLUMNS = ["check", "response", "statistic", "value", "limit", "misfit", "finding", "advice"]
# What marks the reader's warnings of a value that may be wrong.
_SUSPECT = ("Check the unit", "looks like a code for a missing value")


class Misfit(NamedTuple):
    kind: str
    summary: str
    detail: str
    advice: str

    @property
    def sentence(self) -> str:
        return f"{self.summary} {self.advice}"


@once
def misfits(fit: Fitted) -> list[Misfit]:
    """One for each finding, which names all the responses that it is true of."""
    found = _suspect_values(fit)
    for check, measures in _measures(fit).items():
        failed = {name: measure for name, measure in measures.items() if measure.excess > 1}
        for summary in dict.fromkeys(measure.summary for measure in failed.values()):
            names = [name for name, measure in failed.items() if measure.summary == summary]
            worst = max((failed[name] for name in names), key=lambda measure: measure.excess)
            sentence = summary.format(words.listed(names, 4))
            found.append(Misfit(check.kind, sentence, worst.detail, worst.advice))
    return found


def checks_table(fit: Fitted) -> pd.DataFrame:
    """See `Fit.checks`."""
    rows: list[tuple] = [
        (m.kind, None, "warned of when read", np.nan, np.nan, True, m.summary, m.advice)
        for m in _suspect_values(fit)
    ]
    for check, measures in _measures(fit).items():
        for name, m in measures.items():
            said = (f"{m.summary.format(name)} {m.detail}", m.advice) if m.excess > 1 else ("", "")
            rows.append((check.kind, name, check.statistic, m.value, m.limit, m.excess > 1, *said))
    return pd.DataFrame(rows, columns=COLUMNS).astype({"misfit": bool})


@once
def _measures(fit: Fitted) -> dict[Check, dict[str, Measure]]:
    fit.draws.require()
    found: dict[Check, dict[str, Measure]] = {check: {} for check in CHECKS}
    with np.errstate(over="ignore", invalid="ignore"):  # an explosive fit has huge simulations
        for evidence in Evidence.of(fit):
            for check in CHECKS:
                if (measure := check.measure(evidence)) is not None:
                    found[check][evidence.name] = measure
    return found


def explained_values(fit: Fitted) -> list[str]:
    """The reader's warnings of a wild response that the model, for all that, accounts for."""
    measures, notes = _measures(fit), _suspect_notes(fit)
    errors = check_fit(fit).residuals
    if not notes or errors.shape[1] < len(fit.panel.subjects):  # it may not have been checked
        return []
    failed = {name for each in measures.values() for name, m in each.items() if m.excess > 1}
    ordinary = ~(np.abs(errors.mean(axis=0)) > LEAST_SURE).any(axis=(0, 1))
    calm = [n for n, o in zip(fit.panel.responses, ordinary, strict=True) if o and n not in failed]
    return [note for note in notes if note.startswith(tuple(f"{name} is " for name in calm))]


def _suspect_values(fit: Fitted) -> list[Misfit]:
    """No residual shows a wild covariate, and few can say which value of a response is wrong."""
    advice = "If it is wrong, correct it and fit again: it can change every estimate and band."
    explained = explained_values(fit)
    return [Misfit("value", n, "", advice) for n in _suspect_notes(fit) if n not in explained]


def _suspect_notes(fit: Fitted) -> list[str]:
    warned = (note.removeprefix(WARNING) for note in fit.panel.notes if note.startswith(WARNING))
    return [note for note in warned if any(mark in note for mark in _SUSPECT)]
