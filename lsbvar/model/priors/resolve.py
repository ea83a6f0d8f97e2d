"""From a panel and a user's prior to every hyperparameter."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from lsbvar.errors import InputError, LsbvarWarning
from lsbvar.model.mixtures import Mixture
from lsbvar.model.priors.defaults import auto_prior, paper_prior, stick_prior
from lsbvar.model.priors.hyperparameters import Hyperparameters
from lsbvar.model.priors.mixed import MixedPrior, mixed_prior
from lsbvar.model.priors.stated import Prior, as_covariance, as_vector
from lsbvar.model.series import Series, as_series
from lsbvar.model.specification import Specification
from lsbvar.model.structure import Structure

if TYPE_CHECKING:
    from lsbvar.data.panel import Panel

_PRIOR_DIMS = {
    "phi_mean": ("atom_entry",),
    "V_scale": ("atom_entry", "atom_entry_bis"),
    "Sigma_scale": ("response", "response_bis"),
    "G_cov": ("G_entry", "G_entry_bis"),
    **{f"alpha_{part}": ("membership",) for part in ("mean", "var", "spread", "centre")},
    "shared_scale": ("shared_group",),
    "cluster_var": ("cluster_group",),
    "noise_rate": ("response",),
    **dict.fromkeys(("df_range", "power_law"), ("pair",)),
}
_STICKS = ("alpha_mean", "alpha_var", "expected_clusters", "dp_mass")
_BASE_MEASURE = ("phi_mean", "phi_strength", "V_scale", "V_df")


def resolve_prior(
    panel: Panel, specification: Specification, prior: Prior | str, seed: int
) -> xr.Dataset:
    """Every hyperparameter for these data, as variables named `prior_*`."""
    if isinstance(prior, str):
        prior = Prior(base=prior)
    if not isinstance(prior, Prior):
        raise InputError(f"prior must be 'auto', 'paper' or an lsbvar.Prior, not {prior!r}.")
    series, mixture = as_series(panel), specification.mixture
    standardized = panel.coding["options"].get("standardize", True)
    resolved: Hyperparameters | MixedPrior
    if specification.paper:
        if prior.base == "paper":
            base = paper_prior(series, panel.responses)
        else:
            base = auto_prior(series, mixture, panel.responses, standardized)
        resolved = base._replace(
            **_atom_fields(prior, base, series, mixture),
            **_noise_fields(prior, base),
            G_cov=_coefficient_covariance(prior, base, series),
        )
    else:
        check_applies(prior, specification.structure)
        resolved = mixed_prior(panel, specification, stick_prior(series.w, standardized))
    resolved = resolved._replace(**_stick_fields(prior, series, specification, seed))
    return xr.Dataset(
        {
            f"prior_{name}": (_PRIOR_DIMS.get(name, ()), np.asarray(value, dtype=float))
            for name, value in resolved._asdict().items()
        }
    )


def stored_prior(kind: Any, dataset: xr.Dataset) -> Any:
    """The named tuple of this `kind` that `resolve_prior` made into `dataset`."""
    values = (np.array(dataset[f"prior_{name}"]) for name in kind._fields)
    return kind(*(value if value.ndim else value.item() for value in values))


def check_applies(prior: Prior, structure: Structure) -> None:
    """Outside the paper's structure, only the sticks' prior can be stated."""
    names = [f"prior.{name}" for name in prior.given() if name not in _STICKS]
    names += ["prior=paper"] * (prior.base == "paper")
    if names and structure.base != "paper":
        raise InputError(
            f"{names[0]} belongs to the paper's structure. Under structure={structure.base} the "
            f"prior follows the data's scale, and only these can be given: {', '.join(_STICKS)}."
        )


def _degrees_of_freedom(name: str, value: float, size: int) -> float:
    if value <= size - 1:
        raise InputError(
            f"prior.{name} is {value:g}, but the inverse-Wishart law of a {size} × {size} matrix "
            f"needs more than {size - 1} degrees of freedom."
        )
    return float(value)


def _atom_fields(
    prior: Prior, base: Hyperparameters, series: Series, mixture: Mixture
) -> dict[str, Any]:
    given = prior.given()
    stated = [name for name in _BASE_MEASURE if name in given]
    if mixture.modified:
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
    prior: Prior, series: Series, specification: Specification, seed: int
) -> dict[str, Any]:
    m, model, components = series.w.shape[1], specification.model, specification.components
    fields: dict[str, Any] = {} if prior.dp_mass is None else {"dp_mass": prior.dp_mass}
    variance = prior.alpha_var
    if prior.expected_clusters is not None and specification.by_covariates:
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
