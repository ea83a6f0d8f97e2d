"""How well a fit predicts subjects that it has not seen."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lsbvar.data.panel import Panel, Source
from lsbvar.posterior.forecast import inputs

if TYPE_CHECKING:
    from lsbvar.posterior.fitted import Fitted


def log_score(fit: Fitted, new: Source | Panel, *, samples: int | None = None) -> pd.Series:
    """The log posterior predictive density of each new subject's observed responses.

    It is log mean_s ∑_h w_h(z) p(observed y | Φ_h, B, Γ, Σ) over the draws `s`, on the same scale
    as a subject's term of WAIC. Higher is better. A subject with only a first visit, which the
    model takes as given, scores 0.
    """
    sample = inputs.Sample.of(fit, samples)
    panel = inputs.new_panel(fit, new)
    known = inputs.histories(panel, sample.run.model)
    draws = sample.parameters()
    S, H = draws.atoms.shape[:2]
    score = np.empty(len(panel.subjects))
    for rows, block in inputs.blocks(known, S * H):
        _, evidence = inputs.weigh(draws, block, panel.subjects[rows])
        score[rows] = np.logaddexp.reduce(evidence, axis=0) - np.log(S)
    return pd.Series(score, index=pd.Index(panel.subjects, name=panel.id_name), name="log_score")
