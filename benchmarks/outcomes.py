"""Bias and coverage of `Fit.outcome`, in simulated cohorts whose clusters overlap.

python -m benchmarks.outcomes
"""

from __future__ import annotations

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

import lsbvar
from benchmarks import cohorts

VISITS = 8
CARRY_OVER = {"two": (0.15, 0.73), "three": (-0.5, 0.27, 0.9)}
GAP = 1.0  # from the first class to the last, in the outcome's sds within a class
RISKS = (0.2, 0.5)
SAMPLER = {"components": 8, "chains": 2, "warmup": 150, "draws": 250, "thin": 1}
#: What is estimated: the column, the options, the contrast and its true value.
TARGETS = {
    "gap in a mean": ("score", None, "difference", GAP),
    "gap in a mean, adjusted": ("confounded", "x", "difference", GAP),
    "gap in a risk": ("event", None, "difference", RISKS[1] - RISKS[0]),
}


def cohort(design: str, subjects: int, seed: int) -> tuple[lsbvar.Panel, pd.DataFrame]:
    """Classes of one response, a covariate that bears on the class, and three outcomes."""
    rng, phi = np.random.default_rng([seed, len(design)]), np.array(CARRY_OVER[design])
    x = rng.normal(size=subjects)
    member = (expit(0.5 * x + rng.logistic(size=subjects)) * len(phi)).astype(int)
    y = rng.normal(size=(subjects, VISITS))
    y[:, 0] *= 2
    for t in range(1, VISITS):
        y[:, t] += phi[member] * y[:, t - 1]
    visits = pd.DataFrame(
        {
            "id": np.repeat(np.arange(subjects), VISITS),
            "visit": np.tile(np.arange(VISITS), subjects),
            "y": y.ravel(),
            "x": np.repeat(x, VISITS),
        }
    )
    place = member / (len(phi) - 1)
    later = pd.DataFrame(
        {
            "id": np.arange(subjects),
            "score": GAP * place + rng.normal(size=subjects),
            "confounded": GAP * place + x + rng.normal(size=subjects),
            "event": rng.random(subjects) < np.interp(place, (0, 1), RISKS),
        }
    )
    return lsbvar.read_panel(visits, id="id", time="visit", responses=["y"], baseline=["x"]), later


def estimates(fit: lsbvar.Fit, later: pd.DataFrame, count: int) -> list[dict]:
    """The gap between the clusters that carry over least and most."""
    found = fit.clustering("main").main
    options = {"clusters": None if found == count else count}
    order = fit.cluster_dynamics("main", **options)["mean"].to_numpy()[:count].argsort()
    certainty = fit.cluster_table("main", **options)["probability"].mean()
    rows = []
    for target, (column, adjust, contrast, truth) in TARGETS.items():
        table = fit.outcome(later, column, adjust, reference=order[0] + 1, **options)
        low, high = table.iloc[order[0]], table.iloc[order[-1]]
        rows.append(
            {
                "target": target,
                "found": found == count,
                "certainty": certainty,
                "error": high[contrast] / truth - 1,
                "plain": np.nan
                if adjust
                else (high["uncorrected"] - low["uncorrected"]) / truth - 1,
                "covered": high[f"{contrast}_lower95"] <= truth <= high[f"{contrast}_upper95"],
            }
        )
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cohorts", type=int, default=200)
    parser.add_argument("--subjects", type=int, default=400)
    parser.add_argument("--designs", nargs="+", default=list(CARRY_OVER))
    parser.add_argument("--toy", action="store_true")
    options = parser.parse_args()
    count, subjects = (2, 80) if options.toy else (options.cohorts, options.subjects)

    def rows(design: str) -> list[list[str]]:
        results = []
        for seed in range(count):
            panel, later = cohort(design, subjects, seed)
            with warnings.catch_warnings(action="ignore"):  # descriptive groups are counted
                fit = lsbvar.fit(panel, **SAMPLER, seed=seed, progress=False)
                results += estimates(fit, later, len(CARRY_OVER[design]))
        return [
            [
                design,
                str(target),
                f"{part['found'].sum()} of {count}",
                f"{part['certainty'].mean():.2f}",
                f"{part['plain'].mean():+.1%}".replace("+nan%", ""),
                f"{part['error'].mean():+.1%} ± {part['error'].sem():.1%}",
                f"{part['covered'].mean():.1%}",
            ]
            for target, part in pd.DataFrame(results).groupby("target", sort=False)
        ]

    header = ["classes", "estimate", "count found", "certainty", "uncorrected", "bias", "coverage"]
    cohorts.print_table(header, (row for design in options.designs for row in rows(design)))


if __name__ == "__main__":
    main()
