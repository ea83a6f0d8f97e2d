"""The steps of the model: a schedule that subjects share, a diary's beeps, or their own visits."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lsbvar.data.limits import check_limit
from lsbvar.data.notes import Notes, count, number, some
from lsbvar.data.reading.keywords import Options
from lsbvar.data.reading.placement import Placed, Visits, pick, place_records
from lsbvar.data.reading.tables.labels import Values
from lsbvar.data.reading.tables.records import Records
from lsbvar.data.reading.times import diary, schedule
from lsbvar.data.reading.times.clock import tidy
from lsbvar.data.reading.times.suggestion import unshared
from lsbvar.errors import InputError


@dataclass(frozen=True)
class Scheduled:
    times: np.ndarray  # (T,) the schedule; 1 to T where subjects have their own times
    visits: Visits
    others: list[float]  # visits of the study that are off the schedule


def choose_schedule(
    records: Records, observed: np.ndarray, eligible: np.ndarray, options: Options, notes: Notes
) -> Scheduled:
    """The schedule of a fit, and the place on it of the `eligible` subjects' records."""
    if records.times.labels and (options.own_times or options.max_gap is not None):
        key = "data.schedule=exact" if options.schedule else "data.max_gap"
        raise InputError(
            f"{key} needs numbers or dates, but {records.time_name} holds labels such as "
            f"{next(iter(records.times.labels.values()))!r}. Leave it out, or name a column of "
            "true times in data.time."
        )
    if options.own_times:
        return _own(records, observed, eligible, 0)
    times = _schedule(records, observed, eligible, options, notes)
    if options.max_gap is not None and options.step is not None:
        trial = _place(records, observed, eligible, times, [], options, Notes())
        times = _without_nights(trial, options.max_gap)
    return _place(records, observed, eligible, times, [], options, notes)


def follow_schedule(
    records: Records,
    observed: np.ndarray,
    coding: Mapping[str, Any],
    options: Options,
    notes: Notes,
) -> Scheduled:
    """Other subjects on the schedule of a fit. Their own visits, or days of beeps, may be more."""
    everyone, times = np.ones(len(records.ids), dtype=bool), np.array(coding["schedule"])
    if options.own_times:
        return _own(records, observed, everyone, len(times))
    if options.beep:
        times = _days(times[0], records.time[observed].max(initial=times[-1]), records)
    return _place(records, observed, everyone, times, coding["other_visits"], options, notes)


def _schedule(
    records: Records, observed: np.ndarray, eligible: np.ndarray, options: Options, notes: Notes
) -> np.ndarray:
    rows = eligible[records.subject]
    seen = records.time[rows & observed]
    if options.beep:
        return _days(seen.min(), seen.max(), records)
    if options.labelled:
        return np.arange(max(records.times.clock["known"].values()) + 1)
    if options.visits is not None:
        return tidy(np.array(options.visits))
    if options.step is not None:
        tolerance = _tolerance(records, options)
        return schedule.stepped(seen, options.step, tolerance, options.max_gap is not None)
    name, clock = records.time_name, records.times.clock
    if dated := clock["kind"] == "dates":
        since = options.birth_date or "each subject's first date"
        name = f"{name} (in {records.times.clock['unit']} from {since}; see data.time_unit)"
    subject, time = records.subject[rows], records.time[rows]
    try:
        return schedule.shared(subject, time, observed[rows], name, notes)
    except schedule.Unshared as evidence:
        if records.times.labels:
            labels = some(records.times.labels.values())
            raise InputError(
                f"The subjects don't share their visits: {evidence} ({labels}). List those to use "
                "in data.visits."
            ) from None
        unit = clock["unit"] if dated else None
        raise unshared(str(evidence), subject[observed[rows]], seen, unit, records.origin) from None


def _days(first: float, last: float, records: Records) -> np.ndarray:
    beeps = records.times.clock["beeps"]
    first, last, size = np.floor(first), np.floor(last), len(beeps["values"])
    check_limit(
        "visits",
        int(last - first + 1) * size,
        f"That is {size} beeps on each {records.time_name} from {number(first)} to "
        f"{number(last)}. Number each person's days from 1, or give them as dates.",
    )
    return diary.beep_grid(first, last, beeps)


def _tolerance(records: Records, options: Options) -> float | None:
    """How far a row may be from its visit. None is the default, which follows the gaps."""
    if options.beep:
        return 0.1 / len(records.times.clock["beeps"]["values"])  # only for rounding
    if records.times.labels or (options.visits is None and options.step is None):
        return 0.0  # no label is near another
    if options.tolerance is None and options.step and options.max_gap is not None:
        return schedule.REACH * options.step  # and no wider where a night was taken out
    return options.tolerance


