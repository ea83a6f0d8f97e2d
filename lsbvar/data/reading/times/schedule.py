"""The visit schedule, and which row stands for each visit."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from lsbvar.arrays import quantiles
from lsbvar.data.limits import LIMITS, check_limit
from lsbvar.data.notes import Notes, count, number, some
from lsbvar.data.reading.times.clock import tidy
from lsbvar.errors import InputError

REACH = 1 / 3  # of the way to the next visit: the default tolerance
STRAY = 0.05  # the share of rows at near misses of a time, past which times are not shared
SPARSE = 0.2  # the share of visits attended, below which they are not either


class Unshared(Exception):
    """The subjects don't share their times. The text gives the evidence."""


@dataclass(frozen=True)
class Placement:
    """Rows, sorted by subject and time, against a schedule."""

    visit: np.ndarray  # (rows,) the nearest visit
    within: np.ndarray  # (rows,) near enough to stand for it
    chosen: np.ndarray  # (rows,) and the one that does
    others: list[float]  # times near a visit that are visits in their own right


def extend(schedule: np.ndarray, steps: int, max_gap: float | None = None) -> np.ndarray:
    """The schedule carried on at its last spacing, or by days if it has gaps over `max_gap`."""
    if max_gap is not None and too_long(np.diff(schedule), max_gap).any():
        later = _more_days(schedule, steps, max_gap)
    else:
        later = schedule[-1] + (schedule[-1] - schedule[-2]) * np.arange(1, steps + 1)
    return np.concatenate([schedule, tidy(later)])


def _more_days(times: np.ndarray, steps: int, max_gap: float) -> np.ndarray:
    """The rest of the last run of visits, and more runs, like the latest of the usual length."""
    runs = np.split(times, 1 + np.flatnonzero(too_long(np.diff(times), max_gap)))
    usual = np.quantile([len(run) for run in runs], 0.75, method="higher")
    pattern = next(run - run[0] for run in runs[::-1] if len(run) == usual)
    period = float(np.quantile(np.diff([run[0] for run in runs]), 0.5, method="lower"))
    period = max(period, pattern[-1] + 1.01 * max_gap)
    start = runs[-1][0]
    days = math.ceil((times[-1] - start) / period) + steps // len(pattern) + 2
    later = (start + period * np.arange(days)[:, None] + pattern).ravel()
    return later[later > times[-1] + np.diff(pattern).min(initial=max_gap) / 2][:steps]


def too_long(gaps: np.ndarray, max_gap: float) -> np.ndarray:
    return gaps > max_gap * (1 + 1e-9)


def usual_spacing(times: np.ndarray, max_gap: float | None, axis: int | None = None) -> np.ndarray:
    """The median gap between (N, T) times, breaks aside; NaN if there is none."""
    gaps = np.diff(times, axis=1, append=np.nan)
    if max_gap is not None:
        gaps[too_long(gaps, max_gap)] = np.nan
    return quantiles(gaps.ravel() if axis is None else gaps.T, [0.5])[0]


def place(
    subject: np.ndarray,
    time: np.ndarray,
    observed: np.ndarray,
    schedule: np.ndarray,
    tolerance: float | None,
    others: list[float],
) -> Placement:
    """Send each row to its nearest visit. There the nearest row with a response wins."""
    visit, distance, reach = _nearest(time, schedule)
    within = distance <= (reach if tolerance is None else tolerance) * (1 + 1e-9)
    cell = subject * len(schedule) + visit
    if tolerance is None:
        # A time that most of its subjects have besides a nearer one is another visit of the
        # study. It must not stand in for this visit in the few who missed it.
        times, index, rows = np.unique(time, return_inverse=True, return_counts=True)
        nearest = _winners(cell, distance, np.ones_like(observed), within)
        beaten = np.bincount(index, within & ~nearest)
        common = rows >= max(3, 0.2 * len(np.unique(subject)))
        others = np.union1d(others, times[common & (2 * beaten >= rows)]).tolist()
        within &= ~np.isin(time, others)
    return Placement(visit, within, _winners(cell, distance, observed, within), others)


