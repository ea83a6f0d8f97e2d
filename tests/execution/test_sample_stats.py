"""What a run records of its moves."""

import numpy as np
import pytest

import lsbvar
from lsbvar import sampler
from lsbvar.model.priors.resolve import resolve_prior
from lsbvar.model.specification import specify
from lsbvar.sampler.problem import build_problem
from tests.execution.runs import SMALL, panel

pytestmark = pytest.mark.parametrize("structure", ["paper", "growth"])


def tuned_chain(structure):
    chosen = specify(panel(), "lsb", 4, lsbvar.Structure(structure))
    problem = build_problem(panel(), chosen, resolve_prior(panel(), chosen, "auto", 3), "full")
    state, _ = sampler.advance(problem, sampler.start(problem, 3, 0), 50, warmup=50, thin=1)
    return problem, state


def test_the_stored_acceptance_is_that_of_each_kept_sweep(structure):
    tree = lsbvar.fit(panel(), structure=structure, **SMALL, warmup=50, draws=15, thin=2).tree
    stats = tree["sample_stats"].dataset.isel(chain=0)
    problem, state = tuned_chain(structure)
    tallies = [state["tally"]]
    for _ in range(30):
        state, _ = sampler.advance(problem, state, 1, warmup=50, thin=2)
        tallies.append(state["tally"])
    proposed, accepted = np.moveaxis(np.diff(tallies, axis=0)[1::2], 2, 0)
    with np.errstate(invalid="ignore"):
        np.testing.assert_allclose(stats["acceptance"], accepted / proposed, rtol=1e-6)
    assert stats["acceptance"].sel(move="trajectory").mean() > 0.3
    assert (stats["step_size"] == state["step"]).all()


def test_a_step_that_is_far_too_long_is_seen_to_diverge(structure):
    problem, state = tuned_chain(structure)
    _, sound = sampler.advance(problem, state, 30, warmup=50, thin=1)
    _, wild = sampler.advance(problem, state | {"step": 1e3 * state["step"]}, 30, warmup=50, thin=1)
    assert sound["diverging"].mean() < 0.2 < 0.4 < wild["diverging"].mean()


def test_a_sweep_without_moves_records_none(structure):
    fit = lsbvar.fit(panel(), structure=structure, sweep="gibbs", **SMALL, warmup=2, draws=2)
    assert "sample_stats" not in fit.tree.children
