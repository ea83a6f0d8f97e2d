"""Each row's time on the study's own scale: since birth, since entry, or by day and beep."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from lsbvar.data.notes import Notes, count
from lsbvar.data.reading.keywords import DAYS, Options
from lsbvar.data.reading.tables.merging import Rows, collapse
from lsbvar.data.reading.tables.sources import Sources
from lsbvar.data.reading.times import diary
from lsbvar.data.reading.times.clock import Clock, Times, elapsed, read_times
from lsbvar.errors import InputError


@dataclass(frozen=True)
class Timing:
    times: Times  # as read
    origin: np.ndarray  # (subjects,) what times are measured from; NaN if from nothing
    time: np.ndarray  # (rows,) NaN where it is not known


def time_rows(
    sources: Sources,
    rows: Rows,
    answered: np.ndarray,
    options: Options,
    notes: Notes,
    clock: Clock | None,
    origins: dict[str, float] | None,
) -> Timing:
    """`clock` and `origins` are those of an earlier panel, whose times these must match."""
    table, subject = sources.tables[0], rows.subject[: len(answered)]
    birth = None
    if options.birth_date and origins is None:
        holder = next((t for t in sources.tables if t.find(options.birth_date)), table)
        birth = holder, holder.column(options.birth_date)
    unlisted = dataclasses.replace(options, visits=None) if options.beep else options
    times = read_times(table, sources.time, birth, answered, unlisted, notes, clock)
    dated = times.clock["kind"] == "dates"
    if dated and options.beep:
        times = dataclasses.replace(times, values=np.floor(times.values))

    origin = np.full(len(rows.ids), np.nan)
    if origins is not None:
        origin = np.array([origins.get(word, np.nan) for word in rows.ids])
    elif birth is not None and times.birth is not None:
        born = np.full(len(rows.subject), np.nan)
        born[slice(0, len(subject)) if birth[0] is table else slice(len(subject), None)] = (
            times.birth
        )
        origin = _birth_dates(born, rows, birth[1].name)
        if dated and (early := times.values - origin[subject] < -366).any():
            raise InputError(
                f"{table.point(sources.time, int(early.argmax()))}, over a year before that "
                f"subject's {birth[1].name}. Check both dates; two-digit years below 69 are 20xx."
            )
    elif dated:
        origin = _entries(subject, times, answered, len(rows.ids), options)
    timing = Timing(times, origin, elapsed(times, np.nan_to_num(origin)[subject]))
    _warn_undated(timing.time, answered, sources.time.name, rows, notes)
    if options.beep:
        return _with_beeps(timing, sources, rows, answered, options, notes, clock)
    return timing


def _birth_dates(born: np.ndarray, rows: Rows, name: str) -> np.ndarray:
    origin, clash = collapse(rows.subject, born, len(rows.ids))
    if clash:
        raise InputError(
            f"Subject {rows.ids[rows.subject[clash[0]]]} has two values of {name}, in "
            f"{rows.where(clash[0])} and {rows.where(clash[1])}. Correct one."
        )
    return origin


def _entries(
    subject: np.ndarray, times: Times, answered: np.ndarray, n_subjects: int, options: Options
) -> np.ndarray:
    """Each subject's first date. In a diary only answers count, and the first day is day 1."""
    counts = ~np.isnan(times.values) & (answered | (not options.diary))
    subject, moment = subject[counts], times.values[counts]
    if options.max_gap is not None and not options.own_times:
        longest = options.max_gap * DAYS[times.clock["unit"]]
        return diary.usual_openings(subject, moment, n_subjects, longest)
    origin = np.full(n_subjects, np.nan)
    np.fmin.at(origin, subject, moment)
    return origin - bool(options.beep)


def _warn_undated(
    time: np.ndarray, answered: np.ndarray, name: str, rows: Rows, notes: Notes
) -> None:
    if (lost := np.isnan(time) & answered).any():
        notes.warn(
            f"Left out {count(lost.sum(), 'row')} with responses but no {name}, "
            f"first {rows.where(int(lost.argmax()))}."
        )


def _with_beeps(
    days: Timing,
    sources: Sources,
    rows: Rows,
    answered: np.ndarray,
    options: Options,
    notes: Notes,
    clock: Clock | None,
) -> Timing:
    table, subject, day = sources.tables[0], rows.subject[: len(answered)], days.time
    if (broken := (day % 1 > 0) | (np.abs(day) > 1e8)).any():
        raise InputError(
            f"{table.point(sources.time, int(broken.argmax()))}, which is neither a date nor a "
            "day's number. Give the day first, as in data.time=[day,beep]."
        )
    column, beeps = table.column(options.beep or ""), clock["beeps"] if clock else None
    undated = dataclasses.replace(options, date_format=None, time_unit=None)
    before = beeps["clock"] if beeps else None
    read = read_times(table, column, None, answered, undated, notes, before)
    _warn_undated(read.values, answered & ~np.isnan(day), column.name, rows, notes)
    if beeps is None:
        used = answered & ~np.isnan(day + read.values)
        if not used.any():
            raise InputError(f"No row has a response, a {sources.time.name} and a {column.name}.")
        if read.clock["kind"] == "listed" and (unlisted := used & (read.values < 0)).any():
            raise InputError(
                f"{table.point(column, int(unlisted.argmax()))}, which is not in data.visits. "
                "List all of a day's beeps there, in order."
            )
        names = sources.time.name, column.name
        beeps = diary.learn_beeps(subject[used], day[used], read.values[used], names, notes)
        beeps |= {"column": column.name, "clock": read.clock}
    times = dataclasses.replace(days.times, clock=days.times.clock | {"beeps": beeps}, labels={})
    time = diary.beep_times(subject, day, read.values, answered, beeps, notes)
    return Timing(times, days.origin, time)
