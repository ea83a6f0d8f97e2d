"""A birth cohort of the paper's shape, drawn from the logit stick-breaking model itself.

The numbers are invented, to give believable growth and a hard problem: neighbouring clusters
differ by about one noise standard deviation a visit, and most covariates that move a child's
level also move its cluster.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from lsbvar.model.simulator import autoregress
from lsbvar.simulation.truth import Simulation, long_table

_VISITS = 14
_RESPONSES = ("height", "weight")
_FORMULA = (
    "mother_age + parity + glucose_fasting + glucose_2h + mother_bmi + gestational_age"
    " + education + sex * ethnicity"
)

# The centre and scale at which each numeric covariate enters the design.
_NUMERIC = {
    "mother_age": (31.0, 5.0),
    "parity": (0.9, 0.95),
    "glucose_fasting": (4.4, 0.45),
    "glucose_2h": (6.5, 1.4),
    "mother_bmi": (22.7, 3.9),
    "gestational_age": (38.8, 1.3),
}

# By design column: Γ for height (cm) and weight (kg), then α for the five sticks.
# fmt: off
_COEFFICIENTS = {
    "Intercept":                       (25.00,  4.45,  -0.9, -0.7, -0.5, -0.2,  0.3),
    "mother_age":                      ( 0.05,  0.00,   0.0,  0.0,  0.5,  0.0,  0.0),
    "parity":                          (-0.10, -0.02,   0.0,  0.0,  0.0, -0.6,  0.0),
    "glucose_fasting":                 ( 0.00,  0.03,  -0.4,  0.0,  0.0,  0.0,  0.6),
    "glucose_2h":                      ( 0.00,  0.00,   0.0,  0.0,  0.0,  0.0,  0.0),
    "mother_bmi":                      ( 0.10,  0.06,  -0.5, -1.0,  0.0,  0.0,  0.9),
    "gestational_age":                 ( 0.20,  0.03,   0.0, -0.5,  0.7,  0.0,  0.0),
    "education[secondary]":            ( 0.10,  0.00,   0.0,  0.0,  0.0,  0.0,  0.0),
    "education[university]":           ( 0.20, -0.03,   0.5,  0.0,  0.0,  0.0,  0.0),
    "sex[male]":                       ( 0.50,  0.10,   0.0, -0.6,  0.8,  0.0,  0.0),
    "ethnicity[Indian]":               ( 0.30, -0.04,  -0.7,  0.0,  0.0,  1.0,  0.0),
    "ethnicity[Malay]":                (-0.50,  0.02,   0.0,  0.7, -0.8,  0.0,  0.0),
    "sex[male]:ethnicity[Indian]":     (-0.15,  0.00,   0.0,  0.0,  0.0,  0.0,  0.0),
    "sex[male]:ethnicity[Malay]":      ( 0.00,  0.04,   0.0,  0.0,  0.0,  0.0,  0.0),
}
_ATOMS = np.array([
    [[0.600, 0.15], [-0.045, 0.900]],  # typical
    [[0.588, 0.15], [-0.046, 0.890]],  # short and light
    [[0.613, 0.15], [-0.044, 0.904]],  # tall
    [[0.606, 0.15], [-0.045, 0.874]],  # lean
    [[0.594, 0.15], [-0.044, 0.920]],  # stocky
    [[0.602, 0.22], [-0.047, 0.962]],  # gains weight ever faster
])
# fmt: on
_B = np.array([[5.55], [0.96]])
_SIGMA = np.array([[1.69, 0.18], [0.18, 0.2025]])


def draw_cohort(n: int, missing: float, rng: np.random.Generator) -> Simulation:
    """`n` children, measured every six months from birth until they drop out or reach 6½."""
    covariates = _draw_covariates(n, rng)
    z = _design(covariates)
    coefficients = np.array(list(_COEFFICIENTS.values()))
    Gamma, alpha = coefficients[:, :2].T, coefficients[:, 2:]

    # A logistic variate below z'α_h has probability ν_h(z); the last stick takes whoever is left.
    stops_here = rng.logistic(size=(n, alpha.shape[1])) < z @ alpha
    allocation = np.column_stack([stops_here, np.ones(n, dtype=bool)]).argmax(axis=1)

    trend = np.sqrt(np.arange(2, _VISITS + 1))[:, None]
    noise = rng.normal(size=(n, _VISITS - 1, 2)) @ np.linalg.cholesky(_SIGMA).T
    shocks = trend @ _B.T + (z @ Gamma.T)[:, None] + noise
    y = autoregress(_draw_births(covariates, rng), _ATOMS[allocation], shocks).round(2)

    stop = np.where(rng.random(n) < 0.65, _VISITS, rng.integers(4, _VISITS, n))
    ages = pd.Index(0.5 * np.arange(_VISITS), name="age")
    return Simulation(
        scenario="cohort",
        table=long_table(y, stop, ages, _RESPONSES, covariates, allocation, missing, rng),
        options={
            "id": "id",
            "time": "age",
            "responses": list(_RESPONSES),
            "baseline": _FORMULA,
            "trend": "sqrt",
        },
        y=y,
        z=z,
        baseline=tuple(_COEFFICIENTS),
        allocation=allocation,
        Phi=_ATOMS.copy(),
        B=_B.copy(),
        Gamma=Gamma,
        Sigma=_SIGMA.copy(),
    )


def _draw_covariates(n: int, rng: np.random.Generator) -> pd.DataFrame:
    """Mothers and children, correlated as in life: glucose with BMI, and parity with age."""
    age, build, glucose, tolerance, term = rng.normal(size=(5, n))
    fasting = 0.35 * build + 0.94 * glucose
    return pd.DataFrame(
        {
            "mother_age": (31 + 5 * age).clip(18, 47).round(1),
            "parity": rng.poisson(0.85 * np.exp(0.3 * age)).clip(max=5),
            "glucose_fasting": (4.4 + 0.45 * fasting).round(1),
            "glucose_2h": (6.35 * np.exp(0.21 * (0.45 * fasting + 0.89 * tolerance))).round(1),
            "mother_bmi": (14 + 8 * np.exp(0.42 * build)).clip(max=45).round(1),
            "gestational_age": (43.5 - 4.5 * np.exp(0.27 * term)).clip(31, 42).round(1),
            "education": rng.choice(["primary", "secondary", "university"], n, p=[0.3, 0.35, 0.35]),
            "sex": rng.choice(["female", "male"], n, p=[0.48, 0.52]),
            "ethnicity": rng.choice(["Chinese", "Indian", "Malay"], n, p=[0.56, 0.18, 0.26]),
        }
    )


def _design(covariates: pd.DataFrame) -> np.ndarray:
    columns = {"Intercept": np.ones(len(covariates))}
    for name, (centre, scale) in _NUMERIC.items():
        columns[name] = (covariates[name].to_numpy() - centre) / scale
    dummies = pd.get_dummies(covariates[["education", "sex", "ethnicity"]], prefix_sep="[")
    columns |= {f"{name}]": dummies[name].to_numpy(dtype=float) for name in dummies}
    absent = np.zeros(len(covariates))  # a level that no child of a tiny cohort has
    return np.column_stack(
        [
            np.prod([columns.get(factor, absent) for factor in name.split(":")], axis=0)
            for name in _COEFFICIENTS
        ]
    )


def _draw_births(covariates: pd.DataFrame, rng: np.random.Generator) -> np.ndarray:
    weeks = covariates["gestational_age"].to_numpy() - _NUMERIC["gestational_age"][0]
    male = (covariates["sex"] == "male").to_numpy()
    mean = np.array([48.7, 3.1]) + np.outer(weeks, [0.6, 0.15]) + np.outer(male, [0.6, 0.1])
    spread = np.linalg.cholesky(np.array([[3.2, 0.42], [0.42, 0.12]]))
    return mean + rng.normal(size=mean.shape) @ spread.T
