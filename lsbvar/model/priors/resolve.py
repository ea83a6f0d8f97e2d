"""From a panel and a user's prior to every hyperparameter."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from lsbvar.errors import InputError, LsbvarWarning, unknown
from lsbvar.model.priors.defaults import auto_prior, paper_prior
from lsbvar.model.priors.hyperparameters import Hyperparameters
from lsbvar.model.priors.stated import Prior, as_covariance, as_vector
from lsbvar.model.series import Series, as_series
from lsbvar.validation import require_count

if TYPE_CHECKING:
    from lsbvar.data.panel import Panel

MODELS = ("lsb", "dp", "parametric", "linear_ddp")
MAX_COMPONENTS = 1000  # the allocation step multiplies that many factors of up to 2
MAX_ATOM_ENTRIES = 1000

# Dimensions after (chain, draw) of the variables in a block of draws.
DIMS = {
    "Phi": ("component", "response", "lagged"),
    "Omega": ("component", "response", "lagged", "baseline"),
    "B": ("response", "varying"),
    "Gamma": ("response", "baseline"),
    "Sigma": ("response", "response_bis"),
    "alpha": ("stick", "membership"),
    "alpha_scale": ("membership",),
    "nu": ("stick",),
    "phi_mean": ("response", "lagged"),
    "allocation": ("subject",),
    "n_clusters": (),
    "log_likelihood": ("subject",),
    "imputed": ("missing",),
}
_PRIOR_DIMS = {
    "phi_mean": ("atom_entry",),
    "V_scale": ("atom_entry", "atom_entry_bis"),
    "Sigma_scale": ("response", "response_bis"),
    "G_cov": ("G_entry", "G_entry_bis"),
    **{f"alpha_{part}": ("membership",) for part in ("mean", "var", "spread", "centre")},
}
_BASE_MEASURE = ("phi_mean", "phi_strength", "V_scale", "V_df")


def resolve_prior(
    panel: Panel, model: str, components: int, prior: Prior | str, seed: int
) -> xr.Dataset:
    """Every hyperparameter for these data, as variables named `prior_*`."""
    components = check_model(panel, model, components)
    if isinstance(prior, str):
        prior = Prior(base=prior)
    if not isinstance(prior, Prior):
        raise InputError(f"prior must be 'auto', 'paper' or an lsbvar.Prior, not {prior!r}.")
    series = as_series(panel)
    if prior.base == "paper":
        base = paper_prior(series, panel.responses)
    else:
        standardized = panel.coding["options"].get("standardize", True)
        base = auto_prior(series, model, panel.responses, standardized)
    resolved = base._replace(
        **_atom_fields(prior, base, series, model),
        **_noise_fields(prior, base),
        **_stick_fields(prior, series, model, components, seed),
        G_cov=_coefficient_covariance(prior, base, series),
    )
    return xr.Dataset(
        {
            f"prior_{name}": (_PRIOR_DIMS.get(name, ()), np.asarray(value, dtype=float))
            for name, value in resolved._asdict().items()
        }
    )


def check_model(panel: Panel, model: str, components: int) -> int:
    """The number of components that the model has."""
    if model not in MODELS:
        raise unknown("model", model, MODELS)
    components = require_count("components", components, most=MAX_COMPONENTS)
    entries = len(panel.responses) ** 2 * (len(panel.baseline) if model == "linear_ddp" else 1)
    if entries > MAX_ATOM_ENTRIES:
        raise InputError(
            f"Each cluster of {model} would have {entries:,} coefficients, and the limit is "
            f"{MAX_ATOM_ENTRIES:,}. Use fewer responses or fewer baseline covariates."
        )
    return 1 if model == "parametric" else components


def _degrees_of_freedom(name: str, value: float, size: int) -> float:
    if value <= size - 1:
        raise InputError(
            f"prior.{name} is {value:g}, but the inverse-Wishart law of a {size} × {size} matrix "
            f"needs more than {size - 1} degrees of freedom."
        )
    return float(value)


def _atom_fields(prior: Prior, base: Hyperparameters, series: Series, model: str) -> dict[str, Any]:
    given = prior.given()
    stated = [name for name in _BASE_MEASURE if name in given]
    if model == "linear_ddp":
        if prior.base == "paper" or "Omega_var" in given or len(stated) == len(_BASE_MEASURE):
            size = series.y.shape[2] ** 2 * series.z.shape[1]
            variance = as_covariance("Omega_var", given.get("Omega_var", 1.0), size)
            return {"hierarchical": False, "phi_mean": np.zeros(size), "V_scale": variance}
        if stated:
            warnings.warn(
                f"linear_ddp does not use prior.{', prior.'.join(stated)}. "
                "The prior of its atoms is set by prior.Omega_var.",
                LsbvarWarning,
                stacklevel=3,
            )
        return {}
    size = len(base.phi_mean)
    return {
        "phi_mean": as_vector("phi_mean", given.get("phi_mean", base.phi_mean), size),
        "phi_strength": given.get("phi_strength", base.phi_strength),
        "V_scale": _covariance(prior, "V_scale", base.V_scale),
        "V_df": _degrees_of_freedom("V_df", given.get("V_df", base.V_df), size),
    }


def _covariance(prior: Prior, name: str, default: np.ndarray) -> np.ndarray:
    value = getattr(prior, name)
    return default if value is None else as_covariance(name, value, len(default))


def _noise_fields(prior: Prior, base: Hyperparameters) -> dict[str, Any]:
    df = prior.given().get("Sigma_df", base.Sigma_df)
    return {
        "Sigma_scale": _covariance(prior, "Sigma_scale", base.Sigma_scale),
        "Sigma_df": _degrees_of_freedom("Sigma_df", df, len(base.Sigma_scale)),
    }


def _coefficient_covariance(prior: Prior, base: Hyperparameters, series: Series) -> np.ndarray:
    """Once either variance is given, B and Γ are independent, and the other keeps its margin."""
    if prior.B_var is None and prior.Gamma_var is None:
        return base.G_cov
    entry = np.arange(len(base.G_cov)).reshape(series.y.shape[2], -1)
    covariance = np.zeros_like(base.G_cov)
    blocks = np.split(entry, [series.x.shape[2]], axis=1)
    for name, entries in zip(("B_var", "Gamma_var"), blocks, strict=True):
        block = np.ix_(entries.ravel(), entries.ravel())
        covariance[block] = _covariance(prior, name, base.G_cov[block])
    return covariance


def _stick_fields(
    prior: Prior, series: Series, model: str, components: int, seed: int
) -> dict[str, Any]:
    m = series.w.shape[1]
    fields: dict[str, Any] = {} if prior.dp_mass is None else {"dp_mass": prior.dp_mass}
    variance = prior.alpha_var
    if prior.expected_clusters is not None and model == "lsb":
        from lsbvar.model.elicit import choose_alpha_var

        if prior.alpha_mean is not None and np.any(prior.alpha_mean):
            raise InputError("prior.expected_clusters assumes that prior.alpha_mean is 0.")
        variance = choose_alpha_var(series.w, prior.expected_clusters, components, seed)
    elif prior.expected_clusters is not None:
        warnings.warn(
            f"prior.expected_clusters sets the sticks of lsb, and has no effect on {model}.",
            LsbvarWarning,
            stacklevel=3,
        )
    if variance is not None:
        fields["alpha_var"] = as_vector("alpha_var", variance, m)
        if (fields["alpha_var"] <= 0).any():
            raise InputError("prior.alpha_var holds variances, which must be positive.")
        fields["alpha_spread"] = fields["alpha_centre"] = np.zeros(m)
    if prior.alpha_mean is not None:
        fields["alpha_mean"] = as_vector("alpha_mean", prior.alpha_mean, m)
        fields["alpha_centre"] = np.zeros(m)
    return fields
