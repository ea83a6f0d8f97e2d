"""The model and the prior of the paper's structure, in words."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from lsbvar import words
from lsbvar.report.methods.hyperparameters import Row, brief, stored

if TYPE_CHECKING:
    from lsbvar.result import Fit

_TRENDS = {"linear": "", "sqrt": "the square root of ", "log": "the logarithm of "}


def meaning(fit: Fit) -> str:
    return (
        "A cluster is a group of subjects that share the way in which one visit leads to the next. "
        "Its subjects may start from very different values."
    )


def own_part(fit: Fit) -> str:
    """What a subject takes from its cluster."""
    return "Φ"


def model(fit: Fit) -> str:
    panel = fit.panel
    text = (
        "We used a Bayesian first-order vector autoregression with Gaussian errors (Beraha et "
        f"al.): y(t) = Φ y(t − 1) + {'B x(t) + ' * bool(panel.varying)}Γ z + ε(t), with "
        "ε ~ N(0, Σ) and one step for each visit. "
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
    if panel.first_visit == "condition":
        return f"{text}We conditioned on each subject's first visit."
    return f"{text}The responses before the first visit were taken to be zero."


def prior(fit: Fit) -> str:
    text = {
        "auto": "We used lsbvar's default prior, which takes its location and scale from a pooled "
        "least-squares fit to the same data. ",
        "paper": "We used the prior of Beraha et al., centred on a pooled fit to the same data. ",
    }.get(str(fit.tree.attrs.get("prior")), "We set the prior's hyperparameters as tabulated. ")
    if stored(fit, "hierarchical"):
        text += (
            "The atoms were Gaussian, with a normal–inverse-Wishart hyperprior "
            f"(λ = {brief(stored(fit, 'phi_strength'))}, "
            f"{brief(stored(fit, 'V_df'))} degrees of freedom); "
        )
    else:
        text += "The atoms were independent Gaussians with mean zero; "
    return text + (
        "the regression coefficients were Gaussian with mean zero; and Σ was inverse-Wishart with "
        f"{brief(stored(fit, 'Sigma_df'))} degrees of freedom."
    )


def prior_rows(fit: Fit) -> list[Row]:
    panel = fit.panel
    variances = np.diag(stored(fit, "G_cov")).reshape(len(panel.responses), -1)
    B, Gamma = np.split(variances, [len(panel.varying)], axis=1)
    rows = [("phi_mean", "Prior mean of an atom, row by row", stored(fit, "phi_mean"))]
    if stored(fit, "hierarchical"):
        rows += [
            ("phi_strength", "Weight λ of that mean", stored(fit, "phi_strength")),
            ("V_scale", "Scale of the atoms' covariance (diagonal)", _diagonal(fit, "V_scale")),
            ("V_df", "Its degrees of freedom", stored(fit, "V_df")),
        ]
    else:
        rows += [("Omega_var", "Variance of an atom (diagonal)", _diagonal(fit, "V_scale"))]
    rows += [
        ("Sigma_scale", "Scale of Σ (diagonal)", _diagonal(fit, "Sigma_scale")),
        ("Sigma_df", "Its degrees of freedom", stored(fit, "Sigma_df")),
        ("B_var", "Variance of B (diagonal)", B),
        ("Gamma_var", "Variance of Γ (diagonal)", Gamma),
    ]
    return rows


def _diagonal(fit: Fit, name: str) -> np.ndarray:
    return np.diag(stored(fit, name))
