"""A chain whose Σ has swallowed a split is rescued in warm-up, and any other is left alone."""

import numpy as np
import pandas as pd
import pytest

from lsbvar import read_panel, simulate
from lsbvar.sampler import advance, scouts, start
from tests.sampler.test_chain import problem_of

WARMUP = scouts.REVIEW + 20


def few_waves(k=5, waves=2, groups=2, subjects=240, missing=0.0, **options):
    """Groups whose responses grow at different rates, 7 noise sds apart; and who is in which."""
    rng = np.random.default_rng(1)
    group = np.arange(subjects) % groups
    rates = 1 + np.linalg.qr(rng.normal(size=(k, groups)))[0].T / 8
    y = rng.normal(40, 3, (subjects, waves, k))
    for t in range(1, waves):
        y[:, t] = y[:, t - 1] * rates[group] + rng.normal(size=(subjects, k))
    y[rng.random(y.shape) < missing] = np.nan
    table = pd.DataFrame(y.reshape(-1, k)).add_prefix("y")
    responses = list(table)
    table["id"], table["wave"] = divmod(table.index, waves)
    panel = read_panel(table, id="id", time="wave", responses=responses)
    return problem_of(panel, components=6, **options), group[panel.subjects]


def run(problem, chain, seed=1):
    return advance(problem, start(problem, seed, chain), WARMUP + 5, warmup=WARMUP, thin=1)


def run_without_scouts(problem, chain, monkeypatch, seed=1):
    with monkeypatch.context() as patch:
        patch.setattr(scouts, "STARTS", ())
        return run(problem, chain, seed)


def pairs_right(block, group):
    labels = block["allocation"][:, :, None]
    return np.mean((labels == labels.mT) == (group[:, None] == group))


@pytest.mark.parametrize(
    "design", [{}, {"groups": 3, "missing": 0.03, "model": "dp"}, {"k": 8, "waves": 3}], ids=str
)
def test_a_chain_that_starts_from_one_cluster_finds_the_split(design, monkeypatch):
    problem, group = few_waves(**design)

    def is_trapped(seed):
        return pairs_right(run_without_scouts(problem, 0, monkeypatch, seed)[1], group) < 0.55

    # A few chains escape by luck, and which ones turns on the machine's rounding.
    seed = next(filter(is_trapped, range(1, 9)), None)
    assert seed is not None
    assert pairs_right(run(problem, 0, seed)[1], group) > 0.9


@pytest.mark.parametrize(("groups", "chain"), [(1, 0), (2, 2)])
def test_a_chain_that_has_missed_nothing_keeps_its_draws(groups, chain, monkeypatch):
    problem, group = few_waves(groups=groups)
    assert scouts.are_wanted(problem, WARMUP)
    found = run(problem, chain)
    np.testing.assert_equal(found, run_without_scouts(problem, chain, monkeypatch))
    assert pairs_right(found[1], group) > 0.9


def test_a_rescued_run_in_pieces_equals_one_run():
    problem, _ = few_waves()
    state = start(problem, 1, 0)
    for sweeps in (scouts.REVIEW - 1, 1, 0, WARMUP - scouts.REVIEW + 5):
        state, block = advance(problem, state, sweeps, warmup=WARMUP, thin=1)
    np.testing.assert_equal((state, block), run(problem, 0))


@pytest.mark.parametrize(
    ("prior", "gain", "taken"),
    [("auto", 40, False), ("auto", 110, True), ("paper", 110, False), ("paper", 250, True)],
)
def test_a_scout_must_pay_what_the_prior_asks_for_its_clusters(prior, gain, taken):
    problem, group = few_waves(prior=prior)
    nothing = np.zeros((1, len(group)), dtype=int)
    joined = {"allocation": nothing, "log_likelihood": nothing}
    split = {"allocation": group[None], "log_likelihood": nothing + gain / len(group)}
    assert scouts.has_found_more(problem, split, joined) == taken
    assert not scouts.has_found_more(problem, split | {"allocation": nothing}, joined)


@pytest.mark.parametrize("scenario", ["cohort", 1])
def test_ordinary_panels_send_no_scouts(scenario):
    simulation = simulate(scenario, subjects=60)
    assert not scouts.are_wanted(
        problem_of(read_panel(simulation.table, **simulation.options)), 1000
    )
