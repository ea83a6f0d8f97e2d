"""Forecast held-out Berkeley children from age 10 to 18, and time the forecasting itself.

python -m benchmarks.forecasts --data DIR
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import lsbvar
from benchmarks.cohorts import parse, print_table
from lsbvar.model.elicit import prior_clusters
from lsbvar.posterior.forecast.predictions import forecast_table
from lsbvar.workflow.kfold import assign_folds

AGES = list(range(2, 19))
KNOWN_TO = 10
RESPONSES = ["height", "weight"]
BMI = {"bmi": "weight / (height/100)**2"}
MODELS = ("lsb", "parametric")


def read(table: pd.DataFrame) -> lsbvar.Panel:
    return lsbvar.read_panel(
        table, id="id", time="age", responses=RESPONSES, baseline=["sex"], trend="sqrt", visits=AGES
    )


def toy_table() -> pd.DataFrame:
    """Made-up children, with Berkeley's columns."""
    child, age = (grid.ravel() for grid in np.meshgrid(np.arange(20), AGES))
    noise = np.random.default_rng(1).normal(size=(2, len(age)))
    sizes = {"height": 75 + 6 * age + noise[0], "weight": 6 + 3 * age + noise[1]}
    return pd.DataFrame({"id": child, "age": age, "sex": np.where(child % 2, "f", "m"), **sizes})


def held_out_forecasts(
    table: pd.DataFrame, model: str, folds: int, sampler: dict[str, Any]
) -> tuple[pd.DataFrame, int]:
    """Bands beside the truth, for the first `folds` fifths in turn; and how many fits converged."""
    ids = read(table).subjects
    fifth = assign_folds(len(ids), 5)
    truth = table.assign(bmi=table["weight"] / (table["height"] / 100) ** 2).melt(
        ["id", "age"], [*RESPONSES, *BMI], var_name="response", value_name="truth"
    )
    truth = truth[truth["age"] > KNOWN_TO].dropna().rename(columns={"age": "time"})
    parts, converged = [], 0
    for j in range(folds):
        held = table["id"].isin(ids[fifth == j])
        fit = lsbvar.fit(read(table[~held]), model=model, progress=False, **sampler)
        converged += fit.diagnosis.converged
        # The horizon reaches 18 even for a child whose last known visit is before 10.
        known = table[held & (table["age"] <= KNOWN_TO)]
        parts.append(forecast_table(fit, known, len(AGES), derived=BMI))
    return pd.concat(parts).merge(truth, on=["id", "time", "response"]), converged


def accuracy_rows(model: str, forecasts: pd.DataFrame) -> Iterable[list[str]]:
    for response, rows in forecasts.groupby("response", sort=False):
        error = rows["median"] - rows["truth"]
        yield [
            model,
            str(response),
            f"{np.sqrt((error**2).mean()):.2f}",
            *(f"{np.sqrt((error[rows['time'] == age] ** 2).mean()):.2f}" for age in (11, 14, 18)),
            *(
                f"{rows['truth'].between(rows[f'lower{level}'], rows[f'upper{level}']).mean():.1%}"
                for level in (80, 95)
            ),
            f"{(rows['upper95'] - rows['lower95']).mean():.1f}",
        ]


def timing_rows(draws: int) -> Iterable[list[str]]:
    truth, new = lsbvar.simulate(2), lsbvar.simulate(2, seed=2).table
    fit = lsbvar.fit(
        lsbvar.read_panel(truth.table, **truth.options),
        components=25,
        sweep="gibbs",
        warmup=draws,
        draws=draws,
        progress=False,
    )
    first, design = new[new["visit"] == 1], lsbvar.simulate("cohort").z
    size = f"{4 * draws:,} draws, 25 components, 9 steps"
    tasks: dict[str, Callable[[], object]] = {
        f"300 fitted subjects, {size}": lambda: fit.predict(None, 9),
        f"300 new subjects with one visit, {size}": lambda: fit.predict(first, 9),
        f"300 new subjects with ten visits, {size}": lambda: fit.predict(new, 9),
        f"{10 * draws:,} prior draws of the clusters, 766 subjects, six values of σ²_α": (
            lambda: prior_clusters(design, draws=10 * draws)
        ),
    }
    fit.predict(first, samples=1), prior_clusters(design, draws=1)  # compile, or load the cache
    for name, task in tasks.items():
        began = time.process_time()
        task()
        yield [name, f"{time.process_time() - began:.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of berkeley.csv")
    parser.add_argument(
        "--folds", type=int, choices=range(1, 6), default=5, help="fifths to hold out in turn"
    )
    parser.add_argument("--draws", type=int, help="a chain; by default, run until converged")
    arguments = parse(parser, toy="--folds 1 --draws 5")
    if not (arguments.data or arguments.toy):
        parser.error("--data is required")
    sampler = {"warmup": arguments.draws, "draws": arguments.draws}

    table = toy_table() if arguments.toy else pd.read_csv(arguments.data / "berkeley.csv")
    table = table[table["age"].isin(AGES)]
    rows, notes = [], []
    for model in MODELS:
        forecasts, converged = held_out_forecasts(table, model, arguments.folds, sampler)
        rows += accuracy_rows(model, forecasts)
        notes.append(
            f"{model}: {forecasts['id'].nunique()} children held out, "
            f"{converged} of {arguments.folds} fits converged."
        )
    header = ["model", "response", "RMSE, 11 to 18", "at 11", "at 14", "at 18"]
    print_table([*header, "in 80% band", "in 95% band", "95% width"], rows)
    print("", *notes, sep="\n")
    print_table(["task", "CPU seconds"], timing_rows(arguments.draws or 1000))


if __name__ == "__main__":
    main()
