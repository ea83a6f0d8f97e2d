"""The diagnostics in plain words: whether to trust the run, why not, and what to try."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from lsbvar.posterior.diagnostics.diagnosis import MAX_DISAGREEMENT, MAX_RHAT, MIN_ESS, Diagnosis
from lsbvar.posterior.diagnostics.mixing import MIN_DRAWS
from lsbvar.terminal import shell_word

if TYPE_CHECKING:
    from lsbvar.posterior.fitted import Fitted

LAST_COMPONENT_SHARE = 0.01  # of draws; a rarer visit to the last component changes nothing
CLEAR_RHAT = 1.05  # below it, chains that fail the threshold are usually just too short
CLEAR_DISAGREEMENT = 0.06
NAMED = 3  # quantities named in a finding


@dataclass(frozen=True)
class Verdict:
    """Whole sentences, as plain text."""

    converged: bool
    headline: str
    findings: tuple[str, ...]
    advice: tuple[str, ...]
    warnings: tuple[str, ...]

    def __str__(self) -> str:
        lines = [self.headline, *(f"  {finding}" for finding in self.findings)]
        if self.advice:
            lines += ["What to try:", *(f"  - {step}" for step in self.advice)]
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in self.warnings)])


def judge(fit: Fitted) -> Verdict:
    """The verdict on a fit."""
    diagnosis = fit.diagnosis
    findings = [_figures(diagnosis)] if diagnosis.checked else []
    if not diagnosis.converged and diagnosis.checked:
        findings += _faults(diagnosis)
    return Verdict(
        converged=diagnosis.converged,
        headline=_headline(diagnosis),
        findings=tuple(findings),
        advice=() if diagnosis.converged else tuple(_advice(fit)),
        warnings=tuple(_warnings(fit)),
    )


def _disagree(diagnosis: Diagnosis) -> bool:
    return diagnosis.max_rhat > CLEAR_RHAT or diagnosis.partition_disagreement > CLEAR_DISAGREEMENT


def _headline(diagnosis: Diagnosis) -> str:
    if diagnosis.converged:
        return f"Converged: the {diagnosis.chains} chains agree."
    if diagnosis.draws == 0:
        return "NOT CONVERGED: the run stopped before it kept a draw."
    if diagnosis.draws < MIN_DRAWS:
        return f"NOT CONVERGED: too few draws to judge ({diagnosis.draws} a chain)."
    if diagnosis.chains == 1:
        return "NOT CONVERGED: one chain can't show that another would find the same clusters."
    if _disagree(diagnosis):
        return "NOT CONVERGED: the chains disagree. Do not report these clusters or estimates."
    return "NOT CONVERGED: the chains are close, but have not run long enough to rely on."


def _rhat(value: float) -> str:
    # Rounded towards failing, so that a figure past its threshold never prints as the threshold.
    return f"{math.ceil(value * 1000) / 1000:.3f}" if math.isfinite(value) else "infinite"


def _figures(diagnosis: Diagnosis) -> str:
    if math.isnan(diagnosis.max_rhat):
        return "No quantity changed from one draw to the next: the chains did not move."
    parts = [
        f"Worst R-hat {_rhat(diagnosis.max_rhat)} (needs <= {MAX_RHAT})",
        f"smallest effective sample size {int(diagnosis.min_ess):,} (needs >= {MIN_ESS})",
    ]
    if diagnosis.chains > 1:
        disagreement = math.ceil(diagnosis.partition_disagreement * 1000) / 1000
        parts.append(f"partition disagreement {disagreement:.3f} (needs <= {MAX_DISAGREEMENT})")
    return ", ".join(parts) + "."


def _faults(diagnosis: Diagnosis) -> list[str]:
    table, faults = diagnosis.table, []
    high = table[table["rhat"] > MAX_RHAT]
    if len(high):
        # The worst of each variable: one subject's Φ would otherwise fill the list.
        worst = high.drop_duplicates("variable").head(NAMED)
        named = [
            f"{q} (R-hat {_rhat(r)})" for q, r in zip(worst["quantity"], worst["rhat"], strict=True)
        ]
        faults.append(f"Least settled: {'; '.join(named)}.")
    low = table[table["ess"] < MIN_ESS].sort_values("ess", kind="stable")
    if len(low) and not (len(high) and _disagree(diagnosis)):
        worst = low.drop_duplicates("variable").head(NAMED)
        named = [f"{q} ({int(n)})" for q, n in zip(worst["quantity"], worst["ess"], strict=True)]
        faults.append(f"Fewest effective draws: {'; '.join(named)}.")
    for checked in diagnosis.checked:
        if checked.by_subject and checked.failed:
            failing = (checked.rhat > MAX_RHAT) | (checked.ess < MIN_ESS)
            by_subject = failing.reshape(len(diagnosis.source.labels), -1).any(axis=1)
            what = "dynamics" if checked.variable == "Phi" else "cluster curves or dynamics"
            faults.append(
                f"The {what} of {by_subject.sum():,} of the {by_subject.size:,} subjects miss a "
                "threshold."
            )
    if diagnosis.partition_disagreement > MAX_DISAGREEMENT:
        pairs = diagnosis.disagreements
        a, b = np.unravel_index(pairs.argmax(), pairs.shape)
        faults.append(
            f"Chains {a} and {b} group the subjects differently: their chances that two subjects "
            f"share a cluster are {100 * pairs[a, b]:.1f} percentage points apart on average."
        )
    if diagnosis.chains > 2 and _disagree(diagnosis):
        faults.append(_apart(diagnosis))
    return faults


def _apart(diagnosis: Diagnosis) -> str:
    chain = diagnosis.apart
    if chain is None:
        return "No single chain stands apart: leaving one out would not settle it."
    total = diagnosis.source.log_likelihood.total.reshape(diagnosis.chains, -1).mean(axis=1)
    gap = total[chain] - np.delete(total, chain).mean()
    return (
        f"Chain {chain} (counting from 0) stands apart from the other {diagnosis.chains - 1}. Its "
        f"mean log-likelihood is {abs(gap):,.1f} {'above' if gap > 0 else 'below'} theirs."
    )


def _resume(fit: Fitted) -> str:
    return f"lsbvar resume {shell_word(str(fit.path))}"


def _longer(fit: Fitted) -> str:
    """How to give this run more sweeps."""
    attrs, diagnosis = fit.tree.attrs, fit.diagnosis
    if attrs.get("adaptive"):  # it was to stop at convergence, and reached its limit first
        limit = f"max_sweeps={4 * int(attrs['sweeps'])}"
        return f"fit again with {limit}." if fit.path is None else f"{_resume(fit)} sampler.{limit}"
    if fit.path is None:
        return "leave out `draws` and `max_sweeps`, and the chains go on until they agree."
    # The effective sample size grows in proportion to the length; aim well past the threshold.
    shortfall = 2 * MIN_ESS / max(np.nan_to_num(diagnosis.min_ess), 1.0)
    draws = max(1000, math.ceil(diagnosis.draws * np.clip(shortfall, 2, 8) / 100) * 100)
    return f"{_resume(fit)} sampler.draws={draws}"


def _advice(fit: Fitted) -> list[str]:
    diagnosis, attrs = fit.diagnosis, fit.tree.attrs
    if not attrs.get("complete", True) and fit.path is not None:
        return [f"Finish the run: {_resume(fit)}"]
    if diagnosis.chains == 1:
        return ["Fit again with several chains: sampler.chains=4."]

    advice = [f"Run longer: {_longer(fit)}"]
    if not _disagree(diagnosis):
        return advice

    if attrs.get("sweep", "full") != "full":
        advice.append("Use sampler.sweep=full, whose extra moves cross between clusterings.")
    if attrs.get("prior", "auto") != "auto":
        advice.append("Use prior=auto: under a wider prior, chains open and close clusters slowly.")
    if diagnosis.apart is not None:
        advice.append(
            "Fit again with sampler.chains=8, to see how often each answer is found. Do not just "
            "drop the odd chain: it may have found a clustering that the others missed."
        )
    if diagnosis.source.specification.mixture.clustered:
        advice.append(
            "If longer runs still disagree, the data support more than one clustering. Look for "
            "outlying values in the subjects that fit.diagnostics() names, or use fewer covariates."
        )
    return advice


def _warnings(fit: Fitted) -> list[str]:
    diagnosis, warnings = fit.diagnosis, []
    if not fit.tree.attrs.get("complete", True):
        warnings.append(
            f"The run is unfinished: these results use the {diagnosis.draws:,} draws a chain that "
            "it has kept so far."
            if diagnosis.draws
            else "The run is unfinished."
        )
    if diagnosis.last_component > LAST_COMPONENT_SHARE:
        components = fit.draws.components
        warnings.append(
            f"The last of the {components} components holds subjects in "
            f"{diagnosis.last_component:.0%} of the draws, so `components` is too small and may be "
            f"limiting the clusters. Fit again with components={max(2 * components, 25)}."
        )
    return warnings
