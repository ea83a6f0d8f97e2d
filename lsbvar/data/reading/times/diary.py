"""A diary's days and beeps, as times: beep j of B, counted from 0, falls at day + j / B."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from lsbvar.data.notes import Notes, count, number, some
from lsbvar.data.reading.times.clock import Clock, tidy
from lsbvar.errors import InputError

# "column" and "clock" read the beeps. "values" are a day's beeps in order, as they are once
# "numbering" is undone: "daily" restarts each day; "running" goes on, with as many every day, from
# "phase"; "counted" goes on with no such rule, so each day starts at its first answer.
Beeps = dict[str, Any]
MOST_BEEPS = 300  # in a day


def learn_beeps(
    subject: np.ndarray, day: np.ndarray, beep: np.ndarray, names: tuple[str, str], notes: Notes
) -> Beeps:
    """How the beeps are numbered, from the answered rows."""
    days = pd.Series(beep).groupby([subject, day]).agg(["min", "max"])
    who, when = (days.index.get_level_values(j).to_numpy() for j in (0, 1))
    low, high = days["min"].to_numpy(), days["max"].to_numpy()
    if (low == high).all():
        raise InputError(
            f"Nobody has two values of {names[1]} in one {names[0]}, so no answer would have a "
            f"lag. For one answer a day, give data.time={names[0]} alone."
        )
    onward = (low[1:] > high[:-1])[who[1:] == who[:-1]]
    whole = bool((beep % 1 == 0).all())
    if whole and len(onward) and onward.mean() > 0.95:
        span = int(min((high - low).max(), MOST_BEEPS)) + 1
        beeps = _running(who, when, low, high, span) or {"numbering": "counted", "size": span}
        values = np.arange(float(beeps.pop("size")))
        how = f"{len(values)} a day" if "phase" in beeps else "each day from its first answer"
        notes.add(f"{names[1]} runs on through the study, and was read as {how}.")
    else:
        beeps, values = {"numbering": "daily"}, np.unique(beep)
        if whole and np.ptp(values) < 1.5 * len(values):  # a beep that nobody answered still passed
            values = np.arange(values[0], values[-1] + 1)
    if len(values) > min(MOST_BEEPS, 20 * len(beep) / len(days)):
        raise InputError(
            f"{names[1]} takes {len(values):,} values in a day, for about "
            f"{len(beep) / len(days):.0f} answers. It should number each day's beeps. With a "
            "column of timestamps, give that as data.time, and data.max_gap."
        )
    return beeps | {"values": values.tolist()}


def _running(
    who: np.ndarray, day: np.ndarray, low: np.ndarray, high: np.ndarray, span: int
) -> Beeps | None:
    """The fewest beeps a day, and the number of a first one, that put every beep in its day."""
    same = who[1:] == who[:-1]
    for size in range(span, 2 * span + 1):
        for phase in (1, 0, *range(2, size)):
            block = (low - phase) // size
            if (block == (high - phase) // size).all() and not np.diff(block - day)[same].any():
                return {"numbering": "running", "size": size, "phase": phase}
    return None


def beep_times(
    subject: np.ndarray,
    day: np.ndarray,
    beep: np.ndarray,
    answered: np.ndarray,
    beeps: Beeps,
    notes: Notes,
) -> np.ndarray:
    """(rows,) times; NaN without a day or a beep, and for a beep that a day doesn't have."""
    values, within = np.array(beeps["values"]), beep
    if beeps["numbering"] == "running":
        within = (beep - beeps["phase"]) % len(values)
    elif beeps["numbering"] == "counted":
        both = pd.DataFrame({"answered": np.where(answered, beep, np.nan), "any": beep})
        first = both.groupby([subject, day], dropna=False).transform("min")
        within = beep - first["answered"].fillna(first["any"]).to_numpy()
    position = np.minimum(np.searchsorted(values, within), len(values) - 1)
    known = values[position] == within
    if (stray := answered & ~known & ~np.isnan(day + beep)).any():
        notes.warn(
            f"Left out {count(stray.sum(), 'row')} whose {beeps['column']} is none of the fit's "
            f"{len(values)} a day: {some(map(number, np.unique(beep[stray])))}."
        )
    return tidy(np.where(known, day + position / len(values), np.nan))


def beep_grid(first: float, last: float, beeps: Beeps) -> np.ndarray:
    """Every beep of the days from that of one time to that of another."""
    size, days = len(beeps["values"]), math.floor(last) - math.floor(first) + 1
    return tidy(math.floor(first) + np.arange(days * size) / size)


def usual_openings(
    subject: np.ndarray, moment: np.ndarray, n_subjects: int, max_gap: float
) -> np.ndarray:
    """(subjects,) the moment on each one's first day at which its days usually open, in days.

    Measured from there, people share their slots even if they missed their very first beep.
    """
    order = np.lexsort((moment, subject))
    subject, moment = subject[order], moment[order]
    new = np.diff(subject, prepend=-1) != 0
    opens = new | (np.diff(moment, prepend=-np.inf) > max_gap)
    by_subject = pd.Series(moment[opens] % 1).groupby(subject[opens])
    hour = by_subject.quantile(0.2, interpolation="lower").to_numpy()
    origin = np.full(n_subjects, np.nan)
    origin[subject[new]] = hour + np.floor(moment[new] - hour + 0.25)
    return origin


def time_columns(
    clock: Clock, name: str, time: np.ndarray, origin: np.ndarray
) -> dict[str, np.ndarray]:
    """What the table's time columns would hold at (N, n) times, where they hold plain numbers."""
    beeps, columns = clock.get("beeps"), {}
    if clock["kind"] == "numbers":
        columns[name] = np.floor(time) if beeps else time + np.nan_to_num(origin)[:, None]
    if beeps and beeps["numbering"] == "daily" and beeps["clock"]["kind"] == "numbers":
        values = np.array(beeps["values"])
        position = np.rint(np.nan_to_num(time) % 1 * len(values)).astype(int)
        columns[beeps["column"]] = values[position]
    return columns
