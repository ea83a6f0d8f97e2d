"""The Hamiltonian force is the slope of its target.

A trajectory is exact under any force, so no test of invariance can see a wrong one: the chain would
only mix more slowly. Here the target is written again in NumPy, in the data's units.
"""

import dataclasses

import numpy as np
import pytest
from scipy import special

from lsbvar.sampler import compiled
from lsbvar.sampler.kernels.moves.force import set_force
from lsbvar.sampler.kernels.moves.hamiltonian import _energy, fix_outsiders
from lsbvar.sampler.kernels.simd.decorators import entry_point
from lsbvar.sampler.kernels.simd.packs import WIDTH
from lsbvar.sampler.kernels.state import Plan
from lsbvar.sampler.kernels.sweep import prepare
from lsbvar.sampler.kernels.workspace import LEADING, TILE, allocate_work
from tests.sampler import toys

pytestmark = pytest.mark.xdist_group("moves")  # they share compiled code

CASES = {
    "lsb": {"learn_scales": True},
    "dp, from zero": {"model": "dp", "first_visit": "zero"},
    "linear_ddp, atoms past a pack": {"model": "linear_ddp", "k": 3},
    "subjects beyond the leading components": {"components": 12, "stick_mean": -2, "subjects": 40},
    "past two tiles of subjects": {"subjects": 2 * TILE + 5, "components": 10, "stick_mean": -2},
    "past a pack of covariates": {"more_covariates": WIDTH + 1, "subjects": 40},
}


@entry_point
def force_and_energy(state, data, prior, work, rng, first, blend):
    prepare(state, data, prior, work, rng)
    fix_outsiders(state, data, prior, work)
    set_force(state, data, prior, work, first, blend)
    return _energy(state, data, prior, work)


def log_target(problem, point, y, first, blend):
    """Up to a constant, with the leading allocations summed out and two sticks `blend` swapped."""
    series, prior, J = problem.series, problem.prior, min(LEADING, problem.components)
    k, subjects = y.shape[2], np.arange(len(y))
    lag = np.pad(y, ((0, 0), (1, 0), (0, 0)))[:, :-1]
    g = (lag[..., None] * problem.modifiers[:, None, None]).reshape(*y.shape[:2], -1)
    u = np.concatenate([series.x, np.repeat(series.z[:, None], y.shape[1], 1)], axis=2)
    error = y - u @ point.G.T - g @ point.atoms.reshape(problem.components, 1, k, -1).mT
    error *= series.modelled()[:, :, None]
    loglik = -(error @ np.linalg.inv(point.Sigma) * error).sum(axis=(2, 3)) / 2

    nu = np.vstack([special.expit(point.alpha @ problem.stick_design.T), np.ones(len(y))])
    left = np.vstack([np.ones(len(y)), np.cumprod(1 - nu, axis=0)])
    weights = nu * left[:-1]
    if blend:
        a, b = nu[first], nu[first + 1]
        weights[first] = left[first] * a * (1 - blend * b)
        weights[first + 1] = left[first] * b * (1 - (1 - blend) * a)
    inside = point.labels < J
    value = special.logsumexp(loglik[:J] + np.log(weights[:J]), axis=0)[inside].sum()
    value += loglik[point.labels, subjects][~inside].sum() + np.log(left[J, ~inside]).sum()

    away, G = point.atoms.reshape(problem.components, -1) - point.base_mean, point.G.ravel()
    value -= (away @ np.linalg.inv(point.base_cov) * away).sum() / 2
    value -= G @ np.linalg.solve(prior.G_cov, G) / 2
    if problem.model == "lsb":
        return value - ((point.alpha - prior.alpha_mean) ** 2 / point.alpha_var).sum() / 2
    return value + (np.log(nu[:-1, 0]) + prior.dp_mass * np.log1p(-nu[:-1, 0])).sum()


class Position:
    """A state whose moving coefficients are one vector, in the kernels' coordinates."""

    def __init__(self, **options):
        rng = np.random.default_rng(4)
        problem = toys.toy(**options)
        truth = toys.draw_prior(problem, 1, rng)
        self.y = toys.draw_responses(problem, truth, rng)[0]
        self.problem = toys.observing(problem, self.y)
        self.point = dataclasses.replace(toys.one(truth, 0), imputed=self.y[*problem.missing.T])
        self.layout = compiled.layout_of(self.problem)
        self.state = compiled.as_state(self.layout, compiled.start(self.problem, self.point))
        self.work = allocate_work(self.layout.data, Plan(trajectories=1.0))
        self.moving = [self.state.atoms[:LEADING], self.state.G, self.state.alpha[:LEADING]]
        self.start = np.concatenate([part.ravel() for part in self.moving])

    def move_to(self, vector):
        for part in self.moving:
            part.flat, vector = vector[: part.size], vector[part.size :]

    def target(self, vector, first=-1, blend=0.0):
        self.move_to(vector)
        moved = {name: getattr(self.state, name) for name in ("atoms", "G", "alpha")}
        outward = self.layout.coordinates.outward(dataclasses.replace(self.point, **moved))
        point = dataclasses.replace(self.point, **{name: getattr(outward, name) for name in moved})
        return log_target(self.problem, point, self.y, first, blend)

    def kernel(self, vector, first=-1, blend=0.0):
        """The force, and the energy without momentum."""
        self.move_to(vector)
        data, path, (atoms, G, alpha) = self.layout.data, self.work.trajectory, self.moving
        records = (self.state, data, self.layout.prior, self.work)
        energy = force_and_energy(*records, np.random.default_rng(0), first, blend)
        parts = path.force[: atoms.size + G.size], path.stick_force[: len(alpha), : data.m].ravel()
        return np.concatenate(parts), energy


@pytest.mark.parametrize(("first", "blend"), [(-1, 0.0), (0, 0.5), (1, 0.2)])
@pytest.mark.parametrize("name", CASES)
def test_force_equals_finite_differences(name, first, blend):
    at, h = Position(**CASES[name]), 1e-5
    slopes = [
        (at.target(at.start + step, first, blend) - at.target(at.start - step, first, blend))
        / 2
        / h
        for step in h * np.eye(len(at.start))
    ]
    # The force is in single precision, with a rough exponential.
    np.testing.assert_allclose(at.kernel(at.start, first, blend)[0], slopes, rtol=1e-3, atol=2e-3)


@pytest.mark.parametrize("name", CASES)
def test_energy_is_minus_the_target(name):
    at = Position(**CASES[name])
    assert (at.point.labels >= LEADING).any() == (at.problem.components > LEADING)
    points = at.start + np.random.default_rng(5).normal(0, 0.2, (4, len(at.start)))
    energies = [at.kernel(point)[1] for point in points]
    targets = [at.target(point) for point in points]
    np.testing.assert_allclose(np.diff(energies), -np.diff(targets), rtol=1e-9)
