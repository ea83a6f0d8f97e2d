import copy

import numpy as np
import pytest

import lsbvar
from lsbvar.errors import InputError, LsbvarWarning
from lsbvar.posterior.heldout import log_score
from lsbvar.workflow.kfold import assign_folds, heldout_scores, split

OPTIONS = {"components": 4, "sweep": "gibbs", "chains": 2, "warmup": 20, "draws": 15, "seed": 7}


@pytest.fixture(scope="module")
def panel():
    truth = lsbvar.simulate(1, 24, missing=0.1)
    return lsbvar.read_panel(truth.table, **truth.options)


def test_folds_are_even_and_shuffled():
    folds = assign_folds(23, 5)
    assert sorted(np.bincount(folds)) == [4, 4, 5, 5, 5]
    assert (folds == assign_folds(23, 5)).all()
    assert (folds != assign_folds(23, 5, seed=1)).any()


def test_training_knows_nothing_of_the_held_out_responses(panel):
    held = assign_folds(24, 3) == 0
    other = copy.deepcopy(panel)
    other.y[held] += 100
    ours, theirs = split(panel, held)[0], split(other, held)[0]
    for name in ("y", "first_mean", "first_cov"):
        np.testing.assert_array_equal(getattr(ours, name), getattr(theirs, name))


@pytest.mark.parametrize(
    "prior", ["auto", lsbvar.Prior(alpha_var=3.0, Sigma_scale=np.eye(3), base="paper")]
)
def test_scores_are_those_of_fits_by_hand_with_the_prior_estimated_again(panel, prior, tmp_path):
    lsbvar.fit(panel, prior=prior, **OPTIONS, out=tmp_path / "run", report=False, progress=False)
    fit = lsbvar.load(tmp_path / "run")
    with pytest.warns(LsbvarWarning, match="3 of the 3 refits of lsb did not converge"):
        scores = heldout_scores(fit, 3)
    assert list(scores.index) == list(panel.subjects)
    for j in range(3):
        held = assign_folds(24, 3) == j
        training, heldout = split(panel, held)
        refit = lsbvar.fit(training, prior=prior, **OPTIONS, progress=False)
        np.testing.assert_allclose(scores[held], log_score(refit, heldout), rtol=1e-12)
        centres = [run.tree["constant_data"]["prior_phi_mean"].to_numpy() for run in (fit, refit)]
        assert not np.allclose(*centres)


@pytest.mark.parametrize("folds", [1, 25, 2.5])
def test_the_number_of_folds_is_checked(panel, folds):
    fit = lsbvar.fit(panel, **OPTIONS, progress=False)
    with pytest.raises(InputError, match="kfold must be a whole number from 2 to 24"):
        heldout_scores(fit, folds)
