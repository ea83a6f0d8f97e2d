"""The halves of a diary's cluster are joined in warm-up, and distinct clusters are left alone."""

import itertools

import numpy as np
import pytest

import lsbvar
from benchmarks import designs
from lsbvar.model.priors.resolve import resolve_prior
from lsbvar.model.specification import specify
from lsbvar.sampler import advance, chain, scouts, start
from lsbvar.sampler.mixed import joins
from lsbvar.sampler.problem import build_problem
from tests.sampler.test_scouts import pairs_right

PEOPLE, WARMUP = 120, scouts.REVIEW + 5
TRUTH = np.arange(PEOPLE) % 2


@pytest.fixture(scope="module")
def problem():
    table, items = designs.diary(1, 2, PEOPLE, 5, 15), [f"item{j + 1}" for j in range(15)]
    panel = lsbvar.read_panel(table, id="id", time=["day", "beep"], responses=items)
    specification = specify(panel, "lsb", 6, lsbvar.Structure("diary"))
    prior = resolve_prior(panel, specification, "auto", 1)
    return build_problem(panel, specification, prior, "full")


@pytest.fixture(scope="module")
def settled(problem):
    """A chain at the true partition, one sweep before its review."""
    state = start(problem, 1, 0) | {"labels": TRUTH.astype(np.int16)}
    state = advance(problem, state, 40, warmup=WARMUP, thin=1)[0]
    return state | {"sweep": np.array(scouts.REVIEW - 1)}


def test_the_halves_of_a_cluster_are_joined_and_distinct_clusters_are_not(problem, settled):
    labels, atoms = TRUTH.astype(np.int16), settled["atoms"].copy()
    atoms[:3] = atoms[settled["labels"][[0, 1, 0]]]
    labels[::4] = 2
    halved = settled | {"labels": labels, "atoms": atoms, "sweep": np.array(scouts.REVIEW)}
    joined = chain._join(problem, halved)
    assert pairs_right({"allocation": labels[None]}, TRUTH) < 0.9
    assert pairs_right({"allocation": joined["labels"][None]}, TRUTH) > 0.95
    assert joined["sweep"] == scouts.REVIEW


def test_strays_go_to_the_nearest_cluster_and_no_one_else_moves():
    atoms = np.array([[0.0], [0.9], [1.0], [0.2], [5.0]])
    state = {"atoms": atoms, "labels": np.array([0, 0, 0, 1, 2, 2, 2, 3, 3], np.int16)}
    assert joins.without_strays(state)["labels"].tolist() == [0, 0, 0, 2, 2, 2, 2, 0, 0]
    only_strays = state | {"labels": np.array([0, 1, 1], np.int16)}
    assert joins.without_strays(only_strays)["labels"].tolist() == [0, 1, 1]


def test_a_failed_trial_leaves_the_draws_as_they_were(problem, settled, monkeypatch):
    assert joins.are_wanted(problem) and any(joins.proposals(settled))
    found = advance(problem, settled, 10, warmup=WARMUP, thin=1)
    monkeypatch.setattr(joins, "are_wanted", lambda problem: False)
    np.testing.assert_equal(found, advance(problem, settled, 10, warmup=WARMUP, thin=1))


def test_a_joined_run_in_pieces_equals_one_run(problem, settled, monkeypatch):
    rising = itertools.count()  # so that every trial is kept
    monkeypatch.setattr(joins, "log_evidence", lambda *trial: next(rising))
    state = advance(problem, settled, 1, warmup=WARMUP, thin=1)[0]
    pieces = advance(problem, state, 9, warmup=WARMUP, thin=1)
    np.testing.assert_equal(pieces, advance(problem, settled, 10, warmup=WARMUP, thin=1))
