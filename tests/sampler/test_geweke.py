"""The whole sweep leaves the joint law invariant, with missing values."""

import numpy as np
import pytest

from lsbvar.sampler import reference
from lsbvar.sampler.kernels.simd.packs import WIDTH
from lsbvar.sampler.kernels.state import MOVES, Plan
from lsbvar.sampler.kernels.workspace import TILE, allocate_work
from tests.sampler import geweke
from tests.sampler.geweke import check_compiled, check_reference
from tests.sampler.toys import toy

MODELS = ["lsb", "dp", "parametric", "linear_ddp"]
CASES = [(model, mode) for model in MODELS for mode in ("condition", "zero")]
EVERY_MOVE = Plan(
    births=1,
    splits=1,
    exchanges=2,
    relabellings=2,
    permutations=5,
    trajectories=1.0,
    swaps=0.5,
    duration=0.8,
    gap_components=3,
)


@pytest.mark.parametrize(("model", "first_visit"), CASES)
def test_gibbs_sweep(model, first_visit):
    assert check_compiled(toy(model, first_visit), length=100)[0] == {}


@pytest.mark.parametrize(("model", "first_visit"), CASES)
def test_full_sweep(model, first_visit):
    # Under "zero", lsb learns its stick scales and linear_ddp its base measure.
    problem = toy(model, first_visit, learn_scales=first_visit == "zero")
    assert check_compiled(problem, EVERY_MOVE, length=60)[0] == {}


@pytest.mark.parametrize("model", ["lsb", "dp"])
def test_full_sweep_with_subjects_beyond_the_leading_components(model):
    problem = toy(model, components=18, subjects=19, visits=4, stick_mean=-2.2, learn_scales=True)
    failed, tally = check_compiled(problem, EVERY_MOVE, length=40)
    assert failed == {}
    assert dict(zip(MOVES, tally[:, 1] > 100, strict=True)) == dict.fromkeys(MOVES, True)


@pytest.mark.parametrize(("k", "components"), [(1, 2), (3, 3)])
def test_full_sweep_with_other_sizes(k, components):
    assert check_compiled(toy(k=k, components=components), EVERY_MOVE, length=60)[0] == {}


def test_full_sweep_with_more_than_a_pack_of_entries_in_an_atom():
    problem = toy("linear_ddp", k=3, components=3, learn_scales=True)
    assert len(problem.prior.phi_mean) > WIDTH
    assert check_compiled(problem, EVERY_MOVE, length=40)[0] == {}


def test_an_error_in_the_last_entry_of_an_atom_is_caught():
    def nudge(state, *rest):
        state.atoms[:, -1] += 0.05

    failed = check_compiled(toy("linear_ddp", k=3, components=3), extra=nudge, length=40)[0]
    assert "own atom 17" in failed


def test_full_sweep_with_more_than_a_pack_of_covariates():
    problem = toy(subjects=19, components=3, more_covariates=WIDTH + 1, learn_scales=True)
    assert check_compiled(problem, EVERY_MOVE, length=40)[0] == {}


def test_full_sweep_with_more_than_a_tile_of_subjects():
    problem = toy(subjects=TILE + WIDTH + 5, visits=4, k=1, components=3)
    assert check_compiled(problem, EVERY_MOVE, length=15)[0] == {}


def test_sticks_that_miss_the_covariates_past_a_pack_are_caught(monkeypatch):
    def blind(data, plan):
        work = allocate_work(data, plan)
        work.exact.w[WIDTH:] = 0
        return work

    monkeypatch.setattr(geweke, "allocate_work", blind)
    failed = check_compiled(toy(subjects=19, components=3, more_covariates=WIDTH + 1), length=40)[0]
    assert f"score of first stick {WIDTH + 2}" in failed


@pytest.mark.parametrize(("model", "first_visit"), CASES)
def test_reference_sweep(model, first_visit):
    problem = toy(model, first_visit, subjects=5, learn_scales=first_visit == "zero")
    assert check_reference(problem) == {}


def test_a_wrong_degrees_of_freedom_in_the_reference_is_caught(monkeypatch):
    right = reference.inverse_wishart
    monkeypatch.setattr(reference, "inverse_wishart", lambda df, *rest: right(df + 2, *rest))
    failed = check_reference(toy(subjects=5))
    assert np.sign(failed["log |Sigma|"]) == -1
