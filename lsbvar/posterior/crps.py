"""How well a fit forecasts the later visits of subjects that it has not seen.

The continuous ranked probability score is in a response's own units, and lower is better. It
needs only draws of the forecast, so it is the same measure under every structure.
"""

from __future__ import annotations

import dataclasses
from collections import defaultdict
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
    sums = np.zeros((len(new.stop), len(new.responses), len(SUMS)))
    # Subjects are forecast together if they need as many steps, or the same times of their own.
    alike = defaultdict(list)
    for i in np.flatnonzero(new.stop > past.stop):
        later = slice(past.stop[i], new.stop[i])
        times = None if new.exact_times is None else tuple(new.exact_times[i, later])
        alike[int(later.stop - later.start), times].append(i)
    for (steps, times), members in alike.items():
        for block in spans(len(members), SAMPLES * steps * len(new.responses)):
            rows, horizon = np.array(members[block]), steps if times is None else 1
            draws = predict(fit, past.subset(rows), horizon, times=times, samples=SAMPLES).values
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
    subject, when = np.nonzero(coming)
    exact = panel.exact_times
    return dataclasses.replace(
        panel,
        y=np.where(later[:, :, None], np.nan, panel.y),
        stop=stop,
        planned=np.column_stack(
            [subject, when if exact is None else exact[coming], panel.x[coming]]
        ),
        exact_times=None if exact is None else np.where(later, np.nan, exact),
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
