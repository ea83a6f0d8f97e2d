"""When each value was measured, for results that are taken visit by visit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from lsbvar import words

if TYPE_CHECKING:
    from lsbvar.data.panel import Panel

MOST_VISITS = 40  # a longer schedule is pooled
MOST_PERIODS = 12
LEAST_IN_PERIOD = 30  # observed visits


@dataclass(frozen=True)
class Periods:
    """The visits of a short schedule; or else spans of time, each with as many observed visits."""

    index: np.ndarray  # (N, T) the period of each cell
    names: list[str]  # such as "age 2", or "age 2 to 3.5"
    centres: np.ndarray  # on the scale of `clock`


def clock(panel: Panel) -> np.ndarray:
    """(N, T) finite times: the true ones, the scheduled ones, or the positions of labels."""
    if (exact := panel.exact_times) is not None:
        return np.where(np.isfinite(exact), exact, np.nanmax(exact))
    times = np.arange(len(panel.times)) if panel.times.dtype == object else panel.times
    return np.broadcast_to(times.astype(float), panel.y.shape[:2])


def when(panel: Panel, subject: int, visit: int) -> str:
    """For instance "age 2"."""
    if (exact := panel.exact_times) is None:
        return words.visit_name(panel, visit)
    return f"{panel.time_name} {words.value_text(float(exact[subject, visit]))}"


def periods(panel: Panel) -> Periods:
    times, visits = clock(panel), panel.y.shape[1]
    if panel.exact_times is None and visits <= MOST_VISITS:
        names = [words.visit_name(panel, visit) for visit in range(visits)]
        return Periods(np.broadcast_to(np.arange(visits), times.shape), names, times[0])
    seen = np.sort(times[np.isfinite(panel.y).any(axis=2)])
    count = int(np.clip(len(seen) // LEAST_IN_PERIOD, 1, MOST_PERIODS))
    starts = np.unique(seen[np.arange(count) * len(seen) // count])
    parts = np.split(seen, seen.searchsorted(starts[1:]))
    labelled = panel.exact_times is None and panel.times.dtype == object

    def text(time: float) -> str:
        return str(panel.times[int(time)]) if labelled else words.level(float(time))

    spans = [" to ".join(dict.fromkeys([text(part[0]), text(part[-1])])) for part in parts]
    return Periods(
        np.maximum(starts.searchsorted(times, "right") - 1, 0),
        [f"{panel.time_name} {span}" for span in spans],
        np.array([np.median(part) for part in parts]),
    )


def deviations(panel: Panel, response: int) -> tuple[np.ndarray, float]:
    """(N, T) each value less the cohort's mean at its time, and their pooled sd."""
    result = np.full(panel.y.shape[:2], np.nan)
    seen = np.isfinite(panel.y[..., response])
    if not seen.any():
        return result, 1.0
    times, period = clock(panel)[seen], periods(panel).index[seen]
    count = np.maximum(np.bincount(period), 1)
    y, at = (
        values - (np.bincount(period, values) / count)[period]
        for values in (panel.y[..., response][seen], times)
    )
    # A line within each period, since growth goes on inside one.
    spread = np.bincount(period, at**2)
    pooled = spread > 1e-18 * np.abs(times).max() ** 2
    slope = np.bincount(period, at * y) / np.where(pooled, spread, np.inf)
    result[seen] = y - slope[period] * at
    return result, float(result[seen].std()) or 1.0


def path_shapes(panel: Panel) -> np.ndarray:
    """(N, k, 3) each path's level, slope and bend about the cohort's mean, in pooled sds.

    The three curves are orthonormal over the observed times, so the distance between two subjects'
    rows is that between their smoothed paths. What a subject's visits leave open is taken as 0.
    """
    seen, times = np.isfinite(panel.y), clock(panel)
    attended = times[seen.any(axis=2)]
    s = (times - attended.mean()) / (attended.std() or 1.0)
    powers = np.stack([np.ones_like(s), s, s**2], axis=2)
    rows = powers[seen.any(axis=2)]
    root = np.linalg.cholesky(rows.T @ rows / len(rows) + 1e-9 * np.eye(3))
    basis = powers @ np.linalg.inv(root).T
    shapes = np.empty((len(seen), seen.shape[2], 3))
    for r in range(seen.shape[2]):
        values, sd = deviations(panel, r)
        own = basis * seen[:, :, [r]]
        gram = own.swapaxes(1, 2) @ own + np.diag([0.05, 0.3, 0.5])
        sums = own.swapaxes(1, 2) @ np.nan_to_num(values[:, :, None] / sd)
        shapes[:, r] = np.linalg.solve(gram, sums)[..., 0]
    return shapes
