"""When each subject's visits are, and what is known of them besides the responses."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from lsbvar.data.panel import Panel


class Occasions(NamedTuple):
    """n subjects' L visits, past and future."""

    time: np.ndarray  # (n, L) finite everywhere
    rank: np.ndarray  # (n, L) how many visits lead up to this one: 0 at a first visit or a break
    elapsed: np.ndarray  # (n, L) the time since the visit before; meaningless at rank 0
    x: np.ndarray  # (n, L, p)

    def rows(self, index: Any) -> Occasions:
        return Occasions(*(array[index] for array in self))


def schedule_times(panel: Panel) -> np.ndarray:
    """The schedule as numbers. Labels are counted."""
    labelled = panel.times.dtype == object
    return np.arange(len(panel.times), dtype=float) if labelled else panel.times.astype(float)


def occasions_of(panel: Panel, start: np.ndarray, ahead: Any = None) -> Occasions:
    """The panel's visits, from each subject's `start`. Those of `panel.ahead` follow its `stop`."""
    n, visits = panel.y.shape[:2]
    steps = 0 if ahead is None else ahead.x.shape[1]
    more, visit = ((0, 0), (0, steps)), np.arange(visits + steps)
    if panel.exact_times is None:
        times = schedule_times(panel)
        last = times[-1] - times[-2] if visits > 1 else 1.0
        time = np.tile(np.append(times, times[-1] + last * np.arange(1, steps + 1)), (n, 1))
    else:
        time = np.pad(np.nan_to_num(panel.exact_times), more)
    x = np.pad(panel.x, (*more, (0, 0)))
    breaks = np.zeros((n, visits), bool) if panel.breaks is None else panel.breaks
    breaks = np.pad(breaks, more)
    if ahead is not None:
        future = np.arange(n)[:, None], panel.stop[:, None] + np.arange(steps)
        x[future] = ahead.x
        breaks[future] = False if ahead.breaks is None else ahead.breaks
        if panel.exact_times is not None:
            time[future] = ahead.times
    fresh = np.where(breaks | (visit <= start[:, None]), visit, 0)
    rank = visit - np.maximum.accumulate(fresh, axis=1)
    return Occasions(time, rank, np.diff(time, axis=1, prepend=time[:, :1]), x)
