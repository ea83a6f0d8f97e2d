"""The Hamiltonian force of growth and diary is the slope of the energy that Geweke checks."""

import numpy as np
import pytest

from lsbvar.sampler import start
from lsbvar.sampler.kernels.moves.hamiltonian import _energy
from lsbvar.sampler.kernels.simd.decorators import entry_point
from lsbvar.sampler.kernels.state import Plan
from lsbvar.sampler.kernels.workspace import LEADING, TILE
from lsbvar.sampler.mixed import compiled
from lsbvar.sampler.mixed.kernels.arrays import Pace, allocate_scratch
from lsbvar.sampler.mixed.kernels.likelihoods import refresh_statistics
from lsbvar.sampler.mixed.kernels.sums import sum_rows
from lsbvar.sampler.mixed.kernels.sweep import prepare
from lsbvar.sampler.mixed.kernels.trajectory import fix_outsiders, set_force
from tests.sampler.mixed.toys import draw_prior, toy

pytestmark = pytest.mark.xdist_group("mixed bugs")  # they share compiled code

CASES = {
    "past a tile and the leading components": {
        "subjects": TILE + 5,
        "components": 12,
        "stick_mean": -2,
        "covariates": 3,
    },
    "shape alone, under dp": {"model": "dp", "choices": (("cluster_by", "shape"),), "subjects": 20},
    "diary": {"times": "diary", "visits": 6, "subjects": 20},
}


@entry_point
def force_and_energy(state, data, prior, work):
    prepare(state, data, prior, work)
    sum_rows(state, data, work, True)
    refresh_statistics(state, data, work)
    fix_outsiders(state, data, prior, work)
    set_force(state, data, prior, work, -1, 0.0)
    return _energy(state, data, prior, work)


@pytest.mark.parametrize("name", CASES)
def test_force_equals_finite_differences(name):
    problem = toy(**CASES[name])
    layout, point = compiled.lay_out(problem), draw_prior(problem, np.random.default_rng(4))
    state, data = compiled.as_state(layout, start(problem, 1, 0) | vars(point)), layout.data
    work = allocate_scratch(data, Plan(trajectories=1.0), Pace())
    np.fill_diagonal(work.base_precision, 1 / state.cluster_var[data.atom_group])
    moving = [state.atoms[:LEADING], state.G[:, : data.cluster_levels * data.q]]
    sticks, path, slopes = state.alpha[:LEADING], work.trajectory, []
    for part in (*moving, sticks):
        for index in np.ndindex(part.shape):
            energies = []
            for step in (1e-5, -2e-5, 1e-5):
                part[index] += step
                energies.append(force_and_energy(state, data, layout.prior, work))
            slopes.append((energies[1] - energies[0]) / 2e-5)
    force = (
        path.force[: sum(part.size for part in moving)],
        path.stick_force[: len(sticks), : data.m],
    )
    np.testing.assert_allclose(np.append(*force), slopes, rtol=2e-3, atol=5e-3)
