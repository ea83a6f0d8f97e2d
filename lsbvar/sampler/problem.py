"""What a chain samples from: the data and the prior as plain arrays, in the data's units."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from lsbvar.errors import unknown
from lsbvar.model.mixtures import MIXTURES, Mixture
from lsbvar.model.priors.hyperparameters import Hyperparameters
from lsbvar.model.priors.mixed import MixedPrior
from lsbvar.model.priors.resolve import stored_prior
from lsbvar.model.series import Series, as_series, modifiers
from lsbvar.model.specification import Specification
from lsbvar.model.standardised import Standardised
from lsbvar.sampler.mixed.problem import MixedProblem

if TYPE_CHECKING:
    import xarray as xr

    from lsbvar.data.panel import Panel

SWEEPS = ("full", "gibbs", "reference")


@dataclass(frozen=True, eq=False)
class Problem:
    """A posterior of the paper's structure, and the sweep that samples it."""

    package: ClassVar[str] = "lsbvar.sampler"  # with its starts, draws, reference and compiled

    model: str
    sweep: str
    components: int
    series: Series
    prior: Hyperparameters
    missing: np.ndarray  # series.missing()

    @property
    def mixture(self) -> Mixture:
        return MIXTURES[self.model]

    @property
    def modifiers(self) -> np.ndarray:
        return modifiers(self.series, self.mixture)

    @property
    def stick_design(self) -> np.ndarray:
        """(N, m): logit ν_h = design @ α_h. A stick of `dp` is an intercept alone."""
        if self.mixture.logit:
            return self.series.w - self.prior.alpha_centre
        return self.series.w[:, :1]


AnyProblem = Problem | MixedProblem


def build_problem(
    panel: Panel, specification: Specification, prior_dataset: xr.Dataset, sweep: str
) -> AnyProblem:
    """The posterior to sample, given the prior that `resolve_prior` returned or a run stored."""
    if sweep not in SWEEPS:
        raise unknown("sweep", sweep, SWEEPS)
    if not specification.paper:
        standardised = Standardised.of(specification, panel)
        prior = stored_prior(MixedPrior, prior_dataset)
        return MixedProblem(
            specification, sweep, standardised, panel.w, prior, standardised.missing()
        )
    series, model, components = as_series(panel), specification.model, specification.components
    prior = stored_prior(Hyperparameters, prior_dataset)
    return Problem(model, sweep, components, series, prior, series.missing())
