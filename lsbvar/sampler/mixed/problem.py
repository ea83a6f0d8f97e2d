"""What a chain of `growth` or `diary` samples from."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from lsbvar.model.mixtures import Mixture
from lsbvar.model.priors.mixed import MixedPrior
from lsbvar.model.specification import Specification
from lsbvar.model.standardised import Standardised


@dataclass(frozen=True, eq=False)
class MixedProblem:
    package: ClassVar[str] = "lsbvar.sampler.mixed"

    specification: Specification
    sweep: str
    series: Standardised
    w: np.ndarray  # (N, m)
    prior: MixedPrior
    missing: np.ndarray  # series.missing()

    @property
    def components(self) -> int:
        return self.specification.components

    @property
    def mixture(self) -> Mixture:
        return self.specification.mixture

    @property
    def stick_design(self) -> np.ndarray:
        """(N, m): logit ν_h = design @ α_h. A stick of `dp` is an intercept alone."""
        return self.w - self.prior.alpha_centre if self.mixture.logit else self.w[:, :1]

    @property
    def log_constant(self) -> np.ndarray:
        """(N,) the part of the log-likelihood, in the data's units, that no parameter touches."""
        seen = np.isfinite(self.series.y).sum(axis=1)
        return -(seen * np.log(np.sqrt(2 * np.pi) * self.series.scale)).sum(axis=1)
