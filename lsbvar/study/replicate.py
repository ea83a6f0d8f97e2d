"""One replicate: simulate, fit, forecast, and score against the truth."""

from __future__ import annotations

import time
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from lsbvar.data import read_panel
from lsbvar.posterior.forecast.predictions import forecast_table, predict_phi
from lsbvar.posterior.forecast.quantiles import band_columns
from lsbvar.simulation.scenarios import Simulation, scenario_name, simulate
from lsbvar.study.design import BAND, KNOWN_VISITS, ORACLE, PHI_POINTS, PRIOR, Settings
from lsbvar.workflow import fitting

if TYPE_CHECKING:
    from lsbvar.result import Fit


class Cell(NamedTuple):
    scenario: str
    model: str
    replicate: int

    def __str__(self) -> str:
        return f"scenario {self.scenario}, {self.model}, replicate {self.replicate}"


class ForecastBand(NamedTuple):
    """Forecasts over (subject, step, response)."""

    lower: np.ndarray
    median: np.ndarray
    upper: np.ndarray


def score_cell(cell: Cell, settings: Settings) -> dict[str, Any]:
    """The study's variables for one cell. Every model meets the same data in a replicate."""
    began = time.perf_counter()
    fitted, new, seed = draw_data(cell, settings)
    cut = slice(settings.cut_subjects)
    if cell.model == ORACLE:
        oos = oracle_band(new, slice(None), KNOWN_VISITS["oos"])
        ins = oracle_band(fitted, cut, KNOWN_VISITS["ins"])
        result: dict[str, Any] = {}
    else:
        table, visits = fitted.table, fitted.y.shape[1]
        cut_ids = list(fitted.clusters.index[cut])
        hidden = table["id"].isin(cut_ids) & (table["visit"] > KNOWN_VISITS["ins"])
        fit = _fit(table[~hidden], fitted, cell.model, settings, seed)
        first_visits = new.table[new.table["visit"] <= KNOWN_VISITS["oos"]]
        oos = _band(fit, first_visits, None, visits - KNOWN_VISITS["oos"], seed)
        ins = _band(fit, None, cut_ids, visits - KNOWN_VISITS["ins"], seed)
        partition = fit.partition()
        result = {
            "ari": adjusted_rand(partition, fitted.clusters),
            "ari_unmerged": adjusted_rand(fit.partition(merge_twins=False), fitted.clusters),
            "n_clusters": partition.nunique(),
            "max_rhat": fit.diagnosis.max_rhat,
            "partition_disagreement": fit.diagnosis.partition_disagreement,
        }
    for name, band, y in (("oos", oos, new.y), ("ins", ins, fitted.y[cut])):
        truth = y[:, KNOWN_VISITS[name] :]
        result[f"{name}_error"] = ((band.median - truth) ** 2).sum(axis=2).mean(axis=1)
        result[f"{name}_coverage"] = np.mean((band.lower <= truth) & (truth <= band.upper))
    return result | {"seconds": time.perf_counter() - began}


def draw_data(cell: Cell, settings: Settings) -> tuple[Simulation, Simulation, int]:
    """The subjects to fit, as many new ones, and a seed for the chains."""
    key = (int(scenario_name(cell.scenario)), cell.replicate)
    fitted, new, chains = np.random.SeedSequence(settings.seed, spawn_key=key).spawn(3)
    return (
        simulate(cell.scenario, settings.subjects, fitted),
        simulate(cell.scenario, settings.subjects, new),
        int(chains.generate_state(1)[0]),
    )


def phi_new(settings: Settings) -> xr.DataArray:
    """The predictive law of Φ at three covariate values, when the two true atoms are far apart."""
    data = simulate("two_atoms", settings.subjects, settings.seed)
    fit = _fit(data.table, data, "lsb", settings, settings.seed)
    labels = [f"z = ({z1}, {z2})".replace("-", "−") for z1, z2 in PHI_POINTS]
    points = pd.DataFrame(PHI_POINTS, index=labels, columns=["z1", "z2"], dtype=float)
    draws = predict_phi(fit, points, seed=settings.seed)
    return draws.rename(subject="point").reset_coords(drop=True)


def oracle_band(truth: Simulation, rows: slice, known: int) -> ForecastBand:
    """The forecast from the true atom and the true Σ.

    Errors are symmetric, so the median is the path without noise. The band is Gaussian, as the
    models' are, and so is not exact under the Student t errors of scenario III.
    """
    Phi = truth.Phi[truth.allocation[rows]]
    mean, cov = truth.y[rows, known - 1], np.zeros_like(Phi)
    means, variances = [], []
    for _ in range(known, truth.y.shape[1]):
        mean = np.einsum("iab,ib->ia", Phi, mean)
        cov = Phi @ cov @ Phi.swapaxes(1, 2) + truth.Sigma
        means.append(mean)
        variances.append(np.diagonal(cov, axis1=1, axis2=2))
    median = np.stack(means, axis=1)
    reach = NormalDist().inv_cdf((1 + BAND) / 2) * np.sqrt(np.stack(variances, axis=1))
    return ForecastBand(median - reach, median, median + reach)


def adjusted_rand(first: pd.Series, second: pd.Series) -> float:
    """The adjusted Rand index of two partitions by subject: 1 if equal, about 0 if unrelated."""

    def pairs(counts: np.ndarray) -> float:
        return float((counts * (counts - 1.0)).sum() / 2)

    table = pd.crosstab(first.rename("first"), second.rename("second")).to_numpy()
    rows, columns = pairs(table.sum(axis=1)), pairs(table.sum(axis=0))
    chance = rows * columns / pairs(table.sum(keepdims=True))
    most = (rows + columns) / 2
    return 1.0 if most == chance else (pairs(table) - chance) / (most - chance)


def _fit(table: pd.DataFrame, truth: Simulation, model: str, settings: Settings, seed: int) -> Fit:
    options = truth.options | {"membership": truth.options["baseline"]}
    if settings.covariates == "weights":
        options["baseline"] = None
    return fitting.fit(
        # The study's prior is stated for the covariates as they are drawn.
        read_panel(table, **options, standardize=False),
        model=model,
        components=settings.components,
        prior=PRIOR,
        sweep=settings.sweep,
        chains=settings.chains,
        warmup=settings.warmup,
        draws=settings.draws,
        thin=settings.thin,
        seed=seed,
        runner="local",
        progress=False,
    )


def _band(
    fit: Fit, new: pd.DataFrame | None, subjects: list[int] | None, horizon: int, seed: int
) -> ForecastBand:
    table = forecast_table(fit, new, horizon, levels=[BAND], subjects=subjects, seed=seed)
    shape = (-1, horizon, len(fit.panel.responses))
    return ForecastBand(*(table[name].to_numpy().reshape(shape) for name in band_columns([BAND])))
