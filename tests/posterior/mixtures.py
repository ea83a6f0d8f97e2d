"""Runs whose allocations are exact draws for a mixture of unit normals, so the truth is known."""

import numpy as np
import pandas as pd
from scipy.special import softmax

from lsbvar.data import read_panel
from lsbvar.result import Fit
from tests.posterior.trees import make_tree

APART = np.stack([np.eye(2) * value for value in (-2, 0, 2, 4)])


def mixture(subjects, centres, slopes=None, *, model="lsb", draws=200, shift=0.0, seed=0):
    """The fit, each subject's true class, and its covariate x, whose log odds are `slopes`.

    With `shift`, each draw misplaces the centres by about so much, as doubtful parameters would.
    """
    rng, centres = np.random.default_rng(seed), np.asarray(centres, dtype=float)
    x = rng.normal(10, 2, subjects)
    log_weights = np.outer(x - 10, np.zeros(len(centres)) if slopes is None else slopes)
    truth = (log_weights + rng.gumbel(size=log_weights.shape)).argmax(axis=1)
    signal = centres[truth] + rng.normal(size=subjects)
    if model != "lsb":
        log_weights = np.log(softmax(log_weights, axis=1).mean(axis=0))
    moved = centres + rng.normal(0, shift, (draws, 1, len(centres)))
    scores = log_weights - (signal[:, None] - moved) ** 2 / 2
    labels = (scores + rng.gumbel(size=scores.shape)).argmax(axis=2)
    table = pd.DataFrame(rng.normal(3, 1, (2 * subjects, 2)), columns=["height", "weight"])
    ids = np.arange(2 * subjects) // 2
    table = table.assign(id=ids, age=np.arange(2 * subjects) % 2, x=x[ids])
    panel = read_panel(table, id="id", time="age", responses=["height", "weight"], baseline="x")
    tree = make_tree(labels[None], APART[: len(centres)], 5, panel=panel, model=model)
    if model != "lsb":
        posterior = tree["posterior"].to_dataset()
        nu = posterior["alpha"].isel(membership=0) * 0 + 0.5
        tree["posterior"] = posterior.drop_vars("alpha").assign(nu=nu)
    return Fit(tree), truth, x


def numbers(fit, truth):
    """The number of the main cluster of each true class."""
    return pd.crosstab(truth, fit.partition("main").to_numpy()).idxmax(axis=1).tolist()
