"""Simulated panels with known clusters: the paper's scenarios, and a cohort of its shape."""

from __future__ import annotations

from collections.abc import Callable
from numbers import Real

import numpy as np
import pandas as pd

from lsbvar.errors import InputError, unknown
from lsbvar.model.simulator import autoregress
from lsbvar.simulation.cohort import draw_cohort
from lsbvar.simulation.truth import Simulation, long_table
from lsbvar.validation import require_count

__all__ = ["SCENARIOS", "Simulation", "scenario_name", "simulate"]

SCENARIOS = ("1", "2", "3", "two_atoms", "single", "cohort")
MAX_SUBJECTS = 2_000_000
MAX_MISSING = 0.5

_ROMAN = {"I": "1", "II": "2", "III": "3"}
_VISITS = 10
_RESPONSES = ("y1", "y2", "y3")
_ATOMS = np.array(
    [
        [[1.1, 0.0, 0.0], [0.0, 1.1, 0.0], [0.0, 0.0, 1.0]],
        [[1.1, -0.1, 0.0], [-0.1, 1.1, -0.1], [0.0, 0.0, 0.9]],
        [[0.9, -0.1, 0.0], [-0.1, 1.1, -0.1], [-0.1, 0.0, 1.5]],
    ]
)

# Atoms (K, k, k), each subject's 0-based cluster (N,) and its two covariates (N, 2).
_Groups = tuple[np.ndarray, np.ndarray, np.ndarray]


def simulate(
    scenario: int | str = "cohort",
    subjects: int | None = None,
    seed: int | np.random.SeedSequence = 1,
    *,
    missing: float | None = None,
) -> Simulation:
    """Draw a panel whose clusters and parameters are known.

    Parameters
    ----------
    scenario
        1, 2 or 3 for the paper's simulation study; "two_atoms" for its figure of the predictive
        law of Φ; "single" for one true cluster; "cohort" for children's heights and weights, with
        six overlapping clusters, drop-out and 14 baseline columns.
    subjects
        766 for the cohort and 300 for the others, unless given.
    missing
        The share of the response values within subjects' follow-up that are missing, at most a
        half: 0.15 for the cohort and 0 for the others, unless given.
    """
    name = scenario_name(scenario)
    if subjects is None:
        subjects = 766 if name == "cohort" else 300
    if missing is None:
        missing = 0.15 if name == "cohort" else 0.0
    subjects = require_count("subjects", subjects, most=MAX_SUBJECTS)
    if not isinstance(missing, Real) or not 0 <= missing <= MAX_MISSING:
        raise InputError(f"missing must be a share from 0 to {MAX_MISSING}, not {missing!r}.")
    if not isinstance(seed, np.random.SeedSequence):
        seed = require_count("seed", seed, least=0)
    rng = np.random.default_rng(seed)
    if name == "cohort":
        return draw_cohort(subjects, float(missing), rng)
    return _draw_scenario(name, subjects, float(missing), rng)


def scenario_name(scenario: int | str) -> str:
    """The entry of `SCENARIOS` that is meant: 2, "2" and "II" are all "2"."""
    name = _ROMAN.get(str(scenario), str(scenario))
    if name not in SCENARIOS:
        raise unknown("scenario", scenario, SCENARIOS)
    return name


def _two_clouds(n: int, rng: np.random.Generator, centre: tuple[int, int] = (3, 3)) -> _Groups:
    cluster = rng.integers(2, size=n)
    return _ATOMS[:2], cluster, np.outer(2 * cluster - 1, centre) + rng.normal(size=(n, 2))


def _half_moons(n: int, rng: np.random.Generator) -> _Groups:
    angle = rng.uniform(0, np.pi, n)
    arc = np.column_stack([np.cos(angle), np.sin(angle)])
    lower = rng.random(n) < 0.5
    z = np.where(lower[:, None], [1.0, 0.5] - arc, arc) + rng.normal(0, 0.1, (n, 2))
    return _ATOMS, np.where(lower, 2, arc[:, 0] > 0), z


def _two_atoms(n: int, rng: np.random.Generator) -> _Groups:
    _, cluster, z = _two_clouds(n, rng, centre=(3, 0))
    return np.stack([_ATOMS[0], np.zeros((3, 3))]), cluster, z


def _one_cloud(n: int, rng: np.random.Generator) -> _Groups:
    return _ATOMS[:1], np.zeros(n, dtype=np.int64), rng.normal(size=(n, 2))


_GROUPS: dict[str, Callable[[int, np.random.Generator], _Groups]] = {
    "1": _two_clouds,
    "2": _half_moons,
    "3": _two_clouds,
    "two_atoms": _two_atoms,
    "single": _one_cloud,
}


def _draw_scenario(name: str, n: int, missing: float, rng: np.random.Generator) -> Simulation:
    atoms, cluster, z = _GROUPS[name](n, rng)
    k = len(_RESPONSES)
    first = rng.normal(5.0, 1.0, (n, k))
    if name == "3":
        noise, variance = rng.standard_t(5, (n, _VISITS - 1, k)), 5 / 3
    else:
        noise, variance = rng.normal(0.0, 0.5, (n, _VISITS - 1, k)), 0.25
    y = autoregress(first, atoms[cluster], noise)
    covariates = pd.DataFrame(z, columns=["z1", "z2"])
    stop = np.full(n, _VISITS)
    times = pd.Index(np.arange(1, _VISITS + 1), name="visit")
    return Simulation(
        scenario=name,
        table=long_table(y, stop, times, _RESPONSES, covariates, cluster, missing, rng),
        options={
            "id": "id",
            "time": "visit",
            "responses": list(_RESPONSES),
            "baseline": ["z1", "z2"],
        },
        y=y,
        z=np.column_stack([np.ones(n), z]),
        baseline=("Intercept", "z1", "z2"),
        allocation=cluster,
        Phi=atoms.copy(),
        B=np.zeros((k, 0)),
        Gamma=np.zeros((k, 3)),
        Sigma=variance * np.eye(k),
    )
