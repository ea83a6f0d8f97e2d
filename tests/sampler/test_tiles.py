"""A cohort of several tiles is sampled as if it were one, and many covariates as if they were few.

A Geweke test of so many subjects has little power, since its chains barely move. These are exact.
"""

import dataclasses

import numpy as np
import pytest

from lsbvar.sampler import advance, start
from lsbvar.sampler.kernels import workspace
from lsbvar.sampler.kernels.simd.packs import WIDTH, padded
from lsbvar.sampler.kernels.state import SPLIT
from tests.sampler.test_gaps import assert_dense_likelihood, with_data
from tests.sampler.toys import toy

SUBJECTS = 2 * workspace.TILE + 5


@pytest.mark.parametrize(("model", "more"), [("lsb", WIDTH + 1), ("dp", 0)])
def test_three_tiles_give_the_draws_of_one_large_tile(model, more, monkeypatch):
    shape = {"subjects": SUBJECTS, "components": 8, "more_covariates": more, "learn_scales": True}
    problem, _ = with_data(toy(model, sweep="full", visits=30, missing=0.05, **shape))

    def run(chain):
        afresh = dataclasses.replace(problem)  # a problem keeps its workspaces
        return advance(afresh, start(afresh, 1, chain), 6, warmup=0, thin=1)

    tiled = [run(chain) for chain in range(4)]
    monkeypatch.setattr(workspace, "TILE", padded(SUBJECTS))
    whole = [run(chain) for chain in range(4)]
    assert sum(state["tally"][SPLIT, 1] for state, _ in tiled) > 0
    for (_, ours), (_, theirs) in zip(tiled, whole, strict=True):
        for name in ours:
            np.testing.assert_allclose(ours[name], theirs[name], rtol=1e-5, atol=1e-5, err_msg=name)
    if model == "lsb":  # the tile did change: sums were taken in another order
        assert not np.array_equal(tiled[0][1]["alpha"], whole[0][1]["alpha"])


def test_log_likelihood_past_a_tile_of_subjects_and_a_pack_of_covariates():
    shape = {"subjects": workspace.TILE + 5, "more_covariates": WIDTH + 1, "components": 2}
    assert_dense_likelihood(with_data(toy(**shape))[0])
