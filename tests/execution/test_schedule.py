import itertools

import numpy as np
import pytest

from lsbvar import InputError, LsbvarWarning
from lsbvar.execution import moments
from lsbvar.execution.schedule import CHECKS, MAX_SWEEPS, Schedule


def stops(schedule):
    sweeps = 0
    while sweeps < schedule.end:
        schedule = schedule.after(sweeps)
        sweeps = schedule.next_stop(sweeps)
        yield sweeps, schedule


def kept(schedule, sweeps):
    return list(range(schedule.warmup + schedule.thin, sweeps + 1, schedule.thin))


def test_given_draws_fix_the_length_and_nothing_is_checked():
    schedule = Schedule.plan(4, 7, 5000, 3, None)
    assert [sweeps for sweeps, _ in stops(schedule)] == [15_007]
    assert not schedule.checks_at(15_007)
    with pytest.warns(LsbvarWarning, match="max_sweeps=100 is ignored"):
        assert Schedule.plan(4, 7, 5000, 3, 100) == schedule


def test_an_open_run_is_checked_with_a_thousand_draws_or_more_up_to_its_limit():
    visited = list(stops(Schedule.plan(4, None, None, None, None)))
    assert visited[-1][0] == MAX_SWEEPS
    assert visited[-1][1].thin > 16
    assert visited[0][0] == visited[0][1].review() == 1100
    for sweeps, schedule in visited[1:]:
        assert schedule.checks_at(sweeps)
        assert 1000 <= schedule.draws_at(sweeps) <= CHECKS[-1]


def test_a_thinning_keeps_the_draws_that_the_new_schedule_would_have_made():
    visited = stops(Schedule.plan(4, 100, None, 3, 50_000))
    thinnings = [(s, a, b) for (s, a), (_, b) in itertools.pairwise(visited) if a != b]
    assert len(thinnings) > 1
    for sweeps, before, after in thinnings:
        assert [kept(before, sweeps)[i] for i in before.survivors()] == kept(after, sweeps)
        assert not after.checks_at(sweeps)


def test_one_chain_does_not_wait_for_a_convergence_that_it_cannot_have():
    schedule = Schedule.plan(1, None, None, None, None)
    assert not schedule.adaptive
    assert schedule.draws_at(schedule.end) == CHECKS[0]
    assert Schedule.plan(1, None, None, None, 300).end == 300


def test_a_short_limit_leaves_room_for_draws():
    assert Schedule.plan(4, None, None, None, 300).draws_at(300) == 150
    assert Schedule.plan(4, 10**6, None, None, None).draw_range()[0] == CHECKS[0]
    with pytest.raises(InputError, match="leaves no draw"):
        Schedule.plan(4, 300, None, None, 300)


def test_moments_are_accurate_far_from_zero():
    draws = 1e9 + np.random.default_rng(1).normal(size=(3, 50, 4))
    chains = [moments.accumulate(np.zeros((2, 4)), 0, chain) for chain in draws]
    mean, sd = moments.pool(chains, 50)
    np.testing.assert_allclose(mean, draws.mean(axis=(0, 1)), rtol=1e-14)
    np.testing.assert_allclose(sd, draws.std(axis=(0, 1), ddof=1), rtol=1e-6)
