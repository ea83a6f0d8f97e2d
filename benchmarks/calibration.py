"""Simulation-based calibration of the whole full sweep, with missing values.

    python -m benchmarks.calibration [--structure growth]

Each replicate draws parameters from the prior and responses from the model, then runs a chain from
one of the usual starts. The rank of each true value among the draws should be uniform.
"""

from __future__ import annotations

import argparse
import dataclasses
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
from scipy import stats

from benchmarks.cohorts import parse, print_table
from lsbvar import sampler
from lsbvar.sampler import compiled, plans
from lsbvar.sampler.draws import as_block
from lsbvar.sampler.mixed import draws as mixed_draws
from tests.sampler import toys
from tests.sampler.mixed import toys as mixed_toys

DRAWS, THIN, WARMUP, BINS = 49, 12, 200, 10


def quantities(block: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    labels, draws = block["allocation"].astype(int), np.arange(len(block["Phi"]))
    own = block["Phi"][draws[:, None], labels]
    return {
        "B₁₁": block["B"][:, 0, 0],
        "Γ₂₂": block["Gamma"][:, 1, 1],
        "Σ₁₁": block["Sigma"][:, 0, 0],
        "Σ₁₂": block["Sigma"][:, 0, 1],
        "one subject's Φ₁₁": own[:, 0, 0, 0],
        "the mean of Φ₂₁": own[:, :, 1, 0].mean(axis=1),
        "φ00": block["phi_mean"][:, 0, 1],
        "number of clusters": block["n_clusters"],
        "pairs together": (labels[:, :, None] == labels[:, None]).mean(axis=(1, 2)),
        "mean label": labels.mean(axis=1),
        "first stick's slope": block["alpha"][:, 0, 2],
        "a stick scale": block["alpha_scale"][:, 1],
        "a missing response": block["imputed"][:, 0],
    }


def ranks(replicate: int) -> dict[str, int]:
    rng = np.random.default_rng(replicate)
    shape = {"components": 20, "subjects": 40, "stick_mean": -1.5, "learn_scales": True}
    problem = toys.toy(sweep="full", missing=0.2, seed=replicate, **shape)
    truth = toys.draw_prior(problem, 1, rng)
    y = toys.draw_responses(problem, truth, rng)
    truth.imputed = y[:, *problem.missing.T]
    problem = toys.observing(problem, y[0])
    state = sampler.start(problem, replicate, replicate % 4)
    block = sampler.advance(problem, state, WARMUP + DRAWS * THIN, warmup=WARMUP, thin=THIN)[1]
    return _ranked(quantities(as_block(truth, problem)), quantities(block), rng)


def growth_quantities(block: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    labels, draws = block["allocation"].astype(int), np.arange(len(block["beta"]))
    return {
        "a free coefficient": block["beta"][:, 0],
        "a shrunk one": block["beta"][:, 3],
        "its group's scale": block["beta_scale"][:, 0],
        "one subject's cluster level": block["theta"][draws, labels[:, 0], 1],
        "the clusters' spread": block["theta_scale"][:, 1],
        "noise at first visits": block["sigma"][:, 0, 0],
        "noise at a later one": block["sigma"][:, 1, 2],
        "D₁₁": block["D"][:, 0, 0, 0],
        "D₂₃": block["D"][:, 1, 1, 2],
        "ν of λ": block["value_df"][:, 0],
        "ν of κ": block["subject_df"][:, 1],
        "number of clusters": block["n_clusters"],
        "pairs together": (labels[:, :, None] == labels[:, None]).mean(axis=(1, 2)),
        "a missing response": block["imputed"][:, 0],
    }


def growth_ranks(replicate: int) -> dict[str, int]:
    rng = np.random.default_rng(replicate)
    problem = mixed_toys.toy(components=12, subjects=16, missing=0.2, seed=replicate)
    truth, series = mixed_toys.draw_prior(problem, rng), problem.series
    y = mixed_toys.Law(problem).responses(truth, rng)
    truth.imputed = y[*problem.missing.T]
    problem = dataclasses.replace(problem, series=series._replace(y=y + 0 * series.y))
    state = sampler.start(problem, replicate, replicate % 4)
    block = sampler.advance(problem, state, WARMUP + DRAWS * THIN, warmup=WARMUP, thin=THIN)[1]
    true = mixed_draws.as_block(type(truth)(*(a[None] for a in vars(truth).values())), problem)
    return _ranked(growth_quantities(true), growth_quantities(block), rng)


def _ranked(true: dict, drawn: dict, rng: np.random.Generator) -> dict[str, int]:
    """Ties are broken at random."""
    return {
        name: int(np.sum(draws < true[name]) + rng.integers(np.sum(draws == true[name]) + 1))
        for name, draws in drawn.items()
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=500)
    parser.add_argument("--structure", choices=["paper", "growth"], default="paper")
    options = parse(parser, toy="--replicates 2")

    def every_move(*arguments: object) -> object:
        return dataclasses.replace(plans.plan_for(*arguments), splits=1, trajectories=1.0)

    with mock.patch.object(compiled, "plan_for", every_move), ThreadPoolExecutor(2) as pool:
        found = list(
            pool.map(
                ranks if options.structure == "paper" else growth_ranks, range(options.replicates)
            )
        )
    rows = []
    for name in found[0]:
        counts = np.bincount([one[name] * BINS // (DRAWS + 1) for one in found], minlength=BINS)
        rows.append([name, " ".join(map(str, counts)), f"{stats.chisquare(counts).pvalue:.2f}"])
    print_table(["quantity", "ranks, by tenth", "χ² p-value"], rows)


if __name__ == "__main__":
    main()