def _nearest(time: np.ndarray, schedule: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each time's nearest visit, its distance from it, and the default tolerance on that side."""
    gaps = np.diff(schedule)
    visit = np.searchsorted(schedule[:-1] + gaps / 2, time)
    offset = time - schedule[visit]
    side = np.clip(visit - (offset < 0), 0, len(gaps) - 1)
    return visit, np.abs(offset), REACH * gaps[side]


def _winners(
    cell: np.ndarray, distance: np.ndarray, observed: np.ndarray, within: np.ndarray
) -> np.ndarray:
    rows = np.flatnonzero(within)
    if (np.diff(cell[rows]) == 0).any():
        # Single precision makes 1.9 and 2.1 tie, and the stable sort gives a tie to the earlier.
        rows = rows[np.lexsort((distance[rows].astype(np.float32), ~observed[rows], cell[rows]))]
        rows = rows[np.diff(cell[rows], prepend=-1) != 0]
    chosen = np.zeros(len(cell), dtype=bool)
    chosen[rows] = True
    return chosen


def stepped(
    time: np.ndarray, step: float, tolerance: float | None, nights: bool = False
) -> np.ndarray:
    """Visits `step` apart that cover the times: at multiples of it, unless those fit badly.

    There may be more than the limit if those of the `nights` are yet to be taken out.
    """
    span = int(min(np.ptp(time) / step + 1, 1e15))
    if not nights or span > 100 * LIMITS["visits"]:
        advice = f"Times run from {number(time.min())} to {number(time.max())}: check data.step."
        check_limit("visits", span, advice)
    distinct, rows = np.unique(time, return_counts=True)

    def misfit(anchor: float) -> float:
        distance = np.abs((distinct - anchor + step / 2) % step - step / 2) / step
        return float(np.average(np.minimum(distance, REACH), weights=rows))

    mean_phase = np.angle(np.sum(rows * np.exp(2j * np.pi * distinct / step))) / (2 * np.pi) * step
    common = distinct[rows >= max(2, 0.5 * rows.max(), 0.02 * len(time))][:1]
    # The phase that many rows have exactly, though the earliest ones may have another.
    phase = np.unique(np.round(distinct / step % 1, 6) % 1, return_inverse=True)[1]
    sharing = np.bincount(phase, rows)
    modal = distinct[phase == sharing.argmax()][: int(sharing.max() >= max(3, 0.3 * len(time)))]
    anchors = [0.0, *common, *modal, rounded(mean_phase, step), distinct[0]]
    misfits = np.array([misfit(anchor) for anchor in anchors])
    # The rounder anchor is preferred, but never to one that fits exactly.
    good = misfits <= min(10 * misfits.min() + 1e-9, misfits.min() + 0.02)
    anchor = anchors[int(good.argmax())]
    visit = np.round((distinct - anchor) / step)
    reach = REACH * step if tolerance is None else tolerance
    visit = visit[np.abs(distinct - anchor - visit * step) <= reach * (1 + 1e-9)]
    if len(np.unique(visit)) < 2:
        raise InputError(
            f"data.step={number(step)} leaves fewer than two visits, since times run from "
            f"{number(time.min())} to {number(time.max())}. Check it, and data.tolerance."
        )
    times = anchor + step * np.arange(visit.min(), visit.max() + 1)
    return tidy(np.where(np.abs(times) < 1e-9 * step, 0.0, times))


def shared(
    subject: np.ndarray, time: np.ndarray, observed: np.ndarray, name: str, notes: Notes
) -> np.ndarray:
    """The times in the data as the schedule, if the subjects do share them."""
    n_subjects = len(np.unique(subject))
    seen = np.unique(time[observed])
    listed, rows = np.unique(time, return_counts=True)
    # A visit that most subjects have a row for still passes, though nothing was measured at it.
    unmeasured = (2 * rows > n_subjects) & (listed > seen[0]) & (listed < seen[-1])
    schedule = np.union1d(seen, listed[unmeasured])

    subject, time = subject[observed], time[observed]
    visit = np.searchsorted(schedule, time)
    rows = np.bincount(visit, minlength=len(schedule))
    follows = subject[1:] == subject[:-1]
    if not follows.any():
        raise InputError("No subject has two observed visits. Check data.id and data.time.")
    strides = np.diff(visit)[follows]
    # Two close times that hardly anyone has both of are one visit, kept on different days.
    both = np.bincount(visit[:-1][follows][strides == 1], minlength=len(schedule))[:-1]
    fewer = np.minimum(rows[:-1], rows[1:])
    close = np.diff(schedule) <= REACH * np.median(np.diff(time)[follows])
    strays = fewer[close & (both <= 0.1 * fewer)].sum()
    if strays > STRAY * len(time) or len(strides) < SPARSE * strides.sum():
        raise Unshared(
            f"{name} has {len(schedule):,} different values, for about "
            f"{len(time) / n_subjects:.0f} visits each"
        )
    advice = "Give a coarser schedule with data.step, or data.schedule=exact."
    check_limit("visits", len(schedule), advice)
    inner = np.minimum(np.maximum.accumulate(rows), np.maximum.accumulate(rows[::-1])[::-1])
    rare = (rows > 0) & (rows <= 0.1 * inner)
    if rare.any():
        notes.warn(
            f"Few subjects were seen at {name} {some(map(number, schedule[rare]))}, yet each such "
            "time is a step of the model for everyone. If they are not visits of the study, give "
            "the schedule in data.visits."
        )
    return schedule


def rounded(value: float, gap: float) -> float:
    """The roundest number within a twentieth of `gap` of the value."""
    digits = -math.ceil(math.log10(gap))
    while abs(round(value, digits) - value) > gap / 20:
        digits += 1
    return round(float(value), digits) + 0.0


def warn_uneven(schedule: np.ndarray, name: str, notes: Notes) -> None:
    gaps = np.diff(schedule)
    if gaps.max() > 1.2 * gaps.min():  # months of 28 and 31 days are even enough
        notes.warn(
            f"The {count(len(schedule), 'visit')} are unevenly spaced, from {gaps.min():.4g} to "
            f"{gaps.max():.4g} apart in {name}. Only structure=growth allows for that. The other "
            "structures take one step for each, however long; for them, data.visits or data.step "
            "can choose an even schedule."
        )
