"""What a seed gives: draws, and all that is read from them.

Run as a script, this records the values of the release that is on the path:

    PYTHONPATH=RELEASE python tests/released/values.py tests/released/values.json

The record is of release 3789c04, and is never made again from later code. It holds its own table.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import lsbvar
from lsbvar.model.elicit import prior_clusters
from lsbvar.posterior.heldout import log_score

MODELS = ("lsb", "dp", "parametric", "linear_ddp")
SCENARIOS = ("cohort", 1, 2, 3, "two_atoms", "single")
# (model, sweep, prior, first_visit)
CHAINS = [
    (m, sweep, "auto", "condition") for m in MODELS for sweep in ("full", "gibbs", "reference")
]
CHAINS += [("lsb", sweep, "paper", "zero") for sweep in ("full", "gibbs", "reference")]
# (model, first_visit)
RESULTS = [*((model, "condition") for model in MODELS), ("lsb", "zero")]
COLUMNS = ["id", "visit", "a", "b", "sex", "age"]
FITTED = 36  # the subjects after these are new


def draw_table():
    """Two kinds of dynamics, with late entry, drop-out, and gaps in one response or both."""
    rng, subjects, visits = np.random.default_rng(1), FITTED + 5, 7
    sex, age = rng.integers(0, 2, subjects), rng.normal(30, 4, subjects)
    second = rng.random(subjects) < 0.2 + 0.5 * sex
    phi = np.where(second[:, None, None], [[-0.5, 0.2], [0.0, 0.1]], [[0.8, 0.0], [0.3, 0.6]])
    y = rng.normal(3, 2, (subjects, visits, 2))
    for t in range(1, visits):
        y[:, t] = (phi @ y[:, t - 1, :, None])[:, :, 0] + rng.normal(1, 0.6, (subjects, 2))
    y[rng.random(y.shape) < 0.15] = np.nan
    y[rng.random(y.shape[:2]) < 0.08] = np.nan
    first, last = rng.random((subjects, 1)) < 0.2, rng.integers(5, visits + 1, (subjects, 1))
    i, t = np.nonzero((np.arange(visits) >= first) & (np.arange(visits) < last))
    return np.column_stack([i, t + 1, y[i, t], sex[i], age[i]]).round(2)


def as_frame(table):
    frame = pd.DataFrame(table, columns=COLUMNS).astype({"id": int, "visit": int})
    return frame.assign(sex=np.where(frame["sex"], "m", "f"))


def fit_table(table, first_visit, **options):
    frame = as_frame(table)
    panel = lsbvar.read_panel(
        frame[frame["id"] < FITTED],
        id="id",
        time="visit",
        responses=["a", "b"],
        baseline=["sex", "age"],
        trend="sqrt",
        first_visit=first_visit,
    )
    return lsbvar.fit(panel, components=10, seed=7, progress=False, **options)


def flattened(results):
    """Plain arrays by name. A table gives one for each column."""
    found = {}
    for name, result in results.items():
        if isinstance(result, pd.DataFrame | dict):
            found |= flattened({f"{name}/{column}": part for column, part in result.items()})
        else:
            values = np.asarray(result)
            found[name] = values if values.dtype.kind in "biuf" else values.astype(str)
    return found


def _thinned(draw):
    """A few of each chain's entries, and the sum of them all."""
    entries = draw.reshape(len(draw), -1)
    return np.column_stack([entries[:, :: entries.shape[1] // 4 + 1], entries.sum(axis=1)])


def last_draws(table, model, sweep, prior, first_visit):
    """The sixth sweep of each of the four starts. A longer chain would amplify rounding."""
    fit = fit_table(table, first_visit, model=model, sweep=sweep, prior=prior, warmup=4, draws=2)
    found = {}
    for group in fit.tree.subtree:
        for name, variable in group.data_vars.items():
            if "draw" in variable.dims:
                found[f"{group.name}/{name}"] = _thinned(variable.isel(draw=-1).values)
            elif name.startswith("prior_") and sweep == "gibbs":
                found[f"{group.name}/{name}"] = _thinned(variable.values[None])
    return flattened(found)


def fit_for_results(table, model, first_visit):
    """Gibbs sweeps, which forget rounding errors."""
    length = {"chains": 2, "warmup": 30, "draws": 30}
    return fit_table(table, first_visit, model=model, sweep="gibbs", **length)


def results(table, fit):
    frame = as_frame(table)
    new = frame[frame["id"] >= FITTED]
    unseen = new.drop_duplicates("id")[["id", "sex", "age"]]
    diagnostics = fit.diagnostics().set_index("quantity").select_dtypes("number")
    found = {
        "predict, fitted": fit.predict(None, 2, samples=3),
        "predict, new": fit.predict(new, 3, samples=6, seed=2, derived={"gap": "a - b"}),
        "forecast_table": fit.forecast_table(new, 2),
        "predict_phi, fitted": fit.predict_phi(samples=2),
        "predict_phi, new": fit.predict_phi(new, samples=4),
        "predict_phi, unseen": fit.predict_phi(unseen, samples=4),
        "classify": fit.classify(new),
        "classify, unseen": fit.classify(unseen),
        "log_score": log_score(fit, new),
        "partition": fit.partition(),
        "partition, vi": fit.partition("vi"),
        "partition, with twins": fit.partition(merge_twins=False),
        "cluster_table": fit.cluster_table(),
        "n_clusters": fit.n_clusters(),
        "similarity": fit.similarity(range(8)),
        "credible_ball": fit.credible_ball().radius,
        "cluster_dynamics": fit.cluster_dynamics(),
        "membership": fit.membership(),
        "cluster_tests": fit.cluster_tests(),
        "coefficients": fit.coefficients(),
        "waic": fit.waic().pointwise,
        "loo": fit.loo().elpd,
        "diagnostics": diagnostics.T,
        "diagnosis": {
            name: np.float64(getattr(fit.diagnosis, name))
            for name in ("converged", "max_rhat", "min_ess", "partition_disagreement")
        },
    }
    return flattened(found)


def simulated(scenario):
    simulation = lsbvar.simulate(scenario, subjects=12, seed=3, missing=0.1)
    return flattened({"table": simulation.table.tail(12), "y": simulation.y.sum(axis=1)})


def elicited():
    design = np.column_stack([np.ones(30), np.linspace(-1, 1, 30)])
    return flattened(dict(prior_clusters(design, draws=20)))


def label(*case):
    return " ".join(map(str, case))


def record(table):
    groups = {label("draws", *case): last_draws(table, *case) for case in CHAINS}
    for case in RESULTS:
        groups[label("results", *case)] = results(table, fit_for_results(table, *case))
    groups |= {label("simulate", scenario): simulated(scenario) for scenario in SCENARIOS}
    return flattened(groups | {"elicit": elicited(), "table": table})


def _line(name, array):
    if array.dtype.kind == "f":
        digits = 6 if " full " in name else 9  # as many as the test compares
        array = np.reshape([float(f"{value:.{digits}g}") for value in array.flat], array.shape)
    return json.dumps({name: array.tolist()}, ensure_ascii=False, separators=(",", ":"))[1:-1]


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        lines = [_line(*entry) for entry in record(draw_table()).items() if entry[1].size]
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
