"""The model and the prior of `growth` and `diary`, in words, from the run's specification."""

from __future__ import annotations

from typing import TYPE_CHECKING

from lsbvar import words
from lsbvar.data.design import columns_used
from lsbvar.model.regressors import CLUSTER, SHARED
from lsbvar.report.methods.hyperparameters import Row, brief, stored

if TYPE_CHECKING:
    from lsbvar.result import Fit

_TRAITS = {
    "level": "how high they run",
    "shape": "the course that they take over time",
    "dynamics": "the way in which one visit leads to the next",
}
_VISITS = ("", "the visit before", "the two visits before", "the three visits before")


def meaning(fit: Fit) -> str:
    structure, panel = fit.draws.specification.structure, fit.panel
    if structure.base == "diary":
        own = " Each keeps its own mean and variability, so neither decides its cluster."
        return (
            "A cluster is a group of subjects whose responses follow on from one another in the "
            f"same way.{own * structure.subject_effects}"
        )
    traits = words.listed(_TRAITS[trait] for trait in structure.cluster_by)
    text = f"A cluster is a group of subjects that are alike in {traits}."
    if structure.subject_effects:
        text += " Subjects still vary about their cluster's curve, each in its own way."
    if names := columns_used(panel.coding["baseline"]):
        text += (
            f" The clusters are net of {words.listed(names)}: they group subjects by how they "
            "differ from others with the same covariates. To have the clusters take in a "
            "covariate's effect, give it as data.membership and not as data.baseline."
        )
    return text


def own_part(fit: Fit) -> str:
    """What a subject takes from its cluster."""
    return "cluster"


def model(fit: Fit) -> str:
    structure = fit.draws.specification.structure
    sentences = _diary(fit) if structure.base == "diary" else _growth(fit)
    if fit.panel.breaks is not None:
        gap = fit.panel.coding["options"].get("max_gap")
        after = "each day's first beep" if gap is None else f"a visit after a gap of over {gap:g}"
        unit = fit.panel.coding["clock"]["unit"]
        sentences.append(f"No lag reached {after}{f' {unit}' if gap and unit else ''}.")
    return " ".join([*sentences, _noise(fit)])


def _regressors(fit: Fit) -> list[str]:
    specification, panel = fit.draws.specification, fit.panel
    lags = max(0, *(regressor.lag for regressor in specification.regressors))
    several = len(panel.responses) > 1
    varying = [name for j, name in enumerate(panel.varying) if f"x{j}" in specification.features]
    baseline = sorted({regressor.covariate for regressor in specification.regressors} - {0})
    parts = [
        f"{'all responses' if several else 'its value'} at {_VISITS[lags]}" * (lags > 0),
        "the responses listed before it at the same visit" * several,
        f"the baseline columns ({words.listed((panel.baseline[j] for j in baseline), 30)})"
        * bool(baseline),
        f"the time-varying columns ({words.listed(varying, 30)})" * bool(varying),
    ]
    return list(filter(None, parts))


def _growth(fit: Fit) -> list[str]:
    specification, exact = fit.draws.specification, fit.panel.exact_times is not None
    structure, own = specification.structure, specification.of(CLUSTER)
    mean = "a smooth mean curve" if exact else "a free mean curve"
    sentences = [
        "We used a Bayesian growth mixture with autoregressive terms, which extends the model of "
        "Beraha et al., and modelled the first visit too. Each response was centred on the "
        "cohort's mean curve, divided by its pooled standard deviation, and regressed on: "
        f"{'; '.join([mean, *_regressors(fit)])}."
    ]
    if any(regressor.group.endswith("over time") for regressor in specification.of(SHARED)):
        spacing = ", and those of the first lag with the time since the visit before" * (
            exact and structure.lags > 0
        )
        sentences.append(f"Coefficients could change smoothly with time{spacing}.")
    curve = ("a slope", "a slope and a bend")[any("bend" in r.feature for r in own)]
    parts = {
        "level": "level (at the first visit, and at later ones)",
        "shape": f"shape ({curve} in time)",
        "dynamics": "dynamics (the coefficients of the first lag)",
    }
    if specification.mixture.clustered:
        present = [trait for trait in structure.cluster_by if trait in {r.group for r in own}]
        sentences.append(f"Clusters differed in {words.listed(parts[trait] for trait in present)}.")
    if structure.subject_effects:
        sloped = "later*slope" in specification.effects
        effects = words.listed(["first value", "level", *["slope"] * sloped])
        sentences.append(f"Each subject had correlated Gaussian effects on its {effects}.")
    return sentences


