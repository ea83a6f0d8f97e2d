"""What the study fixes: its prior, its forecasting tasks, and the settings of its fits."""

from __future__ import annotations

from dataclasses import dataclass

from lsbvar.errors import unknown
from lsbvar.model.mixtures import MAX_COMPONENTS
from lsbvar.model.priors.stated import Prior
from lsbvar.sampler.problem import SWEEPS
from lsbvar.validation import LARGEST, require_count

#: The paper's names for its scenarios, by the name that `simulate` takes.
SCENARIOS = {"1": "I", "2": "II", "3": "III"}
ORACLE = "oracle"
#: Where the two covariates enter a fit: its weights alone, or Γ z too. The paper's `dp` is blind to
#: them. Given Γ z, it explains scenarios I and III with one cluster, and the contrast is lost.
COVARIATES = ("weights", "both")

PRIOR = Prior(
    phi_mean=0.0,
    phi_strength=0.1,
    V_scale=1.0,
    V_df=11,
    Sigma_scale=5.0,
    Sigma_df=5,
    B_var=1.0,
    Gamma_var=1.0,
    alpha_mean=0.0,
    alpha_var=1.0,
    dp_mass=1.0,
    Omega_var=1.0,
)

#: The visits that are known of a new subject (OOS), and of a fitted one that is cut short (INS).
KNOWN_VISITS = {"oos": 1, "ins": 5}
BAND = 0.95
#: The covariates at which the predictive law of Φ is shown.
PHI_POINTS = ((-3, 0), (3, 0), (0, 0))


@dataclass(frozen=True)
class Settings:
    """All that a replicate's result depends on, besides its scenario, model and number."""

    subjects: int = 300
    components: int = 25
    sweep: str = "full"
    chains: int = 2
    warmup: int = 500
    draws: int = 500
    thin: int = 1
    seed: int = 1
    covariates: str = "weights"

    def __post_init__(self) -> None:
        if self.sweep not in SWEEPS:
            raise unknown("sweep", self.sweep, SWEEPS)
        if self.covariates not in COVARIATES:
            raise unknown("place for the covariates", self.covariates, COVARIATES)
        limits = {
            "subjects": (15, 100_000),
            "components": (1, MAX_COMPONENTS),
            "chains": (1, LARGEST),
            "warmup": (0, LARGEST),
            "draws": (1, LARGEST),
            "thin": (1, LARGEST),
            "seed": (0, LARGEST),
        }
        for name, (least, most) in limits.items():
            count = require_count(name, getattr(self, name), least=least, most=most)
            object.__setattr__(self, name, count)

    @property
    def cut_subjects(self) -> int:
        """How many of the fitted subjects lose their later visits: 100 of the paper's 300."""
        return self.subjects // 3
