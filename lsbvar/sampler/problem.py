"""What a chain samples from: the data and the prior as plain arrays, in the data's units."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from lsbvar.errors import unknown
from lsbvar.model.priors.hyperparameters import Hyperparameters
from lsbvar.model.priors.resolve import check_model
from lsbvar.model.series import Series, as_series, modifiers

if TYPE_CHECKING:
    import xarray as xr

    from lsbvar.data.panel import Panel

SWEEPS = ("full", "gibbs", "reference")


@dataclass(frozen=True, eq=False)
class Problem:
    """A posterior, and the sweep that samples it."""

    model: str
    sweep: str
    components: int
    series: Series
    prior: Hyperparameters
    missing: np.ndarray  # series.missing()

    @property
    def modifiers(self) -> np.ndarray:
        return modifiers(self.series, self.model)

    @property
    def stick_design(self) -> np.ndarray:
        """(N, m): logit ν_h = design @ α_h. A stick of `dp` is an intercept alone."""
        if self.model == "lsb":
            return self.series.w - self.prior.alpha_centre
        return self.series.w[:, :1]


def build_problem(
    panel: Panel, model: str, components: int, prior_dataset: xr.Dataset, sweep: str
) -> Problem:
    """The posterior to sample, given the prior that `resolve_prior` returned or a run stored."""
    components = check_model(panel, model, components)
    if sweep not in SWEEPS:
        raise unknown("sweep", sweep, SWEEPS)
    values = (np.array(prior_dataset[f"prior_{name}"]) for name in Hyperparameters._fields)
    fields: list[Any] = [value if value.ndim else value.item() for value in values]
    series = as_series(panel)
    return Problem(model, sweep, components, series, Hyperparameters(*fields), series.missing())