def _place(
    records: Records,
    observed: np.ndarray,
    eligible: np.ndarray,
    times: np.ndarray,
    others: list[float],
    options: Options,
    notes: Notes,
) -> Scheduled:
    tolerance = _tolerance(records, options)
    placed = place_records(
        records, observed, eligible, times, tolerance, notes, others, options.max_gap
    )
    return Scheduled(times, *placed)


def _own(records: Records, observed: np.ndarray, eligible: np.ndarray, least: int) -> Scheduled:
    """Each record with a response is a visit. Those after a subject's last plan its future."""
    subject = records.subject
    last = np.full(len(records.ids), -1)
    last[subject[observed]] = np.flatnonzero(observed)
    record = np.flatnonzero(
        eligible[subject] & (observed | (np.arange(len(subject)) > last[subject]))
    )
    subject = subject[record]
    visits = Visits(
        record,
        subject,
        np.arange(len(record)) - np.searchsorted(subject, subject),
        observed[record],
    )
    counts = np.bincount(subject[visits.observed], minlength=1)
    check_limit(
        "visits",
        int(counts.max()),
        f"They are subject {records.ids[counts.argmax()]}'s: check data.id, or thin its rows.",
    )
    return Scheduled(np.arange(1.0, max(counts.max(), least) + 1), visits, [])


def _without_nights(trial: Scheduled, max_gap: float) -> np.ndarray:
    """The schedule less the slots that nobody answered, and that nobody's lag passes through."""
    times, visits = trial.times, trial.visits
    subject, visit = visits.subject[visits.observed], visits.visit[visits.observed]
    linked = (np.diff(subject) == 0) & ~schedule.too_long(np.diff(times[visit]), max_gap)
    crossing = np.bincount(visit[:-1][linked], minlength=len(times))
    crossing -= np.bincount(visit[1:][linked], minlength=len(times))
    kept = np.cumsum(crossing) > 0
    kept[visit] = True
    check_limit("visits", int(kept.sum()), "Give a longer data.step, or leave it out.")
    return times[kept] if kept.sum() > 1 else times


def between_visits(records: Records, observed: np.ndarray, notes: Notes) -> Records:
    """Records whose covariates reach a subject's own next visit from rows with no response."""
    measured, at = dict(records.measured), np.arange(len(observed))
    for name, values in records.measured.items():
        source = np.maximum.accumulate(np.where(np.isnan(values.data), 0, at))
        fill = observed & ~observed[source] & (records.subject[source] == records.subject)
        fill &= np.isnan(values.data) & ~np.isnan(values.data[source])
        if name in records.varying and fill.any():
            measured[name] = Values(np.where(fill, values.data[source], values.data), values.levels)
            notes.add(f"{name} came from an earlier row at {count(fill.sum(), 'visit')}.")
    return dataclasses.replace(records, measured=measured)


def own_times(records: Records, grid: Placed) -> np.ndarray:
    """(N, T) the time of each subject's own visits, NaN after its last."""
    return np.where(grid.spanned, pick(records.time, grid.record), np.nan)


def find_breaks(times: np.ndarray, y: np.ndarray, options: Options) -> np.ndarray | None:
    """(N, T) where a visit has no lag, from (N, T) times."""
    if options.beep:
        return times % 1 == 0
    if options.max_gap is None:
        return None
    seen = ~np.isnan(y).all(axis=2)
    latest = np.fmax.accumulate(np.where(seen, times, np.nan), axis=1)
    breaks = np.zeros(seen.shape, dtype=bool)
    breaks[:, 1:] = seen[:, 1:] & schedule.too_long(times[:, 1:] - latest[:, :-1], options.max_gap)
    return breaks


def check_lags(
    grid: Placed, breaks: np.ndarray | None, unit: str, options: Options, notes: Notes
) -> None:
    """Refuse a panel in which no visit follows another."""
    follows = ~np.isnan(grid.y).all(axis=2)
    follows[np.arange(len(follows)), follows.argmax(axis=1)] = False
    if not follows.any():
        raise InputError("No subject has two observed visits. Check data.id and data.time.")
    if breaks is None or options.max_gap is None:
        return
    gap, broken = f"data.max_gap={number(options.max_gap)}", breaks[follows].mean()
    if broken == 1:
        raise InputError(
            f"Every gap between two visits is longer than {gap} (in {unit}), so no visit would "
            "have a lag. Give a longer one."
        )
    if broken == 0:
        notes.warn(f"No gap is longer than {gap} (in {unit}), so the lag never breaks.")
    elif broken > 0.6:
        notes.warn(f"{gap} (in {unit}) leaves {broken:.0%} of the later visits with no lag.")