def _diary(fit: Fit) -> list[str]:
    specification = fit.draws.specification
    whose = "the cohort's" if len(specification.frame.knots) else "the subject's own"
    same = " and in those of the same visit" * any(r.lag == 0 for r in specification.of(CLUSTER))
    return [
        "We used a Bayesian mixture of vector autoregressions, which extends the model of Beraha "
        f"et al. Each response was centred on {whose} mean, divided by {whose} standard "
        f"deviation, and regressed on: {'; '.join(_regressors(fit))}.",
        *[f"Clusters differed in the coefficients of the first lag{same}."]
        * specification.mixture.clustered,
        "Lagged networks show the reduced-form coefficients in those standard deviations, and "
        "same-time networks the partial correlations of the errors.",
    ]


def _noise(fit: Fit) -> str:
    specification = fit.draws.specification
    structure, frame = specification.structure, specification.frame
    law = "Student-t, with learnt degrees of freedom" if structure.errors == "t" else "Gaussian"
    by = [
        "over time" if len(frame.later_edges) else "between visits with and without a lag",
        *["with the time since the visit before"] * bool(frame.spacing),
        *["between subjects"] * structure.subject_effects,
    ]
    return f"Errors were {law}, and their variance differed {words.listed(by)}."


def prior(fit: Fit) -> str:
    specification = fit.draws.specification
    sentences = [
        "We used lsbvar's default prior, whose scales come from a pooled least-squares fit to the "
        "same data. On the standardised scale, the main shared coefficients were Gaussian with "
        f"variance {brief(stored(fit, 'free_var'))}."
    ]
    if stored(fit, "shared_scale").size:
        sentences.append("The others were shrunk to zero in groups, each with a half-Cauchy scale.")
    sentences.append(
        "The clusters' departures from those were Gaussian, with scaled inverse-χ² variances on "
        f"{brief(stored(fit, 'cluster_df'))} degrees of freedom."
    )
    if specification.effects:
        sentences.append("The covariance of the subject effects had a Huang–Wand prior.")
    if specification.scaled:
        low, high = stored(fit, "df_range")
        sentences.append(f"Learnt degrees of freedom were log-uniform from {low:g} to {high:g}.")
    return " ".join(sentences)


def prior_rows(fit: Fit) -> list[Row]:
    specification = fit.draws.specification
    meanings = {
        "free_var": "Variance of a main shared coefficient",
        "shared_scale": "Half-Cauchy scale of each shrunk group",
        "cluster_var": "Scale of the variance among clusters, by group",
        "cluster_df": "Its degrees of freedom",
        "effect_scale": "Huang–Wand scale of the subject effects" * bool(specification.effects),
        "effect_df": "Its degrees of freedom" * bool(specification.effects),
        "noise_shape": "Gamma shape of the noise precision",
        "noise_rate": "Its rate, by response",
        "class_df": "Degrees of freedom of the noise's change over time",
        "df_range": "Range of the learnt degrees of freedom" * specification.scaled,
        "power_law": "Mean and standard deviation of the power of the spacing in the noise"
        * bool(specification.frame.spacing),
    }
    return [("", meaning, stored(fit, name)) for name, meaning in meanings.items() if meaning]
