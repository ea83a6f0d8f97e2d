"""Mean trajectories: what the simulator gives a made-up subject when there is no noise."""

from __future__ import annotations

import numpy as np

from lsbvar.data.panel import Panel
from lsbvar.model.equations import plain, unseen
from lsbvar.model.framing import followed
from lsbvar.model.occasions import Occasions, occasions_of, schedule_times
from lsbvar.model.specification import Specification
from lsbvar.model.steps import Equations, Histories
from lsbvar.posterior.forecast.kernels import run_ahead

_MOST_STEPS = 400  # at exact times


def typical_visits(specification: Specification, panel: Panel, members: np.ndarray) -> Occasions:
    """One subject's visits over the whole study, with the mean covariates of `members` (a mask)."""
    at = occasions_of(panel, panel.start)
    inside = followed(panel.start, panel.stop, panel.y.shape[1])
    overall = at.x[inside & members[:, None]].mean(axis=0)
    if specification.frame.spacing:
        time = _usual_times(at, inside, specification.frame.marks)
        x, rank = np.tile(overall, (len(time), 1)), np.arange(len(time))
    else:
        time, count = schedule_times(panel), inside[members].sum(axis=0)[:, None]
        sums = np.einsum("it,itp->tp", inside[members], at.x[members])
        x = np.where(count > 0, sums / np.maximum(count, 1), at.x[members].mean(axis=0))
        visit = np.arange(len(time))
        breaks = 2 * ((at.rank == 0) & inside).sum(axis=0) > inside.sum(axis=0)
        breaks &= panel.breaks is not None
        rank = visit - np.maximum.accumulate(np.where(breaks, visit, 0))
    return Occasions(time[None], rank[None], np.diff(time, prepend=time[0])[None], x[None])


def _usual_times(at: Occasions, inside: np.ndarray, marks: np.ndarray) -> np.ndarray:
    """From the first time to the last, each step as long as those that begin near it."""
    later = inside & (at.rank > 0)
    gaps, begun = at.elapsed[later], (at.time - at.elapsed)[later]
    nearest = np.interp(begun, marks, np.arange(len(marks))).round()
    used = np.unique(nearest).astype(int)
    usual = [np.median(gaps[nearest == mark]) for mark in used]
    times, least = [marks[0]], np.ptp(marks) / _MOST_STEPS
    while times[-1] < marks[-1]:
        times.append(times[-1] + max(np.interp(times[-1], marks[used], usual), least))
    if len(times) > 2 and times[-1] - marks[-1] > marks[-1] - times[-2]:
        times.pop()
    return np.interp(times, [times[0], times[-1]], marks[[0, -1]])


def made_up(specification: Specification, at: Occasions, z: np.ndarray) -> Histories:
    """A subject for each row of `z`. `at` has their visits, or one row for all of them."""
    at = Occasions(*(np.broadcast_to(array, (len(z), *array.shape[1:])) for array in at))
    return unseen(specification, at, z, np.ones((len(z), 1)))


def mean_paths(
    draws: Equations, known: Histories, component: np.ndarray, effects: np.ndarray | None = None
) -> np.ndarray:
    """(n, S, L, k) from each subject's `stop` on, less the frame's centre.

    `component` broadcasts to (n, S), and `effects` is η as `run_ahead` gives it: 0 if left out.
    """
    (n, visits, k), S, e = known.y.shape, len(draws.shared), len(draws.effect_features)
    path = np.zeros((n, S, e + draws.lags + visits, k))
    if effects is not None:
        path[:, :, :e] = effects
    component = plain(np.broadcast_to(component, (n, S)), np.int64)
    run_ahead(draws._replace(scaled=False), known, component, path, np.random.default_rng(0))
    return path[:, :, e + draws.lags :]
