"""The methods text of a report, written from what the run stored."""

from __future__ import annotations

from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lsbvar import words
from lsbvar.model.structure import Structure
from lsbvar.report.methods import autoregression, hyperparameters, subject_effects
from lsbvar.text import counted

if TYPE_CHECKING:
    from lsbvar.result import Fit

CITATION = (
    "Beraha M, Guglielmi A, Quintana FA, de Iorio M, Eriksson JG and Yap F. Bayesian Nonparametric "
    "Vector Autoregressive Models via a Logit Stick-breaking Prior: an Application to Child "
    "Obesity."
)
MODELS = {
    "lsb": "Logit stick-breaking model",
    "dp": "Dirichlet process model",
    "parametric": "Parametric model",
    "linear_ddp": "Linear dependent Dirichlet process model",
}
_SWEEPS = {
    "full": "a Gibbs sampler with added Metropolis–Hastings moves",
    "gibbs": "a Gibbs sampler",
    "reference": "a Gibbs sampler (the reference implementation)",
}


def label(fit: Fit) -> str:
    """The model in a line."""
    specification = fit.draws.specification
    model, structure = specification.model, specification.structure
    usual = Structure(structure.base).as_config()
    changed = [
        f"{key}={value}" for key, value in structure.as_config().items() if value != usual[key]
    ]
    options = ", ".join([f"model={model}", f"structure={structure.base}", *changed]).replace(
        "'", ""
    )
    return f"{MODELS[model]} ({options})."


def meaning(fit: Fit) -> str:
    """What it is to share a cluster."""
    return str(_structure(fit).meaning(fit))


def paragraphs(fit: Fit) -> list[str]:
    structure = _structure(fit)
    return [
        " ".join([_data(fit), structure.model(fit), _mixture(fit)]),
        " ".join([structure.prior(fit), hyperparameters.stick_sentence(fit)]).rstrip(),
        _sampling(fit),
        _software(fit),
    ]


def prior_table(fit: Fit) -> pd.DataFrame:
    """The hyperparameters that the model used, with their names in `lsbvar.Prior`."""
    rows = [*_structure(fit).prior_rows(fit), *hyperparameters.stick_rows(fit)]
    return pd.DataFrame(
        [(name, what, hyperparameters.brief(values)) for name, what, values in rows if values.size],
        columns=["Option", "Meaning", "Value"],
    )


def _structure(fit: Fit) -> ModuleType:
    return autoregression if fit.draws.specification.paper else subject_effects


def _data(fit: Fit) -> str:
    panel = fit.panel
    inside = int((panel.stop - panel.start).sum()) * len(panel.responses)
    missing = 1 - np.isfinite(panel.y).sum() / inside
    text = (
        f"We modelled {words.listed(panel.responses, 30)} in "
        f"{counted(len(panel.subjects), 'subject')}, at up to {counted(len(panel.times), 'visit')}"
        f"{', each at its true time' * (panel.exact_times is not None)}."
    )
    if dropped := len(panel.dropped):
        text += f" We excluded {counted(dropped, 'further subject')}."
    if missing > 0:
        text += (
            f" Values missing within a subject's follow-up ({words.percent(missing)}) were taken "
            "to be missing at random, and imputed in every sweep."
        )
    return text


def _mixture(fit: Fit) -> str:
    specification, panel = fit.draws.specification, fit.panel
    mixture, own = specification.mixture, _structure(fit).own_part(fit)
    cut = f"truncated at {specification.components} components"
    if not mixture.clustered:
        return "All subjects formed one cluster."
    if mixture.modified:
        return (
            f"Each subject's {own} was linear in z, with coefficients from a Dirichlet process "
            f"mixture, {cut}."
        )
    if not mixture.logit:
        return f"Each subject's {own} came from a Dirichlet process mixture, {cut}."
    drivers = words.listed(panel.membership[1:], 30) or "no covariate"
    return (
        f"Each subject's {own} came from a logit stick-breaking mixture, {cut}, whose weights "
        f"depended on {drivers}."
    )


def _sampling(fit: Fit) -> str:
    attrs, summary = fit.tree.attrs, fit.summary()
    thin, mixture = int(attrs.get("thin", 1)), fit.draws.specification.mixture
    text = (
        f"We ran {counted(summary['chains'], 'chain')} of "
        f"{_SWEEPS.get(str(attrs.get('sweep')), 'a Gibbs sampler')} for "
        f"{counted(summary['sweeps'], 'sweep')}{' each' * (summary['chains'] > 1)} (seed "
        f"{attrs.get('seed')}), discarded the first {int(attrs.get('warmup', 0)):,}, and kept "
        f"{counted(summary['draws'], 'draw')} a chain"
        + (f", one in {thin:,} sweeps. " if thin > 1 else ". ")
    )
    if not summary["complete"]:
        text += "The run was not finished. "
    if summary["max_rhat"] is not None and summary["min_ess"] is not None:
        text += (
            "Over all quantities that are free of component labels, the largest rank-normalised "
            f"split R-hat was {words.rhat(summary['max_rhat'])} and the smallest bulk effective "
            f"sample size {int(summary['min_ess']):,}. "
        )
    met = "met" if summary["converged"] else "did not meet"
    text += f"The run {met} the convergence criteria."
    if summary["draws"] and mixture.clustered:
        text += " We found the partition of least posterior expected Binder loss"
        if not mixture.modified:
            text += (
                ", after merging, in each draw, components that one subject's data could not "
                "tell apart"
            )
        text += (
            ". The main clusters are its clusters with at least 5% of the subjects. Each subject "
            "went to the likeliest of them, unless it more probably belonged to none."
        )
    return text


def _software(fit: Fit) -> str:
    versions = fit.tree.attrs.get("versions", {})
    listed = words.listed((f"{name} {version}" for name, version in versions.items()), 20)
    return f"The analysis used {listed or 'lsbvar'}."
