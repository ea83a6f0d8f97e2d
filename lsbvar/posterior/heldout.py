"""How well a fit predicts subjects that it has not seen."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lsbvar.data.panel import Panel, Source
from lsbvar.errors import InputError
from lsbvar.posterior.forecast import inputs
from lsbvar.posterior.sample import Sample

if TYPE_CHECKING:
    from lsbvar.posterior.fitted import Fitted


def log_score(fit: Fitted, new: Source | Panel, *, samples: int | None = None) -> pd.Series:
    """The log posterior predictive density of each new subject's observed responses.

    It is log mean_s ∑_h w_h(z) p(observed y | component h) over the draws `s`, on the same scale
    as a subject's term of WAIC. Higher is better. A subject with only a first visit, which the
    paper's structure takes as given, scores 0.
    """
    specification = fit.draws.specification
    if specification.scaled:
        raise InputError(
            "With Student t errors or subject effects, a subject's density has no closed form. "
            "Compare such fits by their forecasts: criterion=forecast."
        )
    draws, panel = Sample.of(fit.draws, samples).equations(), inputs.new_panel(fit, new)
    S, H = draws.atoms.shape[:2]
    score = np.empty(len(panel.subjects))
    for rows, known, *_ in inputs.blocks(specification, panel, S * H):
        _, evidence = inputs.weigh(draws, known, panel.subjects[rows], np.random.default_rng(0))
        score[rows] = np.logaddexp.reduce(evidence, axis=1) - np.log(S)
    return pd.Series(score, index=pd.Index(panel.subjects, name=panel.id_name), name="log_score")
