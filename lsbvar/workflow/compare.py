"""`compare`: rank fits by their stored scores, or by refitting them."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd

from lsbvar.posterior.ranking import FORECAST, rank, rank_forecasts
from lsbvar.result import Fit

FORECAST_FOLDS = 5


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

    Those need fits with the same likelihood. `criterion="forecast"` is valid across structures: it
    refits `kfold` times (5), and forecasts held-out subjects from the first half of their visits.
    `crps` is then the score (lower is better), in each response's standard deviations at a visit
    and averaged over the responses; `coverage80` and `coverage95` are of the bands.
    """
    if kfold is None and criterion != FORECAST:
        return rank(fits, criterion)
    from lsbvar.workflow.kfold import heldout_forecasts, heldout_scores

    kfold = FORECAST_FOLDS if kfold is None else kfold
    if criterion == FORECAST:
        return rank_forecasts(
            fits, lambda fit: heldout_forecasts(fit, kfold, runner=runner, address=address)
        )
    table = rank(
        fits, criterion, lambda fit: heldout_scores(fit, kfold, runner=runner, address=address)
    )
    table.attrs["criterion"] = f"{kfold}-fold"
    return table
