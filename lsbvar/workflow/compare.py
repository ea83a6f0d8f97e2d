"""`compare`: rank fits by their stored scores, or by refitting them."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd

from lsbvar.posterior.ranking import rank
from lsbvar.result import Fit


def compare(
    fits: Mapping[str, Fit],
    *,
    criterion: str = "waic",
    kfold: int | None = None,
    runner: str = "local",
    address: str | None = None,
) -> pd.DataFrame:
    """A table of the fits by name, best first.

    `elpd` is the expected log predictive density (higher is better), by WAIC, by PSIS-LOO, or, with
    `kfold=K`, by refitting K times on `runner` and scoring the held-out subjects. `difference` is
    the gap to the best fit, and `difference_se` its standard error, paired by subject.
    `unreliable` counts the subjects for which the approximation is in doubt.
    """
    if kfold is None:
        return rank(fits, criterion)
    from lsbvar.workflow.kfold import heldout_scores

    table = rank(
        fits, criterion, lambda fit: heldout_scores(fit, kfold, runner=runner, address=address)
    )
    table.attrs["criterion"] = f"{kfold}-fold"
    return table
