"""The methods text of a report, written from what the run stored."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lsbvar import words
from lsbvar.posterior.fitted import structure_name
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
_TRENDS = {"linear": "", "sqrt": "the square root of ", "log": "the logarithm of "}
_SWEEPS = {
    "full": "a Gibbs sampler with added Metropolis–Hastings moves",
    "gibbs": "a Gibbs sampler",
    "reference": "a Gibbs sampler (the reference implementation)",
}
_MOST_NUMBERS = 16  # of one hyperparameter, in the table


def paragraphs(fit: Fit) -> list[str]:
    return [_model(fit), _prior(fit), _sampling(fit), _software(fit)]


def label(fit: Fit) -> str:
    """The model in a line."""
    return f"{MODELS[fit.draws.model]} (model={fit.draws.model}, structure={structure_name(fit)})."


def meaning(fit: Fit) -> list[str]:
    """What it is to share a cluster."""
    return [
        "A cluster is a group of subjects that share the way in which one visit leads to the next. "
        "Its subjects may start from very different values."
    ]


def dynamics_note(fit: Fit) -> str:
    return " Φ is taken at the cluster's mean covariates." * (fit.draws.model == "linear_ddp")


def _stored(fit: Fit, name: str) -> np.ndarray:
    return np.asarray(fit.tree["constant_data"].dataset[f"prior_{name}"].values)


def _model(fit: Fit) -> str:
    panel, model = fit.panel, fit.draws.model
    inside = int((panel.stop - panel.start).sum()) * len(panel.responses)
    missing = 1 - np.isfinite(panel.y).sum() / inside
    text = (
        f"We modelled {words.listed(panel.responses, 20)} in "
        f"{counted(len(panel.subjects), 'subject')}, at up to "
        f"{counted(len(panel.times), 'visit')}, by a Bayesian first-order vector "
        "autoregression with Gaussian errors (Beraha et al.): y(t) = Φ y(t − 1) + "
        f"{'B x(t) + ' * bool(panel.varying)}Γ z + ε(t), with ε ~ N(0, Σ) and one step for each "
        "visit. "
    )
    if panel.varying:
        text += f"The time-varying columns x were {words.listed(panel.varying, 30)}"
        trend = panel.coding.get("trend")
        text += f", the trend being {_TRENDS[trend]}the visit number. " if trend else ". "
    text += f"The baseline columns z were {words.listed(['an intercept', *panel.baseline[1:]], 30)}"
    scaled = (
        panel.coding["options"].get("standardize", True) and (panel.scaling["scale"] != 1).any()
    )
    text += ", with numeric covariates standardised. " if scaled else ". "

    mixture = f"truncated at {fit.tree.attrs['components']} components"
    drivers = words.listed(panel.membership[1:], 30) or "no covariate"
    if panel.membership == panel.baseline and len(panel.baseline) > 1:
        drivers = "the same baseline columns"
    text += {
        "lsb": f"Each subject's Φ came from a logit stick-breaking mixture, {mixture}, whose "
        f"weights depended on {drivers}. ",
        "dp": f"Each subject's Φ came from a Dirichlet process mixture, {mixture}. ",
        "parametric": "All subjects shared one Φ. ",
        "linear_ddp": "Each subject's Φ was linear in z, with coefficients from a Dirichlet "
        f"process mixture, {mixture}. ",
    }[model]
    if panel.first_visit == "condition":
        text += "We conditioned on each subject's first visit."
    else:
        text += "The responses before the first visit were taken to be zero."
    if missing > 0:
        text += (
            f" Values missing within a subject's follow-up ({words.percent(missing)}) were taken "
            "to be missing at random, and imputed in every sweep."
        )
    if dropped := len(panel.dropped):
        text += f" We excluded {counted(dropped, 'further subject')}."
    return text


def _prior(fit: Fit) -> str:
    attrs, model = fit.tree.attrs, fit.draws.model
    text = {
        "auto": "We used lsbvar's default prior, which takes its location and scale from a pooled "
        "least-squares fit to the same data. ",
        "paper": "We used the prior of Beraha et al., centred on a pooled fit to the same data. ",
    }.get(str(attrs.get("prior")), "We set the prior's hyperparameters as tabulated. ")
    if _stored(fit, "hierarchical"):
        text += (
            "The atoms were Gaussian, with a normal–inverse-Wishart hyperprior "
            f"(λ = {_brief(_stored(fit, 'phi_strength'))}, "
            f"{_brief(_stored(fit, 'V_df'))} degrees of freedom); "
        )
    else:
        text += "The atoms were independent Gaussians with mean zero; "
    text += (
        "the regression coefficients were Gaussian with mean zero; and Σ was inverse-Wishart with "
        f"{_brief(_stored(fit, 'Sigma_df'))} degrees of freedom."
    )
    if model in ("dp", "linear_ddp"):
        return f"{text} The Dirichlet process had mass {_brief(_stored(fit, 'dp_mass'))}."
    if model == "parametric":
        return text
    variance = _stored(fit, "alpha_var")
    if _stored(fit, "alpha_spread").any():
        return (
            f"{text} The sticks' coefficients were Gaussian, with variance {_brief(variance[0])} "
            "for the intercept and, for each covariate, a standard deviation with a half-t prior "
            "on 3 degrees of freedom."
        )
    return f"{text} The sticks' coefficients were Gaussian with variance {_brief(variance)}."


def _sampling(fit: Fit) -> str:
    attrs, summary = fit.tree.attrs, fit.summary()
    thin = int(attrs.get("thin", 1))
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
    if summary["draws"] and summary["model"] != "parametric":
        text += " We found the partition of least posterior expected Binder loss"
        if summary["model"] != "linear_ddp":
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


def prior_table(fit: Fit) -> pd.DataFrame:
    """The hyperparameters that the model used, under their names in `lsbvar.Prior`."""
    panel, model = fit.panel, fit.draws.model
    variances = np.diag(_stored(fit, "G_cov")).reshape(len(panel.responses), -1)
    B, Gamma = np.split(variances, [len(panel.varying)], axis=1)
    rows = [("phi_mean", "Prior mean of an atom, row by row", _stored(fit, "phi_mean"))]
    if _stored(fit, "hierarchical"):
        rows += [
            ("phi_strength", "Weight λ of that mean", _stored(fit, "phi_strength")),
            ("V_scale", "Scale of the atoms' covariance (diagonal)", _diagonal(fit, "V_scale")),
            ("V_df", "Its degrees of freedom", _stored(fit, "V_df")),
        ]
    else:
        rows += [("Omega_var", "Variance of an atom (diagonal)", _diagonal(fit, "V_scale"))]
    rows += [
        ("Sigma_scale", "Scale of Σ (diagonal)", _diagonal(fit, "Sigma_scale")),
        ("Sigma_df", "Its degrees of freedom", _stored(fit, "Sigma_df")),
        ("B_var", "Variance of B (diagonal)", B),
        ("Gamma_var", "Variance of Γ (diagonal)", Gamma),
    ]
    if model == "lsb":
        spread = _stored(fit, "alpha_spread")
        rows += [
            ("alpha_mean", "Mean of the sticks' coefficients", _stored(fit, "alpha_mean")),
            ("alpha_var", "Their variance, where fixed", _stored(fit, "alpha_var")[spread == 0]),
            ("", "Half-t scale of their standard deviation, where learnt", spread[spread > 0]),
        ]
    elif model != "parametric":
        rows += [("dp_mass", "Mass of the Dirichlet process", _stored(fit, "dp_mass"))]
    return pd.DataFrame(
        [(name, meaning, _brief(values)) for name, meaning, values in rows if values.size],
        columns=["Option", "Meaning", "Value"],
    )


def _diagonal(fit: Fit, name: str) -> np.ndarray:
    return np.diag(_stored(fit, name))


def _brief(values: np.ndarray) -> str:
    """One number if all are the same, else the first few."""
    flat = np.ravel(values)
    flat = flat[:1] if (flat == flat[0]).all() else flat
    texts = [words.level(float(value)) for value in flat[:_MOST_NUMBERS]]
    return "; ".join(texts) + "; …" * (len(flat) > _MOST_NUMBERS)
