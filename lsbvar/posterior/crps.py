"""How well a fit forecasts the later visits of subjects that it has not seen.

The continuous ranked probability score is in a response's own units, and lower is better. It
needs only draws of the forecast, so it is the same measure under every structure.
"""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING

import numpy as np

from lsbvar.posterior.draws import spans
from lsbvar.posterior.forecast.predictions import predict

if TYPE_CHECKING:
    from lsbvar.data.panel import Panel
    from lsbvar.posterior.fitted import Fitted

SAMPLES = 500
MOST_AHEAD = 10  # observed visits: further on, a long series tells only of its mean
COVERAGES = (80, 95)
#: What is summed over a subject's forecast values, along the last axis of `forecast_sums`.
SUMS = ("values", "crps", *(f"coverage{level}" for level in COVERAGES))


def forecast_sums(fit: Fitted, new: Panel) -> np.ndarray:
    """(N, k, SUMS) from the first half of each subject's visits, for the rest of them."""
    past = first_half(new)
    horizon = new.stop - past.stop
    sums = np.zeros((len(horizon), len(new.responses), len(SUMS)))
    for steps in np.unique(horizon[horizon > 0]).tolist():
        alike = np.flatnonzero(horizon == steps)
        for block in spans(len(alike), SAMPLES * steps * len(new.responses)):
            rows = alike[block]
            draws = predict(fit, past.subset(rows), steps, samples=SAMPLES).to_numpy()
            truth = new.y[rows[:, None], past.stop[rows, None] + np.arange(steps)]
            sums[rows] = np.where(np.isnan(truth)[..., None], 0, _scores(draws, truth)).sum(axis=1)
    return sums


def first_half(panel: Panel) -> Panel:
    """The subjects as they were after half of their observed visits, rounded up.

    The covariates of the later visits stay known.
    """
    attended = np.isfinite(panel.y).any(axis=2).cumsum(axis=1)
    kept = np.maximum((attended[:, -1] + 1) // 2, attended[:, -1] - MOST_AHEAD)
    stop = (attended >= kept[:, None]).argmax(axis=1) + 1
    visit = np.arange(panel.y.shape[1])
    later = visit >= stop[:, None]
    coming = later & (visit < panel.stop[:, None])
    return dataclasses.replace(
        panel,
        y=np.where(later[:, :, None], np.nan, panel.y),
        stop=stop,
        planned=np.column_stack([np.argwhere(coming), panel.x[coming]]),
    )


def _scores(draws: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """E|X − y| − ½ E|X − X'|, with the second term over distinct draws, which leaves no bias."""
    ordered, count = np.sort(draws, axis=0), len(draws)
    weights = (2 * np.arange(count) - count + 1) / (count * (count - 1))
    with np.errstate(over="ignore", invalid="ignore"):
        crps = np.abs(ordered - truth).mean(axis=0) - np.tensordot(weights, ordered, axes=1)
    below = (ordered < truth).mean(axis=0)
    covered = [np.abs(below - 0.5) <= level / 200 for level in COVERAGES]
    return np.stack([np.ones_like(crps), np.where(np.isnan(crps), np.inf, crps), *covered], axis=-1)
